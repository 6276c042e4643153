"""A jump that moves is refused, whereas a kink, or a jump that stays where it is, does no harm."""

import math

import numpy as np
import pytest
from scipy.integrate import odeint, quad, solve_ivp

import codelist

TIGHT = {"rtol": 1e-9, "atol": 1e-11}


def dosed(p):
    return solve_ivp(lambda t, y: np.heaviside(t - p, 0.0) - y, (0, 1), [1.0], **TIGHT).y[0, -1]


def thermostat(p):
    return odeint(lambda y, t: [p if y[0] < 1 else -0.1 * y[0] + 0.2], [0.0], [0, 4])[-1, 0]


def cut_off(p):
    return quad(lambda x: x if x < p else 0.0, 0, 1)[0]


def small_step(p):
    return quad(lambda x: math.sin(9 * x * p) + 1e-3 * math.floor(x + p), 0, 1)[0]


@pytest.mark.parametrize(
    ("function", "point"), [(dosed, 0.3), (thermostat, 0.5), (cut_off, 0.5), (small_step, 0.3)]
)
def test_a_moving_jump_is_refused(function, point):
    with pytest.raises(codelist.CodelistError, match=r"test_jumps.py:\d+: the \w+ jumps at"):
        codelist.grad(function)(point)


def ramp(p):
    return quad(lambda x: x - p if x > p else 0.0, 0, 1)[0]


def split(p):
    return quad(lambda x: x if x < p else 0.0, 0, p)[0]


def switched_on(p):
    return solve_ivp(lambda t, y: [p if t > 0.5 else 0.0], (0, 1), [0.0], **TIGHT).y[0, -1]


def saturating(p):
    return solve_ivp(lambda t, y: [p * t if p * t < 1 else 1.0], (0, 1), [0.0], **TIGHT).y[0, -1]


@pytest.mark.parametrize(
    ("function", "point", "slope"),
    [(ramp, 0.3, -0.7), (split, 0.3, 0.3), (switched_on, 1.0, 0.5), (saturating, 2.0, 0.125)],
)
def test_a_kink_or_a_fixed_jump_is_not(function, point, slope):
    assert codelist.grad(function)(point) == pytest.approx(slope, rel=1e-6)


def test_a_moving_kink_is_a_jump_to_the_second_derivative():
    with pytest.raises(codelist.CodelistError, match="jumps at 0.3"):
        codelist.hessian(ramp)(0.3)
