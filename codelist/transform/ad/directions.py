"""Says how many directions a sweep carries: one, or a lane for each of many.

The sweeps ask a `Directions` for whatever depends on that. For `T1 = np.sin(x)`, one direction gives `dT1 =
_times(dx, np.cos(x))`, and lanes give `dT1 = _along(dx, np.cos(x))`.
"""

import ast
from collections.abc import Iterable
from dataclasses import replace

from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import (
    FREE_NAME,
    NONE,
    RESULT,
    SEED,
    ZERO,
    Attr,
    Call,
    Const,
    Expr,
    Op,
    Ref,
    Var,
    Verbatim,
    fresh,
    map_children,
    method,
    op,
    substitute,
)
from codelist.ir.walk import map_expressions, rewrite
from codelist.rules.formulas import formula
from codelist.rules.model import Elementwise, Linear
from codelist.transform.ad.terms import Terms, is_finite_constant, summed
from codelist.transform.generated import Generated
from codelist.transform.optimise.algebra import fold

_LANES = fresh("lanes")
_FOR_ANY_SHAPE = (helpers.numeric, helpers.total)
_FOR_EACH = ast.parse(f"({FREE_NAME}0 for {FREE_NAME}1 in {FREE_NAME}2)", mode="eval").body


class Directions:
    """Spells derivatives for one direction, where the derivative of a number is a number."""

    are_many = False
    zero: Expr = ZERO

    def terms(self, program: ir.Program, stmt: ir.Primitive) -> Terms:
        return Terms(program, stmt)

    def version_of(self, helper: Ref) -> Expr:
        """Returns what to call for a helper that makes a derivative, or depends on the shape of one."""
        return helper

    def call(self, helper: Ref, *args: Expr) -> Call:
        return Call(self.version_of(helper), args)

    def index(self, program: ir.Program, index: Expr) -> Expr:
        """Returns the index into a shadow that matches this index into what may be an array."""
        return index

    def element(self, slot: Expr) -> Expr:
        """Returns the derivative of one element, in a form that later stores leave alone."""
        return slot

    def summed(self, term: Expr) -> Expr:
        """Returns the sum of a term over the axes of its value."""
        return summed(term, is_array=False)

    def through_region(
        self, kernel: str, derivatives: Iterable[Expr], models: Iterable[Expr], inputs: Iterable[Expr]
    ) -> Call:
        """Applies a kernel of a compiled region to the derivatives of `models`."""
        listed = (op("tuple", *each) for each in (derivatives, models, inputs))
        return helpers.through_region(helpers.KERNELS, Const(kernel), *listed, *[_LANES] * self.are_many)

    def finished(self, functions: list[Generated]) -> list[Generated]:
        """Returns the functions with whatever parameters these directions add."""
        return functions


class Lanes(Directions):
    """Spells derivatives for many directions, which lie along a last axis.

    Every function takes an object of the helper class of this name as its first argument.
    """

    are_many = True
    zero = Attr(_LANES, "zero")

    def terms(self, program: ir.Program, stmt: ir.Primitive) -> Terms:
        return _TermsForLanes(program, stmt)

    def version_of(self, helper: Ref) -> Expr:
        return Attr(_LANES, helper.name)

    def index(self, program: ir.Program, index: Expr) -> Expr:
        def may_be_ellipsis(part: Expr) -> bool:
            return not isinstance(part, Op) and program.value(part).may_be(kinds.SLICE)

        if not isinstance(index, Op) or index.name != "tuple":
            return helpers.sparing_lanes(index) if _may_be_tuple(program, index) else index
        if Const(...) in index.args:
            return op("tuple", *index.args, op("slice", NONE, NONE, NONE))
        return helpers.sparing_lanes(index) if any(map(may_be_ellipsis, index.args)) else index

    def element(self, slot: Expr) -> Expr:
        return method(slot, "copy")

    def summed(self, term: Expr) -> Expr:
        return self.call(helpers.unbroadcast, term, op("tuple"))

    def finished(self, functions: list[Generated]) -> list[Generated]:
        own = {function.name for function in functions}

        def passing_lanes(expr: Expr) -> Expr:
            expr = map_children(expr, passing_lanes)
            is_own = isinstance(expr, Call) and expr.function in own
            return replace(expr, args=(_LANES, *expr.args)) if isinstance(expr, Call) and is_own else expr

        return [
            replace(
                function,
                parameters=(_LANES, *function.parameters),
                body=rewrite(function.body, lambda stmt: [map_expressions(stmt, passing_lanes)]),
                scalars=_Values(function),
            )
            for function in functions
        ]


def _may_be_tuple(program: ir.Program, index: Expr) -> bool:
    return isinstance(index, Var | Ref) and program.value(index).may_be(kinds.TUPLE)


class _Values:
    """Contains the scalars of a function whose derivatives are all arrays."""

    def __init__(self, function: Generated) -> None:
        self.scalars = function.scalars

    def __contains__(self, var: object) -> bool:
        return isinstance(var, Var) and not var.is_derivative and var in self.scalars


class _TermsForLanes(Terms):
    """Gives the terms of one operation for many directions.

    An elementwise partial is computed once for all lanes. Any other rule is applied lane by lane.
    """

    def _product(self, name: str, seed: Expr, *, guarded: bool = True, in_reverse: bool = False) -> Expr:
        assert isinstance(self.rule, Elementwise)
        partial = self._safely(self._partial(name))
        if self.rule.selects or name in self.rule.selected:
            return helpers.along_selected(seed, partial)
        return fold(op("mul", partial, seed)) if is_finite_constant(partial) else helpers.along(seed, partial)

    def _spread(self, tangent: Expr) -> Expr:
        return Lanes().call(helpers.spread, tangent, op("shape", RESULT))

    def _summed(self, adjoint: Expr) -> Expr:
        return self._unbroadcast(adjoint, op("tuple"))

    def _unbroadcast(self, adjoint: Expr, shape: Expr) -> Expr:
        return Lanes().call(helpers.unbroadcast, adjoint, shape)

    def tangent(self, seeds: dict[str, Expr]) -> Expr:
        if not self.active:
            return Lanes().call(helpers.zeros, RESULT)
        if isinstance(self.rule, Elementwise) or any(map(self.rule.is_for, _FOR_ANY_SHAPE)):
            return super().tangent(seeds)
        lane = fresh("lane")
        select = helpers.view_of_lane if self.is_view and self.result.is_written else helpers.in_lane
        own: dict[str, Expr] = {name: select(seed, lane) for name, seed in seeds.items()}
        first = next(iter(self.active))
        return self._joined(super().tangent(own), lane, seeds[first])

    def adjoint(self, name: str, seed: Expr, *, spreads: bool) -> Expr:
        if not isinstance(self.rule, Linear) or formula(self.rule.adjoints[name], self._parameters()) == SEED:
            return super().adjoint(name, seed, spreads=spreads)
        lane, one = fresh("lane"), fresh()
        term = substitute(super().adjoint(name, one, spreads=spreads), {one: helpers.in_lane(seed, lane)})
        return self._joined(term, lane, seed)

    def _joined(self, term: Expr, lane: Var, source: Expr) -> Expr:
        """Returns an expression that evaluates `term` for each lane and stacks the outcomes."""
        each = Verbatim(_FOR_EACH, (term, lane, Attr(_LANES, "each")))
        viewed = [source] if self.is_view else []
        return method(_LANES, "joined", each, *viewed)
