"""Karczmarczuk, "Functional Differentiation of Computer Programs" (2000): lazy towers and series."""

import math
from fractions import Fraction

import numpy as np

import codelist
from codelist import Tower
from codelist.arithmetic.series import PowerSeries


def hermite(n, at):
    """Differentiation is an ordinary operation, so the recurrence stands as in the textbook."""
    x = Tower.variable(at)
    h = np.exp(-x * x / 2)
    for k in range(1, n + 1):
        h = (x * h - h.derivative()) / math.sqrt(2 * k)
    return h[0]


def lambert():
    return Tower.define(0.0, lambda w: np.exp(-w) / (1 + w))


def singular_equation():
    """f' = -(f / 4 + x^2 f''), f(0) = 1. At zero, x^2 puts off the need for f'' by two orders."""
    x = Tower.variable(0.0)
    return Tower.define(1.0, lambda f: -(f / 4 + x * x * f.derivative().derivative()))


def log_gamma(z):
    tail = z
    for numerator in (2.26949, 1.517474, 1.0115231, 0.525606, 0.2523809, 0.033333):
        tail = z + numerator / tail
    return (z - 0.5) * math.log(z) - z + 0.9189385 + 0.0833333 / tail


def wkb(at=1.0):
    """U' and V' for e^2 y'' = x y, as series in e^2 whose coefficients are towers in x."""
    s = np.sqrt(Tower.variable(at))
    e2 = PowerSeries.variable(0.0)

    def in_x(series):
        return series.map(Tower.derivative)

    def u_from(v):
        return -(s.derivative() + e2 * in_x(v)) / (2 * (s + e2 * v))

    def v_from(v):
        u = u_from(v)
        return -(u * u + in_x(u) + e2 * v * v) / (2 * s)

    v = PowerSeries.solving(v_from)
    return u_from(v), v


def exponent(z):
    return z - math.log(z)


def stirling(count):
    """Laplace's method on n! = n^(n+1) times the integral of exp(-n (z - log z)), exactly.

    Where z - log z = 1 + w^2 / 2, the integral is Gaussian in w, with the weight dz / dw.
    """
    z = PowerSeries.variable(Fraction(1))
    # w = (z - 1) * stretch, and Lagrange's inversion gives the coefficients of dz / dw from its powers.
    stretch = np.sqrt(2 * (codelist.lift(exponent)(z) - 1).shifted(2))
    return [(stretch ** -(2 * k + 1))[2 * k] * math.prod(range(1, 2 * k, 2)) for k in range(count)]


def show(title, figures):
    print(
        f"{title}:", ", ".join(f"{each:.12g}" if isinstance(each, float) else str(each) for each in figures)
    )


if __name__ == "__main__":
    show("H24 at 0.5 and 6.5", [hermite(24, 0.5), hermite(24, 6.5)])
    show("Lambert's W", lambert()[:9])
    show("The singular equation", singular_equation()[:7])
    show("log Gamma at 1.8", codelist.tower(log_gamma)(1.8)[:7])
    for name, series in zip(("U'", "V'"), wkb()):
        show(f"WKB, {name}", [tower[0] for tower in series[:6]])
    show("Stirling's series", stirling(7))
