"""Computes those partial derivatives of elementary functions that take more than one expression."""

import math
from typing import Any

import numpy as np

from codelist.templates.helpers.core.refusal import refuse


def ieee_power(base: Any, exponent: Any) -> Any:
    """`base ** exponent`, with infinity or NaN where Python would raise."""
    if isinstance(base, np.ndarray | np.generic) or isinstance(exponent, np.ndarray | np.generic):
        return base ** (1.0 * exponent)
    try:
        return base**exponent
    except (ZeroDivisionError, OverflowError):
        return -math.inf if base.real < 0 and exponent % 2 == 1 else math.inf


def slope_in_base(base: Any, exponent: Any) -> Any:
    """Of `base ** exponent`. It is zero for a zero exponent, even at a zero base."""
    if not isinstance(exponent, float | int) and isinstance(exponent, np.ndarray | np.generic):
        lower = np.subtract(exponent, 1.0, dtype=np.result_type(base, exponent, 1.0))
        return exponent * ieee_power(base, np.where(exponent == 0, 1, lower)[()])
    return exponent * ieee_power(base, exponent - 1 if exponent else 0)


def one_less(exponent: Any) -> Any:
    """`exponent - 1`, which NumPy's short numbers would round or wrap. Python's keep their type."""
    one = np.float64(1.0) if isinstance(exponent, np.ndarray | np.generic) else 1
    return exponent - one


def slope_in_exponent(base: Any, power: Any) -> Any:
    """Of `power = base ** exponent`. At a zero base it is the limit, zero."""
    if isinstance(power, float) and not isinstance(base, np.ndarray | complex) and base >= 0:
        return power * math.log(base) if base else 0.0
    with np.errstate(all="ignore"):
        nonzero = np.where(base == 0, 1, base).astype(np.result_type(power, 1.0))
        return np.where(base == 0, 0, power * np.log(nonzero))[()]


def floated(x: Any) -> Any:
    return x * 1.0


def widened(x: Any) -> Any:
    """In double precision at least. Arithmetic on NumPy's shorter numbers would round, or overflow."""
    return np.multiply(x, np.float64(1.0))


def quotient_or_zero(x: Any, y: Any) -> Any:
    """The slope of `x * log(y)` in `y`, which is zero for a zero `x` even where `y` is."""
    return np.divide(x, np.where((x == 0) & (y == 0), 1.0, y))


def sech_squared(x: Any) -> Any:
    return (1 / np.cosh(x)) ** 2


def mutual_scale(first: Any, second: Any) -> Any:
    """The product, which is zero wherever either factor is, even against infinity or NaN."""
    product = np.multiply(first, second)
    return np.where(np.isnan(product) & ((first == 0) | (second == 0)), 0, product)[()]


def gap_below(values: Any, peak: Any) -> Any:
    """`values - peak`, which is zero for equal infinities too."""
    return np.where(np.isinf(peak) & (values == peak), 0, values - peak)


def share_of_sum(own: Any, other: Any, unit: float) -> Any:
    """The part that exp(unit * own) has in its sum with exp(unit * other)."""
    gap = np.where(own == other, 0, np.subtract(other, np.multiply(own, 1.0)))
    return (1 / (1 + np.exp(unit * gap)))[()]


def root_of_one_plus_square(value: Any) -> Any:
    if not np.iscomplexobj(value):
        return np.hypot(1.0, value)
    return root_on_branch(1 + 1j * value, 1 - 1j * value, np.cosh(np.asinh(value)))


def root_on_branch(first: Any, second: Any, guide: Any) -> Any:
    """sqrt(first * second), with the sign of `guide`: on a branch cut, arithmetic forgets the side."""
    if not np.iscomplexobj(guide):
        return np.sqrt(first) * np.sqrt(second)
    root = np.sqrt(first + 0j) * np.sqrt(second + 0j)
    return np.where(np.real(root / guide) < 0, -root, root)[()]


def digamma(x: float) -> float:
    if x == -math.inf:
        return math.nan
    shift = 0.0
    if x < 0:
        shift, x = -math.pi / math.tan(math.pi * (x - round(x))), 1.0 - x
    while x < 12:
        shift -= 1 / x
        x += 1
    # The asymptotic series, whose coefficients are B(2k) / 2k for the Bernoulli numbers B.
    series = 0.0
    for coefficient in (1 / 12, -691 / 32760, 1 / 132, -1 / 240, 1 / 252, -1 / 120, 1 / 12):
        series = (series + coefficient) / x / x
    return shift + math.log(x) - 0.5 / x - series


def with_slope(value: Any, operand: Any, slope: Any) -> Any:
    """A mark: `value`, with `slope` times the derivative of `operand` added to its own, elementwise."""
    return np.positive(value)  # A copy, since one result may be the slope of another.


def one_if_real(operand: Any, line: str) -> float:
    """A factor for a partial derivative that holds on the real axis only."""
    if np.iscomplexobj(operand):
        refuse(line, "this function has a derivative rule for real arguments only")
    return 1.0


def real_only(operand: Any) -> Any:
    """A mark: a copy of `operand`, whose derivative is refused if it is complex."""
    return np.positive(operand)
