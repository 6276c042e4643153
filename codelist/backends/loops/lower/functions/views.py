"""Lowers the functions that look at an array in another order or shape. Each is a map of indices."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, pairwise

import numpy as np

from codelist.backends.loops.lower.broadcasting import (
    as_array,
    broadcast_indices,
    fitted,
    guard_size,
    index_of,
    known_integer,
    length_from,
    listed,
    one_or_more,
    shape_from,
)
from codelist.backends.loops.lower.indexing import load_item
from codelist.backends.loops.lower.nest_writer import MAX_RANK, NestWriter
from codelist.backends.loops.lower.symbolic import (
    Array,
    Items,
    Number,
    Shape,
    Value,
    known_axes,
    known_axis,
    python_int,
    replaced,
    require,
    size_of,
)
from codelist.backends.loops.lower.table import lowers
from codelist.backends.loops.nodes import FIRST, Indices, Node, convert, whole

_ONE = whole(1)
_MOST_SECTIONS = 64


def permuted(array: Array, order: Sequence[int]) -> Array:
    """Make the view whose axis k is the array's axis `order[k]`."""
    require(sorted(order) == list(range(array.rank)), "axes that do not fit the array")
    if list(order) == sorted(order):
        return array
    shape = tuple(array.shape[axis] for axis in order)
    return array.view(shape, lambda at: tuple(at[order.index(axis)] for axis in range(array.rank)))


def _an_array(writer: NestWriter, value: Value) -> Array:
    require(not isinstance(value, Number), "a scalar, which NumPy may keep a scalar here")
    return as_array(writer, value)


@lowers(np.transpose, "ndarray:T")
def _transpose(writer: NestWriter, a: Value, axes: Value = None) -> Value:
    array = _an_array(writer, a)
    if axes is None:
        return permuted(array, range(array.rank)[::-1])
    return permuted(array, [known_axis(axis, array.rank) for axis in one_or_more(writer, axes)])


@lowers("ndarray.transpose")
def _transpose_method(writer: NestWriter, a: Value, /, *axes: Value) -> Value:
    return _transpose(writer, a, axes[0] if len(axes) == 1 else axes or None)


def swapped(array: Array, first: int, second: int) -> Array:
    """Make the view in which two axes change places."""
    order = list(range(array.rank))
    order[first], order[second] = order[second], order[first]
    return permuted(array, order)


@lowers(np.swapaxes, "ndarray.swapaxes")
def _swapaxes(writer: NestWriter, a: Value, axis1: Value, axis2: Value) -> Value:
    array = _an_array(writer, a)
    return swapped(array, known_axis(axis1, array.rank), known_axis(axis2, array.rank))


@lowers(np.matrix_transpose, np.linalg.matrix_transpose, "ndarray:mT")
def _matrix_transpose(writer: NestWriter, a: Value, /) -> Value:
    array = _an_array(writer, a)
    require(array.rank >= 2, "the transpose of a vector")
    return swapped(array, -1, -2)


def moved(array: Array, source: int, destination: int) -> Array:
    """Make the view in which one axis has another position, and the others keep their order."""
    order = [axis for axis in range(array.rank) if axis != source % array.rank]
    order.insert(destination % array.rank, source % array.rank)
    return permuted(array, order)


@lowers(np.moveaxis)
def _moveaxis(writer: NestWriter, a: Value, source: Value, destination: Value) -> Value:
    array = _an_array(writer, a)
    return moved(array, known_axis(source, array.rank), known_axis(destination, array.rank))


def flipped(array: Array, axes: Sequence[int]) -> Array:
    """Make the view that runs backwards along these axes."""

    def locate(at: Indices) -> Indices:
        return tuple(array.shape[k] - 1 - index if k in axes else index for k, index in enumerate(at))

    return array.view(array.shape, locate)


def window(array: Array, axis: int, start: Node, length: Node, step: int = 1) -> Array:
    """Make the view of a stretch of one axis, which must lie inside the array."""
    shape = replaced(array.shape, axis, length)
    return array.view(shape, lambda at: replaced(at, axis, start + at[axis] * step))


def layer(array: Array, axis: int, index: Node) -> Array:
    """Make the view at one index of an axis, which must lie inside the array. The view lacks that axis."""
    return array.view(replaced(array.shape, axis), lambda at: (*at[:axis], index, *at[axis:]))


@lowers(np.flip)
def _flip(writer: NestWriter, m: Value, axis: Value = None) -> Value:
    array = _an_array(writer, m)
    require(array.rank, "a flip of an array without axes")
    return flipped(array, known_axes(axis, array.rank))


lowers(np.flipud)(lambda writer, m: _flip(writer, m, 0))
lowers(np.fliplr)(lambda writer, m: _flip(writer, m, 1))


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
def _squeeze(writer: NestWriter, a: Value, axis: Value = None) -> Value:
    array = _an_array(writer, a)
    axes = [k for k in known_axes(axis, array.rank) if axis is not None or array.shape[k] is _ONE]
    for k, length in enumerate(array.shape):
        if k in axes:
            writer.same_length(length, _ONE)
        elif axis is None:
            writer.guard(~length.equals(1))
    return without_axes(array, axes)


