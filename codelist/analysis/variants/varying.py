"""Adapts analysis so that whatever may round is varied, whether or not it depends on `wrt`."""

import ast
from collections.abc import Callable
from dataclasses import replace
from itertools import takewhile

import numpy as np

from codelist.analysis.core.frame import Frame, Residual, subject_of
from codelist.analysis.core.losses import unsupported
from codelist.analysis.interpret import interpret
from codelist.analysis.primitives.result_kinds import dtype_of
from codelist.analysis.unread.libraries import is_library
from codelist.frontend.source.importing import module_name_of
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import HELPERS, Attr, Call, Expr, Op, Ref, Var, Verbatim, fresh, is_atom, op
from codelist.ir.opcodes import (
    ROUNDING,
)
from codelist.ir.position import or_mark_constant
from codelist.ir.values import Value
from codelist.ir.walk import reads
from codelist.rules.accuracy import FAITHFUL_BODIES
from codelist.rules.registry import name_of, rules_named

_INEXACT = kinds.FLOAT | kinds.COMPLEX
_NUMBERS = kinds.NUMERIC | kinds.SEQUENCE | kinds.RANGE
_HOLDERS_OF_NUMBERS = {kinds.ARRAY, kinds.LIST, kinds.TUPLE, kinds.MUTABLE}
_UNKNOWN_INSIDE = "no bound is known for the rounding errors inside this call"
WAY_OUT = or_mark_constant("write the step with simpler operations")


class VaryingInterpreter:
    """Stands in for `interpret`. A passive line that may round is analysed again, on a varied operand."""

    def __init__(self) -> None:
        self._copies: set[Var | None] = set()  # The operands that were made varied.

    def __call__(self, frame: Frame, block: ir.Block) -> ir.Block:
        residual: Residual = []
        for stmt in block:
            residual += self.statement(frame, stmt)
            if residual and isinstance(residual[-1], ir.Raise | ir.Refuse):
                break
        return tuple(residual)

    def primitive(self, frame: Frame, line: ir.Primitive, body: str) -> ir.Stmt:
        """Returns what becomes of an operation.

        `body` names the composite rule's body that it lies in, if any.
        """
        return line

    def statement(self, frame: Frame, stmt: ir.Stmt) -> Residual:
        if isinstance(stmt, ir.For | ir.While) and stmt.mark.is_fixed_point:  # These steps are what rounds.
            return list(frame.spell_out(stmt, "as written", lambda: [replace(stmt, mark=ir.LoopMark())]))
        if isinstance(stmt, ir.Update) and _updates_an_element(frame, stmt):
            return frame.choice(stmt, "rounding", lambda: _load_and_store(stmt))
        if isinstance(stmt, ir.Assign) and _calls_a_cache(frame, stmt.value):
            return frame.choice(stmt, "rounding", lambda: _past_the_cache(stmt))
        lines = list(interpret(frame, (stmt,)))
        body = _composite_around(frame)
        if lines and isinstance(lines[0], ir.Primitive) and lines[0].primal is stmt:
            return [self.primitive(frame, lines[0], body), *lines[1:]]
        if lines and isinstance(lines[0], ir.Unsupported) and _calls_a_helper(frame, stmt):
            problem = replace(lines[0].problem, message=_UNKNOWN_INSIDE, help=WAY_OUT)
            return [replace(lines[0], problem=problem), *lines[1:]]
        if not lines or (body and body not in FAITHFUL_BODIES) or not self._copies.isdisjoint(reads(stmt)):
            return lines
        if isinstance(stmt, ir.Store) and _may_narrow(frame, stmt):
            return frame.choice(stmt, "rounding", lambda: self._varied_store(frame, stmt))
        if not isinstance(stmt, ir.Assign) or not _is_passive_float(frame, stmt, lines[0]):
            return lines
        if _draws_at_random(frame, stmt.value):
            return lines
        if chosen := _operands_to_vary(frame, stmt.value):
            return frame.choice(stmt, ("rounding", chosen), lambda: self._varied_line(frame, stmt, chosen))
        if _hides_arithmetic(frame, stmt.value):
            return [unsupported(frame, stmt, _UNKNOWN_INSIDE, WAY_OUT), *lines[1:]]
        return lines

    def _copy(self, frame: Frame, operand: Expr, lines: Residual) -> Var:
        if isinstance(operand, Ref):  # The global itself stays passive, and needs no shadow.
            lines.append(ir.Assign(held := fresh(), operand))
            operand = held
        copy = frame.narrowed(operand, _varying(frame))
        assert copy.target
        self._copies.add(copy.target)
        lines.append(copy)
        return copy.target

    def _varied_store(self, frame: Frame, stmt: ir.Store) -> Residual:
        lines: Residual = []
        value = self._copy(frame, stmt.value, lines)
        return [*lines, replace(stmt, value=value)]

    def _varied_line(self, frame: Frame, stmt: ir.Assign, chosen: tuple[int, ...]) -> Residual:
        lines: Residual = []
        operands = _operands(stmt.value)
        for position in chosen:
            operands[position] = self._copy(frame, operands[position], lines)
        return [*lines, replace(stmt, value=_with_operands(stmt.value, operands))]


