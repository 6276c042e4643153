"""Defines power series whose terms are computed on demand, each from earlier ones.

No function has a recurrence of its own. For y = f(x), the rule's partial derivative is itself evaluated
on series, and y' = partial * x' gives each term of y from lower terms of the partial.
"""

import math
import numbers
import operator
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from codelist.templates.helpers.core.refusal import Refusal
from codelist.templates.helpers.core.shadows import is_number
from codelist.templates.helpers.lifted.lifted import Elementary, bare, has_objects, is_foreign
from codelist.templates.helpers.lifted.lifted_structures import map_numbers, narrowest


def is_exact_zero(term: Any) -> bool:
    return isinstance(term, float | int | complex | Fraction) and term == 0


def is_zero_number(term: Any) -> bool:
    """As `is_exact_zero`, for the numbers of NumPy and mpmath too."""
    return isinstance(term, numbers.Number) and term == 0  # type: ignore[comparison-overlap]


def radicand_of(name: str, arguments: tuple[Any, ...]) -> Any:
    """Returns what a function is the square root of, or None if it is no root."""
    if name in ("abs", "hypot"):
        parts = [each for each in arguments if isinstance(each, Series)]
        square = sum((each * each.conjugate()).real for each in parts)
        return parts[0].known.setdefault(tuple(map(id, parts)), (square, parts))[0]  # One for equal calls.
    is_half_power = name == "pow" and isinstance(arguments[1], float | Fraction) and arguments[1] == 0.5
    return arguments[0] if name == "sqrt" or is_half_power else None


def zero_like(term: Any) -> Any:
    """Of the same type, since an integer that is divided becomes a float."""
    return 0.0 if isinstance(term, float | int) else term * 0


