"""NumPy's core: conversion, sums, extremes and the matrix product."""

from codelist.rules.model import Rule, linear, reduction

_UNCAST = {"a": "uncast(seed, (dtype_of(a), dtype_of(result)), shape(a))"}
_CAST = {"a": "cast(seed, dtype_of(a), result)"}
_COPY = {"a": "own(cast(seed, dtype_of(a), result), result)"}
_SUM = "a, axis=None, dtype=None, *, keepdims=False"
_SPREAD = "spread(restore_axes(seed, axis, keepdims), shape(a))"

RULES: list[Rule] = [
    *linear(
        "numpy.asarray numpy.asanyarray",
        "a, dtype=None, order=None, *, copy=None",
        "like",
        _UNCAST,
        tangents=_CAST,
        view=True,
    ),
    *linear("numpy.array", "a, dtype=None, *, order='K', subok=False", "like", _UNCAST, tangents=_COPY),
    *linear("numpy.copy ndarray.copy", "a, order='C'", "like", {"a": "seed"}, spreads=("a",)),
    *linear("numpy.sum ndarray.sum", _SUM, "reduction", {"a": _SPREAD}, spreads=("a",)),
    *linear(
        "numpy.mean ndarray.mean",
        _SUM,
        "reduction",
        {"a": f"{_SPREAD} / count_of(shape(a), axis)"},
        dtype="float",
        spreads=("a",),
    ),
    *reduction(
        "numpy.max numpy.min numpy.amax numpy.amin ndarray.max ndarray.min",
        "a, axis=None, *, keepdims=False",
        "tie_weights(a, kept, axis)",
        selects=True,
        dtype="promote",
    ),
    *linear(
        "op.matmul numpy.matmul operator.matmul",
        "a, b, /",
        "product",
        {"a": "matmul_left(seed, b, shape(a))", "b": "matmul_right(seed, a, shape(b))"},
        tangents={"a": "matmul_tangent(seed, b, True)", "b": "matmul_tangent(seed, a, False)"},
    ),
]
