"""Makes sure that the reverse of a nest finds the values that the nest itself saw, by saving the least.

    at once:                    at once:
        x = x * x        ->         x = x * x
                                    old_x = x
                                ...
                                at once: bx = scale(bx, old_x) + scale(bx, old_x)

A buffer that nothing changes later is simply read again. A single element that will be overwritten is copied
to a variable. For an array that a nest with axes reads, each later store saves what it overwrites, and the
reverse sweep puts that back: copying what was read would be cubic for a loop like Cholesky's.
"""

from collections import defaultdict
from dataclasses import dataclass, field, replace

from codelist.backends.loops.dependence import owns_its_place
from codelist.backends.loops.nodes import Buffer, Node, load, own_cost, parts_of, rebuilt
from codelist.backends.loops.opcodes import DIVISION, ELEMENTARY
from codelist.backends.loops.statements import Block, Loop, Nest, Stmt, Store, element_of, filling


@dataclass
class _Notes:
    """Collects what is added to one nest in each sweep."""

    computed: set[Node]
    reverse: Nest = Nest()
    before: list[Stmt] = field(default_factory=list)
    saves: list[Store] = field(default_factory=list)
    restores: list[Nest] = field(default_factory=list)
    recalled: dict[Node, Node] = field(default_factory=dict)
    undone: set[Buffer] = field(default_factory=set)


class Recall:
    """Decides what each nest saves, and what its reverse restores.

    Statements are numbered in the order of the text, and a loop spans the numbers of its body.
    """

    def __init__(self, body: Block) -> None:
        self._position: dict[Stmt, int] = {}
        self._loops_around: dict[Stmt, tuple[Loop, ...]] = {}
        self._end_of: dict[Loop, int] = {}
        self._span: dict[Buffer, tuple[int, int]] = {}  # The first and the last mention.
        self._writers: dict[Buffer, list[Stmt]] = defaultdict(list)
        self._number(body, ())
        self._notes: dict[Nest, _Notes] = {}
        self._undo_from: dict[Buffer, int] = {}  # Stores from this position on must be undone.

    def _number(self, block: Block, loops: tuple[Loop, ...]) -> None:
        for stmt in block:
            position = self._position[stmt] = len(self._position)
            self._loops_around[stmt] = loops
            for buffer in stmt.own_reads if stmt.blocks else stmt.mentions:
                self._span[buffer] = self._span.get(buffer, (position,))[0], position
            for buffer in () if stmt.blocks else stmt.writes:
                self._writers[buffer].append(stmt)
            for inner in stmt.blocks:
                self._number(inner, (*loops, stmt) if isinstance(stmt, Loop) else loops)
            if isinstance(stmt, Loop):
                self._end_of[stmt] = len(self._position) - 1

    def _since(self, buffer: Buffer, nest: Nest) -> int:
        """Find the first position at which a store to the buffer can come after the start of the nest."""
        first, last = self._span[buffer]
        for loop in self._loops_around[nest]:
            if first <= self._position[loop] or last > self._end_of[loop]:  # It outlives a pass.
                return self._position[loop]
        return self._position[nest]

    def _may_change(self, buffer: Buffer, nest: Nest) -> bool:
        writers = self._writers.get(buffer)
        return bool(writers) and self._position[self._writers[buffer][-1]] >= self._since(buffer, nest)

    def _is_set_only_by(self, buffer: Buffer, nest: Nest) -> bool:
        is_first = self._span[buffer][0] == self._since(buffer, nest) == self._position[nest]
        return is_first and self._writers[buffer] == [nest] and buffer not in nest.reads

    def add_reverse(self, nest: Nest, reverse: Nest) -> None:
        notes = self._notes[nest] = _Notes(set(parts_of(nest.roots)) if reverse.stores else set())
        if reverse.stores:
            for store in nest.stores if nest.extents else ():
                is_costly = own_cost(store.value) >= DIVISION and store.value.op != "load"
                if is_costly and store.mode == "set" and self._is_set_only_by(store.buffer, nest):
                    indices = [self._recalled(index, nest, notes) for index in store.indices]
                    notes.recalled[store.value] = load(store.buffer, indices)
            notes.reverse = reverse.rewritten(lambda node: self._recalled(node, nest, notes))

    def _recalled(self, node: Node, nest: Nest, notes: _Notes) -> Node:
        if node not in notes.recalled:
            notes.recalled[node] = self._recall(node, nest, notes)
        return notes.recalled[node]

    def _recall(self, node: Node, nest: Nest, notes: _Notes) -> Node:
        is_overwritten = node.op == "load" and self._may_change(node.data, nest)
        if is_overwritten and nest.extents and node.args:
            since = self._since(node.data, nest)
            self._undo_from[node.data] = min(since, self._undo_from.get(node.data, since))
        elif is_overwritten or (node in notes.computed and _is_worth_keeping(node, nest)):
            return self._kept(node, nest, notes)
        args = tuple(self._recalled(each, nest, notes) for each in node.args)
        return node if args == node.args else rebuilt(node, args)

    def _kept(self, node: Node, nest: Nest, notes: _Notes) -> Node:
        name = f"old_{node.data.name}" if node.op == "load" and node.data.name else ""
        if node.op == "load" and not node.args and nest.extents:
            notes.before.append(filling(copy := Buffer(name, node.kind), node))
        else:
            notes.saves.append(Store(copy := Buffer(name, node.kind, nest.extents), nest.axes, node))
        return element_of(copy)

    def add_restores(self) -> None:
        """Undo the stores that some reverse nest needs undone. The indices of those may need more."""
        done: dict[Buffer, int] = {}
        while done != self._undo_from:
            done = dict(self._undo_from)
            for buffer, since in done.items():
                for nest in self._writers[buffer]:
                    assert isinstance(nest, Nest)  # A routine sets a new buffer, once.
                    if self._position[nest] >= since and buffer not in self._notes[nest].undone:
                        self._undo(buffer, nest, self._notes[nest])

    def _undo(self, buffer: Buffer, nest: Nest, notes: _Notes) -> None:
        notes.undone.add(buffer)
        stores = [store for store in nest.stores if store.buffer is buffer]
        may_meet = len(stores) > 1 and any(store.mode != "set" for store in stores)
        if nest.extents and (may_meet or not all(owns_its_place(store, nest.axes) for store in stores)):
            copy = Buffer(f"old_{buffer.name}", buffer.kind, buffer.shape)
            notes.before.append(filling(copy, element_of(buffer)))
            notes.restores.append(filling(buffer, element_of(copy)))
            return
        restores = []
        for store in stores:
            indices = tuple(self._recalled(index, nest, notes) for index in store.indices)
            old = (self._kept if nest.extents else self._recalled)(store.old_value, nest, notes)
            restores.append(Store(buffer, indices, old))
        notes.restores.append(Nest(nest.extents, tuple(restores), origins=nest.origins))

    def sweeps_of(self, nest: Nest) -> tuple[list[Stmt], list[Stmt]]:
        """Give the statements that stand for a nest in the forward sweep, and those that reverse it."""
        notes = self._notes[nest]
        forward = replace(nest, stores=(*nest.stores, *notes.saves)) if notes.saves else nest
        return [*notes.before, forward], [*notes.restores, *([notes.reverse] if notes.reverse.stores else [])]


def _is_worth_keeping(node: Node, nest: Nest) -> bool:
    """Tell whether storing a value costs less than computing it again. Vector code computes quickly."""
    if node.op == "load":
        return False
    if not nest.extents:
        return own_cost(node) >= DIVISION
    return own_cost(node) > ELEMENTARY and node.counters.issuperset(nest.axes)
