"""Rewrites one expression, folding constants and dropping zeros and unit factors.

Before              After
2 + 3               5
1.0 * dx + 0.0      dx
bx + -bT1           bx - bT1
"""

import math
import operator
from collections.abc import Container
from functools import reduce

from codelist.ir import helpers
from codelist.ir.expressions import ZERO, Attr, Call, Const, Expr, Op, Ref, Var, map_children, op, variables
from codelist.ir.opcodes import (
    BINARY,
    COMPARISON,
    ELEMENTWISE,
    IDENTITY_TESTS,
)


def _number(expr: Expr) -> float | None:
    return expr.value if isinstance(expr, Const) and isinstance(expr.value, int | float) else None


def fold_constants(expr: Expr) -> Expr:
    """Evaluates one operation on constants.

    It is safe on the user's own arithmetic: it does what Python would, and leaves what would raise.
    """
    if (
        isinstance(expr, Op)
        and expr.name in IDENTITY_TESTS
        and all(isinstance(each, Const) for each in expr.args)
    ):
        return Const((expr.args[0] == expr.args[1]) == (expr.name == "is"))
    if not isinstance(expr, Op) or expr.name not in ELEMENTWISE:
        return expr
    numbers = [_number(operand) for operand in expr.args]
    if None in numbers or (expr.name == "pow" and not _is_exact_power(numbers)):
        return expr
    try:
        result = getattr(operator, expr.name)(*numbers)
        return Const(result) if math.isfinite(result) else expr
    except ArithmeticError:
        return expr


def _is_exact_power(numbers: list[float | None]) -> bool:
    """Tells whether a power is of small whole numbers.

    Other powers depend on the C library of the machine that runs them.
    """
    return all(isinstance(each, int) and 0 <= each <= 64 for each in numbers)


def fold(expr: Expr, narrow: Container[Var] = ()) -> Expr:
    """Simplifies an expression throughout, by identities that hold for derivative code only.

    There `x + 0.0` and `1.0 * x` need not keep a sign or a type. A `narrow` variable keeps its factor:
    NumPy's bools and integers cannot be added or negated as floats can.
    """
    expr = map_children(expr, lambda child: fold(child, narrow))
    if not (isinstance(expr, Op) and expr.name == "truediv" and expr.args[0] == Const(1)):
        expr = fold_constants(expr)  # A reciprocal stays, to become one division rather than two roundings.
    if isinstance(expr, Attr) and expr.name == "real" and _number(expr.base) is not None:
        return expr.base
    match expr:
        case Call(helpers.restore_axes, (reduced, Const(None), _) | (reduced, _, Const(True))):
            return reduced
    if not isinstance(expr, Op):
        return expr
    match expr.name, expr.args:
        case "neg", (operand,):
            return negate(operand)
        case "mul", (left, right):
            return _multiply(left, right, narrow)
        case "truediv", (Op("neg", (left,)), right):
            return negate(op("truediv", left, right))
        case "truediv" | "pow", (left, right) if _number(right) == 1:
            return left
        case "add" | "sub", (left, right) if _number(right) == 0:
            return left
        case "add" | "sub", (left, right) if _number(left) == 0:
            return right if expr.name == "add" else negate(right)
        case "add" | "sub", (left, Op("neg", (right,))):
            return op("sub" if expr.name == "add" else "add", left, right)
        case "unless_zero", (Const(value), right):
            return right if value else expr.args[0]
        case "unless_zero", (left, right) if right in (left, negate(left)):
            return right
        case "if", (Const(value), body, orelse):
            return body if value else orelse
    return expr


def _multiply(left: Expr, right: Expr, narrow: Container[Var]) -> Expr:
    for factor, other in ((left, right), (right, left)):
        if _number(factor) in (1, -1) and not _is_narrow(other, narrow):
            return other if _number(factor) == 1 else negate(other)
        if isinstance(factor, Op) and factor.name == "neg":
            plain = (factor.args[0], right) if factor is left else (left, factor.args[0])
            return negate(_multiply(*plain, narrow))
    return op("mul", left, right)


def _is_narrow(expr: Expr, narrow: Container[Var]) -> bool:
    match expr:
        case Var():
            return expr in narrow
        case Op("getitem", (Ref(), _)):  # Nothing is known here of a global's elements.
            return True
        case Op("neg" | "invert" | "getitem", (operand, *_)):
            return _is_narrow(operand, narrow)
        case Op("truediv") | Op("pow", (_, Const(0))):  # The second is the slope of a first power.
            return False
        case Op(name, operands) if name in BINARY:
            others = [each for each in operands if not _is_narrow(each, narrow)]
            return len(others) < len(operands) and not any(map(_is_inexact, others))
        case Call(Ref(_, "abs" | "absolute" | "min" | "max" | "minimum" | "maximum" | "sign"), operands):
            return any(_is_narrow(each, narrow) for each in operands)
    return isinstance(expr, Op) and expr.name in COMPARISON


def _is_inexact(expr: Expr) -> bool:
    """Tells whether an operand is certain to make a float of whatever it meets."""
    if isinstance(expr, Const):
        return isinstance(expr.value, float)
    return any(var.is_derivative for var in variables(expr))


def negate(expr: Expr) -> Expr:
    """Returns the negative of an expression, merging the sign into it where it can."""
    if isinstance(expr, Op) and expr.name == "neg":
        return expr.args[0]
    if isinstance(expr, Op) and expr.name == "mul" and _number(expr.args[0]) is not None:
        return op("mul", negate(expr.args[0]), expr.args[1])
    number = _number(expr)
    return op("neg", expr) if number is None else Const(-number if number else number)


def add_all(terms: list[Expr]) -> Expr:
    return fold(reduce(lambda total, term: op("add", total, term), terms)) if terms else ZERO
