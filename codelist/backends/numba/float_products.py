"""Computes in floats those products and powers of Python's integers that only ever scale a float.

    factorial = factorial * k            factorial = _as_float(factorial) * k
    y = x * 10 ** n / factorial    ->    y = x * _as_float(10) ** n / factorial

They then neither overflow Numba's 64 bits, nor are cut to zero by a negative exponent.
"""

from collections.abc import Iterator
from dataclasses import replace

from codelist.backends.numba.known_functions import as_operator
from codelist.backends.numba.origins import INT, Origins, is_float
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Call, Const, Expr, Op, Ref, Var, children, map_children, op
from codelist.ir.walk import expressions, map_expressions, rewrite, walk


def with_products_in_floats(body: ir.Block, origins: Origins) -> tuple[ir.Block, set[Var]]:
    """Returns the changed lines, and the integer variables that may now hold floats."""
    products = _Products(body, origins)
    changed = rewrite(body, lambda stmt: [products.statement(stmt)])
    integers = {var for var in products.factors if origins.program.value(var).kinds == kinds.INT}
    after = origins.of_other_lines(changed)
    return changed, {var for var in integers if is_float(after.of(var))}


def _is_negative(exponent: Expr) -> bool:
    """Tells whether an exponent is written with a minus sign."""
    is_negated = isinstance(exponent, Op) and exponent.name == "neg"
    return is_negated or (isinstance(exponent, Const) and exponent.value.real < 0)


class _Products:
    """Finds the **factors**, which are the expressions that a float would serve for, and rewrites them."""

    def __init__(self, body: ir.Block, origins: Origins) -> None:
        self.origins, self.program = origins, origins.program
        reals = (var for var in origins.assigned if self.program.value(var).only(kinds.REAL))
        self.factors = {var for var in reals if not self._is_float(var)}
        while exact := self.factors.intersection(self._needed_exactly(body)):
            self.factors -= exact

    def _needed_exactly(self, body: ir.Block) -> Iterator[Expr]:
        """Yields the variables that some line uses other than as a factor."""
        for stmt in walk(body):
            match stmt:
                case ir.Assign(_, Op("push")):  # A tape gives it back to the same variable.
                    pending = []
                case ir.Assign(target, value):
                    pending = [(value, target in self.factors)]
                case ir.Update(target, name, Var() as place, value):
                    pending = [(op(name, place, value), (target or place) in self.factors)]
                case _:
                    pending = [(expr, False) for expr in expressions(stmt)]
            while pending:
                expr, is_factor = pending.pop()
                if isinstance(expr, Var) and not is_factor:
                    yield expr
                expr = as_operator(expr)
                pending += zip(children(expr), self._are_factors(expr, is_factor=is_factor))

    def _are_factors(self, expr: Expr, *, is_factor: bool) -> list[bool]:
        """Tells of each child of an expression whether it is a factor."""
        match expr:
            case Op("truediv"):
                return [True, True]
            case Op("add" | "sub" | "mul" as name, (left, right)):
                return [(is_factor and name == "mul") or self._is_float(other) for other in (right, left)]
            case Call(helpers.divide | helpers.scale | helpers.times, (_, _), ()):
                return [False, True, True]
            case Op("neg"):
                return [is_factor]
            case Op("pow"):
                return [is_factor, False]
            case Call(Ref("builtins", "float") | Ref("math", "sqrt" | "log"), (_,), ()):
                return [False, True]
        return [False] * len(children(expr))

    def _is_float(self, expr: Expr) -> bool:
        is_known = isinstance(expr, Var) and (expr.is_derivative or expr in self.program.active)
        return is_known or is_float(self.origins.of(expr))

    def statement(self, stmt: ir.Stmt) -> ir.Stmt:
        if self.program.is_jitted(stmt.where):
            return stmt
        match stmt:
            case ir.Assign(target, value):
                return replace(stmt, value=self._expression(value, is_factor=target in self.factors))
            case ir.Update(target, "mul", Var() as place, value) if (target or place) in self.factors:
                if self._are_pythons_integers((place, value)):
                    return replace(stmt, value=helpers.as_float(self._expression(value, is_factor=True)))
        return map_expressions(stmt, lambda expr: self._expression(expr, is_factor=False))

    def _are_pythons_integers(self, operands: tuple[Expr, ...]) -> bool:
        return not any(map(self._is_float, operands)) and all(
            mixture <= {INT} for each in operands for mixture in self.origins.of(each)
        )

    def _expression(self, expr: Expr, *, is_factor: bool) -> Expr:
        expr = as_operator(expr)
        are_factors = iter(self._are_factors(expr, is_factor=is_factor))
        changed = map_children(expr, lambda child: self._expression(child, is_factor=next(are_factors)))
        match expr, changed:
            case Op("mul" | "pow" as name, operands), Op(_, (first, second)):
                is_fraction = name == "pow" and _is_negative(operands[1]) and not self._is_float(operands[0])
                if is_fraction or (is_factor and self._are_pythons_integers(operands)):
                    return op(name, helpers.as_float(first), second)
        return changed
