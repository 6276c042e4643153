"""The examples reproduce the figures that the papers print."""

import math
import runpy
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import codelist


def example(name):
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "examples" / f"{name}.py")))


@pytest.mark.parametrize("name", ["rall", "michelotti", "karczmarczuk", "taylor_integrator"])
def test_an_example_runs_as_a_script(name, capsys):
    runpy.run_path(example(name).__file__, run_name="__main__")
    assert any(character.isdigit() for character in capsys.readouterr().out)


def test_rall():
    rall, x = example("rall"), sympy.Symbol("x")
    assert rall.exact_at(3) == (Fraction(12, 5), Fraction(28, 25))
    assert rall.symbolic_derivative() == (x**2 + 4 * x + 7) / (x + 2) ** 2
    printed = [-2.19269102990, -2.35622004092, -2.60236630436, -2.85894751483, -2.98403136682, -2.99980722518]
    assert_allclose(rall.newton_run(), [*printed, -2.99999997213, -3], atol=1e-11, rtol=0)


def test_michelotti():
    michelotti = example("michelotti")
    p = michelotti.by_iteration()
    printed = [0.9003672, -0.3217713, -0.08719257, 0.2550414, -0.1890445, -0.006608513, 0.1761623]
    assert_allclose(p.coefficients, printed, rtol=3e-7)
    assert_allclose([p(0.4), p(0.6)], [0.931399, 0.867554], rtol=1e-6)
    first, *_, last = michelotti.newton_run()
    printed = [0.9589070, -0.2507213, -0.2794859, 0.3644146, -0.02356161, -0.3628218]
    assert_allclose(last.coefficients, printed, rtol=3e-7)
    assert abs(first[2] - printed[2]) > 1e-3  # Derivatives converge later than the value.


def test_karczmarczuk_towers():
    paper = example("karczmarczuk")
    assert_allclose(
        [paper.hermite(24, x) for x in (0.5, 6.5)], [-0.37680935745489, 0.6432570400169585], 1e-11
    )
    assert_allclose(paper.lambert()[:9], [0, 1, -2, 9, -64, 625, -7776, 117649, -2097152], rtol=1e-14)
    printed = [1, -0.25, 0.0625, -0.140625, 0.87890625, -10.7666015625, 218.023681640625]
    assert paper.singular_equation()[:7] == printed
    printed = [-0.0710839, 0.284991, 0.736975, -0.523871, 0.722494, -1.45697, 3.83453]
    assert_allclose(codelist.tower(paper.log_gamma)(1.8)[:7], printed, rtol=3e-6)


def test_karczmarczuk_series():
    paper = example("karczmarczuk")
    u, v = ([tower[0] for tower in series[:6]] for series in paper.wkb())
    assert_allclose(u, [-0.25, -0.234375, -1.65527, -28.8208, -923.858, -47242.1], rtol=3e-6)
    assert_allclose(v, [-0.15625, -0.539551, -6.31905, -152.830, -6271.45, -391094], rtol=3e-6)
    printed = "1 1/12 1/288 -139/51840 -571/2488320 163879/209018880 5246819/75246796800"
    assert list(map(str, paper.stirling(7))) == printed.split()


def test_the_integrator_closes_an_orbit():
    module = example("taylor_integrator")
    first = module.perihelion(0.6)
    last, steps = module.integrate(module.kepler, first, 0.0, 2 * math.pi)
    assert np.abs(last - first).max() < 1e-12 and 10 < steps < 100
    (found,), _ = module.integrate(lambda t, y: [math.cos(t) * y[0]], [1.0], 0.0, 5.0)
    assert found == pytest.approx(math.exp(math.sin(5.0)), rel=1e-13)
