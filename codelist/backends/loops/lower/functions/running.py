"""Lowers the accumulations that take one position of an axis after another, such as `cumsum` and `prod`."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from codelist.backends.loops.lower.arithmetic import cast, is_finite
from codelist.backends.loops.lower.broadcasting import as_array
from codelist.backends.loops.lower.functions.elementwise import by_ufunc
from codelist.backends.loops.lower.functions.joining import copy_into
from codelist.backends.loops.lower.functions.reductions import as_result, summed_dtype
from codelist.backends.loops.lower.functions.views import along, layer
from codelist.backends.loops.lower.nest_writer import NestWriter
from codelist.backends.loops.lower.symbolic import (
    FLOAT,
    Array,
    Number,
    Value,
    known_axes,
    known_axis,
    number_of,
    python_int,
    replaced,
    require,
)
from codelist.backends.loops.lower.table import lowers
from codelist.backends.loops.nodes import ONE, ZERO, Kind, Node, convert, select


def _running(
    writer: NestWriter, ufunc: np.ufunc, array: Array, axis: int, *, keeps_all: bool = True
) -> Array:
    """Accumulate along an axis by `np.add` or `np.multiply`. Without `keeps_all`, give only the last step."""
    dtype = summed_dtype(array)
    kind: Kind = "real" if array.buffer.kind == "real" else "whole"
    result = writer.new_array(array.shape, dtype, kind)
    so_far = writer.new_array(replaced(array.shape, axis), dtype, kind)
    copy_into(writer, so_far, cast(writer, python_int(ufunc.identity), dtype))

    def step(index: Node) -> None:
        reached = by_ufunc(ufunc, writer, so_far, layer(array, axis, index))
        copy_into(writer, so_far, reached)
        if keeps_all:
            copy_into(writer, layer(result, axis, index), reached)

    writer.repeat(array.shape[axis], step)
    return replace(result if keeps_all else so_far, is_row_major=False)


@lowers(np.cumsum, "ndarray.cumsum")
def _cumsum(writer: NestWriter, a: Value, axis: Value = None) -> Value:
    return _running(writer, np.add, *along(writer, a, axis))


@lowers(np.cumprod, "ndarray.cumprod")
def _cumprod(writer: NestWriter, a: Value, axis: Value = None) -> Value:
    return _running(writer, np.multiply, *along(writer, a, axis))


@lowers(np.prod, "ndarray.prod")
def _product(writer: NestWriter, a: Value, axis: Value = None, *, keepdims: Value = False) -> Value:
    array = as_array(writer, a)
    axes = known_axes(axis, array.rank)
    result = array if axes else as_array(writer, writer.copy(array), summed_dtype(array))
    for position in sorted(axes, reverse=True):
        result = _running(writer, np.multiply, result, position, keeps_all=False)
    return as_result(writer, result, axes, keepdims)


def _running_extreme(writer: NestWriter, ufunc: np.ufunc, array: Array, axis: int) -> Array:
    """Accumulate by `np.maximum` or `np.minimum`. All the elements that tie so far share the derivative."""
    require(array.dtype == FLOAT, "a running extreme in this dtype")
    result = writer.new_array(array.shape, FLOAT)
    best, ties = (writer.new_array(replaced(array.shape, axis), FLOAT) for _ in range(2))
    copy_into(writer, best, number_of(-math.inf if ufunc is np.maximum else math.inf))
    copy_into(writer, ties, number_of(0.0))

    def step(index: Node) -> None:
        with writer.nest(best.shape) as at:
            old, new = best.at(at).node, layer(array, axis, index).at(at).node
            writer.check(is_finite(new))
            is_better = new > old if ufunc is np.maximum else new < old
            count = select(is_better, ONE, ties.at(at).node + convert(new.equals(old), "real"))
            # At a tie the difference is zero, and moves only the derivative towards the newcomer's.
            gap = select(new.equals(old), new - old, ZERO)
            reached = Number(select(is_better, new, old + gap / count), FLOAT)
            writer.store(ties, at, Number(count, FLOAT))
            writer.store(best, at, reached)
            writer.store(layer(result, axis, index), at, reached)

    writer.repeat(array.shape[axis], step)
    return replace(result, is_row_major=False)


def _accumulate(ufunc: np.ufunc, writer: NestWriter, array: Value, axis: Value = 0) -> Value:
    operand = as_array(writer, array)
    run = _running if ufunc in (np.add, np.multiply) else _running_extreme
    return run(writer, ufunc, operand, known_axis(axis, operand.rank))


for _ufunc in (np.add, np.multiply, np.maximum, np.minimum):
    lowers(f"numpy.{_ufunc.__name__}.accumulate")(partial(_accumulate, _ufunc))
