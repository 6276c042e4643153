"""A jump that moves is refused, whereas a kink, or a jump that stays where it is, does no harm."""

import math
import pkgutil

import numpy as np
import pytest
from scipy import interpolate, stats
from scipy.integrate import odeint, quad, solve_ivp

import codelist
from codelist.rules.model import Elementwise
from codelist.rules.registry import all_rules
from codelist.templates.helpers.solvers.jumps import jump_between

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


STAIRS = interpolate.interp1d([-3, 0, 3], [0, 1, 2], "previous")
MOVING = {
    "sign": lambda x, p: np.sign(x - p),
    "heaviside": lambda x, p: np.heaviside(x - p, 0.5),
    "quotient": lambda x, p: (x - p) / abs(x - p),
    "density": lambda x, p: x * stats.uniform.pdf(x, 0, p),
    "fill value": lambda x, p: np.interp(x - p, [0, 5], [1, 2], left=0.0),
    "stepped table": lambda x, p: STAIRS(x - p),
    "whole part": lambda x, p: int(x / 3 + p) * p,
    "beside a fixed one": lambda x, p: 9.0 * (x > 0.7001) + (x > p),
}
STAYING = {
    "density": (lambda x, p: stats.expon.pdf(x, 1, p), -2 / 0.49 * math.exp(-2 / 0.7)),
    "quotient": (lambda x, p: (x > 1) / p, -2 / 0.49),
    "table": (lambda x, p: np.interp(x - p, [0, 5], [0, 5]), -2.3),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("integrand", MOVING.values(), ids=MOVING)
def test_a_jump_inside_a_rule_is_refused(integrand):
    with pytest.raises(codelist.CodelistError, match="the integrand jumps at"):
        codelist.grad(lambda p: quad(integrand, 0, 3, (p,), limit=200)[0])(0.7)


@pytest.mark.parametrize(("integrand", "slope"), STAYING.values(), ids=STAYING)
def test_a_declared_jump_that_stays_or_is_absent_is_accepted(integrand, slope):
    assert codelist.grad(lambda p: quad(integrand, 0, 3, (p,), limit=200)[0])(0.7) == pytest.approx(slope)


def has_finite_jump(function, count, position):
    def curve(x):
        others = [2] + [0.7] * count if function.__name__.startswith("eval_") else [0.7] * count
        return np.ravel(function(*[x if k == position else others[k] for k in range(count)]))

    found = (jump_between(curve, low, low + 1.1, 1e3) for low in (-1.53, -0.47, 0.59))
    return any(around is not None and np.abs([curve(x) for x in around]).max() < 10 for around in found)


@pytest.mark.filterwarnings("ignore")
def test_elementwise_rules_declare_their_jumps():
    assert has_finite_jump(np.heaviside, 2, 0)
    undeclared = []
    for rule in all_rules():
        if isinstance(rule, Elementwise) and rule.library in ("numpy", "scipy") and not rule.when:
            names = [name for name, each in rule.signature.parameters.items() if each.default is each.empty]
            function = pkgutil.resolve_name(rule.name)
            for position, name in enumerate(names):
                if name in rule.partials and not rule.jumps_in(name) and not rule.indices:
                    undeclared += [(rule.name, name)] * has_finite_jump(function, len(names), position)
    assert not undeclared
