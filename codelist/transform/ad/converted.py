"""Finds the arguments that a function uses only in arithmetic, and never takes apart."""

from codelist.dataflow.activity import sources
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir.expressions import Expr, Var
from codelist.ir.values import reachable
from codelist.ir.walk import assigned_in, walk
from codelist.rules.model import Linear


def converted_parameters(program: ir.Program) -> set[Var]:
    """Returns the parameters whose derivative passes only through `numeric`, on every path.

    Such an argument is a number, an array, or nested lists of them, since `numeric` refuses all else.
    """
    function = program.functions[0]
    always_converted = {source for stmt in function.body if _is_conversion(stmt) for source in sources(stmt)}
    used_otherwise: set[Expr] = {function.result, *assigned_in(function.body)}
    for stmt in walk(function.body):
        if isinstance(stmt, ir.Invoke):
            used_otherwise.update(stmt.arguments)
        elif not _is_conversion(stmt):
            used_otherwise.update(sources(stmt))
    candidates = (always_converted - used_otherwise).intersection(function.parameters)
    return {var for var in function.parameters if var in candidates and not _may_change(program, var)}


def _is_conversion(stmt: ir.Stmt) -> bool:
    if not isinstance(stmt, ir.Primitive) or not isinstance(stmt.rule, Linear):
        return False
    return stmt.rule.is_for(helpers.numeric) and not stmt.rule.view


def _may_change(program: ir.Program, var: Var) -> bool:
    return any(site.written for site in reachable(program.value(var).sites))
