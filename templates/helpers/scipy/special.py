"""Computes the slopes of SciPy's error functions, integrals, polynomials and functions from statistics."""

import math
from typing import Any

import numpy as np
from scipy import special

from codelist.templates.helpers.core.numbers import restore_axes, scale
from codelist.templates.helpers.core.refusal import refuse
from codelist.templates.helpers.core.slopes import floated, gap_below, mutual_scale, widened, with_slope
from codelist.templates.helpers.marks import constant, stop_derivative

DUPLICATIONS = 36  # Ten bring any doubles within a small factor, and each further one gains two bits.


def double_factorial_series(u: Any) -> Any:
    """u + 3 u**2 + 15 u**3 + ..., an asymptotic series that is exact to rounding for abs(u) < 0.01."""
    series = 0.0
    for odd in range(59, 0, -2):
        series = odd * u * (1 + series)
    return series


def erfcx_slope(x: Any, value: Any) -> Any:
    """Far out the two terms of the plain formula cancel, so the series has to stand in."""
    x = np.multiply(x, 1.0)
    reflected = scale(1 - np.sign(np.real(x)), 2 * x * np.exp(x * x))
    far = 2 / math.sqrt(math.pi) * double_factorial_series(-0.5 / x / x) + reflected
    return np.where(np.abs(x) > 7.1, far, 2 * x * value - 2 / math.sqrt(math.pi))[()]


def dawsn_slope(x: Any, value: Any) -> Any:
    x = np.multiply(x, 1.0)
    return np.where(np.real(x * x) > 50, -double_factorial_series(0.5 / x / x), 1 - 2 * x * value)[()]


def log_ndtr_slope(x: Any) -> Any:
    scaled_tail = special.erfcx(-x / math.sqrt(2))
    return np.where(np.isinf(scaled_tail), 0.0, math.sqrt(2 / math.pi) / scaled_tail)[()]


def fresnel_integrals(z: Any, /) -> Any:
    at = constant(np.array(z))
    sine, cosine = special.fresnel(at)
    at = floated(at)
    with np.errstate(all="ignore"):
        phase = math.pi / 2 * at * at
        of_sine, of_cosine = np.sin(phase), np.cos(phase)
    return with_slope(sine, z, of_sine), with_slope(cosine, z, of_cosine)


def sine_and_cosine_integrals(x: Any, /) -> Any:
    at = constant(np.array(x))
    sine, cosine = special.sici(at)
    at = floated(at)
    with np.errstate(all="ignore"):
        of_sine, of_cosine = np.where(np.abs(at) < 1, np.sinc(at / math.pi), np.sin(at) / at), np.cos(at) / at
    return with_slope(sine, x, of_sine), with_slope(cosine, x, of_cosine)


def hyperbolic_integrals(x: Any, /) -> Any:
    at = constant(np.array(x))
    sine, cosine = special.shichi(at)
    at = floated(at)
    with np.errstate(all="ignore"):
        series = 1.0
        for even in range(18, 0, -2):
            series = 1 + series * at * at / (even * (even + 1))
        of_sine, of_cosine = np.where(np.abs(at) < 1, series, np.sinh(at) / at), np.cosh(at) / at
    return with_slope(sine, x, of_sine), with_slope(cosine, x, of_cosine)


def expn_slope(order: Any, x: Any) -> Any:
    n = np.asarray(order).astype(int)
    return -np.where(n == 0, special.expn(0, x) * (1 + np.divide(1, x)), special.expn(np.abs(n - 1), x))[()]


def carlson_duplications(x: Any, y: Any, z: Any) -> Any:
    """Arguments that are equal to rounding, with the same integrals, and the terms that RD leaves behind."""
    x, y, z, left = widened(x), widened(y), widened(z), 0.0
    for count in range(DUPLICATIONS):
        root_x, root_y, root_z = np.sqrt(x), np.sqrt(y), np.sqrt(z)
        step = root_x * root_y + root_y * root_z + root_z * root_x
        left = left + 3 * 0.25**count / (root_z * (z + step))
        x, y, z = (x + step) / 4, (y + step) / 4, (z + step) / 4
    return x, y, z, left


def carlson_first_kind(x: Any, y: Any, z: Any, /) -> Any:
    x, y, z, _ = carlson_duplications(x, y, z)
    return ((x + y + z) / 3) ** -0.5


def carlson_second_kind(x: Any, y: Any, z: Any, /) -> Any:
    x, y, z, left = carlson_duplications(x, y, z)
    return left + 0.25**DUPLICATIONS * ((x + y + 3 * z) / 5) ** -1.5


