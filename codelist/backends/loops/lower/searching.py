"""Lowers the functions that look things up: `interp`, `searchsorted`, `nonzero` and `bincount`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from codelist.backends.loops.lower.arithmetic import is_finite, zero_of
from codelist.backends.loops.lower.builder import Builder
from codelist.backends.loops.lower.elementwise import scalar_operand, where
from codelist.backends.loops.lower.indexing import add_at, positions_where
from codelist.backends.loops.lower.joining import copy_into
from codelist.backends.loops.lower.operands import as_array, index_of
from codelist.backends.loops.lower.reductions import as_result
from codelist.backends.loops.lower.table import call, lowers
from codelist.backends.loops.lower.values import FLOAT, INT, Array, Number, Value, require
from codelist.backends.loops.lower.views import ravel
from codelist.backends.loops.nodes import FIRST, Indices, Node, apply, convert, select, whole


def _real_array(builder: Builder, value: Value) -> Array:
    array = as_array(builder, value)
    require(array.dtype.kind != "c" and array.dtype.kind != "b", "a table of this dtype")
    return as_array(builder, array, FLOAT)


def _count_below(
    builder: Builder, table: Array, points: Array, is_below: Callable[[Node, Node], Node]
) -> Array:
    """Count the entries of a sorted table that lie below each point. All points are bisected together."""
    length = table.shape[0]
    counts, stride = builder.new_array(points.shape, INT), builder.new_array((), INT)
    copy_into(builder, counts, zero_of(INT))
    logarithm = apply("ceil", apply("log2", convert(length + 1, "real")))
    rounds = builder.hold(Number(convert(logarithm, "whole"), INT)).node
    builder.store(stride, (), Number(convert(apply("exp2", logarithm), "whole"), INT))

    def halve(_: Node) -> None:
        builder.store(stride, (), Number(stride.at(()).node // 2, INT))
        step = builder.snapshot(stride).node
        with builder.nest(points.shape) as at:
            count = counts.at(at).node
            further = apply("minimum", count + step, length)
            passes = is_below(table.at((further - 1,)).node, points.at(at).node)
            builder.store(counts, at, Number(select(passes, further, count), INT))

    builder.repeat(rounds, halve)
    return builder.copy(counts)


def _require_order(builder: Builder, table: Array, *, is_strict: bool) -> None:
    """Leave a table that is out of order to Python, since NumPy's answer then depends on how it searches."""
    builder.guard_at_most(whole(1 + is_strict), table.shape[0])
    with builder.nest((table.shape[0] - 1,)) as (k,):
        low, high = table.at((k,)).node, table.at((k + 1,)).node
        builder.check((low < high) & is_finite(high - low) if is_strict else low <= high)


@lowers(np.searchsorted, "ndarray.searchsorted")
def _searchsorted(builder: Builder, a: Value, v: Value, side: Value = "left") -> Value:
    table, points = _real_array(builder, a), _real_array(builder, v)
    require(table.rank == 1 and side in ("left", "right"), "this call of np.searchsorted")
    _require_order(builder, table, is_strict=False)
    # A NaN sorts last.
    counts = _count_below(
        builder, table, points, lambda entry, x: ~(x <= entry if side == "left" else x < entry)
    )
    return as_result(builder, counts)


@lowers(np.interp)
def _interp(
    builder: Builder, x: Value, xp: Value, fp: Value, left: Value = None, right: Value = None
) -> Value:
    points, knots, values = (_real_array(builder, each) for each in (x, xp, fp))
    require(knots.rank == values.rank == 1, "a table that is not a vector")
    last = builder.same_length(knots.shape[0], values.shape[0]) - 1
    _require_order(builder, knots, is_strict=True)
    ends = [
        None if each is None else convert(scalar_operand(builder, each).node, "real")
        for each in (left, right)
    ]
    counts = _count_below(builder, knots, points, lambda knot, point: knot <= point)

    def value_at(at: Indices) -> Number:
        # A point on a knot belongs to the segment that starts there, or else to the last one.
        segment = apply("minimum", apply("maximum", counts.at(at).node - 1, FIRST), last - 1)
        point, (x0, x1), (y0, y1) = (
            points.at(at).node,
            *((table.at((segment,)).node, table.at((segment + 1,)).node) for table in (knots, values)),
        )
        is_left, is_right = point < x0, point > x1
        inside = (y1 - y0) / (x1 - x0) * (select(is_left | is_right, x0, point) - x0) + y0
        builder.check(is_finite(inside))
        inside = apply("follow", select(point.equals(x1), y1, inside), inside)
        below, above = (default if end is None else end for end, default in zip(ends, (y0, y1)))
        return Number(select(is_right, above, select(is_left, below, inside)), FLOAT)

    return as_result(builder, builder.tabulate(points.shape, value_at))


@lowers(np.nonzero, "ndarray.nonzero")
def _nonzero(builder: Builder, a: Value) -> Value:
    array = as_array(builder, a, np.dtype(bool))
    require(array.rank, "np.nonzero on a scalar")
    return tuple(builder.copy(each) for each in positions_where(builder, array))


lowers(np.flatnonzero)(lambda builder, a: _nonzero(builder, ravel(builder, a))[0])


@lowers(np.where)
def _where(builder: Builder, condition: Value, x: Value = None, y: Value = None, /) -> Value:
    return _nonzero(builder, condition) if x is None and y is None else where(builder, condition, x, y)


@lowers(np.bincount)
def _bincount(builder: Builder, x: Value, /, weights: Value = None, minlength: Value = None) -> Value:
    bins = as_array(builder, x)
    require(bins.rank == 1 and bins.dtype.kind == "i", "np.bincount on these bins")
    with builder.nest(bins.shape) as at:
        builder.check(bins.at(at).node >= 0)
    least = FIRST if minlength is None else index_of(builder, minlength)
    builder.guard_at_most(FIRST, least)
    count = builder.hold(
        replace(zero_of(INT), node=index_of(builder, call(builder, np.max, [bins])) + 1)
    ).node
    sums = builder.new_array((apply("maximum", count, least),), FLOAT)
    copy_into(builder, sums, zero_of(FLOAT))
    if weights is not None:
        weights = _real_array(builder, weights)
        require(weights.rank == 1, "weights that are not a vector")
        builder.same_length(weights.shape[0], bins.shape[0])
    add_at(builder, sums, bins, Number(whole(1), INT) if weights is None else weights)
    return as_array(builder, sums, INT) if weights is None else sums
