"""Iri (1984): identifying the parameters of a differential equation, and shooting for a boundary value.

Each gradient takes one adjoint system, integrated backwards, in place of one system for each unknown.
"""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import codelist

TIMES = np.linspace(0, 6, 7)
RATES = np.array([1.0, 0.5, 0.8, 0.3])


def predation(t, y, rates):
    prey, predators = y
    growth, hunting, death, feeding = rates
    return [prey * (growth - hunting * predators), predators * (feeding * prey - death)]


def populations(rates, times=TIMES):
    span = (0, times[-1])
    return solve_ivp(predation, span, [4.0, 1.0], "DOP853", times, args=(rates,), rtol=1e-7, atol=1e-9).y


def misfit(rates, observed):
    return np.sum((populations(rates) - observed) ** 2)


def identify(observed, guess=(0.8, 0.4, 1.0, 0.4)):
    return minimize(codelist.value_and_grad(misfit), guess, (observed,), jac=True, tol=1e-4).x


def temperature(slope, x=None):
    """Bratu's equation u'' = -exp(u), from u(0) = 0."""
    found = solve_ivp(lambda x, u: [u[1], -np.exp(u[0])], (0, 1), [0, slope], t_eval=x, rtol=1e-9, atol=1e-11)
    return found.y[0]


def miss(slope):
    return temperature(slope)[-1]


def shoot(slope=0.0, steps=4):
    """Newton's method for the first slope that gives u(1) = 0."""
    miss_and_gradient, visited = codelist.value_and_grad(miss), [slope]
    for _ in range(steps):
        value, gradient = miss_and_gradient(visited[-1])
        visited.append(visited[-1] - value / gradient)
    return visited


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    observed, slopes = populations(RATES), shoot()
    rates = identify(observed)
    print("Rates:", *(f"{rate:.5f}" for rate in rates))
    print("Slopes:", *(f"{slope:.9f}" for slope in slopes))
    _, (left, right) = plt.subplots(1, 2, figsize=(10, 4))
    t, x = np.linspace(0, TIMES[-1], 200), np.linspace(0, 1, 100)
    left.plot(t, populations(rates, t).T)
    left.plot(TIMES, observed.T, "k.")
    left.set_title("Identification")
    for slope in slopes[:3]:
        right.plot(x, temperature(slope, x), label=f"u'(0) = {slope:.4f}")
    right.set_title("Shooting")
    right.legend()
    plt.show()
