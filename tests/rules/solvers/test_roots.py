"""The implicit function theorem, for SciPy's root finders and for users' own."""

import math
import subprocess
import sys
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
from scipy import optimize, special

import codelist

# The root of x = cos(m x) at m = 0.5: its first derivative, and Michelotti's second and third coefficients.
SLOPE, SECOND, THIRD = -0.3217712605136567, 2 * -0.08719257, 6 * 0.2550414


def equation(x, m):
    return x - np.cos(m * x)


def by_brentq(m):
    return optimize.brentq(lambda x: x - math.cos(m * x), 0.0, 1.0)


def by_newton(m):
    return optimize.newton(partial(equation, m=m), 1.0)


def by_root(m):
    return optimize.root(equation, [1.0], args=m).x[0]


@codelist.implicit(lambda x, m, steps=None: x - math.cos(m * x))
def by_iteration(m, steps=80):
    x = 1.0
    for _ in range(steps):
        x = math.cos(m * x)
    return x


@pytest.mark.parametrize("solve", [by_brentq, by_newton, by_root, by_iteration])
def test_first_and_second_derivatives(solve):
    assert codelist.grad(solve)(0.5) == pytest.approx(SLOPE, rel=1e-10)
    assert codelist.jvp(solve)(2.0, 0.5) == pytest.approx((solve(0.5), 2 * SLOPE), rel=1e-10)
    assert codelist.hessian(solve)(0.5) == pytest.approx(SECOND, rel=1e-6)


def test_third_derivative():
    assert codelist.grad(codelist.grad(codelist.grad(by_brentq)))(0.5) == pytest.approx(THIRD, rel=1e-6)


def cube_roots(p):
    return optimize.newton(lambda x: x**3 - p, np.ones(3), tol=1e-13)


@codelist.implicit(lambda x, a, b: a @ x - b)
def linear_solver(a, b):
    return np.array(np.linalg.solve(a, b).tolist())


def test_jacobians():
    p = np.array([1.5, 2.0, 8.0])
    expected = np.diag(p ** (-2 / 3) / 3)
    np.testing.assert_allclose(codelist.jacobian(cube_roots)(p), expected, rtol=1e-12)
    sparse = codelist.jacobian(cube_roots, sparse=True)(p)
    np.testing.assert_allclose(sparse.toarray(), expected, rtol=1e-12)
    a = np.array([[2.0, 1.0], [0.5, 3.0]])
    np.testing.assert_allclose(codelist.jacobian(linear_solver, "b")(a, p[:2]), np.linalg.inv(a), rtol=1e-12)


@dataclass
class Orbit:
    eccentricity: float

    def kepler(self, anomaly, mean):
        return anomaly - self.eccentricity * math.sin(anomaly) - mean, 1 - self.eccentricity * math.cos(
            anomaly
        )

    def anomaly(self, mean):
        found = optimize.root_scalar(self.kepler, args=(mean,), x0=mean, fprime=True)
        return found.root if found.converged else math.nan


def test_a_method_that_returns_its_own_slope():
    orbit, mean = Orbit(0.3), 1.0
    by_orbit, by_mean = codelist.grad(Orbit.anomaly, ("self", "mean"))(orbit, mean)
    anomaly = orbit.anomaly(mean)
    assert by_mean == pytest.approx(1 / (1 - 0.3 * math.cos(anomaly)))
    assert by_orbit.eccentricity == pytest.approx(math.sin(anomaly) * by_mean)


def fourth_roots(p):
    def square_root(y):
        return optimize.brentq(lambda x: x * x - y, 0.0, 10.0)

    total = 0.0
    for k in range(2):
        total += optimize.brentq(lambda x: x * x - square_root(p[k]), 0.0, 10.0)  # noqa: B023
    return total


def test_a_solver_inside_another_in_a_loop():
    assert codelist.grad(fourth_roots)([16.0, 81.0]) == pytest.approx([1 / 32, 1 / 108])


