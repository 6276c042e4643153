"""States the rules for functions that rearrange, join and split arrays."""

from typing import Any

from codelist.ir import values as kinds
from codelist.rules.conditions import (
    Arguments,
    all_of,
    has_rank,
    holds_rank,
    is_one_of,
    is_only,
    is_passive,
    keeping_rank,
)
from codelist.rules.model import Condition, Rule, Shape, composite, constant, linear
from codelist.templates.helpers.numpy import padding, shapes

_RESHAPED = {"a": "np.reshape(seed, shape(a))"}
_IN_ORDER = {"a": "np.reshape(seed, shape(a), order=order)"}
# The orders 'A' and 'K' depend on the layout in memory, which a derivative need not share with its value.
_HAS_ORDER = is_one_of("order", "C", "F")
_ORDERED_VIEW: dict[str, Any] = {"view": True, "when": _HAS_ORDER}
_REVERSED = {"a": "np.transpose(seed)"}
_UNTRANSPOSED = {"a": "untranspose(seed, axes)"}
_CASTING = "dtype=None, casting='same_kind'"
_CONCATENATE = f"arrays, /, axis=0, *, {_CASTING}"
_INSERTED = "stored_as(seed, dtype_of(values), dtype_of(result), line)"
_PADDING = "stored_as(seed, dtype_of(constant_values), dtype_of(result), line)"
_OLD_LABELS = "np.insert(element_labels(shape(arr)), obj, np.zeros(shape(values), int), axis)"
_NEW_LABELS = "np.insert(np.zeros(shape(arr), int), obj, element_labels(shape(values)), axis)"
_INSERT = "arr, obj, values, axis=None"
_UNINSERTED = {"arr": f"sum_by_label(seed, {_OLD_LABELS}, shape(arr))"}
_WITH_GAPS = {"arr": "np.insert(seed, obj, np.zeros(shape(values)), axis)"}
_PADDING_LABELS = "padding_alone(element_labels(shape(constant_values)), shape(array), pad_width)"
_UNPADDED = {"array": "unpad(seed, shape(array), pad_width, mode, line)"}
_PADDED = {"array": "pad_linearly(seed, pad_width, mode, line)"}


def by_labels(operand: str) -> dict[str, str]:
    """Returns the adjoint of any function whose result consists of elements of its operand, and zeros."""
    return {operand: f"sum_by_label(seed, again(element_labels(shape({operand}))), shape({operand}))"}


def _joining(
    names: str, parameters: str, axis: str, when: Condition | None = None, **item_ranks: tuple[int, ...]
) -> list[Rule]:
    """Returns the rules for a function that joins a sequence of arrays along an axis.

    `item_ranks` gives, for "vector" and "matrix", the ranks of a part that make the result one.
    """
    parts = parameters.partition(",")[0]
    adjoints = {parts: f"unjoin(seed, {parts}, {axis})"}
    options: dict[str, Any] = {"jointly": True, "raw": (parts,)}
    rules: list[Rule] = []
    shape: Shape
    for shape in ("vector", "matrix"):
        if shape in item_ranks:
            has_shape = all_of(when, holds_rank(parts, *item_ranks[shape]))
            rules += linear(names, parameters, shape, adjoints, when=has_shape, **options)
    return rules + linear(names, parameters, "array", adjoints, when=when, **options)


def _makes_array(arguments: Arguments) -> bool:
    """Tells whether a reshape surely gives an array. A NumPy scalar stays one when given the shape ()."""
    shape = arguments["shape"]
    has_axes = shape.only(kinds.SCALAR | kinds.TUPLE) and all(site.length for site in shape.sites)
    return has_axes or not arguments["a"].may_be(kinds.SCALAR)


def _reshaping(name: str, parameters: str) -> list[Rule]:
    options: dict[str, Any] = {"view": True, "indices": ("lengths",)}
    of_array = all_of(_HAS_ORDER, is_only(kinds.ARRAY, "a"))
    return [
        *linear(name, parameters, "array", _IN_ORDER, when=of_array, **options),
        *linear(name, parameters, "numeric", _IN_ORDER, when=_HAS_ORDER, **options),
    ]


def _computed_padding(body: Any, *modes: str) -> list[Rule]:
    return composite("numpy.pad", body, shape="array", keeps_value=True, when=is_one_of("mode", *modes))


