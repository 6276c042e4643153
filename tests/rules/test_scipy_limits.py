"""Unusual calls of SciPy's functions and of NumPy's linear algebra."""

import numpy as np
import pytest
from scipy import linalg, sparse, special, stats
from scipy.sparse.linalg import spsolve_triangular

import codelist
from rule_cases import sample

TALL, FULL = sample(3, 2), sparse.csr_array(sample(3, 3) + 5 * np.eye(3))
COVARIANCE = stats.Covariance.from_diagonal([1.0, 2.0, 3.0])

REFUSED = {
    "lowers the rank": lambda b: linalg.lstsq(TALL, b, cond=0.99, lapack_driver="gelsy")[0].sum(),
    "other triangle": lambda b: spsolve_triangular(FULL, b, unit_diagonal=True).sum(),
    "Covariance object": lambda x: stats.multivariate_normal.logpdf(x, np.zeros(3), COVARIANCE),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    with pytest.raises(NotImplementedError, match=message) as caught:
        codelist.grad(REFUSED[message])(sample(3))
    assert "test_scipy_limits.py:" in str(caught.value)


def test_short_integers_count_as_floats():
    def functions(x):
        return special.erf(x), special.log_expit(x), special.kl_div(x, x[::-1]), special.shichi(x)[0]

    counts = np.array(
        [2, 20], np.uint8
    )  # SciPy may compute in float32 for these, where erf's slope underflows.
    found, expected = (codelist.jvp(functions)(np.array([1.0, -2.0]), x)[1] for x in (counts, 1.0 * counts))
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=np.finfo(np.float32).tiny)


def test_a_method_of_a_distribution_under_a_name_of_its_own():
    def scaled(x, density):
        tail = stats.gumbel_l.logsf
        return density(x, scale=2.0) + tail(x)

    expected = -stats.norm.pdf(0.5) / 8 - np.e
    assert codelist.grad(scaled)(1.0, stats.norm.pdf) == pytest.approx(expected)
    assert codelist.grad(scaled)(1.0, stats.norm.logpdf) == pytest.approx(-0.25 - np.e)


def test_the_first_power_needs_a_square_matrix_too():
    with pytest.raises(np.linalg.LinAlgError):
        codelist.grad(lambda a: np.linalg.matrix_power(a, 1).sum())(TALL)
