"""Defines intervals of real numbers, with floats for ends, on mpmath's interval arithmetic."""

import math
import numbers
import operator
import sys
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from codelist.arithmetic.undecided import give_up, undecided
from codelist.errors import refusal
from codelist.ir.position import Problem


def is_real(value: object) -> bool:
    return isinstance(value, Interval | int | float | Fraction | np.integer | np.floating | np.bool_)


def _binary(operation: Callable[["Interval", "Interval"], Any], *, reflected: bool = False) -> Any:
    def method(self: "Interval", other: object) -> Any:
        if not is_real(other):
            return NotImplemented
        return operation(around(other), self) if reflected else operation(self, around(other))

    return method


def _on_ranges(function: Callable[..., Any], *operands: "Interval") -> "Interval":
    """Applies a function of mpmath's intervals, and rounds its result outwards."""
    from codelist.arithmetic import ranges  # Late, so that `from codelist import *` needs no mpmath.

    return Interval(*ranges.to_floats(function(*(ranges.from_floats(x.lo, x.hi) for x in operands))))


def _add(x: "Interval", y: "Interval") -> "Interval":
    return _on_ranges(operator.add, x, y)


def _subtract(x: "Interval", y: "Interval") -> "Interval":
    return _on_ranges(operator.sub, x, y)


def _multiply(x: "Interval", y: "Interval") -> "Interval":
    """Multiplies two intervals. An infinite end is never reached, so zero times anything is zero."""
    return Interval(0) if x.lo == x.hi == 0 or y.lo == y.hi == 0 else _on_ranges(operator.mul, x, y)


def _divide(x: "Interval", y: "Interval") -> "Interval":
    if y.lo == y.hi == 0:
        give_up("the divisor is zero", "choose a box on which the function is defined")
    return _on_ranges(operator.truediv, x, y)


def _power(x: "Interval", y: "Interval") -> "Interval":
    if y.lo == y.hi and y.lo.is_integer():
        whole = _on_ranges(lambda base: base ** abs(int(y.lo)), x)
        return whole if y.lo >= 0 else _divide(Interval(1), whole)
    return apply("pow", x, y)


def _floor_divide(x: "Interval", y: "Interval") -> int:
    return math.floor(_divide(x, y))


def _modulo(x: "Interval", y: "Interval") -> "Interval":
    return _subtract(x, _multiply(Interval(_floor_divide(x, y)), y))


def _comparison(symbol: str, test: Callable[[Any, Any], bool]) -> Any:
    def method(self: "Interval", other: Any) -> Any:
        if not is_real(other):
            return NotImplemented
        other = other.item() if isinstance(other, np.generic) else other
        low, high = (other.lo, other.hi) if isinstance(other, Interval) else (other, other)
        outcomes = {test(self.lo, high), test(self.hi, low)}
        if self.lo <= high and low <= self.hi:
            outcomes.add(test(0, 0))
        return outcomes.pop() if len(outcomes) == 1 else undecided(self, symbol, other)

    return method


