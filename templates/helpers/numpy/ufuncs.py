"""Defines the slopes and composite rules for NumPy's less common elementwise functions."""

import cmath
import math
from typing import Any

import numpy as np

from codelist.templates.helpers.marks import constant, stop_derivative, with_derivative


def sinc_slope(x: Any, value: Any) -> Any:
    """Near the origin the two terms of the plain formula cancel, so the series stands in."""
    angle, series = np.multiply(x, math.pi), 0.0
    for k in range(8, 0, -1):
        series = 2 * k / math.factorial(2 * k + 1) - series * angle * angle
    return math.pi * np.where(np.abs(angle) < 0.5, -angle * series, (np.cos(angle) - value) / angle)[()]


def i0_slope(x: Any, value: Any) -> Any:
    """The Bessel function I1, which NumPy lacks: its power series, or far out its asymptotic ratio to I0."""
    half, series = np.multiply(x, 0.5), 1.0
    for k in range(45, 0, -1):
        series = 1 + series * half * half / (k * (k + 1))
    order_zero, order_one = 1.0, 1.0
    for k in range(20, 0, -1):
        odd_square, width = (2 * k - 1) ** 2, 16 * k * np.abs(half)
        order_zero = 1 + order_zero * odd_square / width
        order_one = 1 + order_one * (odd_square - 4) / width
    return np.where(np.abs(x) < 25, half * series, np.sign(x) * value * (order_one / order_zero))[()]


def direction_of(x: Any, /) -> Any:
    """The sign of a complex number turns with it."""
    if not np.iscomplexobj(x):
        return np.sign(stop_derivative(x))
    size = np.abs(x)
    return np.divide(x, np.where(size == 0, np.inf, size))


def fractions_and_wholes(x: Any, /) -> Any:
    fractions, wholes = np.modf(constant(np.asarray(x)))
    return with_derivative(fractions, x), wholes


def mantissas_and_exponents(x: Any, /) -> Any:
    exponents = np.frexp(constant(np.asarray(x)))[1]
    return np.ldexp(x, -exponents), exponents


def quotients_and_remainders(x: Any, y: Any, /) -> Any:
    return np.floor_divide(x, y), np.remainder(x, y)


def modulus_and_phase(z: Any, /) -> Any:
    return abs(1.0 * z), cmath.phase(z)


def complex_if_negative(x: Any) -> Any:
    values = np.asarray(x)
    return values + 0j if np.isrealobj(values) and np.any(values < 0) else values


def complex_root(x: Any) -> Any:
    return np.sqrt(complex_if_negative(x))


def complex_logarithm(x: Any) -> Any:
    return np.log(complex_if_negative(x))
