"""Finds where the loop form breaks its own rules. The tests run it after each pass."""

from collections.abc import Iterator

from codelist.backends.loops.dependence import reads_before_it_writes
from codelist.backends.loops.nodes import FIRST, Buffer, Indices, Node, loads_in
from codelist.backends.loops.statements import Block, Branch, Loop, Nest, Pop, Push, Stmt, in_order, walk
from codelist.ir.verifier import InvalidCode


def verify_loops(stage: str, body: Block) -> None:
    """Raise `InvalidCode`, naming the stage and each rule that the body breaks. It is for `watching`."""
    if faults := [*_of_block(body, frozenset()), *_of_buffers(body), *_of_tape(body)]:
        raise InvalidCode(f"after {stage}: {'; '.join(dict.fromkeys(faults))}")


def _of_block(block: Block, counters: frozenset[Node]) -> Iterator[str]:
    for stmt in block:
        inside = counters | {stmt.counter} if isinstance(stmt, Loop) else counters
        in_reach = inside.union(stmt.axes) if isinstance(stmt, Nest) else inside
        for stray in frozenset[Node]().union(*(root.counters for root in stmt.roots)) - in_reach:
            yield f"the counter {stray.data} is used outside its loop"
        for read in loads_in(stmt.roots):
            yield from _of_access(read.data, read.args)
        if any(test.kind != "truth" for test in _tests_of(stmt)):
            yield "a test is no truth value"
        if isinstance(stmt, Nest):
            yield from _of_nest(stmt)
        for inner in stmt.blocks:
            yield from _of_block(inner, inside)


def _tests_of(stmt: Stmt) -> tuple[Node, ...]:
    if isinstance(stmt, Nest):
        return (*stmt.guards, *stmt.checks)
    if isinstance(stmt, Loop):
        return (stmt.proceeds,)
    return (stmt.test,) if isinstance(stmt, Branch) else ()


def _of_nest(nest: Nest) -> Iterator[str]:
    if any(extent.kind != "whole" or not extent.counters.isdisjoint(nest.axes) for extent in nest.extents):
        yield "the extents of a nest are no box"
    if not reads_before_it_writes(nest):
        yield "one point of a nest may read what another writes"
    for store in nest.stores:
        yield from _of_access(store.buffer, store.indices)
        if store.value.kind != store.buffer.kind:
            yield f"a {store.value.kind} value is stored in the {store.buffer.kind} buffer {store.buffer!r}"


def _of_access(buffer: Buffer, indices: Indices) -> Iterator[str]:
    if len(indices) != len(buffer.shape) or any(index.kind != "whole" for index in indices):
        yield f"{buffer.name} is not indexed by one whole number for each axis"


def _of_buffers(body: Block) -> Iterator[str]:
    written = frozenset[Buffer]().union(*(stmt.writes for stmt in body))
    for buffer in in_order(frozenset[Buffer]().union(*(stmt.mentions for stmt in body))):
        if buffer.role == "input" and buffer in written:
            yield f"the input {buffer.name} is written"
        if buffer.role != "input" and buffer not in written and FIRST not in buffer.shape:
            yield f"{buffer.name} is read but never written"


def _of_tape(body: Block) -> Iterator[str]:
    pushed = {stmt.buffers for stmt in walk(body) if isinstance(stmt, Push)}
    if pushed != {stmt.buffers for stmt in walk(body) if isinstance(stmt, Pop)}:
        yield "what is pushed is not what is popped"
