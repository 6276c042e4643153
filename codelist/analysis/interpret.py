"""Runs a code list on kinds instead of values, and says what each line means for derivatives.

T1 = x[0]             T1: float = x[0]               # a load
T2 = T1 * n    ->     T2: float = T1 * n             # rule op.mul
T3 = len(x)           T3: int = len(x)               # as it is
"""

import ast
import importlib
from dataclasses import replace

from codelist.analysis.calls.call_frames import Excursions
from codelist.analysis.calls.callees import call
from codelist.analysis.calls.intrinsics import without_derivative
from codelist.analysis.core.cases import replace_operand
from codelist.analysis.core.frame import Frame, Residual
from codelist.analysis.core.moves import change, mirror
from codelist.analysis.core.progress import Progress
from codelist.analysis.core.state import Findings
from codelist.analysis.nested.fixed_points import fixed_point
from codelist.analysis.nested.warm_loops import warm_loop
from codelist.analysis.python import attributes, items, operators
from codelist.analysis.python.context_managers import with_statement
from codelist.analysis.python.for_loops import for_loop, unreachable
from codelist.analysis.python.iterators import guard_stand_ins
from codelist.analysis.unread.carrying import UnreadCode, carry, operands_of
from codelist.analysis.unread.io_escapes import writes_carried_round
from codelist.analysis.unread.reflection import caught_exception, note_varied_exception, read_of_variables
from codelist.analysis.unread.special_methods import stores_in_passing
from codelist.frontend.lower.block_writer import is_fixed
from codelist.frontend.source.silence import silenced
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import (
    BLANK,
    RESULT,
    Attr,
    Call,
    Const,
    Expr,
    Op,
    Ref,
    Shadow,
    Var,
    Verbatim,
    children,
    fresh,
    is_atom,
    subexpressions,
)
from codelist.ir.opcodes import NAME_OF
from codelist.ir.position import Problem
from codelist.ir.values import Value
from codelist.ir.walk import expressions, reads
from codelist.rules.model import Elementwise


class Waiting(Findings):
    """Lists the variables that were read in this round before anything was seen to reach them."""

    def __init__(self, progress: Progress) -> None:
        self.variables: list[tuple[Frame, Var]] = []

    def start_round(self) -> None:
        self.variables.clear()


def interpret(frame: Frame, block: ir.Block) -> ir.Block:
    """Analyses each statement of a block, and returns the lines that take their places."""
    residual: Residual = []
    for stmt in block:
        residual += _statement(frame, stmt)
        if residual and isinstance(residual[-1], ir.Raise | ir.Refuse):
            break
    return tuple(guard_stand_ins(frame, residual))


def _statement(frame: Frame, stmt: ir.Stmt) -> Residual:
    if not isinstance(stmt, ir.Choice):
        used = _read_first(stmt)
        waiting = [var for var in used if not frame.value(var).kinds]
        if not frame.may_be_dead.isdisjoint(waiting):
            return [unreachable(frame, stmt)]
        if waiting:
            frame.analysis.findings(Waiting).variables += [(frame, var) for var in waiting]
            return [stmt]
        if frame.heap.shared_state_varied and (through_variables := _load_globals(frame, stmt)):
            return through_variables
    match stmt:
        case ir.Assign():
            return _assign_unless_settled(frame, stmt)
        case ir.Update():
            return operators.update(frame, stmt)
        case ir.Unpack():
            return items.unpack(frame, stmt)
        case ir.Store(Op(_, (base, index))):
            return items.store_item(frame, stmt, base, index)
        case ir.Store(Attr(base, name)):
            return attributes.store_attribute(frame, stmt, base, name)
        case ir.Delete(Op(_, (base, index))):
            return items.delete_item(frame, stmt, base, index)
        case ir.Delete(Attr(base, name)):
            return change(
                frame, stmt, base, ir.Assign(None, helpers.forget_attribute(Shadow(base), Const(name)))
            )
        case ir.If():
            known = frame.value(stmt.test).constant
            if known is not None:
                return list(frame.run(stmt.body if known.value else stmt.orelse))
            stores = stores_in_passing(frame, stmt, [frame.value(stmt.test)])
            return [*stores, replace(stmt, body=frame.run(stmt.body), orelse=frame.run(stmt.orelse))]
        case ir.For() | ir.While():
            with writes_carried_round(frame, stmt):
                return _loop(frame, stmt)
        case ir.Try():
            return [_try(frame, stmt)]
        case ir.With():
            return with_statement(frame, stmt)
        case ir.Choice():
            return [_choice(frame, stmt)]
        case ir.Import():
            frame.bind(stmt.target, _imported(frame, stmt))
        case ir.Raise():
            if any(frame.value(expr).is_varied for expr in expressions(stmt)):
                note_varied_exception(frame)
    return [stmt]