class Interval:
    """The real numbers from `lo` to `hi`, each a number or a decimal string, rounded outwards.

    A comparison or a step, such as `floor`, is refused unless it comes out the same for all of them.
    """

    __slots__ = ("_hi", "_lo")
    ndim, shape, size = 0, (), 1  # It may stand where a NumPy scalar would.

    def __init__(self, lo: float | Fraction | str, hi: float | Fraction | str | None = None) -> None:
        self._lo, self._hi = _end(lo, -math.inf), _end(lo if hi is None else hi, math.inf)
        if not self._lo <= self._hi or self._lo == math.inf or self._hi == -math.inf:
            message = f"no real number lies between {lo!r} and {lo if hi is None else hi!r}"
            raise refusal(Problem(message, "give the lower end first, and no NaN"))

    @property
    def lo(self) -> float:
        return self._lo

    @property
    def hi(self) -> float:
        return self._hi

    def __repr__(self) -> str:
        return f"Interval({self.lo!r}, {self.hi!r})"

    def __contains__(self, other: "Interval | float | Fraction") -> bool:
        low, high = (other.lo, other.hi) if isinstance(other, Interval) else (other, other)
        return bool(self.lo <= low and high <= self.hi)

    __add__, __radd__ = _binary(_add), _binary(_add, reflected=True)
    __sub__, __rsub__ = _binary(_subtract), _binary(_subtract, reflected=True)
    __mul__, __rmul__ = _binary(_multiply), _binary(_multiply, reflected=True)
    __truediv__, __rtruediv__ = _binary(_divide), _binary(_divide, reflected=True)
    __floordiv__, __rfloordiv__ = _binary(_floor_divide), _binary(_floor_divide, reflected=True)
    __mod__, __rmod__ = _binary(_modulo), _binary(_modulo, reflected=True)
    __pow__, __rpow__ = _binary(_power), _binary(_power, reflected=True)
    __lt__, __le__ = _comparison("<", operator.lt), _comparison("<=", operator.le)
    __gt__, __ge__ = _comparison(">", operator.gt), _comparison(">=", operator.ge)
    __eq__, __ne__ = _comparison("==", operator.eq), _comparison("!=", operator.ne)

    def __neg__(self) -> "Interval":
        return Interval(-self.hi, -self.lo)

    def __pos__(self) -> "Interval":
        return self

    conjugate = __pos__
    real = property(__pos__)
    imag = 0

    def __abs__(self) -> "Interval":
        return Interval(max(self.lo, -self.hi, 0.0), max(-self.lo, self.hi))

    def __bool__(self) -> bool:
        return bool(self != 0)

    def _step(self, name: str, step: Callable[[float], Any]) -> Any:
        """Applies a step function, such as `floor`, and refuses if it jumps inside the interval."""
        if not math.isfinite(self.hi - self.lo) or step(self.lo) != step(self.hi):
            give_up(f"{name} jumps inside {self}", "split the box at the jump")
        return step(self.lo)

    def __floor__(self) -> int:
        return int(self._step("floor", math.floor))

    def __ceil__(self) -> int:
        return int(self._step("ceil", math.ceil))

    def __trunc__(self) -> int:
        return int(self._step("int", math.trunc))

    __int__ = __trunc__

    def __round__(self, digits: int | None = None) -> Any:
        return self._step("round", lambda end: round(end, digits))

    def rint(self) -> int:
        """Returns the nearest integer. NumPy rounds an object through this method."""
        return int(round(self))

    def __index__(self) -> int:
        if self.lo != self.hi or not self.lo.is_integer():
            raise TypeError(f"{self} is not one integer")
        return int(self.lo)

    def __float__(self) -> float:
        way_out = (
            "use codelist.enclose or codelist.lift, and keep intervals out of calls that they cannot read"
        )
        give_up(f"{self} is needed as one float", way_out)

    def __format__(self, form: str) -> str:
        return f"[{self.lo:{form}}, {self.hi:{form}}]" if form else repr(self)

    def moved_to(self, value: object) -> "Interval":
        """Returns the enclosure to use when lifted code offers a library's own value. A float is none."""
        return value if isinstance(value, Interval) else self

    def __codelist_apply__(self, function: Any, *arguments: Any) -> Any:
        """Applies a function to intervals, on behalf of lifted code."""
        return apply(function.name, *map(around, arguments))


numbers.Number.register(Interval)


def _end(given: Any, outwards: float) -> float:
    """Converts one end of an interval to a float, rounding towards `outwards`."""
    if type(given) is float:
        return given + 0.0  # No negative zero.
    try:
        if isinstance(given, np.integer | np.bool_):
            given = int(given)
        if isinstance(given, float | np.floating) and not np.isfinite(given):
            return float(given)
        exact = Fraction(given) if isinstance(given, str) else Fraction(*given.as_integer_ratio())
    except (AttributeError, ArithmeticError, ValueError):
        message = f"{given!r} cannot be the end of an interval"
        raise refusal(Problem(message, "give a real number, or a decimal string")) from None
    largest = Fraction(sys.float_info.max)
    nearest = float(max(-largest, min(exact, largest)))
    is_inside = nearest < exact if outwards > 0 else nearest > exact
    return math.nextafter(nearest, outwards) if is_inside else nearest


def around(number: Any) -> Interval:
    """Returns an interval that holds the number.

    A float such as 0.1 or `math.pi` stands for a number that it only approximates, so it is widened.
    """
    if isinstance(number, Interval):
        return number
    if not isinstance(number, numbers.Real | np.bool_) or number != number:
        give_up(f"intervals hold real numbers only, and not {number!r}", "compute with real numbers")
    if not isinstance(number, float) or (math.isfinite(number) and Decimal(str(number)) == Decimal(number)):
        return Interval(number)  # type: ignore[arg-type]
    return Interval(math.nextafter(number, -math.inf), math.nextafter(number, math.inf))


def hull(*intervals: Interval) -> Interval:
    return Interval(min(each.lo for each in intervals), max(each.hi for each in intervals))


_BY_ENDS: dict[str, Callable[..., Interval]] = {
    "abs": abs,
    "max": lambda x, y: Interval(max(x.lo, y.lo), max(x.hi, y.hi)),
    "min": lambda x, y: Interval(min(x.lo, y.lo), min(x.hi, y.hi)),
    "mod": _modulo,
    "real": lambda x: x,
    "copysign": lambda x, y: abs(x) if y > 0 else -abs(x) if y < 0 else give_up("zero has no sign here"),
}


def apply(name: str, *operands: Interval) -> Interval:
    """Returns the range of a function, given the name under which lifted code knows it."""
    from codelist.arithmetic import ranges

    if name in _BY_ENDS:
        return _BY_ENDS[name](*operands)
    if name == "pow" and operands[1].lo == operands[1].hi and operands[1].lo.is_integer():
        return _power(*operands)
    if name not in ranges.FUNCTIONS:
        give_up(f"{name} has no interval form", "write it with other functions")
    try:
        return _on_ranges(ranges.FUNCTIONS[name], *operands)
    except ranges.OutsideDomain as error:
        give_up(f"{name} of {', '.join(map(str, operands))} {error}")
