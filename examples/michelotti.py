"""Michelotti, "A Note on the Automated Differentiation of Implicit Functions" (1991).

The root of x = cos(m x) as a polynomial in m. Iterating on polynomials makes the derivatives converge too.
"""

import math

import codelist


def iterated_root(m):
    x = 0.900367
    for _ in range(50):
        x = math.cos(m * x)
    return x


def residual(m, x):
    return x - math.cos(m * x)


def by_iteration(m=0.5, order=6):
    return codelist.taylor(iterated_root, order)(m)


def newton_run(m=0.3, order=5, steps=4):
    """Expands the residual in both variables, and runs Newton's method on polynomials in m."""
    x = 1.0
    for _ in range(6):  # A polynomial in (m, x) serves only near its own point, so the value comes first.
        value, slope = codelist.value_and_grad(residual, "x")(m, x)
        x -= value / slope
    expansion = codelist.taylor(residual, order + 1, ("m", "x"))(m, x)
    slope = expansion.derivative(1)
    variable = codelist.taylor(lambda m: m, order)(m)
    root, visited = 0 * variable + x, []
    for _ in range(steps):  # Each step doubles the number of right coefficients.
        root = root - expansion(variable, root) / slope(variable, root)
        visited.append(root)
    return visited


def show(polynomial):
    return " ".join(f"{coefficient:11.7f}" for coefficient in polynomial.coefficients)


if __name__ == "__main__":
    p = by_iteration()
    print(f"At m = 0.5, by iteration:\n{show(p)}\np(0.4) = {p(0.4):.6f}, p(0.6) = {p(0.6):.6f}")
    print("At m = 0.3, by Newton's method:", *map(show, newton_run()), sep="\n")
