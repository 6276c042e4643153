"""Runs the simplifications, before differentiation and after it.

Before              After
unused = x * x      T1 = 5 * x
T1 = 2 + 3
T2 = T1 * x
"""

from dataclasses import replace
from functools import partial

from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import (
    Call,
    Const,
    Expr,
    Op,
    Ref,
    Var,
    children,
    map_children,
    op,
    subexpressions,
    variables,
)
from codelist.ir.opcodes import (
    ADD_AT,
    ARITHMETIC,
    BINARY,
    ELEMENTWISE,
    NEVER_RAISING,
)
from codelist.ir.walk import assigned_in, map_expressions, reads, rewrite, targets, walk
from codelist.transform.generated import Generated
from codelist.transform.optimise.cse import ValueNumbering
from codelist.transform.optimise.dead_code import drop_dead_code
from codelist.transform.optimise.freeing import freeing_early
from codelist.transform.optimise.nesting import nest

_ON_NUMBERS = ELEMENTWISE.union(BINARY)


def _is_arithmetic(expr: Expr) -> bool:
    return all(
        isinstance(part, Var | Const)
        or (isinstance(part, Op) and part.name in _ON_NUMBERS)
        or (isinstance(part, Ref) and part.module == "math")
        or (isinstance(part, Call) and isinstance(part.function, Ref))
        for part in subexpressions(expr)
    )


def _has_numbas_meaning(program: ir.Program, stmt: ir.Stmt) -> bool:
    """Tells whether a line of `@njit` code may give another integer than the same line would in Python."""
    if not program.is_jitted(stmt.where) or not isinstance(stmt, ir.Assign) or not stmt.target:
        return False
    is_passive = stmt.target not in program.active and not stmt.target.is_derivative
    return is_passive and program.value(stmt.target).may_be(kinds.BOOL | kinds.INT)


def _crossing_into_numba(program: ir.Program, body: ir.Block) -> set[Var]:
    """Returns the variables that pass between `@njit` code and Python, whose lines must stay apart."""
    inside: set[Var] = set()
    outside: set[Var] = set()
    for stmt in walk(body) if program.jitted else ():
        (inside if program.is_jitted(stmt.where) else outside).update(reads(stmt), targets(stmt))
    return {var for var in inside & outside if not var.is_derivative}


def simplify_source(program: ir.Program, function: ir.Function) -> ir.Function:
    """Simplifies a code list before differentiation.

    Exceptions and effects stay exactly the user's, and so do the names of variables.
    """

    def may_forward(target: Var, source: Expr) -> bool:
        same_activity = (target in program.active) == (source in program.active)
        alike = isinstance(source, Const) or program.value(target) == program.value(source)
        return not target.name and same_activity and alike

    def is_settled(stmt: ir.Stmt) -> bool:
        """Tells whether a line's result may be shared. A passive line must not stand in for an active one."""
        return isinstance(stmt, ir.Wrapper) or not any(program.value(var).is_varied for var in reads(stmt))

    def may_share(stmt: ir.Stmt, value: Expr) -> bool:
        (target,) = targets(stmt)
        if isinstance(value, Call) and value.function == helpers.numeric:
            return not program.value(target).is_written and is_settled(stmt)
        if not program.value(target).is_scalar or _has_numbas_meaning(program, stmt):
            return False
        operands_are_numbers = all(program.value(var).only(kinds.SCALAR) for var in reads(stmt))
        is_element = (
            isinstance(value, Op) and value.name == "getitem" and program.value(value.args[0]).is_array
        )
        return is_settled(stmt) and (is_element or (operands_are_numbers and _is_arithmetic(value)))

    def mark_pure(stmt: ir.Stmt) -> list[ir.Stmt]:
        if isinstance(stmt, ir.Assign) and isinstance(stmt.value, Op) and stmt.value.name in NEVER_RAISING:
            if all(program.value(operand).only(kinds.REAL) for operand in stmt.value.args):
                return [replace(stmt, pure=True)]
        return [stmt]

    numbering = ValueNumbering(may_forward, may_share, lambda var: program.value(var).is_scalar)
    body = numbering.block(function.body)
    return replace(function, body=drop_dead_code(rewrite(body, mark_pure), {function.result}))


