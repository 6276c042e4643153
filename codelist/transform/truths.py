"""Finds whether a program could tell Python's bools from NumPy's, whose sums and products are logical."""

from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Attr, Call, Const, Expr, Op, Var, children, is_atom
from codelist.ir.opcodes import CONDITIONAL, FOUR_OPERATIONS, NUMERIC_COMPARISONS
from codelist.ir.walk import all_statements, all_subexpressions, expressions

_LOGICAL = CONDITIONAL | {"bitand", "bitor", "xor"}


def tells_bools_apart(program: ir.Program) -> bool:
    """Tells whether it matters which kind of bool comes from comparing floats.

    It does not if they are only tested, moved, or mixed with other numbers.
    """
    lines = [stmt.primal if isinstance(stmt, ir.Wrapper) else stmt for stmt in all_statements(program)]
    assignments = [stmt for stmt in lines if isinstance(stmt, ir.Assign)]
    moves = {stmt for stmt in assignments if _is_move(stmt.value)}
    others = [stmt for stmt in lines if stmt not in moves]
    parts = all_subexpressions(others)
    results = [function.result for function in program.functions.values()]
    truths = _Truths(program, assignments, set())
    if any(truths.holds(part) for stmt in moves for part in children(stmt.value)):
        # One is put in a container, such as the tape of an inner derivative. Any bool taken out may be it.
        if any(_contains_bools(program.value(part)) for part in [*parts, *results] if is_atom(part)):
            return True
        taken = {stmt.target for stmt in moves if stmt.target}
        truths = _Truths(program, assignments, {v for v in taken if program.value(v).may_be(kinds.BOOL)})
    stored = [
        expr
        for stmt in others
        if not isinstance(stmt, ir.Assign | ir.If | ir.While)
        for expr in expressions(stmt)
    ]
    return any(map(truths.holds, stored + results)) or any(map(truths.shows_in, parts))


def _is_move(expr: Expr) -> bool:
    """Tells whether it only copies a value, or puts it in a container, or takes it out of one."""
    match expr:
        case Var() | Op("getitem", (Var(), Const())) | Call(Attr(Var(), "pop"), ()):
            return True
        case Op("tuple", items) | Call(Attr(Var(), "append"), items):
            return all(map(is_atom, items))
    return False


def _contains_bools(value: kinds.Value) -> bool:
    sites = kinds.reachable(value.sites)
    return any(
        item and item.may_be(kinds.BOOL) for site in sites for item in (*site.fields.values(), site.rest)
    )


class _Truths:
    """Finds the variables that may hold the outcome of comparing floats."""

    def __init__(self, program: ir.Program, assignments: list[ir.Assign], assumed: set[Var]) -> None:
        self.program, self.variables = program, assumed
        while True:
            found = {stmt.target for stmt in assignments if stmt.target and self.holds(stmt.value)}
            if found <= self.variables:
                break
            self.variables = self.variables | found

    def holds(self, expr: Expr) -> bool:
        """Tells whether an expression may be such an outcome."""
        if not isinstance(expr, Op):
            return expr in self.variables
        if expr.name in NUMERIC_COMPARISONS:
            values = [self.program.value(operand) for operand in expr.args]
            is_array = any(value.is_array for value in values)
            return not is_array and any(value.may_be(kinds.FLOAT) for value in values)
        return expr.name in _LOGICAL and any(map(self.holds, expr.args))

    def shows_in(self, expr: Expr) -> bool:
        """Tells whether an operation's result may depend on the type of such an operand."""
        operands = children(expr)
        others = [operand for operand in operands if not self.holds(operand)]
        if len(others) == len(operands):
            return False
        if isinstance(expr, Op) and expr.name in FOUR_OPERATIONS:
            return all(self.program.value(operand).may_be(kinds.BOOL) for operand in others)
        return not (isinstance(expr, Op) and expr.name in (*_LOGICAL, "not"))
