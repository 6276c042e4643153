import cmath
import math
import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy

import codelist
from codelist import Tower, lift


def model(x, library=math):
    return library.exp(-x * x) * library.sin(x) / library.sqrt(1 + x)


def buffered(x):
    powers = np.zeros(3)
    for k in range(3):
        powers[k] += x ** (k + 1)
    return np.mean(np.linalg.solve(np.diag(powers), np.ones(3)))


def test_each_arithmetic():
    lifted, x = lift(model), sympy.Symbol("x")
    assert lifted(0.5) == model(0.5)
    assert lifted(1 + 2j) == model(1 + 2j, cmath)
    assert lifted(x) == model(x, sympy)
    assert lifted(Tower.variable(0.5))[1] == pytest.approx(codelist.grad(model)(0.5))
    with mpmath.workdps(50):
        assert lifted(mpmath.mpf(2)) == model(mpmath.mpf(2), mpmath)
    assert pickle.loads(pickle.dumps(lifted))(x) == model(x, sympy)


def test_buffers_hold_any_number():
    x = sympy.Symbol("x")
    assert lift(buffered)(Fraction(3)) == Fraction(13, 81)
    assert sympy.simplify(lift(buffered)(x) - (1 / x + x**-2 + x**-3) / 3) == 0
    assert lift(buffered)(2j) == pytest.approx((1 / 2j - 1 / 4 - 1 / 8j) / 3)


def test_series_over_symbols():
    x = sympy.Symbol("x")
    found = codelist.taylor(model, 2)(x)[2]
    assert sympy.simplify(found - sympy.diff(model(x, sympy), x, 2) / 2) == 0


def test_conditions_keep_their_precision():
    def residual(x):
        return math.cos(x) - x

    def root(c):
        x = c
        for _ in range(20):
            if max(abs(residual(each)) for each in [x]) < 1e-40:
                return x
            x = x + residual(x) / (math.sin(x) + 1)
        return None

    with mpmath.workdps(50):
        found = lift(root)(mpmath.mpf(1))
        assert abs(mpmath.cos(found) - found) < 1e-40


class Spelled:
    """A number type of the user's, which supplies its own functions."""

    def __init__(self, text):
        self.text = text

    def __mul__(self, other):
        return Spelled(f"{self.text} * {other}")

    def __codelist_apply__(self, function, *arguments):
        return Spelled(f"exp({self.text})") if function.name == "exp" else NotImplemented


def test_a_number_type_supplies_its_own_functions():
    assert lift(lambda x: math.exp(np.exp(x * 2)))(Spelled("x")).text == "exp(exp(x * 2))"
    with pytest.raises(codelist.CodelistError, match=r"test_lift.py:\d+: Spelled has no sin"):
        lift(lambda x: math.sin(x))(Spelled("x"))


SCRATCH = np.zeros(1)


def test_an_array_from_outside_never_rounds_a_number():
    def through_scratch(x):
        SCRATCH[0] = x
        return SCRATCH[0] * 3

    with pytest.raises(codelist.CodelistError, match="cannot hold a lifted number"):
        lift(through_scratch)(Fraction(1, 3))


def test_an_exact_sum_of_fractions_stays_a_fraction():
    assert codelist.lift(lambda x: math.fsum([x, x * x]))(Fraction(1, 3)) == Fraction(4, 9)
