"""States the rules for NumPy's core: creation, conversion, sums, extremes and the matrix product."""

from typing import Any

from codelist.ir import values as kinds
from codelist.rules.conditions import (
    Arguments,
    all_of,
    asks_for_integers,
    has_rank,
    is_one_of,
    is_only,
    is_passive,
    is_varied,
    keeping_rank,
)
from codelist.rules.model import (
    Condition,
    Rule,
    Shape,
    composite,
    constant,
    elementwise,
    linear,
    reduction,
    step,
)
from codelist.templates.helpers.numpy import creation

_CONVERTED = "converted(seed, dtype_of(a), dtype_of(result), line)"
_UNCAST = {"a": f"np.reshape({_CONVERTED}, shape(a))"}
_CAST = {"a": f"cast({_CONVERTED}, result)"}
_COPY = {"a": f"own(cast({_CONVERTED}, result), result)"}
_SAME = {"a": "seed"}
_RESHAPED = {"a": "np.reshape(seed, shape(a))"}
_MAY_SHARE: dict[str, Any] = {"tangents": _CAST, "view": True}
_KEEPS_DTYPE: dict[str, Any] = {"when": is_one_of("dtype", None), "spreads": ("a",)}
_IS_SCALAR = is_only(kinds.SCALAR, "a")

_ASARRAY = "a, dtype=None, order=None, *, copy=None"
_ARRAY = "a, dtype=None, *, order='K', subok=False"
_ASTYPE = "a, dtype, order='K', casting='unsafe', subok=True, copy=True"
_LIKE = "a, fill_value, dtype=None, order='K', subok=True, shape=None"
_LINSPACE = "start, stop, num=50, endpoint=True, retstep=False, dtype=None, axis=0"
_ENDPOINTS = {
    "start": "endpoint_adjoint(seed, 1.0, endpoint, axis, shape(start))",
    "stop": "endpoint_adjoint(seed, 0.0, endpoint, axis, shape(stop))",
}
_SUM = "a, axis=None, dtype=None, *, keepdims=False"
_SPREAD = "spread(restore_axes(seed, axis, keepdims), shape(a))"
_INITIAL = "stored_as(seed, dtype_of(initial), dtype_of(result), line)"
_EXTREMES = "numpy.max numpy.min numpy.amax numpy.amin ndarray.max ndarray.min"


def _fills_floats_with_constant(arguments: Arguments) -> bool:
    template = arguments["a"]
    has_integers = (template.kinds | template.dtype) & (kinds.INT | kinds.BOOL)
    return template.is_numeric and not has_integers and not arguments["fill_value"].is_varied


def _is_only_read(arguments: Arguments) -> bool:
    return arguments["a"].is_varied and not arguments["a"].is_written


def _linspace(shape: Shape, *conditions: Condition) -> list[Rule]:
    when = all_of(is_one_of("retstep", False), *conditions)
    options: dict[str, Any] = {"jointly": True, "indices": ("num",), "dtype": "float", "when": when}
    return linear("numpy.linspace", _LINSPACE, shape, _ENDPOINTS, **options)


def _at_least(rank: int, shape: Shape, body: Any) -> list[Rule]:
    """Returns the rules for `np.atleast_1d` or its kin.

    `shape` is that of the result for an operand that does not exceed the rank.
    """
    name = f"numpy.atleast_{rank}d"
    return [
        *linear(name, "a, /", shape, _RESHAPED, view=True, when=has_rank("a", *range(rank + 1))),
        *linear(name, "a, /", "array", _RESHAPED, view=True),
        *composite(name, body),
    ]


