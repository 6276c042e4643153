"""scipy.stats: densities, tails and quantiles of the common distributions."""

from collections.abc import Mapping

from codelist.ir.values import Value
from codelist.rules.model import Rule, composite, constant, elementwise, linear
from codelist.templates.helpers import densities

# Each distribution with the names of its shape parameters.
CONTINUOUS = {
    **dict.fromkeys(
        "norm halfnorm expon uniform laplace logistic cauchy rayleigh gumbel_r gumbel_l".split(), ""
    ),
    "lognorm": "s",
    "gamma": "a",
    "invgamma": "a",
    "chi2": "df",
    "t": "df",
    "weibull_min": "c",
    "pareto": "b",
    "beta": "a b",
}
DISCRETE = {"poisson": "mu", "bernoulli": "p", "binom": "n p", "nbinom": "n p"}
_FROZEN = "scipy.stats._distn_infrastructure.rv_continuous_frozen"
_FROZEN_NORMAL = "scipy.stats._multivariate.multivariate_normal_frozen"
METHODS = ("pdf", "logpdf", "cdf", "logcdf", "sf", "logsf", "ppf", "isf")


def _variable(method: str) -> str:
    return "q" if method in ("ppf", "isf") else "x"


def _continuous(name: str, method: str) -> list[Rule]:
    shapes = CONTINUOUS[name].split()
    given = ", ".join([_variable(method), *shapes])
    partials = [
        f"continuous_slope({name!r}, {method!r}, {wrt!r}, result, ({given}, loc, scale), line)"
        if name != "t" or wrt != 0 or method.endswith("pdf")
        else None  # The tails of Student's distribution have no rule for the degrees of freedom.
        for wrt in ("x", *range(len(shapes)), "loc", "scale")
    ]
    return elementwise(f"scipy.stats.{name}.{method}", f"{given}, loc=0, scale=1", *partials)


def _discrete(name: str, method: str) -> list[Rule]:
    shapes = DISCRETE[name].split()
    given = ", ".join(["k", *shapes])
    partials = [
        f"discrete_slope({name!r}, {method == 'logpmf'}, {position}, result, ({given}, loc))"
        if (name, shape) != ("binom", "n")
        else None
        for position, shape in enumerate(shapes)
    ]
    return elementwise(f"scipy.stats.{name}.{method}", f"{given}, loc=0", None, *partials)


def _frozen(method: str) -> list[Rule]:
    """Only the variable has a derivative. The frozen parameters may broadcast it, so the rank is unknown."""
    variable = _variable(method)
    slope = f"frozen_slope(self, {method!r}, result, {variable}, line)"
    return linear(
        f"{_FROZEN}.{method}",
        f"self, {variable}",
        "numeric",
        {variable: f"unbroadcast(scale(seed, {slope}), shape({variable}))"},
        tangents={variable: f"scale(seed + np.zeros_like(result), {slope})"},
        dtype="float",
    )


def _is_constant(arguments: Mapping[str, Value]) -> bool:
    return not any(value.is_varied for value in arguments.values())


RULES: list[Rule] = [
    *(rule for name in CONTINUOUS for method in METHODS for rule in _continuous(name, method)),
    *(rule for name in DISCRETE for method in ("pmf", "logpmf") for rule in _discrete(name, method)),
    *(rule for method in METHODS for rule in _frozen(method)),
    *composite(
        "scipy.stats.multivariate_normal.logpdf",
        densities.normal_log_density,
        keeps_value=True,
        shape="numeric",
    ),
    *composite(
        "scipy.stats.multivariate_normal.pdf", densities.normal_density, keeps_value=True, shape="numeric"
    ),
    *composite(
        f"{_FROZEN_NORMAL}.logpdf", densities.frozen_normal_log_density, keeps_value=True, shape="numeric"
    ),
    *composite(f"{_FROZEN_NORMAL}.pdf", densities.frozen_normal_density, keeps_value=True, shape="numeric"),
    *constant(
        " ".join(f"scipy.stats.{name}.__call__" for name in CONTINUOUS), returns=_FROZEN, when=_is_constant
    ),
    *constant("scipy.stats.multivariate_normal.__call__", returns=_FROZEN_NORMAL, when=_is_constant),
    *constant("helpers.densities.regular_covariance", "matrix", "float64"),
]