def _varying(frame: Frame) -> Callable[[Value], Value]:
    """Returns a filter for `Frame.narrowed` that makes a value varied.

    The value keeps its sites, so that changes to them are still seen.
    """
    key = fresh()

    def vary(value: Value) -> Value:
        sites = set(value.sites)
        for site in sites:
            may_change = site.written or (site.escaped and not site.path)
            if may_change and site.kinds == kinds.ARRAY:  # A view and its base must be treated alike.
                frame.heap.mark(site, "varied")
        for kind in {site.kinds for site in value.sites} & _HOLDERS_OF_NUMBERS:
            site = frame.site(key, kind)
            sites.add(site)
            frame.heap.mark(site, "varied")
            if kind in (kinds.LIST, kinds.TUPLE):
                for original in value.sorted_sites():
                    frame.heap.store(site, None, _varied_numbers(frame.heap.load(original, None)))
        return replace(_varied_numbers(value), sites=frozenset(sites))

    return vary


def _varied_numbers(value: Value) -> Value:
    return replace(value, varied=value.may_be(kinds.SCALAR | kinds.RANGE), constant=None)


def _composite_around(frame: Frame) -> str:
    """Returns the name of the helper that the user's code called, if the frame is inside one."""
    inside = list(takewhile(lambda each: each.module == HELPERS, frame.chain()))
    return inside[-1].function.name if inside else ""


def _calls_a_helper(frame: Frame, stmt: ir.Stmt) -> bool:
    """Says whether the line applies a helper's rule, whose name would mean nothing to the user."""
    name = (
        rule_name(frame, stmt.value) if isinstance(stmt, ir.Assign) and isinstance(stmt.value, Call) else None
    )
    return any(rule.helper for rule in rules_named(name or ""))


def _updates_an_element(frame: Frame, stmt: ir.Update) -> bool:
    return isinstance(stmt.place, Op) and frame.value(stmt.place.args[0]).is_array


def _load_and_store(stmt: ir.Update) -> Residual:
    old, new = fresh(), fresh()
    return [
        ir.Assign(old, stmt.place),
        ir.Assign(new, op(stmt.operator, old, stmt.value)),
        ir.Store(stmt.place, new),
    ]


def _may_hold_floats(value: Value) -> bool:
    return bool((value.kinds | value.dtype) & (_INEXACT | kinds.SEQUENCE))


def fits_every_float(value: Value) -> bool:
    """Says whether a value is a constant that no conversion changes."""
    if value.constant is None or not value.only(kinds.REAL):
        return False
    number = value.constant.value
    return bool(abs(number) <= np.finfo(np.float16).max.item() and float(np.float16(number)) == number)


def _may_narrow(frame: Frame, stmt: ir.Store) -> bool:
    if not isinstance(stmt.place, Op):
        return False
    base, value = frame.value(stmt.place.args[0]), frame.value(stmt.value)
    is_exact = fits_every_float(value) or not _may_hold_floats(value)
    return base.is_array and _may_hold_floats(base) and not value.is_varied and not is_exact


def _is_passive_float(frame: Frame, stmt: ir.Assign, line: ir.Stmt) -> bool:
    """Says whether analysis has left a line as it is, although it may compute floats."""
    result = frame.value(stmt.target) if stmt.target else kinds.UNREACHED
    if (
        not _may_hold_floats(result)
        or stmt.target in frame.rewrites.pinned
        or stmt.target in frame.rewrites.same_kind
    ):
        return False
    if isinstance(stmt.value, Op) and not result.may_be(kinds.NUMERIC):
        return False
    if isinstance(line, ir.Choice) and isinstance(stmt.value, Call) and line.primal is stmt:
        is_varied = any(frame.value(var).is_varied for var in reads(stmt))
        return not is_varied and (rule_name(frame, stmt.value) or "").startswith(("numpy.", "scipy."))
    return line is stmt


