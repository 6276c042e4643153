"""Drops lines whose results nobody reads, unless they may raise or have effects.

Before              After
unused = x * x
spare = 1 / x       1 / x
T1 = -x             T1 = -x
"""

from codelist.ir import statements as ir
from codelist.ir.expressions import Expr, Var, variables
from codelist.ir.flow_solver import Backward
from codelist.ir.walk import altered, map_blocks, reads, targets


def drop_dead_code(block: ir.Block, live_at_end: set[Var]) -> ir.Block:
    liveness = _Liveness()
    liveness.run(block, set(live_at_end))
    return _sweep(block, liveness.read_later)


def _is_droppable(stmt: ir.Stmt) -> bool:
    return isinstance(stmt, ir.Assign) and stmt.pure


class _Liveness(Backward[set[Var]]):
    """Finds the lines whose results are read later, by a line that itself stays."""

    def __init__(self) -> None:
        super().__init__()
        self.read_later: set[ir.Stmt] = set()

    def copy(self, state: set[Var]) -> set[Var]:
        return set(state)

    def join(self, first: set[Var], second: set[Var]) -> set[Var]:
        return first | second

    def at_raise(self) -> set[Var]:
        return set()

    def transfer(self, stmt: ir.Stmt, state: set[Var]) -> None:
        bound = targets(stmt)
        if not state.isdisjoint(bound):
            self.read_later.add(stmt)
        elif _is_droppable(stmt):
            return
        state.difference_update(bound)
        state.update(reads(stmt))

    def evaluate(self, stmt: ir.Stmt, expr: Expr, state: set[Var]) -> None:
        state.update(variables(expr))

    def bind(self, stmt: ir.Stmt, target: Var, state: set[Var]) -> None:
        state.discard(target)


def _sweep(block: ir.Block, read_later: set[ir.Stmt]) -> ir.Block:
    kept: list[ir.Stmt] = []
    for stmt in block:
        if isinstance(stmt, ir.Assign):
            if stmt.value == stmt.target or (stmt.pure and stmt not in read_later):
                continue
            kept.append(stmt if stmt in read_later or not stmt.target else altered(stmt, target=None))
            continue
        stmt = map_blocks(stmt, lambda inner: _sweep(inner, read_later))
        is_empty = isinstance(stmt, ir.If) and not stmt.body and not stmt.orelse
        if not is_empty:
            kept.append(stmt)
    return tuple(kept)
