"""The examples with SciPy's solvers reach the known answers."""

import math
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import brentq, least_squares

ROOT = Path(__file__).parents[3]


def example(name):
    return SimpleNamespace(**runpy.run_path(str(ROOT / "examples" / f"{name}.py")))


def test_the_chain_hangs_as_a_catenary():
    chain = example("hanging_chain")
    found = chain.settle()
    x, y = chain.joints(found.x)
    length = np.hypot(np.diff(x), np.diff(y)).sum()
    radius = brentq(lambda a: 2 * a * math.sinh(0.5 / a) - length, 0.1, 10)
    assert found.success and found.nit < 60
    np.testing.assert_allclose(y, radius * (np.cosh((x - 0.5) / radius) - math.cosh(0.5 / radius)), atol=3e-3)


def test_both_fits_agree_with_one_by_differences():
    fitting = example("curve_fitting")
    data = fitting.samples()
    reference = least_squares(fitting.misfit, fitting.TRUTH, "3-point", args=data)
    parameters, errors = fitting.by_curve_fit(*data)
    variances = np.diag(np.linalg.inv(reference.jac.T @ reference.jac)) * 2 * reference.cost / (80 - 3)
    np.testing.assert_allclose([fitting.by_least_squares(*data), parameters], [reference.x] * 2, rtol=1e-5)
    np.testing.assert_allclose(errors, np.sqrt(variances), rtol=1e-3)


def test_the_front_follows_the_exact_wave():
    front = example("stiff_front")
    found = front.advance()
    assert found.nfev < 400
    np.testing.assert_allclose(found.y[:, -1], front.exact(8), atol=1e-4)


def test_identification_and_shooting():
    iri = example("iri_adjoint_systems")
    np.testing.assert_allclose(iri.identify(iri.populations(iri.RATES)), iri.RATES, atol=1e-4)
    theta = brentq(lambda theta: theta - math.sqrt(2) * math.cosh(theta / 4), 0, 4)
    assert iri.shoot()[-1] == pytest.approx(theta * math.tanh(theta / 4), rel=1e-8)
