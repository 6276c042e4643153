"""Interpreters that make analysis read a function as lifting needs it."""

from dataclasses import replace

from codelist.analysis.frame import Frame
from codelist.analysis.interpret import interpret
from codelist.ir import statements as ir
from codelist.ir.expressions import HELPERS, Call, Ref
from codelist.ir.walk import walk

_CHORD_STEP, _REPEATED = Ref(HELPERS, "chord_step"), Ref(HELPERS, "repeated_chord_steps")


def repeating_chord_steps(frame: Frame, block: ir.Block) -> ir.Block:
    """The one step that gives a root its first derivative is taken once for each order."""

    def repeated(stmt: ir.Stmt) -> ir.Stmt:
        if (
            isinstance(stmt, ir.Assign)
            and isinstance(stmt.value, Call)
            and stmt.value.function == _CHORD_STEP
        ):
            # Analysis knows a line by its identity, so the new one is made once, and kept on the old.
            if "_repeated" not in vars(stmt):
                vars(stmt)["_repeated"] = replace(stmt, value=replace(stmt.value, function=_REPEATED))
            return vars(stmt)["_repeated"]  # type: ignore[no-any-return]
        return stmt

    return interpret(frame, tuple(map(repeated, block)) if frame.module == HELPERS else block)


def reading_passive_calls(frame: Frame, block: ir.Block) -> ir.Block:
    """Also keeps a call spelled out even if it only feeds a condition.

    Passive code sees a series as a float, but has to compute with mpmath's numbers as they are.
    """

    def would_round(stmt: ir.Stmt) -> bool:
        if isinstance(stmt, ir.Invoke):
            is_users = frame.analysis.frames[stmt.callee].module != HELPERS
            return is_users and any(frame.value(each).is_varied for each in stmt.arguments)
        return isinstance(stmt, ir.Primitive) and getattr(stmt.rule, "name", "").startswith("math.")

    lines: list[ir.Stmt] = []
    for stmt in repeating_chord_steps(frame, block):
        is_kept = isinstance(stmt, ir.Choice) and any(map(would_round, walk(stmt.body)))
        lines += stmt.body if isinstance(stmt, ir.Choice) and is_kept else [stmt]
    return tuple(lines)
