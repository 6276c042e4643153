"""Lowers the functions that join and pad arrays. Each piece of the result is one nest."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from codelist.backends.loops.lower.arithmetic import cast, promoted, zero_of
from codelist.backends.loops.lower.broadcasting import (
    as_array,
    element,
    known_choice,
    length_from,
    listed,
    numeric,
    one_or_more,
    same_shape,
    scalar_operand,
)
from codelist.backends.loops.lower.functions.views import (
    at_least,
    flattened,
    moved,
    reshaped,
    window,
    with_axes,
)
from codelist.backends.loops.lower.nest_writer import NestWriter
from codelist.backends.loops.lower.symbolic import (
    Array,
    Items,
    Number,
    Shape,
    Value,
    known,
    known_axis,
    replaced,
    require,
    shape_of,
)
from codelist.backends.loops.lower.table import ABSENT, lowers
from codelist.backends.loops.nodes import FIRST, Node, whole


def copy_into(writer: NestWriter, target: Array, source: Number | Array) -> None:
    """Fill part of a new array. The source is broadcast, and must not overlap that part."""
    with writer.nest(target.shape) as at:
        writer.store(target, at, cast(writer, element(source, at), target.dtype))


def array_to_hold(writer: NestWriter, shape: Shape, arrays: Sequence[Array]) -> Array:
    """Make an array, yet to be filled, whose type holds the elements of all these."""
    dtype = np.result_type(*(each.dtype for each in arrays))
    is_real = any(each.buffer.kind == "real" for each in arrays)
    result = writer.new_array(shape, dtype, "real" if is_real else None)
    return replace(result, is_row_major=all(each.is_row_major or each.rank < 2 for each in arrays))


def joined(writer: NestWriter, arrays: Sequence[Array], axis: int) -> Array:
    """Concatenate arrays along an axis."""
    require(arrays and all(each.rank == arrays[0].rank for each in arrays), "arrays of different ranks")
    others = same_shape(writer, [replaced(each.shape, axis) for each in arrays])
    length = sum((each.shape[axis] for each in arrays), FIRST)
    result, start = array_to_hold(writer, (*others[:axis], length, *others[axis:]), arrays), FIRST
    for each in arrays:
        copy_into(writer, window(result, axis, start, each.shape[axis]), each)
        start += each.shape[axis]
    return result


def _arrays(writer: NestWriter, sequence: Value, rank: int = 0) -> list[Array]:
    """Take a sequence of arrays, each with at least this rank."""
    arrays = [at_least(writer, each, rank) for each in listed(writer, sequence)]
    require(arrays, "no arrays to join")
    return arrays


@lowers(np.concatenate)
def _concatenate(writer: NestWriter, arrays: Value, /, axis: Value = 0) -> Value:
    if isinstance(arrays, Items) and arrays.rows is not None and arrays.rows.rank > 1 and known(axis) == 0:
        rows = _stack(writer, arrays)
        return reshaped(writer.copy(rows), (rows.shape[0] * rows.shape[1], *rows.shape[2:]))
    parts = _arrays(writer, arrays)
    if axis is None:
        require(all(each.rank for each in parts), "a number among arrays, which may give way in its dtype")
        return joined(writer, [flattened(writer, each) for each in parts], 0)
    return joined(writer, parts, known_axis(axis, parts[0].rank))


@lowers(np.append)
def _append(writer: NestWriter, arr: Value, values: Value, axis: Value = None) -> Value:
    parts = [flattened(writer, each) if axis is None else each for each in (arr, values)]
    return _concatenate(writer, tuple(parts), axis)


@lowers(np.stack)
def _stack(writer: NestWriter, arrays: Value, axis: Value = 0) -> Value:
    if isinstance(arrays, Items) and arrays.rows is not None:
        rows = as_array(writer, arrays)
        writer.guard_at_most(whole(1), rows.shape[0])
        return moved(rows, 0, known_axis(axis, rows.rank))
    parts = _arrays(writer, arrays)
    position = known_axis(axis, parts[0].rank + 1)
    same_shape(writer, [each.shape for each in parts])
    return joined(writer, [with_axes(each, [position]) for each in parts], position)


@lowers(np.vstack)
def _vstack(writer: NestWriter, tup: Value) -> Value:
    if isinstance(tup, Items) and tup.rows is not None and tup.rows.rank == 2:
        return _stack(writer, tup)
    return joined(writer, _arrays(writer, tup, 2), 0)


@lowers(np.hstack)
def _hstack(writer: NestWriter, tup: Value) -> Value:
    parts = _arrays(writer, tup, 1)
    return joined(writer, parts, int(parts[0].rank > 1))


@lowers(np.column_stack)
def _column_stack(writer: NestWriter, tup: Value) -> Value:
    parts = _arrays(writer, tup, 1)
    return joined(writer, [with_axes(each, [1]) if each.rank == 1 else each for each in parts], 1)


@lowers(np.dstack)
def _dstack(writer: NestWriter, tup: Value) -> Value:
    parts = _arrays(writer, tup, 2)
    return joined(writer, [with_axes(each, [2]) if each.rank == 2 else each for each in parts], 2)


def _in_common_dtype(writer: NestWriter, key: Value) -> list[Array]:
    """Take the parts of an index of `np.r_` or `np.c_`, among which Python's own numbers give way."""
    parts = [numeric(writer, each) for each in (key if isinstance(key, tuple) else (key,))]
    require(parts and all(shape_of(each) or isinstance(each, Number) for each in parts), "these parts")
    return [as_array(writer, each, promoted(*parts)) for each in parts]


