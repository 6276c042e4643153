"""Refuses the lines whose rules say nothing beyond the first derivative.

Before                          After
T3 = np.linalg.eigvalsh(x)      refuse 'numpy.linalg.eigvalsh has a rule for its first derivative only, ...'
"""

import sys
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from types import FunctionType

from codelist.analysis.core.frame import subject_of
from codelist.analysis.primitives.rule_calls import bind_arguments
from codelist.dataflow.activity import sources
from codelist.frontend.source.signatures import read_signature
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Call, Const, Expr, Op, Ref, Var, variables
from codelist.ir.position import Problem, or_mark_constant
from codelist.ir.walk import all_statements, expressions, reads, rewrite, targets
from codelist.rules import user
from codelist.rules.model import Elementwise, Linear, Rule
from codelist.transform.lifting.array_rules import definition_of, is_defined, is_linear, works_on_objects

_WITHOUT_EFFECT = ("dtype", "check_finite", "overwrite_a", "overwrite_b", "kind", "stable")
_WAY_OUT = or_mark_constant("write the step with simpler functions")
_FIRST_ONLY = "has a rule for its first derivative only, so it cannot be lifted"


@dataclass(frozen=True)
class RuledCall:
    """Describes a call of a function that the user has given partial derivatives."""

    call: Call
    partials: FunctionType
    path: kinds.Path  # Of the function.
    arguments: dict[str, Expr]  # For each parameter of the rule.
    varied: tuple[str, ...]


def has_rule_of(stmt: ir.Stmt, *wanted: Ref) -> bool:
    """Tells whether a line is differentiated by the rule of one of these helpers."""
    rule = stmt.rule if isinstance(stmt, ir.Primitive) else None
    return isinstance(rule, Rule) and any(map(rule.is_for, wanted))


def passes_numbers_on(rule: Rule) -> bool:
    """Tells whether a rule only converts or marks its operand, which any arithmetic can do."""
    return rule.is_for(helpers.with_derivative) or rule.is_for(helpers.numeric)


def given_value(stmt: ir.Stmt) -> Expr | None:
    """Returns the value to which a line adds a user's partial derivative, or None for any other line."""
    if has_rule_of(stmt, helpers.add_derivative):
        (call,) = expressions(stmt)
        return call.args[0] if isinstance(call, Call) else None
    return None


def ruled_calls(program: ir.Program) -> dict[Expr, RuledCall]:
    """Returns the calls that have a user's rule, by the variables for their results.

    Analysis spells each as a passive call, to which it then adds derivatives.
    """
    lines = all_statements(program)
    given, found = set(map(given_value, lines)), dict[Expr, RuledCall]()
    for stmt in lines:
        if isinstance(stmt, ir.Assign) and stmt.target and stmt.target in given:
            if isinstance(stmt.value, Call) and (ruled := _as_ruled(program, stmt.value)):
                found[stmt.target] = ruled
    return found


def _as_ruled(program: ir.Program, call: Call) -> RuledCall | None:
    callee = program.value(call.function)
    for partials in user.sources_for(subject_of(callee)):
        signature, (site,) = read_signature(partials), callee.sites
        arguments = bind_arguments(signature, call)
        if site.path and arguments and list(arguments) == list(signature.parameters):
            defaults = (each.value for each in arguments.values() if isinstance(each, Const))
            varied = tuple(name for name, each in arguments.items() if program.value(each).is_varied)
            if all(isinstance(each, complex | float | int | str | None) for each in defaults):
                call = replace(call, function=_at_home(call.function, subject_of(callee)))
                return RuledCall(call, partials, site.path, arguments, varied)
    return None


def _at_home(function: Expr, subject: object) -> Expr:
    """Returns a reference to a function in its own module, since the rule's module imports codelist."""
    name = getattr(subject, "__name__", "")
    for module in (getattr(subject, "__module__", None) or "scipy.special", "numpy"):
        if isinstance(function, Ref) and getattr(sys.modules.get(module), name, None) is subject:
            return Ref(module, name)
    return function


def is_held_constant(expr: Expr) -> bool:
    """Tells whether a rule holds this value constant, and states its first derivative by other means."""
    return isinstance(expr, Op) and expr.name == "constant"


