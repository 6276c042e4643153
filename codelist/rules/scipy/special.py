"""States the rules for `scipy.special`."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from codelist.ir import values as kinds
from codelist.rules.conditions import may_be_short_integer
from codelist.rules.model import Condition, Elementwise, Rule, composite, elementwise, linear, step
from codelist.templates.helpers.scipy import special, special_bessel


def _named(names: str) -> str:
    return " ".join(f"scipy.special.{name}" for name in names.split())


def _has_short_integers(rule: Elementwise) -> Condition:
    return lambda arguments: any(may_be_short_integer(arguments[name]) for name in rule.partials)


def _may_mix_precisions(rule: Elementwise) -> Condition:
    return lambda arguments: any(
        arguments[name].origins & kinds.NUMPY and not arguments[name].constant for name in _numbers_of(rule)
    )


def _numbers_of(rule: Elementwise) -> list[str]:
    """Returns the parameters that SciPy takes as floats. A degree `n` selects a routine by its type."""
    whole = {*rule.indices, "n"} - rule.partials.keys()
    return [name for name in rule.signature.parameters if name not in whole]


def _converting(rule: Elementwise, names: Iterable[str], helper: str, when: Condition) -> Rule:
    """Returns the rule with a helper applied to these operands, wherever a partial reads them."""
    operand = re.compile(rf"(?<![\w.])({'|'.join(names)})\b")
    partials = {name: operand.sub(rf"{helper}(\1)", text) for name, text in rule.partials.items()}
    return replace(rule, partials=partials, when=when)


def _function(names: str, parameters: str, *partials: str | None, **options: Any) -> list[Rule]:
    """Returns two elementwise rules for each name, of which the first converts operands as the ufunc does.

    The ufuncs convert NumPy's integers to floats, and several operands to the widest of their types. In a
    partial, an operand left as it is could overflow, wrap below zero, or round.
    """
    rules: list[Rule] = []
    for rule in elementwise(_named(names), parameters, *partials, **options):
        assert isinstance(rule, Elementwise)
        if len(numbers := _numbers_of(rule)) > 1:
            rules += [_converting(rule, numbers, "widened", _may_mix_precisions(rule)), rule]
        else:
            rules += [_converting(rule, rule.partials, "floated", _has_short_integers(rule)), rule]
    return rules


def _unary(name: str, partial: str, **options: Any) -> list[Rule]:
    return _function(name, "x, /", partial, **options)


def _returning_arrays(rules: list[Rule]) -> list[Rule]:
    """Adapts rules to functions that may give an array of rank zero where a ufunc gives a scalar."""
    return [replace(rule, shape="numeric") for rule in rules]


def _bessel(name: str, below: int, above: int, **options: Any) -> list[Rule]:
    slope = f"from_neighbours(special.{name}, v, z, {below}, {above})"
    return _function(name, "v, z, /", None, slope, **options)


def _spherical(name: str, below: int, above: int) -> list[Rule]:
    slope = f"spherical_slope(special.{name}, n, z, {below}, {above})"
    return _returning_arrays(_function(name, "n, z", None, slope, indices=("n",)))


def _polynomial(name: str, shape: str, factor: str, derivative: str) -> list[Rule]:
    """Returns the rules for a family of orthogonal polynomials.

    The derivative is `factor` times another polynomial, whose degree stands for the braces.
    """
    lower = derivative.format("lower_degree(n, line)")
    slope = f"scale(np.where(np.equal(n, 0), 0.0, {factor}), special.eval_{lower})"
    fixed = [None] * (1 + shape.count(","))
    return _function(f"eval_{name}", f"n, {shape} x, /", *fixed, slope)


def _carlson(name: str, body: Any) -> list[Rule]:
    return composite(_named(name), body, shape="elementwise", dtype="float", keeps_value=True)


def _incomplete(suffix: str, sign: str) -> list[Rule]:
    """Returns the rules for the incomplete gamma and beta functions of one tail, and their inverses."""
    return [
        *_function(
            f"gammainc{suffix}", "a, x, /", sign + _GAMMA_IN_A.format("x"), f"{sign}gammainc_slope(a, x)"
        ),
        *_function(
            f"betainc{suffix}",
            "a, b, x, /",
            sign + _BETA_IN_A.format("x"),
            sign + _BETA_IN_B.format("x"),
            f"{sign}betainc_slope(a, b, x)",
        ),
        *_function(
            f"gammainc{suffix}inv",
            "a, y, /",
            f"-ratio({_GAMMA_IN_A.format('result')}, gammainc_slope(a, result))",
            f"{sign}1.0 / gammainc_slope(a, result)",
        ),
        *_function(
            f"betainc{suffix}inv",
            "a, b, y, /",
            f"-ratio({_BETA_IN_A.format('result')}, betainc_slope(a, b, result))",
            f"-ratio({_BETA_IN_B.format('result')}, betainc_slope(a, b, result))",
            f"{sign}1.0 / betainc_slope(a, b, result)",
        ),
    ]


_TWO_OVER_ROOT_PI = 2 / math.sqrt(math.pi)
_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_DEGREE = math.pi / 180
_GAMMA_IN_A = "gammainc_slope_in_shape(a, {0}, line)"
_BETA_IN_A = "betainc_slope_in_shape(a, b, {0}, True, line)"
_BETA_IN_B = "betainc_slope_in_shape(a, b, {0}, False, line)"

_GAMMA = [
    *_unary("gamma", "result * special.psi(x)"),
    *_unary("gammaln loggamma", "special.psi(x)"),
    *_unary("rgamma", "rgamma_slope(x)"),
    *_unary("psi", "trigamma(x)"),
    *elementwise("helpers.hurwitz_zeta", "s, x", None, "-s * hurwitz_zeta(s + 1, x)"),
    *step(_named("gammasgn"), "elementwise", "float"),
    *_returning_arrays(
        _function("polygamma", "n, x", None, "special.polygamma(np.add(n, 1), x)")
        + _function("factorial", "n", "where(n < 0, 0.0, result * special.psi(n + 1.0))", jumps=("n",))
    ),
    *_function("multigammaln", "a, d", "multigammaln_slope(a, d)", indices=("d",)),
    *_function("poch", "z, m, /", "poch_slope_in_start(z, m, result)", "result * special.psi(z + m)"),
    *_function("binom", "n, k, /", "binom_slope_in_top(n, k, result)", "binom_slope_in_bottom(n, k, result)"),
    *_function("beta", "a, b, /", "beta_slope(a, b, result)", "beta_slope(b, a, result)"),
    *_function("betaln", "a, b, /", "-digamma_gap(a, b)", "-digamma_gap(b, a)"),
    *_incomplete("", ""),
    *_incomplete("c", "-"),
]

_ERROR = [
    *_unary("erf", f"{_TWO_OVER_ROOT_PI} * exp(-x * x)"),
    *_unary("erfc", f"-{_TWO_OVER_ROOT_PI} * exp(-x * x)"),
    *_unary("erfi", f"{_TWO_OVER_ROOT_PI} * exp(x * x)"),
    *_unary("erfcx", "erfcx_slope(x, result)"),
    *_unary("erfinv", f"{1 / _TWO_OVER_ROOT_PI} * exp(result * result)"),
    *_unary("erfcinv", f"-{1 / _TWO_OVER_ROOT_PI} * exp(result * result)"),
    *_unary("dawsn", "dawsn_slope(x, result)"),
    *_unary("wofz", "-1j * erfcx_slope(-1j * x, result)", dtype="complex"),
    *_unary("ndtr", f"{1 / _ROOT_TWO_PI} * exp(-0.5 * x * x)"),
    *_unary("log_ndtr", "log_ndtr_slope(x)"),
    *_unary("ndtri", f"{_ROOT_TWO_PI} * exp(0.5 * result * result)"),
    *_unary("ndtri_exp", "1 / log_ndtr_slope(result)"),
    *composite(_named("fresnel"), special.fresnel_integrals),
]

_BESSEL = [
    *_unary("j0", "-special.j1(x)"),
    *_unary("j1", "from_neighbours(special.jv, 1, x, 1, -1)"),
    *_unary("y0", "-special.y1(x)"),
    *_unary("y1", "where(x == 0, math.inf, special.y0(x) - result / x)"),
    *_unary("i0", "special.i1(x)"),
    *_unary("i1", "from_neighbours(special.iv, 1, x, 1, 1)"),
    *_unary("k0", "-special.k1(x)"),
    *_unary("k1", "-special.k0(x) - result / x"),
    *_unary("i0e", "ive_slope(0, x, result)"),
    *_unary("i1e", "ive_slope(1, x, result)"),
    *_unary("k0e", "kve_slope(0, x, result)"),
    *_unary("k1e", "kve_slope(1, x, result)"),
    *_bessel("jv", 1, -1),
    *_bessel("yv", 1, -1),
    *_bessel("iv", 1, 1),
    *_bessel("kv", -1, -1),
    *_bessel("hankel1", 1, -1, dtype="complex"),
    *_bessel("hankel2", 1, -1, dtype="complex"),
    *_function("yn", "n, x, /", None, "from_neighbours(special.yv, trunc(n), x, 1, -1)", indices=("n",)),
    *_function("kn", "n, x, /", None, "from_neighbours(special.kv, trunc(n), x, -1, -1)", indices=("n",)),
    *_function("ive", "v, z, /", None, "one_if_real(z, line) * ive_slope(v, z, result)"),
    *_function("kve", "v, z, /", None, "kve_slope(v, z, result)"),
    *_spherical("spherical_jn", 1, -1),
    *_spherical("spherical_yn", 1, -1),
    *_spherical("spherical_in", 1, 1),
    *_spherical("spherical_kn", -1, -1),
    *composite(_named("airy"), special_bessel.airy_functions),
    *composite(_named("airye"), special_bessel.scaled_airy_functions),
]

_INTEGRALS = [
    *_unary("ellipk", "where(x == 1, math.inf, special.elliprd(0, 1, 1.0 - x) / 6)"),
    *_unary("ellipkm1", "where(x == 0, -math.inf, -special.elliprd(0, 1, x) / 6)"),
    *_unary("ellipe", "where(x == 1, -math.inf, -special.elliprd(0, 1.0 - x, 1) / 6)"),
    *_function("ellipkinc", "phi, m, /", "1 / elliptic_delta(phi, m)", "elliptic_slope(phi, m, True)"),
    *_function("ellipeinc", "phi, m, /", "elliptic_delta(phi, m)", "elliptic_slope(phi, m, False)"),
    *_carlson("elliprd", special.carlson_second_kind),
    *_carlson("elliprf", special.carlson_first_kind),
    *composite(_named("ellipj"), special.jacobi_functions),
    *_unary("exp1", "-exp(-x) / x"),
    *_unary("expi", "exp(x) / x"),
    *_function("expn", "n, x, /", None, "expn_slope(n, x)", indices=("n",)),
    *composite(_named("sici"), special.sine_and_cosine_integrals),
    *composite(_named("shichi"), special.hyperbolic_integrals),
    *_unary("spence", "where(abs(1 - x) < 0.25, -special.hyp2f1(1, 1, 2, 1.0 - x), log(x) / (1 - x))"),
    *_function(
        "lambertw", "z, k=0, tol=1e-8", "exp(-result) / (1 + result)", dtype="complex", indices=("k", "tol")
    ),
]

_HYPERGEOMETRIC = [
    *_function("hyp0f1", "b, z, /", None, "np.divide(special.hyp0f1(np.add(b, 1), z), b)"),
    *_function(
        "hyp1f1",
        "a, b, z, /",
        None,
        None,
        "scale(np.divide(a, b), special.hyp1f1(np.add(a, 1), np.add(b, 1), z))",
    ),
    *_function(
        "hyp2f1",
        "a, b, c, z, /",
        None,
        None,
        None,
        "scale(np.divide(a, c) * b, special.hyp2f1(np.add(a, 1), np.add(b, 1), np.add(c, 1), z))",
    ),
    *_polynomial("legendre", "", "1.0", "gegenbauer({}, 1.5, x)"),
    *_polynomial("sh_legendre", "", "2.0", "gegenbauer({}, 1.5, 2 * x - 1)"),
    *_polynomial("chebyt", "", "np.multiply(n, 1.0)", "chebyu({}, x)"),
    *_polynomial("chebyu", "", "2.0", "gegenbauer({}, 2.0, x)"),
    *_polynomial("hermite", "", "np.multiply(n, 2.0)", "hermite({}, x)"),
    *_polynomial("hermitenorm", "", "np.multiply(n, 1.0)", "hermitenorm({}, x)"),
    *_polynomial("laguerre", "", "-1.0", "genlaguerre({}, 1.0, x)"),
    *_polynomial("genlaguerre", "alpha,", "-1.0", "genlaguerre({}, np.add(alpha, 1), x)"),
    *_polynomial("gegenbauer", "alpha,", "np.multiply(alpha, 2.0)", "gegenbauer({}, np.add(alpha, 1), x)"),
    *_polynomial(
        "jacobi",
        "alpha, beta,",
        "0.5 * (np.add(n, alpha) + beta + 1)",
        "jacobi({}, np.add(alpha, 1), np.add(beta, 1), x)",
    ),
]

_ELEMENTARY = [
    *_unary("cbrt", "1 / (3 * result * result)"),
    *_unary("exp2", f"result * {math.log(2)}"),
    *_unary("exp10", f"result * {math.log(10)}"),
    *_unary("expm1", "exp(x)"),
    *_unary("log1p", "1 / (1 + x)"),
    *_unary("cosm1", "-sin(x)"),
    *_unary("exprel", "exprel_slope(x)"),
    *_unary("sindg", f"{_DEGREE} * special.cosdg(x)"),
    *_unary("cosdg", f"-{_DEGREE} * special.sindg(x)"),
    *_unary("tandg", f"{_DEGREE} * (1 + result * result)"),
    *_unary("cotdg", f"-{_DEGREE} * (1 + result * result)"),
]

_SHARES = "logsumexp_shares(a, None, axis)"
_WEIGHTED = {"a": "scale(b, logsumexp_shares(a, b, axis))", "b": "logsumexp_shares(a, b, axis)"}
_SUMMED = "logsumexp_tangent(seed, {}, axis, shape(result))"
_SOFTMAX = {"x": "softmax_product(seed, result, axis)"}

_STATISTICS = [
    *_unary("expit", "result * special.expit(-x)", tame=True),
    *_unary("log_expit", "special.expit(-x)", tame=True),
    *_unary("logit", "1 / (x * (1 - x))"),
    *_unary("softplus", "special.expit(x)"),
    *_function("xlogy", "x, y, /", "special.xlogy(ones_like(x), y)", "quotient_or_zero(x, y)"),
    *_function("xlog1py", "x, y, /", "special.xlog1py(ones_like(x), y)", "quotient_or_zero(x, 1 + y)"),
    *_unary("entr", "-1 - log(x)"),
    *_function("rel_entr", "x, y, /", "1 + log_of_quotient(x, y)", "-quotient_or_zero(x, y)"),
    *_function(
        "kl_div", "x, y, /", "log_of_quotient(x, y)", "where(y == 0, 1 - quotient_or_zero(x, y), (y - x) / y)"
    ),
    *_function("huber", "delta, r, /", "maximum(abs(r) - delta, 0.0)", "clip(r, -delta, delta)"),
    *_function("boxcox", "x, p, /", "power(x, p - 1.0)", "boxcox_slope_in_power(log(x), p)"),
    *_function("boxcox1p", "x, p, /", "power(1 + x, p - 1.0)", "boxcox_slope_in_power(log1p(x), p)"),
    *_function(
        "inv_boxcox",
        "y, p, /",
        "power(result, 1.0 - p)",
        "-power(result, 1.0 - p) * boxcox_slope_in_power(log(result), p)",
    ),
    *linear(
        _named("logsumexp"),
        "a, axis=None, *, keepdims=False",
        "reduction",
        {"a": f"logsumexp_adjoint(seed, {_SHARES}, axis, keepdims)"},
        tangents={"a": _SUMMED.format(_SHARES)},
        dtype="float",
    ),
    *linear(
        _named("logsumexp"),
        "a, axis=None, b=None, keepdims=False",
        "numeric",
        {
            name: f"unbroadcast(logsumexp_adjoint(seed, {partial}, axis, keepdims), shape({name}))"
            for name, partial in _WEIGHTED.items()
        },
        tangents={name: _SUMMED.format(partial) for name, partial in _WEIGHTED.items()},
        dtype="float",
    ),
    *linear(_named("softmax"), "x, axis=None", "same", _SOFTMAX, tangents=_SOFTMAX, dtype="float"),
    *linear(
        _named("log_softmax"),
        "x, axis=None",
        "same",
        {"x": "seed - scale(np.sum(seed, axis, keepdims=True), exp(result))"},
        tangents={"x": "seed - np.sum(scale(exp(result), seed), axis, keepdims=True)"},
        dtype="float",
    ),
]

RULES: list[Rule] = [*_GAMMA, *_ERROR, *_BESSEL, *_INTEGRALS, *_HYPERGEOMETRIC, *_ELEMENTARY, *_STATISTICS]
