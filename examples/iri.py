"""Iri's three claims: a gradient costs at most four functions, its sweep bounds the rounding error, and the
gradient of a determinant is the matrix of cofactors.

    python examples/iri.py
    codelist show examples/iri.py:determinant_3x3 --count
"""

import random
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np

import codelist

HERE = Path(__file__).parent
MATRIX = np.array([[1.0, 2.0, 3.0], [0.0, 4.0, 5.0], [1.0, 0.0, 6.0]])


def determinant_3x3(a, b, c, d, e, f, g, h, i):
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)


def determinant(matrix):
    """By Gaussian elimination with row exchanges, in place."""
    a, product = matrix.copy(), 1.0
    for k in range(len(a)):
        pivot = k + np.argmax(np.abs(a[k:, k]))
        if pivot != k:
            a[[k, pivot]] = a[[pivot, k]]
            product = -product
        product *= a[k, k]
        for row in range(k + 1, len(a)):
            a[row, k:] -= a[row, k] / a[k, k] * a[k, k:]
    return product


def expanded_power(x):
    """(x - 1) ** 7, which near 1 is almost all rounding error in this form."""
    total = 0.0
    for coefficient in (1, -7, 21, -35, 35, -21, 7, -1):
        total = total * x + coefficient
    return total


def operation_counts(target):
    """The table that `codelist show --count` prints below the code list."""
    command = [sys.executable, "-m", "codelist", "show", f"{HERE / target}", "--count"]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split("\n\n")[-1]


def errors_and_bounds(count=200):
    """At random points near 1: the true error, from exact arithmetic, and the bound."""
    estimate, rng = codelist.rounding_error(expanded_power), random.Random(0)
    for _ in range(count):
        x = rng.uniform(0.95, 1.05)
        found = estimate(x)
        yield float(abs(Fraction(found.value) - (Fraction(x) - 1) ** 7)), found.bound


def cofactors(matrix):
    return codelist.grad(determinant)(matrix)


def main():
    for target in ("transistor.py:base_current", "iri.py:determinant_3x3"):
        print(f"Operations in {target}, for all nine partial derivatives:\n{operation_counts(target)}")
    error, bound = max(errors_and_bounds(), key=lambda pair: pair[0] / pair[1])
    print(f"(x - 1) ** 7 expanded, at the worst of 200 points: error {error:.2g}, bound {bound:.2g}\n")
    print(f"The gradient of the determinant of\n{MATRIX}\nis its cofactors:\n{cofactors(MATRIX).round(12)}")
    print(f"The determinant itself is {codelist.rounding_error(determinant)(MATRIX)}")


if __name__ == "__main__":
    main()