_CONVERSION: list[Rule] = [
    *linear("numpy.asarray numpy.asanyarray", _ASARRAY, "like", _SAME, view=True, **_KEEPS_DTYPE),
    *linear("numpy.asarray numpy.asanyarray", _ASARRAY, "like", _UNCAST, **_MAY_SHARE),
    *linear("numpy.asarray_chkfinite", "a, dtype=None, order=None", "like", _UNCAST, **_MAY_SHARE),
    *linear("numpy.array", _ARRAY, "like", _SAME, **_KEEPS_DTYPE),
    *step("numpy.array", "like", parameters=_ARRAY, when=asks_for_integers),
    *linear(
        "numpy.array", f"{_ARRAY}, copy=True", "like", _UNCAST, tangents=_COPY, when=is_one_of("copy", True)
    ),
    *linear("numpy.array", f"{_ARRAY}, copy=True", "like", _UNCAST, **_MAY_SHARE),
    *linear("numpy.array", f"{_ARRAY}, copy=True, ndmin=0", "array", _UNCAST, **_MAY_SHARE),
    *linear(
        "numpy.ascontiguousarray numpy.asfortranarray",
        "a, dtype=None",
        "like",
        _UNCAST,
        when=has_rank("a", 1, 2, 3, 4),
        **_MAY_SHARE,
    ),
    *linear("numpy.ascontiguousarray numpy.asfortranarray", "a, dtype=None", "array", _UNCAST, **_MAY_SHARE),
    *step(
        "ndarray.astype",
        "like",
        parameters="a, dtype",
        when=all_of(asks_for_integers, is_only(kinds.ARRAY, "a")),
    ),
    *step("ndarray.astype", "numeric", parameters="a, dtype", when=asks_for_integers),
    *keeping_rank("ndarray.astype", _ASTYPE, _UNCAST, tangents=_COPY, when=is_one_of("copy", True)),
    *keeping_rank("ndarray.astype", _ASTYPE, _UNCAST, **_MAY_SHARE),
    *keeping_rank("numpy.astype", "a, dtype, /, *, copy=True", _UNCAST, **_MAY_SHARE),
    *linear("numpy.copy", "a, order='K', subok=False", "like", _SAME, spreads=("a",)),
    *keeping_rank("ndarray.copy", "a, order='C'", _SAME, spreads=("a",)),
    *linear("ndarray.item", "a, /", "scalar", {"a": "spread(seed, shape(a))"}, spreads=("a",)),
    *linear(
        "ndarray.item",
        "a, /, *position",
        "scalar",
        {"a": "sum_by_label(seed, again(element_labels(shape(a))), shape(a))"},
        indices=("position",),
    ),
    *composite("ndarray.tolist", creation.vector_to_list, when=all_of(is_varied, has_rank("a", 1))),
    *composite("ndarray.tolist", creation.matrix_to_list, when=all_of(is_varied, has_rank("a", 2))),
    *composite("ndarray.tolist", creation.array_to_list, when=is_varied),
    # An iterator and a flat array differ in what they share, which cannot show while nothing is changed.
    *composite("ndarray:flat", creation.flat_items, when=_is_only_read),
]

_PART: dict[str, Any] = {"dtype": "real", "complex_part": True}
_COMPLEX_PARTS: list[Rule] = [
    *elementwise("ndarray:real", "a", "1", tame=True, when=_IS_SCALAR, **_PART),
    *elementwise("ndarray:imag", "a", "-1j", tame=True, when=_IS_SCALAR, **_PART),
    *keeping_rank("ndarray:real", "a", _SAME, tangents=_SAME, view=True, **_PART),
    *keeping_rank("numpy.real", "val", {"val": "seed"}, tangents={"val": "seed"}, view=True, **_PART),
    # An adjoint's imaginary part has the opposite sign, so no view of it can stand for this one. The
    # tangent is a copy, which has the view refused wherever the array may be changed in place.
    # It is made from a copy, or a second derivative would be refused for the same reason.
    *keeping_rank(
        "ndarray:imag", "a", {"a": "-1j * seed"}, tangents={"a": "+np.imag(+seed)"}, view=True, **_PART
    ),
    *keeping_rank(
        "numpy.imag", "val", {"val": "-1j * seed"}, tangents={"val": "+np.imag(+seed)"}, view=True, **_PART
    ),
    *linear("ndarray.conj ndarray.conjugate", "a, /", "elementwise", {"a": "np.conj(seed)"}, when=_IS_SCALAR),
    *keeping_rank("ndarray.conj ndarray.conjugate", "a, /", {"a": "np.conj(seed)"}, view=True),
]