def _loop(frame: Frame, stmt: ir.For | ir.While) -> Residual:
    if stmt.mark.is_fixed_point:
        return fixed_point(frame, stmt)
    if warm := warm_loop(frame, stmt):
        return warm
    if isinstance(stmt, ir.For):
        return for_loop(frame, stmt)
    return [replace(stmt, prelude=frame.run(stmt.prelude), body=frame.run(stmt.body))]


def _read_first(stmt: ir.Stmt) -> list[Var]:
    if isinstance(stmt, ir.While | ir.Try):
        return []
    return reads(replace(stmt, stop=None) if isinstance(stmt, ir.For) else stmt)


def _load_globals(frame: Frame, stmt: ir.Stmt) -> Residual:
    """Spells a line so that a global with a derivative goes through a variable, which gets its shadow."""
    is_load = isinstance(stmt, ir.Assign) and (
        isinstance(stmt.value, Ref) or stmt.target in frame.rewrites.pinned
    )
    if is_load or isinstance(stmt, ir.Try):
        return []
    for expr in expressions(stmt):
        for part in subexpressions(expr):
            if isinstance(part, Ref) and not is_fixed(part.module) and frame.value(part).is_varied:
                held = fresh(part.name)
                lines = [ir.Assign(held, part), replace_operand(stmt, part, held)]
                return list(frame.spell_out(stmt, part, lambda: lines))  # noqa: B023
    return []


def _assign_unless_settled(frame: Frame, stmt: ir.Assign) -> Residual:
    """Analyses an assignment, unless an earlier round's outcome still stands.

    Elementwise arithmetic comes out the same for as long as its operands do.
    """
    operands = [frame.value(var) for var in reads(stmt)]
    facts = [(value, value.is_varied) for value in operands]
    earlier = frame.visit.settled.get(stmt)
    if earlier and earlier[0] == facts:
        return earlier[1]
    residual = _assign(frame, stmt)
    reads_global = any(isinstance(part, Ref) and not is_fixed(part.module) for part in children(stmt.value))
    if len(residual) == 1 and not reads_global and _depends_on_kinds_alone(residual[0], operands):
        frame.visit.settled[stmt] = facts, residual
    return residual


def _depends_on_kinds_alone(line: ir.Stmt, operands: list[Value]) -> bool:
    if isinstance(line, ir.Primitive):
        # What a list or an object holds may change while the value that points to it does not.
        has_contents = any(
            site.kinds != kinds.ARRAY and not site.opaque for value in operands for site in value.sites
        )
        return isinstance(line.rule, Elementwise) and not has_contents
    is_operator = (
        isinstance(line, ir.Assign) and isinstance(line.value, Op) and line.value.name in NAME_OF.values()
    )
    return is_operator and all(value.is_numeric for value in operands)


def _assign(frame: Frame, stmt: ir.Assign) -> Residual:
    target, expr = stmt.target, stmt.value
    if target in frame.rewrites.pinned:
        frame.bind(target, frame.rewrites.pinned[target])
        return [stmt]
    if target in frame.rewrites.same_kind:
        frame.bind(target, without_derivative(frame, stmt, frame.value(frame.rewrites.same_kind[target])))
        return [stmt]
    match expr:
        case Var() | Const():
            keep = frame.rewrites.filters.get(target) if target else None
            frame.bind(target, keep(frame.value(expr)) if keep else frame.value(expr))
            return [replace(stmt, pure=True)]
        case Ref():
            frame.value(Ref(expr.module))
            shadow = helpers.global_shadow(Ref(expr.module), Const(expr.name), RESULT, BLANK)
            keep = frame.rewrites.filters.get(target) if target else None
            return mirror(frame, stmt, keep(frame.value(expr)) if keep else frame.value(expr), shadow)
        case Call():
            return call(frame, stmt, expr)
        case Attr(base, name):
            lost = read_of_variables(frame, stmt, base, name)
            return lost or attributes.load_attribute(frame, stmt, base, name)
        case Op("getitem", (base, index)):
            return items.load_item(frame, stmt, base, index)
        case Op("tuple" | "list" | "dict"):
            return items.display(frame, stmt, expr)
        case Op("slice"):
            frame.bind(target, frame.value(expr))
            return [stmt]
        case Op("constant", (operand,)):
            return _constant(frame, stmt, operand)
        case Op():
            return operators.apply_operator(frame, stmt, expr)
    assert isinstance(expr, Verbatim)
    return _verbatim(frame, stmt, expr)


