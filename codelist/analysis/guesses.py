"""Kinds for undeclared parameters, from how they are used. Numba needs them; generated code checks them."""

from collections import Counter

from codelist.analysis.activity import sources
from codelist.analysis.entry import Analysed
from codelist.frontend.declared import Declared
from codelist.ir import statements as ir
from codelist.ir.expressions import Attr, Call, Expr, Op, Ref, Var, subexpressions
from codelist.ir.walk import expressions, targets, walk
from codelist.rules.model import Linear

_TAKE_A_SEQUENCE = ("len", "enumerate", "zip", "reversed", "sum", "indexable")


def guess_kinds(analysed: Analysed) -> dict[str, Declared]:
    """A parameter that is indexed, measured or reduced is an array of floats, and any other a float."""
    program = analysed.program
    statements = [stmt for function in program.functions.values() for stmt in walk(function.body)]
    parts = [part for stmt in statements for expr in expressions(stmt) for part in subexpressions(expr)]
    indexed = [
        (part.args[0], _arity(part.args[1]))
        for part in parts
        if isinstance(part, Op) and part.name == "getitem"
    ]
    usual_rank = next(iter(Counter(rank for _, rank in indexed).most_common(1)), (1, 0))[0]
    as_arrays = [*(operand for part in parts for operand in _taken_as_sequence(part)), *_reduced(statements)]
    as_arrays += [stmt.iterable for stmt in statements if isinstance(stmt, ir.For)]
    guesses = {}
    for name, parameter in analysed.parameters.items():
        sites = program.value(parameter).sites
        ranks = [rank for base, rank in indexed if sites & program.value(base).sites]
        if ranks or any(sites & program.value(operand).sites for operand in as_arrays):
            guesses[name] = Declared("array", Declared("float"), max(ranks, default=usual_rank))
        else:
            guesses[name] = Declared("float")
    return guesses


def _arity(index: Expr) -> int:
    return len(index.args) if isinstance(index, Op) and index.name == "tuple" else 1


def _taken_as_sequence(expr: Expr) -> tuple[Expr, ...]:
    if isinstance(expr, Call) and isinstance(expr.function, Ref) and expr.function.name in _TAKE_A_SEQUENCE:
        return expr.args
    return (expr.base,) if isinstance(expr, Attr) and expr.name not in ("real", "imag") else ()


def _reduced(statements: list[ir.Stmt]) -> list[Expr]:
    """The operands of array functions, traced back through the first operand of each elementwise step."""
    steps = {var: stmt for stmt in statements if isinstance(stmt, ir.Primitive) for var in targets(stmt)}
    found: list[Expr] = []
    for stmt in statements:
        if isinstance(stmt, ir.Primitive) and isinstance(stmt.rule, Linear):
            operand, seen = sources(stmt)[0], set()
            while isinstance(operand, Var) and operand in steps and operand not in seen:
                seen.add(operand)
                operand = next((each for each in sources(steps[operand]) if isinstance(each, Var)), operand)
            found.append(operand)
    return found
