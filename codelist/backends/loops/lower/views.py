"""Lowers the functions that look at an array in another order or shape. Each is a map of indices."""

import operator
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from codelist.backends.loops.lower.arithmetic import chosen, zero_of
from codelist.backends.loops.lower.builder import Builder
from codelist.backends.loops.lower.indexing import assign
from codelist.backends.loops.lower.operands import (
    as_array,
    broadcast_indices,
    fitted,
    index_of,
    one_or_more,
    shape_from,
)
from codelist.backends.loops.lower.table import lowers
from codelist.backends.loops.lower.values import (
    Array,
    Number,
    Shape,
    Value,
    known,
    known_axes,
    known_axis,
    require,
    size_of,
)
from codelist.backends.loops.nodes import FIRST, ONE, Indices, Node, convert, whole

_ONE = whole(1)


def permuted(array: Array, order: Sequence[int]) -> Array:
    """Make the view whose axis k is the array's axis `order[k]`."""
    require(sorted(order) == list(range(array.rank)), "axes that do not fit the array")
    if list(order) == sorted(order):
        return array
    shape = tuple(array.shape[axis] for axis in order)
    return array.view(shape, lambda at: tuple(at[order.index(axis)] for axis in range(array.rank)))


def _an_array(builder: Builder, value: Value) -> Array:
    require(not isinstance(value, Number), "a scalar, which NumPy may keep a scalar here")
    return as_array(builder, value)


@lowers(np.transpose, "ndarray.transpose", "ndarray:T")
def _transpose(builder: Builder, a: Value, *listed: Value, axes: Value = None) -> Value:
    array = _an_array(builder, a)
    given = axes if not listed else listed[0] if len(listed) == 1 else listed
    if given is None:
        return permuted(array, range(array.rank)[::-1])
    return permuted(array, [known_axis(axis, array.rank) for axis in one_or_more(builder, given)])


def swapped(array: Array, first: int, second: int) -> Array:
    order = list(range(array.rank))
    order[first], order[second] = order[second], order[first]
    return permuted(array, order)


@lowers(np.swapaxes, "ndarray.swapaxes")
def _swapaxes(builder: Builder, a: Value, axis1: Value, axis2: Value) -> Value:
    array = _an_array(builder, a)
    return swapped(array, known_axis(axis1, array.rank), known_axis(axis2, array.rank))


@lowers(np.matrix_transpose, "ndarray:mT")
def _matrix_transpose(builder: Builder, a: Value, /) -> Value:
    array = _an_array(builder, a)
    require(array.rank >= 2, "the transpose of a vector")
    return swapped(array, -1, -2)


def moved(array: Array, source: int, destination: int) -> Array:
    order = [axis for axis in range(array.rank) if axis != source % array.rank]
    order.insert(destination % array.rank, source % array.rank)
    return permuted(array, order)


@lowers(np.moveaxis)
def _moveaxis(builder: Builder, a: Value, source: Value, destination: Value) -> Value:
    array = _an_array(builder, a)
    return moved(array, known_axis(source, array.rank), known_axis(destination, array.rank))


@lowers(np.flip)
def _flip(builder: Builder, m: Value, axis: Value = None) -> Value:
    array = _an_array(builder, m)
    require(array.rank, "a flip of an array without axes")
    axes = known_axes(axis, array.rank)
    return array.view(
        array.shape, lambda at: tuple(array.shape[k] - 1 - i if k in axes else i for k, i in enumerate(at))
    )


lowers(np.flipud)(lambda builder, m: _flip(builder, m, 0))
lowers(np.fliplr)(lambda builder, m: _flip(builder, m, 1))


def without_axes(array: Array, axes: Sequence[int]) -> Array:
    """Drop axes of length one."""
    kept = [axis for axis in range(array.rank) if axis not in axes]
    return array.view(
        tuple(array.shape[axis] for axis in kept),
        lambda at: tuple(at[kept.index(axis)] if axis in kept else FIRST for axis in range(array.rank)),
        is_row_major=array.is_row_major,
    )


