"""Whether a program could tell Python's bools from NumPy's, whose sums and products are logical."""

from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Expr, Op, Var, children, subexpressions
from codelist.ir.walk import expressions, walk

_COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")
_LOGICAL = ("and", "or", "if", "bitand", "bitor", "xor")
_ARITHMETIC = ("add", "sub", "mul", "truediv")


def tells_bools_apart(program: ir.Program) -> bool:
    """Of those that come from comparing floats. They may be tested, copied, or mixed with other numbers."""
    lines = [stmt for function in program.functions.values() for stmt in walk(function.body)]
    lines = [stmt.primal if isinstance(stmt, ir.Wrapper) else stmt for stmt in lines]
    truths = _Truths(program, [stmt for stmt in lines if isinstance(stmt, ir.Assign)])
    stored = [
        expr
        for stmt in lines
        if not isinstance(stmt, ir.Assign | ir.If | ir.While)
        for expr in expressions(stmt)
    ]
    results = [function.result for function in program.functions.values()]
    parts = (part for stmt in lines for expr in expressions(stmt) for part in subexpressions(expr))
    return any(map(truths.holds, stored + results)) or any(map(truths.shows_in, parts))


class _Truths:
    def __init__(self, program: ir.Program, assignments: list[ir.Assign]) -> None:
        self.program, self.variables = program, set[Var]()
        while True:
            found = {stmt.target for stmt in assignments if stmt.target and self.holds(stmt.value)}
            if found == self.variables:
                break
            self.variables = found

    def holds(self, expr: Expr) -> bool:
        if not isinstance(expr, Op):
            return expr in self.variables
        if expr.name in _COMPARISONS:
            values = [self.program.value(operand) for operand in expr.args]
            is_array = any(value.is_array for value in values)
            return not is_array and any(value.may_be(kinds.FLOAT) for value in values)
        return expr.name in _LOGICAL and any(map(self.holds, expr.args))

    def shows_in(self, expr: Expr) -> bool:
        operands = children(expr)
        others = [operand for operand in operands if not self.holds(operand)]
        if len(others) == len(operands):
            return False
        if isinstance(expr, Op) and expr.name in _ARITHMETIC:
            return all(self.program.value(operand).may_be(kinds.BOOL) for operand in others)
        return not (isinstance(expr, Op) and expr.name in (*_LOGICAL, "not"))
