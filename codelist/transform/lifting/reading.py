"""Provides the interpreters that make analysis read a function as lifting needs it.

Before                After
T1 = _digamma(x)      T1 = scipy.special.psi(x)
"""

from dataclasses import replace

from codelist.analysis.core.frame import Frame
from codelist.analysis.interpret import interpret
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir.expressions import HELPERS, Call, Expr, Ref
from codelist.ir.walk import walk
from codelist.rules.model import Rule

# Helpers that are right for low derivatives only, and what is right to every order.
_TO_EVERY_ORDER: dict[Expr, Ref] = {
    helpers.chord_step: helpers.repeated_chord_steps,
    helpers.digamma: Ref("scipy.special", "psi"),  # The helper truncates an asymptotic series.
}


def to_every_order(frame: Frame, block: ir.Block) -> ir.Block:
    """Interprets a block, after swapping the helpers that are right only for low derivatives."""
    return interpret(frame, tuple(map(_swapped, block)))


def _swapped(stmt: ir.Stmt) -> ir.Stmt:
    if not isinstance(stmt, ir.Assign) or not isinstance(call := stmt.value, Call):
        return stmt
    if not isinstance(call.function, Ref) or call.function not in _TO_EVERY_ORDER:
        return stmt
    # Analysis knows a line by its identity, so the first replacement is kept on the old line.
    new = replace(stmt, value=replace(call, function=_TO_EVERY_ORDER[call.function]))
    kept: ir.Stmt = vars(stmt).setdefault("_to_every_order", new)
    return kept


def reading_passive_calls(frame: Frame, block: ir.Block) -> ir.Block:
    """Interprets as `to_every_order` does, and keeps a call spelled out even if it only feeds a test.

    Passive code sees a series as a float, but has to compute with mpmath's numbers as they are.
    """

    def would_round(stmt: ir.Stmt) -> bool:
        if isinstance(stmt, ir.Invoke):
            is_users = frame.analysis.frames[stmt.callee].module != HELPERS
            return is_users and any(frame.value(each).is_varied for each in stmt.arguments)
        return isinstance(stmt, ir.Primitive) and isinstance(stmt.rule, Rule) and stmt.rule.library == "math"

    lines: list[ir.Stmt] = []
    for stmt in to_every_order(frame, block):
        is_kept = isinstance(stmt, ir.Choice) and any(map(would_round, walk(stmt.body)))
        lines += stmt.body if isinstance(stmt, ir.Choice) and is_kept else [stmt]
    return tuple(lines)
