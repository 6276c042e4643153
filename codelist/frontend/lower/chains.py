"""Cuts long chains of branches into pieces that stand side by side.

    Before                              After
    ...                                 undecided = False
        if T16:  # The 16th level.      ...
            y = 15                          if T16:
        else:                                   y = 15
            T17 = n == 16                   else:
            if T17:                             undecided = True
                y = 16                  if undecided:
                                            T17 = n == 16
                                            if T17:
                                                y = 16

Each `elif`, `case`, `and` or `or` nests the rest of its chain one level deeper. Python allows 100 levels of
indentation, and the passes recurse.
"""

from collections import deque
from functools import partial

from codelist.ir import statements as ir
from codelist.ir.expressions import FALSE, TRUE, Var, fresh
from codelist.ir.walk import map_blocks

_LONGEST = 16

_Pieces = dict[Var, ir.Block]  # Each runs if its flag was set.


def cut_chains(block: ir.Block) -> ir.Block:
    lines: list[ir.Stmt] = []
    pending = deque(block)
    while pending:
        pieces: _Pieces = {}
        start = _start_of_chain(pending.popleft(), 1, pieces)
        lines += [*(ir.Assign(flag, FALSE, pure=True) for flag in pieces), start]
        pending.extendleft(ir.If(flag, piece) for flag, piece in pieces.items())
    return tuple(lines)


def _start_of_chain(stmt: ir.Stmt, depth: int, pieces: _Pieces) -> ir.Stmt:
    if isinstance(stmt, ir.If):
        return map_blocks(stmt, partial(_arm, depth=depth, pieces=pieces))
    if isinstance(stmt, ir.For | ir.While) and stmt.mark != ir.LoopMark():
        return stmt  # Once cut, what every arm assigns would pass for state that a step is handed.
    return map_blocks(stmt, cut_chains)


def _arm(block: ir.Block, depth: int, pieces: _Pieces) -> ir.Block:
    """Returns one arm of a branch, or else moves it to `pieces` if the chain is too deep there.

    Nothing runs between the end of this arm and the end of the chain, so the arm can move there.
    """
    if not block or not isinstance(block[-1], ir.If):
        return cut_chains(block)
    if depth < _LONGEST:
        return (*cut_chains(block[:-1]), _start_of_chain(block[-1], depth + 1, pieces))
    pieces[flag := fresh("undecided")] = block
    return (ir.Assign(flag, TRUE, pure=True),)
