"""Computes the slopes of SciPy's gamma and beta functions."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from codelist.templates.helpers.core.refusal import refuse


def is_gamma_pole(x: Any) -> Any:
    return (np.real(x) <= 0) & (x == np.floor(np.real(x)))


def hurwitz_zeta(s: int, x: Any) -> Any:
    return special.zeta(s, x)


def trigamma(x: Any) -> Any:
    is_left = np.real(x) < 0
    right = np.where(is_left, 1.0 - x, x)
    if np.iscomplexobj(x):  # SciPy's zeta is real. Step right to where the asymptotic series holds.
        far, series = right + 12, 0.0
        for bernoulli in (7 / 6, -691 / 2730, 5 / 66, -1 / 30, 1 / 42, -1 / 30, 1 / 6):
            series = (series + bernoulli) / far / far
        value = (1 + 0.5 / far + series) / far + sum([1 / (right + k) ** 2 for k in range(12)])
    else:
        value = hurwitz_zeta(2, right)
    return np.where(is_left, (math.pi / np.sin(math.pi * (x - np.rint(np.real(x))))) ** 2 - value, value)[()]


def digamma_gap(x: Any, step: Any) -> Any:
    """psi(x + step) - psi(x), without cancellation where both are large."""
    x = np.multiply(x, 1.0)
    near, far = 1 / x, 1 / (x + step)
    series = 0.5 + (near + far) * (1 / 12 - (near * near + far * far) / 120)
    asymptotic = np.log1p(step * near) + step * near * far * series
    return np.where(np.minimum(x, x + step) > 300, asymptotic, special.psi(x + step) - special.psi(x))[()]


def rgamma_slope(x: Any) -> Any:
    """Around a zero, where psi has a pole, it comes from the reflection formula."""
    nearest = np.rint(np.real(x))
    angle, factor = math.pi * (x - nearest), (1 - 2 * (nearest % 2)) * special.gamma(1.0 - x)
    reflected = factor * (np.cos(angle) - np.sin(angle) / math.pi * special.psi(1.0 - x))
    return np.where((nearest <= 0) & (np.abs(angle) < 1), reflected, -special.rgamma(x) * special.psi(x))[()]


def gamma_quotient_slope(top: Any, bottom: Any) -> Any:
    """Of gamma(top + t) / gamma(bottom + t) in t, also around a pole of the divisor."""
    return special.gamma(top) * (rgamma_slope(bottom) + special.psi(top) * special.rgamma(bottom))


def multigammaln_slope(a: Any, dimension: Any) -> Any:
    return sum([special.psi(a - k / 2) for k in range(int(dimension))])


def poch_slope_in_start(z: Any, m: Any, value: Any) -> Any:
    """Of gamma(z + m) / gamma(z), which is a polynomial for a whole `m` even where both have poles."""
    at_poles = np.where(
        is_gamma_pole(z + m), value * digamma_gap(1.0 - z, -m), gamma_quotient_slope(z + m, z)
    )
    return np.where(is_gamma_pole(z), at_poles, value * digamma_gap(z, m))[()]


def binom_slope_in_top(n: Any, k: Any, value: Any) -> Any:
    rest = 1.0 + n - k
    at_zeros = special.rgamma(k + 1.0) * gamma_quotient_slope(n + 1.0, rest)
    elsewhere = value * digamma_gap(rest, k)
    return np.where(is_gamma_pole(rest), at_zeros, elsewhere)[()]


def binom_slope_in_bottom(n: Any, k: Any, value: Any) -> Any:
    own, rest = k + 1.0, 1.0 + n - k
    at_zeros = rgamma_slope(own) * special.rgamma(rest) - special.rgamma(own) * rgamma_slope(rest)
    elsewhere = value * (special.psi(rest) - special.psi(own))
    return np.where(is_gamma_pole(own) | is_gamma_pole(rest), special.gamma(n + 1.0) * at_zeros, elsewhere)[
        ()
    ]


def beta_slope(a: Any, b: Any, value: Any) -> Any:
    """In `a`."""
    at_zeros = special.gamma(b) * gamma_quotient_slope(a, a + b)
    return np.where(is_gamma_pole(a + b), at_zeros, -value * digamma_gap(a, b))[()]


def gammainc_slope(a: Any, x: Any) -> Any:
    """In `x`. At zero the logarithms would hide the next derivative."""
    return np.where(
        x == 0,
        np.power(x, a - 1.0) * np.exp(-x) * special.rgamma(a),
        np.where(x == math.inf, 0.0, np.exp(special.xlogy(a - 1.0, x) - x - special.gammaln(a))),
    )[()]


def betainc_slope(a: Any, b: Any, x: Any) -> Any:
    """In `x`. At either end the logarithms would hide the next derivative."""
    return np.where(
        x * (1 - x) == 0,
        np.power(x, a - 1.0) * np.power(1 - x, b - 1.0) / np.maximum(special.beta(a, b), 5e-324),
        np.exp(special.xlogy(a - 1.0, x) + special.xlog1py(b - 1.0, -x) - special.betaln(a, b)),
    )[()]


def fraction_log_slope(term: Callable[[int], Any], line: str) -> Any:
    """The logarithmic derivative of the continued fraction b0 + a1 / (b1 + a2 / (b2 + ...)).

    `term(n)` gives a(n + 1), its derivative, b(n) and its derivative. The depth doubles until it suffices.
    """
    previous = math.inf
    for doubling in range(4, 19):
        _, _, tail, tail_slope = term(2**doubling)
        for n in range(2**doubling - 1, -1, -1):
            above, above_slope, beside, beside_slope = term(n)
            quotient = above / tail
            tail_slope = beside_slope + (above_slope - quotient * tail_slope) / tail
            tail = beside + quotient
        found = tail_slope / tail
        if not np.any(np.abs(found - previous) > 1e-11 * np.abs(found)):
            return found
        previous = found
    refuse(line, "the derivative with respect to a shape parameter does not converge at these arguments")


def gammainc_slope_in_shape(a: Any, x: Any, line: str) -> Any:
    """Each tail is a power times a continued fraction that converges quickly on its own side of the mean."""
    a, x = np.broadcast_arrays(np.asarray(a, float), np.asarray(x, float))
    is_lower = x < a + 1
    tail = np.where(is_lower, special.gammainc(a, x), special.gammaincc(a, x))
    x = np.where(tail > 0, x, math.nan)  # Outside the domain the fraction would never converge.

    def lower_term(n: int) -> Any:
        half = (n + 1) // 2
        if n == 0:
            return -x, 0.0, 1.0, 0.0
        return (half * x, 0.0, a + n, 1.0) if n % 2 else (-(a + half) * x, -x, a + n, 1.0)

    def upper_term(n: int) -> Any:
        return (n + 1) * (a - n - 1), n + 1.0, x - a + 2 * n + 1, -1.0

    def term(n: int) -> Any:
        return [np.where(is_lower, lower, upper) for lower, upper in zip(lower_term(n), upper_term(n))]

    log_slope = np.log(x) - special.psi(a + is_lower) - fraction_log_slope(term, line)
    return np.where(tail == 0, 0.0, np.where(is_lower, tail, -tail) * log_slope)[()]


def betainc_slope_in_shape(a: Any, b: Any, x: Any, is_first: bool, line: str) -> Any:
    """In `a` or in `b`. Beyond the mean, the two change places and the upper tail is differentiated."""
    a, b, x = np.broadcast_arrays(np.asarray(a, float), np.asarray(b, float), np.asarray(x, float))
    is_lower = x < (a + 1) / (a + b + 2)
    tail = np.where(is_lower, special.betainc(a, b, x), special.betaincc(a, b, x))
    x = np.where(tail > 0, x, math.nan)  # Outside the domain the fraction would never converge.
    p, q, y = np.where(is_lower, a, b), np.where(is_lower, b, a), np.where(is_lower, x, 1 - x)
    is_in_p = is_lower == is_first

    def term(n: int) -> Any:
        m, width = (n + 1) // 2, (p + n) * (p + n + 1)
        if n % 2:
            above, in_p, in_q = m * (q - m), 0.0, m
        else:
            above, in_p, in_q = -(p + m) * (p + q + m), -(2 * (p + m) + q), -(p + m)
        slope = np.where(is_in_p, in_p - above * (2 * (p + n) + 1) / width, in_q)
        return above * y / width, slope * y / width, 1.0, 0.0

    of_power = np.log(x) if is_first else np.log1p(-x)
    of_norm = np.where(is_in_p, digamma_gap(p + 1, q - 1), digamma_gap(q, p))
    log_slope = of_power + of_norm - fraction_log_slope(term, line)
    return np.where(tail == 0, 0.0, np.where(is_lower, tail, -tail) * log_slope)[()]
