"""Computes the slopes of the distributions in `scipy.stats`, whose values SciPy itself computes.

A distribution is stated once, in its standard form, by its scores: the derivatives of its log density with
respect to the variable and to each shape parameter. Location, scale and the other methods follow from those.
Names are compared one at a time, which lets a second derivative leave out the other distributions.
"""

import math
from typing import Any

import numpy as np
from scipy import special, stats

from codelist.templates.helpers.core.numbers import scale
from codelist.templates.helpers.core.refusal import refuse
from codelist.templates.helpers.core.slopes import quotient_or_zero, widened
from codelist.templates.helpers.marks import constant
from codelist.templates.helpers.scipy.special import log_ndtr_slope
from codelist.templates.helpers.scipy.special_gamma import (
    betainc_slope,
    betainc_slope_in_shape,
    digamma_gap,
    gammainc_slope,
    gammainc_slope_in_shape,
)
from codelist.templates.helpers.solver_marks import calling_line


def damped(z: Any, width: Any) -> Any:
    """z / (1 + z**2 / width), without overflow."""
    return np.where(np.abs(z) < 1, z / (1 + z * z / width), 1 / (z / width + 1 / z))


def continuous_scores(name: str, z: Any, shapes: list[Any], line: str) -> tuple[Any, ...]:
    if name == "norm" or name == "halfnorm":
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
        return (-2 * damped(z, 1.0),)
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
        return quotient_or_zero(a - 1, z) - 1, np.log(z) - special.psi(a)
    if name == "chi2":
        return quotient_or_zero(a / 2 - 1, z) - 0.5, (np.log(z / 2) - special.psi(a / 2)) / 2
    if name == "invgamma":
        return (1 / z - a - 1) / z, -np.log(z) - special.psi(a)
    if name == "weibull_min":
        return quotient_or_zero(a - 1, z) - a * z ** (a - 1), 1 / a + np.log(z) * (1 - z**a)
    if name == "pareto":
        return -(a + 1) / z, 1 / a - np.log(z)
    if name == "beta":
        b = shapes[1]
        in_z = quotient_or_zero(a - 1, z) - quotient_or_zero(b - 1, 1 - z)
        return in_z, np.log(z) + digamma_gap(a, b), np.log1p(-z) + digamma_gap(b, a)
    if name == "t":
        in_z = -(1 + 1 / a) * damped(z, a)
        return in_z, (digamma_gap(a / 2, 0.5) - np.log1p(z * z / a) - (1 + z * in_z) / a) / 2
    refuse(line, f"no derivative rule for the density of scipy.stats.{name}")


def quantile_drift(name: str, z: Any, shapes: list[Any], position: int, line: str) -> Any:
    """How a shape parameter moves the quantile that is at `z`."""
    a = shapes[0]
    if name == "lognorm":
        return special.xlogy(z, z) / a
    if name == "weibull_min" or name == "pareto":
        return -special.xlogy(z, z) / a
    if name == "beta":
        return -betainc_slope_in_shape(a, shapes[1], z, position == 0, line) / betainc_slope(a, shapes[1], z)
    # The rest are functions of a gamma variate.
    shape, variate = (a / 2, z / 2) if name == "chi2" else (a, 1 / z if name == "invgamma" else z)
    drift = -gammainc_slope_in_shape(shape, variate, line) / gammainc_slope(shape, variate)
    return -z * z * drift if name == "invgamma" else drift


def standardized(x: Any, loc: Any, width: Any) -> Any:
    return (widened(x) - loc) / width


def unless_nan(value: Any, slope: Any) -> Any:
    is_undefined = np.isnan(value)
    return np.where(is_undefined, math.nan, slope)[()]


def score_in(name: str, wrt: Any, z: Any, shapes: Any, width: Any, line: str) -> Any:
    """`wrt` is "x", "loc", "scale" or a shape's position."""
    scores = continuous_scores(name, z, shapes, line)
    if wrt == "scale":
        return -(1 + scale(z, scores[0])) / width
    if wrt == "x" or wrt == "loc":
        return (scores[0] if wrt == "x" else -scores[0]) / width
    return scores[wrt + 1]


def support_of(family: Any, shapes: Any) -> Any:
    return family.support(*shapes)


def log_density_slope(value: Any, score: Any, z: Any, support: Any) -> Any:
    is_outside = (value == -math.inf) & ((z <= support[0]) | (z >= support[1]))
    return unless_nan(value, np.where(is_outside, 0.0, score))


def hazard(name: str, is_lower: bool, z: Any, shapes: Any, log_density: Any, log_tail: Any) -> Any:
    """The density over a tail. Far out in a thin one, the two logarithms are huge and nearly equal."""
    if name == "norm":
        return log_ndtr_slope(z if is_lower else -z)
    if name == "lognorm":
        normal = np.log(z) / shapes[0]
        return log_ndtr_slope(normal if is_lower else -normal) / (shapes[0] * z)
    if name == "gumbel_r" and is_lower:
        return np.exp(-z)
    if name == "gumbel_l" and not is_lower:
        return np.exp(z)
    if name == "rayleigh" and not is_lower:
        return z
    if name == "weibull_min" and not is_lower:
        return shapes[0] * np.power(z, shapes[0] - 1)
    return np.exp(log_density - log_tail)


def log_tail_slope(name: str, is_lower: bool, z: Any, shapes: Any, log_density: Any, log_tail: Any) -> Any:
    """In `z`, without its sign. `log_density` is that of the standard form."""
    return np.where(log_density == -math.inf, 0.0, hazard(name, is_lower, z, shapes, log_density, log_tail))


