"""Writes out, as loops over arrays of coefficients, the recurrences that lazy series find as they run.

The lifted partial derivatives are followed until they lead only to series that are already there. That is
what lets Numba compile them.
"""

from collections.abc import Callable

from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir.expressions import (
    GENERATED,
    HELPERS,
    Call,
    Const,
    Expr,
    Op,
    Ref,
    Var,
    builtin,
    fresh,
    map_children,
    op,
    subexpressions,
)
from codelist.transform.lifting.functions import LiftedFunctions
from codelist.transform.optimise.algebra import add_all

_MOST_SERIES = 40
_FIRST = Const(0)


class NotClosed(Exception):
    """Raised when the derivatives lead to ever new functions, or to one without a rule."""


def term(series: Expr, k: Expr = _FIRST) -> Expr:
    return op("getitem", series, k)


class Recurrences:
    """Writes the lines that compute the series of one operation.

    In its expressions, the variables in `series` are series and the rest numbers.
    """

    def __init__(self, elementary: LiftedFunctions, series: set[Var], size: Var, line: str) -> None:
        self.elementary, self.series, self.size, self.line = elementary, set(series), size, line
        self.k, self._known = fresh("k"), dict[Expr, Var]()
        self._first: list[ir.Stmt] = []
        self._later: dict[
            Var, Expr
        ] = {}  # In an order in which each needs the same term of earlier ones only.

    def lines(self, target: Var, expr: Expr) -> list[ir.Stmt]:
        result = self._as_series(self._node(expr))
        steps = tuple(ir.Store(term(var, self.k), value) for var, value in self._later.items())
        loop = [ir.For(self.k, builtin("range", Const(1), self.size), steps)] if steps else []
        return [*self._first, *loop, ir.Assign(target, result, pure=True)]

    def _as_series(self, operand: Expr) -> Expr:
        if operand in self.series:
            return operand
        self._first.append(ir.Assign(made := fresh(), helpers.constant_series(operand, self.size)))
        self.series.add(made)
        return made

    def _value(self, operand: Expr) -> Expr:
        return term(operand) if operand in self.series else operand

    def _new(self, key: Expr, formula: Callable[[Var, Expr], Expr]) -> Var:
        """Returns the series for `key`, and adds it if it is new.

        `formula` gives term k of the new series, from that series and k.
        """
        if key not in self._known:
            if len(self._known) > _MOST_SERIES:
                raise NotClosed
            made = self._known[key] = fresh()
            self.series.add(made)
            self._first.append(ir.Assign(made, Call(Ref("numpy", "empty"), (self.size,))))
            self._first.append(ir.Store(term(made), formula(made, _FIRST)))
            self._later[made] = _FIRST  # Its place, which comes before those of its partial derivatives.
            self._later[made] = formula(made, self.k)
        return self._known[key]

    def _node(self, expr: Expr) -> Expr:
        """Returns the series or the number that an expression comes to, adding the series that it needs."""
        match expr:
            case Call(Ref(module) as helper, arguments) if module == HELPERS:
                return self._helper(helper, arguments)
            case Call(Ref(module) as function, (*operands, _)) if module == GENERATED:
                return self._function(function, tuple(map(self._node, operands)))
            case Op("if", (test, then, otherwise)):
                return self._choice(self._node(test), then, otherwise)
        inner = map_children(expr, self._node)
        if not isinstance(inner, Op) or self.series.isdisjoint(inner.args):
            return inner
        return self._arithmetic(inner)

    def _helper(self, helper: Ref, arguments: tuple[Expr, ...]) -> Expr:
        match helper:
            case helpers.exact_like | helpers.as_scalar:
                return self._node(arguments[0])
            case helpers.bare:
                return self._value(self._node(arguments[0]))
            case helpers.slope_of_modulus:
                return Call(Ref("numpy", "sign"), (self._value(self._node(arguments[0])),))
            case helpers.ieee_quotient:
                return self._node(Op("truediv", arguments))
        raise NotClosed

    def _choice(self, test: Expr, then: Expr, otherwise: Expr) -> Expr:
        """Returns the value of a conditional expression. A branch without a recurrence raises if taken."""
        for special, general, is_special in ((then, otherwise, test), (otherwise, then, op("not", test))):
            if self._is_open_ended(special):
                reason = (
                    f"{self.line}: Numba cannot expand this function at this point; use the python back end"
                )
                self._first.append(ir.If(is_special, (ir.Raise(helpers.Refusal(Const(reason))),)))
                return self._node(general)
        one, other = self._node(then), self._node(otherwise)
        if self.series.isdisjoint((one, other)):
            return op("if", test, one, other)
        key, arms = op("if", test, one, other), (self._as_series(one), self._as_series(other))
        return self._new(key, lambda _, k: op("if", test, term(arms[0], k), term(arms[1], k)))

    def _is_open_ended(self, branch: Expr) -> bool:
        called = [part for part in subexpressions(branch) if isinstance(part, Ref)]
        originals = [self.elementary.original_of(each) for each in called if each.module == GENERATED]
        return helpers.ieee_power in originals or helpers.at_one_point in called

    def _arithmetic(self, expr: Op) -> Expr:
        match expr:
            case Op("pos", (operand,)) | Op("pow", (operand, Const(1))):
                return operand
            case Op("neg", (operand,)):
                opposite = next((key for key, made in self._known.items() if made == operand), None)
                if isinstance(opposite, Op) and opposite.name == "neg":
                    return opposite.args[0]
                return self._new(expr, lambda _, k: op("neg", term(operand, k)))
            case Op("pow", (base, Const(int(exponent)))):
                if exponent < 0:
                    return self._node(op("truediv", Const(1), op("pow", base, Const(-exponent))))
                if not exponent:
                    return Const(1.0)
                root = self._node(op("pow", base, Const(exponent // 2)))
                return self._node(
                    op("mul", op("mul", root, root), base) if exponent % 2 else op("mul", root, root)
                )
            case Op("mul", (number, series)) if number not in self.series:
                return self._new(expr, lambda _, k: op("mul", number, term(series, k)))
            case Op("mul" | "truediv", (series, number)) if number not in self.series:
                return self._new(expr, lambda _, k: op(expr.name, term(series, k), number))
        if expr in self._known:
            return self._known[expr]
        left, right = map(self._as_series, expr.args)
        match expr.name:
            case "add" | "sub":
                return self._new(expr, lambda _, k: op(expr.name, term(left, k), term(right, k)))
            case "mul":
                return self._new(expr, lambda _, k: helpers.product_term(left, right, k))
            case "truediv":
                return self._new(expr, lambda made, k: helpers.quotient_term(left, right, made, k))
        raise NotClosed

    def _function(self, function: Ref, operands: tuple[Expr, ...]) -> Expr:
        value = Call(self.elementary.original_of(function), tuple(map(self._value, operands)))
        if self.series.isdisjoint(operands):
            return value

        def formula(made: Var, k: Expr) -> Expr:
            if k is _FIRST:
                return value
            parts: list[Expr] = []
            for position, operand in enumerate(operands):
                if operand in self.series:
                    stated = self.elementary.partial_at(
                        function, position, (*operands, made, Const(self.line))
                    )
                    if stated is None:
                        raise NotClosed
                    partial = self._node(stated)
                    term_of = helpers.chain_term if partial in self.series else helpers.scaled_term
                    parts.append(term_of(partial, operand, k))
            return add_all(parts)

        return self._new(Call(function, operands), formula)
