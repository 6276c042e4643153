"""Lowers the functions that build an array from pieces of others. Each piece is one nest."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from codelist.backends.loops.lower.arithmetic import cast, zero_of
from codelist.backends.loops.lower.builder import Builder
from codelist.backends.loops.lower.elementwise import operate, scalar_operand
from codelist.backends.loops.lower.indexing import add_at, load_item
from codelist.backends.loops.lower.operands import (
    as_array,
    element,
    index_of,
    listed,
    one_or_more,
    same_shape,
)
from codelist.backends.loops.lower.table import lowers
from codelist.backends.loops.lower.values import (
    BOOL,
    Array,
    Items,
    Number,
    Shape,
    Value,
    known,
    known_axis,
    replaced,
    require,
)
from codelist.backends.loops.lower.views import at_least, moved, ravel, reshaped, with_axes
from codelist.backends.loops.nodes import FIRST, Node, whole


def window(array: Array, axis: int, start: Node, length: Node, step: int = 1) -> Array:
    """Make the view of a stretch of one axis, which must lie inside the array."""
    shape = replaced(array.shape, axis, length)
    return array.view(shape, lambda at: replaced(at, axis, start + at[axis] * step))


def copy_into(builder: Builder, target: Array, source: Number | Array) -> None:
    """Fill part of a new array. The source is broadcast, and must not overlap that part."""
    with builder.nest(target.shape) as at:
        builder.store(target, at, cast(builder, element(source, at), target.dtype))


def _like_all(builder: Builder, shape: Shape, arrays: Sequence[Array]) -> Array:
    dtype = np.result_type(*(each.dtype for each in arrays))
    is_real = any(each.buffer.kind == "real" for each in arrays)
    result = builder.new_array(shape, dtype, "real" if is_real else None)
    return replace(result, is_row_major=all(each.is_row_major or each.rank < 2 for each in arrays))


def joined(builder: Builder, arrays: Sequence[Array], axis: int) -> Array:
    require(arrays and all(each.rank == arrays[0].rank for each in arrays), "arrays of different ranks")
    others = same_shape(builder, [replaced(each.shape, axis) for each in arrays])
    length = sum((each.shape[axis] for each in arrays), FIRST)
    result, start = _like_all(builder, (*others[:axis], length, *others[axis:]), arrays), FIRST
    for each in arrays:
        copy_into(builder, window(result, axis, start, each.shape[axis]), each)
        start += each.shape[axis]
    return result


def _arrays(builder: Builder, sequence: Value, rank: int = 0) -> list[Array]:
    arrays = [at_least(builder, each, rank) for each in listed(builder, sequence)]
    require(arrays, "no arrays to join")
    return arrays


@lowers(np.concatenate)
def _concatenate(builder: Builder, arrays: Value, /, axis: Value = 0) -> Value:
    parts = _arrays(builder, arrays)
    if axis is None:
        return joined(builder, [ravel(builder, each) for each in parts], 0)
    return joined(builder, parts, known_axis(axis, parts[0].rank))


@lowers(np.append)
def _append(builder: Builder, arr: Value, values: Value, axis: Value = None) -> Value:
    return _concatenate(builder, (arr, values), axis)


@lowers(np.stack)
def _stack(builder: Builder, arrays: Value, axis: Value = 0) -> Value:
    if isinstance(arrays, Items) and arrays.rows is not None:
        rows = as_array(builder, arrays)
        builder.guard_at_most(whole(1), rows.shape[0])
        return moved(rows, 0, known_axis(axis, rows.rank))
    parts = _arrays(builder, arrays)
    position = known_axis(axis, parts[0].rank + 1)
    same_shape(builder, [each.shape for each in parts])
    return joined(builder, [with_axes(each, [position]) for each in parts], position)


@lowers(np.vstack)
def _vstack(builder: Builder, tup: Value) -> Value:
    if isinstance(tup, Items) and tup.rows is not None and tup.rows.rank == 2:
        return _stack(builder, tup)
    return joined(builder, _arrays(builder, tup, 2), 0)


@lowers(np.hstack)
def _hstack(builder: Builder, tup: Value) -> Value:
    parts = _arrays(builder, tup, 1)
    return joined(builder, parts, int(parts[0].rank > 1))


@lowers(np.column_stack)
def _column_stack(builder: Builder, tup: Value) -> Value:
    parts = _arrays(builder, tup, 1)
    return joined(builder, [with_axes(each, [1]) if each.rank == 1 else each for each in parts], 1)


@lowers(np.roll)
def _roll(builder: Builder, a: Value, shift: Value, axis: Value = None) -> Value:
    array = as_array(builder, a)
    if axis is None:
        return reshaped(builder, _roll(builder, ravel(builder, array), shift, 0), array.shape)
    shifts = one_or_more(builder, shift)
    axes = [axis] if isinstance(axis, int) else one_or_more(builder, axis)
    require(len(shifts) == len(axes) or len(shifts) == 1, "shifts that do not fit the axes")
    for k, each in enumerate(axes):
        array = _rolled(
            builder, array, index_of(builder, shifts[k % len(shifts)]), known_axis(each, array.rank)
        )
    return array


def _rolled(builder: Builder, array: Array, shift: Node, axis: int) -> Array:
    length = array.shape[axis]
    if shift.op == "const" and length.op != "const" and abs(shift.data) <= 4:
        builder.guard_at_most(whole(abs(shift.data)), length)
        count = shift if shift.data >= 0 else length + shift
    else:
        builder.guard_at_most(whole(1), length)
        count = shift % length
    pieces = window(array, axis, length - count, count), window(array, axis, FIRST, length - count)
    return joined(builder, pieces, axis)


def _widths(builder: Builder, pad_width: Value, rank: int) -> list[tuple[Node, Node]]:
    given = one_or_more(builder, pad_width)
    rows = (
        [given]
        if all(isinstance(each, Number) for each in given)
        else [listed(builder, row) for row in given]
    )
    require(len(rows) in (1, rank) and all(len(row) in (1, 2) for row in rows), "these widths of padding")
    widths = [(index_of(builder, row[0]), index_of(builder, row[-1])) for row in rows]
    for width in (width for pair in widths for width in pair):
        builder.guard_at_most(FIRST, width)
    return widths * (rank // len(rows))


@lowers(np.pad)
def _pad(
    builder: Builder,
    array: Value,
    pad_width: Value,
    mode: Value = "constant",
    *,
    constant_values: Value = None,
) -> Value:
    source = as_array(builder, array)
    require(
        mode in ("constant", "edge", "wrap", "reflect", "symmetric") and source.rank, "this mode of padding"
    )
    require(constant_values is None or mode == "constant", "constant_values in another mode")
    fill = zero_of(source.dtype) if constant_values is None else scalar_operand(builder, constant_values)
    require(fill.dtype.kind != "f" or source.dtype.kind in "fc", "a float stored among integers")
    widths = _widths(builder, pad_width, source.rank)
    result = _like_all(builder, tuple(n + a + b for n, (a, b) in zip(source.shape, widths)), [source])

    def filled(axes: int) -> Array:
        """Make the view of the part that is complete once this many axes are padded."""
        part = result
        for axis in range(axes, source.rank):
            part = window(part, axis, widths[axis][0], source.shape[axis])
        return part

    copy_into(builder, filled(0), source)
    for axis, (before, after) in enumerate(widths):
        length, part = source.shape[axis], filled(axis + 1)
        for start, width, is_before in ((FIRST, before, True), (before + length, after, False)):
            if width is FIRST:
                continue
            margin: Number | Array = fill
            if mode != "constant":
                inner = window(part, axis, before, length) if axis else source
                margin = _margin(builder, inner, axis, width, mode, is_before=is_before)
                margin = builder.copy(margin) if axis else margin
            copy_into(builder, window(part, axis, start, width), margin)
    return result


def _margin(builder: Builder, array: Array, axis: int, width: Node, mode: str, *, is_before: bool) -> Array:
    """Make the view of what is copied to one side of an axis."""
    length, skipped = array.shape[axis], int(mode == "reflect")
    builder.guard_at_most(whole(1) if mode == "edge" else width + skipped, length)
    if mode == "edge":
        return window(array, axis, FIRST if is_before else length - 1, width, 0)
    if mode == "wrap":
        return window(array, axis, length - width if is_before else FIRST, width)
    return window(array, axis, (width - 1 + skipped) if is_before else (length - 1 - skipped), width, -1)


@lowers(np.diff)
def _diff(
    builder: Builder, a: Value, n: Value = 1, axis: Value = -1, prepend: Value = None, append: Value = None
) -> Value:
    array, order = as_array(builder, a), known(n)
    position = known_axis(axis, array.rank)
    require(type(order) is int and 1 <= order <= 8 and array.dtype != BOOL, "this call of np.diff")
    if prepend is not None or append is not None:
        parts = [as_array(builder, each) for each in (prepend, array, append) if each is not None]
        side = replaced(array.shape, position, whole(1))
        array = joined(
            builder, [each if each.rank else each.view(side, lambda _: ()) for each in parts], position
        )
    for _ in range(order):
        length = array.shape[position] - 1
        builder.guard_at_most(FIRST, length)
        array = operate(
            "sub", builder, window(array, position, whole(1), length), window(array, position, FIRST, length)
        )
    return array


@lowers(np.tile)
def _tile(builder: Builder, A: Value, reps: Value) -> Value:
    counts = [index_of(builder, each) for each in one_or_more(builder, reps)]
    array = at_least(builder, A, len(counts))
    for axis, count in enumerate(counts, array.rank - len(counts)):
        array = _repeated(builder, array, count, axis, is_elementwise=False)
    return array if counts else builder.copy(array)


@lowers(np.repeat, "ndarray.repeat")
def _repeat(builder: Builder, a: Value, repeats: Value, axis: Value = None) -> Value:
    array = ravel(builder, a) if axis is None else as_array(builder, a)
    position = 0 if axis is None else known_axis(axis, array.rank)
    return _repeated(builder, array, index_of(builder, repeats), position, is_elementwise=True)


def _repeated(builder: Builder, array: Array, count: Node, axis: int, *, is_elementwise: bool) -> Array:
    builder.guard_at_most(FIRST, count)
    builder.guard_at_most(count, whole(2**31))
    length = array.shape[axis]
    result = _like_all(builder, replaced(array.shape, axis, length * count), [array])
    with builder.nest((count, *array.shape)) as (copy, *rest):
        at = tuple(rest)
        position = at[axis] * count + copy if is_elementwise else copy * length + at[axis]
        builder.store(result, replaced(at, axis, position), array.at(at))
    return result


@lowers(np.take, "ndarray.take")
def _take(builder: Builder, a: Value, indices: Value, axis: Value = None) -> Value:
    array = ravel(builder, a) if axis is None else as_array(builder, a)
    chosen = as_array(builder, indices)
    require(chosen.dtype != BOOL and chosen.rank, "np.take with these indices")
    return load_item(
        builder, array, (*[slice(None)] * (0 if axis is None else known_axis(axis, array.rank)), chosen)
    )


def _update_at(builder: Builder, a: Value, indices: Value, b: Value, sign: int) -> None:
    require(isinstance(a, Array), "ufunc.at on this kind of object")
    add_at(builder, a, indices, b, sign)


lowers("numpy.add.at")(lambda builder, a, indices, b, /: _update_at(builder, a, indices, b, 1))
lowers("numpy.subtract.at")(lambda builder, a, indices, b, /: _update_at(builder, a, indices, b, -1))