def frozen_family(frozen: Any, line: str) -> Any:
    """The name, the shapes, loc and scale."""
    family = frozen.dist
    if not isinstance(family, stats.rv_continuous):
        refuse(line, "a discrete distribution has no derivative with respect to its variable")
    if type(family) is not type(getattr(stats, family.name, None)):
        refuse(line, "no derivative rule for a distribution that is not one of SciPy's own")
    shapes, loc, width = frozen.dist._parse_args(*frozen.args, **frozen.kwds)
    return frozen.dist.name, [widened(each) for each in shapes], np.asarray(loc), np.asarray(width)


def frozen_slope(frozen: Any, method: str, value: Any, x: Any, line: str) -> Any:
    name, shapes, loc, width = frozen_family(frozen, line)
    z, sign = standardized(x, loc, width), 1.0 if method in ("cdf", "logcdf", "ppf") else -1.0
    if method == "pdf":
        return scale(value, score_in(name, "x", z, shapes, width, line))
    if method == "logpdf":
        return log_density_slope(value, score_in(name, "x", z, shapes, width, line), x, frozen.support())
    if method == "ppf" or method == "isf":
        return sign / frozen.pdf(value)
    if method == "cdf" or method == "sf":
        return sign * frozen.pdf(x)
    slope = log_tail_slope(name, sign > 0, z, shapes, frozen.logpdf(x) + np.log(width), value)
    return unless_nan(value, sign * slope / width)


def slope_of_no_mass(name: str, k: Any, n: Any, p: Any) -> Any:
    """At the end of a parameter's range the mass is zero, but its derivatives may not be."""
    if name == "poisson":
        return stats.poisson.pmf(k - 1, p) - stats.poisson.pmf(k, p)
    if name == "nbinom":
        return np.divide(n, p) * (stats.nbinom.pmf(k, n, p) - stats.nbinom.pmf(k - 1, n + 1, p))
    fewer = np.maximum(np.rint(n) - 1, 0)
    return n * (stats.binom.pmf(k - 1, fewer, p) - stats.binom.pmf(k, fewer, p))


def discrete_slope(name: str, is_log: bool, in_count: bool, value: Any, k: Any, n: Any, p: Any) -> Any:
    """In `p`, which is the rate for Poisson's distribution, or else in the count `n`."""
    is_possible = (k >= 0) & (k == np.floor(k))
    if name == "poisson":
        score = quotient_or_zero(k, p) - 1
    elif in_count:
        score = digamma_gap(n, k) + np.log(p)
    elif name == "nbinom":
        score = np.divide(n, p) - quotient_or_zero(k, 1 - p)
    else:
        is_possible = is_possible & (k <= n)
        score = quotient_or_zero(k, p) - quotient_or_zero(n - k, 1 - p)
    slope = score if is_log else scale(value, score)
    if not is_log and not in_count and np.any(is_possible & (value == 0)):
        slope = np.where(value == 0, slope_of_no_mass(name, np.floor(k), n, p), slope)
    return unless_nan(value, np.where(is_possible, slope, 0.0))


def offsets_from_mean(x: Any, mean: Any, count: int) -> Any:
    points = np.asarray(x)
    if points.ndim < 2 and count == 1:
        points = points[..., None]
    return points - (np.zeros(count) if mean is None else np.reshape(mean, count))


def require_plain_covariance(cov: Any, line: str) -> None:
    if isinstance(cov, stats.Covariance):
        refuse(line, "no derivative rule for a Covariance object here; pass its matrix, or freeze it first")


def normal_log_density(x: Any, mean: Any = None, cov: Any = 1) -> Any:
    """Of the multivariate normal distribution. SciPy reads only the lower triangle of a covariance matrix."""
    require_plain_covariance(constant(cov), calling_line())
    given = np.asarray(cov) * 1.0
    count = (len(given) if given.ndim == 2 else 1) if mean is None else np.size(mean)
    matrix = np.tril(given) + np.tril(given, -1).T if given.ndim == 2 else given * np.eye(count)
    offsets = offsets_from_mean(x, mean, count)
    distances = np.sum((offsets @ np.linalg.inv(matrix)) * offsets, axis=-1)
    return np.squeeze(-0.5 * (count * math.log(2 * math.pi) + np.linalg.slogdet(matrix)[1] + distances))[()]


def normal_density(x: Any, mean: Any = None, cov: Any = 1) -> Any:
    return np.exp(normal_log_density(x, mean, cov))


def frozen_normal_log_density(frozen: Any, /, x: Any) -> Any:
    whitening = whitening_matrix(constant(frozen), calling_line())
    white = offsets_from_mean(x, frozen.mean, len(whitening)) @ whitening
    return np.squeeze(log_density_at_mean(frozen) - 0.5 * np.sum(white * white, axis=-1))[()]


def frozen_normal_density(frozen: Any, /, x: Any) -> Any:
    return np.exp(frozen_normal_log_density(frozen, x))


def whitening_matrix(frozen: Any, line: str) -> Any:
    """This is what SciPy uses. `frozen.cov` differs from it where a factor has a triangle to ignore."""
    if frozen.cov_object.rank < frozen.dim:
        refuse(line, "a singular distribution has no derivative")
    return frozen.cov_object.whiten(np.eye(frozen.dim))


def log_density_at_mean(frozen: Any) -> Any:
    return frozen.logpdf(frozen.mean)
