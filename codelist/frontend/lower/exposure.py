"""Finds which variables a block takes from before it."""

from codelist.frontend.lower.early_exits import always_leaves
from codelist.ir import statements as ir
from codelist.ir.expressions import Expr, Var, variables
from codelist.ir.flow_solver import Forward
from codelist.ir.walk import blocks, reads, targets, walk


def is_dead_end(block: ir.Block) -> bool:
    """Tells whether a block never runs to its end, because it leaves or is refused."""
    return always_leaves(block) or any(isinstance(stmt, ir.Refuse) for stmt in block)


def exposed_in(block: ir.Block, *, may_be_cut_short: bool = False) -> set[Var]:
    """Returns what a block may read before assigning it.

    If an exception may cut the block short, or a part of it, that is all that the part reads.
    """
    return _exposed(block, may_be_cut_short=may_be_cut_short)[0]


def read_before_assigned(block: ir.Block) -> set[Var]:
    """Returns what a block may read before assigning it, by following each path.

    It is sharper than `exposed_in` inside `try` and `with`, where the reverse sweep needs the wider answer.
    """
    finder = _EarlyReads()
    finder.run(block, set())
    return finder.found


class _EarlyReads(Forward[set[Var]]):
    """Finds the variables that some path reads before it assigns them."""

    def __init__(self) -> None:
        super().__init__()
        self.found: set[Var] = set()

    def copy(self, state: set[Var]) -> set[Var]:
        return set(state)

    def join(self, first: set[Var], second: set[Var]) -> set[Var]:
        return first & second

    def transfer(self, stmt: ir.Stmt, state: set[Var]) -> None:
        self.found.update(set(reads(stmt)) - state)
        state.update(targets(stmt))

    def evaluate(self, stmt: ir.Stmt, expr: Expr, state: set[Var]) -> None:
        self.found.update(set(variables(expr)) - state)

    def bind(self, stmt: ir.Stmt, target: Var, state: set[Var]) -> None:
        state.add(target)


def _exposed(block: ir.Block, *, may_be_cut_short: bool) -> tuple[set[Var], set[Var]]:
    """Returns what a block may read before assigning it, and what it is certain to assign."""
    if may_be_cut_short:
        return {var for stmt in walk(block) for var in reads(stmt)}, set()
    exposed: set[Var] = set()
    assigned: set[Var] = set()
    for stmt in block:
        inner = [_exposed(each, may_be_cut_short=isinstance(stmt, ir.Try | ir.With)) for each in _parts(stmt)]
        own = set(reads(stmt)) - (inner[0][1] if isinstance(stmt, ir.While) else set())
        within = {var for read, _ in inner for var in read} - set(targets(stmt))
        exposed |= (own | within) - assigned
        if isinstance(stmt, ir.If):
            arms = [certain for (_, certain), arm in zip(inner, blocks(stmt)) if not is_dead_end(arm)]
            assigned |= set.intersection(*arms) if arms else set()
        elif not inner or isinstance(stmt, ir.Choice):
            assigned.update(targets(stmt))
    return exposed, assigned


def _parts(stmt: ir.Stmt) -> list[ir.Block]:
    return [stmt.prelude, stmt.prelude + stmt.body] if isinstance(stmt, ir.While) else blocks(stmt)
