"""Moves nests out of a loop if they compute the same in every pass.

    repeat _ < steps:                          for i < n: t1[i] = cos(x[i])
        for i < n: t1[i] = cos(x[i])     ->    repeat _ < steps:
        for i < n: v[i] = u[i] * t1[i]             for i < n: v[i] = u[i] * t1[i]
        for i < n: u[i] = v[i]                     for i < n: u[i] = v[i]

A nest that touches an array stays behind any guard that may protect it.
"""

from dataclasses import replace

from codelist.backends.loops.nodes import Buffer
from codelist.backends.loops.statements import Block, Loop, Nest, Stmt, at_home_in, map_homes


def hoist_invariants(body: Block) -> Block:
    return map_homes(body, _in_block)


def _in_block(block: Block, outer: frozenset[Buffer]) -> Block:
    around, result = outer | at_home_in(block, outer), list[Stmt]()
    for stmt in block:
        if isinstance(stmt, Loop):
            invariant = _invariant_nests(stmt, around)
            result += [each for each in stmt.body if each in invariant]
            stmt = replace(stmt, body=tuple(each for each in stmt.body if each not in invariant))
        result.append(stmt)
    return tuple(result)


def _invariant_nests(loop: Loop, around: frozenset[Buffer]) -> set[Stmt]:
    varying = set(loop.writes & around)
    found: set[Stmt] = {stmt for stmt in loop.body if isinstance(stmt, Nest) and not _counts(stmt, loop)}
    count = None
    while count != (len(found), len(varying)):
        count, is_guarded, read = (len(found), len(varying)), False, set[Buffer]()
        for stmt in loop.body:
            needs_guards = is_guarded and any(buffer.shape for buffer in stmt.mentions)
            if needs_guards or not varying.isdisjoint(stmt.mentions) or not read.isdisjoint(stmt.writes):
                found.discard(stmt)
            if stmt not in found:
                varying |= stmt.writes
                read |= stmt.reads
                is_guarded = is_guarded or stmt.has_guards
    return found


def _counts(nest: Nest, loop: Loop) -> bool:
    lengths = [length for buffer in nest.mentions for length in buffer.shape]
    return any(loop.counter in node.counters for node in (*nest.roots, *lengths))
