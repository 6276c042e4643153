"""Computes the slopes of SciPy's Bessel and Airy functions."""

from typing import Any

import numpy as np
from scipy import special

from codelist.templates.helpers.core.slopes import real_only, with_slope
from codelist.templates.helpers.marks import constant


def from_neighbours(function: Any, order: Any, z: Any, below: float, above: float) -> Any:
    """The recurrence that gives the derivative of a Bessel function from the orders on either side."""
    return 0.5 * below * function(np.add(order, -1.0), z) + 0.5 * above * function(np.add(order, 1.0), z)


def spherical_slope(function: Any, order: Any, z: Any, below: float, above: float) -> Any:
    n = np.asarray(order).astype(int)
    lower = np.where(n == 0, 0.0, n * function(np.abs(n - 1), z))
    return (below * lower + above * (n + 1) * function(n + 1, z)) / (2 * n + 1)


def is_far_out(order: Any, x: Any) -> Any:
    return np.abs(x) > 100 + 10 * np.square(np.multiply(order, 1.0))


def far_log_slope(order: Any, x: Any, sign: float) -> Any:
    """The logarithmic derivative of kve (sign 1) or ive (sign -1), from Hankel's expansion.

    The recurrence would subtract nearly equal numbers there.
    """
    term, series, weighted = 1.0, 1.0, 0.0
    for k in range(1, 13):
        term = term * sign * (np.square(np.multiply(order, 2.0)) - (2 * k - 1) ** 2) / (8 * k) / x
        series, weighted = series + term, weighted + k * term
    return -(0.5 + weighted / series) / x


def ive_slope(order: Any, x: Any, value: Any) -> Any:
    near = from_neighbours(special.ive, order, x, 1, 1) - np.sign(x) * value
    far = np.sign(x) * value * far_log_slope(order, np.abs(x), -1.0)
    return np.where(is_far_out(order, x), far, near)[()]


def kve_slope(order: Any, z: Any, value: Any) -> Any:
    near = value - from_neighbours(special.kve, order, z, 1, 1)
    return np.where(is_far_out(order, z), value * far_log_slope(order, z, 1.0), near)[()]


def airy_functions(z: Any, /) -> Any:
    at = constant(np.array(z))
    ai, ai_slope, bi, bi_slope = special.airy(at)
    return (
        with_slope(ai, z, ai_slope),
        with_slope(ai_slope, z, at * ai),
        with_slope(bi, z, bi_slope),
        with_slope(bi_slope, z, at * bi),
    )


def scaled_airy_slopes(x: Any, value: Any, prime: Any, sign: float) -> Any:
    """Of an Airy function and of its derivative, both scaled by exp(sign * phase)."""
    root = np.sqrt(np.maximum(x, 0.0))
    phase = 2 / 3 * x * root
    far_value = value * (0.5 / x + root * far_log_slope(1 / 3, phase, sign))
    far_prime = prime * (1 / x + root * far_log_slope(2 / 3, phase, sign))
    is_far = is_far_out(1, phase)
    return (
        np.where(is_far, far_value, prime + sign * root * value),
        np.where(is_far, far_prime, x * value + sign * root * prime),
    )


def scaled_airy_functions(z: Any, /) -> Any:
    at, x = constant(np.array(z)), real_only(z)
    ai, ai_prime, bi, bi_prime = special.airye(at)
    with np.errstate(all="ignore"):
        of_ai, of_ai_prime = scaled_airy_slopes(at, ai, ai_prime, 1.0)
        of_bi, of_bi_prime = scaled_airy_slopes(at, bi, bi_prime, -1.0)
    return (
        with_slope(ai, x, of_ai),
        with_slope(ai_prime, x, of_ai_prime),
        with_slope(bi, x, of_bi),
        with_slope(bi_prime, x, of_bi_prime),
    )
