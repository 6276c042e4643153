"""Defines truncated polynomials in one variable or several.

f(point + t h) is a series in t whose k-th term is a form of degree k in h, so the recurrences for one
variable serve any number. Stored pickles name this module and its classes, so they must stay in place.
"""

import cmath
import itertools
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from codelist.jit.loading import RefusedAtRunTime
from codelist.templates.helpers.core.shadows import is_number
from codelist.templates.helpers.lifted.lifted import is_foreign
from codelist.templates.helpers.lifted.lifted_arrays import solved
from codelist.templates.helpers.lifted.lifted_structures import narrowest
from codelist.templates.helpers.lifted.series import Series, zero_like

Powers = tuple[int, ...]


def _is_unknown(term: Any) -> bool:
    """Tells whether a plain number in the place of a form is NaN or infinite."""
    return isinstance(term, float | complex | np.inexact) and not cmath.isfinite(term)


def _powers_of_degree(degree: int, count: int) -> Iterator[Powers]:
    for chosen in itertools.combinations_with_replacement(range(count), degree):
        yield tuple(map(chosen.count, range(count)))


class Form:
    """A homogeneous polynomial. A plain number that is added to one is zero, or NaN for an unknown form."""

    __slots__ = ("coefficients",)
    __array_ufunc__ = None

    def __init__(self, coefficients: dict[Powers, Any]) -> None:
        self.coefficients = coefficients

    def _map(self, change: Callable[[Any], Any]) -> "Form":
        return Form({powers: change(each) for powers, each in self.coefficients.items()})

    def __add__(self, other: Any) -> Any:
        if not isinstance(other, Form):
            return other if _is_unknown(other) else self
        total = dict(self.coefficients)
        for powers, each in other.coefficients.items():
            total[powers] = total[powers] + each if powers in total else each
        return Form(total)

    def __mul__(self, other: Any) -> Any:
        if not isinstance(other, Form):
            if self.coefficients and _is_unknown(other) and other != other:
                return other  # It may stand for a form, whose product has other powers.
            return self._map(lambda each: each * other)
        total: dict[Powers, Any] = {}
        for own_powers, own in self.coefficients.items():
            for other_powers, each in other.coefficients.items():
                powers = tuple(map(operator.add, own_powers, other_powers))
                total[powers] = total[powers] + own * each if powers in total else own * each
        return Form(total)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Form":
        return self._map(operator.neg)

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __truediv__(self, number: Any) -> "Form":
        return self._map(lambda each: each / number)

    @property
    def real(self) -> "Form":
        return self._map(operator.attrgetter("real"))

    @property
    def imag(self) -> "Form":
        return self._map(operator.attrgetter("imag"))

    def conjugate(self) -> "Form":
        return self._map(operator.methodcaller("conjugate"))


class Truncated(Series):
    """The series in t that a `Polynomial` holds. Its coefficients may be towers or lazy series."""

    __slots__ = ()
    nesting = 2
    refusal = RefusedAtRunTime


def variables_at(point: Sequence[Any], order: int) -> list[Truncated]:
    """Returns a series for each variable, which starts at its coordinate of the point."""
    made = []
    for position, value in enumerate(point):
        zero = zero_like(value)
        powers = tuple(int(each == position) for each in range(len(point)))
        unit, nothing = (zero + 1, zero) if len(point) == 1 else (Form({powers: zero + 1}), Form({}))
        made.append(Truncated(None, [value, unit, *[nothing] * order][: order + 1], order))
    return made


