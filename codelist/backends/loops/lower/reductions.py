"""Lowers sums, extremes, norms and running totals."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from codelist.backends.loops.lower.arithmetic import EXACT, cast, one_of, truth_of, zero_of
from codelist.backends.loops.lower.builder import Builder
from codelist.backends.loops.lower.elementwise import operate
from codelist.backends.loops.lower.joining import copy_into, window
from codelist.backends.loops.lower.operands import as_array, element, mapped
from codelist.backends.loops.lower.table import call, lowers
from codelist.backends.loops.lower.values import (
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
    known_axis,
    number_of,
    python_int,
    require,
    size_of,
)
from codelist.backends.loops.lower.views import diagonal, moved, ravel, with_axes
from codelist.backends.loops.nodes import FIRST, ZERO, Indices, Node, apply, convert, real, select, whole
from codelist.backends.loops.statements import Mode

_START = {"add": ZERO, "maximum": real(-math.inf), "minimum": real(math.inf)}
Axes = tuple[int, ...]


def accumulated(
    builder: Builder,
    shape: Shape,
    axes: Axes,
    term: Callable[[Indices], Number],
    mode: Mode = "add",
    **options: bool,
) -> Array:
    """Reduce a formula over some axes of a shape, in doubles. The result lacks those axes."""
    kept = [axis for axis in range(len(shape)) if axis not in axes]
    with builder.nest(shape, **options) as at:
        number = term(at).with_parts(lambda part: convert(part, "real"))
        result = builder.new_array(
            tuple(shape[axis] for axis in kept), COMPLEX if number.is_complex else FLOAT
        )
        builder.store(result, tuple(at[axis] for axis in kept), number, mode)
    accumulation = builder.scope.statements.pop()
    copy_into(builder, result, Number(_START[mode], FLOAT))
    builder.emit(accumulation)
    return result


def finished(builder: Builder, sums: Array, dtype: Dtype, *, is_held_as_real: bool = False) -> Array:
    """Give sums that were taken in doubles the dtype that NumPy would have used."""
    if dtype == sums.dtype:
        return sums

    def convert_one(at: Indices) -> Number:
        number = sums.at(at)
        if dtype.kind in "iu":
            builder.guard(apply("absolute", number.node) < EXACT / 2**10)
        return (
            replace(number, dtype=dtype)
            if is_held_as_real and dtype.kind in "iu"
            else cast(builder, number, dtype)
        )

    return builder.tabulate(sums.shape, convert_one)


def as_result(builder: Builder, array: Array, axes: Axes = (), keepdims: Value = False) -> Number | Array:
    """Hand out a reduction as NumPy does: with the axes at length one, or as a scalar if none is left."""
    array = replace(array, is_row_major=array.rank <= 1)
    if known(keepdims) and axes:
        return with_axes(array, axes)
    return array if array.rank else builder.snapshot(array)


def _summed_dtype(array: Array) -> Dtype:
    require(array.dtype.kind != "u", "a sum of unsigned integers")
    return INT if array.dtype.kind in "bi" else array.dtype


def _exact_term(builder: Builder, array: Array, at: Indices) -> Number:
    number = array.at(at)
    if array.dtype.kind == "i":  # Small enough that no partial sum of a real array is rounded.
        builder.check(apply("absolute", convert(number.node, "real")) < 2.0**31)
    return number


@lowers(np.sum, "ndarray.sum")
def total(builder: Builder, a: Value, axis: Value = None, *, keepdims: Value = False) -> Number | Array:
    array = as_array(builder, a)
    axes = known_axes(axis, array.rank)
    sums = accumulated(builder, array.shape, axes, partial(_exact_term, builder, array))
    result = finished(builder, sums, _summed_dtype(array), is_held_as_real=array.buffer.kind == "real")
    return as_result(builder, result, axes, keepdims)


def _count(builder: Builder, array: Array, axis: Value, at_least: int = 1) -> Number:
    count = size_of(tuple(array.shape[k] for k in known_axes(axis, array.rank)))
    builder.guard_at_most(whole(at_least), count)
    return python_int(count)


@lowers(np.mean, "ndarray.mean")
def mean(builder: Builder, a: Value, axis: Value = None, *, keepdims: Value = False) -> Value:
    array = as_array(builder, a)
    array = as_array(builder, array, FLOAT) if array.dtype.kind in "biu" else array
    return operate(
        "truediv", builder, total(builder, array, axis, keepdims=keepdims), _count(builder, array, axis)
    )


@lowers(np.average)
def _average(
    builder: Builder, a: Value, axis: Value = None, weights: Value = None, *, keepdims: Value = False
) -> Value:
    if weights is None:
        return mean(builder, a, axis, keepdims=keepdims)
    array, given = as_array(builder, a), as_array(builder, weights)
    require(array.dtype.kind == "f" and given.dtype.kind != "c", "np.average on these types")
    axes = known_axes(axis, array.rank)
    if given.rank != array.rank:
        require(given.rank == 1 == len(axes) and axis is not None, "weights that do not fit the axis")
        given = with_axes(given, [k for k in range(array.rank) if k not in axes])
    for k in axes if as_array(builder, weights).rank != array.rank else range(array.rank):
        builder.same_length(given.shape[k], array.shape[k])
    weight = total(builder, given, axis, keepdims=keepdims)

    def quotient(top: Number, bottom: Number) -> Number:
        builder.check(truth_of(bottom))
        return cast(builder, Number(top.node / convert(bottom.node, "real"), FLOAT), top.dtype)

    return mapped(
        builder,
        quotient,
        total(builder, operate("mul", builder, array, given), axis, keepdims=keepdims),
        weight,
    )


def _squared_modulus(number: Number) -> Number:
    squares = [apply("power", convert(part, "real"), real(2)) for part in number.parts]
    return Number(sum(squares[1:], squares[0]), FLOAT)


def _real_dtype(array: Array) -> Dtype:
    return np.dtype(array.dtype.char.lower()) if array.dtype.kind in "fc" else FLOAT


def _spread(
    is_root: bool, builder: Builder, a: Value, axis: Value = None, *, ddof: Value = 0, keepdims: Value = False
) -> Value:
    array, lost = as_array(builder, a), known(ddof)
    require(type(lost) is int, "a fractional ddof")
    axes, count = known_axes(axis, array.rank), _count(builder, array, axis, lost + 1).node - lost
    deviations = as_array(builder, operate("sub", builder, array, mean(builder, array, axis, keepdims=True)))
    squares = accumulated(builder, array.shape, axes, lambda at: _squared_modulus(deviations.at(at)))

    def entry(at: Indices) -> Number:
        variance = squares.at(at).node / convert(count, "real")
        return cast(
            builder, Number(apply("length", variance) if is_root else variance, FLOAT), _real_dtype(array)
        )

    return as_result(builder, builder.tabulate(squares.shape, entry), axes, keepdims)


lowers(np.var, "ndarray.var")(partial(_spread, False))
lowers(np.std, "ndarray.std")(partial(_spread, True))


@lowers(np.linalg.norm)
def _norm(
    builder: Builder, x: Value, ord: Value = None, axis: Value = None, keepdims: Value = False
) -> Value:
    array, order = as_array(builder, x), known(ord)
    axes = known_axes(axis, array.rank)
    if len(axes) == 1 and order in (1, math.inf):
        sizes = call(
            builder, np.absolute, [as_array(builder, array, FLOAT) if array.dtype.kind in "biu" else array]
        )
        return call(builder, np.sum if order == 1 else np.max, [sizes, axis], {"keepdims": keepdims})
    is_euclidean = order == (2 if len(axes) == 1 else "fro") and len(axes) <= 2
    require(is_euclidean or (order is None and (axis is None or len(axes) <= 2)), "this norm")
    squares = accumulated(builder, array.shape, axes, lambda at: _squared_modulus(array.at(at)))
    lengths = builder.tabulate(
        squares.shape,
        lambda at: cast(builder, Number(apply("length", squares.at(at).node), FLOAT), _real_dtype(array)),
    )
    return as_result(builder, lengths, axes, keepdims)


def _peaks(builder: Builder, array: Array, axes: Axes, mode: Mode) -> Array:
    require(array.dtype.kind != "c", "an extreme of complex numbers")
    for axis in axes:
        builder.guard_at_most(whole(1), array.shape[axis])
    return accumulated(builder, array.shape, axes, lambda at: _exact_term(builder, array, at).stopped(), mode)


def _is_tie(value: Node, peak: Node) -> Node:
    return value.equals(peak) | ~value.equals(value)  # Where there is a NaN, it is the extreme.


def _extreme(mode: Mode, builder: Builder, a: Value, axis: Value = None, *, keepdims: Value = False) -> Value:
    array = as_array(builder, a)
    axes = known_axes(axis, array.rank)
    peaks = _peaks(builder, array, axes, mode)
    if array.buffer.kind == "real":
        # The derivative is that of the mean of the elements that tie. Only the count is left to compute.
        def ties(at: Indices) -> Node:
            return _is_tie(array.at(at).node, element(with_axes(peaks, axes), at).node)

        counts = accumulated(builder, array.shape, axes, lambda at: Number(ties(at), BOOL))
        sums = accumulated(
            builder, array.shape, axes, lambda at: Number(select(ties(at), array.at(at).node, ZERO), FLOAT)
        )
        peaks = builder.tabulate(
            peaks.shape,
            lambda at: Number(
                apply("follow", peaks.at(at).node, sums.at(at).node / counts.at(at).node), FLOAT
            ),
        )
    result = finished(builder, peaks, array.dtype, is_held_as_real=array.buffer.kind == "real")
    return as_result(builder, result, axes, keepdims)


lowers(np.max, np.amax, "ndarray.max")(partial(_extreme, "maximum"))
lowers(np.min, np.amin, "ndarray.min")(partial(_extreme, "minimum"))


def _position_of_extreme(mode: Mode, builder: Builder, a: Value, axis: Value = None) -> Value:
    array = ravel(builder, a) if axis is None else as_array(builder, a)
    axes = (0 if axis is None else known_axis(axis, array.rank),)
    peaks = with_axes(_peaks(builder, array, axes, mode), axes)

    def position(at: Indices) -> Number:
        is_tie = _is_tie(convert(array.at(at).node, "real"), element(peaks, at).node)
        return Number(select(is_tie, convert(at[axes[0]], "real"), real(math.inf)), FLOAT)

    return as_result(
        builder, finished(builder, accumulated(builder, array.shape, axes, position, "minimum"), INT)
    )


lowers(np.argmax, "ndarray.argmax")(partial(_position_of_extreme, "maximum"))
lowers(np.argmin, "ndarray.argmin")(partial(_position_of_extreme, "minimum"))


@lowers(np.count_nonzero)
def _count_nonzero(builder: Builder, a: Value, axis: Value = None, *, keepdims: Value = False) -> Value:
    return total(builder, as_array(builder, a, BOOL), axis, keepdims=keepdims)


@lowers(np.any, "ndarray.any")
def _any(builder: Builder, a: Value, axis: Value = None, *, keepdims: Value = False) -> Value:
    return operate("gt", builder, _count_nonzero(builder, a, axis, keepdims=keepdims), python_int(0))


@lowers(np.all, "ndarray.all")
def _all(builder: Builder, a: Value, axis: Value = None, *, keepdims: Value = False) -> Value:
    return operate(
        "invert", builder, _any(builder, call(builder, np.logical_not, [a]), axis, keepdims=keepdims)
    )


@lowers(np.trace, "ndarray.trace")
def _trace(builder: Builder, a: Value, offset: Value = 0, axis1: Value = 0, axis2: Value = 1) -> Value:
    return total(builder, diagonal(builder, a, offset, axis1, axis2), -1)


def _running(name: str, builder: Builder, a: Value, axis: Value = None, *, keeps_all: bool = True) -> Array:
    """Accumulate along an axis by an operator, one position after another."""
    array = ravel(builder, a) if axis is None else as_array(builder, a)
    position, dtype = 0 if axis is None else known_axis(axis, array.rank), _summed_dtype(array)
    kind = "real" if array.buffer.kind == "real" else None
    rows, result = moved(array, position, 0), builder.new_array(array.shape, dtype, kind)
    so_far = builder.new_array(rows.shape[1:], dtype, kind)
    copy_into(builder, so_far, zero_of(dtype) if name == "add" else one_of(dtype))

    def step(index: Node) -> None:
        row, place = (
            each.view(so_far.shape, lambda at: (index, *at)) for each in (rows, moved(result, position, 0))
        )
        reached = operate(name, builder, so_far, row)
        for target in (so_far, place) if keeps_all else (so_far,):
            copy_into(builder, target, reached)

    builder.repeat(rows.shape[0], step)
    return replace(result if keeps_all else so_far, is_row_major=False)


lowers(np.cumsum, "ndarray.cumsum")(lambda builder, a, axis=None: _running("add", builder, a, axis))
lowers(np.cumprod, "ndarray.cumprod")(lambda builder, a, axis=None: _running("mul", builder, a, axis))


@lowers(np.prod, "ndarray.prod")
def product(builder: Builder, a: Value, axis: Value = None) -> Value:
    return as_result(builder, _running("mul", builder, a, axis, keeps_all=False))


@lowers(np.trapezoid)
def _trapezoid(builder: Builder, y: Value, x: Value = None, dx: Value = None, axis: Value = -1) -> Value:
    array = as_array(builder, y)
    position = known_axis(axis, array.rank)
    length = array.shape[position] - 1
    builder.guard_at_most(FIRST, length)
    widths = number_of(1.0) if dx is None else dx
    if x is not None:
        points = as_array(builder, x)
        if points.rank == 1:
            points = with_axes(points, [k for k in range(array.rank) if k != position])
        widths = call(builder, np.diff, [points], {"axis": axis})
    heights = operate(
        "add", builder, window(array, position, whole(1), length), window(array, position, FIRST, length)
    )
    areas = operate("truediv", builder, operate("mul", builder, widths, heights), number_of(2.0))
    return total(builder, areas, axis)