_RESHAPING: list[Rule] = [
    *linear(
        "numpy.reshape ndarray.reshape", "a, /, shape", "shaped", _RESHAPED, view=True, when=_makes_array
    ),
    *linear(
        "ndarray.reshape", "a, rows, columns, /", "matrix", _RESHAPED, view=True, indices=("rows", "columns")
    ),
    *_reshaping("numpy.reshape", "a, /, shape, order='C', *, copy=None"),
    *_reshaping("numpy.reshape", "a, newshape, order='C'"),
    *_reshaping("ndarray.reshape", "a, /, *lengths, order='C', copy=None"),
    *linear("numpy.ravel ndarray.ravel", "a", "vector", _RESHAPED, view=True),
    *linear("numpy.ravel ndarray.ravel", "a, order", "vector", _IN_ORDER, **_ORDERED_VIEW),
    *linear("ndarray.flatten", "a", "vector", _RESHAPED),
    *linear("ndarray.flatten", "a, order", "vector", _IN_ORDER, when=_HAS_ORDER),
    *linear(
        "numpy.squeeze ndarray.squeeze",
        "a, axis=None",
        "array",
        _RESHAPED,
        view=True,
        when=is_only(kinds.ARRAY, "a"),
    ),
    *linear("numpy.squeeze ndarray.squeeze", "a, axis=None", "numeric", _RESHAPED, view=True),
    *linear("numpy.expand_dims", "a, axis", "array", _RESHAPED, view=True),
    *keeping_rank("ndarray.view", "a, /", {"a": "seed"}, view=True),
]

_REORDERING: list[Rule] = [
    *keeping_rank("ndarray:T numpy.transpose ndarray.transpose", "a", _REVERSED, view=True),
    *keeping_rank("numpy.transpose ndarray.transpose", "a, axes", _UNTRANSPOSED, view=True),
    *linear("ndarray.transpose", "a, /, *axes", "like", _UNTRANSPOSED, view=True, indices=("axes",)),
    *linear(
        "ndarray:mT numpy.matrix_transpose numpy.linalg.matrix_transpose",
        "a, /",
        "like",
        {"a": "np.swapaxes(seed, -1, -2)"},
        view=True,
    ),
    *linear("numpy.swapaxes ndarray.swapaxes", "a, axis1, axis2", "like", {"a": "again(seed)"}, view=True),
    *linear(
        "numpy.moveaxis",
        "a, source, destination",
        "same",
        {"a": "np.moveaxis(seed, destination, source)"},
        view=True,
        indices=("source", "destination"),
    ),
    *linear("numpy.rollaxis", "a, axis, start=0", "like", by_labels("a"), view=True, indices=("start",)),
    *linear("numpy.flip", "m, axis=None", "same", {"m": "again(seed)"}, view=True),
    *linear("numpy.fliplr numpy.flipud", "m", "like", {"m": "again(seed)"}, view=True),
    *linear(
        "numpy.rot90",
        "m, k=1, axes=(0, 1)",
        "like",
        {"m": "np.rot90(seed, -k, axes)"},
        view=True,
        indices=("k",),
    ),
    *linear(
        "numpy.roll",
        "a, shift, axis=None",
        "like",
        {"a": "np.roll(seed, np.negative(np.asarray(shift, int)), axis)"},
        indices=("shift",),
    ),
]

_READ_ONLY = {"view": True, "read_only": True}

_TAKING_AND_REPEATING: list[Rule] = [
    *linear(
        "numpy.diagonal ndarray.diagonal",
        "a, offset=0, axis1=0, axis2=1",
        "array",
        by_labels("a"),
        **_READ_ONLY,
    ),
    *linear("numpy.linalg.diagonal", "a, /, *, offset=0", "array", by_labels("a"), **_READ_ONLY),
    *linear(
        "numpy.diag", "v, k=0", "matrix", {"v": "np.diagonal(seed, k)"}, indices=("k",), when=has_rank("v", 1)
    ),
    *linear(
        "numpy.diag", "v, k=0", "vector", by_labels("v"), indices=("k",), when=has_rank("v", 2), **_READ_ONLY
    ),
    *linear("numpy.diag", "v, k=0", "array", by_labels("v"), indices=("k",), **_READ_ONLY),
    *linear(
        "numpy.diagflat",
        "v, k=0",
        "matrix",
        {"v": "np.reshape(np.diagonal(seed, k), shape(v))"},
        indices=("k",),
    ),
    *linear(
        "numpy.tril numpy.triu",
        "m, k=0",
        "like",
        {"m": "again(seed)"},
        indices=("k",),
        when=has_rank("m", 2, 3),
    ),
    *linear(
        "numpy.tril numpy.triu",
        "m, k=0",
        "array",
        {"m": "unbroadcast(again(seed), shape(m))"},
        indices=("k",),
    ),
    *linear("numpy.tile", "A, reps", "array", by_labels("A"), indices=("reps",)),
    *linear("numpy.repeat ndarray.repeat", "a, repeats", "vector", by_labels("a"), indices=("repeats",)),
    *linear("numpy.repeat ndarray.repeat", "a, repeats, axis", "array", by_labels("a"), indices=("repeats",)),
    *linear("numpy.resize", "a, new_shape", "array", by_labels("a"), indices=("new_shape",)),
    *linear("numpy.delete", "arr, obj", "vector", by_labels("arr"), indices=("obj",)),
    *linear("numpy.delete", "arr, obj, axis", "array", by_labels("arr"), indices=("obj",)),
    # Nothing can be added to windows that overlap. The tangent is a copy, which has the view refused
    # wherever the array may be changed in place. It is made from a copy for the same reason, one level up.
    *linear(
        "numpy.lib.stride_tricks.sliding_window_view",
        "x, window_shape, axis=None",
        "array",
        by_labels("x"),
        tangents={"x": "np.copy(again(np.copy(seed)))"},
        view=True,
        indices=("window_shape",),
    ),
]

