"""Slopes of the distributions in scipy.stats, whose values SciPy itself computes.

A distribution is stated once, in its standard form, by its scores: the derivatives of its log density with
respect to the variable and to each shape parameter. Location, scale and the other methods follow from those.
"""

import math
from typing import Any

import numpy as np
from scipy import special, stats

from codelist.templates.helpers.numbers import scale
from codelist.templates.helpers.refusal import refuse
from codelist.templates.helpers.special import log_ndtr_slope
from codelist.templates.helpers.special_gamma import (
    betainc_slope,
    betainc_slope_in_shape,
    digamma_gap,
    gammainc_slope,
    gammainc_slope_in_shape,
)


def power_score(exponent: Any, base: Any) -> Any:
    """Of `exponent * log(base)` in the base, which is zero for a zero exponent even at a zero base."""
    return np.where(exponent == 0, 0.0, np.divide(exponent, base))


def continuous_scores(name: str, z: Any, shapes: list[Any], line: str) -> tuple[Any, ...]:
    if name in ("norm", "halfnorm"):
        return (-z,)
    if name == "expon":
        return (-1.0,)
    if name == "uniform":
        return (0.0,)
    if name == "laplace":
        return (-np.sign(z),)
    if name == "logistic":
        return (-np.tanh(z / 2),)
    if name == "cauchy":
        return (-2 / (z + 1 / z),)
    if name == "rayleigh":
        return (1 / z - z,)
    if name == "gumbel_r":
        return (np.expm1(-z),)
    if name == "gumbel_l":
        return (-np.expm1(z),)
    return scores_with_shapes(name, z, shapes, line)


def scores_with_shapes(name: str, z: Any, shapes: list[Any], line: str) -> tuple[Any, ...]:
    a = shapes[0] if shapes else 0.0
    if name == "lognorm":
        normal = np.log(z) / a
        return -(1 + normal / a) / z, (normal * normal - 1) / a
    if name == "gamma":
        return power_score(a - 1, z) - 1, np.log(z) - special.psi(a)
    if name == "chi2":
        return power_score(a / 2 - 1, z) - 0.5, (np.log(z / 2) - special.psi(a / 2)) / 2
    if name == "invgamma":
        return (1 / z - a - 1) / z, -np.log(z) - special.psi(a)
    if name == "weibull_min":
        return power_score(a - 1, z) - a * z ** (a - 1), 1 / a + np.log(z) * (1 - z**a)
    if name == "pareto":
        return -(a + 1) / z, 1 / a - np.log(z)
    if name == "beta":
        b = shapes[1]
        in_z = power_score(a - 1, z) - power_score(b - 1, 1 - z)
        return in_z, np.log(z) + digamma_gap(a, b), np.log1p(-z) + digamma_gap(b, a)
    if name == "t":
        in_z = -(1 + 1 / a) / (z / a + 1 / z)
        return in_z, (digamma_gap(a / 2, 0.5) - np.log1p(z * z / a) - (1 + z * in_z) / a) / 2
    refuse(line, f"no derivative rule for the density of scipy.stats.{name}")


def quantile_drift(name: str, z: Any, shapes: list[Any], position: int, line: str) -> Any:
    """How a shape parameter moves the quantile that is at `z`."""
    a = shapes[0]
    if name == "lognorm":
        return special.xlogy(z, z) / a
    if name in ("weibull_min", "pareto"):
        return -special.xlogy(z, z) / a
    if name == "beta":
        return -betainc_slope_in_shape(a, shapes[1], z, position == 0, line) / betainc_slope(a, shapes[1], z)
    # The rest are functions of a gamma variate.
    shape, variate = (a / 2, z / 2) if name == "chi2" else (a, 1 / z if name == "invgamma" else z)
    drift = -gammainc_slope_in_shape(shape, variate, line) / gammainc_slope(shape, variate)
    return -z * z * drift if name == "invgamma" else drift


def density_slope(
    family: Any, is_log: bool, wrt: Any, value: Any, z: Any, shapes: Any, width: Any, line: str
) -> Any:
    scores = continuous_scores(family.name, z, shapes, line)
    if wrt == "scale":
        score = -(1 + scale(z, scores[0])) / width
    elif wrt in ("x", "loc"):
        score = (scores[0] if wrt == "x" else -scores[0]) / width
    else:
        score = scores[wrt + 1]
    if not is_log:
        return scale(value, score)
    lowest, highest = family.support(*shapes)
    return np.where((value == -math.inf) & ((z <= lowest) | (z >= highest)), 0.0, score)


def tail_slope(family: Any, method: str, value: Any, z: Any, shapes: Any) -> Any:
    """Of cdf, sf or the logarithm of either, in the standard variable."""
    sign = 1.0 if method.endswith("cdf") else -1.0
    if not method.startswith("log"):
        return sign * family.pdf(z, *shapes)
    if type(family) is type(stats.norm):  # Far out, the two logarithms below are huge and nearly equal.
        return sign * log_ndtr_slope(sign * z)
    log_density = family.logpdf(z, *shapes)
    return np.where(log_density == -math.inf, 0.0, sign * np.exp(log_density - value))


