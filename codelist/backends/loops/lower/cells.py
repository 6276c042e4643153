"""Gives a variable one place for the values that reach it from two arms, or round a loop."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from codelist.backends.loops.lower.arithmetic import promoted, zero_of
from codelist.backends.loops.lower.broadcasting import at_origin, same_shape
from codelist.backends.loops.lower.closures import Captured, Closure, held_by
from codelist.backends.loops.lower.functions.joining import copy_into
from codelist.backends.loops.lower.nest_writer import NestWriter
from codelist.backends.loops.lower.symbolic import (
    BOOL,
    FLOAT,
    INT,
    Array,
    Dtype,
    Items,
    Number,
    Shape,
    Value,
    kind_of,
    shape_of,
)
from codelist.backends.loops.nodes import Buffer, Kind
from codelist.ir.values import NUMPY

UNBOUND = object()  # Stands for a variable that may have no value.
Leaf = Number | Array


@dataclass(frozen=True)
class CellType:
    """A type that holds the values of several paths. An int and a float together are taken for a float."""

    dtype: Dtype
    kind: Kind
    origins: int
    is_row_major: bool

    @classmethod
    def of(cls, value: Leaf) -> "CellType":
        is_row_major = not isinstance(value, Array) or value.is_row_major or value.rank < 2
        return cls(value.dtype, at_origin(value).node.kind, getattr(value, "origins", NUMPY), is_row_major)

    def goes_with(self, other: "CellType") -> bool:
        """Tell whether one cell can hold both. It never mixes real with complex, or single with double."""
        return self.dtype == other.dtype or {self.dtype, other.dtype} <= {BOOL, INT, FLOAT}

    def join(self, other: "CellType") -> "CellType":
        dtype = promoted(*(replace(zero_of(each.dtype), origins=each.origins) for each in (self, other)))
        kind = "real" if "real" in (self.kind, other.kind) else kind_of(dtype)
        return CellType(dtype, kind, self.origins | other.origins, self.is_row_major and other.is_row_major)


class Cell:
    """Storage for a number or an array of a fixed shape."""

    def __init__(self, writer: NestWriter, cell_type: CellType, shape: Shape, *, is_array: bool) -> None:
        self.writer, self.type, self.is_array = writer, cell_type, is_array
        storage = writer.new_array(shape, cell_type.dtype, cell_type.kind)
        self.storage = replace(storage, is_row_major=cell_type.is_row_major)

    def clear(self) -> None:
        copy_into(self.writer, self.storage, zero_of(self.type.dtype))

    def put(self, value: Leaf, *, is_shared: bool = False) -> None:
        writer = self.writer
        if isinstance(value, Array):
            same_shape(writer, [self.storage.shape, value.shape])
            # A change through the cell would not be refused, stopped or rounded as one through the value is.
            is_unlike = value.dtype != self.type.dtype or value.is_read_only or value.is_stopped
            writer.note_copy(value.buffer, self.storage.buffer, is_shared=is_shared or is_unlike)
        copy_into(writer, self.storage, value)

    def get(self) -> Leaf:
        if self.is_array:
            return self.storage
        return replace(self.writer.snapshot(self.storage), origins=self.type.origins)

    def fits(self, value: Value) -> bool:
        """Tell whether a value has the form that the cell holds, whatever its dtype."""
        is_leaf = isinstance(value, Array if self.is_array else Number)
        return is_leaf and len(shape_of(value)) == self.storage.rank


@dataclass
class Merged:
    """A tuple or a list, with cells in the place of some items."""

    models: list[Value]
    items: list[Value]


def contents(place: Value) -> Value:
    """Read the cells in a value, at any depth."""
    if isinstance(place, Cell):
        return place.get()
    if isinstance(place, Merged):
        return _rebuilt_sequence(place.models, [contents(item) for item in place.items])
    return place


def parts_of_sequence(value: Value) -> Sequence[Value] | None:
    """List the items of a tuple, or of a list whose items are known one by one."""
    if isinstance(value, Items):
        return value.items if value.rows is None else None
    return value if type(value) is tuple else None


def _rebuilt_sequence(models: Sequence[Value], items: list[Value]) -> Value:
    """Make one sequence that stands for several. Lists must not change afterwards, or it would be stale."""
    if isinstance(models[0], tuple):
        return tuple(items)
    for model in models:
        model.scope = None
    return Items(items, None)


def are_alike_sequences(first: Value, second: Value) -> bool:
    one, other = parts_of_sequence(first), parts_of_sequence(second)
    return one is not None and other is not None and type(first) is type(second) and len(one) == len(other)


def is_same(first: Value, second: Value) -> bool:
    if isinstance(first, Number) and isinstance(second, Number):
        return CellType.of(first) == CellType.of(second) and first.parts == second.parts
    return first is second or (isinstance(first, str) and first == second)


def buffers_of(value: Value) -> Iterator[Buffer]:
    """Yield the buffers that could be changed through a value."""
    if isinstance(value, Array):
        yield value.buffer
    elif isinstance(value, Items) and value.rows is not None:
        yield value.rows.buffer
    elif isinstance(value, Captured | Closure):
        yield from buffers_of(held_by(value))
    elif isinstance(value, Items | Merged | tuple):
        for item in value if isinstance(value, tuple) else value.items:
            yield from buffers_of(item)


def put_all(
    writer: NestWriter, moves: Sequence[tuple[Cell, Leaf]], is_referred_to: Callable[[Buffer], bool]
) -> None:
    """Store values in their cells as if all at once, since one may be what another's cell holds now."""
    sources = [value.buffer for _, value in moves if isinstance(value, Array)]
    overwritten = {cell.storage.buffer for cell, value in moves if value is not cell.storage}
    staged = []
    for cell, value in moves:
        is_shared = isinstance(value, Array) and (
            sources.count(value.buffer) > 1 or is_referred_to(value.buffer)
        )
        if value is cell.storage:
            continue
        if isinstance(value, Array) and value.buffer in overwritten:
            source, value = value.buffer, writer.copy(value)
            writer.note_copy(source, value.buffer, is_shared=is_shared)
        staged.append((cell, value, is_shared))
    for cell, value, is_shared in staged:
        cell.put(value, is_shared=is_shared)
