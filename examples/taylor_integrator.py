"""A Taylor-series integrator for y' = f(t, y), where f is ordinary Python.

Each component is defined as the integral of its rate. One call of the lifted f then gives every order.
"""

import math

import numpy as np

import codelist
from codelist.arithmetic.series import PowerSeries


def kepler(t, state):
    x, y, u, v = state
    cube = math.hypot(x, y) ** 3
    return [u, v, -x / cube, -y / cube]


def expand(lifted, t, state, order):
    """The solution's coefficients at t, with a row for each power."""
    solution = PowerSeries.define(list(state), lambda y: lifted(PowerSeries.variable(t), np.array(y)))
    return np.array([component[: order + 1] for component in solution]).T


def step_size(coefficients, tolerance):
    """Keeps the last two terms below the tolerance; one alone may vanish by symmetry."""
    order, scale = len(coefficients) - 1, max(1.0, np.abs(coefficients[0]).max())
    sizes = {k: np.abs(coefficients[k]).max() for k in (order - 1, order)}
    return min(((tolerance * scale / size) ** (1 / k) for k, size in sizes.items() if size), default=math.inf)


def integrate(f, state, start, end, order=20, tolerance=1e-16):
    """The state at `end`, which must not be before `start`, and the number of steps."""
    lifted, t, steps = codelist.lift(f), start, 0
    while t < end:
        coefficients = expand(lifted, t, state, order)
        following = min(t + step_size(coefficients, tolerance), end)
        if not following > t:
            raise ArithmeticError(f"the solution is singular near t = {t}")
        state = np.polynomial.polynomial.polyval(following - t, coefficients)
        t, steps = following, steps + 1
    return state, steps


def perihelion(eccentricity):
    """Of an orbit whose period is 2 pi."""
    return np.array([1 - eccentricity, 0.0, 0.0, math.sqrt((1 + eccentricity) / (1 - eccentricity))])


if __name__ == "__main__":
    first = perihelion(0.6)
    last, steps = integrate(kepler, first, 0.0, 2 * math.pi)
    print(f"One orbit in {steps} steps closes to {np.abs(last - first).max():.1e}")