def simplify_output(function: Generated, program: ir.Program) -> Generated:
    """Simplifies a generated function, nests its passive lines, and frees its temporary arrays."""

    def may_forward(target: Var, source: Expr) -> bool:
        return not target.name or target.is_derivative

    def may_share(stmt: ir.Stmt, value: Expr) -> bool:
        are_scalars = all(var in function.scalars for var in reads(stmt) + targets(stmt))
        return are_scalars and _is_arithmetic(value) and not _has_numbas_meaning(program, stmt)

    body = rewrite(function.body, partial(_plain_line, function))
    for _ in range(2):  # Folding a constant can expose a copy, and dropping a line can empty a branch.
        numbering = ValueNumbering(may_forward, may_share, function.scalars.__contains__, function.narrow)
        body = drop_dead_code(numbering.block(body), set())
    body = drop_dead_code(_as_floats(body), set())
    keeps_its_line = function.lines
    if crossing := _crossing_into_numba(program, body):
        keeps_its_line = crossing | {var for var in assigned_in(body) if var in function.lines}
    body = nest(body, keeps_its_line, function.narrow)
    return replace(function, body=freeing_early(body, function.temporaries) if function.temporaries else body)


def _plain_line(function: Generated, stmt: ir.Stmt) -> list[ir.Stmt]:
    """Turns an update of a shadow back into an accumulation, and applies `_plain` to the line."""
    if isinstance(stmt, ir.Update) and stmt.operator == ADD_AT:
        shadow, index = children(stmt.place)
        if index == Const(...):
            addition = op("accumulate", shadow, stmt.value)
        else:
            addition = op("accumulate_at", shadow, index, stmt.value, Const(str(stmt.where)))
        stmt = ir.Assign(None, addition, where=stmt.where)
    return [map_expressions(stmt, partial(_plain, function))]


def _plain(function: Generated, expr: Expr) -> Expr:
    """Removes marks, which a later level would obey, and spells out each product of two numbers."""
    expr = map_children(expr, partial(_plain, function))
    match expr:
        case Call(helpers.perturbation, (operand, *_)):
            return helpers.zeros_for(operand)
        case Call(Ref() as callee, (operand, *_)) if callee in helpers.MARKS:
            return helpers.copy_of(operand)
        case Call(Ref() as callee, (Var() as seed, other)) if callee in helpers.PRODUCTS:
            if all(var in function.scalars for var in variables(expr)) and _is_arithmetic(other):
                return op("unless_zero", seed, op("mul", other, seed))
    return expr


def _as_floats(block: ir.Block) -> ir.Block:
    """Drops each conversion of a derivative to a float, unless all that went into it may be ints."""
    lines = [stmt for stmt in walk(block) if targets(stmt)]
    floats = {var for stmt in lines for var in targets(stmt)}
    count = None
    while count != len(floats):
        count = len(floats)
        for stmt in lines:
            if not _gives_float(stmt, floats):
                floats.difference_update(targets(stmt))

    def dropped(expr: Expr) -> Expr:
        if not isinstance(expr, Op) or expr.name != "float":
            return map_children(expr, dropped)
        (operand,) = expr.args
        if isinstance(operand, Const):
            return Const(float(operand.value))
        return operand if _is_float(operand, floats) else expr

    return rewrite(block, lambda stmt: [map_expressions(stmt, dropped)])


def _gives_float(stmt: ir.Stmt, floats: set[Var]) -> bool:
    return isinstance(stmt, ir.Assign) and _is_float(stmt.value, floats)


def _is_float(expr: Expr, floats: set[Var]) -> bool:
    match expr:
        case Const():
            return isinstance(expr.value, float)
        case Op("truediv"):
            return True
        case Op(name) if name in ARITHMETIC:
            return any(_is_float(operand, floats) for operand in expr.args)
        case Op("unless_zero" | "if"):
            return all(_is_float(operand, floats) for operand in expr.args[-2:])
        case Call(Ref("math", name)):
            return name in ("exp", "log", "sqrt", "sin", "cos")
    return expr in floats
