"""Finds what a record for the reverse sweep may name although no line has bound it."""

from codelist.ir import statements as ir
from codelist.ir.expressions import (
    Expr,
    Var,
)
from codelist.ir.flow_solver import Forward
from codelist.ir.walk import reads, targets


class Unbound(Forward[set[Var]]):
    """Finds the variables that may be unbound where a record is made."""

    def __init__(self, tapes: set[Var], plans: set[Var]) -> None:
        super().__init__()
        self.tapes, self.recorders = tapes, tapes | plans
        self.unbound: dict[Var, None] = {}

    def copy(self, state: set[Var]) -> set[Var]:
        return set(state)

    def join(self, first: set[Var], second: set[Var]) -> set[Var]:
        return first & second

    def transfer(self, stmt: ir.Stmt, state: set[Var]) -> None:
        used = reads(stmt)
        if isinstance(stmt, ir.Jump) or not self.recorders.isdisjoint(used + targets(stmt)):
            self.unbound.update(
                dict.fromkeys(var for var in used if var not in state and var not in self.tapes)
            )
        state.update(targets(stmt))

    def evaluate(self, stmt: ir.Stmt, expr: Expr, state: set[Var]) -> None:
        pass

    def bind(self, stmt: ir.Stmt, target: Var, state: set[Var]) -> None:
        state.add(target)
