"""Checks at run time whatever analysis had to assume, and keeps the user's handlers off refusals.

Before                                   After
out[0] = x  # `out` holds integers.      _require_room(out, x, 'm.py:3')
                                         out[0] = x

try:                                     try:
    T1 = 1 / x                               T1 = 1 / x
except Exception:                        except _Refusal:
    T1 = 0.0                                 raise
                                         except Exception:
                                             T1 = 0.0
"""

from dataclasses import replace

from codelist.dataflow.activity import base_of, stored_by
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import (
    FALSE,
    NONE,
    TRUE,
    Call,
    Const,
    Expr,
    Op,
    Ref,
    Var,
    fresh,
    op,
)
from codelist.ir.opcodes import ADD_AT
from codelist.ir.values import Value
from codelist.ir.walk import assigned_in, placed, rewrite, targets, walk
from codelist.rules.formulas import follows_conversion
from codelist.rules.model import Elementwise, Linear, Rule, rule_name
from codelist.rules.registry import rules_named


def add_checks(program: ir.Program, function: ir.Function) -> ir.Function:
    body = function.body
    if any(_takes_complex_part(stmt) for stmt in walk(body)):
        body = rewrite(body, lambda stmt: placed(_with_real_power(program, stmt), stmt))
    return replace(function, body=rewrite(body, lambda stmt: placed(_checked(program, stmt), stmt)))


def _takes_complex_part(stmt: ir.Stmt) -> bool:
    rule = stmt.rule if isinstance(stmt, ir.Primitive) else None
    return isinstance(rule, Rule) and rule.complex_part


def _with_real_power(program: ir.Program, stmt: ir.Stmt) -> list[ir.Stmt]:
    """Follows a power with a check that it is real.

    Python makes a fractional power of a negative float complex, where analysis takes it for real.
    """
    match stmt.primal if isinstance(stmt, ir.Primitive) else stmt:
        case ir.Assign(Var() as target, Op("pow", operands) | Call(Ref(_, "pow"), operands)):
            power, exponent = program.value(target), program.value(operands[-1])
            is_assumed_real = power.only(kinds.REAL) and power.origins & kinds.PYTHON
            if is_assumed_real and exponent.may_be(kinds.FLOAT):
                return [stmt, ir.Assign(None, helpers.require_real_power(target, Const(str(stmt.where))))]
    return [stmt]


def has_activity(program: ir.Program, block: ir.Block) -> bool:
    """Tells whether differentiation has anything to do in a block."""
    special = ir.Wrapper | ir.Invoke | ir.Refuse
    return any(
        isinstance(stmt, special) or not program.active.isdisjoint(targets(stmt)) for stmt in walk(block)
    )


def _checked(program: ir.Program, stmt: ir.Stmt) -> list[ir.Stmt]:
    match stmt:
        case ir.Primitive():
            return _on_numbers(program, stmt)
        case ir.Write(primal) if getattr(primal, "operator", None) != ADD_AT:
            return [*_before_store(program, stmt), stmt]
        case ir.While() if has_activity(program, stmt.prelude) or _test_changes_snapshots(stmt):
            return _with_test_inside(stmt)
        case ir.Try() | ir.With() if has_activity(program, stmt.body):
            return letting_refusals_through(stmt)
    return [stmt]


def letting_refusals_through(stmt: ir.Try | ir.With) -> list[ir.Stmt]:
    """Rewrites a statement so that it swallows no refusal."""
    if isinstance(stmt, ir.With):
        return _raised_again(stmt) if stmt.suppresses else [stmt]
    passing_on = ir.Handler(helpers.Refusal, None, (ir.Raise(),))
    return [replace(stmt, handlers=(passing_on, *stmt.handlers)) if stmt.handlers else stmt]


def _before_store(program: ir.Program, stmt: ir.Write) -> list[ir.Stmt]:
    """Returns the checks on a store: that the array has room for a derivative, and on any overlap."""
    (base, index), value, line = base_of(stmt), stored_by(stmt), Const(str(stmt.where))
    container, stored, checks = program.value(base), program.value(value), list[Expr]()
    if value in program.active and container.dtype & (kinds.INT | kinds.BOOL):
        checks.append(helpers.require_room(base, value, line))
    if isinstance(stmt.primal, ir.Store) and stored.may_be(kinds.ARRAY) and stored.sites & container.sites:
        checks.append(helpers.require_plain_store(base, index, value, line))
    return [ir.Assign(None, check) for check in checks]