class Polynomial:
    """A function near `point`, as far as the powers of the offsets from it that add up to `order`."""

    __iter__ = None

    def __init__(self, point: Sequence[Any], order: int, value: Any) -> None:
        """Makes the polynomial from `value`: a number, or a series in the variables of `variables_at`."""
        self.point, self.order = tuple(point), order
        is_series = isinstance(value, Truncated)
        terms = value.terms[: order + 1] if is_series else [value, *[zero_like(value)] * order]
        self._series = Truncated(None, terms, order)

    def _like(self, value: Any) -> "Polynomial":
        order = len(value.terms) - 1 if isinstance(value, Truncated) else self.order
        return Polynomial(self.point, order, value)

    def _items(self) -> Iterator[tuple[Powers, Any]]:
        for degree, term in enumerate(self._series.terms):
            if isinstance(term, Form):
                yield from sorted(term.coefficients.items(), key=operator.itemgetter(0), reverse=True)
            elif len(self.point) == 1 or not degree:
                yield (degree,) * len(self.point), term
            elif _is_unknown(term):
                yield from ((powers, term) for powers in _powers_of_degree(degree, len(self.point)))

    def _from_items(self, items: Mapping[Powers, Any], order: int) -> "Polynomial":
        terms = [zero_like(self._series.terms[0])] * (order + 1)
        for powers, each in items.items():
            degree = sum(powers)
            terms[degree] += Form({powers: each}) if degree and len(powers) > 1 else each
        return self._like(Truncated(None, terms, order))

    def __getitem__(self, powers: int | Powers) -> Any:
        powers = tuple(map(operator.index, powers if isinstance(powers, tuple) else (powers,)))
        if len(powers) != len(self.point):
            raise IndexError(f"this polynomial takes one power for each of its {len(self.point)} variables")
        if min(powers) < 0 or sum(powers) > self.order:
            raise IndexError(f"the powers must be positive or zero, and add up to at most {self.order}")
        term = self._series.terms[sum(powers)]
        if isinstance(term, Form):
            return term.coefficients.get(powers, zero_like(self._series.terms[0]))
        return term

    @property
    def coefficients(self) -> Any:
        """Returns an array with an axis for each variable, which is zero beyond the order."""
        table = np.full((self.order + 1,) * len(self.point), zero_like(self._series.terms[0]), object)
        for powers, each in self._items():
            table[powers] = each
        return narrowest(table)

    def __repr__(self) -> str:
        terms = {powers if len(powers) > 1 else powers[0]: each for powers, each in self._items()}
        return f"<Polynomial of order {self.order} at {self.point}: {terms}>"

    def __call__(self, *point: Any) -> Any:
        """Returns its value at a point or at arrays of points; or, given polynomials, their composition."""
        if len(point) != len(self.point):
            raise TypeError(f"this polynomial has {len(self.point)} variables, but got {len(point)}")
        offsets = [each - centre for each, centre in zip(point, self.point)]
        inner = [each.truncated(self.order) for each in offsets if isinstance(each, Polynomial)]
        offsets = [each.truncated(self.order) if isinstance(each, Polynomial) else each for each in offsets]
        if len(offsets) == 1:
            total = self._series.terms[-1] + 0 * offsets[0]
            for coefficient in self._series.terms[-2::-1]:
                total = total * offsets[0] + coefficient
            return total
        powers_of = [[each**k for k in range(self.order + 1)] for each in offsets]
        total = 0 * inner[0] if inner else 0
        for powers, term in self._items():
            for known, k in zip(powers_of, powers):
                term = term * known[k] if k else term
            total = total + term
        return total

    def truncated(self, order: int) -> "Polynomial":
        return Polynomial(self.point, min(order, self.order), self._series)

    def derivative(self, variable: int = 0) -> "Polynomial":
        """Returns the derivative in the variable at that position. It is known to one order less."""
        if not self.order:
            raise ValueError("a polynomial of order 0 says nothing of the derivative")
        position, lowered = range(len(self.point))[variable], {}
        for powers, each in self._items():
            if k := powers[position]:
                lowered[(*powers[:position], k - 1, *powers[position + 1 :])] = each * k
        return self._from_items(lowered, self.order - 1)

    def inverse(self, *others: "Polynomial") -> Any:
        """Returns the inverse function.

        For a map of several variables, give its other components, and get all those of the inverse.
        """
        components = [self, *(self._like(self._operand(each)) for each in others)]
        count, order = len(self.point), min(each.order for each in components)
        if len(components) != count:
            raise ValueError(f"a map of {count} variables has an inverse only if it has {count} components")
        jacobian = [[each.derivative(k)._series.terms[0] for k in range(count)] for each in components]
        try:
            undo = solved(np.array(jacobian, object), np.eye(count, dtype=int).astype(object), "")
        except np.linalg.LinAlgError:
            raise ValueError("there is no inverse series, since the derivative is singular here") from None
        image = [each._series.terms[0] for each in components]
        targets = [Polynomial(image, order, each) for each in variables_at(image, order)]
        guess = [Polynomial(image, order, each) for each in self.point]
        for _ in range(order):  # Each step with the constant slope gains an order.
            misses = [each(*guess) - target for each, target in zip(components, targets)]
            guess = [each - sum(map(operator.mul, misses, row)) for each, row in zip(guess, undo)]
        return tuple(guess) if others else guess[0]

    def _operand(self, other: Any) -> Any:
        if not isinstance(other, Polynomial):
            return other
        if other.point != self.point:
            raise ValueError(f"these polynomials are expanded at {self.point} and at {other.point}")
        return other._series

    def _combined(self, combine: Callable[[Any, Any], Any], other: Any) -> Any:
        if isinstance(other, Polynomial):
            return self._like(
                combine(self.truncated(other.order)._series, self._operand(other.truncated(self.order)))
            )
        return (
            self._like(combine(self._series, other))
            if is_number(other) or is_foreign(other)
            else NotImplemented
        )

    def __add__(self, other: Any) -> Any:
        return self._combined(operator.add, other)

    def __sub__(self, other: Any) -> Any:
        return self._combined(operator.sub, other)

    def __mul__(self, other: Any) -> Any:
        return self._combined(operator.mul, other)

    def __truediv__(self, other: Any) -> Any:
        return self._combined(operator.truediv, other)

    __radd__, __rmul__ = __add__, __mul__

    def __rsub__(self, other: Any) -> Any:
        return (-self).__add__(other)

    def __rtruediv__(self, other: Any) -> Any:
        return self._combined(lambda own, number: number / own, other)

    def __neg__(self) -> "Polynomial":
        return self._like(-self._series)

    def __pow__(self, exponent: int) -> "Polynomial":
        return self._like(self._series ** operator.index(exponent))
