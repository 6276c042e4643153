"""A stiff `solve_ivp` with a sparse Jacobian: a travelling front of u_t = u_xx + u (1 - u)."""

import numpy as np
from scipy.integrate import solve_ivp

import codelist

X, SPACING = np.linspace(-30, 50, 2001, retstep=True)


def exact(t):
    """Ablowitz and Zeppetella's wave, which moves at 5 / sqrt(6)."""
    return (1 + np.exp(X / np.sqrt(6) - 5 * t / 6)) ** -2.0


def rate(t, u):
    change = u * (1 - u)
    change[1:-1] += (u[2:] - 2 * u[1:-1] + u[:-2]) / SPACING**2
    return change


def advance(times=(0, 4, 8)):
    jacobian = codelist.jacobian(rate, "u", sparse=True)
    return solve_ivp(rate, (0, times[-1]), exact(0), "BDF", times, jac=jacobian, rtol=1e-6, atol=1e-9)


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    found = advance()
    error = np.abs(found.y[:, -1] - exact(found.t[-1])).max()
    print(f"{found.nfev} rates and {found.njev} Jacobians for {X.size} unknowns; the error is {error:.1e}")
    for t, u in zip(found.t, found.y.T):
        plt.plot(X, u, label=f"t = {t:g}")
    plt.legend()
    plt.show()