_PAD: list[Rule] = [
    *constant("helpers.pairs_for_axes", "matrix", "int"),
    *_computed_padding(padding.pad_with_statistic, "mean", "median", "maximum", "minimum"),
    *_computed_padding(padding.pad_with_ramp, "linear_ramp"),
    *linear(
        "numpy.pad",
        "array, pad_width, mode='constant'",
        "like",
        _UNPADDED,
        tangents=_PADDED,
        indices=("pad_width",),
    ),
    *linear(
        "numpy.pad",
        "array, pad_width, mode='constant', *, constant_values",
        "like",
        _UNPADDED,
        tangents=_PADDED,
        indices=("pad_width",),
        when=is_passive("constant_values"),
    ),
    *linear(
        "numpy.pad",
        "array, pad_width, mode='constant', *, constant_values",
        "like",
        _UNPADDED
        | {"constant_values": f"sum_by_label({_PADDING}, {_PADDING_LABELS}, shape(constant_values))"},
        tangents=_PADDED | {"constant_values": f"padding_alone({_PADDING}, shape(array), pad_width)"},
        indices=("pad_width",),
    ),
    *_computed_padding(padding.pad_with_reflection, "reflect", "symmetric"),
]

_JOINING: list[Rule] = [
    *_joining(
        "numpy.concatenate",
        _CONCATENATE,
        "axis",
        is_only(kinds.REAL, "axis"),
        vector=(1,),
        matrix=(2,),
    ),
    *_joining("numpy.concatenate", _CONCATENATE, "axis"),
    *_joining("numpy.stack", f"arrays, axis=0, *, {_CASTING}", "axis", vector=(0,), matrix=(1,)),
    *_joining(
        "numpy.hstack", f"tup, *, {_CASTING}", "1 if np.ndim(seed) > 1 else 0", vector=(0, 1), matrix=(2,)
    ),
    *_joining("numpy.vstack", f"tup, *, {_CASTING}", "0", matrix=(0, 1, 2)),
    *_joining("numpy.dstack", "tup", "2"),
    *_joining("numpy.column_stack", "tup", "1", matrix=(0, 1, 2)),
    *linear(
        "numpy.block", "arrays", "array", {"arrays": "unblock(seed, arrays)"}, jointly=True, raw=("arrays",)
    ),
    *composite("numpy.r_.__getitem__", shapes.joined_end_to_end, shape="array"),
    *composite("numpy.c_.__getitem__", shapes.joined_as_columns, shape="array"),
    *composite("numpy.append", shapes.appended, shape="array"),
    *linear(
        "numpy.insert",
        _INSERT,
        "array",
        _UNINSERTED,
        tangents=_WITH_GAPS,
        indices=("obj",),
        when=is_passive("values"),
    ),
    *linear(
        "numpy.insert",
        _INSERT,
        "array",
        _UNINSERTED | {"values": f"sum_by_label({_INSERTED}, {_NEW_LABELS}, shape(values))"},
        tangents=_WITH_GAPS
        | {"values": f"np.insert(np.zeros(shape(arr), np.result_type(result, 1.0)), obj, {_INSERTED}, axis)"},
        indices=("obj",),
    ),
]

RULES: list[Rule] = [
    *_RESHAPING,
    *_REORDERING,
    *_TAKING_AND_REPEATING,
    *_PAD,
    *_JOINING,
    *constant("helpers.split_bounds", "dimensions"),
    *composite("numpy.split", shapes.split_evenly),
    *composite("numpy.array_split", shapes.split_unevenly),
    *composite("numpy.hsplit", shapes.split_columns),
    *composite("numpy.vsplit", shapes.split_rows),
    *composite("numpy.dsplit", shapes.split_layers),
    *composite("numpy.unstack", shapes.unstacked),
    *composite("numpy.apply_along_axis", shapes.applied_along_axis),
]
