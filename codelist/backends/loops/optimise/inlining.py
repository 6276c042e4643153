"""Computes an array's elements where they are read, if that is cheaper than storing them.

    for i < n: t1[i] = 0.5 * u[i]
    for i < n - 1: y[i] = t1[i + 1] - t1[i]    ->    for i < n - 1: y[i] = 0.5 * u[i + 1] - 0.5 * u[i]

What is not stored is not on the tape either: the reverse sweep computes it again.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from codelist.backends.loops.dependence import covers, reads_before_it_writes, step_along
from codelist.backends.loops.nodes import (
    ALL_AXES,
    Buffer,
    Change,
    Node,
    loads_in,
    own_cost,
    parts_of,
    renaming,
    rewriter,
)
from codelist.backends.loops.statements import (
    Block,
    Loop,
    Nest,
    Stmt,
    Store,
    buffers_in,
    joined_origins,
    map_homes,
    rewritten,
    walk,
)

_MOST_REPEATED_WORK = 6  # For each element, beyond computing it once.


@dataclass(frozen=True)
class _Use:
    nest: Nest
    read: Node
    is_in_loop: bool

    @property
    def is_repeated(self) -> bool:
        """Tell whether one element may be read many times, or out of order."""
        axes = self.nest.axes
        is_regular = all(step_along(index, axis) is not None for index in self.read.args for axis in axes)
        return self.is_in_loop or not is_regular or not self.read.counters.issuperset(axes)


def inline_elements(body: Block) -> Block:
    pinned = _pinned(body)
    return map_homes(body, lambda block, outer: _Inliner(block, outer | pinned).run())


def _pinned(body: Block) -> frozenset[Buffer]:
    """Find the buffers that something other than the points of a nest reads."""
    found = {
        variable for buffer in buffers_in(body) for length in buffer.shape for variable in length.buffers
    }
    for stmt in walk(body):
        if isinstance(stmt, Nest):
            found.update(*(extent.buffers for extent in stmt.extents))
        else:
            found.update(stmt.own_reads)
    return frozenset(found)


class _Inliner:
    def __init__(self, block: Block, kept: frozenset[Buffer]) -> None:
        self.statements, self.kept = list(block), kept
        self.readers: dict[Buffer, list[int]] = defaultdict(list)
        self.writers: dict[Buffer, list[int]] = defaultdict(list)
        for position, stmt in enumerate(block):
            for buffer in stmt.reads:
                self.readers[buffer].append(position)
            for buffer in stmt.writes:
                self.writers[buffer].append(position)

    def run(self) -> Block:
        for position, nest in enumerate(self.statements):
            for store in nest.stores if isinstance(nest, Nest) else ():
                assert isinstance(nest, Nest)
                if self._is_only_definition(position, nest, store):
                    self._inline(position, nest, store)
        return tuple(self.statements)

    def _is_only_definition(self, position: int, nest: Nest, store: Store) -> bool:
        buffer, readers = store.buffer, self.readers[store.buffer]
        if buffer in self.kept or self.writers[buffer] != [position] or not readers or readers[0] <= position:
            return False
        is_alone = sum(each.buffer is buffer for each in nest.stores) == 1
        return is_alone and covers(nest, store) and self._stays_valid(store.value, position, readers[-1])

    def _stays_valid(self, value: Node, start: int, end: int) -> bool:
        """Tell whether nothing that the value loads changes before its last reader has loaded everything."""
        end += not isinstance(self.statements[end], Nest)
        return all(
            bisect_left(self.writers[source], start) == bisect_left(self.writers[source], end)
            for source in value.buffers
        )

    def _inline(self, position: int, nest: Nest, store: Store) -> None:
        readers = self.readers[store.buffer]
        uses = [
            use
            for reader in readers
            for use in _uses(self.statements[reader], store.buffer, is_in_loop=False)
        ]
        if not _pays(nest, store, uses):
            return
        change = _substitution(store)
        changed = {
            reader: _with_origins(rewritten((self.statements[reader],), change)[0], nest)
            for reader in readers
        }
        last = changed[readers[-1]]
        if isinstance(last, Nest) and last.extents and not reads_before_it_writes(last):
            return
        for reader, stmt in changed.items():
            self.statements[reader] = stmt


def _with_origins(reader: Stmt, source: Nest) -> Stmt:
    if not isinstance(reader, Nest) or len(source.stores) > 1 or not source.extents:
        return reader
    origins = joined_origins(source.origins, reader.origins)
    return Nest(reader.extents, reader.stores, reader.guards, reader.checks, origins, reader.is_product)


def _uses(stmt: Stmt, buffer: Buffer, *, is_in_loop: bool) -> Iterator[_Use]:
    if isinstance(stmt, Nest):
        yield from (_Use(stmt, read, is_in_loop) for read in loads_in(stmt.roots, [buffer]))
    for inner in (inner for block in stmt.blocks for inner in block if buffer in inner.reads):
        yield from _uses(inner, buffer, is_in_loop=is_in_loop or isinstance(stmt, Loop))


def _pays(nest: Nest, store: Store, uses: list[_Use]) -> bool:
    value, parts = store.value, parts_of([store.value])
    is_repeated = any(use.is_repeated for use in uses)
    if value.op == "load":
        is_plain = all(step_along(index, axis) is not None for index in value.args for axis in nest.axes)
        # A copy that makes a strided column contiguous is worth keeping, if it is read again and again.
        is_contiguous = not nest.extents or not value.args or step_along(value.args[-1], nest.axes[-1]) == 1
        if is_plain and (is_contiguous or all(use.nest.is_product for use in uses)):
            return True
    if any(use.nest.is_product for use in uses):
        return False
    work = sum(map(own_cost, parts))
    if not work or (not nest.extents and value.kind == "whole" and work <= 2):
        return True
    others = [root for root in nest.roots if root is not value] if work > _MOST_REPEATED_WORK else []
    shared = set(parts_of(others)).intersection(parts)
    is_computed_anyway = sum(own_cost(part) for part in shared if part.op != "load") > _MOST_REPEATED_WORK
    if is_repeated or is_computed_anyway or sum(each.value is value for each in nest.stores) > 1 < work:
        return False
    return (work - 1) * (len(uses) - 1) <= _MOST_REPEATED_WORK and (value.op != "load" or len(uses) == 1)


def _substitution(store: Store) -> Change:
    assert ALL_AXES.issuperset(store.indices)

    def element(node: Node) -> Node:
        if node.op != "load" or node.data is not store.buffer:
            return node
        return renaming(dict(zip(store.indices, node.args)))(store.value)

    return rewriter(element, lambda node: store.buffer in node.buffers)