def _constant(frame: Frame, stmt: ir.Assign, operand: Expr) -> Residual:
    if is_atom(operand):
        frame.bind(stmt.target, without_derivative(frame, stmt, frame.value(operand)))
        return [replace(stmt, pure=True)]
    # The user vouches for this call, so it only has to be allowed to change passive things.
    atoms = operands_of(operand) if isinstance(operand, Call) else children(operand)
    passive = [value for value in map(frame.value, atoms) if not value.is_varied]
    changed = frame.heap.escape(passive, frame.unknown(stmt))
    frame.bind(stmt.target, frame.unknown(stmt))
    return [replace(stmt, value=operand), ir.Touch(frozenset(changed), anything_outside=True)]


def _verbatim(frame: Frame, stmt: ir.Assign, expr: Verbatim) -> Residual:
    if isinstance(expr.tree, ast.JoinedStr):
        values = [frame.value(each) for each in expr.args]
        printed = any(value.is_varied or value.may_be(kinds.PRINTED) for value in values)
        frame.bind(stmt.target, Value(kinds.TEXT | (kinds.PRINTED if printed else 0)))
        return [*stores_in_passing(frame, stmt, values), stmt]
    what, way_out = "a generator that is not used up at once", "use a list comprehension"
    if isinstance(expr.tree, ast.ClassDef):
        what, way_out = "a class that captures a differentiated value", "pass the value to its constructor"
    elif isinstance(expr.tree, ast.Set | ast.SetComp):
        what, way_out = "a set of differentiated values", "use a list"
    calls_something = any(isinstance(node, ast.Call) for node in ast.walk(expr.tree))
    if calls_something and isinstance(expr.tree, ast.GeneratorExp):
        frame.analysis.findings(UnreadCode).generators.update(frame.unknown(stmt).sites)
    return carry(frame, stmt, Problem(f"{what} has no derivative rule", way_out), pure=not calls_something)


def _choice(frame: Frame, stmt: ir.Choice) -> ir.Stmt:
    """Analyses the spelling of a comprehension, or of a step of a loop that goes by index."""
    body = frame.run(stmt.body)
    primal = stmt.primal
    if isinstance(primal, ir.Assign) and isinstance(getattr(primal.value, "tree", None), ast.GeneratorExp):
        frame.bind(primal.target, Value(kinds.LAZY))
    return replace(stmt, body=body)


def _imported(frame: Frame, stmt: ir.Import) -> Value:
    try:
        with silenced():
            module = importlib.import_module(stmt.module)
            if stmt.name and not hasattr(module, stmt.name):
                importlib.import_module(f"{stmt.module}.{stmt.name}")
    except Exception:  # The user's own import will raise the same, if it is ever reached.
        return frame.unknown(stmt)
    frame.analysis.findings(Excursions).imported_late.add(stmt.module.partition(".")[0])
    return frame.value(Ref(stmt.module, stmt.name))


def _try(frame: Frame, stmt: ir.Try) -> ir.Try:
    body, orelse = frame.run(stmt.body), frame.run(stmt.orelse)
    handlers = []
    for handler in stmt.handlers:
        frame.bind(handler.target, frame.unknown(stmt))
        if frame.is_filled_later(stmt):  # The handler gives it a derivative, and may raise it again.
            note_varied_exception(frame)
        if handler.target and (lost := caught_exception(frame, handler.body[0])):
            handlers.append(replace(handler, body=(lost, *frame.run(handler.body[1:]))))
        else:
            handlers.append(replace(handler, body=frame.run(handler.body)))
    return replace(stmt, body=body, handlers=tuple(handlers), orelse=orelse, final=frame.run(stmt.final))