UNSOLVED = {
    "too few steps": lambda p: optimize.bisect(equation, 0, 1, (p + 0.5,), maxiter=5, disp=False),
    "no root": lambda p: optimize.fsolve(lambda x: x**2 + 1 + p, 1.0, full_output=True)[0][0],
    "a pole": lambda p: optimize.brentq(lambda x: 1 / (x - p - 0.3), -1, 1),
    "a jump": lambda p: optimize.brentq(lambda x: x + (1 if x > p else -1), -1, 1),
    "a triple root": lambda p: optimize.bisect(lambda x: x**3 - p, -1, 2),
    "a double root": lambda p: optimize.newton(lambda x: x**2 - p, 1.0, lambda x: 2 * x),
    "a line of roots": lambda p: optimize.fsolve(lambda v: [v[0] - v[1], 2 * (v[0] - v[1])], [p, p])[0],
    "coupled": lambda p: optimize.newton(lambda v: v - 0.1 * v[::-1] - 1 - p, np.ones(2))[0],
    "one step of a user's solver": lambda p: by_iteration(p + 0.5, steps=1),
}


@pytest.mark.parametrize("function", UNSOLVED.values(), ids=UNSOLVED)
def test_no_quiet_number_without_a_simple_root(function):
    with pytest.raises(NotImplementedError, match=r"test_roots.py:\d+: .*(converge|singular|one unknown)"):
        codelist.grad(function)(0.0)


def test_each_unknown_is_judged_by_its_own_size():
    def small_unknown(p, calls, xtol):
        def residual(x):
            return [x[0] - 1e7 * p, x[1] + x[1] ** 3 - p]

        return optimize.fsolve(residual, [1e7, 1.0], full_output=True, maxfev=calls, xtol=xtol)[0][1]

    gradient = codelist.grad(small_unknown)
    for xtol in (1e-8, 1e-4):
        with pytest.raises(NotImplementedError, match="did not converge"):
            gradient(1.0, 3, xtol)
    assert gradient(1.0, 0, 1e-30) == pytest.approx(0.417238)  # It reports that it cannot reach this xtol.


def remembering(p):
    last = [0.0]

    def error(x):
        last[0] = x * p
        return x - p

    optimize.brentq(error, 0.0, 2.0)
    return last[0]


def with_no_rule(p):
    return optimize.brentq(lambda x: special.struve(0, x) - p, 0.0, 1.5)


def decorating_too_late(p):
    return codelist.implicit(lambda x, q: x * x - q)(lambda q: round(q**0.5, 9))(p)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (decorating_too_late, "too late"),
        (remembering, "changes its arguments"),
        (with_no_rule, "no derivative rule for scipy.special.struve"),
        (lambda p: optimize.root(equation, [1.0], (p,), callback=print).x[0], "callback="),
        (lambda p: optimize.root(equation, [1.0], (p,)).r[0], "'r'"),
    ],
)
def test_refusals(function, message):
    with pytest.raises((codelist.CodelistError, NotImplementedError), match=message):
        codelist.grad(function)(0.5)


def test_a_root_that_needs_no_derivative_may_be_of_anything():
    def scaled(p):
        return p * with_no_rule(0.5) if with_no_rule(p) > 0 else 0.0

    assert codelist.grad(scaled)(0.4) == with_no_rule(0.5)


MODEL = """
import math
from scipy.optimize import brentq

def residual(x, m):
    return x - math.cos(m * x)

def own(m):
    return round(brentq(residual, 0, 1, args=(m,)), 13)

def f(m):
    return own(m) + brentq(residual, 0, 1, args=(m,))
"""
RULES = "import codelist, model; codelist.implicit(model.residual)(model.own)"
CHECK = "import sys, f_adjoint; assert 'codelist' not in sys.modules; print(f_adjoint.grad(0.5))"


def test_from_the_command_line(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "stated.py").write_text(RULES)
    generating = ["-m", "codelist", "diff", "model.f", "--mode", "adjoint", "--rules", "stated"]
    for command in (generating, ["-c", CHECK]):
        done = subprocess.run([sys.executable, *command], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(2 * SLOPE, rel=1e-10)
