"""Refuses the lines whose rules say nothing beyond the first derivative."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

from codelist.analysis.activity import sources
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Const, Expr, Op, Var, variables
from codelist.ir.position import Problem
from codelist.ir.walk import reads, rewrite, targets, walk
from codelist.rules.model import Elementwise, Linear
from codelist.transform.lifted_arrays import DEFINITIONS, definition_of, is_linear, works_on_objects

WITH_DERIVATIVE = "helpers.marks.with_derivative"
CONVERSION = "helpers.numbers.numeric"
_WITHOUT_EFFECT = ("dtype", "check_finite", "overwrite_a", "overwrite_b")
_WAY_OUT = "write the step with simpler functions, or mark the line '# codelist: constant'"
_FIRST_ONLY = "has a rule for its first derivative only, so it cannot be lifted"


def is_held_constant(expr: Expr) -> bool:
    """Within a rule, which then states the first derivative by other means."""
    return isinstance(expr, Op) and expr.name == "constant"


def derived_from(program: ir.Program, is_mark: Callable[[Expr], bool]) -> set[Var]:
    """The variables that passive lines compute from a differentiated value, after a mark has stopped it."""
    feeds: dict[Var, list[Var]] = defaultdict(list)
    pending: list[Var] = []
    for stmt in (stmt for function in program.functions.values() for stmt in walk(function.body)):
        if isinstance(stmt, ir.Invoke):
            callee = program.functions[stmt.callee]
            for argument, parameter in zip(stmt.arguments, callee.parameters):
                for var in variables(argument):
                    feeds[var].append(parameter)
            feeds[callee.result] += targets(stmt)
        elif not isinstance(stmt, ir.Primitive):
            for var in reads(stmt):
                feeds[var] += targets(stmt)
            if isinstance(stmt, ir.Assign) and is_mark(stmt.value):
                pending += targets(stmt) if any(program.value(var).is_varied for var in reads(stmt)) else []
    found: set[Var] = set()
    while pending:
        var = pending.pop()
        if var not in found and not _only_counts(program.value(var)):
            found.add(var)
            pending += feeds[var]
    return found


def _only_counts(value: kinds.Value) -> bool:
    held = (part for site in value.sites for part in (*site.fields.values(), site.rest) if part)
    whole = kinds.INT | kinds.BOOL
    if value.only(kinds.SEQUENCE):
        return all(part.only(whole) for part in held)
    return value.only(whole | kinds.ARRAY | kinds.RANGE) and not value.dtype & ~whole


def with_refusals(program: ir.Program) -> ir.Program:
    frozen = derived_from(program, is_held_constant) - program.active

    def checked(stmt: ir.Stmt) -> list[ir.Stmt]:
        message = _objection(stmt, frozen) if isinstance(stmt, ir.Primitive) else ""
        return [ir.Refuse(Problem(message, _WAY_OUT, stmt.where), where=stmt.where) if message else stmt]

    functions = {
        key: replace(each, body=rewrite(each.body, checked)) for key, each in program.functions.items()
    }
    return replace(program, functions=functions)


def _objection(stmt: ir.Primitive, frozen: set[Var]) -> str:
    rule = stmt.rule
    assert isinstance(rule, Elementwise | Linear)
    if rule.name in (WITH_DERIVATIVE, CONVERSION):
        return ""
    if not frozen.isdisjoint(sources(stmt)):
        return f"this call {_FIRST_ONLY}"
    if isinstance(rule, Linear) and rule.name in DEFINITIONS:
        used = {var.name for var in variables(definition_of(stmt))}
        for name, argument in stmt.arguments:
            is_default = argument == Const(rule.signature.parameters[name].default)
            if name not in used and name not in _WITHOUT_EFFECT and not is_default:
                return f"{rule.name} cannot be lifted with '{name}='"
        return ""
    if rule.name.startswith("helpers."):
        return f"this call {_FIRST_ONLY}"
    is_known = isinstance(rule, Elementwise) or works_on_objects(rule) or is_linear(rule)
    return "" if is_known else f"{rule.name} {_FIRST_ONLY}"
