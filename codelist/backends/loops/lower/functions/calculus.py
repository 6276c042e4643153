"""Lowers differences, integrals, convolutions and polynomials."""

import operator
from dataclasses import replace

import numpy as np

from codelist.backends.loops.lower.arithmetic import by_numpy, is_finite, zero_of
from codelist.backends.loops.lower.broadcasting import (
    as_array,
    known_choice,
    known_flag,
    known_integer,
    length_from,
    numeric,
)
from codelist.backends.loops.lower.functions.elementwise import operate
from codelist.backends.loops.lower.functions.joining import copy_into, joined
from codelist.backends.loops.lower.functions.reductions import accumulated, finished, total
from codelist.backends.loops.lower.functions.views import at_least, flipped, window, with_axes
from codelist.backends.loops.lower.nest_writer import NestWriter
from codelist.backends.loops.lower.symbolic import (
    BOOL,
    COMPLEX,
    FLOAT,
    INT,
    Array,
    Number,
    Value,
    is_small,
    known_axes,
    known_axis,
    number_of,
    replaced,
    require,
    shape_of,
)
from codelist.backends.loops.lower.table import ABSENT, call, lowers
from codelist.backends.loops.nodes import FIRST, ONE, Indices, Node, select, total_of, whole

_HIGHEST_DIFFERENCE = 8


def _neighbours(writer: NestWriter, array: Array, axis: int, count: int) -> list[Array]:
    """Make the views of `count` stretches of an axis, each one step further on than the last."""
    length = array.shape[axis] - (count - 1)
    writer.guard_at_most(FIRST, length)
    return [window(array, axis, whole(start), length) for start in range(count)]


def _lined_up(vector: Array, axis: int, rank: int) -> Array:
    """Make the view of a vector that broadcasts along one axis of an array."""
    return with_axes(vector, [other for other in range(rank) if other != axis])


@lowers(np.diff)
def _diff(
    writer: NestWriter,
    a: Value,
    n: Value = 1,
    axis: Value = -1,
    prepend: Value = ABSENT,
    append: Value = ABSENT,
) -> Value:
    array, order = as_array(writer, a), known_integer(n)
    position = known_axis(axis, array.rank)
    require(1 <= order <= _HIGHEST_DIFFERENCE and array.dtype != BOOL, "this call of np.diff")
    parts = [as_array(writer, each) for each in (prepend, array, append) if each is not ABSENT]
    if len(parts) > 1:
        side = replaced(array.shape, position, whole(1))
        array = joined(
            writer, [each if each.rank else each.view(side, lambda _: ()) for each in parts], position
        )
    for _ in range(order):
        earlier, later = _neighbours(writer, array, position, 2)
        array = operate("sub", writer, later, earlier)
    return array


@lowers(np.trapezoid)
def _trapezoid(writer: NestWriter, y: Value, x: Value = None, dx: Value = ABSENT, axis: Value = -1) -> Value:
    array = as_array(writer, y)
    position = known_axis(axis, array.rank)
    widths = number_of(1.0) if dx is ABSENT else dx
    if x is not None:
        points = as_array(writer, x)
        points = _lined_up(points, position, array.rank) if points.rank == 1 else points
        widths = _diff(writer, points, axis=axis)
    heights = operate("add", writer, *_neighbours(writer, array, position, 2))
    areas = operate("truediv", writer, operate("mul", writer, widths, heights), number_of(2.0))
    return total(writer, areas, axis)


@lowers(np.gradient)
def _gradient(
    writer: NestWriter, f: Value, *spacings: Value, axis: Value = None, edge_order: Value = 1
) -> Value:
    array, order = as_array(writer, f), known_integer(edge_order)
    require(array.dtype in (FLOAT, INT) and order in (1, 2), "this call of np.gradient")
    axes = known_axes(axis, array.rank)
    given = [numeric(writer, each) for each in spacings or (number_of(1.0),)]
    if len(given) == 1 and not shape_of(given[0]):
        given *= len(axes)
    require(axes and len(given) == len(axes), "spacings that do not fit the axes")
    require(all(each.dtype in (FLOAT, INT) for each in given), "spacings of this dtype")
    array = as_array(writer, array, FLOAT)
    slopes = tuple(_slopes(writer, array, k, spacing, order) for k, spacing in zip(axes, given))
    return slopes if len(slopes) > 1 else slopes[0]


def _slopes(writer: NestWriter, array: Array, axis: int, spacing: Number | Array, edge_order: int) -> Array:
    """Differentiate along one axis. The spacing is one step, or the coordinates of all the points."""
    length, is_even = array.shape[axis], not shape_of(spacing)
    writer.guard_at_most(whole(edge_order + 1), length)
    points = as_array(writer, spacing, FLOAT)
    require(points.rank <= 1, "coordinates that are not a vector")
    if not is_even:
        writer.same_length(points.shape[0], length)

    def gap(index: Node) -> Node:
        return points.at(()).node if is_even else points.at((index + 1,)).node - points.at((index,)).node

    def slope(at: Indices, start: Node, place: int, count: int) -> Node:
        """Differentiate the line or parabola through `count` points, at the one numbered `place`."""
        values = [array.at(replaced(at, axis, start + k)).node for k in range(count)]
        if count == 2:
            return (values[1] - values[0]) / gap(start)
        if is_even and place == 1:
            return (values[2] - values[0]) / (gap(start) * 2)
        found = total_of(map(operator.mul, _weights(gap(start), gap(start + 1), place), values))
        writer.check(is_finite(found))  # NumPy skips a weight of zero if the steps turn out to be even.
        return found

    result = writer.new_array(array.shape, FLOAT)

    def fill(first: Node, extent: Node, place: int, count: int) -> None:
        with writer.nest(replaced(array.shape, axis, extent)) as at:
            index = first + at[axis]
            found = slope(at, index - place, place, count)
            writer.store(result, replaced(at, axis, index), Number(found, FLOAT))

    fill(FIRST, whole(1), place=0, count=edge_order + 1)
    fill(whole(1), length - 2, place=1, count=3)
    fill(length - 1, whole(1), place=edge_order, count=edge_order + 1)
    return replace(result, is_row_major=array.is_row_major)


