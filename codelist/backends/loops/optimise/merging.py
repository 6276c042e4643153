"""Merges nests over the same box, so that a value goes from one line to the next without being stored.

    for i < n: t1[i] = a[i] + b[i]             for i < n:
    for i < n: y[i] = exp(t1[i])        ->         t1[i] = a[i] + b[i]
                                                   y[i] = exp(a[i] + b[i])

The sum is one node, and so is computed once. The store to `t1` goes later, if nothing else reads it.
"""

from collections import defaultdict
from dataclasses import replace

from codelist.backends.loops.dependence import are_apart, is_fill, may_follow, may_overwrite, owns_its_place
from codelist.backends.loops.nodes import AXES, Buffer, Indices, Node, apply, loads_in, plus, rewriter
from codelist.backends.loops.statements import (
    Block,
    Nest,
    Stmt,
    Store,
    in_order,
    joined_origins,
    map_blocks,
    unproven,
)

_LOOK_BACK = 40  # Statements.


def combined(value: Node, store: Store) -> Node:
    """Find what a place holds after a store, if it held `value` before."""
    if store.mode == "set":
        return store.value
    return plus(value, store.value) if store.mode == "add" else apply(store.mode, value, store.value)


class _Entangled(Exception):
    """Raised when the second nest needs what other points of the first have stored."""


class GrowingNest:
    """A nest that takes in the nests that follow it."""

    def __init__(self, first: Nest) -> None:
        self.first, self.axes = first, AXES[: len(first.extents)]
        self.stores: dict[Buffer, list[Store]] = defaultdict(list)
        self.loads: dict[Buffer, set[Indices]] = defaultdict(set)
        self.reads: set[Buffer] = set()
        self.writes: set[Buffer] = set()
        self.parts: list[Nest] = []
        self.has_guards = False
        for store in first.stores:
            self.stores[store.buffer].append(store)
        self._note(first, loads_in(first.roots))

    def _note(self, nest: Nest, loads: list[Node]) -> None:
        self.parts.append(nest)
        self.reads |= nest.reads
        self.writes |= nest.writes
        self.has_guards = self.has_guards or nest.has_guards
        for read in loads:
            self.loads[read.data].add(read.args)

    def absorb(self, nest: Nest) -> bool:
        """Take in a nest over the same box, unless that would change what either computes."""
        if any(not self.writes.isdisjoint(n.buffers) for buffer in nest.mentions for n in buffer.shape):
            return False  # A buffer's size must be known before the nest starts.
        try:
            if not self.writes.isdisjoint(nest.reads):
                nest = nest.rewritten(
                    rewriter(self._forwarded, lambda n: not self.writes.isdisjoint(n.buffers))
                )
        except _Entangled:
            return False
        if not all(map(self._may_add, nest.stores)):
            return False
        for store in nest.stores:
            self._add(store)
        self._note(nest, loads_in(nest.roots) if self.axes else [])
        return True

    def _forwarded(self, node: Node) -> Node:
        if node.op != "load" or node.data not in self.writes:
            return node
        value = node
        for store in self.stores[node.data]:
            if store.indices == node.args and owns_its_place(store, self.axes):
                value = combined(value, store)
            elif not are_apart(store.indices, node.args):
                raise _Entangled
        return value

    def _may_add(self, store: Store) -> bool:
        for earlier in self.stores.get(store.buffer, ()):
            is_same_place = earlier.indices == store.indices and "set" in (earlier.mode, store.mode)
            if not (is_same_place or may_follow(earlier, store)):
                return False
        return not self.axes or all(
            may_overwrite(read, store, self.axes) for read in self.loads[store.buffer]
        )

    def _add(self, store: Store) -> None:
        stores = self.stores[store.buffer]
        for position, earlier in enumerate(stores):
            if earlier.indices == store.indices:
                mode = "set" if store.mode == "set" else earlier.mode
                stores[position] = replace(earlier, value=combined(earlier.value, store), mode=mode)
                return
        stores.append(store)

    def finished(self) -> Nest:
        if len(self.parts) == 1:
            return self.first
        return Nest(
            self.first.extents,
            tuple(store for stores in self.stores.values() for store in stores),
            unproven(test for part in self.parts for test in part.guards),
            unproven(test for part in self.parts for test in part.checks),
            joined_origins(*(part.origins for part in self.parts)),
        )


def merge_nests(block: Block) -> Block:
    entries: list[Stmt | GrowingNest] = []
    for stmt in _with_fills_lowered(block):
        if not isinstance(stmt, Nest) or stmt.is_product:
            entries.append(map_blocks(stmt, merge_nests))
        elif not _merge_into(entries, stmt):
            entries.append(GrowingNest(stmt))
    return tuple(each.finished() if isinstance(each, GrowingNest) else each for each in entries)


def _with_fills_lowered(block: Block) -> list[Stmt]:
    """Move each fill of an array down to its next use, where a sum can start from the constant."""
    waiting: dict[Buffer, Nest] = {}
    result: list[Stmt] = []
    for stmt in block:
        result += [waiting.pop(buffer) for buffer in in_order(stmt.mentions.intersection(waiting))]
        if isinstance(stmt, Nest) and is_fill(stmt):
            waiting |= {store.buffer: replace(stmt, stores=(store,)) for store in stmt.stores}
        else:
            result.append(stmt)
    return [*result, *waiting.values()]


def _conflict(first: Stmt | GrowingNest, second: Stmt | GrowingNest) -> bool:
    are_independent = first.writes.isdisjoint(second.reads) and second.writes.isdisjoint(first.reads)
    return not (are_independent and first.writes.isdisjoint(second.writes))


def _merge_into(entries: list[Stmt | GrowingNest], nest: Nest) -> bool:
    """Merge a nest with an earlier one, by moving it up or that one down."""
    can_rise, needs_guards = True, any(buffer.shape for buffer in nest.mentions)
    for position in reversed(range(max(0, len(entries) - _LOOK_BACK), len(entries))):
        earlier, between = entries[position], entries[position + 1 :]
        if isinstance(earlier, GrowingNest) and _is_worth_merging(earlier, nest):
            if can_rise and earlier.absorb(nest):
                return True
            can_sink = (
                not can_rise
                and not earlier.has_guards
                and not any(_conflict(earlier, each) for each in between)
            )
            if can_sink and earlier.absorb(nest):
                entries.append(entries.pop(position))
                return True
        can_rise = can_rise and not _conflict(earlier, nest) and not (earlier.has_guards and needs_guards)
    return False


def _is_worth_merging(earlier: GrowingNest, nest: Nest) -> bool:
    if earlier.first.extents != nest.extents:
        return False
    shared = (buffer for buffer in nest.mentions if buffer in earlier.reads or buffer in earlier.writes)
    return not nest.extents or any(buffer.shape for buffer in shared)