@lowers(np.r_.__getitem__)
def _joined_end_to_end(writer: NestWriter, key: Value, /) -> Value:
    return joined(writer, [at_least(writer, each, 1) for each in _in_common_dtype(writer, key)], 0)


@lowers(np.c_.__getitem__)
def _joined_as_columns(writer: NestWriter, key: Value, /) -> Value:
    parts = _in_common_dtype(writer, key)
    require(all(each.rank <= 2 for each in parts), "np.c_ on stacks of matrices")
    return _column_stack(writer, tuple(parts))


def _widths(writer: NestWriter, pad_width: Value, rank: int) -> list[tuple[Node, Node]]:
    """Read how much padding goes before and after each axis."""
    given = one_or_more(writer, pad_width)
    is_flat = all(isinstance(each, Number) for each in given)
    rows = [given] if is_flat else [listed(writer, row) for row in given]
    require(len({len(row) for row in rows}) == 1, "these widths of padding")
    require(len(rows) in (1, rank) and all(len(row) in (1, 2) for row in rows), "these widths of padding")
    widths = [(length_from(writer, row[0]), length_from(writer, row[-1])) for row in rows]
    return widths * (rank // len(rows))


@lowers(np.pad)
def _pad(
    writer: NestWriter,
    array: Value,
    pad_width: Value,
    mode: Value = "constant",
    *,
    constant_values: Value = ABSENT,
) -> Value:
    source = as_array(writer, array)
    known_choice(mode, "constant", "edge", "wrap", "reflect", "symmetric")
    require(source.rank, "padding of a scalar")
    require(constant_values is ABSENT or mode == "constant", "constant_values in another mode")
    fill = zero_of(source.dtype) if constant_values is ABSENT else scalar_operand(writer, constant_values)
    require(fill.dtype.kind != "f" or source.dtype.kind in "fc", "a float stored among integers")
    widths = _widths(writer, pad_width, source.rank)
    shape = tuple(before + length + after for length, (before, after) in zip(source.shape, widths))
    result = array_to_hold(writer, shape, [source])

    def filled(axes: int) -> Array:
        """Make the view of the part that is complete once this many axes are padded."""
        part = result
        for axis in range(axes, source.rank):
            part = window(part, axis, widths[axis][0], source.shape[axis])
        return part

    copy_into(writer, filled(0), source)
    for axis, (before, after) in enumerate(widths):
        length, part = source.shape[axis], filled(axis + 1)
        for start, width, is_before in ((FIRST, before, True), (before + length, after, False)):
            if width is FIRST:
                continue
            margin: Number | Array = fill
            if mode != "constant":
                inner = window(part, axis, before, length) if axis else source
                margin = _margin(writer, inner, axis, width, mode, is_before=is_before)
                margin = writer.copy(margin) if axis else margin
            copy_into(writer, window(part, axis, start, width), margin)
    return result


def _margin(writer: NestWriter, array: Array, axis: int, width: Node, mode: str, *, is_before: bool) -> Array:
    """Make the view of what is copied to one side of an axis."""
    length, skipped = array.shape[axis], int(mode == "reflect")
    writer.guard_at_most(whole(1) if mode == "edge" else width + skipped, length)
    if mode == "edge":
        return window(array, axis, FIRST if is_before else length - 1, width, 0)
    if mode == "wrap":
        return window(array, axis, length - width if is_before else FIRST, width)
    return window(array, axis, (width - 1 + skipped) if is_before else (length - 1 - skipped), width, -1)