def is_stopped(stmt: ir.Stmt) -> bool:
    """Tells whether a line stops derivatives of every order."""
    return isinstance(stmt, ir.Assign) and calls_helper(stmt.value, helpers.stop_derivative)


def calls_helper(expr: Expr, *wanted: Ref) -> bool:
    return isinstance(expr, Call) and expr.function in wanted


def derived_from(program: ir.Program, is_mark: Callable[[Expr], bool]) -> set[Var]:
    """Returns what passive lines compute from a differentiated value, after a mark has stopped it."""
    feeds: dict[Var, list[Var]] = defaultdict(list)
    pending: list[Var] = []
    for stmt in all_statements(program):
        if isinstance(stmt, ir.Invoke):
            callee = program.functions[stmt.callee]
            for argument, parameter in zip(stmt.arguments, callee.parameters):
                for var in variables(argument):
                    feeds[var].append(parameter)
            feeds[callee.result] += targets(stmt)
        elif not isinstance(stmt, ir.Primitive):
            if not is_stopped(stmt):
                for var in reads(stmt):
                    feeds[var] += targets(stmt)
            if isinstance(stmt, ir.Assign) and is_mark(stmt.value):
                is_varied = any(program.value(var).is_varied for var in reads(stmt))
                if is_varied or is_stopped(stmt):
                    pending += targets(stmt)
    found: set[Var] = set()
    while pending:
        var = pending.pop()
        if var not in found and not _only_counts(program.value(var)):
            found.add(var)
            pending += feeds[var]
    return found


def _only_counts(value: kinds.Value) -> bool:
    """Tells whether a value holds only whole numbers, which have no derivative to lose."""
    held = (part for site in value.sites for part in (*site.fields.values(), site.rest) if part)
    whole = kinds.INT | kinds.BOOL
    if value.only(kinds.SEQUENCE):
        return all(part.only(whole) for part in held)
    return value.only(whole | kinds.ARRAY | kinds.RANGE) and not value.dtype & ~whole


def with_refusals(program: ir.Program) -> ir.Program:
    frozen = derived_from(program, is_held_constant) - program.active
    ruled = {*ruled_calls(program), *program.active}

    def checked(stmt: ir.Stmt) -> list[ir.Stmt]:
        if given_value(stmt) in ruled:
            return [stmt]
        message = _objection(program, stmt, frozen) if isinstance(stmt, ir.Primitive) else ""
        return [ir.Refuse(Problem(message, _WAY_OUT, stmt.where), where=stmt.where) if message else stmt]

    functions = {
        key: replace(each, body=rewrite(each.body, checked)) for key, each in program.functions.items()
    }
    return replace(program, functions=functions)


def _objection(program: ir.Program, stmt: ir.Primitive, frozen: set[Var]) -> str:
    """Returns the reason why an operation cannot be lifted, or "" if it can."""
    rule = stmt.rule
    assert isinstance(rule, Elementwise | Linear)
    if passes_numbers_on(rule):
        return ""
    if not frozen.isdisjoint(sources(stmt)):
        return f"this call {_FIRST_ONLY}"
    if is_defined(rule):
        operand = program.value(stmt.arguments[0][1])
        if (
            getattr(rule, "view", False)
            and rule.dtype == "real"
            and operand.is_written
            and operand.dtype & kinds.COMPLEX
        ):
            return "a part of a complex array that is changed in place cannot be lifted, unless of a copy"
        used = {var.name for var in variables(definition_of(stmt))}
        for name, argument in stmt.arguments:
            is_default = argument == Const(rule.signature.parameters[name].default)
            if name not in used and name not in _WITHOUT_EFFECT and not is_default:
                return f"{rule.name} cannot be lifted with '{name}='"
        return ""
    if rule.helper:
        return f"this call {_FIRST_ONLY}"
    if dict(stmt.arguments).get("where", Const(True)) != Const(True):
        return f"{rule.name} cannot be lifted with 'where='"
    is_known = isinstance(rule, Elementwise) or works_on_objects(rule) or is_linear(rule)
    return "" if is_known else f"{rule.name} {_FIRST_ONLY}"
