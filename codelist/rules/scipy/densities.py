"""States the rules for `scipy.stats`: densities, tails and quantiles of the common distributions."""

from collections.abc import Mapping

from codelist.ir.values import Value
from codelist.rules.model import Rule, composite, constant, elementwise, linear
from codelist.templates.helpers.scipy import densities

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
_ON_WHOLE_LINE = ("norm", "laplace", "logistic", "cauchy", "gumbel_r", "gumbel_l", "t")
DISCRETE = {"poisson": "mu", "bernoulli": "p", "binom": "n p", "nbinom": "n p"}
_FROZEN = "scipy.stats._distn_infrastructure.rv_continuous_frozen"
_FROZEN_NORMAL = "scipy.stats._multivariate.multivariate_normal_frozen"
METHODS = ("pdf", "logpdf", "cdf", "logcdf", "sf", "logsf", "ppf", "isf")


def _variable(method: str) -> str:
    return "q" if method in ("ppf", "isf") else "x"


def _continuous_slope(name: str, method: str, wrt: str | int) -> str:
    """Returns the formula for a partial derivative of a method of a continuous distribution.

    `wrt` is "x", "loc", "scale" or a shape's position.
    """
    family, is_quantile = f"stats.{name}", method in ("ppf", "isf")
    z = f"standardized({'result' if is_quantile else 'x'}, loc, scale)"
    listed = "".join(f"widened({shape}), " for shape in CONTINUOUS[name].split())
    sign = "" if method in ("cdf", "logcdf", "ppf") else "-"
    if method.endswith("pdf"):
        score = f"score_in({name!r}, {wrt!r}, {z}, ({listed}), scale, line)"
        if method == "pdf":
            return f"unless_nan(result, mutual_scale(result, {score}))"
        return f"log_density_slope(result, {score}, {z}, support_of({family}, ({listed})))"
    # How the quantile at z moves, in units of the scale.
    drift = f"quantile_drift({name!r}, {z}, ({listed}), {wrt}, line)"
    if is_quantile:
        in_level = f"{sign}scale / {family}.pdf({z}, {listed})"
        slope = {"x": in_level, "loc": "1.0", "scale": z}.get(str(wrt), f"scale * {drift}")
        return f"unless_nan(result, {slope})"
    if not method.startswith("log"):
        in_z = f"{family}.pdf({z}, {listed})"
    elif name == "norm":  # It needs no density.
        in_z = f"log_ndtr_slope({sign}{z})"
    else:
        log_density = f"{family}.logpdf({z}, {listed})"
        in_z = f"log_tail_slope({name!r}, {not sign}, {z}, ({listed}), {log_density}, result)"
    # Moving a quantile changes the tail at a fixed point as much as moving the point back would.
    in_standard = {"x": "1 / widened(scale)", "loc": "-1 / widened(scale)", "scale": f"-{z} / scale"}
    return f"unless_nan(result, mutual_scale({sign}{in_z}, {in_standard.get(str(wrt), f'-{drift}')}))"


def _continuous(name: str, method: str) -> list[Rule]:
    shapes = CONTINUOUS[name].split()
    given = ", ".join([_variable(method), *shapes])
    has_edge = method.endswith("pdf") and name not in _ON_WHOLE_LINE
    parameters: list[str | int] = ["x", *range(len(shapes)), "loc", "scale"]
    partials = [
        _continuous_slope(name, method, wrt)
        if name != "t" or wrt != 0 or method.endswith("pdf")
        else None  # The tails of Student's distribution have no rule for the degrees of freedom.
        for wrt in parameters
    ]
    return elementwise(
        f"scipy.stats.{name}.{method}",
        f"{given}, loc=0, scale=1",
        *partials,
        jumps=("*",) if has_edge else (),
    )


def _discrete(name: str, method: str) -> list[Rule]:
    shapes = DISCRETE[name].split()
    given = ", ".join(["k", *shapes])
    arguments = (
        f"result, standardized(k, loc, 1), {'widened(n)' if 'n' in shapes else 1}, widened({shapes[-1]})"
    )
    partials = [
        f"discrete_slope({name!r}, {method == 'logpmf'}, {shape == 'n'}, {arguments})"
        if (name, shape) != ("binom", "n")
        else None
        for shape in shapes
    ]
    return elementwise(f"scipy.stats.{name}.{method}", f"{given}, loc=0", None, *partials)


def _frozen(method: str) -> list[Rule]:
    """Returns the rule for a method of a frozen distribution, where only the variable has a derivative.

    The frozen parameters may broadcast the variable, so the rank is unknown.
    """
    variable = _variable(method)
    slope = f"frozen_slope(self, {method!r}, result, {variable}, line)"
    return linear(
        f"{_FROZEN}.{method}",
        f"self, {variable}",
        "numeric",
        {variable: f"unbroadcast(scale(seed, early({slope})), shape({variable}))"},
        tangents={variable: f"scale(seed + np.zeros_like(result), {slope})"},
        dtype="float",
        jumps=(variable,) if method.endswith("pdf") else (),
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
    *constant("helpers.support_of helpers.frozen_family"),
    *constant("helpers.require_plain_covariance"),
    *constant("helpers.whitening_matrix", "matrix", "float64"),
    *constant("helpers.log_density_at_mean", "scalar", "float64"),
]