def elliptic_delta(phi: Any, m: Any) -> Any:
    """sqrt(1 - m sin(phi)**2)."""
    return np.sqrt(np.cos(phi) ** 2 + (1.0 - m) * np.sin(phi) ** 2)


def elliptic_slope(phi: Any, m: Any, is_first_kind: bool) -> Any:
    """Of an incomplete integral in `m`. Carlson's form has no singularity to remove at zero."""
    half_turns = np.rint((phi - np.arctan(np.tan(phi))) / math.pi)  # On the side that the cosine is.
    sine, cosine, delta = np.sin(phi) * (1 - 2 * (half_turns % 2)), np.cos(phi), elliptic_delta(phi, m)
    if is_first_kind:
        part, whole = special.elliprd(cosine**2, 1, delta**2), special.elliprd(0, 1, 1.0 - m)
    else:
        part, whole = -special.elliprd(cosine**2, delta**2, 1), -special.elliprd(0, 1.0 - m, 1)
    return (sine**3 * part + np.where(half_turns == 0, 0.0, 2 * half_turns * whole)) / 6


def jacobi_functions(u: Any, m: Any, /) -> Any:
    """All four follow the amplitude, which is the inverse of the integral of the first kind."""
    parameter = constant(widened(m))
    sn, cn, dn, amplitude = special.ellipj(constant(np.array(u)), parameter)
    with np.errstate(all="ignore"):
        in_m = -dn * elliptic_slope(amplitude, parameter, True)
        dn_in_m = -sn * (0.5 * sn + parameter * cn * in_m) / dn
    return (
        with_slope(with_slope(sn, u, cn * dn), m, cn * in_m),
        with_slope(with_slope(cn, u, -sn * dn), m, -sn * in_m),
        with_slope(with_slope(dn, u, -parameter * sn * cn), m, dn_in_m),
        with_slope(with_slope(amplitude, u, dn), m, in_m),
    )


def exprel_slope(x: Any) -> Any:
    x, series = np.multiply(x, 1.0), 0.0
    for k in range(16, 0, -1):
        series = series * x + k / math.factorial(k + 1)
    return np.where(np.abs(x) < 0.5, series, np.exp(x) * ((1 - 1 / x) / x) + 1 / x / x)[()]


def boxcox_slope_in_power(logarithm: Any, power: Any) -> Any:
    """The transform is logarithm * exprel(power * logarithm)."""
    is_at_limit = power * logarithm == -math.inf
    return np.where(is_at_limit, np.divide(1.0, power) ** 2, logarithm**2 * exprel_slope(power * logarithm))[
        ()
    ]


def log_of_quotient(x: Any, y: Any) -> Any:
    """log(x / y), also where the quotient is out of range or close to one."""
    is_close = np.abs(x - y) < 0.5 * y
    apart = np.where((x == 0) & (y == 0), -math.inf, np.log(x) - np.log(y))
    return np.where(is_close, np.log1p(np.divide(x - y, y)), apart)[()]


def logsumexp_shares(a: Any, b: Any, axis: Any) -> Any:
    """exp(a) / sum(b * exp(a)). Equal infinities share evenly, and a term of weight zero does not count."""
    a, weights = np.broadcast_arrays(np.multiply(a, 1.0), 1 if b is None else b)
    peak = np.max(np.real(stop_derivative(a)), axis, keepdims=True, initial=-math.inf, where=weights != 0)
    terms = np.exp(gap_below(a, peak))
    if b is None:
        return terms / np.sum(terms, axis, keepdims=True)
    return terms / np.sum(scale(b, terms), axis, keepdims=True)


def logsumexp_tangent(seed: Any, partials: Any, axis: Any, shape: tuple[int, ...]) -> Any:
    """A term that is too small to count is discarded, whatever its derivative."""
    return np.reshape(np.sum(mutual_scale(seed, partials), axis), shape)[()]


def logsumexp_adjoint(seed: Any, partials: Any, axis: Any, keepdims: Any) -> Any:
    """SciPy treats a scalar as a vector, so the seed may have an axis that the partials lack."""
    return scale(restore_axes(seed, axis, keepdims) if np.ndim(partials) else np.sum(seed), partials)


def softmax_product(seed: Any, shares: Any, axis: Any) -> Any:
    """The Jacobian is symmetric, so this serves both modes."""
    return scale(shares, seed - np.sum(scale(shares, seed), axis, keepdims=True))


def lower_degree(degree: Any, line: str) -> Any:
    """The degree of a polynomial's derivative. Integers stay integers, for which SciPy is more accurate."""
    n = np.asarray(degree)
    if np.any(n < 0):
        refuse(line, "a polynomial of negative degree has no derivative rule")
    return np.where(n == 0, 0, n - 1)[()]