@lowers(np.expand_dims)
def _expand_dims(writer: NestWriter, a: Value, axis: Value) -> Value:
    array = as_array(writer, a)
    require(axis is not None, "np.expand_dims without an axis")
    return with_axes(array, known_axes(axis, array.rank + (len(axis) if isinstance(axis, tuple) else 1)))


def at_least(writer: NestWriter, value: Value, rank: int) -> Array:
    """Add leading axes of length one, up to a rank."""
    array = as_array(writer, value)
    require(rank < MAX_RANK, "an array with too many axes")
    return with_axes(array, range(rank - array.rank)) if array.rank < rank else array


lowers(np.atleast_1d)(lambda writer, a, /: at_least(writer, a, 1))
lowers(np.atleast_2d)(lambda writer, a, /: at_least(writer, a, 2))


@lowers(np.broadcast_to)
def _broadcast_to(writer: NestWriter, array: Value, shape: Value) -> Value:
    source, lengths = as_array(writer, array), shape_from(writer, shape)
    require(source.rank <= len(lengths), "a shape that the array does not broadcast to")
    fitted(writer, source, lengths)
    guard_size(writer, lengths)
    return source.view(lengths, lambda at: broadcast_indices(source.shape, at), is_read_only=True)


def flat_index(shape: Shape, indices: Indices) -> Node:
    """Count the elements that come before this one in row-major order."""
    position = FIRST
    for length, index in zip(shape, indices):
        position = position * length + index
    return position


def unravelled(shape: Shape, position: Node) -> Indices:
    """Undo `flat_index`."""
    indices = []
    for length in reversed(shape[1:]):
        indices.append(position % length)
        position = position // length
    return (position, *reversed(indices)) if shape else ()


def contiguous(writer: NestWriter, array: Array) -> Array:
    """Give an array in row-major order, where NumPy makes a view or a copy according to the strides."""
    if array.is_row_major or (array.rank <= 1 and array.is_whole and array.buffer.role == "local"):
        return array
    copy = writer.copy(array)
    writer.note_copy(array.buffer, copy.buffer, is_shared=True)
    return copy


def reshaped(array: Array, shape: Shape) -> Array:
    """Make the view with another shape of the same size, and the same elements in row-major order."""
    if _long_axes(array.shape) == _long_axes(shape):
        bare = without_axes(array, [axis for axis, length in enumerate(array.shape) if length is _ONE])
        return with_axes(bare, [axis for axis, length in enumerate(shape) if length is _ONE])
    return array.view(
        shape, lambda at: unravelled(array.shape, flat_index(shape, at)), is_row_major=array.is_row_major
    )


def _long_axes(shape: Shape) -> list[Node]:
    return [length for length in shape if length is not _ONE]


def _laid_out(writer: NestWriter, array: Array, shape: Shape) -> Array:
    """Reshape as NumPy does, which can always make a view if it need not merge axes."""
    merges = len(_long_axes(array.shape)) > 1 and _long_axes(array.shape) != _long_axes(shape)
    if merges and not (array.is_row_major and array.is_whole):
        # A view of a whole buffer has indices that simplify, which those of other views do not.
        array = contiguous(writer, replace(array, is_row_major=False))
    return reshaped(array, shape)


@lowers(np.reshape)
def _reshape(writer: NestWriter, a: Value, /, shape: Value) -> Value:
    array = _an_array(writer, a)
    lengths = [index_of(writer, each) for each in one_or_more(writer, shape)]
    stated = [length for length in lengths if length is not whole(-1)]
    missing = len(lengths) - len(stated)
    require(missing <= 1, "a shape with two unknown lengths")
    for length in stated:
        writer.guard_at_most(whole(missing), length_from(writer, python_int(length)))
    guard_size(writer, tuple(stated))
    if missing:
        lengths[lengths.index(whole(-1))] = _missing_length(array.shape, stated)
    if Counter(lengths) != Counter(array.shape):
        writer.same_length(size_of(array.shape), size_of(tuple(lengths)))
    return _laid_out(writer, array, tuple(lengths))


@lowers("ndarray.reshape")
def _reshape_method(writer: NestWriter, a: Value, shape: Value, /, *more: Value) -> Value:
    return _reshape(writer, a, (shape, *more) if more else shape)


def _missing_length(shape: Shape, stated: list[Node]) -> Node:
    """Find the length that -1 stands for. Common factors are cancelled, so that it is seldom a quotient."""
    own, others = list(shape), []
    for length in stated:
        if length in own:
            own.remove(length)
        else:
            others.append(length)
    return size_of(tuple(own)) // size_of(tuple(others))


@lowers(np.ravel, "ndarray.ravel")
def _ravel(writer: NestWriter, a: Value) -> Array:
    array = as_array(writer, a)
    return _laid_out(writer, contiguous(writer, array), (size_of(array.shape),))


