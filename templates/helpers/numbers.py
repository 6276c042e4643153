"""Arithmetic on derivatives, for scalars and arrays alike."""

import math
import numbers
from typing import Any

import numpy as np

from codelist.templates.helpers.refusal import refuse


def numeric(value: Any, line: str) -> Any:
    """A number or an array, from anything that NumPy would treat as one."""
    if value is None or isinstance(value, float | int | np.generic | numbers.Number):
        return value
    if type(value) is np.ndarray or isinstance(value, list | tuple | range):
        array = np.asarray(value)
        if array.dtype != object:
            return array
    kind = "an object of this class" if type(value).__name__.endswith("Fields") else type(value).__name__
    refuse(line, f"arithmetic on {kind} cannot be differentiated; convert it with np.asarray first")


def numeric_or_sparse(value: Any, line: str) -> Any:
    return value if hasattr(value, "tocsr") else numeric(value, line)


def scale(seed: Any, partial: Any) -> Any:
    """`seed * partial`, but zero wherever the seed is, even against infinity or NaN."""
    if not isinstance(seed, np.ndarray) and not isinstance(partial, np.ndarray):
        return seed and seed * partial
    with np.errstate(invalid="ignore", over="ignore"):
        product = seed * partial
        if np.isnan(np.add.reduce(product, axis=None)):
            return np.where(seed == 0, 0, product)
    return product


def unbroadcast(adjoint: Any, shape: tuple[int, ...]) -> Any:
    """Sum over the axes along which an operand of this shape was broadcast."""
    found = np.shape(adjoint)
    if found == shape:
        return adjoint
    extra = len(found) - len(shape)
    axes = tuple(axis for axis in range(len(found)) if axis < extra or shape[axis - extra] == 1)
    summed = np.add.reduce(adjoint, axis=axes)
    return summed.reshape(shape) if shape else summed


def spread(tangent: Any, shape: tuple[int, ...]) -> Any:
    return tangent if np.shape(tangent) == shape else np.full(shape, tangent)


def restore_axes(reduced: Any, axis: Any, keepdims: Any) -> Any:
    """Give the result of a reduction the axes that it lost, at length one."""
    return reduced if axis is None or keepdims else np.expand_dims(reduced, axis)


def add_to(adjoint: Any, term: Any) -> Any:
    return term if adjoint is None else adjoint + term


def as_scalar(value: Any) -> Any:
    return value[()] if isinstance(value, np.ndarray) else value


def as_float(value: Any) -> Any:
    return float(value) if isinstance(value, int | np.integer | np.bool_) else value


def with_methods(value: Any) -> Any:
    return value if isinstance(value, np.ndarray | np.generic) else np.asarray(value)[()]


def divide(numerator: Any, denominator: Any) -> Any:
    return numerator / denominator if denominator else numerator * math.copysign(math.inf, denominator.real)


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
    if isinstance(exponent, np.ndarray):
        return exponent * ieee_power(base, np.where(exponent == 0, 1, exponent - 1.0))
    return exponent * ieee_power(base, exponent - 1 if exponent else 0)


def slope_in_exponent(base: Any, power: Any) -> Any:
    """Of `power = base ** exponent`. At a zero base it is the limit, zero."""
    if isinstance(power, float) and base >= 0:
        return power * math.log(base) if base else 0.0
    with np.errstate(all="ignore"):
        nonzero = np.where(base == 0, 1, base).astype(np.result_type(power, 1.0))
        return np.where(base == 0, 0, power * np.log(nonzero))[()]


def share_of_sum(own: Any, other: Any, unit: float) -> Any:
    """The part that exp(unit * own) has in its sum with exp(unit * other)."""
    gap = np.where(own == other, 0, np.subtract(other, own))
    return (1 / (1 + np.exp(unit * gap)))[()]


def root_of_one_plus_square(value: Any) -> Any:
    return (
        np.sqrt(1 + 1j * value) * np.sqrt(1 - 1j * value) if np.iscomplexobj(value) else np.hypot(1.0, value)
    )


def digamma(x: float) -> float:
    if x < 0:
        return digamma(1 - x) - math.pi / math.tan(math.pi * math.remainder(x, 1.0))
    shift = 0.0
    while x < 12:
        shift -= 1 / x
        x += 1
    # The asymptotic series, whose coefficients are B(2k) / 2k for the Bernoulli numbers B.
    series = 0.0
    for coefficient in (1 / 12, -691 / 32760, 1 / 132, -1 / 240, 1 / 252, -1 / 120, 1 / 12):
        series = (series + coefficient) / x / x
    return shift + math.log(x) - 0.5 / x - series
