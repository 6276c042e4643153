"""Second derivatives at the points where a first derivative takes a short cut or follows a convention."""

import cmath
import dataclasses
import itertools
import math

import mpmath as mp
import numpy as np
import pytest
from numpy import linalg
from scipy import special as sp
from scipy import stats
from scipy.linalg import expm

from codelist import grad, hessian, hvp, taylor, value_and_grad, vjp
from harness import CURVATURES, assert_close, precise_hessian
from rule_cases import sample

NEARLY_SINGULAR = np.arange(1.0, 10.0) / 10


def determinant(*entries):
    return sum(
        np.linalg.det(np.eye(3)[list(order)]).round() * mp.fprod(entries[3 * k + order[k]] for k in range(3))
        for order in itertools.permutations(range(3))
    )


def exponential(*entries):
    return mp.expm(mp.matrix([entries[:2], entries[2:]]))[0, 1]


def total_of_products(*factors):
    return sum(mp.fprod(factors[: k + 1]) for k in range(len(factors)))


def log_sum(*terms):
    return mp.log(sum(map(mp.exp, terms)))


def stale_square(v):
    moved = v.copy()
    size = np.abs(moved)
    moved += 1
    return np.sum(size * size * moved)


# The function of a vector, the same for mpmath, and the points.
SMOOTH = {
    "logsumexp at a tie": (lambda v: sp.logsumexp(v), log_sum, (0, 0, 0), (1, 1, -2)),
    "logaddexp.reduce": (lambda v: np.logaddexp.reduce(v), log_sum, (0, 0, 0), (0, -40, 1)),
    "xlogy": (lambda v: sp.xlogy(v[0], v[1]), lambda x, y: x * mp.log(y), (0, 2)),
    "xlog1py": (lambda v: sp.xlog1py(v[0], v[1]), lambda x, y: x * mp.log1p(y), (0, 0)),
    "rgamma": (lambda v: sp.rgamma(v[0]), mp.rgamma, (0,), (-3,), (-2 + 1e-9,)),
    "poch": (lambda v: sp.poch(v[0], v[1]), mp.rf, (0, 2.5)),
    "binom": (lambda v: sp.binom(v[0], v[1]), mp.binomial, (2, 3), (2.5, -1)),
    "beta": (lambda v: sp.beta(v[0], v[1]), mp.beta, (-0.5, 0.5)),
    "gammainc": (lambda v: sp.gammainc(2, v[0]), lambda x: 1 - (1 + x) * mp.exp(-x), (0,)),
    "betainc": (lambda v: sp.betainc(2, 2, v[0]), lambda x: 3 * x**2 - 2 * x**3, (0,), (1,)),
    "spence": (lambda v: sp.spence(v[0]), lambda x: mp.polylog(2, 1 - x), (1,), (1 - 1e-9,)),
    "sici": (
        lambda v: sp.sici(v[0])[0] + sp.shichi(2 * v[0])[0],
        lambda x: mp.si(x) + mp.shi(2 * x),
        (1e-7,),
    ),
    "ellipeinc": (lambda v: sp.ellipeinc(v[0], v[1]), mp.ellipe, (0.7, 0), (1.5 * math.pi, 0.5)),
    "tanh": (lambda v: np.sum(np.tanh(v)), lambda x, y: mp.tanh(x) + mp.tanh(y), (800, 0.5)),
    "hypot of three": (lambda v: math.hypot(v[0], v[1], v[2]), lambda *v: mp.norm(v), (0, 0, 2)),
    "complex modulus": (lambda v: abs(v[0] + 1j * v[1]), mp.hypot, (3, 4)),
    "cumprod": (
        lambda v: np.sum(np.cumprod(v)),
        total_of_products,
        (2, 0, 5, 3),
        (0, 2, 0, 3),
        (3, 1e-12, 7, 2),
    ),
    "prod": (lambda v: np.prod(v), lambda *v: mp.fprod(v), (2, 0, 5), (0, 0, 5), (3, 1e-12, 7)),
    "det": (
        lambda v: linalg.det(v.reshape(3, 3)),
        determinant,
        NEARLY_SINGULAR,
        np.ones(9),
        np.eye(3).ravel(),
    ),
    "expm at a zero seed": (
        lambda v: expm(v.reshape(2, 2))[0, 1] ** 2,
        lambda *v: exponential(*v) ** 2,
        (1, 0, 0, 1),
    ),
    "interp at a zero seed": (
        lambda v: np.interp(0.25, [0.0, 1.0], v) ** 2,
        lambda a, b: (0.75 * a + 0.25 * b) ** 2,
        (0, 0),
    ),
    "cauchy": (lambda v: stats.cauchy.logpdf(v[0]), lambda x: -mp.log1p(x * x), (0,)),
    "t": (lambda v: stats.t.logpdf(v[0], 3), lambda x: -2 * mp.log1p(x * x / 3), (0,)),
    "gamma of shape one": (
        lambda v: stats.gamma.logpdf(v[0], v[1]),
        lambda x, a: (a - 1) * mp.log(x) - x - mp.loggamma(a),
        (2, 1),
    ),
    "poisson": (
        lambda v: np.sum(stats.poisson.pmf([1, 2], v[0])),
        lambda mu: mp.exp(-mu) * (mu + mu**2 / 2),
        (0,),
    ),
    "binom.pmf": (lambda v: stats.binom.pmf(2, 3, v[0]), lambda p: 3 * p * p * (1 - p), (0,), (1,)),
    "nbinom": (lambda v: stats.nbinom.pmf(1, 2, v[0]), lambda p: 2 * p * p * (1 - p), (1,)),
    "spectral norm of rank one": (
        lambda v: linalg.norm(np.outer(v, [1.0, 2.0, 2.0]), 2),
        lambda *v: 3 * mp.norm(v),
        (1, 2, 3),
    ),
    "square of a norm": (
        lambda v: np.exp(-(linalg.norm(v) ** 2)),
        lambda a, b: mp.exp(-a * a - b * b),
        (0, 0),
        (1, 2),
    ),
    "squares of moduli": (
        lambda v: np.sum(np.square(np.abs(v * (1 + 1j)))) + math.hypot(v[0], v[1]) ** 2 + np.sqrt(v @ v) ** 2,
        lambda a, b: 4 * (a * a + b * b),
        (0, 0),
    ),
    "square of a modulus that is out of date": (
        stale_square,
        lambda a, b: a * a * (a + 1) + b * b * (b + 1),
        (1, -2),
    ),
    "stable logaddexp": (
        lambda v: (max(v[0], v[1]) + math.log1p(math.exp(-abs(v[0] - v[1])))) ** 2,
        lambda *v: log_sum(*v) ** 2,
        (1, 1),
        (800, -2),
    ),
    "stable softplus": (
        lambda v: np.sum(np.maximum(v, 0) + np.log(1 + np.exp(-np.abs(v)))),
        lambda *v: sum(log_sum(each, 0) for each in v),
        (0, -1, 2),
    ),
    "distance from itself": (
        lambda v: np.sum(linalg.norm(v[:, None, None] - v[:, None], axis=-1) ** 3),
        lambda a, b: 2 * abs(a - b) ** 3,
        (1, 3),
    ),
}