def flattened(writer: NestWriter, value: Value) -> Array:
    """Give the elements as a vector that is only to be read, so that it may be a view or a copy."""
    array = as_array(writer, value)
    if len(_long_axes(array.shape)) > 1 and not (array.is_row_major and array.is_whole):
        array = writer.copy(array)
    return reshaped(array, (size_of(array.shape),))


def along(writer: NestWriter, value: Value, axis: Value) -> tuple[Array, int]:
    """Read an operand and its one axis. An axis of None flattens the operand."""
    if axis is None:
        return flattened(writer, value), 0
    array = as_array(writer, value)
    return array, known_axis(axis, array.rank)


@lowers("ndarray.flatten")
def _flatten(writer: NestWriter, a: Value, /) -> Value:
    return flattened(writer, writer.copy(as_array(writer, a)))


def diagonal_of(writer: NestWriter, array: Array, offset: int = 0) -> Array:
    """Make the view of the diagonal of the last two axes."""
    down, right = max(0, -offset), max(0, offset)
    room = writer.bounds.smaller(array.shape[-2] - down, array.shape[-1] - right)
    length = writer.bounds.larger(room, FIRST)
    return array.view((*array.shape[:-2], length), lambda at: (*at[:-1], at[-1] + down, at[-1] + right))


@lowers(np.diagonal, "ndarray.diagonal")
def diagonal(writer: NestWriter, a: Value, offset: Value = 0, axis1: Value = 0, axis2: Value = 1) -> Array:
    array = as_array(writer, a)
    axes = [known_axis(axis, array.rank) for axis in (axis1, axis2)]
    others = [axis for axis in range(array.rank) if axis not in axes]
    view = diagonal_of(writer, permuted(array, others + axes), known_integer(offset))
    return replace(view, is_read_only=True)


@lowers(np.lib.stride_tricks.sliding_window_view)
def _sliding_windows(writer: NestWriter, x: Value, window_shape: Value, axis: Value = None) -> Value:
    array, widths = as_array(writer, x), shape_from(writer, window_shape)
    axes, shape = known_axes(axis, array.rank), array.shape
    require(
        len(axes) == len(widths) and array.rank + len(axes) < MAX_RANK, "windows that do not fit the axes"
    )
    for k, width in zip(axes, widths):
        writer.guard_at_most(width, shape[k])
        shape = replaced(shape, k, shape[k] - width + 1)

    def locate(at: Indices) -> Indices:
        offsets = dict(zip(axes, at[array.rank :]))
        return tuple(index + offsets.get(k, FIRST) for k, index in enumerate(at[: array.rank]))

    return array.view((*shape, *widths), locate, is_read_only=True)


def _pieces(writer: NestWriter, array: Array, cuts: Value, axis: int, *, is_even: bool) -> Value:
    """Cut an axis at some indices, or into a number of sections."""
    length = array.shape[axis]
    if not isinstance(cuts, Number):
        ends = pairwise([None, *listed(writer, cuts), None])
        before = [slice(None)] * axis
        return Items([load_item(writer, array, (*before, slice(*pair))) for pair in ends], writer.scope)
    count = known_integer(cuts)
    require(0 < count <= _MOST_SECTIONS, "this number of sections")
    size, spare = length // count, length % count
    if is_even:
        writer.guard(spare.equals(0))
        sizes = [size] * count
    else:
        sizes = [size + convert(spare > k, "whole") for k in range(count)]
    starts = accumulate(sizes, initial=FIRST)
    return Items([window(array, axis, start, own) for start, own in zip(starts, sizes)], writer.scope)


@lowers(np.split)
def _split(writer: NestWriter, ary: Value, indices_or_sections: Value, axis: Value = 0) -> Value:
    require(isinstance(ary, Array), "a split of this kind of object")
    return _pieces(writer, ary, indices_or_sections, known_axis(axis, ary.rank), is_even=True)


@lowers(np.array_split)
def _array_split(writer: NestWriter, ary: Value, indices_or_sections: Value, axis: Value = 0) -> Value:
    require(isinstance(ary, Array), "a split of this kind of object")
    return _pieces(writer, ary, indices_or_sections, known_axis(axis, ary.rank), is_even=False)


@lowers(np.hsplit)
def _hsplit(writer: NestWriter, ary: Value, indices_or_sections: Value) -> Value:
    return _split(writer, ary, indices_or_sections, int(as_array(writer, ary).rank > 1))


@lowers(np.vsplit)
def _vsplit(writer: NestWriter, ary: Value, indices_or_sections: Value) -> Value:
    require(as_array(writer, ary).rank > 1, "np.vsplit of a vector")
    return _split(writer, ary, indices_or_sections)


def _unstack(writer: NestWriter, x: Value, /, *, axis: Value = 0) -> Value:
    require(isinstance(x, Array), "np.unstack of this kind of object")
    return tuple(listed(writer, moved(x, known_axis(axis, x.rank), 0)))


if hasattr(np, "unstack"):  # From NumPy 2.1 on.
    lowers(np.unstack)(_unstack)
