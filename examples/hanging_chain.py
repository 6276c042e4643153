"""`minimize` with an exact gradient and a sparse Hessian: the shape of a chain of springs under gravity."""

import numpy as np
from scipy.optimize import minimize

import codelist

LINKS = 20


def joints(free):
    """The ends are fixed at (0, 0) and (1, 0)."""
    x = np.concatenate([[0.0], free[0::2], [1.0]])
    y = np.concatenate([[0.0], free[1::2], [0.0]])
    return x, y


def energy(free, stiffness=500.0):
    x, y = joints(free)
    stretch = np.hypot(np.diff(x), np.diff(y)) - 1.3 / LINKS
    return 0.5 * stiffness * np.sum(stretch**2) + np.sum(y) / LINKS


def settle():
    x = np.linspace(0, 1, LINKS + 1)[1:-1]
    start = np.column_stack([x, -np.sin(np.pi * x)]).ravel()
    return minimize(
        codelist.value_and_grad(energy),
        start,
        jac=True,
        hess=codelist.hessian(energy, sparse=True),
        method="trust-constr",
    )


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    found = settle()
    print(f"{found.nit} iterations; the largest force that is left is {found.optimality:.1e}")
    plt.plot(*joints(found.x), "o-")
    plt.gca().set(aspect="equal", title="A hanging chain")
    plt.show()
