"""Expands a function in Taylor series for Numba, with an array of coefficients for each active number.

                               T1 = np.empty(size)
    T1 = math.exp(x)    ->     T1[0] = math.exp(x[0])
                               for k in range(1, size):
                                   T1[k] = _chain_term(T1, x, k)

`recurrences.py` writes the loop for each operation. Active arrays are refused.
"""

from dataclasses import replace

from codelist.backends.numba.recurrences import NotClosed, Recurrences, term
from codelist.errors import refusal
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Const, Expr, Op, Var, fresh, op, substitute
from codelist.ir.position import Problem
from codelist.ir.walk import expressions, map_blocks, map_expressions, map_targets, placed, rename, targets
from codelist.rules.model import Elementwise
from codelist.transform.generated import refusing, without_marks
from codelist.transform.lifting.functions import LiftedFunctions, known_name
from codelist.transform.lifting.liftable import calls_helper
from codelist.transform.lifting.lines import OPERATORS

_WAY_OUT = "use the python back end"


class CompiledSeries:
    """Rewrites a program to compute `size` coefficients of its result."""

    def __init__(self, program: ir.Program, size: Var) -> None:
        self.program, self.size, self.elementary = program, size, LiftedFunctions()
        self.values = {var: term(var) for var in program.active}

    def body(self, variable: Var, result: Var) -> ir.Block:
        """Returns the lines that expand the function in `variable`, leaving the coefficients in `result`."""
        function = self.program.functions[0]
        self._require(
            ir.Stmt(where=function.where), is_possible=self.program.value(function.result).only(kinds.REAL)
        )
        arguments = {var: fresh(var.name) for var in function.parameters if var in self.program.active}
        # A variable keeps one type in a kernel, so the series get names of their own.
        lines: list[ir.Stmt] = [self._constant(series, var) for var, series in arguments.items()]
        if variable in arguments:
            unit = ir.Store(term(arguments[variable], Const(1)), Const(1.0))
            lines.append(ir.If(op("gt", self.size, Const(1)), (unit,)))
        is_series = function.result in self.program.active
        end = ir.Assign(result, function.result) if is_series else self._constant(result, function.result)
        return (*lines, *rename((*self._block(function.body), end), arguments))

    def _require(self, stmt: ir.Stmt, *, is_possible: bool) -> None:
        if not is_possible:
            message = "Numba expands single real numbers only, and not in lists, arrays or recursion"
            raise refusal(Problem(message, _WAY_OUT, stmt.where))

    def _constant(self, target: Var, number: Expr) -> ir.Stmt:
        return ir.Assign(target, helpers.constant_series(number, self.size))

    def _block(self, block: ir.Block) -> ir.Block:
        return tuple(line for stmt in block for line in placed(self._statement(stmt), stmt))

    def _statement(self, stmt: ir.Stmt) -> list[ir.Stmt]:
        active = [var for var in targets(stmt) if var in self.program.active]
        self._require(stmt, is_possible=all(self.program.value(var).only(kinds.REAL) for var in active))
        match stmt:
            case ir.Primitive(rule=Elementwise() as rule) if not rule.helper:
                return self._primitive(stmt, rule)
            case ir.Refuse():
                return [refusing(stmt)]
            case ir.Touch():
                return []
            case ir.Assign(value=Var() as source) if active and source in self.program.active:
                return [stmt]
        self._require(stmt, is_possible=not isinstance(stmt, ir.Wrapper | ir.Invoke))
        if any(calls_helper(expr, helpers.steps_to_settle) for expr in expressions(stmt)):
            raise refusal(Problem("Numba cannot expand a fixed-point loop", _WAY_OUT, stmt.where))
        numbers = {var: fresh(var.name) for var in active}
        promotions = [self._constant(var, number) for var, number in numbers.items()]
        line = map_expressions(without_marks(stmt), lambda expr: substitute(expr, self.values))
        line = map_targets(map_blocks(line, self._block), lambda var: numbers.get(var, var))
        if isinstance(line, ir.For):
            return [replace(line, body=(*promotions, *line.body))]
        return [line, *promotions]

    def _primitive(self, stmt: ir.Primitive, rule: Elementwise) -> list[ir.Stmt]:
        (target,), line = targets(stmt), str(stmt.where)
        operands = tuple(
            operand if name in rule.partials else substitute(operand, self.values)
            for name, operand in stmt.arguments
        )
        self._require(
            stmt, is_possible=all(self.program.value(each).only(kinds.REAL) for _, each in stmt.arguments)
        )
        is_power = known_name(rule) == "pow" and operands[1] not in self.program.active
        exponent = operands[-1].value if isinstance(operands[-1], Const) else None
        expr: Expr = self.elementary.call(rule, operands, Const(line))
        if rule.name in OPERATORS:
            expr = Op(known_name(rule) if rule.name != "op.pos" else "pos", operands)
        elif is_power and exponent is not None and exponent % 1 == 0:
            expr = op("pow", operands[0], Const(int(exponent)))
        try:
            lines = Recurrences(self.elementary, self.program.active, self.size, line).lines(target, expr)
        except NotClosed:
            message = f"the derivatives of {rule.name} do not close in a recurrence that Numba can compile"
            raise refusal(Problem(message, _WAY_OUT, stmt.where)) from None
        if known_name(rule) in ("abs", "hypot"):
            is_corner = op("and", op("eq", term(target), Const(0)), op("gt", self.size, Const(2)))
            reason = Const(f"{line}: Numba cannot expand this function at this point; {_WAY_OUT}")
            lines.append(ir.If(is_corner, (ir.Raise(helpers.Refusal(reason)),)))
        if is_power and exponent is None and operands[0] in self.program.active:
            is_whole = op("eq", op("mod", operands[1], Const(1)), Const(0))
            return [ir.If(is_whole, (ir.Assign(target, helpers.whole_power(*operands)),), tuple(lines))]
        return lines
