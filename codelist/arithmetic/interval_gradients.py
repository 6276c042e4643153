"""Defines Rall's pairs over intervals: a value and its gradient. Partials come from the rule tables."""

import math
import numbers
import operator
from collections.abc import Callable, Iterable
from typing import Any

from codelist.arithmetic.intervals import Interval, apply, around, hull, is_real
from codelist.arithmetic.undecided import every_way, give_up

_ZERO, _ONE = Interval(0), Interval(1)
_ANYTHING = Interval(-math.inf, math.inf)
_ROUNDED_FACTOR = Interval(1 - 2**-51, 1 + 2**-51)  # A rule's constants, such as 1 / log(10), are floats.
_UNDERFLOW = Interval(-math.ulp(0), math.ulp(0))


def _binary(operation: Callable[["Sloped", "Sloped"], Any], *, reflected: bool = False) -> Any:
    def method(self: "Sloped", other: object) -> Any:
        if not isinstance(other, Sloped) and not is_real(other):
            return NotImplemented
        return operation(as_sloped(other), self) if reflected else operation(self, as_sloped(other))

    return method


def _comparison(test: Callable[[Any, Any], Any]) -> Any:
    return lambda self, other: test(self.value, other.value if isinstance(other, Sloped) else other)


def _chained(value: Interval, terms: Iterable[tuple[Interval, "Sloped"]]) -> "Sloped":
    """Applies the chain rule, given the result's value and each operand with its partial derivative."""
    slopes: dict[int, Interval] = {}
    for partial, operand in terms:
        for key, slope in operand.slopes.items():
            term = slope if partial is _ONE else partial * slope
            slopes[key] = slopes[key] + term if key in slopes else term
    return Sloped(value, slopes)


def _add(x: "Sloped", y: "Sloped") -> "Sloped":
    return _chained(x.value + y.value, [(_ONE, x), (_ONE, y)])


def _subtract(x: "Sloped", y: "Sloped") -> "Sloped":
    return _add(x, -y)


def _multiply(x: "Sloped", y: "Sloped") -> "Sloped":
    if x is y:  # One number twice, so never negative.
        return _power(x, as_sloped(2))
    return _chained(x.value * y.value, [(y.value, x), (x.value, y)])


def _divide(x: "Sloped", y: "Sloped") -> "Sloped":
    quotient = x.value / y.value
    return _chained(quotient, [(1 / y.value, x), (-quotient / y.value, y)])


def _power(x: "Sloped", y: "Sloped") -> "Sloped":
    """Raises to a fixed exponent, for which the general rule would divide by the base."""
    if y.slopes:
        return NotImplemented  # type: ignore[no-any-return]
    base, exponent = x.value, y.value
    if exponent.lo == exponent.hi == 0:
        return as_sloped(1)
    has_pole = exponent.lo < 0 and base.lo < 0 < base.hi
    return _chained(base**exponent, [(_ANYTHING if has_pole else exponent * base ** (exponent - 1), x)])


def larger(x: "Sloped", y: "Sloped") -> "Sloped":
    """Returns the maximum of two pairs. Where either may be the larger, the slope is the hull of theirs."""
    if x.value.lo > y.value.hi or y.value.lo > x.value.hi:
        return x if x.value.lo > y.value.hi else y
    keys = x.slopes.keys() | y.slopes.keys()
    slopes = {key: hull(x.slopes.get(key, _ZERO), y.slopes.get(key, _ZERO)) for key in keys}
    return Sloped(apply("max", x.value, y.value), slopes)


def smaller(x: "Sloped", y: "Sloped") -> "Sloped":
    return -larger(-x, -y)


class Sloped:
    """Holds an interval together with intervals for its partial derivatives.

    `slopes` has one for each input, by its number. One that is absent is zero.
    """

    __slots__ = ("slopes", "value")
    nesting = 1  # Lifted code asks it before an interval.

    def __init__(self, value: Interval, slopes: dict[int, Interval]) -> None:
        self.value, self.slopes = value, slopes

    __add__, __radd__ = _binary(_add), _binary(_add, reflected=True)
    __sub__, __rsub__ = _binary(_subtract), _binary(_subtract, reflected=True)
    __mul__, __rmul__ = _binary(_multiply), _binary(_multiply, reflected=True)
    __truediv__, __rtruediv__ = _binary(_divide), _binary(_divide, reflected=True)
    __pow__ = _binary(_power)
    __lt__, __le__, __eq__ = map(_comparison, (operator.lt, operator.le, operator.eq))
    __gt__, __ge__, __ne__ = map(_comparison, (operator.gt, operator.ge, operator.ne))

    def __neg__(self) -> "Sloped":
        return Sloped(-self.value, {key: -slope for key, slope in self.slopes.items()})

    def __pos__(self) -> "Sloped":
        return self

    conjugate = __pos__
    real = property(__pos__)
    imag = 0

    def __abs__(self) -> "Sloped":
        return Sloped(abs(self.value), larger(self, -self).slopes)

    def __bool__(self) -> bool:
        return bool(self.value)

    def __float__(self) -> float:
        return float(self.value)

    def moved_to(self, value: object) -> "Sloped":
        return Sloped(self.value.moved_to(value), self.slopes)

    def __codelist_value__(self) -> Interval:
        return self.value

    def __codelist_apply__(self, function: Any, *arguments: Any) -> "Sloped":
        operands = [as_sloped(argument) for argument in arguments]
        match function.name, operands:
            case "abs", [x]:
                return abs(x)
            case "max", [x, y]:
                return larger(x, y)
            case "min", [x, y]:
                return smaller(x, y)
            case "pow", [x, y] if not y.slopes:
                return _power(x, y)
        values = [operand.value for operand in operands]
        result = apply(function.name, *values)
        varying = [(position, operand) for position, operand in enumerate(operands) if operand.slopes]
        return _chained(result, [(_partial(function, k, values, result), operand) for k, operand in varying])


numbers.Number.register(Sloped)


def as_sloped(number: Any) -> Sloped:
    return number if isinstance(number, Sloped) else Sloped(around(number), {})


def _partial(function: Any, position: int, values: list[Interval], result: Interval) -> Interval:
    """Encloses the partial derivative of a function in one argument, over every branch of its formula."""
    formula = function.partials[position]
    if formula is None:
        give_up(f"{function.name} has no derivative in argument {position + 1}", "keep it out of wrt")
    partial = hull(*map(around, every_way(lambda: formula(*values, result, function.line))))
    if partial.lo == partial.hi:  # A rule may give zero for what underflows.
        return partial if partial.lo else _UNDERFLOW
    widened: Interval = partial * _ROUNDED_FACTOR
    return widened
