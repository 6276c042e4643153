"""Lowers the functions that look things up: `interp`, `searchsorted`, `nonzero` and `bincount`."""

import operator
from collections.abc import Callable

import numpy as np

from codelist.backends.loops.lower.arithmetic import check_exact_as_real, is_finite, zero_of
from codelist.backends.loops.lower.broadcasting import (
    as_array,
    index_of,
    known_choice,
    known_flag,
    length_from,
    offset_from,
)
from codelist.backends.loops.lower.functions.creation import tri
from codelist.backends.loops.lower.functions.elementwise import where
from codelist.backends.loops.lower.functions.joining import copy_into
from codelist.backends.loops.lower.functions.reductions import as_result
from codelist.backends.loops.lower.functions.views import flattened, with_axes
from codelist.backends.loops.lower.indexing import add_at, positions_where
from codelist.backends.loops.lower.nest_writer import NestWriter
from codelist.backends.loops.lower.symbolic import BOOL, FLOAT, INT, Array, Number, Value, python_int, require
from codelist.backends.loops.lower.table import ABSENT, call, lowers
from codelist.backends.loops.nodes import FIRST, ZERO, Indices, Node, apply, convert, select, whole


def _real_array(writer: NestWriter, value: Value) -> Array:
    array = as_array(writer, value)
    require(array.dtype.kind not in "bc", "a table of this dtype")
    with writer.nest(array.shape) as at:
        check_exact_as_real(writer, array.at(at))
    return as_array(writer, array, FLOAT)


