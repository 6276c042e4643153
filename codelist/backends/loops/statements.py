"""Statements of the loop form.

All storage is in buffers, and all arithmetic is in nests. A nest without axes is a run of scalar lines.
Nothing is declared: a buffer lives in the innermost block that holds every mention of it, and is new each
time that block is entered. A failed check makes the whole kernel decline, and Python then runs instead.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from codelist.backends.loops.nodes import AXES, TRUE, ZERO, Buffer, Change, Indices, Node, load
from codelist.ir.position import Position

Mode = Literal["set", "add", "maximum", "minimum"]


@dataclass(frozen=True)
class Store:
    """`buffer[indices] = value`, or an accumulation into that place, whose order does not matter."""

    buffer: Buffer
    indices: Indices
    value: Node
    mode: Mode = "set"

    @property
    def old_value(self) -> Node:
        return load(self.buffer, self.indices)


class Stmt:
    """What all statements can say of themselves. Each set covers the blocks inside the statement too."""

    @property
    def roots(self) -> list[Node]:
        """The expressions that the statement itself evaluates."""
        return []

    @property
    def blocks(self) -> tuple[Block, ...]:
        return ()

    @cached_property
    def writes(self) -> frozenset[Buffer]:
        return frozenset().union(*(stmt.writes for block in self.blocks for stmt in block))

    @cached_property
    def own_reads(self) -> frozenset[Buffer]:
        """What the statement itself loads, with the variables that say how large its buffers are."""
        loaded = frozenset[Buffer]().union(*(root.buffers for root in self.roots))
        return with_extents(loaded, () if self.blocks else self.writes)

    @cached_property
    def reads(self) -> frozenset[Buffer]:
        return self.own_reads.union(*(stmt.reads for block in self.blocks for stmt in block))

    @cached_property
    def mentions(self) -> frozenset[Buffer]:
        return self.reads | self.writes

    @cached_property
    def has_guards(self) -> bool:
        return any(stmt.has_guards for block in self.blocks for stmt in block)


Block = tuple[Stmt, ...]


def with_extents(read: frozenset[Buffer], written: Iterable[Buffer]) -> frozenset[Buffer]:
    return read.union(*(extent.buffers for buffer in (*read, *written) for extent in buffer.shape))


@dataclass(frozen=True, eq=False)
class Nest(Stmt):
    """At each point of a box: test the guards and checks, evaluate everything, and then store in order.

    The points are independent, so they may run in any order or all at once. No point reads what another
    writes, and two stores reach one place only if both accumulate.
    """

    extents: tuple[Node, ...] = ()  # Axis k is counted by `AXES[k]`.
    stores: tuple[Store, ...] = ()
    guards: tuple[Node, ...] = ()  # Checks that make later loads and stores safe, so their order matters.
    checks: tuple[Node, ...] = ()
    origins: tuple[Position, ...] = ()  # The source lines that went into it.
    is_product: bool = False  # A matrix product, kept apart so that BLAS can take it.

    @property
    def axes(self) -> tuple[Node, ...]:
        return AXES[: len(self.extents)]

    @property
    def roots(self) -> list[Node]:
        stored = [node for store in self.stores for node in (*store.indices, store.value)]
        return [*self.extents, *self.guards, *self.checks, *stored]

    @cached_property
    def writes(self) -> frozenset[Buffer]:
        return frozenset(store.buffer for store in self.stores)

    @cached_property
    def has_guards(self) -> bool:
        return bool(self.guards)

    def rewritten(self, change: Change) -> Nest:
        stores = [
            Store(each.buffer, tuple(map(change, each.indices)), change(each.value), each.mode)
            for each in self.stores
        ]
        guards, checks = (unproven(map(change, tests)) for tests in (self.guards, self.checks))
        extents = tuple(map(change, self.extents))
        return Nest(extents, tuple(stores), guards, checks, self.origins, self.is_product)


def unproven(tests: Iterable[Node]) -> tuple[Node, ...]:
    return tuple(test for test in dict.fromkeys(tests) if test is not TRUE)


def filling(buffer: Buffer, value: Node = ZERO) -> Nest:
    """Make the nest that sets every element of a buffer. `value` may mention the axes."""
    return Nest(buffer.shape, (Store(buffer, AXES[: len(buffer.shape)], value),))


def element_of(buffer: Buffer) -> Node:
    """Load the element of a buffer that belongs to the point of a nest of its shape."""
    return load(buffer, AXES[: len(buffer.shape)])


@dataclass(frozen=True, eq=False)
class Compound(Stmt):
    """A statement with blocks. Its head mentions only variables that are set once."""

    label: object = field(default_factory=object, kw_only=True)  # Shared with the statement that reverses it.
    is_reverse: bool = field(default=False, kw_only=True)
    origins: tuple[Position, ...] = field(default=(), kw_only=True)


@dataclass(frozen=True, eq=False)
class Branch(Compound):
    test: Node
    body: Block
    orelse: Block = ()

    @property
    def roots(self) -> list[Node]:
        return [self.test]

    @property
    def blocks(self) -> tuple[Block, ...]:
        return self.body, self.orelse


@dataclass(frozen=True, eq=False)
class Loop(Compound):
    """Counts from zero up to `count`, or in the reverse sweep down from it, one pass after another."""

    counter: Node
    count: Node
    body: Block
    proceeds: Node = TRUE  # Tested before each pass. This alone may load a variable that the body changes.

    @property
    def roots(self) -> list[Node]:
        return [self.count, self.proceeds]

    @property
    def blocks(self) -> tuple[Block, ...]:
        return (self.body,)


@dataclass(frozen=True, eq=False)
class Routine(Stmt):
    """A call of the support library, on whole buffers."""

    origins: tuple[Position, ...] = field(default=(), kw_only=True)

    @property
    def inputs(self) -> tuple[Buffer, ...]:
        return ()

    @property
    def outputs(self) -> tuple[Buffer, ...]:
        return ()

    @cached_property
    def own_reads(self) -> frozenset[Buffer]:
        return with_extents(frozenset(self.inputs), self.outputs)

    @cached_property
    def writes(self) -> frozenset[Buffer]:
        return frozenset(self.outputs)


@dataclass(frozen=True, eq=False)
class Factorise(Routine):
    """Finds the LU factors of a square matrix, and declines if it is singular. They carry no derivative."""

    matrix: Buffer
    factors: Buffer
    pivots: Buffer

    @property
    def inputs(self) -> tuple[Buffer, ...]:
        return (self.matrix,)

    @property
    def outputs(self) -> tuple[Buffer, ...]:
        return self.factors, self.pivots

    @cached_property
    def has_guards(self) -> bool:
        return True


@dataclass(frozen=True, eq=False)
class Solve(Routine):
    """Solves a factorised system, or its transpose, for each column of `right`."""

    system: Factorise
    right: Buffer
    solution: Buffer
    is_transposed: bool = False

    @property
    def inputs(self) -> tuple[Buffer, ...]:
        return self.system.factors, self.system.pivots, self.right

    @property
    def outputs(self) -> tuple[Buffer, ...]:
        return (self.solution,)


@dataclass(frozen=True, eq=False)
class Push(Routine):
    """Ends a block of the forward sweep by putting on the tape the buffers that its reverse reads."""

    buffers: tuple[Buffer, ...]

    @property
    def inputs(self) -> tuple[Buffer, ...]:
        return self.buffers


@dataclass(frozen=True, eq=False)
class Pop(Routine):
    """Starts a block of the reverse sweep by taking back what the matching `Push` put on the tape."""

    buffers: tuple[Buffer, ...]

    @property
    def outputs(self) -> tuple[Buffer, ...]:
        return self.buffers


def map_blocks(stmt: Stmt, change: Callable[[Block], Block]) -> Stmt:
    if isinstance(stmt, Branch):
        return replace(stmt, body=change(stmt.body), orelse=change(stmt.orelse))
    return replace(stmt, body=change(stmt.body)) if isinstance(stmt, Loop) else stmt


def walk(block: Iterable[Stmt]) -> Iterator[Stmt]:
    """Yield every statement, nested ones too, in the order of the text."""
    for stmt in block:
        yield stmt
        for inner in stmt.blocks:
            yield from walk(inner)


def nests_in(block: Iterable[Stmt]) -> list[Nest]:
    return [stmt for stmt in walk(block) if isinstance(stmt, Nest)]


def map_nests(block: Block, change: Callable[[Nest], Iterable[Stmt]]) -> Block:
    """Replace each nest, at any depth, by any number of statements."""
    result: list[Stmt] = []
    for stmt in block:
        if isinstance(stmt, Nest):
            result += change(stmt)
        else:
            result.append(map_blocks(stmt, lambda inner: map_nests(inner, change)))
    return tuple(result)


def rewritten(block: Block, change: Change) -> Block:
    """Change every expression that the statements evaluate."""
    result: list[Stmt] = []
    for stmt in block:
        stmt = map_blocks(stmt, lambda inner: rewritten(inner, change))
        if isinstance(stmt, Nest):
            stmt = stmt.rewritten(change)
        elif isinstance(stmt, Branch):
            stmt = replace(stmt, test=change(stmt.test))
        elif isinstance(stmt, Loop):
            stmt = replace(stmt, count=change(stmt.count), proceeds=change(stmt.proceeds))
        result.append(stmt)
    return tuple(result)


def in_order(buffers: Iterable[Buffer]) -> list[Buffer]:
    """Sort buffers by age, so that the output does not depend on the order of a set."""
    return sorted(buffers, key=lambda buffer: buffer.serial)


def buffers_in(block: Iterable[Stmt]) -> list[Buffer]:
    return in_order(frozenset[Buffer]().union(*(stmt.mentions for stmt in block)))


def at_home_in(block: Block, outer: frozenset[Buffer]) -> frozenset[Buffer]:
    """Find the buffers that live in this very block, given those that live in the blocks around it."""
    seen: set[Buffer] = set()
    found: set[Buffer] = set()
    for stmt in block:
        found |= seen & stmt.mentions
        seen |= stmt.mentions
        found |= stmt.own_reads if stmt.blocks else stmt.mentions
        if len(stmt.blocks) > 1:
            found.update(set(buffers_in(stmt.blocks[0])).intersection(buffers_in(stmt.blocks[1])))
    return frozenset(found - outer)


def ports_of(block: Block) -> frozenset[Buffer]:
    """Find the inputs and outputs, which live outside every block."""
    return frozenset(buffer for stmt in block for buffer in stmt.mentions if buffer.role != "local")


def map_homes(
    block: Block, change: Callable[[Block, frozenset[Buffer]], Block], outer: frozenset[Buffer] | None = None
) -> Block:
    """Change each block, inner ones first. `change` is also given the buffers that live around the block."""
    around = ports_of(block) if outer is None else outer
    inside = around | at_home_in(block, around)
    return change(
        tuple(map_blocks(stmt, lambda inner: map_homes(inner, change, inside)) for stmt in block), around
    )


def joined_origins(*groups: Iterable[Position]) -> tuple[Position, ...]:
    by_line = {(where.file, where.line): where for group in groups for where in group}
    return tuple(by_line.values())
