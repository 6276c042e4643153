"""Derivatives of `quad`, against closed forms."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
from scipy import special
from scipy.integrate import quad
from scipy.interpolate import CubicSpline

import codelist


def gamma(s):
    return quad(lambda x: x ** (s - 1) * math.exp(-x), 0, np.inf)[0]


def test_a_singular_integrand_on_an_infinite_range():
    slope = special.gamma(0.7) * special.psi(0.7)
    assert codelist.grad(gamma)(0.7) == pytest.approx(slope, rel=1e-7)
    second = special.gamma(2.5) * (special.psi(2.5) ** 2 + special.polygamma(1, 2.5))
    assert codelist.hessian(gamma)(2.5) == pytest.approx(second, rel=1e-7)


def parabola(p):
    return quad(lambda x, k: k * x * x, p[0], p[1], args=p[2])[0]


def test_limits_and_parameters_together():
    p = np.array([0.5, 2.0, 1.5])
    expected = [[-1.5, 0, -0.25], [0, 6, 4], [-0.25, 4, 0]]
    np.testing.assert_allclose(codelist.hessian(parabola, sparse=True)(p).toarray(), expected, atol=1e-12)


def test_an_integrand_that_vanishes_at_the_point_still_gets_a_fine_mesh():
    slope = codelist.jvp(lambda p: quad(lambda x: p * math.sin(30 * x) ** 2, 0, 3)[0])(1e-12, 0.0)[1]
    assert slope == pytest.approx(1e-12 * (1.5 - math.sin(180) / 120), rel=1e-8, abs=0)


@dataclass
class Beam:
    load: float
    table: object = None

    def density(self, x, scale):
        return scale * self.load * self.table(x)


LINE = CubicSpline([0.0, 1.0, 2.0], [0.0, 1.0, 2.0])


def loaded(p):
    beam, total = Beam(p[0], LINE), 0.0
    for k in range(1, 3):
        beam.weight = quad(partial(beam.density, scale=p[k]), 0, k)[0]
        total += beam.weight
    return total


def test_objects_partials_and_tables():
    assert codelist.grad(loaded)([2.0, 3.0, 5.0]) == pytest.approx([11.5, 1.0, 4.0])


def test_a_double_integral():
    def volume(r):
        return quad(lambda x: quad(lambda y: r * x * y, 0, x)[0], 0, r)[0]

    assert codelist.grad(volume)(2.0) == pytest.approx(5 * 2.0**4 / 8)


def test_a_jump_at_a_limit_is_seen_from_inside():
    def split(p):
        def step(x):
            return 3.0 if x < p else 1.0

        return quad(step, 0, p)[0] + quad(step, p, 2)[0]

    assert codelist.grad(split)(0.5) == pytest.approx(2.0)


def test_a_weight():
    slope = codelist.grad(lambda p: quad(lambda x: math.exp(-p * x), 0, np.inf, weight="sin", wvar=1)[0])(2.0)
    assert slope == pytest.approx(-4 / 25, rel=1e-7)


LEVEL = 0.0


def through_a_global(p):
    global LEVEL
    LEVEL = p
    return quad(lambda x: LEVEL * x, 0, 1)[0]


REFUSED = {
    "kept in a global": through_a_global,
    "chosen at run time": lambda p: quad((lambda x: p) if p > 0 else (lambda x: p * x), 0, 1)[0],
    "complex_func": lambda p: quad(lambda x: p * x, 0, 1, complex_func=True)[0].real,
    "'points'": lambda p: quad(lambda x: float(x < p), 0, 1, points=[p])[0],
    "limits with weight": lambda p: quad(math.exp, 0, p, weight="sin", wvar=1)[0],
    "singular at a limit": lambda p: quad(lambda x: 1 / math.sqrt(0.5 - x), 0, p)[0],
    "did not converge": lambda p: quad(lambda x: (p - 0.5) / x**2, 0, 1)[0],
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    with pytest.raises((codelist.CodelistError, NotImplementedError), match=message) as caught:
        codelist.grad(REFUSED[message])(0.5)
    assert "test_quadrature.py:" in str(caught.value)
