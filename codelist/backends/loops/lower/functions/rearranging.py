"""Lowers the functions that copy, repeat or pick the elements of one array."""

from dataclasses import replace
from itertools import cycle

import numpy as np

from codelist.backends.loops.lower.arithmetic import chosen, zero_of
from codelist.backends.loops.lower.broadcasting import (
    as_array,
    broadcast_indices,
    broadcast_shape,
    element,
    guard_size,
    index_of,
    known_integer,
    length_from,
    one_or_more,
    shape_from,
)
from codelist.backends.loops.lower.functions.joining import array_to_hold, joined
from codelist.backends.loops.lower.functions.views import (
    along,
    at_least,
    diagonal,
    diagonal_of,
    flattened,
    reshaped,
    window,
)
from codelist.backends.loops.lower.indexing import add_at, assign, checked_indices, load_item
from codelist.backends.loops.lower.nest_writer import NestWriter
from codelist.backends.loops.lower.symbolic import BOOL, Array, Number, Value, known_axis, replaced, require
from codelist.backends.loops.lower.table import lowers
from codelist.backends.loops.nodes import FIRST, Indices, Node, whole

_LONGEST_PLAIN_SHIFT = 4  # An array that is shorter than a shift up to this is left to Python.


@lowers(np.roll)
def _roll(writer: NestWriter, a: Value, shift: Value, axis: Value = None) -> Value:
    array = as_array(writer, a)
    if axis is None:
        return reshaped(_roll(writer, flattened(writer, array), shift, 0), array.shape)
    shifts, axes = one_or_more(writer, shift), one_or_more(writer, axis)
    require(axes and len(shifts) in (1, len(axes)), "shifts that do not fit the axes")
    for each, amount in zip(axes, cycle(shifts)):
        array = _rolled(writer, array, index_of(writer, amount), known_axis(each, array.rank))
    return array


def _rolled(writer: NestWriter, array: Array, shift: Node, axis: int) -> Array:
    length = array.shape[axis]
    if shift.op == "const" and length.op != "const" and abs(shift.data) <= _LONGEST_PLAIN_SHIFT:
        writer.guard_at_most(whole(abs(shift.data)), length)
        count = shift if shift.data >= 0 else length + shift
    else:
        writer.guard_at_most(whole(1), length)
        count = shift % length
    pieces = window(array, axis, length - count, count), window(array, axis, FIRST, length - count)
    return joined(writer, pieces, axis)


@lowers(np.tile)
def _tile(writer: NestWriter, A: Value, reps: Value) -> Value:
    counts = shape_from(writer, reps)
    array = at_least(writer, A, len(counts))
    for axis, count in enumerate(counts, array.rank - len(counts)):
        array = _repeated(writer, array, count, axis, is_elementwise=False)
    return array if counts else writer.copy(array)


@lowers(np.repeat, "ndarray.repeat")
def _repeat(writer: NestWriter, a: Value, repeats: Value, axis: Value = None) -> Value:
    array, position = along(writer, a, axis)
    return _repeated(writer, array, length_from(writer, repeats), position, is_elementwise=True)


def _repeated(writer: NestWriter, array: Array, count: Node, axis: int, *, is_elementwise: bool) -> Array:
    """Repeat each element along an axis, or else the whole axis."""
    length = array.shape[axis]
    guard_size(writer, (length, count))
    result = array_to_hold(writer, replaced(array.shape, axis, length * count), [array])
    with writer.nest((count, *array.shape)) as (copy, *rest):
        at = tuple(rest)
        position = at[axis] * count + copy if is_elementwise else copy * length + at[axis]
        writer.store(result, replaced(at, axis, position), array.at(at))
    return result


@lowers(np.take, "ndarray.take")
def _take(writer: NestWriter, a: Value, indices: Value, axis: Value = None) -> Value:
    (array, position), picks = along(writer, a, axis), as_array(writer, indices)
    require(picks.dtype != BOOL, "np.take with these indices")
    return load_item(writer, array, (*[slice(None)] * position, picks))


@lowers(np.take_along_axis)
def _take_along_axis(writer: NestWriter, arr: Value, indices: Value, axis: Value) -> Value:
    require(isinstance(arr, Array) and isinstance(indices, Array), "np.take_along_axis on these objects")
    array, position = along(writer, arr, axis)
    require(indices.rank == array.rank and indices.dtype.kind in "iu", "indices that do not fit the array")
    shape = broadcast_shape(writer, [indices.shape, replaced(array.shape, position, whole(1))])
    picks = checked_indices(writer, indices, array.shape[position])

    def entry(at: Indices) -> Number:
        return array.at(replaced(broadcast_indices(array.shape, at), position, element(picks, at).node))

    return replace(writer.tabulate(shape, entry), is_row_major=False)


def _update_at(writer: NestWriter, a: Value, indices: Value, b: Value, /, *, sign: int) -> None:
    require(isinstance(a, Array), "ufunc.at on this kind of object")
    add_at(writer, a, indices, b, sign)


lowers("numpy.add.at")(lambda writer, a, indices, b, /: _update_at(writer, a, indices, b, sign=1))
lowers("numpy.subtract.at")(lambda writer, a, indices, b, /: _update_at(writer, a, indices, b, sign=-1))


@lowers(np.diag)
def _diag(writer: NestWriter, v: Value, k: Value = 0) -> Value:
    array, offset = as_array(writer, v), known_integer(k)
    require(array.rank in (1, 2), "np.diag on this rank")
    if array.rank == 2:
        return diagonal(writer, array, offset)
    matrix = writer.new_array((array.shape[0] + abs(offset),) * 2, array.dtype, array.buffer.kind)
    with writer.nest(matrix.shape) as at:
        writer.store(matrix, at, zero_of(array.dtype))
    with writer.nest(array.shape) as at:
        writer.store(diagonal_of(writer, matrix, offset), at, array.at(at))
    return matrix


@lowers(np.fill_diagonal)
def _fill_diagonal(writer: NestWriter, a: Value, val: Value) -> None:
    require(isinstance(a, Array) and a.rank == 2, "np.fill_diagonal on this rank")
    require(isinstance(val, Number) or as_array(writer, val).rank <= 1, "np.fill_diagonal with a matrix")
    assign(writer, diagonal_of(writer, a), val)


def _triangle(writer: NestWriter, m: Value, k: Value, *, is_lower: bool) -> Value:
    array, offset = as_array(writer, m), index_of(writer, k)
    require(array.rank >= 2, "a triangle of a vector")

    def entry(at: Indices) -> Number:
        is_kept = at[-1] - at[-2] <= offset if is_lower else at[-1] - at[-2] >= offset
        return chosen(writer, is_kept, array.at(at), zero_of(array.dtype), array.dtype)

    return replace(writer.tabulate(array.shape, entry), is_row_major=False)


lowers(np.tril)(lambda writer, m, k=0: _triangle(writer, m, k, is_lower=True))
lowers(np.triu)(lambda writer, m, k=0: _triangle(writer, m, k, is_lower=False))