def _count_below(
    writer: NestWriter, table: Array, points: Array, is_below: Callable[[Node, Node], Node]
) -> Array:
    """Count the entries of a sorted table that lie below each point. All points are bisected together."""
    length = table.shape[0]
    counts, stride = writer.new_array(points.shape, INT), writer.new_array((), INT)
    copy_into(writer, counts, zero_of(INT))
    logarithm = apply("ceil", apply("log2", convert(length + 1, "real")))
    rounds = writer.hold(Number(convert(logarithm, "whole"), INT)).node
    writer.store(stride, (), Number(convert(apply("exp2", logarithm), "whole"), INT))

    def halve(_: Node) -> None:
        writer.store(stride, (), Number(stride.at(()).node // 2, INT))
        step = writer.snapshot(stride).node
        with writer.nest(points.shape) as at:
            count = counts.at(at).node
            further = apply("minimum", count + step, length)
            passes = is_below(table.at((further - 1,)).node, points.at(at).node)
            writer.store(counts, at, Number(select(passes, further, count), INT))

    writer.repeat(rounds, halve)
    return writer.copy(counts)


def _require_order(writer: NestWriter, table: Array, *, is_strict: bool) -> None:
    """Leave a table that is out of order to Python, since NumPy's answer then depends on how it searches."""
    writer.guard_at_most(whole(1 + is_strict), table.shape[0])
    first = writer.snapshot(table, (FIRST,)).node
    writer.check(first.equals(first))
    with writer.nest((table.shape[0] - 1,)) as (k,):
        low, high = table.at((k,)).node, table.at((k + 1,)).node
        writer.check((low < high) & is_finite(high - low) if is_strict else low <= high)


@lowers(np.searchsorted, "ndarray.searchsorted")
def _searchsorted(writer: NestWriter, a: Value, v: Value, side: Value = "left") -> Value:
    table, points = _real_array(writer, a), _real_array(writer, v)
    require(table.rank == 1, "a table that is not a vector")
    _require_order(writer, table, is_strict=False)
    comes_first = operator.le if known_choice(side, "left", "right") == "left" else operator.lt
    # Negated, since a NaN sorts last.
    return as_result(writer, _count_below(writer, table, points, lambda entry, x: ~comes_first(x, entry)))


@lowers(np.digitize)
def _digitize(writer: NestWriter, x: Value, bins: Value, right: Value = False) -> Value:
    return _searchsorted(writer, bins, x, "left" if known_flag(right) else "right")


@lowers(np.interp)
def _interp(
    writer: NestWriter, x: Value, xp: Value, fp: Value, left: Value = None, right: Value = None
) -> Value:
    points, knots, values = (_real_array(writer, each) for each in (x, xp, fp))
    require(knots.rank == values.rank == 1, "a table that is not a vector")
    last = writer.same_length(knots.shape[0], values.shape[0]) - 1
    _require_order(writer, knots, is_strict=True)
    ends = [None if each is None else call(writer, float, [each]).node for each in (left, right)]
    counts = _count_below(writer, knots, points, lambda knot, point: knot <= point)

    def value_at(at: Indices) -> Number:
        # A point on a knot belongs to the segment that starts there, or else to the last one.
        segment = apply("minimum", apply("maximum", counts.at(at).node - 1, FIRST), last - 1)
        point = points.at(at).node
        x0, x1 = (knots.at((segment + k,)).node for k in (0, 1))
        y0, y1 = (values.at((segment + k,)).node for k in (0, 1))
        is_left, is_right, is_at_end = point < x0, point > x1, point.equals(x1)
        # Measured from the knot that it lies on, a point gets exactly that knot's value and derivative.
        distance = select(is_left | is_right, ZERO, point - select(is_at_end, x1, x0))
        inside = (y1 - y0) / (x1 - x0) * distance + select(is_at_end, y1, y0)
        writer.check(is_finite(inside))
        below, above = (default if end is None else end for end, default in zip(ends, (y0, y1)))
        return Number(select(is_right, above, select(is_left, below, inside)), FLOAT)

    return as_result(writer, writer.tabulate(points.shape, value_at))


@lowers(np.nonzero, "ndarray.nonzero")
def _nonzero(writer: NestWriter, a: Value) -> Value:
    array = as_array(writer, a, BOOL)
    require(array.rank, "np.nonzero on a scalar")
    return tuple(writer.copy(each) for each in positions_where(writer, array))


lowers(np.flatnonzero)(lambda writer, a: _nonzero(writer, flattened(writer, a))[0])


@lowers(np.where)
def _where(writer: NestWriter, condition: Value, x: Value = ABSENT, y: Value = ABSENT, /) -> Value:
    return _nonzero(writer, condition) if x is ABSENT else where(writer, condition, x, y)


@lowers(np.tril_indices)
def _tril_indices(writer: NestWriter, n: Value, k: Value = 0, m: Value = None) -> Value:
    return _nonzero(writer, tri(writer, n, m, k, bool))


@lowers(np.triu_indices)
def _triu_indices(writer: NestWriter, n: Value, k: Value = 0, m: Value = None) -> Value:
    below = tri(writer, n, m, python_int(offset_from(writer, k) - 1), bool)
    return _nonzero(writer, call(writer, np.logical_not, [below]))


@lowers(np.diag_indices)
def _diag_indices(writer: NestWriter, n: Value) -> Value:
    indices = call(writer, np.arange, [python_int(index_of(writer, n))])
    return indices, indices


@lowers(np.ix_)
def _open_mesh(writer: NestWriter, *sequences: Value) -> Value:
    vectors = [as_array(writer, each) for each in sequences]
    require(all(each.rank == 1 and each.dtype in (BOOL, INT) for each in vectors), "np.ix_ on these arrays")
    picks = [_nonzero(writer, each)[0] if each.dtype == BOOL else each for each in vectors]
    axes = range(len(picks))
    return tuple(with_axes(each, [k for k in axes if k != own]) for own, each in enumerate(picks))


@lowers(np.bincount)
def _bincount(writer: NestWriter, x: Value, /, weights: Value = None, minlength: Value = 0) -> Value:
    bins = as_array(writer, x)
    require(bins.rank == 1 and bins.dtype.kind == "i", "np.bincount on these bins")
    with writer.nest(bins.shape) as at:
        writer.check(bins.at(at).node >= 0)
    least = length_from(writer, minlength)
    count = writer.hold(python_int(index_of(writer, call(writer, np.max, [bins])) + 1)).node
    sums = writer.new_array((apply("maximum", count, least),), FLOAT)
    copy_into(writer, sums, zero_of(FLOAT))
    if weights is not None:
        weights = _real_array(writer, weights)
        require(weights.rank == 1, "weights that are not a vector")
        writer.same_length(weights.shape[0], bins.shape[0])
    add_at(writer, sums, bins, Number(whole(1), INT) if weights is None else weights)
    return as_array(writer, sums, INT) if weights is None else sums