def _weights(left: Node, right: Node, place: int) -> list[Node]:
    """Weigh three values, with these gaps between them, so as to give the parabola's slope at one."""
    span = left + right
    numerators = ((-(left + span), span, -left), (-right, right - left, left), (right, -span, right + span))
    return [top / bottom for top, bottom in zip(numerators[place], (left * span, left * right, right * span))]


def _signals(writer: NestWriter, *values: Value) -> list[Array]:
    """Take the operands of a convolution, in their common dtype."""
    arrays = [as_array(writer, each) for each in values]
    dtype = np.result_type(*(each.dtype for each in arrays))
    require(all(each.rank == 1 for each in arrays) and dtype.kind in "fc", "a convolution of these arrays")
    for each in arrays:
        writer.guard_at_most(whole(1), each.shape[0])
    return [as_array(writer, each, dtype) for each in arrays]


def _convolved(
    writer: NestWriter, signal: Array, weights: Array, mode: Value, *, is_correlation: bool
) -> Array:
    """Convolve two vectors. For a correlation, the weights are already reversed."""
    (length,), (width,) = signal.shape, weights.shape

    def term(position: Node, tap: Node) -> Number:
        return by_numpy(writer, np.multiply, (weights.at((tap,)), signal.at((position,))))

    if known_choice(mode, "full", "same", "valid") == "valid" and writer.bounds.is_nonnegative(
        length - width
    ):
        shape = width, length - width + 1
        sums = accumulated(writer, shape, (0,), lambda at: term(at[1] + width - 1 - at[0], at[0]))
        return finished(writer, sums, signal.dtype)
    # Each product is added where it belongs, since zeros as padding would turn an infinity into NaN.
    sums = writer.new_array((length + width - 1,), COMPLEX if signal.dtype.kind == "c" else FLOAT)
    copy_into(writer, sums, zero_of(sums.dtype))
    with writer.nest((width, length)) as (tap, position):
        writer.store(sums, (tap + position,), term(position, tap), "add")
    shorter, longer = writer.bounds.smaller(length, width), writer.bounds.larger(length, width)
    if mode == "valid":
        sums = writer.copy(window(sums, 0, shorter - 1, longer - shorter + 1))
    elif mode == "same":
        start = (shorter - 1) // 2
        if is_correlation:  # NumPy swaps the operands if the second is longer, which moves the centre.
            start = select(length < width, length // 2, start)
        sums = writer.copy(window(sums, 0, start, longer))
    return finished(writer, sums, signal.dtype)


@lowers(np.convolve)
def _convolve(writer: NestWriter, a: Value, v: Value, mode: Value = "full") -> Value:
    signal, weights = _signals(writer, at_least(writer, a, 1), at_least(writer, v, 1))
    if is_small(signal.shape[0]) and not is_small(weights.shape[0]):
        signal, weights = weights, signal
    return _convolved(writer, signal, weights, mode, is_correlation=False)


@lowers(np.correlate)
def _correlate(writer: NestWriter, a: Value, v: Value, mode: Value = "valid") -> Value:
    signal, weights = _signals(writer, a, v)
    weights = flipped(call(writer, "ndarray.conj", [weights]), [0])
    return _convolved(writer, signal, weights, mode, is_correlation=True)


@lowers(np.polyval)
def _polyval(writer: NestWriter, p: Value, x: Value) -> Value:
    coefficients, points = as_array(writer, p), as_array(writer, x)
    dtype = np.result_type(coefficients.dtype, points.dtype)
    require(coefficients.rank == 1 and dtype.kind in "fc", "this call of np.polyval")
    writer.guard_at_most(whole(1), coefficients.shape[0])
    result = replace(writer.new_array(points.shape, dtype), is_row_major=points.is_row_major)
    copy_into(writer, result, zero_of(dtype))

    def step(index: Node) -> None:
        raised = operate("mul", writer, result, points)
        copy_into(writer, result, operate("add", writer, raised, writer.snapshot(coefficients, (index,))))

    writer.repeat(coefficients.shape[0], step)
    return result if result.rank else writer.snapshot(result)


@lowers(np.vander)
def _vander(writer: NestWriter, x: Value, N: Value = None, increasing: Value = False) -> Value:
    points = as_array(writer, x)
    require(points.rank == 1 and points.dtype == FLOAT, "np.vander on this array")
    count = points.shape[0] if N is None else length_from(writer, N)
    factors = writer.tabulate(
        (points.shape[0], count), lambda at: Number(select(at[1] > 0, points.at(at[:1]).node, ONE), FLOAT)
    )
    powers = call(writer, np.cumprod, [factors, 1])
    return writer.copy(powers if known_flag(increasing) else flipped(powers, [1]))