_CREATION: list[Rule] = [
    *linear(
        "numpy.full",
        "shape, fill_value, dtype=None, order='C'",
        "shaped",
        {
            "fill_value": "unbroadcast(converted(seed, dtype_of(fill_value), dtype_of(result), line), "
            "shape(fill_value))"
        },
        tangents={"fill_value": "own(converted(seed, dtype_of(fill_value), dtype_of(result), line), result)"},
    ),
    *constant("numpy.full_like", "like", parameters=_LIKE, when=_fills_floats_with_constant),
    *composite("numpy.full_like", creation.filled_like),
    *composite("numpy.fromiter", creation.array_from_iterable, when=is_varied),
    *_linspace("vector", is_only(kinds.SCALAR, "start", "stop")),
    *_linspace("array"),
    *composite("numpy.linspace", creation.samples_and_step),
    *composite("numpy.logspace", creation.log_spaced, shape="array", dtype="float"),
    *composite("numpy.geomspace", creation.geometrically_spaced, shape="array", dtype="float"),
    *step(
        "numpy.arange",
        "vector",
        parameters="start, stop, step=1, dtype=None",
        when=is_passive("start", "step"),
    ),
    *composite("numpy.arange", creation.stepped_range, shape="vector"),
    *constant("helpers.grid_axes", "dimensions"),
    *composite("numpy.meshgrid", creation.grid_pair),
    *composite("numpy.meshgrid", creation.grids),
    *_at_least(1, "vector", creation.each_at_least_1d),
    *_at_least(2, "matrix", creation.each_at_least_2d),
    *_at_least(3, "array", creation.each_at_least_3d),
    *linear(
        "numpy.broadcast_to",
        "array, shape, subok=False",
        "shaped",
        {"array": "unbroadcast(seed, shape(array))"},
        view=True,
        read_only=True,
    ),
    *composite("numpy.broadcast_arrays", creation.broadcast_pair),
    *composite("numpy.broadcast_arrays", creation.broadcast_triple),
    *composite("numpy.broadcast_arrays", creation.broadcast_all),
]

RULES: list[Rule] = [
    *_CONVERSION,
    *_COMPLEX_PARTS,
    *_CREATION,
    *linear("numpy.sum ndarray.sum", _SUM, "reduction", {"a": _SPREAD}, spreads=("a",)),
    *linear(
        "numpy.sum ndarray.sum", f"{_SUM}, where=True", "reduction", {"a": f"np.where(where, {_SPREAD}, 0)"}
    ),
    *linear(
        "numpy.sum ndarray.sum",
        f"{_SUM}, initial=0, where=True",
        "reduction",
        {"a": f"np.where(where, {_SPREAD}, 0)", "initial": f"np.sum({_INITIAL})"},
        tangents={
            "a": "np.sum(seed, axis, keepdims=keepdims, where=where)",
            "initial": f"spread({_INITIAL}, shape(result))",
        },
    ),
    *linear(
        "numpy.mean ndarray.mean",
        _SUM,
        "reduction",
        {"a": "spread(divide(restore_axes(seed, axis, keepdims), count_of(shape(a), axis)), shape(a))"},
        dtype="float",
        spreads=("a",),
    ),
    *linear(
        "numpy.mean ndarray.mean",
        f"{_SUM}, where=True",
        "reduction",
        {"a": f"np.where(where, {_SPREAD} / count_where(where, shape(a), axis), 0)"},
        dtype="float",
    ),
    *reduction(
        _EXTREMES,
        "a, axis=None, *, keepdims=False",
        "tie_weights(a, kept, axis)",
        selects=True,
        dtype="promote",
    ),
    *reduction(
        _EXTREMES,
        "a, axis=None, *, keepdims=False, initial, where=True",
        "tie_weights_among(a, kept, axis, initial, where)",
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