class Series:
    """`step(terms, last)` appends terms up to `last`, or returns a series and the term that it needs first.

    With an `order`, a series is complete from the start and forgets how it was made.

    A square root or a modulus that is zero has no higher terms, but its square has. So it remembers, as
    `known["root"]`, a factor and the radicand of whose root it is that multiple.
    """

    __slots__ = ("is_open", "known", "order", "step", "terms")
    nesting = 1  # A series takes one of lower nesting for a coefficient.
    refusal: type[Exception] = Refusal

    def __init__(self, step: Any, terms: Any = (), order: int | None = None) -> None:
        self.step, self.terms, self.order = step, list(terms), order
        self.is_open = not self.terms  # It may rest on higher terms of a definition that is being stated.
        self.known: dict[Any, Any] = {}  # Functions of this series, so that sin and cos close a cycle.

    # What the terms mean. A tower of derivatives differs in these three only.

    @staticmethod
    def weighted_sum(products: Any, k: int, first: int) -> Any:
        """Of `left[j] * right[k - j]`, from j = first: their part in term k of a product."""
        return sum(products)

    @staticmethod
    def lowered(term: Any, k: int) -> Any:
        """Term k - 1 of the derivative, from term k."""
        return term * k

    @staticmethod
    def raised(term: Any, k: int) -> Any:
        return term / k

    def term(self, k: int) -> Any:
        if k >= len(self.terms):
            with np.errstate(all="ignore"):
                self._extend(k)
        return self.terms[k]

    def _extend(self, wanted: int) -> None:
        """With a stack of its own, since a chain of series may be far deeper than Python's."""
        pending, waiting = [(self, wanted, math.inf)], {id(self): float(wanted)}
        while pending:
            series, last, before = pending[-1]
            need = series.step(series.terms, last) if last >= len(series.terms) else None
            if need is None:
                waiting[id(series)] = before
                pending.pop()
                continue
            other, k = need
            before = waiting.get(id(other), math.inf)
            if k >= before:
                raise self.refusal(
                    f"term {before:.0f} of this definition needs its own term {k}; "
                    "state each term by lower ones"
                )
            waiting[id(other)] = k
            pending.append((other, k, before))

    def _made(self, step: Any, *operands: Any) -> Any:
        """The value is computed at once if it can be, so that an exception arises on the user's line."""
        made = type(self)(step)
        order, made.is_open = operands[0].order, operands[0].is_open or operands[-1].is_open
        if order is not None and operands[-1].order is not None:
            step(made.terms, order)
            made.step, made.order = None, order
        else:
            step(made.terms, 0)
        return made

    def _termwise(self, change: Callable[..., Any], *others: Any) -> Any:
        operands = (self, *others)

        def step(terms: list[Any], last: int) -> Any:
            for each in operands:
                if last >= len(each.terms):
                    return each, last
            terms += list(map(change, *[each.terms[len(terms) : last + 1] for each in operands]))
            return None

        return self._made(step, *operands)

    def _with_first(self, change: Callable[[Any], Any]) -> Any:
        def step(terms: list[Any], last: int) -> Any:
            if last >= len(self.terms):
                return self, last
            if not terms:
                terms.append(change(self.terms[0]))
            terms += self.terms[len(terms) : last + 1]
            return None

        return self._made(step, self)

    def constant_like(self, number: Any) -> Any:
        def step(terms: list[Any], last: int) -> None:
            terms += [zero_like(number)] * (last + 1 - len(terms))

        made = type(self)(step, [number], self.order)
        step(made.terms, self.order or 0)
        return made

    def _takes(self, other: Any) -> bool:
        """Whether it is a coefficient."""
        if isinstance(other, Series):
            return other.nesting < self.nesting
        return is_number(other) or is_foreign(other)

    @classmethod
    def integral(cls, first: Any, slope_of: Callable[[], Any]) -> Any:
        """The slope is asked for only with term 1, so it may be made from the integral itself."""

        def step(terms: list[Any], last: int) -> Any:
            slope = slope_of()
            for k in range(len(terms), last + 1):
                if k > len(slope.terms):
                    return slope, k - 1
                terms.append(cls.raised(slope.terms[k - 1], k))
            return None

        return cls(step, [first])

    def derivative(self) -> Any:
        def step(terms: list[Any], last: int) -> Any:
            if last + 1 >= len(self.terms):
                return self, last + 1
            terms += [self.lowered(self.terms[k], k) for k in range(len(terms) + 1, last + 2)]
            return None

        return type(self)(step)

    def __add__(self, other: Any) -> Any:
        if type(other) is type(self):
            return self._termwise(operator.add, other)
        return self._with_first(lambda first: first + other) if self._takes(other) else NotImplemented

    __radd__ = __add__

    def __sub__(self, other: Any) -> Any:
        if type(other) is type(self):
            return self._termwise(operator.sub, other)
        return self._with_first(lambda first: first - other) if self._takes(other) else NotImplemented

    def __rsub__(self, other: Any) -> Any:
        return (-self).__add__(other)

    def _as_root(self, factor: Any, radicand: Any) -> Any:
        self.known["root"] = factor, radicand
        return self

    def __neg__(self) -> Any:
        if "root" in self.known:
            return self * -1
        if self.order is not None:
            return self._termwise(operator.neg)
        if "negative" not in self.known:  # So that a function of -x can close a cycle too.
            self.known["negative"] = self._termwise(operator.neg)
            self.known["negative"].known["negative"] = self
        return self.known["negative"]

    def __pos__(self) -> Any:
        return self

    def __mul__(self, other: Any) -> Any:
        if "root" in self.known or (type(other) is type(self) and "root" in other.known):
            return self._times_root(other) if "root" in self.known else other._times_root(self)
        return self._times(other)

    def _times_root(self, other: Any) -> Any:
        factor, radicand = self.known["root"]
        other_factor, other_radicand = (
            other.known.get("root", (0, None)) if type(other) is type(self) else (0, None)
        )
        if other_radicand is radicand:
            return factor * other_factor * radicand
        product = self._times(other)
        return product if product is NotImplemented else product._as_root(factor * other, radicand)

    def _times(self, other: Any) -> Any:
        if type(other) is not type(self):
            return self._termwise(lambda each: each * other) if self._takes(other) else NotImplemented
        is_swapped = self.is_open and (not self.terms or not other.is_open)
        left, right = (other, self) if is_swapped else (self, other)

        def step(terms: list[Any], last: int) -> Any:
            a, b, first = left.terms, right.terms, 0
            if last >= len(a):
                return left, last
            # Multiplying by x at zero is a shift, which lets a definition use its own higher terms.
            while right.is_open and first <= last and is_exact_zero(a[first]):
                first += 1
            if last - first >= len(b):
                return right, last - first
            if self.order and isinstance(a[last], float) and isinstance(b[last], float) and terms == []:
                terms += [a[0] * b[0], *np.convolve(a, b)[1 : last + 1].tolist()]
            for k in range(len(terms), last + 1):
                products = map(operator.mul, a[first : k + 1], b[k - first :: -1])
                terms.append(self.weighted_sum(products, k, first) if k >= first else a[0])
            return None

        return self._made(step, left, right)

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Any:
        quotient = self._over(other)
        if "root" in self.known and quotient is not NotImplemented and not is_zero_number(bare(other)):
            factor, radicand = self.known["root"]
            quotient._as_root(factor / other, radicand)
        return quotient

    def _over(self, other: Any) -> Any:
        if type(other) is not type(self):
            return self._termwise(lambda each: each / other) if self._takes(other) else NotImplemented

        def step(terms: list[Any], last: int) -> Any:
            a, b = self.terms, other.terms
            if last >= min(len(a), len(b)):
                return (self if last >= len(a) else other), last
            for k in range(len(terms), last + 1):
                found = self.weighted_sum(map(operator.mul, b[1 : k + 1], reversed(terms)), k, 1)
                terms.append((a[k] - found) / b[0])
            return None

        return self._made(step, self, other)

    def __rtruediv__(self, other: Any) -> Any:
        if not self._takes(other):
            return NotImplemented
        is_exact = type(other) is int and self.terms
        return self.constant_like(other + zero_like(self.terms[0]) if is_exact else other) / self

    def __pow__(self, exponent: int) -> Any:
        """By products, which are right at zero too."""
        if exponent < 0:
            return 1 / self**-exponent
        if exponent < 2:
            return self if exponent else self.constant_like(zero_like(self.term(0)) + 1)
        root = self ** (exponent // 2)
        return root * root * self if exponent % 2 else root * root

    def __lt__(self, other: Any) -> Any:
        return bare(self) < bare(other)

    def __le__(self, other: Any) -> Any:
        return bare(self) <= bare(other)

    def __gt__(self, other: Any) -> Any:
        return bare(self) > bare(other)

    def __ge__(self, other: Any) -> Any:
        return bare(self) >= bare(other)

    def __eq__(self, other: Any) -> Any:
        return bare(self) == bare(other)

    def __ne__(self, other: Any) -> Any:
        return bare(self) != bare(other)

    def __bool__(self) -> bool:
        return bool(bare(self))

    @property
    def real(self) -> Any:
        return self._termwise(operator.attrgetter("real"))

    @property
    def imag(self) -> Any:
        return self._termwise(operator.attrgetter("imag"))

    def conjugate(self) -> Any:
        return self._termwise(operator.methodcaller("conjugate"))

    def moved_to(self, number: Any) -> Any:
        return self._with_first(lambda first: first.moved_to(number) if isinstance(first, Series) else number)

    def known_only_as(self, number: Any, line: str) -> Any:
        def step(terms: list[Any], last: int) -> None:
            raise self.refusal(f"{line}: the rule for this function has no higher derivatives at this point")

        return type(self)(step, [number])

    def __codelist_value__(self) -> Any:
        return self.term(0)

    def __codelist_apply__(self, function: Elementary, *arguments: Any) -> Any:
        exponent = arguments[-1]
        is_whole = isinstance(exponent, float | int | Fraction) and exponent % 1 == 0
        if function.name == "pow" and is_whole and abs(exponent) < 2**31:
            return self ** int(exponent)
        result = self._expanded(function, arguments)
        if result.terms and is_zero_number(bare(result.terms[0])) and "root" not in result.known:
            if (radicand := radicand_of(function.name, arguments)) is not None:
                result._as_root(1, radicand)
        return result

    def _expanded(self, function: Elementary, arguments: tuple[Any, ...]) -> Any:
        own = {id(each): each for each in arguments if type(each) is type(self)}
        if self.order is None or any(each.order is None for each in own.values()):
            return self._applied(function, arguments)
        # The partial derivatives refer to the result, so they need series that can wait.
        lazy = {key: type(self)(None, each.terms) for key, each in own.items()}
        result = lazy[id(self)]._applied(function, tuple(lazy.get(id(each), each) for each in arguments))
        result.term(self.order)
        return type(self)(None, result.terms, self.order)

    def _applied(self, function: Elementary, arguments: tuple[Any, ...]) -> Any:
        key = (
            function.original,
            *[each if isinstance(each, float | int) else (id(each),) for each in arguments],
        )
        if key not in self.known:
            result = type(self)(None)
            result.step = Recurrence(function, arguments, result)
            result.is_open = any(each.is_open for each in arguments if type(each) is type(self))
            result.step(result.terms, 0)
            self.known[key] = result
        return self.known[key]


class Recurrence:
    """The step of `result = function(*arguments)`, from result' = the sum of partial * argument'."""

    def __init__(self, function: Elementary, arguments: tuple[Any, ...], result: Series) -> None:
        self.function, self.arguments, self.result = function, arguments, result
        self.varying = [k for k, each in enumerate(arguments) if type(each) is type(result)]
        self.is_real = function.name in ("abs", "real", "imag", "phase", "angle")  # Of a complex number too.
        self.factors: Any = None

    def __call__(self, terms: list[Any], last: int) -> Any:
        for position in self.varying:
            if last >= len(self.arguments[position].terms):
                return self.arguments[position], last
        if not terms:
            values = [each.terms[0] if k in self.varying else each for k, each in enumerate(self.arguments)]
            terms.append(self.function.at(*values))
        if self.function.name in ("abs", "hypot") and is_zero_number(terms[0]):
            terms += map(self._at_corner, range(len(terms), last + 1))
            return None
        if last and self.factors is None:
            self.factors = [pair for pair in map(self._factors, self.varying) if not is_exact_zero(pair[0])]
        for k in range(len(terms), last + 1):
            parts = []
            for partial, rate in self.factors:
                if k > len(rate.terms):
                    rate.step(rate.terms, last - 1)
                if type(partial) is not type(rate):
                    parts.append(self._first_order(partial, rate.terms[k - 1], k))
                elif k > len(partial.terms):
                    return partial, k - 1
                elif k == 1:
                    parts.append(self._first_order(partial.terms[0], rate.terms[0], k))
                else:
                    products = map(operator.mul, rate.terms, partial.terms[k - 1 :: -1])
                    parts.append(rate.weighted_sum(products, k - 1, 0))
            term = self.result.raised(sum(parts), k) if parts else zero_like(terms[0])
            terms.append(getattr(term, "real", term) if self.is_real else term)
        return None

    def _at_corner(self, k: int) -> Any:
        """Term k of a modulus that is zero. Zeros beyond the corner would make abs(x) ** 2 wrong."""
        operands = [self.arguments[position].terms for position in self.varying]
        moving = (j for j in range(1, k + 1) if not all(is_zero_number(each[j]) for each in operands))
        lowest, own = next(moving, k), operands[0]
        if len(operands) == 1 and lowest % 2 == 0 and isinstance(own[lowest], numbers.Real):
            return -own[k] if own[lowest] < 0 else own[k]  # It touches zero without crossing.
        is_undefined = k > lowest or (k % 2 == 0 and not all(is_zero_number(each[k]) for each in operands))
        return math.nan if is_undefined else zero_like(self.result.terms[0])

    def _factors(self, position: int) -> tuple[Any, Series]:
        name, _, partials, line = self.function
        if partials[position] is None:
            raise self.result.refusal(f"{line}: {name} has no derivative in its argument {position + 1}")
        return partials[position](*self.arguments, self.result, line), self.arguments[position].derivative()

    @staticmethod
    def _first_order(partial: Any, rate: Any, k: int) -> Any:
        """A first derivative of zero stays zero, even against an infinite partial."""
        return rate if k == 1 and is_exact_zero(rate) else rate * partial


def checked_order(order: Any) -> int:
    if isinstance(order, bool) or not isinstance(order, int | np.integer) or order < 0:
        raise ValueError(f"the order must be a whole number, zero or more, not {order!r}")
    return int(order)


def variable_to_order(point: Any, order: Any, name: str) -> Series:
    if isinstance(point, np.ndarray) and point.shape == ():
        point = point[()]
    if not is_number(point) and not is_foreign(point):
        raise TypeError(f"'{name}' must be one number; codelist.taylor expands in several variables")
    point = float(point) if isinstance(point, int | np.integer) else point
    zero, order = zero_like(point), checked_order(order)
    return Series(None, [point, zero + 1, *[zero] * order][: order + 1], order)


def coefficients_of(result: Any, order: int) -> Any:
    """In place of each number or array, an array whose first axis is the power."""

    def terms_of(number: Any) -> Any:
        return number.terms if isinstance(number, Series) else [number, *[zero_like(number)] * order]

    def stacked(part: Any) -> Any:
        items = np.asarray(part)
        rows = np.array([terms_of(item) for item in items.flat], object).reshape(items.size, order + 1)
        return narrowest(rows.T.reshape(order + 1, *items.shape))

    def is_numeric(part: Any) -> bool:
        return not isinstance(part, np.ndarray) or has_objects(part) or part.dtype.kind in "fciub"

    return map_numbers(result, lambda part: stacked(part) if is_numeric(part) else part)