def _on_numbers(program: ir.Program, stmt: ir.Primitive) -> list[ir.Stmt]:
    """Converts an operation's lists to arrays and refuses other objects.

    Rules are stated for numbers and arrays only.
    """
    rule, line, (target,) = stmt.rule, Const(str(stmt.where)), targets(stmt)
    assert isinstance(rule, Elementwise | Linear)
    arguments = dict(stmt.arguments)
    if isinstance(rule, Elementwise):
        objects = [name for name, each in arguments.items() if program.value(each).kinds == kinds.OBJECT]
        operands = objects if program.value(target).is_scalar else list(arguments)
    else:
        operands = [name for name in rule.adjoints if name not in rule.raw and not rule.view]
    before = _checks_for_objects(program, stmt)
    for name in operands:
        operand = arguments[name]
        value = program.value(operand)
        may_be_sparse = rule.shape == "product" and operand not in program.active
        converter = helpers.numeric_or_sparse if may_be_sparse else helpers.numeric
        if value.may_be(kinds.CONTAINER | kinds.RANGE):
            number = replace(
                value, kinds=value.kinds & (kinds.NUMERIC | kinds.NOTHING) | kinds.ARRAY, rank=None
            )
            converted = arguments[name] = program.new_variable(
                replace(number, dtype=kinds.SCALAR), active=operand in program.active
            )
            conversion: ir.Stmt = ir.Assign(converted, converter(operand, line))
            if operand in program.active:
                # Nothing is stored through it, so it need not be kept a view.
                (as_view,) = rules_named(rule_name(helpers.numeric))
                assert isinstance(as_view, Linear)
                conversion = ir.Primitive(conversion, replace(as_view, view=False), (("value", operand),))
            before.append(conversion)
    after: list[ir.Stmt] = []
    if not program.value(target).is_scalar and _may_join_lists(
        rule.opcode, [program.value(v) for _, v in stmt.arguments]
    ):
        after.append(ir.Assign(None, helpers.require_number(target, line)))
    result = program.value(target)
    has_dtype = not program.value(arguments.get("dtype", NONE)).only(kinds.NOTHING)
    may_round = (result.dtype | result.kinds) & (kinds.INT | kinds.BOOL)
    if has_dtype and may_round and not (isinstance(rule, Linear) and follows_conversion(rule)):
        after.append(ir.Assign(None, helpers.require_inexact(target, arguments["dtype"], line)))
    return [*before, replace(stmt, arguments=tuple(arguments.items())), *after]


def _checks_for_objects(program: ir.Program, stmt: ir.Primitive) -> list[ir.Stmt]:
    """Returns checks for the operands in which NumPy might meet an object with a derivative."""
    assert isinstance(stmt.rule, Elementwise | Linear)
    if stmt.rule.library != "numpy":
        return []
    return [
        ir.Assign(None, helpers.require_no_objects(operand, Const(str(stmt.where))))
        for _, operand in stmt.arguments
        if operand in program.active and _may_hold_varied_object(program.value(operand))
    ]


def _may_hold_varied_object(value: Value) -> bool:
    return any(
        site.kinds == kinds.OBJECT and any(held.is_varied for held in site.fields.values())
        for site in kinds.reachable(value.sites)
    )


def _may_join_lists(opcode: str, values: list[Value]) -> bool:
    """Tells whether a `+` or `*` may turn out to join or repeat sequences."""
    if opcode == "add":
        return all(value.may_be(kinds.SEQUENCE) for value in values)
    pairs = zip(values, reversed(values))
    return opcode == "mul" and any(a.may_be(kinds.SEQUENCE) and b.may_be(kinds.INT) for a, b in pairs)


def _test_changes_snapshots(loop: ir.While) -> bool:
    """Tells whether the test of a loop with checkpoints changes its state.

    The state after the last step is checked against the state after the loop, so they must be one.
    """
    assigns = any(var.name for var in assigned_in(loop.prelude))
    changes = any(isinstance(stmt, ir.Touch) for stmt in walk(loop.prelude))
    return loop.mark.snapshots > 0 and (assigns or changes)


def _with_test_inside(loop: ir.While) -> list[ir.Stmt]:
    """Moves a loop's test into its body.

    The last test runs without a body, so the reverse sweep would otherwise miss its derivatives.
    """
    stop = loop.stop if isinstance(loop.stop, Var) else None
    done = fresh("done")
    body = (*loop.body, ir.Assign(done, stop or FALSE, pure=True))
    inside = (*loop.prelude, ir.If(loop.test, body, (ir.Assign(done, TRUE, pure=True),)))
    return [ir.While((), TRUE, inside, done, loop.mark)]


def _raised_again(stmt: ir.With) -> list[ir.Stmt]:
    """Rewrites a `with` so that a refusal is raised again if the manager swallows it."""
    caught, kept = fresh("error"), fresh("refusal")
    handler = ir.Handler(helpers.Refusal, caught, (ir.Assign(kept, caught, pure=True), ir.Raise()))
    was_refused: Expr = op("is_not", kept, NONE)
    inside = replace(stmt, body=(ir.Try(stmt.body, (handler,)),))
    return [ir.Assign(kept, NONE, pure=True), inside, ir.If(was_refused, (ir.Raise(kept),))]