@pytest.mark.parametrize("name", SMOOTH)
def test_smooth_functions(name):
    function, reference, *points = SMOOTH[name]
    second = hessian(function)
    for point in points:
        expected, _ = precise_hessian(reference, [float(each) for each in point])
        assert_close(second(np.array(point, float)), expected, CURVATURES, str(point))


def test_third_derivatives_at_removable_singularities():
    assert grad(grad(grad(lambda x: sp.sici(x)[0])))(0.0) == pytest.approx(-1 / 3)
    assert taylor(lambda x: sp.spence(x), 3)(1.0)[3] == pytest.approx(-1 / 9)
    assert grad(grad(grad(lambda x: linalg.det(x * np.eye(3)))))(1.0) == pytest.approx(6.0)


@pytest.mark.parametrize(
    ("function", "point", "reason"),
    [
        (lambda a: np.sum((linalg.eigvalsh(a) - 1) ** 2), np.eye(2), "repeated eigenvalues"),
        (lambda a: np.sum(linalg.svdvals(a) ** 2), np.diag([1.0, 0.0]), "zero singular values"),
        (lambda v: np.cos(linalg.norm(v)), np.zeros(2), "use a sum of squares"),
        (lambda v: np.std(v) ** 2, np.ones(2), "use a sum of squares"),
    ],
)
def test_a_convention_is_not_differentiated_again(function, point, reason):
    with pytest.raises(NotImplementedError, match=rf"test_second_order.py:\d+: .*{reason}"):
        hvp(function)(sample(*point.shape), point)


def test_a_vector_that_is_not_unique_spoils_the_second_derivative_at_a_zero_seed():
    found = hvp(lambda a: linalg.eig(a)[1][0, 1].real ** 2)(sample(3, 3), np.diag([1.0, 1.0, 3.0]))
    assert np.isnan(found[1, 0])


def test_the_real_part_of_a_zero_seed():
    pull = vjp(lambda x, y: cmath.phase(complex(x, y)), "all")
    assert grad(lambda seed: pull(seed, 3.0, 4.0)[1][0])(0.0) == pytest.approx(-4 / 25)


def test_functions_with_different_rules_that_share_their_code():
    def of_order_one(function):
        return lambda x: function(1, x)

    for function in (sp.spherical_yn, sp.spherical_in):
        assert grad(of_order_one(function))(2.0) == pytest.approx(function(1, 2.0, derivative=True))


@dataclasses.dataclass
class Model:
    weights: np.ndarray


def test_an_inner_derivative_is_also_given_a_part_of_its_argument():
    def inner(model, weights):
        return np.sum(model.weights * weights)

    def outer(model):
        return np.sum(grad(inner)(model, model.weights).weights)

    value, gradient = value_and_grad(outer)(Model(np.array([0.1, 0.2])))
    assert value == pytest.approx(0.3) and gradient.weights.tolist() == [1.0, 1.0]


def test_a_constant_that_escapes():
    seen = []

    def noted(v):
        held = v  # codelist: constant
        seen.append(np.array2string(held))
        np.random.default_rng(0).permutation(held)
        return np.sum(held * v)

    assert grad(noted)(np.array([1.0, 2.0])).tolist() == [1.0, 2.0]
