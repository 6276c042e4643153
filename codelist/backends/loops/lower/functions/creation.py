"""Lowers the functions that make, convert and describe arrays."""

import operator
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from codelist.backends.loops.lower.arithmetic import cast, is_finite, one_of, zero_of
from codelist.backends.loops.lower.broadcasting import (
    as_array,
    element,
    fitted,
    index_of,
    known_choice,
    known_flag,
    known_integer,
    length_from,
    numeric,
    scalar_operand,
    shape_from,
)
from codelist.backends.loops.lower.functions.views import at_least, contiguous
from codelist.backends.loops.lower.indexing import assign
from codelist.backends.loops.lower.nest_writer import NestWriter
from codelist.backends.loops.lower.symbolic import (
    BOOL,
    FLOAT,
    INT,
    Array,
    Number,
    Value,
    known_dtype,
    number_of,
    python_int,
    require,
    shape_of,
    size_of,
)
from codelist.backends.loops.lower.table import call, lowers
from codelist.backends.loops.nodes import FIRST, ONE, ZERO, Indices, Node, apply, convert, select, whole
from codelist.ir.values import NUMPY


@lowers(np.full)
def full(writer: NestWriter, shape: Value, fill_value: Value, dtype: Value = None) -> Array:
    lengths, value = shape_from(writer, shape), numeric(writer, fill_value)
    wanted, value = known_dtype(dtype, value.dtype), fitted(writer, value, lengths)
    return writer.tabulate(lengths, lambda at: cast(writer, element(value, at), wanted))


@lowers(np.full_like)
def _full_like(writer: NestWriter, a: Value, fill_value: Value, dtype: Value = None) -> Value:
    model = as_array(writer, a)
    filled = full(writer, _shape(writer, model), fill_value, known_dtype(dtype, model.dtype))
    return replace(filled, is_row_major=model.is_row_major)


@lowers(np.zeros, np.empty)
def _zeros(writer: NestWriter, shape: Value, dtype: Value = None) -> Value:
    return full(writer, shape, zero_of(FLOAT), dtype)


@lowers(np.ones)
def _ones(writer: NestWriter, shape: Value, dtype: Value = None) -> Value:
    return full(writer, shape, one_of(FLOAT), dtype)


@lowers(np.zeros_like, np.empty_like)
def _zeros_like(writer: NestWriter, a: Value, dtype: Value = None) -> Value:
    return _full_like(writer, a, zero_of(FLOAT), dtype)


@lowers(np.ones_like)
def _ones_like(writer: NestWriter, a: Value, dtype: Value = None) -> Value:
    return _full_like(writer, a, one_of(FLOAT), dtype)


@lowers(np.eye)
def eye(writer: NestWriter, N: Value, M: Value = None, k: Value = 0, dtype: Value = None) -> Array:
    return _banded(writer, (N, N if M is None else M), k, dtype, Node.equals)


@lowers(np.tri)
def tri(writer: NestWriter, N: Value, M: Value = None, k: Value = 0, dtype: Value = None) -> Array:
    return _banded(writer, (N, N if M is None else M), k, dtype, operator.le)


def _banded(
    writer: NestWriter, shape: Value, k: Value, dtype: Value, holds: Callable[[Node, Node], Node]
) -> Array:
    """Make a matrix with ones where a comparison holds between the number of the diagonal and `k`."""
    lengths, offset, wanted = shape_from(writer, shape), index_of(writer, k), known_dtype(dtype, FLOAT)
    return writer.tabulate(
        lengths, lambda at: cast(writer, Number(holds(at[1] - at[0], offset), BOOL), wanted)
    )


lowers(np.identity)(lambda writer, n, dtype=None: eye(writer, n, dtype=dtype))


@lowers(np.asarray, np.asanyarray)
def _asarray(writer: NestWriter, a: Value, dtype: Value = None) -> Value:
    return as_array(writer, a, None if dtype is None else known_dtype(dtype, FLOAT))


@lowers(np.array)
def _array(
    writer: NestWriter, a: Value, /, dtype: Value = None, *, copy: Value = True, ndmin: Value = 0
) -> Value:
    require(known_flag(copy), "np.array that may not copy")
    array = _asarray(writer, a, dtype)
    array = replace(writer.copy(array), is_row_major=array.is_row_major) if array is a else array
    return at_least(writer, array, known_integer(ndmin))


@lowers(np.ascontiguousarray)
def _ascontiguousarray(writer: NestWriter, a: Value, dtype: Value = None) -> Value:
    return contiguous(writer, at_least(writer, _asarray(writer, a, dtype), 1))


lowers(np.copy)(lambda writer, a: _array(writer, a))


@lowers("ndarray.copy")
def _copy(writer: NestWriter, a: Value, /) -> Value:
    return writer.copy(a) if isinstance(a, Array) else a


