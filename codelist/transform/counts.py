"""Reads Iri's operation counts off the text of a function. Each line counts once, however often it runs."""

from collections import Counter
from collections.abc import Iterable

from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir.expressions import HELPERS, Attr, Call, Const, Expr, Op, Ref, variables
from codelist.ir.opcodes import (
    ROUNDING,
)
from codelist.ir.walk import all_subexpressions, walk
from codelist.rules.accuracy import only_moves
from codelist.rules.model import Constant
from codelist.rules.registry import rules_named

CLASSES = {"A": "add or subtract", "S": "times a constant", "M": "multiply", "D": "divide", "T": "other"}

_SPELLED_AS_CALLS = {
    Ref("numpy", "add"): "add",
    Ref("numpy", "subtract"): "sub",
    Ref("numpy", "multiply"): "mul",
    Ref("numpy", "divide"): "truediv",
    **dict.fromkeys(helpers.ADDITIONS, "add"),
    **dict.fromkeys(helpers.PRODUCTS, "mul"),
    helpers.divide: "truediv",
}
_UNITS = (Const(1.0), Const(-1.0))  # Such a factor only makes a float of an integer.


def count_operations(program: ir.Program, bodies: Iterable[ir.Block]) -> Counter[str]:
    """Counts, by class, the arithmetic on derivatives and on what varies with `wrt`.

    Signs and comparisons are free.
    """
    counts: Counter[str] = Counter()
    for stmt in walk(stmt for body in bodies for stmt in body):
        line = stmt.primal if isinstance(stmt, ir.Wrapper) else stmt
        parts = all_subexpressions([line])
        if isinstance(line, ir.Update):
            parts.append(Op(line.operator, (line.place, line.value)))
        counts.update(filter(None, (_class_of(program, part) for part in parts)))
    return counts


def _varies(program: ir.Program, expr: Expr) -> bool:
    return any(var.is_derivative or program.value(var).is_varied for var in variables(expr))


def _class_of(program: ir.Program, expr: Expr) -> str | None:
    """Returns the key in CLASSES under which an operation counts, or None if it is free."""
    if not isinstance(expr, Op | Call) or not _varies(program, expr):
        return None
    name = expr.name if isinstance(expr, Op) else _SPELLED_AS_CALLS.get(expr.function)  # type: ignore[arg-type]
    if name not in ROUNDING:
        return "T" if isinstance(expr, Call) and _computes(expr.function) else None
    if name in ("add", "sub"):
        return "A"
    if name == "mul" and any(operand in _UNITS for operand in expr.args):
        return None
    first, second = (_varies(program, operand) for operand in expr.args[:2])
    if name == "mul":
        return "M" if first and second else "S"
    if name == "truediv":
        return "D" if second else "S"
    return "M" if name == "pow" and expr.args[1] == Const(2) else "T"


def _computes(function: Expr) -> bool:
    """Tells whether a function does arithmetic, rather than move or inspect values."""
    if isinstance(function, Ref) and function.module == HELPERS:
        return function not in helpers.BOOKKEEPING
    if not isinstance(function, Ref | Attr):
        return False
    name = f"{function.module if isinstance(function, Ref) else 'ndarray'}.{function.name}"
    return not only_moves(name) and any(not isinstance(rule, Constant) for rule in rules_named(name))
