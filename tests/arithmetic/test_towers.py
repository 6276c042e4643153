import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import codelist
from codelist import CodelistError, Tower
from codelist.arithmetic.series import PowerSeries


def derivatives(function, x, count):
    with mpmath.workdps(40):
        return [float(each) for each in mpmath.diffs(function, mpmath.mpf(x), count - 1)]


def test_terms_are_computed_when_asked_for_and_once():
    asked = []
    series = PowerSeries.of(asked.append(k) or 1.0 for k in range(10**9))
    square = series * series
    assert asked == [0]
    assert (square[5], square[3], square[5]) == (6, 4, 6)
    assert asked == list(range(6))


def test_the_500th_derivative_neither_recurses_nor_underflows():
    x = Tower.variable(0.3)
    assert np.sin(x)[500] == pytest.approx(math.sin(0.3))
    assert (x * np.exp(x))[500] == pytest.approx(500.3 * math.exp(0.3))
    deep = np.exp(x)
    for _ in range(1100):
        deep = deep.derivative()
    assert deep[0] == math.exp(0.3)


def test_a_long_loop_needs_no_deep_recursion():
    def total(x):
        result = 0.0
        for _ in range(5000):
            result = result + x * x
        return result

    assert codelist.tower(total)(1.0)[:4] == [5000, 10000, 10000, 0]


def test_mutually_recursive_functions_cost_the_square_of_the_order(monkeypatch):
    products = []
    leibniz = Tower.weighted_sum
    monkeypatch.setattr(
        Tower, "weighted_sum", staticmethod(lambda *args: products.append(1) or leibniz(*args))
    )
    x = Tower.variable(0.3)
    (np.sin(x) + np.tanh(x) + x**2.5 + np.atan2(x, 2.0))[60]
    assert 60 < len(products) < 25 * 60  # Each is a sum of at most 60 terms.


@pytest.mark.parametrize("name", ["cot", "acot", "coth", "acoth"])
@pytest.mark.parametrize("x", [1.7, -1.3])
def test_the_functions_that_numpy_lacks(name, x):
    assert_allclose(getattr(Tower.variable(x), name)()[:7], derivatives(getattr(mpmath, name), x, 7), 1e-11)


def test_acot_at_zero():
    assert_allclose(Tower.variable(0.0).acot()[:4], [math.pi / 2, -1, 0, 2], atol=1e-15)


def test_towers_are_numbers():
    x = Tower.variable(1.5)
    found = 2**x + x**x - abs(1 - x) / np.float64(3) + (3 * x) % 2
    expected = derivatives(lambda x: 2**x + x**x - (x - 1) / 3 + 3 * x - 4, 1.5, 6)
    assert_allclose(found[:6], expected, 1e-12)
    assert 1 < x <= 1.5 and x == Tower.constant(1.5) and max(x, 1.0) is x and np.isfinite(x)
    assert_allclose([each[2] for each in np.exp(np.array([1.0, 2.0]) * x)], [math.exp(1.5), 4 * math.exp(3)])
    with pytest.raises(TypeError, match="lift"):
        math.exp(x)


def test_a_definition_that_needs_itself_is_refused():
    circular = Tower.define(1.0, lambda f: f.derivative() + 1)
    for _ in range(2):
        with pytest.raises(CodelistError, match="needs its own term"):
            circular[1]
    with pytest.raises(CodelistError, match="needs its own term"):
        Tower.define(1.0, lambda f: f.derivative().derivative())[1]
    with pytest.raises(CodelistError, match="while it is being stated"):
        Tower.define(1.0, lambda f: f[1])


def test_several_are_defined_together():
    sine, _ = Tower.define([0.0, 1.0], lambda pair: [pair[1], -pair[0]])
    assert sine[:6] == [0, 1, 0, -1, 0, 1]


def test_lhopital_is_opt_in():
    x = Tower.variable(0.0)
    with pytest.raises(ZeroDivisionError):
        (x * x) / x
    assert_allclose(np.sin(x).lhopital(x)[:5], [1, 0, -1 / 3, 0, 1 / 5])
    assert_allclose((1 - np.cos(x)).lhopital(x * x)[:3], [1 / 2, 0, -1 / 12])
    with pytest.raises(ZeroDivisionError):
        x.lhopital(x * x)


def test_series_of_fractions_are_exact():
    x = PowerSeries.variable(Fraction(0))
    bernoulli = x.lhopital(np.expm1(x))
    assert bernoulli[12] * math.factorial(12) == Fraction(-691, 2730)
    assert np.tan(x)[7] == Fraction(17, 315) and np.sqrt(4 + x)[2] == Fraction(-1, 64)


def test_bad_input():
    x = Tower.variable(1.0)
    with pytest.raises(CodelistError, match="cannot hold"):
        Tower.variable(x)
    with pytest.raises(CodelistError, match="tower already"):
        codelist.tower(lambda a, b: a * b)(2.0, x)
    with pytest.raises(CodelistError, match="one variable"):
        codelist.tower(lambda a: a[0])([1.0, 2.0])
    for index in (-1, slice(None)):
        with pytest.raises(IndexError):
            x[index]
    with pytest.raises(TypeError):
        list(x)
