"""Lowers tuples, lists and ranges, and the builtins that take them."""

from dataclasses import replace
from functools import partial, reduce

from codelist.backends.loops.lower.arithmetic import cast
from codelist.backends.loops.lower.broadcasting import (
    as_array,
    at_origin,
    counted,
    element,
    index_of,
    known_flag,
    known_integer,
    length_from,
    listed,
    numeric,
    offset_from,
    origins_of,
    read_list,
    same_shape,
)
from codelist.backends.loops.lower.functions.elementwise import operate
from codelist.backends.loops.lower.functions.reductions import total
from codelist.backends.loops.lower.indexing import checked_index, load_item
from codelist.backends.loops.lower.nest_writer import NestWriter
from codelist.backends.loops.lower.symbolic import (
    BOOL,
    FLOAT,
    INT,
    Array,
    Counted,
    Items,
    Number,
    Value,
    number_of,
    python_int,
    require,
    shape_of,
)
from codelist.backends.loops.lower.table import ABSENT, lowers
from codelist.backends.loops.nodes import FIRST, Indices, Node, apply, whole
from codelist.templates.helpers import marks
from codelist.templates.helpers.core import syntax


@lowers(range)
def _range(writer: NestWriter, first: Value, second: Value = ABSENT, step: Value = 1, /) -> Value:
    ends = (0, first) if second is ABSENT else (first, second)
    start, stop, stride = (index_of(writer, each) for each in (*ends, step))
    distance, size = operate("sub", writer, python_int(stop), python_int(start)).node, stride
    if stride.op == "const" and stride.data < 0:
        distance, size = -distance, -stride
    writer.guard_at_most(whole(1), length_from(writer, python_int(size)))
    count = writer.bounds.larger((distance + size - 1) // size, FIRST)
    return Counted(count, lambda position: python_int(start + position * stride))


@lowers(len)
def _length(writer: NestWriter, sequence: Value, /) -> Value:
    return python_int(counted(writer, sequence).count)


def zipped(writer: NestWriter, *sequences: Value, strict: Value = False) -> Counted:
    sources = [counted(writer, each) for each in sequences]
    require(sources, "zip without arguments")
    common = writer.same_length if known_flag(strict) else writer.bounds.smaller
    count = reduce(common, (source.count for source in sources))
    return Counted(count, lambda position: tuple(source.item(position) for source in sources))


def enumerated(writer: NestWriter, iterable: Value, start: Value = 0) -> Counted:
    source, first = counted(writer, iterable), offset_from(writer, start)
    return Counted(source.count, lambda position: (python_int(first + position), source.item(position)))


def backwards(writer: NestWriter, sequence: Value, /) -> Counted:
    source = counted(writer, sequence)
    return Counted(source.count, lambda position: source.item(source.count - 1 - position))


# These are used up by one pass, so they are lowered only in the head of a loop.
ITERATORS: dict[type, str] = {zip: "head.zip", enumerate: "head.enumerate", reversed: "head.reversed"}
lowers("head.zip")(zipped)
lowers("head.enumerate")(enumerated)
lowers("head.reversed")(backwards)


@lowers(tuple)
def _tuple(writer: NestWriter, iterable: Value, /) -> Value:
    return tuple(listed(writer, iterable))


@lowers(list)
def _list(writer: NestWriter, iterable: Value = (), /) -> Value:
    return Items(listed(writer, iterable), writer.scope)


@lowers(slice, "op.slice")
def _slice(writer: NestWriter, *ends: Value) -> Value:
    require(1 <= len(ends) <= 3, "this call of slice")
    return slice(*ends)


@lowers("op.getitem")
def item_of(writer: NestWriter, base: Value, index: Value, /) -> Value:
    """Lower `base[index]` for an array or any other sequence."""
    if isinstance(base, Array):
        return load_item(writer, base, index)
    if isinstance(index, slice):
        return _slice_of(writer, base, index)
    items = counted(writer, base)
    position = checked_index(writer, index_of(writer, index), items.count)
    if position.op == items.count.op == "const":
        require(0 <= position.data < items.count.data, "an index that is out of range")
    return items.item(position)


def _slice_of(writer: NestWriter, base: Value, part: slice) -> Value:
    require(isinstance(base, tuple | Items), "a slice of this kind of object")
    start, stop, step = (
        None if end is None else known_integer(end) for end in (part.start, part.stop, part.step)
    )
    require(step != 0, "a slice with this step")
    items = listed(writer, base)[start:stop:step]
    return tuple(items) if isinstance(base, tuple) else Items(items, writer.scope)


def set_item(writer: NestWriter, items: Items, index: Value, value: Value) -> None:
    """Lower a store into a list, which must be made in the same block."""
    is_own = items.scope is writer.scope and items.rows is None
    require(is_own, "a store into a list from a loop or a branch")
    position = known_integer(index)
    require(-len(items.items) <= position < len(items.items), "this index into a list")
    items.items[position] = value


@lowers("list.append")
def _append(writer: NestWriter, items: Items, item: Value, /) -> None:
    require(items.rows is None, "a list that grows in two places")
    if items.scope is writer.scope:
        items.items.append(item)
    else:
        _append_in_each_pass(writer, items, item)


def _append_in_each_pass(writer: NestWriter, items: Items, item: Value) -> None:
    """Turn a list that grows by one item in each pass of a counted loop into the rows of an array."""
    scope, known_items = writer.scope, (*items.items, item)
    is_every_pass = scope.loop and not scope.may_stop_early and writer.scopes[-2] is items.scope
    require(is_every_pass and items.last_read < scope.start, "a list that grows by an unknown amount")
    require(all(isinstance(each, Number | Array) for each in known_items), "a growing list of objects")
    assert scope.loop
    shape, (position, count) = shape_of(item), scope.loop
    require(is_fixed_before(shape, scope.start, position), "a list of arrays whose shapes vary")
    rows = writer.new_array((count + len(items.items), *shape), item.dtype, at_origin(item).node.kind)

    def store(row: Node, value: Number | Array) -> None:
        is_alike = value.dtype == rows.dtype or (value.dtype == INT and rows.dtype == FLOAT)
        require(is_alike, "a list of numbers of several types")
        with writer.nest(same_shape(writer, [shape, shape_of(value)])) as at:
            writer.store(rows, (row, *at), cast(writer, element(value, at), rows.dtype))
        if isinstance(value, Array):
            writer.note_copy(value.buffer, rows.buffer, is_shared=True)

    with writer.inside(writer.scopes[-2]):
        for row, earlier in enumerate(items.items):
            store(whole(row), earlier)
    store(position + len(items.items), item)
    items.rows, items.origins, items.growing_in = rows, origins_of(known_items), scope
    scope.remembered[items] = items


def is_fixed_before(shape: tuple[Node, ...], start: int, position: Node | None = None) -> bool:
    """Tell whether a shape can be evaluated before a block that began at this time."""
    return not any(
        position in length.counters or any(buffer.serial > start for buffer in length.buffers)
        for length in shape
    )


@lowers(sum)
def _sum(writer: NestWriter, iterable: Value, /, start: Value = ABSENT) -> Value:
    require(not isinstance(start, str), "a sum of text")
    result = python_int(0) if start is ABSENT else start
    rows = read_list(iterable).rows if isinstance(iterable, Items) else iterable
    if not isinstance(rows, Array):
        for item in listed(writer, iterable):
            result = operate("add", writer, result, item)
        return result
    # Short integers would wrap round here, where `np.sum` widens them.
    require(rows.rank and (rows.dtype in (BOOL, INT) or rows.dtype.kind in "fc"), "this call of sum")
    require(start is ABSENT or numeric(writer, start).dtype != BOOL, "a sum that starts at a truth value")
    # The sum of no rows is Python's own zero.
    writer.guard_at_most(whole(int(rows.rank > 1 or rows.dtype not in (INT, FLOAT))), rows.shape[0])
    summed = total(writer, rows, python_int(0))
    if isinstance(summed, Number) and isinstance(iterable, Items):
        summed = replace(summed, origins=iterable.origins)
    return summed if start is ABSENT else operate("add", writer, start, summed)


def _identity(name: str, writer: NestWriter, first: Value, second: Value, /) -> Value:
    require(first is None or second is None, "a test of identity")
    return number_of((first is second) == (name == "is"))


lowers("op.is")(partial(_identity, "is"))
lowers("op.is_not")(partial(_identity, "is_not"))


# What analysis adds to the code list.


@lowers(syntax.indexable)
def _indexable(writer: NestWriter, iterable: Value, /) -> Value:
    require(isinstance(iterable, Array | tuple | Items), "iteration over this kind of object")
    return iterable


@lowers(syntax.require_length)
def _require_length(writer: NestWriter, items: Value, length: Value, /) -> Value:
    writer.same_length(counted(writer, items).count, index_of(writer, length))


@lowers(marks.with_derivative)
def _with_derivative(writer: NestWriter, value: Value, source: Value, /) -> Value:
    writer.is_first_order = True  # The value may have been marked constant for this order alone.
    first, second = (as_array(writer, each) for each in (value, source))
    require(first.dtype.kind == second.dtype.kind == "f", "a derivative that is stated for this dtype")
    shape = same_shape(writer, [first.shape, second.shape])

    def entry(at: Indices) -> Number:
        return Number(apply("follow", first.at(at).node, second.at(at).node), first.dtype)

    result = writer.tabulate(shape, entry)
    return replace(writer.snapshot(result), origins=value.origins) if isinstance(value, Number) else result
