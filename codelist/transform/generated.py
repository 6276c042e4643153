"""Holds what the two modes share: the form of their output, and how they fill in placeholders."""

from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass

from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import (
    BLANK,
    GENERATED,
    RESULT,
    WHERE,
    Call,
    Const,
    Expr,
    Op,
    Ref,
    Shadow,
    Var,
    map_children,
    subexpressions,
)
from codelist.ir.walk import map_expressions, targets

QUIET = Call(Ref("numpy", "errstate"), (), (("all", Const("ignore")),))


@dataclass
class Generated:
    """Holds a function of the output, which has plain statements only."""

    name: Ref
    parameters: tuple[Var, ...]
    body: ir.Block
    scalars: Container[Var] = frozenset()  # Variables that never hold anything mutable.
    lines: Container[Var] = frozenset()  # The code list's own temporaries, which keep a line each.
    home: str = ""  # The user's function; lines from any other are quoted with its name.
    decorators: tuple[Expr, ...] = ()
    temporaries: Container[Var] = frozenset()  # Arrays to free as soon as they have been used.
    narrow: Container[Var] = frozenset()  # Those that may hold NumPy's bools or integers.
    cites_lines: bool = (
        False  # Each quotation gives its file and line, for a compiler's messages to point at.
    )
    allows_walrus: bool = True  # It may be printed with `:=`.

    def part_named(self, role: str) -> Ref:
        """Returns the name for a private function that does a part of this one's work."""
        return Ref(GENERATED, f"{self.name.name}_{role}#")


def generated(
    program: ir.Program, key: int, name: Ref, parameters: Iterable[Var], body: Iterable[ir.Stmt]
) -> Generated:
    """Returns an output function made from the code list `key`, with what is known of its variables."""
    return Generated(
        name,
        tuple(parameters),
        tuple(body),
        _Scalars(program),
        program.active,
        program.functions[key].where.function,
        narrow=_Narrow(program),
    )


class _Scalars:
    """Contains the variables that never hold anything mutable, even those that are added later."""

    def __init__(self, program: ir.Program) -> None:
        self.program = program

    def __contains__(self, var: object) -> bool:
        return isinstance(var, Var) and self.program.value_in_output(var).is_scalar


class _Narrow:
    """Contains the variables that may hold NumPy's bools or integers."""

    def __init__(self, program: ir.Program) -> None:
        self.program = program

    def __contains__(self, var: object) -> bool:
        if not isinstance(var, Var) or var.is_derivative:
            return False
        value, whole = self.program.value(var), kinds.BOOL | kinds.INT
        return bool(value.dtype & whole or (value.may_be(whole) and value.origins & kinds.NUMPY))


def name_of_part(program: ir.Program, key: int, role: str) -> Ref:
    """Returns the name of a callee's tangent, say. What follows `#` keeps it unique and is not printed."""
    return Ref(GENERATED, f"{program.functions[key].name.strip('_')}_{role}#{key}")


def shadow_statement(
    stmt: ir.Mirror, shadow_of: Callable[[Expr], Expr], index_of: Callable[[Expr], Expr], blank: Expr
) -> ir.Stmt:
    """Returns the move on shadows that mirrors a line, still without its target. RESULT is left in it."""

    def fill(expr: Expr) -> Expr:
        if isinstance(expr, Shadow):
            return shadow_of(expr.of)
        if expr in (WHERE, BLANK):
            return Const(str(stmt.where)) if expr == WHERE else blank
        if isinstance(expr, Op) and expr.name == "getitem":
            return Op(expr.name, (fill(expr.args[0]), index_of(expr.args[1])))
        return map_children(expr, fill)

    return map_expressions(stmt.shadow, fill)


def with_result(expr: Expr, stmt: ir.Stmt) -> Expr:
    """Replaces RESULT by the statement's target."""
    return targets(stmt)[0] if expr == RESULT else map_children(expr, lambda child: with_result(child, stmt))


def without_marks(stmt: ir.Stmt) -> ir.Stmt:
    """Turns the mark `constant` into a plain copy, which it is once derivatives are written out."""
    if isinstance(stmt, ir.Assign) and isinstance(stmt.value, Op) and stmt.value.name == "constant":
        return ir.Assign(stmt.target, stmt.value.args[0], pure=True, where=stmt.where)
    return stmt


def refusing(stmt: ir.Refuse) -> ir.Stmt:
    """Returns the line that raises a refusal at run time."""
    return ir.Raise(helpers.Refusal(Const(stmt.problem.one_line())), where=stmt.where)


def quietly(block: ir.Block) -> ir.Block:
    """Turns off NumPy's warnings in a block.

    Derivative code may meet infinities where the function did not, and must not warn or raise.
    """
    return (ir.With(QUIET, None, block, suppresses=False),) if block else ()


def involves_numpy(program: ir.Program, exprs: list[Expr]) -> bool:
    """Tells whether the expressions use NumPy, SciPy or their values, and so may warn."""
    parts = [part for expr in exprs for part in subexpressions(expr)]
    if any(isinstance(part, Ref) and part.module.startswith(("numpy", "scipy")) for part in parts):
        return True
    values = [program.values[part] for part in parts if isinstance(part, Var) and part in program.values]
    return any(value.may_be(kinds.ARRAY) or value.origins == kinds.NUMPY for value in values)
