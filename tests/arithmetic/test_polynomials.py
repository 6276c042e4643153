import math
from fractions import Fraction

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import codelist
from codelist import taylor


def mixed(x, y, library=math):
    return library.exp(x * y) / library.sqrt(1 + x) + y**x


def test_several_variables():
    x, y = sympy.symbols("x y")
    p = taylor(mixed, 3, ("x", "y"))(0.5, 2)
    for i, j in [(0, 0), (1, 0), (0, 1), (1, 1), (2, 1), (0, 3)]:
        exact = sympy.diff(mixed(x, y, sympy), x, i, y, j).subs({x: 0.5, y: 2})
        assert p[i, j] == pytest.approx(float(exact) / math.factorial(i) / math.factorial(j))
    assert p.coefficients.shape == (4, 4) and p.coefficients[2, 1] == p[2, 1]
    assert p(0.501, 2.002) == pytest.approx(mixed(0.501, 2.002), abs=1e-10)


def test_each_element_of_an_array_is_a_variable():
    first, second = taylor(lambda v: v * v[::-1] ** 2, 3)(np.array([2.0, 3.0]))
    assert (first[0, 0], first[1, 0], first[0, 1], first[1, 2], second[2, 1]) == (18, 9, 12, 1, 1)


def test_algebra():
    sine, cosine = taylor(lambda x: (math.sin(x), math.cos(x)), 7)(0.4)
    assert_allclose((sine**2 + cosine * cosine - 1).coefficients, 0, atol=1e-15)
    assert_allclose((sine / cosine).coefficients, taylor(np.tan, 7)(0.4).coefficients)
    assert_allclose((2 - 1 / cosine)(np.array([0.4, 0.41])), 2 - 1 / np.cos([0.4, 0.41]))
    difference = sine.derivative() - cosine
    assert difference.order == 6
    assert_allclose(difference.coefficients, 0, atol=1e-15)


def test_composition_and_inversion():
    sine, exponential = taylor(np.sin, 8)(0.4), taylor(np.exp, 6)(math.sin(0.4))
    assert_allclose(exponential(sine).coefficients, taylor(lambda x: np.exp(np.sin(x)), 6)(0.4).coefficients)
    assert_allclose(sine.inverse().coefficients, taylor(np.asin, 8)(math.sin(0.4)).coefficients)
    catalan = taylor(lambda x: x - x * x, 7)(Fraction(0)).inverse()
    assert catalan.coefficients.tolist() == [0, 1, 1, 2, 5, 14, 42, 132] and type(catalan[7]) is Fraction


def test_the_inverse_of_a_map():
    x, y = taylor(lambda r, angle: (r * math.cos(angle), r * math.sin(angle)), 4, "all")(2.0, 0.5)
    expected = taylor(lambda x, y: (math.hypot(x, y), math.atan2(y, x)), 4, "all")(x[0, 0], y[0, 0])
    for found, polar in zip(x.inverse(y), expected):
        assert_allclose(found.coefficients, polar.coefficients, atol=1e-14)


def test_bad_input():
    p = taylor(np.cos, 2)(0.0)
    with pytest.raises(IndexError, match="at most 2"):
        p[3]
    with pytest.raises(IndexError, match="one power for each"):
        p[0, 1]
    with pytest.raises(ValueError, match="expanded at"):
        p + taylor(np.cos, 2)(1.0)
    with pytest.raises(ValueError, match="singular"):
        p.inverse()
    for order in (-1, 1.5, "x"):
        with pytest.raises(codelist.CodelistError, match="whole number"):
            taylor(np.cos, order)