def continuous_slope(family: Any, method: str, wrt: Any, value: Any, arguments: Any, line: str) -> Any:
    """`arguments` are x, the shapes, loc and scale. `wrt` is "x", "loc", "scale" or a shape's position."""
    family = getattr(stats, family) if isinstance(family, str) else family
    x, *shapes, loc, width = [np.multiply(each, 1.0) for each in arguments]
    is_quantile = method in ("ppf", "isf")
    z = ((value if is_quantile else x) - loc) / width
    if method.endswith("pdf"):
        slope = density_slope(family, method == "logpdf", wrt, value, z, shapes, width, line)
    elif wrt == "x" and is_quantile:
        slope = (width if method == "ppf" else -width) / family.pdf(z, *shapes)
    elif wrt == "x":
        slope = tail_slope(family, method, value, z, shapes) / width
    else:
        # Moving a quantile changes the tail at a fixed point as much as moving the point back would.
        if wrt in ("loc", "scale"):
            slope = 1.0 if wrt == "loc" else z
        else:
            slope = width * quantile_drift(family.name, z, shapes, wrt, line)
        if not is_quantile:
            slope = scale(tail_slope(family, method, value, z, shapes), -slope / width)
    return np.where(np.isnan(value), math.nan, slope)[()]


def frozen_slope(frozen: Any, method: str, value: Any, x: Any, line: str) -> Any:
    family = frozen.dist
    if not isinstance(family, stats.rv_continuous):
        refuse(line, "a discrete distribution has no derivative with respect to its variable")
    if type(family) is not type(getattr(stats, family.name, None)):
        refuse(line, "no derivative rule for a distribution that is not one of SciPy's own")
    shapes, loc, width = frozen.dist._parse_args(*frozen.args, **frozen.kwds)
    return continuous_slope(family, method, "x", value, (x, *shapes, loc, width), line)


def discrete_slope(name: str, is_log: bool, position: int, value: Any, arguments: Any) -> Any:
    """`arguments` are the count, the shapes and loc. `position` is that of a shape."""
    count, *shapes, loc = [np.multiply(each, 1.0) for each in arguments]
    k, n, p = count - loc, shapes[0] if len(shapes) == 2 else 1.0, shapes[-1]
    is_possible = (k >= 0) & (k == np.floor(k))
    at_end: Any
    # At the end of a parameter's range the mass is zero but its slope may not be: that is `at_end`.
    if name == "poisson":
        score, at_end = power_score(k, p) - 1, np.where((k == 1) & (p == 0), 1.0, 0.0)
    elif name == "nbinom" and position == 0:
        score, at_end = digamma_gap(n, k) + np.log(p), 0.0
    elif name == "nbinom":
        score, at_end = n / p - power_score(k, 1 - p), -n * ((k == 1) & (p == 1))
    else:
        is_possible = is_possible & (k <= n)
        score = power_score(k, p) - power_score(n - k, 1 - p)
        at_end = n * ((k == 1) & (p == 0)) - n * ((k == n - 1) & (p == 1))
    slope = score if is_log else np.where(value == 0, at_end, value * score)
    return np.where(np.isnan(value), math.nan, np.where(is_possible, slope, 0.0))[()]


def normal_log_density(x: Any, mean: Any = None, cov: Any = 1) -> Any:
    """Of the multivariate normal distribution. SciPy reads only the lower triangle of a covariance matrix."""
    given, points = np.asarray(cov) * 1.0, np.asarray(x)
    count = (len(given) if given.ndim == 2 else 1) if mean is None else np.size(mean)
    matrix = np.tril(given) + np.tril(given, -1).T if given.ndim == 2 else given * np.eye(count)
    if points.ndim < 2 and count == 1:
        points = points[..., None]
    offsets = points - (np.zeros(count) if mean is None else np.reshape(mean, count))
    distances = np.sum((offsets @ np.linalg.inv(matrix)) * offsets, axis=-1)
    return np.squeeze(-0.5 * (count * math.log(2 * math.pi) + np.linalg.slogdet(matrix)[1] + distances))[()]


def normal_density(x: Any, mean: Any = None, cov: Any = 1) -> Any:
    return np.exp(normal_log_density(x, mean, cov))


def frozen_normal_log_density(frozen: Any, /, x: Any) -> Any:
    return normal_log_density(x, frozen.mean, regular_covariance(frozen))


def frozen_normal_density(frozen: Any, /, x: Any) -> Any:
    return np.exp(frozen_normal_log_density(frozen, x))


def regular_covariance(frozen: Any) -> Any:
    if frozen.cov_object.rank < frozen.dim:
        refuse("scipy.stats.multivariate_normal", "a singular distribution has no derivative")
    return frozen.cov
