"""Rall, "The Arithmetic of Differentiation" (1984): one code list, on floats, fractions and symbols."""

from fractions import Fraction

import sympy

import codelist


def f(x):
    return (x - 1) * (x + 3) / (x + 2)


def exact_at(x):
    return codelist.jvp(f)(Fraction(1), Fraction(x))


def symbolic_derivative():
    x = sympy.Symbol("x")
    return sympy.factor(codelist.jvp(f)(sympy.Integer(1), x)[1])


def newton_run(x=-2.1, steps=8):
    value_and_slope, visited = codelist.value_and_grad(f), []
    for _ in range(steps):
        value, slope = value_and_slope(x)
        x -= value / slope
        visited.append(x)
    return visited


if __name__ == "__main__":
    print("F(3), F'(3) =", *exact_at(3))
    print("F' =", symbolic_derivative())
    print("Newton from -2.1:", *(f"{x:.11f}" for x in newton_run()))
