import math

import mpmath as mp
import numpy as np
from scipy import stats

import harness
from codelist.rules.scipy.densities import CONTINUOUS, METHODS
from rule_cases import case, case_for_several, sample

FROZEN = "scipy.stats._distn_infrastructure.rv_continuous_frozen"
FROZEN_NORMAL = "scipy.stats._multivariate.multivariate_normal_frozen"
COVARIANCE = np.array([[2.0, 0.3], [0.3, 1.0]])
COUNTS = np.array([0, 1, 3, 5])


def every_method(name):
    """One function serves all of a distribution's cases, with the shapes in one list."""
    family, count = getattr(stats, name), len(CONTINUOUS[name].split())

    def densities(x, shapes, loc, scale):
        return family.pdf(x, *shapes, loc, scale), family.logpdf(x, *shapes, loc=loc, scale=scale)

    def tails(x, shapes, loc, scale):
        return (
            family.cdf(x, *shapes, loc, scale),
            family.logcdf(x, *shapes, loc, scale),
            family.sf(x, *shapes, loc, scale),
            family.logsf(x, *shapes, loc, scale),
            family.ppf(x / 4, *shapes, loc, scale),
            family.isf(x / 4, *shapes, loc, scale),
        )

    args = (1.9 if name == "pareto" else 0.9, (2.5, 1.5)[:count], 0.2, 1.3)
    tail_wrt = ("x", "loc", "scale") if name == "t" else "all"
    return [
        sharing([f"scipy.stats.{name}.{method}" for method in METHODS[:2]], densities, *args),
        sharing([f"scipy.stats.{name}.{method}" for method in METHODS[2:]], tails, *args, wrt=tail_wrt),
    ]


def sharing(names, function, *args, wrt="all"):
    return case_for_several(names, function, *args, wrt=wrt, second=harness.check_hessian_product)


def frozen_methods(frozen):
    def methods(x):
        tails = frozen.cdf(x), frozen.logcdf(x), frozen.sf(x), frozen.logsf(x)
        return frozen.pdf(x), frozen.logpdf(x), tails, frozen.ppf(x), frozen.isf(x)

    return sharing([f"{FROZEN}.{method}" for method in METHODS], methods, 0.4)


def masses(name, *shapes):
    family = getattr(stats, name)

    def both(p):
        return family.pmf(np.array([-1, 0, 0.5, 1, 3, 9]), *shapes, p), family.logpmf(1, *shapes, p)

    return sharing([f"scipy.stats.{name}.pmf", f"scipy.stats.{name}.logpmf"], both, 0.3)


def known(name, function, *args, **options):
    return case(f"scipy.stats.{name}", function, *args, **options)


def student(x, df):
    norm = mp.loggamma((df + 1) / 2) - mp.loggamma(df / 2) - mp.log(df) / 2
    return norm - (df + 1) / 2 * mp.log1p(x * x / df)


def narrow_log_tail(x):
    return mp.log(mp.ncdf(-mp.log(x) / 1e-8))


WORN = stats.weibull_min(9.0, scale=2.0)
FACTORED = stats.multivariate_normal(cov=stats.Covariance.from_cholesky(COVARIANCE))  # It reads one triangle.
NORMAL, SKEWED = stats.multivariate_normal([0.5, -0.5], COVARIANCE), stats.skewnorm(2.0)

CASES = [
    *(each for name in CONTINUOUS for each in every_method(name)),
    known("norm.logpdf", lambda x, m, s: stats.norm.logpdf(x, m, s), sample(2, 3), sample(3), 1.5),
    known("gamma.pdf", lambda x, a: stats.gamma.pdf(x, a=a, scale=[[1], [2]]), sample(4), 2.5),
    known("beta.cdf", lambda x, a: stats.beta.cdf(x, a, 2.0), np.array([-0.5, 0.4, 1.5]), 2.5),
    known("norm.logcdf", lambda x: stats.norm.logcdf(x), -1e6, reference=lambda x: mp.log(mp.ncdf(x))),
    known("norm.pdf", lambda x, s: stats.norm.pdf(x, 0, s), math.inf, 2.0, jacobian=[0, 0]),
    *(known("t.logpdf", lambda x, df: stats.t.logpdf(x, df), x, 4.0, reference=student) for x in (0.0, 1e9)),
    known("gamma.logpdf", lambda x, a: stats.gamma.logpdf(x, a), -1.0, 2.0, jacobian=[0, 0]),
    known("gamma.logpdf", lambda x: stats.gamma.logpdf(x, 1.0), 0.0, jacobian=[-1]),
    known("uniform.logpdf", lambda s: stats.uniform.logpdf([1.0, 3.0], 0, s), 2.0, jacobian=[-0.5, 0]),
    known("laplace.logpdf", lambda x: stats.laplace.logpdf(x), 0.0, jacobian=[0]),
    masses("poisson"),
    masses("bernoulli"),
    masses("binom", 5),
    masses("nbinom", 2.5),
    known("nbinom.logpmf", lambda n, p: stats.nbinom.logpmf(COUNTS, n, p), 2.5, 0.3),
    known("poisson.pmf", lambda mu: stats.poisson.pmf(COUNTS, mu), 0.0, jacobian=[-1, 1, 0, 0]),
    known("binom.pmf", lambda p: stats.binom.pmf([3, 4, 5], 5, p), 1.0, jacobian=[0, -5, 5]),
    frozen_methods(stats.gamma(2.5, scale=[1.0, 2.0])),
    case(f"{FROZEN}.logpdf", lambda x: stats.norm(0, 2).logpdf(x), sample(3)),
    case(f"{FROZEN}.cdf", lambda x: SKEWED.cdf(x), 0.4, second=harness.has_no_second_order),
    *(
        known("multivariate_normal.logpdf", lambda x, m, c: stats.multivariate_normal.logpdf(x, m, c), *args)
        for args in (
            (sample(3, 2), sample(2), COVARIANCE),
            (sample(2), [0.5, 0.1], np.array([1.0, 2.0])),
            (sample(3), 0.5, 2.0),
        )
    ),
    known("multivariate_normal.pdf", lambda x: stats.multivariate_normal.pdf(x, cov=COVARIANCE), sample(2)),
    case(f"{FROZEN_NORMAL}.logpdf", lambda x: NORMAL.logpdf(x), sample(3, 2)),
    case(f"{FROZEN_NORMAL}.pdf", lambda x: NORMAL.pdf(x), sample(2)),
    case(f"{FROZEN_NORMAL}.pdf", lambda x: FACTORED.pdf(x), sample(2)),
    known("gumbel_r.logcdf", lambda x: stats.gumbel_r.logcdf(x), -40.0, reference=lambda x: -mp.exp(-x)),
    known("gumbel_l.logsf", lambda x: stats.gumbel_l.logsf(x), 40.0, reference=lambda x: -mp.exp(x)),
    known("rayleigh.logsf", lambda x: stats.rayleigh.logsf(x), 1e9, reference=lambda x: -x * x / 2),
    known(
        "weibull_min.logsf",
        lambda x, c: stats.weibull_min.logsf(x, c),
        99.0,
        9.0,
        reference=lambda x, c: -(x**c),
    ),
    known("lognorm.logsf", lambda x: stats.lognorm.logsf(x, 1e-8), 3.0, reference=narrow_log_tail),
    case(f"{FROZEN}.logsf", lambda x: WORN.logsf(x), 99.0, reference=lambda x: -((x / 2) ** 9)),
]
