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
from codelist.backends.loops.lower.nest_writer import Builder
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
def _range(builder: Builder, first: Value, second: Value = ABSENT, step: Value = 1, /) -> Value:
    ends = (0, first) if second is ABSENT else (first, second)
    start, stop, stride = (index_of(builder, each) for each in (*ends, step))
    distance, size = operate("sub", builder, python_int(stop), python_int(start)).node, stride
    if stride.op == "const" and stride.data < 0:
        distance, size = -distance, -stride
    builder.guard_at_most(whole(1), length_from(builder, python_int(size)))
    count = builder.bounds.larger((distance + size - 1) // size, FIRST)
    return Counted(count, lambda position: python_int(start + position * stride))


@lowers(len)
def _length(builder: Builder, sequence: Value, /) -> Value:
    return python_int(counted(builder, sequence).count)


def zipped(builder: Builder, *sequences: Value, strict: Value = False) -> Counted:
    sources = [counted(builder, each) for each in sequences]
    require(sources, "zip without arguments")
    common = builder.same_length if known_flag(strict) else builder.bounds.smaller
    count = reduce(common, (source.count for source in sources))
    return Counted(count, lambda position: tuple(source.item(position) for source in sources))


def enumerated(builder: Builder, iterable: Value, start: Value = 0) -> Counted:
    source, first = counted(builder, iterable), offset_from(builder, start)
    return Counted(source.count, lambda position: (python_int(first + position), source.item(position)))


def backwards(builder: Builder, sequence: Value, /) -> Counted:
    source = counted(builder, sequence)
    return Counted(source.count, lambda position: source.item(source.count - 1 - position))


# These are used up by one pass, so they are lowered only in the head of a loop.
ITERATORS: dict[type, str] = {zip: "head.zip", enumerate: "head.enumerate", reversed: "head.reversed"}
lowers("head.zip")(zipped)
lowers("head.enumerate")(enumerated)
lowers("head.reversed")(backwards)


@lowers(tuple)
def _tuple(builder: Builder, iterable: Value, /) -> Value:
    return tuple(listed(builder, iterable))


@lowers(list)
def _list(builder: Builder, iterable: Value = (), /) -> Value:
    return Items(listed(builder, iterable), builder.scope)


@lowers(slice, "op.slice")
def _slice(builder: Builder, *ends: Value) -> Value:
    require(1 <= len(ends) <= 3, "this call of slice")
    return slice(*ends)


@lowers("op.getitem")
def item_of(builder: Builder, base: Value, index: Value, /) -> Value:
    """Lower `base[index]` for an array or any other sequence."""
    if isinstance(base, Array):
        return load_item(builder, base, index)
    if isinstance(index, slice):
        return _slice_of(builder, base, index)
    items = counted(builder, base)
    position = checked_index(builder, index_of(builder, index), items.count)
    if position.op == items.count.op == "const":
        require(0 <= position.data < items.count.data, "an index that is out of range")
    return items.item(position)


def _slice_of(builder: Builder, base: Value, part: slice) -> Value:
    require(isinstance(base, tuple | Items), "a slice of this kind of object")
    start, stop, step = (
        None if end is None else known_integer(end) for end in (part.start, part.stop, part.step)
    )
    require(step != 0, "a slice with this step")
    items = listed(builder, base)[start:stop:step]
    return tuple(items) if isinstance(base, tuple) else Items(items, builder.scope)


def set_item(builder: Builder, items: Items, index: Value, value: Value) -> None:
    """Lower a store into a list, which must be made in the same block."""
    is_own = items.scope is builder.scope and items.rows is None
    require(is_own, "a store into a list from a loop or a branch")
    position = known_integer(index)
    require(-len(items.items) <= position < len(items.items), "this index into a list")
    items.items[position] = value


@lowers("list.append")
def _append(builder: Builder, items: Items, item: Value, /) -> None:
    require(items.rows is None, "a list that grows in two places")
    if items.scope is builder.scope:
        items.items.append(item)
    else:
        _append_in_each_pass(builder, items, item)


def _append_in_each_pass(builder: Builder, items: Items, item: Value) -> None:
    """Turn a list that grows by one item in each pass of a counted loop into the rows of an array."""
    scope, known_items = builder.scope, (*items.items, item)
    is_every_pass = scope.loop and not scope.may_stop_early and builder.scopes[-2] is items.scope
    require(is_every_pass and items.last_read < scope.start, "a list that grows by an unknown amount")
    require(all(isinstance(each, Number | Array) for each in known_items), "a growing list of objects")
    assert scope.loop
    shape, (position, count) = shape_of(item), scope.loop
    require(is_fixed_before(shape, scope.start, position), "a list of arrays whose shapes vary")
    rows = builder.new_array((count + len(items.items), *shape), item.dtype, at_origin(item).node.kind)

    def store(row: Node, value: Number | Array) -> None:
        is_alike = value.dtype == rows.dtype or (value.dtype == INT and rows.dtype == FLOAT)
        require(is_alike, "a list of numbers of several types")
        with builder.nest(same_shape(builder, [shape, shape_of(value)])) as at:
            builder.store(rows, (row, *at), cast(builder, element(value, at), rows.dtype))
        if isinstance(value, Array):
            builder.note_copy(value.buffer, rows.buffer, is_shared=True)

    with builder.inside(builder.scopes[-2]):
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
def _sum(builder: Builder, iterable: Value, /, start: Value = ABSENT) -> Value:
    require(not isinstance(start, str), "a sum of text")
    result = python_int(0) if start is ABSENT else start
    rows = read_list(iterable).rows if isinstance(iterable, Items) else iterable
    if not isinstance(rows, Array):
        for item in listed(builder, iterable):
            result = operate("add", builder, result, item)
        return result
    # Short integers would wrap round here, where `np.sum` widens them.
    require(rows.rank and (rows.dtype in (BOOL, INT) or rows.dtype.kind in "fc"), "this call of sum")
    require(start is ABSENT or numeric(builder, start).dtype != BOOL, "a sum that starts at a truth value")
    # The sum of no rows is Python's own zero.
    builder.guard_at_most(whole(int(rows.rank > 1 or rows.dtype not in (INT, FLOAT))), rows.shape[0])
    summed = total(builder, rows, python_int(0))
    if isinstance(summed, Number) and isinstance(iterable, Items):
        summed = replace(summed, origins=iterable.origins)
    return summed if start is ABSENT else operate("add", builder, start, summed)


def _identity(name: str, builder: Builder, first: Value, second: Value, /) -> Value:
    require(first is None or second is None, "a test of identity")
    return number_of((first is second) == (name == "is"))


lowers("op.is")(partial(_identity, "is"))
lowers("op.is_not")(partial(_identity, "is_not"))


# What analysis adds to the code list.


@lowers(syntax.indexable)
def _indexable(builder: Builder, iterable: Value, /) -> Value:
    require(isinstance(iterable, Array | tuple | Items), "iteration over this kind of object")
    return iterable


@lowers(syntax.require_length)
def _require_length(builder: Builder, items: Value, length: Value, /) -> Value:
    builder.same_length(counted(builder, items).count, index_of(builder, length))


@lowers(marks.with_derivative)
def _with_derivative(builder: Builder, value: Value, source: Value, /) -> Value:
    builder.is_first_order = True  # The value may have been marked constant for this order alone.
    first, second = (as_array(builder, each) for each in (value, source))
    require(first.dtype.kind == second.dtype.kind == "f", "a derivative that is stated for this dtype")
    shape = same_shape(builder, [first.shape, second.shape])

    def entry(at: Indices) -> Number:
        return Number(apply("follow", first.at(at).node, second.at(at).node), first.dtype)

    result = builder.tabulate(shape, entry)
    return replace(builder.snapshot(result), origins=value.origins) if isinstance(value, Number) else result
