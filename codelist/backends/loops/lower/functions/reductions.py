"""Lowers the reductions whose terms may be taken in any order: sums, moments, norms and extremes."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from codelist.backends.loops.lower.arithmetic import EXACT, by_numpy, cast, truth_of
from codelist.backends.loops.lower.broadcasting import (
    as_array,
    element,
    known_flag,
    known_integer,
    mapped,
    same_shape,
)
from codelist.backends.loops.lower.functions.elementwise import operate
from codelist.backends.loops.lower.functions.joining import copy_into
from codelist.backends.loops.lower.functions.views import along, diagonal, with_axes, without_axes
from codelist.backends.loops.lower.nest_writer import NestWriter
from codelist.backends.loops.lower.symbolic import (
    BOOL,
    COMPLEX,
    FLOAT,
    INT,
    Array,
    Dtype,
    Number,
    Shape,
    Value,
    known,
    known_axes,
    python_int,
    require,
    size_of,
)
from codelist.backends.loops.lower.table import call, lowers
from codelist.backends.loops.nodes import ZERO, Change, Indices, Node, apply, convert, real, select, whole
from codelist.backends.loops.statements import Mode

_START = {"add": ZERO, "maximum": real(-math.inf), "minimum": real(math.inf)}
Axes = tuple[int, ...]


def accumulated(
    writer: NestWriter,
    shape: Shape,
    axes: Axes,
    term: Callable[[Indices], Number],
    mode: Mode = "add",
    *,
    is_product: bool = False,
) -> Array:
    """Reduce a formula over some axes of a shape, in doubles. The result lacks those axes."""
    kept = [axis for axis in range(len(shape)) if axis not in axes]
    with writer.nest(shape, is_product=is_product) as at:
        number = term(at).with_parts(lambda part: convert(part, "real"))
        dtype = COMPLEX if number.is_complex else FLOAT
        result = writer.new_array(tuple(shape[axis] for axis in kept), dtype)
        writer.store(result, tuple(at[axis] for axis in kept), number, mode)
    # The dtype is known only now, so the start is put in ahead of the nest afterwards.
    accumulation = writer.scope.statements.pop()
    copy_into(writer, result, Number(_START[mode], FLOAT))
    writer.emit(accumulation)
    return result


def finished(writer: NestWriter, sums: Array, dtype: Dtype, *, is_held_as_real: bool = False) -> Array:
    """Give sums that were taken in doubles the dtype that NumPy would have used."""
    if dtype == sums.dtype:
        return sums

    def convert_one(at: Indices) -> Number:
        number = sums.at(at)
        if dtype.kind not in "iu":
            return cast(writer, number, dtype)
        writer.guard(apply("absolute", number.node) < EXACT / 2**10)
        return cast(writer, replace(number, dtype=INT) if is_held_as_real else number, dtype)

    return writer.tabulate(sums.shape, convert_one)


def as_result(writer: NestWriter, array: Array, axes: Axes = (), keepdims: Value = False) -> Number | Array:
    """Hand out a reduction as NumPy does: with the axes at length one, or as a scalar if none is left."""
    array = replace(array, is_row_major=array.rank <= 1)
    if known_flag(keepdims) and axes:
        return with_axes(array, axes)
    return array if array.rank else writer.snapshot(array)


def summed_dtype(array: Array) -> Dtype:
    """Find the dtype of a sum or a product of the elements."""
    require(array.dtype.kind != "u", "a sum of unsigned integers")
    return INT if array.dtype.kind in "bi" else array.dtype


def exact_term(writer: NestWriter, number: Number) -> Number:
    """Decline at an integer so large that a sum of such terms might be rounded in doubles."""
    if number.dtype.kind == "i":
        writer.check(apply("absolute", convert(number.node, "real")) < 2.0**31)
    return number


@lowers(np.sum, "ndarray.sum")
def total(writer: NestWriter, a: Value, axis: Value = None, *, keepdims: Value = False) -> Number | Array:
    array = as_array(writer, a)
    axes = known_axes(axis, array.rank)
    sums = accumulated(writer, array.shape, axes, lambda at: exact_term(writer, array.at(at)))
    result = finished(writer, sums, summed_dtype(array), is_held_as_real=array.buffer.kind == "real")
    return as_result(writer, result, axes, keepdims)


def _count(writer: NestWriter, array: Array, axis: Value, at_least: int = 1) -> Number:
    """Count the terms of a reduction, and leave too few to Python, which warns of them."""
    count = size_of(tuple(array.shape[k] for k in known_axes(axis, array.rank)))
    writer.guard_at_most(whole(at_least), count)
    return python_int(count)


def _inexact(writer: NestWriter, array: Array) -> Array:
    return as_array(writer, array, FLOAT) if array.dtype.kind in "biu" else array


@lowers(np.mean, "ndarray.mean")
def mean(writer: NestWriter, a: Value, axis: Value = None, *, keepdims: Value = False) -> Value:
    array = _inexact(writer, as_array(writer, a))
    count = _count(writer, array, axis)
    return operate("truediv", writer, total(writer, array, axis, keepdims=keepdims), count)


@lowers(np.average)
def _average(
    writer: NestWriter, a: Value, axis: Value = None, weights: Value = None, *, keepdims: Value = False
) -> Value:
    array = as_array(writer, a)
    if weights is None:
        writer.guard_at_most(whole(1), size_of(array.shape))  # Unlike `np.mean`, it raises for no rows too.
        return mean(writer, array, axis, keepdims=keepdims)
    given = as_array(writer, weights)
    require(array.dtype.kind == "f" and given.dtype.kind != "c", "np.average on these types")
    given = as_array(writer, given, np.result_type(array.dtype, given.dtype))
    axes = known_axes(axis, array.rank)
    if given.rank == array.rank:
        same_shape(writer, [array.shape, given.shape])
    else:
        require(given.rank == 1 == len(axes) and axis is not None, "weights that do not fit the axis")
        writer.same_length(given.shape[0], array.shape[axes[0]])
        given = with_axes(given, [k for k in range(array.rank) if k not in axes])

    def quotient(top: Number, bottom: Number) -> Number:
        writer.check(truth_of(bottom))
        return by_numpy(writer, np.divide, (top, bottom))

    weighted = total(writer, operate("mul", writer, array, given), axis, keepdims=keepdims)
    return mapped(writer, quotient, weighted, total(writer, given, axis, keepdims=keepdims))


def _squared_modulus(number: Number) -> Number:
    squares = [apply("power", convert(part, "real"), real(2)) for part in number.parts]
    return Number(sum(squares[1:], squares[0]), FLOAT)


def _real_dtype(array: Array) -> Dtype:
    return np.dtype(array.dtype.char.lower()) if array.dtype.kind in "fc" else FLOAT


@lowers(np.var, "ndarray.var")
def _variance(
    writer: NestWriter, a: Value, axis: Value = None, *, ddof: Value = 0, keepdims: Value = False
) -> Value:
    return _spread(writer, as_array(writer, a), axis, ddof, keepdims, lambda variance: variance)


@lowers(np.std, "ndarray.std")
def _deviation(
    writer: NestWriter, a: Value, axis: Value = None, *, ddof: Value = 0, keepdims: Value = False
) -> Value:
    def root(variance: Node) -> Node:
        return apply("length", variance)

    return _spread(writer, as_array(writer, a), axis, ddof, keepdims, root)


def _spread(
    writer: NestWriter, array: Array, axis: Value, ddof: Value, keepdims: Value, finish: Change
) -> Value:
    """Compute a function of the variance."""
    axes, lost = known_axes(axis, array.rank), known_integer(ddof)
    count = _count(writer, array, axis, max(lost, 0) + 1).node - lost
    centre = mean(writer, array, axis, keepdims=True)
    deviations = as_array(writer, operate("sub", writer, array, centre))
    squares = accumulated(writer, array.shape, axes, lambda at: _squared_modulus(deviations.at(at)))
    centres = without_axes(as_array(writer, centre), axes)
    noise_share = float(np.finfo(centres.dtype).eps) ** 1.5

    def entry(at: Indices) -> Number:
        variance = squares.at(at).node / convert(count, "real")
        # Where the deviations are only the rounding of the mean, Python knows that their slope is zero.
        noise = _squared_modulus(centres.at(at)).node * noise_share
        writer.check(variance.equals(0) | ~(variance <= noise))
        return cast(writer, Number(finish(variance), FLOAT), _real_dtype(array))

    return as_result(writer, writer.tabulate(squares.shape, entry), axes, keepdims)


@lowers(np.linalg.norm)
def _norm(
    writer: NestWriter, x: Value, ord: Value = None, axis: Value = None, keepdims: Value = False
) -> Value:
    array, order = as_array(writer, x), known(ord)
    axes = known_axes(axis, array.rank)
    if len(axes) == 1 and order in (1, math.inf):
        sizes = call(writer, np.absolute, [_inexact(writer, array)])
        return call(writer, np.sum if order == 1 else np.max, [sizes, axis], {"keepdims": keepdims})
    is_euclidean = order == (2 if len(axes) == 1 else "fro") and len(axes) <= 2
    require(is_euclidean or order is None, "this norm")
    require(len(axes) in (1, 2) or (axis is None and order is None), "a norm over this number of axes")
    squares = accumulated(writer, array.shape, axes, lambda at: _squared_modulus(array.at(at)))

    def length(at: Indices) -> Number:
        return cast(writer, Number(apply("length", squares.at(at).node), FLOAT), _real_dtype(array))

    return as_result(writer, writer.tabulate(squares.shape, length), axes, keepdims)


def peaks_of(writer: NestWriter, array: Array, axes: Axes, mode: Mode) -> Array:
    """Find the extremes along some axes, as doubles without a derivative."""
    require(array.dtype.kind != "c", "an extreme of complex numbers")
    for axis in axes:
        writer.guard_at_most(whole(1), array.shape[axis])
    return accumulated(writer, array.shape, axes, lambda at: exact_term(writer, array.at(at)).stopped(), mode)


def _is_tie(value: Node, peak: Node) -> Node:
    return value.equals(peak) | ~value.equals(value)  # Where there is a NaN, it is the extreme.


def _following_ties(writer: NestWriter, array: Array, axes: Axes, peaks: Array) -> Array:
    """Give extremes the derivative of the mean of the elements that tie for them."""

    def ties(at: Indices) -> Number:
        return Number(_is_tie(array.at(at).node, element(with_axes(peaks, axes), at).node), BOOL)

    def share(at: Indices) -> Number:
        return Number(select(ties(at).node, array.at(at).node, ZERO), FLOAT)

    counts, sums = (accumulated(writer, array.shape, axes, term) for term in (ties, share))

    def entry(at: Indices) -> Number:
        return Number(apply("follow", peaks.at(at).node, sums.at(at).node / counts.at(at).node), FLOAT)

    return writer.tabulate(peaks.shape, entry)


def _extreme(
    mode: Mode, writer: NestWriter, a: Value, axis: Value = None, *, keepdims: Value = False
) -> Value:
    array = as_array(writer, a)
    axes = known_axes(axis, array.rank)
    peaks = peaks_of(writer, array, axes, mode)
    if array.buffer.kind == "real":
        peaks = _following_ties(writer, array, axes, peaks)
    result = finished(writer, peaks, array.dtype, is_held_as_real=array.buffer.kind == "real")
    return as_result(writer, result, axes, keepdims)


lowers(np.max, np.amax, "ndarray.max")(partial(_extreme, "maximum"))
lowers(np.min, np.amin, "ndarray.min")(partial(_extreme, "minimum"))


def _position_of_extreme(mode: Mode, writer: NestWriter, a: Value, axis: Value = None) -> Value:
    array, searched = along(writer, a, axis)
    axes = (searched,)
    peaks = with_axes(peaks_of(writer, array, axes, mode), axes)

    def position(at: Indices) -> Number:
        is_tie = _is_tie(convert(array.at(at).node, "real"), element(peaks, at).node)
        return Number(select(is_tie, convert(at[searched], "real"), real(math.inf)), FLOAT)

    first = accumulated(writer, array.shape, axes, position, "minimum")
    return as_result(writer, finished(writer, first, INT))


lowers(np.argmax, "ndarray.argmax")(partial(_position_of_extreme, "maximum"))
lowers(np.argmin, "ndarray.argmin")(partial(_position_of_extreme, "minimum"))


@lowers(np.count_nonzero)
def _count_nonzero(writer: NestWriter, a: Value, axis: Value = None, *, keepdims: Value = False) -> Value:
    return total(writer, as_array(writer, a, BOOL), axis, keepdims=keepdims)


@lowers(np.any, "ndarray.any")
def _any(writer: NestWriter, a: Value, axis: Value = None, *, keepdims: Value = False) -> Value:
    return operate("gt", writer, _count_nonzero(writer, a, axis, keepdims=keepdims), python_int(0))


@lowers(np.all, "ndarray.all")
def _all(writer: NestWriter, a: Value, axis: Value = None, *, keepdims: Value = False) -> Value:
    has_zero = _any(writer, call(writer, np.logical_not, [a]), axis, keepdims=keepdims)
    return operate("invert", writer, has_zero)


@lowers(np.trace, "ndarray.trace")
def _trace(writer: NestWriter, a: Value, offset: Value = 0, axis1: Value = 0, axis2: Value = 1) -> Value:
    return total(writer, diagonal(writer, a, offset, axis1, axis2), -1)


@lowers(np.ptp)
def _range_of_values(writer: NestWriter, a: Value, axis: Value = None, *, keepdims: Value = False) -> Value:
    highest, lowest = (_extreme(mode, writer, a, axis, keepdims=keepdims) for mode in ("maximum", "minimum"))
    return call(writer, np.subtract, [highest, lowest])


def _reduce_method(
    function: Value, writer: NestWriter, array: Value, axis: Value = 0, *, keepdims: Value = False
) -> Value:
    return call(writer, function, [array, axis], {"keepdims": keepdims})


for _name, _function in {"add": np.sum, "multiply": np.prod, "maximum": np.max, "minimum": np.min}.items():
    lowers(f"numpy.{_name}.reduce")(partial(_reduce_method, _function))
