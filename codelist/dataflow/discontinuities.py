"""Finds out whether a function may be discontinuous in what it is differentiated by."""

from collections.abc import Iterable

from codelist.ir import statements as ir
from codelist.ir.expressions import Op
from codelist.ir.walk import all_statements, expressions, reads
from codelist.rules.model import Constant, Rule

_ORDERINGS = ("lt", "le", "gt", "ge")


def has_steps(program: ir.Program, rules_used: Iterable[object]) -> bool:
    """Says whether a varied value goes into a comparison, unread code, or a rule that declares a jump.

    `rules_used` are those that were given a varied value. The program must still have the spelling of its
    passive calls.
    """
    if any(isinstance(rule, Constant) and rule.jumps for rule in rules_used):
        return True
    return any(_may_jump(program, stmt) for stmt in all_statements(program))


def _may_jump(program: ir.Program, stmt: ir.Stmt) -> bool:
    if isinstance(stmt, ir.Primitive) and isinstance(rule := stmt.rule, Rule):
        return any(
            rule.jumps_in(name) and program.value(operand).is_varied for name, operand in stmt.arguments
        )
    compares = any(isinstance(expr, Op) and expr.name in _ORDERINGS for expr in expressions(stmt))
    is_unread = isinstance(stmt, ir.Unsupported)
    return (compares or is_unread) and any(program.value(var).is_varied for var in reads(stmt))
