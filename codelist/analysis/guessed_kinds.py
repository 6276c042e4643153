"""Guesses the kinds of undeclared parameters from their uses.

Numba needs them, and generated code checks them.
"""

from collections import Counter

from codelist.analysis.entry import Analysed
from codelist.dataflow.activity import sources
from codelist.frontend.source.declared import Declared
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Attr, Call, Const, Expr, Op, Ref, Var
from codelist.ir.values import Site
from codelist.ir.walk import all_statements, all_subexpressions, targets, walk
from codelist.rules.model import Linear

_TAKE_A_SEQUENCE = ("len", "enumerate", "zip", "reversed", "sum", "indexable")


def guess_kinds(analysed: Analysed, *, sure_ranks: bool = False) -> dict[str, Declared]:
    """Takes a parameter that is indexed, measured or reduced for a float array, and any other for a float.

    With `sure_ranks`, one that is never indexed is left without a rank.
    """
    program = analysed.program
    statements = all_statements(program)
    parts = all_subexpressions(statements)
    items = [part for part in parts if isinstance(part, Op) and part.name == "getitem"]
    items = [item for item in items if program.value(item.args[0]).may_be(kinds.ARRAY)]
    indexed = [
        (item.args[0], _arity(item.args[1])) for item in items if not (sure_ranks and _is_one_slice(item))
    ]
    usual_rank = next(iter(Counter(rank for _, rank in indexed).most_common(1)), (1, 0))[0]
    as_arrays = [*(operand for part in parts for operand in _taken_as_sequence(part)), *_reduced(statements)]
    as_arrays += [item.args[0] for item in items]
    as_arrays += [stmt.iterable for stmt in statements if isinstance(stmt, ir.For)]
    guesses = {}
    for name, parameter in analysed.parameters.items():
        sites = program.value(parameter).sites
        alike = _with_copies(program, statements, sites)
        ranks = [rank for base, rank in indexed if alike & program.value(base).sites]
        if ranks or any(sites & program.value(operand).sites for operand in as_arrays):
            guesses[name] = Declared(
                "array", Declared("float"), max(ranks, default=None if sure_ranks else usual_rank)
            )
        else:
            guesses[name] = Declared("float")
    return guesses


def meeting_arrays(analysed: Analysed) -> set[str]:
    """Returns the parameters that were taken for numbers, but meet arrays and so may be arrays."""
    program = analysed.program
    operands = {
        operand
        for function in program.functions.values()
        for stmt in walk(function.body)
        if isinstance(stmt, ir.Primitive) and not program.value(targets(stmt)[0]).is_scalar
        for operand in sources(stmt)
    }
    return {
        name for name, var in analysed.parameters.items() if var in operands and program.value(var).is_scalar
    }


def _with_copies(program: ir.Program, statements: list[ir.Stmt], sites: frozenset[Site]) -> frozenset[Site]:
    for stmt in statements:
        if isinstance(stmt, ir.Primitive) and getattr(stmt.rule, "shape", "") in ("like", "same"):
            if sites & program.value(sources(stmt)[0]).sites:
                sites |= program.value(targets(stmt)[0]).sites
    return sites


def _is_one_slice(item: Op) -> bool:
    index = item.args[1]
    return index == Const(...) or (isinstance(index, Op) and index.name == "slice")


def _arity(index: Expr) -> int:
    return len(index.args) if isinstance(index, Op) and index.name == "tuple" else 1


def _taken_as_sequence(expr: Expr) -> tuple[Expr, ...]:
    if isinstance(expr, Call) and isinstance(expr.function, Ref) and expr.function.name in _TAKE_A_SEQUENCE:
        return expr.args
    return (expr.base,) if isinstance(expr, Attr) and expr.name not in ("real", "imag") else ()


def _reduced(statements: list[ir.Stmt]) -> list[Expr]:
    """Returns the operands of array functions, traced back through each elementwise step's first operand."""
    steps = {var: stmt for stmt in statements if isinstance(stmt, ir.Primitive) for var in targets(stmt)}
    found: list[Expr] = []
    for stmt in statements:
        if isinstance(stmt, ir.Primitive) and isinstance(stmt.rule, Linear) and not stmt.rule.helper:
            found += sources(stmt)[1:] if stmt.rule.shape == "product" else []
            operand, seen = sources(stmt)[0], set()
            while isinstance(operand, Var) and operand in steps and operand not in seen:
                seen.add(operand)
                operand = next((each for each in sources(steps[operand]) if isinstance(each, Var)), operand)
            found.append(operand)
    return found
