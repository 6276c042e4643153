"""Turns a loop whose passes are independent into a nest, which can be vectorised and needs no tape.

    for k < n:
        if x[k] > 0.0:                 ->     for i < n: total += select(x[i] > 0.0, x[i], 0.0)
            total = total + x[k]

Branches become selections, if neither arm has a guard that its loads rely on. Sums change their order.
"""

from dataclasses import replace

from codelist.backends.loops.dependence import is_one_to_one, may_follow, reads_before_it_writes
from codelist.backends.loops.nodes import AXES, TRUE, ZERO, Buffer, Node, plus, renaming, select
from codelist.backends.loops.optimise.merging import GrowingNest, combined
from codelist.backends.loops.statements import (
    Block,
    Branch,
    Loop,
    Nest,
    Stmt,
    Store,
    at_home_in,
    joined_origins,
    map_homes,
)

_MOST_AXES = 4


def nests_from_loops(body: Block) -> Block:
    return map_homes(body, _in_block)


def _in_block(block: Block, outer: frozenset[Buffer]) -> Block:
    around = outer | at_home_in(block, outer)
    return tuple((_as_nest(stmt, around) or stmt) if isinstance(stmt, Loop) else stmt for stmt in block)


def _as_nest(loop: Loop, around: frozenset[Buffer]) -> Nest | None:
    flat = _flattened(loop.body) if loop.proceeds is TRUE and loop.body else None
    if flat is None or len(flat.extents) >= _MOST_AXES:
        return None
    if any(
        loop.counter in length.counters or not length.buffers.isdisjoint(loop.writes)
        for length in flat.extents
    ):
        return None
    axes = AXES[: len(flat.extents) + 1]
    flat = replace(flat, stores=tuple(store for store in flat.stores if store.buffer in around))
    flat = flat.rewritten(renaming({loop.counter: AXES[0], **dict(zip(flat.axes, axes[1:]))}))
    stores = []
    for store in flat.stores:
        if store.mode == "set" and not is_one_to_one(store.indices, axes):
            term = _added_term(store.value, store.old_value) if store.buffer.kind == "real" else None
            if term is None:
                return None
            store = Store(store.buffer, store.indices, term, "add")
        stores.append(store)
    nest = Nest(
        (loop.count, *flat.extents),
        tuple(stores),
        flat.guards,
        flat.checks,
        joined_origins(loop.origins, flat.origins),
    )
    pairs = ((first, second) for k, first in enumerate(stores) for second in stores[k + 1 :])
    are_independent = all(
        first.buffer is not second.buffer or may_follow(first, second) for first, second in pairs
    )
    needs_own_buffers = not nest.reads.isdisjoint(loop.writes - around)
    return nest if are_independent and not needs_own_buffers and reads_before_it_writes(nest) else None


def _flattened(block: Block) -> Nest | None:
    """Merge a whole block into one nest, if that can be done."""
    growing: GrowingNest | None = None
    for stmt in block:
        nest = _without_branch(stmt)
        if nest is None or nest.is_product:
            return None
        if growing is None:
            growing = GrowingNest(nest)
        elif nest.extents != growing.first.extents or not growing.absorb(nest):
            return None
    return growing.finished() if growing else Nest()


def _without_branch(stmt: Stmt) -> Nest | None:
    if not isinstance(stmt, Branch):
        return stmt if isinstance(stmt, Nest) else None
    first, second = map(_flattened, stmt.blocks)
    if first is None or second is None or any(arm.guards or arm.extents for arm in (first, second)):
        return None
    taken, other = ({(each.buffer, each.indices): each for each in arm.stores} for arm in (first, second))
    stores = []
    for place, store in (taken | other).items():
        pair = taken.get(place), other.get(place)
        if all(each is None or each.mode == "add" for each in pair):
            values = [ZERO if each is None else each.value for each in pair]
        else:
            store = replace(store, mode="set")
            values = [_contents_after(each, store.old_value) for each in pair]
        stores.append(replace(store, value=select(stmt.test, *values)))
    if any(a is not b and a.buffer is b.buffer and not may_follow(a, b) for a in stores for b in stores):
        return None
    checks = (*(~stmt.test | test for test in first.checks), *(stmt.test | test for test in second.checks))
    return Nest((), tuple(stores), (), checks, joined_origins(stmt.origins, first.origins, second.origins))


def _contents_after(store: Store | None, old: Node) -> Node:
    return old if store is None else combined(old, store)


def _added_term(value: Node, old: Node) -> Node | None:
    """Find the term by which a value exceeds the old contents of its place, if it is such a sum."""
    if value is old:
        return ZERO
    if value.op == "select":
        first, second = (_added_term(arm, old) for arm in value.args[1:])
        return None if first is None or second is None else select(value.args[0], first, second)
    if value.op not in ("add", "subtract"):
        return None
    left, right = value.args
    if value.op == "add" and old.data not in left.buffers:
        left, right = right, left
    rest = _added_term(left, old)
    return None if rest is None else plus(rest, right if value.op == "add" else -right)
