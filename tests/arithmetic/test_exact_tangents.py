from fractions import Fraction

import pytest

import codelist


def rall(x):
    return (x - 1) * (x + 3) / (x + 2)


def powers(x):
    return [x**3 / 7, x**-2]


def test_the_tangent_is_exact_on_fractions():
    assert codelist.jvp(rall)(Fraction(1), Fraction(3)) == (Fraction(12, 5), Fraction(28, 25))
    assert codelist.jvp(powers)(Fraction(1), Fraction(3))[1] == [Fraction(27, 7), Fraction(-2, 27)]


def test_the_tangent_is_a_formula_on_symbols():
    sympy = pytest.importorskip("sympy")
    x = sympy.Symbol("x")
    assert codelist.jvp(powers)(sympy.Integer(1), x)[1] == [3 * x**2 / 7, -2 / x**3]
