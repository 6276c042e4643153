"""`least_squares` and `curve_fit` with exact Jacobians: a damped oscillation, fitted to noisy samples."""

import numpy as np
from scipy.optimize import curve_fit, least_squares

import codelist

TRUTH = (2.0, 0.4, 3.0)
GUESS = (1.0, 1.0, 2.7)


def oscillation(t, amplitude, damping, frequency):
    return amplitude * np.exp(-damping * t) * np.cos(frequency * t)


def misfit(parameters, t, observed):
    return oscillation(t, *parameters) - observed


def samples():
    t = np.linspace(0, 6, 80)
    return t, oscillation(t, *TRUTH) + np.random.default_rng(0).normal(0, 0.05, t.size)


def by_least_squares(t, observed):
    return least_squares(misfit, GUESS, jac=codelist.jacobian(misfit), args=(t, observed)).x


def by_curve_fit(t, observed):
    """With several names in `wrt`, the Jacobian has a column for each, as `curve_fit` expects."""
    slopes = codelist.jacobian(oscillation, ("amplitude", "damping", "frequency"))
    parameters, covariance = curve_fit(oscillation, t, observed, GUESS, jac=slopes)
    return parameters, np.sqrt(np.diag(covariance))


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    t, observed = samples()
    parameters, errors = by_curve_fit(t, observed)
    print("least_squares:", *(f"{value:.4f}" for value in by_least_squares(t, observed)))
    print("curve_fit:    ", *(f"{value:.4f} +- {error:.4f}" for value, error in zip(parameters, errors)))
    plt.plot(t, observed, ".", label="samples")
    plt.plot(t, oscillation(t, *parameters), label="fit")
    plt.legend()
    plt.show()
