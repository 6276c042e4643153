"""Spells out what only differentiation needed, and adds the tape.

    result = power(x, 3.0)        ->     result = (x * x) * x

    repeat _ < n:                        repeat _ < n:
        at once: old_x = x                   at once: old_x = x
    repeat backwards _ < n:       ->         push(old_x)
        ...                              repeat backwards _ < n:
                                             old_x = pop()
                                             ...

These are the passes `spell_out` and `add_tape`, which run after differentiation.
"""

from dataclasses import replace

from codelist.backends.loops.nodes import ONE, Buffer, Node, apply, is_multiplied_out, rewriter
from codelist.backends.loops.statements import (
    Block,
    Branch,
    Compound,
    Loop,
    Pop,
    Push,
    Stmt,
    at_home_in,
    buffers_in,
    in_order,
    ports_of,
    rewritten,
    walk,
)


def spell_out(body: Block) -> Block:
    """Drop the marks that steer derivatives, and turn constant powers into products and roots."""
    return rewritten(body, rewriter(_plain))


def _plain(node: Node) -> Node:
    if node.op in ("stop", "follow"):
        return node.args[0]
    if node.op == "length":
        return apply("sqrt", *node.args)
    if node.op != "power" or not is_multiplied_out(node):
        return node
    base, exponent = node.args[0], node.args[1].data
    # A power and its derivative then share one root and one division.
    if exponent < 0:
        factor = 1 / (apply("sqrt", base) if exponent % 1 else base)
        return _multiplied(factor, round(-exponent * (2 if exponent % 1 else 1)))
    power = _multiplied(base, int(exponent))
    return power * apply("sqrt", base) if exponent % 1 else power


def _multiplied(factor: Node, count: int) -> Node:
    if count < 2:
        return factor if count else ONE
    half = _multiplied(factor, count // 2)
    return half * half * factor if count % 2 else half * half


def add_tape(body: Block) -> Block:
    """Push, at the end of each inner block of the forward sweep, its buffers that the reverse sweep reads."""
    reverses = {stmt.label: stmt for stmt in walk(body) if isinstance(stmt, Compound) and stmt.is_reverse}
    records: dict[tuple[object, int], tuple[Buffer, ...]] = {}

    def forward(block: Block, outer: frozenset[Buffer], reverse: Block) -> tuple[Block, tuple[Buffer, ...]]:
        own = at_home_in(tuple(stmt for stmt in block if not _is_reverse(stmt)), outer)
        result = []
        for stmt in block:
            if isinstance(stmt, Compound) and not stmt.is_reverse and stmt.label in reverses:
                blocks = []
                for k, (inner, back) in enumerate(zip(stmt.blocks, reverses[stmt.label].blocks)):
                    inner, kept = forward(inner, outer | own, back)
                    records[stmt.label, k] = kept
                    blocks.append((*inner, Push(kept)) if kept else inner)
                stmt = _with_blocks(stmt, blocks)
            result.append(stmt)
        return tuple(result), tuple(in_order(own.intersection(buffers_in(reverse))))

    def backward(block: Block) -> Block:
        result = []
        for stmt in block:
            if _is_reverse(stmt):
                assert isinstance(stmt, Compound)
                kept = [records.get((stmt.label, k)) for k in range(len(stmt.blocks))]
                blocks = [
                    (*([Pop(each)] if each else []), *backward(inner))
                    for each, inner in zip(kept, stmt.blocks)
                ]
                stmt = _with_blocks(stmt, blocks)
            result.append(stmt)
        return tuple(result)

    return backward(forward(body, ports_of(body), ())[0])


def _is_reverse(stmt: Stmt) -> bool:
    return isinstance(stmt, Compound) and stmt.is_reverse


def _with_blocks(stmt: Compound, blocks: list[Block]) -> Stmt:
    if isinstance(stmt, Branch):
        return replace(stmt, body=blocks[0], orelse=blocks[1])
    assert isinstance(stmt, Loop)
    return replace(stmt, body=blocks[0])