def with_axes(array: Array, axes: Sequence[int]) -> Array:
    """Add axes of length one, at these positions of the result."""
    rank, lengths = array.rank + len(axes), iter(array.shape)
    return array.view(
        tuple(_ONE if axis in axes else next(lengths) for axis in range(rank)),
        lambda at: tuple(index for axis, index in enumerate(at) if axis not in axes),
        is_row_major=array.is_row_major,
    )


@lowers(np.squeeze, "ndarray.squeeze")
def _squeeze(builder: Builder, a: Value, axis: Value = None) -> Value:
    array = _an_array(builder, a)
    axes = [k for k in known_axes(axis, array.rank) if axis is not None or array.shape[k] is _ONE]
    for k, length in enumerate(array.shape):
        if k in axes:
            builder.same_length(length, _ONE)
        elif axis is None:
            builder.guard(~length.equals(1))
    return without_axes(array, axes)


@lowers(np.expand_dims)
def _expand_dims(builder: Builder, a: Value, axis: Value) -> Value:
    array = as_array(builder, a)
    return with_axes(array, known_axes(axis, array.rank + (len(axis) if isinstance(axis, tuple) else 1)))


def at_least(builder: Builder, value: Value, rank: int) -> Array:
    """Add leading axes of length one, up to a rank."""
    array = as_array(builder, value)
    return with_axes(array, range(rank - array.rank)) if array.rank < rank else array


lowers(np.atleast_1d)(lambda builder, a, /: at_least(builder, a, 1))
lowers(np.atleast_2d)(lambda builder, a, /: at_least(builder, a, 2))


@lowers(np.broadcast_to)
def _broadcast_to(builder: Builder, array: Value, shape: Value) -> Value:
    source, lengths = as_array(builder, array), shape_from(builder, shape)
    require(source.rank <= len(lengths), "a shape that the array does not broadcast to")
    fitted(builder, source, lengths)
    return source.view(lengths, lambda at: broadcast_indices(source.shape, at), is_read_only=True)


def flat_index(shape: Shape, indices: Indices) -> Node:
    position = FIRST
    for length, index in zip(shape, indices):
        position = position * length + index
    return position


def unravelled(shape: Shape, position: Node) -> Indices:
    indices = []
    for length in reversed(shape[1:]):
        indices.append(position % length)
        position = position // length
    return (position, *reversed(indices)) if shape else ()


def reshaped(builder: Builder, array: Array, shape: Shape) -> Array:
    """Give an array another shape of the same size."""
    own, wanted = ([length for length in each if length is not _ONE] for each in (array.shape, shape))
    if len(own) == len(wanted) and all(one is other for one, other in zip(own, wanted)):
        bare = without_axes(array, [axis for axis, length in enumerate(array.shape) if length is _ONE])
        return with_axes(bare, [axis for axis, length in enumerate(shape) if length is _ONE])
    if len(own) > 1 and not (array.is_row_major and array.is_whole):
        # Whether NumPy makes a view or a copy here depends on the strides.
        source, array = array, builder.copy(array)
        builder.note_copy(source.buffer, array.buffer, is_shared=True)
    base = array
    return base.view(
        shape, lambda at: unravelled(base.shape, flat_index(shape, at)), is_row_major=base.is_row_major
    )


@lowers(np.reshape, "ndarray.reshape")
def _reshape(builder: Builder, a: Value, shape: Value, *more: Value) -> Value:
    array = _an_array(builder, a)
    lengths = [index_of(builder, each) for each in ((shape, *more) if more else one_or_more(builder, shape))]
    stated = [length for length in lengths if length is not whole(-1)]
    require(len(lengths) - len(stated) <= 1, "a shape with two unknown lengths")
    for length in stated:
        builder.guard_at_most(whole(len(stated) < len(lengths)), length)
    if len(stated) < len(lengths):
        lengths[lengths.index(whole(-1))] = _missing_length(array.shape, stated)
    if sorted(map(id, lengths)) != sorted(map(id, array.shape)):
        estimate = reduce(operator.mul, (convert(length, "real") for length in lengths), ONE)
        builder.guard(estimate < 2.0**62)  # Else the size could wrap round.
        builder.same_length(size_of(array.shape), size_of(tuple(lengths)))
    return reshaped(builder, array, tuple(lengths))


