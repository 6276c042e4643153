"""Series through iterations that stop on the value."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import codelist
from codelist import CodelistError, taylor


def lambert_coefficients(order, scale=1.0):
    """Of W(scale * p) at zero."""
    return [0, *((-k) ** (k - 1) * scale**k / math.factorial(k) for k in range(1, order + 1))]


def slow_fixed_point(p):
    w = 0.0  # The answer itself, so that the loop stops at once.
    while True:  # codelist: fixed-point
        previous, w = w, 0.9 * w + 0.1 * p * math.exp(-w)
        if abs(w - previous) < 1e-14:
            return w


def fixed_point_in_place(p):
    w = np.zeros(2)
    for _ in range(100):  # codelist: fixed-point
        change = 0.5 * (p * np.array([1.0, 2.0]) * np.exp(-w) - w)
        w += change
        if np.abs(change).max() < 1e-14:
            break
    return w[1]


def test_a_fixed_point_loop_settles_at_every_order():
    assert_allclose(taylor(slow_fixed_point, 40)(0.0).coefficients, lambert_coefficients(40), rtol=1e-11)
    assert_allclose(taylor(fixed_point_in_place, 8)(0.0).coefficients, lambert_coefficients(8, 2), rtol=1e-12)


def test_a_tower_has_no_order_to_settle_at():
    with pytest.raises(CodelistError, match=r"test_iterations.py:\d+: .* use codelist.taylor"):
        codelist.tower(slow_fixed_point)(0.0)


def by_brentq(p):
    return optimize.brentq(lambda w: w * math.exp(w) - p, -0.5, 1.0)


def by_fsolve(p):
    def equations(unknowns, p):
        w, growth = unknowns
        return [w * growth - p, growth - np.exp(w)]

    return optimize.fsolve(equations, [0.1, 1.1], args=(p,), xtol=1e-14)[0]


@codelist.implicit(lambda w, p: w * math.exp(w) - p)
def lambert(p):
    return float(special.lambertw(p).real)


@pytest.mark.parametrize("solver", [by_brentq, by_fsolve, lambda p: lambert(p)])
def test_a_root_is_expanded_to_every_order(solver):
    assert_allclose(taylor(solver, 12)(0.0).coefficients, lambert_coefficients(12), rtol=1e-10, atol=1e-12)
    with pytest.raises(CodelistError, match="use codelist.taylor"):
        codelist.tower(solver)(0.0)


def test_michelottis_root_in_two_variables():
    def root(m, c):
        return optimize.newton(lambda x: x - c * math.cos(m * x), 1.0, tol=1e-14)

    p = taylor(root, 5, "all")(0.3, 1.0)
    printed = [0.9589070, -0.2507213, -0.2794859, 0.3644146, -0.02356161, -0.3628218]
    assert_allclose(p.coefficients[:, 0], printed, rtol=3e-7)
    assert p(0.31, 1.01) == pytest.approx(root(0.31, 1.01), abs=1e-10)
