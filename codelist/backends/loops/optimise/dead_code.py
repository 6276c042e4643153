"""Drops the stores that nothing reads, and the statements that are then empty.

    for i < n:                       for i < n:
        t1[i] = exp(x[i])     ->         t2 += exp(x[i])
        t2 += exp(x[i])

Checks and guards always stay.
"""

from dataclasses import replace

from codelist.backends.loops.dependence import covers
from codelist.backends.loops.nodes import FALSE, TRUE, ZERO, Buffer
from codelist.backends.loops.statements import Block, Branch, Loop, Nest, Stmt, Store, ports_of

Live = frozenset[Buffer]


def drop_dead_stores(body: Block) -> Block:
    return _block(body, ports_of(body))[0]


def _block(block: Block, live: Live) -> tuple[Block, Live]:
    """Give what is left of a block, and the buffers whose contents matter before it."""
    kept: list[Stmt] = []
    for stmt in reversed(block):
        left, live = _statement(stmt, live)
        kept += left
    return tuple(reversed(kept)), live


def _statement(stmt: Stmt, live: Live) -> tuple[list[Stmt], Live]:
    if isinstance(stmt, Nest):
        stores = tuple(
            store for store in stmt.stores if store.buffer in live and not _changes_nothing(store, stmt)
        )
        if not (stores or stmt.guards or stmt.checks):
            return [], live
        nest = stmt if len(stores) == len(stmt.stores) else replace(stmt, stores=stores)
        return [nest], live.difference(store.buffer for store in stores if covers(nest, store)) | nest.reads
    if isinstance(stmt, Branch):
        (body, first), (orelse, second) = (_block(arm, live) for arm in stmt.blocks)
        if not (body or orelse):
            return [], live
        return [replace(stmt, body=body, orelse=orelse)], first | second | stmt.own_reads
    if isinstance(stmt, Loop):
        return _loop(stmt, live)
    if live.isdisjoint(stmt.writes) and not stmt.has_guards:
        return [], live
    return [stmt], live - stmt.writes | stmt.reads


def _loop(loop: Loop, after: Live) -> tuple[list[Stmt], Live]:
    live = after | loop.proceeds.buffers
    while True:
        body, before = _block(loop.body, live)
        if (before - live).isdisjoint(loop.writes):  # What the body only reads is no reason to keep more.
            break
        live |= before
    if (not body and loop.proceeds is TRUE) or loop.proceeds is FALSE:
        return [], after
    return [replace(loop, body=body)], live | before | loop.own_reads


def _changes_nothing(store: Store, nest: Nest) -> bool:
    if store.mode == "add":
        return store.value is ZERO
    return store.value is store.old_value and sum(each.buffer is store.buffer for each in nest.stores) == 1
