"""Takes values as NumPy takes its operands: converts lists, and broadcasts shapes."""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from codelist.backends.loops.bounds import LONGEST
from codelist.backends.loops.lower.arithmetic import cast
from codelist.backends.loops.lower.nest_writer import NestWriter, now
from codelist.backends.loops.lower.symbolic import (
    COMPLEX,
    FLOAT,
    INT,
    Array,
    Counted,
    Dtype,
    Inexpressible,
    Items,
    Number,
    Shape,
    Value,
    kind_of,
    known,
    require,
    shape_of,
)
from codelist.backends.loops.nodes import FIRST, ONE, Indices, Node, convert, whole
from codelist.ir.values import PYTHON

_ONE = whole(1)
_MOST_LISTED = 64  # The longest array that is taken apart into a Python sequence of values.


def read_list(items: Items) -> Items:
    """Note that a list is looked at, which rules out that a loop around this line also appends to it."""
    require(items.growing_in is None, "a list that is read while it grows")
    items.last_read = now()
    return items


def counted(writer: NestWriter, value: Value) -> Counted:
    """Take a value as a sequence that is reached by position."""
    if isinstance(value, Counted):
        return value
    if isinstance(value, Items) and read_list(value).rows is not None:
        rows, origins = counted(writer, value.rows), value.origins
        return Counted(rows.count, lambda position: _with_origins(rows.item(position), origins))
    if isinstance(value, Items | tuple):
        items = tuple(value.items if isinstance(value, Items) else value)
        return Counted(whole(len(items)), lambda position: _listed_item(writer, items, position))
    require(isinstance(value, Array) and value.rank, "iteration over this kind of object")
    if value.rank == 1:
        return Counted(value.shape[0], lambda position: writer.snapshot(value, (position,)))

    def row(position: Node) -> Value:
        return value.view(value.shape[1:], lambda rest: (position, *rest), is_row_major=value.is_row_major)

    return Counted(value.shape[0], row)


def _with_origins(value: Value, origins: int) -> Value:
    return replace(value, origins=origins) if isinstance(value, Number) else value


def _listed_item(writer: NestWriter, items: tuple[Value, ...], position: Node) -> Value:
    if position.op == "const":
        return items[position.data]
    require(all(isinstance(item, Number) for item in items), "a computed index into a list of objects")
    require_one_precision(items)
    return replace(writer.snapshot(as_array(writer, items), (position,)), origins=origins_of(items))


def origins_of(values: Sequence[Number | Array]) -> int:
    """Find whether one of these, not known which, may be Python's own number or NumPy's."""
    return reduce(operator.or_, (each.origins for each in values if isinstance(each, Number)), 0)


def require_one_precision(numbers: Sequence[Number]) -> None:
    """Refuse to choose among numbers whose dtypes differ by more than an int's does from a float's."""
    dtypes = {each.dtype for each in numbers}
    require(len(dtypes) <= 1 or dtypes <= {INT, FLOAT, COMPLEX}, "a choice among numbers of several dtypes")


def listed(writer: NestWriter, value: Value) -> list[Value]:
    """Take a sequence apart. Its length must be known."""
    if isinstance(value, tuple):
        return list(value)
    if isinstance(value, Items) and read_list(value).rows is None:
        return list(value.items)
    items = counted(writer, value)
    require(items.count.op == "const" and items.count.data <= _MOST_LISTED, "a sequence of unknown length")
    return [items.item(whole(position)) for position in range(items.count.data)]


def numeric(writer: NestWriter, value: Value) -> Number | Array:
    return value if isinstance(value, Number | Array) else as_array(writer, value)


def as_array(writer: NestWriter, value: Value, dtype: Dtype | None = None) -> Array:
    """Convert as `np.asarray` does. An array of the right dtype is returned as it is."""
    if isinstance(value, Items) and (rows := read_list(value).rows) is not None:
        value = writer.copy(rows)
    if isinstance(value, Counted):
        value = _numbers_of(writer, value)
    if not isinstance(value, Array):
        return _array_of_leaves(writer, value, dtype)
    if dtype is None or dtype == value.dtype:
        return value
    converted = writer.tabulate(value.shape, lambda at: cast(writer, value.at(at), dtype))
    return replace(converted, is_row_major=value.is_row_major)


def _array_of_leaves(writer: NestWriter, value: Value, dtype: Dtype | None) -> Array:
    """Make an array of a number, or of nested sequences of numbers and arrays."""
    leaves: dict[Indices, Number | Array] = {}
    shape = _gather_leaves(writer, value, (), leaves)
    if dtype is None:
        dtype = np.result_type(*(leaf.dtype for leaf in leaves.values())) if leaves else FLOAT
    is_held_as_real = dtype.kind in "iu" and any(
        leaf.dtype.kind in "iu" and at_origin(leaf).node.kind == "real" for leaf in leaves.values()
    )
    result = writer.new_array(shape, dtype, "real" if is_held_as_real else kind_of(dtype))
    for place, leaf in leaves.items():
        with writer.nest(shape[len(place) :]) as axes:
            writer.store(result, (*place, *axes), cast(writer, element(leaf, axes), dtype))
    return result


def _numbers_of(writer: NestWriter, items: Counted) -> Array:
    """Make an array of a range, whose items are formulas in their position."""
    return writer.tabulate((items.count,), lambda at: items.item(at[0]))


def at_origin(value: Number | Array) -> Number:
    """Give a number with the type of the elements. It is only to be looked at, not evaluated."""
    return element(value, (FIRST,) * len(shape_of(value)))


