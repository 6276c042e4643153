"""Works out the tangent and the adjoints of one operation, from its rule.

The rule of `T1 = x * y` states the partials `y` and `x`. The tangent is then `unless_zero(dx, y * dx) +
unless_zero(dy, x * dy)`, and the adjoint for `x` is `unless_zero(bT1, y * bT1)`.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import (
    RESULT,
    SEED,
    WHERE,
    Attr,
    Call,
    Const,
    Expr,
    Op,
    Ref,
    Var,
    map_children,
    method,
    op,
    subexpressions,
    substitute,
    variables,
)
from codelist.ir.opcodes import RAISING_ARITHMETIC
from codelist.ir.walk import expressions, targets
from codelist.rules.formulas import ARRAYS, Dialect, formula, has_imaginary_factor
from codelist.rules.model import Elementwise, Linear
from codelist.transform.optimise.algebra import add_all, fold, negate

_PYTHON_LIBRARIES = ("op", "operator", "builtins", "math")
_QUIET = helpers.NEVER_WARNING | {Ref("numpy", "sin"), Ref("numpy", "cos")}


def _holds_only_reals(value: kinds.Value) -> bool:
    """Tells whether an operand is real. One that may be a number or a list is known by its items."""
    if not value.may_be(kinds.CONTAINER):
        return not value.may_be_complex
    sites = kinds.reachable(value.sites)
    parts = [value, *(part for site in sites for part in (*site.fields.values(), site.rest) if part)]
    are_plain = all(part.only(kinds.REAL | kinds.SEQUENCE) for part in parts)
    return value.may_be(kinds.REAL) and are_plain and not any(site.path or site.escaped for site in sites)


def _is_nonzero(expr: Expr | None) -> bool:
    return isinstance(expr, Const) and expr.value != 0


def is_finite_constant(partial: Expr) -> bool:
    """Tells whether a partial is a finite constant. Only then does a zero seed give zero without a test."""

    def is_finite(part: Expr) -> bool:
        match part:
            case Const(float(number)):
                return math.isfinite(number)
            case Ref(_, name):
                return name not in ("inf", "nan")
            case Op("truediv", (_, Const(divisor))):
                return bool(divisor != 0)
        return True

    return not variables(partial) and all(map(is_finite, subexpressions(partial)))


class Terms:
    """Fills in the rule of one operation with its operands.

    In what it returns, RESULT is the operation's result and Op("shape") the shape of an operand.
    """

    def __init__(self, program: ir.Program, stmt: ir.Primitive) -> None:
        assert isinstance(stmt.rule, Elementwise | Linear)
        self.program, self.stmt, self.rule = program, stmt, stmt.rule
        self.arguments = dict(stmt.arguments)
        (self.target,) = targets(stmt)
        self.result = program.value(self.target)
        stated = self.rule.partials if isinstance(self.rule, Elementwise) else self.rule.adjoints
        self.operands = {name: self.arguments[name] for name in stated}
        self.active = {
            name: operand
            for name, operand in self.operands.items()
            if isinstance(operand, Var) and operand in program.active and stated[name] != "0"
        }
        self.is_complex = any(program.value(each).may_be_complex for each in self.operands.values())
        if self.result.is_scalar and not self.result.may_be_complex and self.rule.dtype != "real":
            self.is_complex = False
        self.takes_real_part = self.rule.dtype == "real" and (
            self.is_complex or has_imaginary_factor(self.rule)
        )

    def may_warn(self, tangent: Expr) -> bool:
        """Tells whether NumPy might warn about this tangent although it did not about the operation."""
        if isinstance(self.rule, Linear):
            return bool(self.rule.tangents) and not self.rule.view
        parts = subexpressions(tangent)
        calls = (part.function for part in parts if isinstance(part, Call))
        is_plain = all(function in _QUIET for function in calls) and not any(
            isinstance(part, Op) and part.name in RAISING_ARITHMETIC for part in parts
        )
        if is_plain or self.rule.selects:
            return False
        if self.result.is_scalar and self.rule.library in _PYTHON_LIBRARIES:
            return not self.rule.tame and any(
                self.program.value(each).origins == kinds.NUMPY for each in self.operands.values()
            )
        return not (self.rule.tame and self.rule.is_operator)

    @property
    def is_view(self) -> bool:
        return isinstance(self.rule, Linear) and self.rule.view

    def _formula(self, text: str, seed: Expr, dialect: Dialect = ARRAYS) -> Expr:
        """Parses a formula of the rule, and puts in the operands and the seed."""
        names: dict[Var, Expr] = {
            Var(name): self._constant_or(value) for name, value in self.arguments.items()
        }
        names.update({SEED: seed, WHERE: Const(str(self.stmt.where))})
        return fold(self._with_all_arguments(substitute(formula(text, self._parameters(), dialect), names)))

    def _parameters(self) -> tuple[str, ...]:
        return (*self.rule.signature.parameters, "again")

    def _with_all_arguments(self, expr: Expr) -> Expr:
        """Spells out `again(x)`, the same call with `x` as its first operand, and a `*name` parameter."""
        if isinstance(expr, Call) and expr.function == Var("again"):
            return self.call_with({next(iter(self.operands)): self._with_all_arguments(expr.args[0])})
        if isinstance(expr, Var) and expr.version == 0:
            return op(
                "tuple",
                *(value for name, value in self.arguments.items() if name.rstrip("0123456789") == expr.name),
            )
        return map_children(expr, self._with_all_arguments)

    def _constant_or(self, operand: Expr) -> Expr:
        known = self.program.value(operand).constant
        return known if known and operand not in self.program.active else operand

    def _partial(self, name: str) -> Expr:
        """Returns the partial derivative in one operand, spelled for scalars or for arrays."""
        assert isinstance(self.rule, Elementwise)
        library = self.rule.library
        library = "math" if library in _PYTHON_LIBRARIES else library if library == "cmath" else "numpy"
        if not self.result.is_scalar or (self.is_complex and library == "math"):
            library = "numpy"
        return self._formula(
            self.rule.partials[name], SEED, Dialect(library, self.result.is_scalar, self.is_complex)
        )

    def _product(self, name: str, seed: Expr, *, guarded: bool = True, in_reverse: bool = False) -> Expr:
        """Returns `seed * partial`. If it is `guarded`, a zero seed gives zero whatever the partial."""
        assert isinstance(self.rule, Elementwise)
        scale = helpers.scale if in_reverse else helpers.times
        partial = self._partial(name)
        if self.rule.selects or name in self.rule.selected:
            return scale(partial if self.result.is_scalar else self._safely(partial), seed)
        if is_finite_constant(partial):
            return fold(self._times(seed, partial, shares_quotient=in_reverse))
        if guarded and not self.result.is_scalar:
            return scale(seed, self._safely(partial))
        product = self._times(seed, partial, shares_quotient=in_reverse)
        product = product if self.result.is_scalar else self._safely(product)
        return op("unless_zero", seed, product) if guarded else product

    def _safely(self, expr: Expr) -> Expr:
        """Replaces each division that might raise by the helper, which does not.

        An operand of an array operation may be a Python number, which raises when divided by zero.
        """
        expr = map_children(expr, self._safely)
        if isinstance(expr, Op) and expr.name == "truediv" and not _is_nonzero(expr.args[1]):
            known = (self.result if var == RESULT else self.program.value(var) for var in variables(expr))
            if not any(value.is_array for value in known):
                return helpers.divide(*expr.args)
        return expr

    def _times(self, seed: Expr, partial: Expr, *, shares_quotient: bool) -> Expr:
        """Multiplies a seed by a partial.

        With `shares_quotient` the seed is divided first. Both adjoints of `x / y` need `seed / y`, which is
        then computed once.
        """
        match partial:
            case Op("neg", (inner,)):
                return negate(self._times(seed, inner, shares_quotient=shares_quotient))
            case Op("truediv", (numerator, denominator)):
                if shares_quotient:
                    return fold(op("mul", numerator, self._divided(seed, denominator)))
                return fold(self._divided(op("mul", numerator, seed), denominator))
        return op("mul", partial, seed)

    def _divided(self, numerator: Expr, denominator: Expr) -> Expr:
        """Returns a quotient that raises only where the operation itself would.

        A NumPy scalar can be divided by a Python zero, but a derivative that is a Python float cannot.
        """
        if self.rule.opcode == "truediv" and self.result.is_scalar:
            x, y = (self.program.value(each) for each in self.operands.values())
            if x.origins == kinds.NUMPY and y.origins & kinds.PYTHON and not _is_nonzero(y.constant):
                return helpers.divide(numerator, denominator)
        return op("truediv", numerator, denominator)

    def _spread(self, tangent: Expr) -> Expr:
        return helpers.spread(tangent, op("shape", RESULT))

    def _summed(self, adjoint: Expr) -> Expr:
        return summed(adjoint, is_array=self.result.is_array)

    def _unbroadcast(self, adjoint: Expr, shape: Expr) -> Expr:
        return helpers.unbroadcast(adjoint, shape)

    def _real(self, expr: Expr) -> Expr:
        return Attr(expr, "real") if self.takes_real_part else expr

    def tangent(self, seeds: dict[str, Expr]) -> Expr:
        """Returns the tangent of the result.

        `seeds` has the tangent of every operand, with zeros for the passive ones.
        """
        if isinstance(self.rule, Elementwise):
            total = self._real(add_all([self._product(name, seeds[name]) for name in self.active]))
            others = (
                self.program.value(value) for name, value in self.arguments.items() if name not in self.active
            )
            is_full = self.result.is_scalar or (
                bool(self.active) and all(value.is_scalar for value in others)
            )
            return total if is_full else self._spread(total)
        if self.rule.jointly:
            return self._real(self.call_with(seeds))
        stated = self.rule.tangents
        terms = (
            self._formula(stated[n], seeds[n]) if n in stated else self.call_with({n: seeds[n]})
            for n in self.active
        )
        return self._real(add_all(list(terms)))

    def call_with(self, replacements: dict[str, Expr]) -> Expr:
        """Returns the operation itself, on other operands."""
        arguments = self.arguments | replacements
        (original,) = expressions(self.stmt)
        if isinstance(original, Op):
            return Op(original.name, tuple(arguments.values()))
        first = next(iter(arguments.values()))
        if isinstance(original, Attr):
            return Attr(self._as_array(first), original.name)
        assert isinstance(original, Call)
        is_method = self.rule.is_method
        args = tuple(arguments.values())[is_method : len(original.args) + is_method]
        keywords = tuple((name, arguments[name or ""]) for name, _ in original.keywords)
        function = replace(original.function, base=self._as_array(first)) if is_method else original.function  # type: ignore[type-var]
        return Call(function, args, keywords)

    def _as_array(self, tangent: Expr) -> Expr:
        """Gives a tangent the methods of an array.

        The tangent of a NumPy scalar may be a Python float, which lacks its methods.
        """
        is_array = self.program.value(next(iter(self.arguments.values()))).is_array
        return tangent if is_array else helpers.with_methods(tangent)

    def adjoint(self, name: str, seed: Expr, *, spreads: bool) -> Expr:
        """Returns the term that the operation adds to the adjoint of the operand `name`.

        `spreads` says that if the result is infinite or NaN, so is the value of the whole function.
        """
        seed, operand = self._real(seed), self.program.value(self.active[name])
        if isinstance(self.rule, Linear):
            term = self._formula(self.rule.adjoints[name], seed)
            term = helpers.as_scalar(term) if operand.is_scalar else term
        else:
            term = self._product(name, seed, guarded=not (spreads and self.rule.tame), in_reverse=True)
            others = (
                self.program.value(value) for value in self.arguments.values() if value != self.active[name]
            )
            if operand.is_scalar and not self.result.is_scalar:
                term = _signs_outside(term, self._summed)
            elif not self.result.is_scalar and not all(value.is_scalar for value in others):
                shape = op("shape", self.active[name])
                term = _signs_outside(term, lambda inner: self._unbroadcast(inner, shape))
        is_complex = self.result.may_be_complex or self.is_complex or self.takes_real_part
        # Any other term may be a list.
        is_number = not operand.may_be(kinds.CONTAINER) or (term == seed and self.result.is_numeric)
        return Attr(term, "real") if is_complex and is_number and _holds_only_reals(operand) else term


def _signs_outside(term: Expr, reduce: Callable[[Expr], Expr]) -> Expr:
    """Applies `reduce` to a term, inside any minus sign.

    Negating after a sum costs less, and the sign often merges into the next step.
    """
    return negate(reduce(negate(term))) if isinstance(term, Op) and term.name == "neg" else reduce(term)


def summed(term: Expr, *, is_array: bool) -> Expr:
    return method(term, "sum") if is_array else Call(Ref("numpy", "sum"), (term,))


def spell_shapes(program: ir.Program, expr: Expr) -> Expr:
    """Replaces the marks `shape` and `dtype_of` by the plainest Python that the kinds allow."""
    if isinstance(expr, Op) and expr.name == "shape":
        value = program.value(expr.args[0])
        if value.is_scalar:
            return op("tuple")
        return Attr(expr.args[0], "shape") if value.is_array else Call(Ref("numpy", "shape"), expr.args)
    if isinstance(expr, Op) and expr.name == "dtype_of":
        return (
            Attr(expr.args[0], "dtype")
            if program.value(expr.args[0]).is_array
            else helpers.dtype_of(*expr.args)
        )
    return map_children(expr, lambda child: spell_shapes(program, child))