@lowers("ndarray.fill")
def _fill(writer: NestWriter, a: Value, value: Value, /) -> None:
    require(isinstance(a, Array), "fill on a scalar")
    assign(writer, a, scalar_operand(writer, value))


@lowers("ndarray.item")
def _item(writer: NestWriter, a: Value, /) -> Value:
    number = scalar_operand(writer, a)
    return call(writer, {"b": bool, "f": float, "c": complex}.get(number.dtype.kind, int), (number,))


@lowers(np.arange)
def arange(writer: NestWriter, first: Value, /, *others: Value, dtype: Value = None) -> Value:
    given = [scalar_operand(writer, each) for each in (first, *others)]
    require(all(each.dtype in (INT, FLOAT) for each in given) and len(given) <= 3, "this call of np.arange")
    if all(each.dtype == INT and each.node.kind == "whole" for each in given):
        wanted = known_dtype(dtype, INT)
        require(wanted != BOOL, "a range of truth values")
        return as_array(writer, call(writer, range, given), wanted)
    is_float = any(each.dtype == FLOAT for each in given)
    require(is_float and known_dtype(dtype, FLOAT) == FLOAT, "np.arange on these types")
    nodes = [convert(each.node, "real") for each in given]
    start, stop = nodes[:2] if others else (ZERO, nodes[0])
    step = nodes[2] if len(nodes) == 3 else ONE
    writer.check(is_finite(step))
    steps = writer.scalar(lambda: cast(writer, Number(apply("ceil", (stop - start) / step), FLOAT), INT))
    count = length_from(writer, python_int(writer.bounds.larger(steps.node, FIRST)))
    spacing = (start + step) - start  # As NumPy rounds it.
    return writer.tabulate((count,), lambda at: Number(start + convert(at[0], "real") * spacing, FLOAT))


@lowers(np.linspace)
def _linspace(
    writer: NestWriter, start: Value, stop: Value, num: Value = 50, endpoint: Value = True
) -> Value:
    ends = [scalar_operand(writer, each) for each in (start, stop)]
    require(all(each.dtype in (INT, FLOAT) for each in ends), "np.linspace on these types")
    first, last = (convert(each.node, "real") for each in ends)
    count, has_end = length_from(writer, num), known_flag(endpoint)
    writer.guard_at_most(whole(2), count)
    step = writer.hold(Number((last - first) / convert(count - int(has_end), "real"), FLOAT)).node

    def sample(at: Indices) -> Number:
        value = convert(at[0], "real") * step + first
        return Number(select(at[0].equals(count - 1), last, value) if has_end else value, FLOAT)

    return writer.tabulate((count,), sample)


@lowers(np.logspace)
def _logspace(
    writer: NestWriter, start: Value, stop: Value, num: Value = 50, endpoint: Value = True
) -> Value:
    return call(writer, np.power, [number_of(10.0), _linspace(writer, start, stop, num, endpoint)])


@lowers(np.meshgrid)
def _meshgrid(writer: NestWriter, *vectors: Value, indexing: Value = "xy") -> Value:
    arrays = [as_array(writer, each) for each in vectors]
    require(arrays and all(each.rank == 1 for each in arrays), "np.meshgrid of anything but vectors")
    order = list(range(len(arrays)))
    if known_choice(indexing, "xy", "ij") == "xy":
        order[:2] = order[1::-1]
    shape = tuple(arrays[axis].shape[0] for axis in order)

    def along(array: Array, axis: int, at: Indices) -> Number:
        return array.at((at[axis],))

    return tuple(writer.tabulate(shape, partial(along, array, axis)) for array, axis in zip(arrays, order))


def _described(a: Number | Array) -> Number | Array:
    """Take the receiver of an attribute that Python's own numbers lack."""
    require(isinstance(a, Array) or a.origins == NUMPY, "an array's attribute on a Python number")
    return a


@lowers(np.shape)
def _shape(writer: NestWriter, a: Value) -> Value:
    return tuple(map(python_int, shape_of(numeric(writer, a))))


@lowers(np.size)
def _size(writer: NestWriter, a: Value) -> Value:
    return python_int(size_of(shape_of(numeric(writer, a))))


@lowers(np.ndim)
def _ndim(writer: NestWriter, a: Value) -> Value:
    return python_int(len(shape_of(numeric(writer, a))))


lowers("ndarray:shape")(lambda writer, a: _shape(writer, _described(a)))
lowers("ndarray:size")(lambda writer, a: _size(writer, _described(a)))
lowers("ndarray:ndim")(lambda writer, a: _ndim(writer, _described(a)))
lowers("ndarray:dtype")(lambda writer, a: _described(a).dtype)
