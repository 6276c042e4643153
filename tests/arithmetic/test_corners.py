"""Series at a modulus, a norm or a square root that is zero."""

import math

import numpy as np
import pytest

import codelist

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def length(x):
    return np.linalg.norm(np.array([x, 2 * np.sin(x)]))


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x: abs(x * (1 + 2j)) ** 2, [0, 0, 5, 0, 0]),
        (lambda x: np.square(np.abs(np.exp(1j * x) - 1)), [0, 0, 1, 0, -1 / 12]),
        (lambda x: math.hypot(x, 2 * x) ** 4.0, [0, 0, 0, 0, 25]),
        (lambda x: (length(x) / (1 + x)) ** 2, [0, 0, 5, -10, 15 - 4 / 3]),
        (lambda x: -0.5 * (1 + x) * abs(x) * abs(x), [0, 0, -0.5, -0.5, 0]),
    ],
)
def test_a_square_is_smooth(function, expected):
    np.testing.assert_allclose(codelist.taylor(function, 4)(0.0).coefficients, expected, atol=1e-14)
    derivatives = [each * math.factorial(k) for k, each in enumerate(expected)]
    np.testing.assert_allclose(codelist.tower(function)(0.0)[:5], derivatives, atol=1e-13)


def test_a_power_spectrum_with_a_zero():
    found = codelist.taylor(lambda p: np.sum(np.abs(np.fft.fft(p)) ** 2), 2)(np.ones(2))
    np.testing.assert_allclose(found.coefficients, [[4, 4, 2], [4, 0, 0], [2, 0, 0]], atol=1e-14)


def test_every_coefficient_beyond_a_corner_is_unknown():
    found = codelist.taylor(lambda x, y: x * y + (1 + y) * abs(x + 1j * y), 3, "all")(0.0, 0.0)
    assert found[0, 0] == found[1, 0] == 0
    assert np.isnan([found[1, 1], found[2, 1], found.coefficients[2, 0], found.derivative(0)[0, 1]]).all()
