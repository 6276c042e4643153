"""Takes apart tuples that are built only to be unpacked, so that their items stay plain variables.

Before             After
T3 = (T1, T2)      T3 = T1
                   T4 = T2
u = T3[0]          u = T3
v = T3[1]          v = T4
"""

from dataclasses import replace

from codelist.ir import statements as ir
from codelist.ir.expressions import Const, Op, Var
from codelist.ir.values import UNREACHED
from codelist.ir.walk import reads, rewrite, targets, walk


def split_tuples(program: ir.Program, function: ir.Function) -> ir.Function:
    while parts := _splittable(program, function):
        function = replace(function, body=rewrite(function.body, lambda stmt: _rewrite(stmt, parts)))
    return function


def _plain(stmt: ir.Stmt) -> ir.Stmt:
    return stmt.primal if isinstance(stmt, ir.Mirror) else stmt


def _splittable(program: ir.Program, function: ir.Function) -> dict[Var, list[Var]]:
    """Returns, for each variable that can go, the variables that take its place."""
    displays: dict[Var, list[Op]] = {}
    positions: dict[Var, list[int]] = {}
    spoiled = {*function.parameters, function.result}
    for stmt in walk(function.body):
        match _plain(stmt):
            case ir.Assign(Var() as target, Op("tuple") as display) if target not in reads(stmt):
                displays.setdefault(target, []).append(display)
                spoiled.update(reads(stmt))
            case ir.Assign(Var() as target, Op("getitem", (Var() as base, Const(int(position))))):
                positions.setdefault(base, []).append(position)
                spoiled.add(target)
            case _:
                spoiled.update(reads(stmt), targets(stmt))
    parts = {}
    for var, built in displays.items():
        length = len(built[0].args)
        fits = all(len(each.args) == length for each in built) and all(
            0 <= k < length for k in positions.get(var, ())
        )
        if fits and var not in spoiled and var in program.active:
            parts[var] = [_part(program, built, position) for position in range(length)]
    return parts


def _part(program: ir.Program, built: list[Op], position: int) -> Var:
    value = UNREACHED
    for display in built:
        value = value.join(program.value(display.args[position]))
    return program.new_variable(
        value, active=any(display.args[position] in program.active for display in built)
    )


def _rewrite(stmt: ir.Stmt, parts: dict[Var, list[Var]]) -> list[ir.Stmt]:
    match _plain(stmt):
        case ir.Assign(Var() as target, Op("tuple", items)) if target in parts:
            return [
                ir.Assign(part, item, pure=True, where=stmt.where) for part, item in zip(parts[target], items)
            ]
        case ir.Assign(target, Op("getitem", (Var() as base, Const(position)))) if base in parts:
            return [ir.Assign(target, parts[base][position], pure=True, where=stmt.where)]
    return [stmt]
