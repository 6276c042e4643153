"""Series through iterations that stop on the value."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import codelist
from codelist import CodelistError, taylor


def lambert_coefficients(order, scale=1.0):
    """Of W(scale * p) at zero."""
    return [0, *((-k) ** (k - 1) * scale**k / math.factorial(k) for k in range(1, order + 1))]


def slow_fixed_point(p):
    w = 0.0  # The answer itself, so that the loop stops at once.
    while True:  # codelist: fixed-point
        previous, w = w, 0.9 * w + 0.1 * p * math.exp(-w)
        if abs(w - previous) < 1e-14:
            return w


def fixed_point_in_place(p):
    w = np.zeros(2)
    for _ in range(100):  # codelist: fixed-point
        change = 0.5 * (p * np.array([1.0, 2.0]) * np.exp(-w) - w)
        w += change
        if np.abs(change).max() < 1e-14:
            break
    return w[1]


def test_a_fixed_point_loop_settles_at_every_order():
    assert_allclose(taylor(slow_fixed_point, 40)(0.0).coefficients, lambert_coefficients(40), rtol=1e-11)
    assert_allclose(taylor(fixed_point_in_place, 8)(0.0).coefficients, lambert_coefficients(8, 2), rtol=1e-12)


def test_a_tower_has_no_order_to_settle_at():
    with pytest.raises(CodelistError, match=r"test_solvers.py:\d+: .* use codelist.taylor"):
        codelist.tower(slow_fixed_point)(0.0)
