"""Keeps the user's handlers from taking a failure of lifted numbers for a failure of the code.

    try:                             try:
        T1 = special.struve(1, x)        try:
    except Exception:                        T1 = special.struve(1, _bare(x))
        T1 = 0.0                         except Exception as error:
                                             if _any_foreign(_plain(x)):
                                                 with _raising_alike(error, 'm.py:3'):
                                                     special.struve(1, _as_floats(x))
                                             raise
                                     except _Refusal:
                                         raise
                                     except Exception:
                                         T1 = 0.0

An interval or a fraction raises a `TypeError` in code that takes floats, and so may a float in code that
expects to catch one. Only trying the line on floats tells the two apart.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir.expressions import (
    HELPERS,
    Attr,
    Call,
    Const,
    Expr,
    Op,
    Ref,
    Var,
    Verbatim,
    fresh,
    map_children,
    subexpressions,
)
from codelist.ir.opcodes import MARKS
from codelist.ir.walk import all_statements, expressions, map_expressions, reads, rewrite, walk
from codelist.rules.model import Rule


def catches(stmt: ir.Stmt) -> bool:
    """Tells whether a statement may swallow an exception from its body."""
    return bool(stmt.handlers) if isinstance(stmt, ir.Try) else isinstance(stmt, ir.With) and stmt.suppresses


def _with_callees(program: ir.Program, block: Iterable[ir.Stmt]) -> set[ir.Stmt]:
    """Returns the statements of a block, and those of all the functions that it leads to."""
    found: set[ir.Stmt] = set()
    pending, entered = [tuple(block)], set()
    while pending:
        for stmt in walk(pending.pop()):
            found.add(stmt)
            if isinstance(stmt, ir.Invoke) and stmt.callee not in entered:
                entered.add(stmt.callee)
                pending.append(program.functions[stmt.callee].body)
    return found


def lines_under_handlers(program: ir.Program) -> set[ir.Stmt]:
    """Returns the lines whose exceptions a handler of the user's may catch."""
    catching = (
        stmt for stmt in all_statements(program) if isinstance(stmt, ir.Try | ir.With) and catches(stmt)
    )
    return _with_callees(program, (line for stmt in catching for line in stmt.body))


def expose_handlers(program: ir.Program) -> None:
    """Spells out each call that hands a varying number to code with a handler, even if it is passive."""

    def spelled_out(stmt: ir.Stmt) -> ir.Block:
        if isinstance(stmt, ir.Choice) and any(program.value(var).is_varied for var in reads(stmt.primal)):
            if any(map(catches, _with_callees(program, stmt.body))):
                return stmt.body
        return (stmt,)

    if any(map(catches, all_statements(program))):
        for key, function in program.functions.items():
            program.functions[key] = replace(function, body=rewrite(function.body, spelled_out))


def _may_fail_on_numbers(line: ir.Stmt) -> bool:
    """Tells whether a line as the user wrote it computes with its operands."""
    if not isinstance(line, ir.Assign):
        return isinstance(line, ir.Store | ir.Update)
    if isinstance(line.value, Op):
        return line.value.name not in MARKS | {"tuple", "list", "is", "is_not"}
    is_ours = isinstance(line.value, Call) and getattr(line.value.function, "module", "") == HELPERS
    return isinstance(line.value, Call | Attr | Verbatim) and not is_ours


def tried_on_floats(
    stmt: ir.Stmt, lifted: list[ir.Stmt], holds_objects: Callable[[Expr], bool]
) -> list[ir.Stmt]:
    """Returns a statement's lifted lines, wrapped to refuse if they raise where floats would not."""
    is_operation = (
        isinstance(stmt, ir.Primitive) and isinstance(stmt.rule, Rule) and not stmt.rule.is_operator
    )
    line = stmt.primal if isinstance(stmt, ir.Primitive) and is_operation else stmt
    if not _may_fail_on_numbers(line):
        return lifted
    parts = (part for expr in expressions(line) for part in subexpressions(expr))
    operands = list(
        dict.fromkeys(part for part in parts if isinstance(part, Var | Ref) and holds_objects(part))
    )
    if not operands:
        return lifted

    def on_floats(expr: Expr) -> Expr:
        return helpers.as_floats(expr) if expr in operands else map_children(expr, on_floats)

    if isinstance(line, ir.Assign):
        again: ir.Stmt = ir.Assign(None, on_floats(line.value))
    elif isinstance(line, ir.Update) and isinstance(line.place, Var):
        again = ir.Assign(None, on_floats(Op(line.operator, (line.place, line.value))))
    else:
        again = map_expressions(line, on_floats)
    error, seen = fresh("error"), operands if is_operation else map(helpers.plain, operands)
    trial = ir.With(helpers.raising_alike(error, Const(str(stmt.where))), None, (again,))
    check = ir.If(helpers.any_foreign(*seen), (trial,))
    return [ir.Try(tuple(lifted), (ir.Handler(Ref("builtins", "Exception"), error, (check, ir.Raise())),))]