def _gather_leaves(
    writer: NestWriter, value: Value, place: Indices, leaves: dict[Indices, Number | Array]
) -> Shape:
    """Note each number or array of a nested sequence under its indices, and give the shape of the whole."""
    if isinstance(value, Items) and value.rows is not None:
        value = as_array(writer, value)
    if isinstance(value, Number | Array):
        leaves[place] = value
        return shape_of(value)
    if not isinstance(value, tuple | Items):
        raise Inexpressible("an operand that is no number or array")
    items = listed(writer, value)
    shapes = [_gather_leaves(writer, item, (*place, whole(k)), leaves) for k, item in enumerate(items)]
    return (whole(len(items)), *(same_shape(writer, shapes) if shapes else ()))


def same_shape(writer: NestWriter, shapes: Sequence[Shape]) -> Shape:
    """Decline unless the shapes are equal, and give the simplest form of them."""
    shape = shapes[0]
    for other in shapes[1:]:
        require(len(other) == len(shape), "arrays of different ranks")
        shape = tuple(map(writer.same_length, shape, other))
    return shape


def broadcast_shape(writer: NestWriter, shapes: Sequence[Shape]) -> Shape:
    """Find the shape that these broadcast to. Only an axis that is known to have length one is stretched."""
    rank = max(map(len, shapes))
    result = [_ONE] * rank
    for shape in shapes:
        for axis, length in enumerate(shape, rank - len(shape)):
            if length is not _ONE:
                result[axis] = length if result[axis] is _ONE else writer.same_length(result[axis], length)
    return tuple(result)


def broadcast_indices(shape: Shape, indices: Indices) -> Indices:
    own = indices[len(indices) - len(shape) :]
    return tuple(FIRST if length is _ONE else index for length, index in zip(shape, own))


def element(value: Number | Array, indices: Indices) -> Number:
    """Read the element that is broadcast to this point."""
    return value.at(broadcast_indices(value.shape, indices)) if isinstance(value, Array) else value


def fitted(writer: NestWriter, value: Number | Array, shape: Shape) -> Number | Array:
    """Check that a value broadcasts to a shape, as in an assignment."""
    if isinstance(value, Number):
        return value
    surplus = max(0, value.rank - len(shape))
    for length in value.shape[:surplus]:
        writer.same_length(length, _ONE)
    for length, wanted in zip(reversed(value.shape), reversed(shape)):
        if length is not _ONE:
            writer.same_length(wanted, length)
    return value.view(value.shape[surplus:], lambda at: (FIRST,) * surplus + at) if surplus else value


def mapped(writer: NestWriter, compute: Callable[..., Number], *values: Value) -> Number | Array:
    """Apply a function of single numbers to each element. Without axes the result is a scalar."""
    operands = [numeric(writer, value) for value in values]
    shape = broadcast_shape(writer, [shape_of(each) for each in operands])
    if not shape:
        numbers = [writer.snapshot(each) if isinstance(each, Array) else each for each in operands]
        return writer.scalar(lambda: compute(*numbers))
    result = writer.tabulate(shape, lambda at: compute(*(element(each, at) for each in operands)))
    arrays = [each for each in operands if isinstance(each, Array) and each.rank > 1]
    return replace(result, is_row_major=all(each.is_row_major for each in arrays))


def scalar_operand(writer: NestWriter, value: Value) -> Number:
    """Take a number, or an array without axes."""
    if isinstance(value, Array) and not value.rank:
        return writer.snapshot(value)
    if not isinstance(value, Number):
        raise Inexpressible("an array or an object where a number is needed")
    return value


def index_of(writer: NestWriter, value: Value) -> Node:
    """Take a value as Python takes an index or a count."""
    if type(value) is int:  # The default of a parameter.
        return whole(value)
    number = scalar_operand(writer, value)
    require(number.dtype.kind in "iu", "an index that may not be an integer")
    if number.node.kind == "whole":
        return number.node
    return writer.hold(replace(number, node=convert(number.node, "whole"))).node


def length_from(writer: NestWriter, value: Value) -> Node:
    """Read a length or a count, and decline if it is negative or so large that sums of them could wrap."""
    length = index_of(writer, value)
    writer.guard_at_most(FIRST, length)
    if writer.bounds.magnitude(length) > LONGEST:
        writer.guard_at_most(length, whole(LONGEST))
    return length


def offset_from(writer: NestWriter, value: Value) -> Node:
    """Read the number of a diagonal, and decline if adding it to an index could wrap round."""
    offset = index_of(writer, value)
    if writer.bounds.magnitude(offset) > 2**62:
        writer.guard((offset > -LONGEST) & (offset < LONGEST))
    return offset


def guard_size(writer: NestWriter, shape: Shape) -> None:
    """Decline if the product of these lengths could wrap round."""
    if math.prod(map(writer.bounds.magnitude, shape)) >= 2**62:
        writer.guard(math.prod((convert(length, "real") for length in shape), start=ONE) < 2.0**62)


def shape_from(writer: NestWriter, value: Value) -> Shape:
    return tuple(length_from(writer, each) for each in one_or_more(writer, value))


def one_or_more(writer: NestWriter, value: Value) -> list[Value]:
    return [value] if isinstance(value, Number | int) else listed(writer, value)


def known_integer(value: Value) -> int:
    number = known(value)
    require(type(number) is int, "a setting that is not an integer")
    return int(number)


def known_flag(value: Value) -> bool:
    flag = known(value)
    is_pythons = not isinstance(value, Number) or value.origins == PYTHON  # NumPy rejects its own in places.
    require(is_pythons and isinstance(flag, int) and flag in (0, 1), "a setting that is not a truth value")
    return bool(flag)


def known_choice(value: Value, *choices: str) -> str:
    require(isinstance(value, str) and value in choices, f"an option other than {' or '.join(choices)}")
    return str(value)
