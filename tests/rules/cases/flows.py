"""The solutions are polynomials in t, which the integrators follow to rounding."""

import numpy as np
from scipy.integrate import odeint, solve_ivp

import codelist
from codelist.templates.helpers.solvers import flows, sensitivities
from rule_cases import case

STEPPER = sensitivities.Stepper("RK45", {}, (), 1, "")


def fall(g):
    return solve_ivp(lambda t, y: [y[1], g * g], (0, 2), [1.0, 0.0]).y[0, -1]


def drift(y0):
    return solve_ivp(lambda t, y: [y[1], 0.0], (0, 2), y0, t_eval=[2.0]).y[:, 0]


def _ramp(t, y, problem):
    return np.array([problem[0] * t])


DRIFT = [[1.0, 2.0], [0.0, 1.0]]
pushed, pulled = codelist.jvp(drift), codelist.vjp(drift)

CASES = [
    case("scipy.integrate.solve_ivp", fall, 3.0, jacobian=[12.0]),
    case(
        "scipy.integrate.odeint",
        lambda v, t: odeint(lambda y, _: v, 1.0, [0.0, t], rtol=1e-13, atol=1e-13)[1, 0],
        3.0,
        2.0,
        jacobian=[2.0, 3.0],
    ),
    case("helpers.with_flow", drift, np.ones(2), jacobian=DRIFT),
    case("helpers.linearised", lambda g: codelist.jvp(fall)(1.0, g)[1], 3.0, jacobian=[4.0]),
    case(
        "helpers.trajectory",
        lambda k: flows.trajectory(_ramp, (k,), 0.0, np.ones(1), np.array([2.0]), STEPPER),
        3.0,
        jacobian=[2.0],
    ),
    case("helpers.pushed_through", lambda d: pushed(d, np.ones(2))[1], np.ones(2), jacobian=DRIFT),
    case(
        "helpers.pulled_through",
        lambda seed: pulled(seed, np.ones(2))[1],
        np.ones(2),
        jacobian=np.transpose(DRIFT),
    ),
]
