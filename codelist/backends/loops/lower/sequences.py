"""Lowers tuples, lists and ranges, and the builtins that take them."""

from dataclasses import replace
from functools import partial

from codelist.backends.loops.lower.arithmetic import cast
from codelist.backends.loops.lower.builder import Builder
from codelist.backends.loops.lower.elementwise import operate
from codelist.backends.loops.lower.indexing import checked_index, load_item
from codelist.backends.loops.lower.operands import (
    as_array,
    at_origin,
    counted,
    element,
    index_of,
    listed,
    read_list,
    same_shape,
)
from codelist.backends.loops.lower.reductions import total
from codelist.backends.loops.lower.table import lowers
from codelist.backends.loops.lower.values import (
    BOOL,
    Array,
    Counted,
    Items,
    Number,
    Value,
    known,
    number_of,
    python_int,
    require,
    shape_of,
)
from codelist.backends.loops.nodes import FIRST, Node, apply, whole
from codelist.templates.helpers import marks, syntax


@lowers(range)
def _range(builder: Builder, first: Value, second: Value = None, step: Value = None, /) -> Value:
    start, stop = (FIRST, index_of(builder, first))
    if second is not None:
        start, stop = stop, index_of(builder, second)
    stride = whole(1) if step is None else index_of(builder, step)
    distance, size = operate("sub", builder, python_int(stop), python_int(start)).node, stride
    if stride.op == "const" and stride.data < 0:
        distance, size = -distance, -stride
    builder.guard_at_most(whole(1), size)
    count = builder.bounds.larger((distance + size - 1) // size, FIRST)
    return Counted(count, lambda position: python_int(start + position * stride))


@lowers(len)
def _length(builder: Builder, sequence: Value, /) -> Value:
    return python_int(counted(builder, sequence).count)


def zipped(builder: Builder, *sequences: Value, strict: Value = None) -> Counted:
    sources = [counted(builder, each) for each in sequences]
    require(sources, "zip without arguments")
    count = sources[0].count
    for source in sources[1:]:
        count = (builder.same_length if known(strict) else builder.bounds.smaller)(count, source.count)
    return Counted(count, lambda position: tuple(source.item(position) for source in sources))


def enumerated(builder: Builder, iterable: Value, start: Value = None) -> Counted:
    source, first = counted(builder, iterable), FIRST if start is None else index_of(builder, start)
    return Counted(source.count, lambda position: (python_int(first + position), source.item(position)))


def backwards(builder: Builder, sequence: Value, /) -> Counted:
    source = counted(builder, sequence)
    return Counted(source.count, lambda position: source.item(source.count - 1 - position))


# These are used up by one pass, so they are lowered only in the head of a loop.
ITERATORS = {zip: "head.zip", enumerate: "head.enumerate", reversed: "head.reversed"}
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
    if isinstance(base, Array):
        return load_item(builder, base, index)
    if isinstance(index, slice):
        items = listed(builder, base)[slice(*map(known, (index.start, index.stop, index.step)))]
        require(isinstance(base, tuple | Items), "a slice of a range")
        return tuple(items) if isinstance(base, tuple) else Items(items, builder.scope)
    items = counted(builder, base)
    position = checked_index(builder, index_of(builder, index), items.count)
    if position.op == items.count.op == "const":
        require(0 <= position.data < items.count.data, "an index that is out of range")
    return items.item(position)


def set_item(builder: Builder, items: Items, index: Value, value: Value) -> None:
    position = known(index)
    require(
        items.scope is builder.scope and items.rows is None, "a store into a list from a loop or a branch"
    )
    require(
        type(position) is int and -len(items.items) <= position < len(items.items), "this index into a list"
    )
    items.items[position] = value


@lowers("list.append")
def _append(builder: Builder, items: Items, item: Value, /) -> Value:
    """Append to a list. One that grows by one item in each pass of a counted loop becomes an array."""
    require(items.rows is None, "a list that grows in two places")
    if items.scope is builder.scope:
        return items.items.append(item)
    scope = builder.scope
    is_every_pass = scope.loop and not scope.may_stop_early and builder.scopes[-2] is items.scope
    require(is_every_pass and items.last_read < scope.start, "a list that grows by an unknown amount")
    require(
        all(isinstance(each, Number | Array) for each in (*items.items, item)), "a growing list of objects"
    )
    assert scope.loop
    shape, (position, count) = shape_of(item), scope.loop
    require(is_fixed_before(shape, scope.start, position), "a list of arrays whose shapes vary")
    rows = builder.new_array((count + len(items.items), *shape), item.dtype, at_origin(item).node.kind)

    def store(row: Node, value: Number | Array) -> None:
        require(value.dtype == rows.dtype or value.dtype.kind in "bi", "a list of numbers of several types")
        with builder.nest(same_shape(builder, [shape, shape_of(value)])) as at:
            builder.store(rows, (row, *at), cast(builder, element(value, at), rows.dtype))
        if isinstance(value, Array):
            builder.note_copy(value.buffer, rows.buffer, is_shared=True)

    with builder.inside(builder.scopes[-2]):
        for row, earlier in enumerate(items.items):
            store(whole(row), earlier)
    store(position + len(items.items), item)
    items.origins = 0
    for each in (*items.items, item):
        items.origins |= getattr(each, "origins", 0)
    items.rows, items.growing_in = rows, scope
    scope.remembered[items] = items
    return None


def is_fixed_before(shape: tuple[Node, ...], start: int, position: Node | None = None) -> bool:
    """Tell whether a shape can be evaluated before a block that began at this time."""
    return not any(
        position in length.counters or any(buffer.serial > start for buffer in length.buffers)
        for length in shape
    )


@lowers(sum)
def _sum(builder: Builder, iterable: Value, /, start: Value = None) -> Value:
    result = python_int(0) if start is None else start
    rows = read_list(iterable).rows if isinstance(iterable, Items) else iterable
    if not isinstance(rows, Array):
        for item in listed(builder, iterable):
            result = operate("add", builder, result, item)
        return result
    require(rows.rank and rows.dtype != BOOL or rows.rank == 1, "this call of sum")
    builder.guard_at_most(whole(int(rows.rank > 1)), rows.shape[0])  # The sum of no rows is not an array.
    summed = total(builder, rows, python_int(0))
    if isinstance(summed, Number) and isinstance(iterable, Items):
        summed = replace(summed, origins=iterable.origins)
    return summed if start is None else operate("add", builder, start, summed)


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
    result = builder.tabulate(
        shape, lambda at: replace(first.at(at), node=apply("follow", first.at(at).node, second.at(at).node))
    )
    return result if isinstance(value, Array) else replace(builder.snapshot(result), origins=value.origins)