def _missing_length(shape: Shape, stated: list[Node]) -> Node:
    own, others = list(shape), []
    for length in stated:
        if length in own:
            own.remove(length)
        else:
            others.append(length)
    return size_of(tuple(own)) // size_of(tuple(others))


@lowers(np.ravel, "ndarray.ravel")
def ravel(builder: Builder, a: Value) -> Array:
    array = as_array(builder, a)
    if array.rank <= 1 and not array.is_whole:  # NumPy copies a vector that is not contiguous.
        source, array = array, builder.copy(array)
        builder.note_copy(source.buffer, array.buffer, is_shared=True)
    return reshaped(builder, array, (size_of(array.shape),))


@lowers("ndarray.flatten")
def _flatten(builder: Builder, a: Value, /) -> Value:
    return ravel(builder, builder.copy(as_array(builder, a)))


def diagonal_of(builder: Builder, array: Array, offset: int = 0) -> Array:
    """Make the view of the diagonal of the last two axes."""
    down, right = max(0, -offset), max(0, offset)
    length = builder.bounds.larger(
        builder.bounds.smaller(array.shape[-2] - down, array.shape[-1] - right), FIRST
    )
    return array.view((*array.shape[:-2], length), lambda at: (*at[:-1], at[-1] + down, at[-1] + right))


@lowers(np.diagonal, "ndarray.diagonal")
def diagonal(builder: Builder, a: Value, offset: Value = 0, axis1: Value = 0, axis2: Value = 1) -> Array:
    array = as_array(builder, a)
    axes = [known_axis(axis, array.rank) for axis in (axis1, axis2)]
    others = [axis for axis in range(array.rank) if axis not in axes]
    return replace(diagonal_of(builder, permuted(array, others + axes), known(offset)), is_read_only=True)


@lowers(np.diag)
def _diag(builder: Builder, v: Value, k: Value = 0) -> Value:
    array, offset = as_array(builder, v), known(k)
    require(array.rank in (1, 2), "np.diag on this rank")
    if array.rank == 2:
        return diagonal(builder, array, offset)
    matrix = builder.new_array((array.shape[0] + abs(offset),) * 2, array.dtype, array.buffer.kind)
    with builder.nest(matrix.shape) as at:
        builder.store(matrix, at, zero_of(array.dtype))
    with builder.nest(array.shape) as at:
        builder.store(diagonal_of(builder, matrix, offset), at, array.at(at))
    return matrix


@lowers(np.fill_diagonal)
def _fill_diagonal(builder: Builder, a: Value, val: Value) -> Value:
    require(isinstance(a, Array) and a.rank == 2, "np.fill_diagonal on this rank")
    require(isinstance(val, Number) or as_array(builder, val).rank <= 1, "np.fill_diagonal with a matrix")
    assign(builder, diagonal_of(builder, a), val)


def _triangle(builder: Builder, m: Value, k: Value, *, is_lower: bool) -> Value:
    array, offset = as_array(builder, m), index_of(builder, k) if isinstance(k, Number) else whole(k)
    require(array.rank >= 2, "a triangle of a vector")

    def entry(at: Indices) -> Number:
        is_kept = at[-1] <= at[-2] + offset if is_lower else at[-1] >= at[-2] + offset
        return chosen(builder, is_kept, array.at(at), zero_of(array.dtype), array.dtype)

    return replace(builder.tabulate(array.shape, entry), is_row_major=False)


lowers(np.tril)(lambda builder, m, k=0: _triangle(builder, m, k, is_lower=True))
lowers(np.triu)(lambda builder, m, k=0: _triangle(builder, m, k, is_lower=False))