def rule_name(frame: Frame, call: Call) -> str | None:
    return name_of(_callee(frame, call))


def _callee(frame: Frame, call: Call) -> object:
    return subject_of(frame.value(call.function)) if is_atom(call.function) else None


def _calls_a_cache(frame: Frame, expr: Expr) -> bool:
    callee = _callee(frame, expr) if isinstance(expr, Call) else None
    return type(callee).__module__ == "functools" and hasattr(callee, "cache_info")


def _past_the_cache(stmt: ir.Assign) -> Residual:
    call, wrapped = stmt.value, fresh()
    assert isinstance(call, Call)
    return [
        ir.Assign(wrapped, Attr(call.function, "__wrapped__")),
        replace(stmt, value=replace(call, function=wrapped)),
    ]


def _draws_at_random(frame: Frame, expr: Expr) -> bool:
    """Says whether a call draws random numbers, which are taken as exact data."""
    if not isinstance(expr, Call):
        return False
    if isinstance(expr.function, Attr):
        return expr.function.name in vars(np.random.Generator)
    callee = _callee(frame, expr)
    home = module_name_of(getattr(callee, "__self__", None) or callee)
    return home == "random" or home.startswith("numpy.random")


def _hides_arithmetic(frame: Frame, expr: Expr) -> bool:
    """Says whether a line that is left as it is computes unseen, in a generator or an unread function."""
    if isinstance(expr, Verbatim):
        computes = any(isinstance(node, ast.BinOp | ast.Call) for node in ast.walk(expr.tree))
        return computes and not isinstance(expr.tree, ast.JoinedStr | ast.ClassDef)
    if not isinstance(expr, Call) or not is_atom(expr.function) or rule_name(frame, expr):
        return False
    return any(site.code and not is_library(site.namespace) for site in frame.value(expr.function).sites)


def _operands(expr: Expr) -> list[Expr]:
    """Returns the operands of a line that may round, with a method's receiver first."""
    if isinstance(expr, Call):
        receiver = [expr.function.base] if isinstance(expr.function, Attr) else []
        return [*receiver, *expr.args, *(value for _, value in expr.keywords)]
    return list(expr.args) if isinstance(expr, Op) and expr.name in ROUNDING else []


def _with_operands(expr: Expr, operands: list[Expr]) -> Expr:
    if isinstance(expr, Op):
        return Op(expr.name, tuple(operands))
    assert isinstance(expr, Call)
    function = expr.function
    if isinstance(function, Attr):
        function, operands = Attr(operands[0], function.name), operands[1:]
    keywords = zip((name for name, _ in expr.keywords), operands[len(expr.args) :])
    return Call(function, tuple(operands[: len(expr.args)]), tuple(keywords))


def _operands_to_vary(frame: Frame, expr: Expr) -> tuple[int, ...]:
    """Returns the position of the first operand that may hold floats, and that of the first number.

    The second is needed since arithmetic makes floats of integers.
    """
    values = [frame.value(operand) if is_atom(operand) else kinds.UNREACHED for operand in _operands(expr)]
    takes_integers = isinstance(expr, Op)
    if isinstance(expr, Call) and isinstance(expr.function, Attr):
        takes_integers = values[0].may_be(kinds.ARRAY)
        values[0] = values[0] if takes_integers else kinds.UNREACHED  # A list's methods only move its items.
    elif isinstance(expr, Call):
        callee = _callee(frame, expr)
        takes_integers = (
            isinstance(callee, np.ufunc) or bool(name_of(callee)) or _hides_arithmetic(frame, expr)
        )
    held = [dtype_of(frame, value) if value.may_be(_NUMBERS) else 0 for value in values]
    floats = [k for k, dtype in enumerate(held) if dtype & _INEXACT]
    integers = [k for k, dtype in enumerate(held) if dtype & kinds.INT and takes_integers]
    if not floats and not integers:
        return ()
    if isinstance(expr, Call) and rule_name(frame, expr) in ("numpy.full", "numpy.full_like"):
        return tuple(floats[:2])  # Only the second is converted.
    first = min(floats + integers)
    return (first,) if isinstance(expr, Op) else tuple(sorted({first, *floats[:1]}))
