"""`@codelist.rule` and `# codelist: constant`."""

import math
import subprocess
import sys

import numpy as np
import pytest
from scipy import special

import codelist
from codelist.cli.main import main
from harness import check, check_exactly
from rule_cases import sample


@codelist.rule(special.owens_t)
def owens_t_partials(h, a):
    by_h = -np.exp(-h * h / 2) * special.erf(a * h / math.sqrt(2)) / (2 * math.sqrt(2 * math.pi))
    return by_h, np.exp(-h * h * (1 + a * a) / 2) / (2 * math.pi * (1 + a * a))


def black_box(x, power=2):
    return np.array(eval(f"[{x[0]} * {x[1]}, {x[1]} ** {power}, {x[0]}]"))


@codelist.rule(black_box)
def black_box_jacobian(x, power=2):
    return np.array([[x[1], x[0]], [0.0, power * x[1] ** (power - 1)], [1.0, 0.0]]), None


def test_a_compiled_function_with_broadcasting():
    check(lambda h, a: special.owens_t(h, a) * h, 0.5, 1.5, wrt="all")
    check(lambda h, a: special.owens_t(h, a * a), sample(2, 1), sample(3), wrt="all")


def test_a_jacobian_takes_the_place_of_the_source():
    check(lambda x: black_box(x * x, power=3) ** 2, sample(2))
    check(black_box, sample(2))


def test_a_partial_that_the_rule_lacks_is_refused():
    with pytest.raises(codelist.CodelistError, match="gives no derivative for parameter 2"):
        codelist.vjp(lambda p: black_box([1.0, 2.0], p))(np.ones(3), 2.0)


def test_a_new_rule_reaches_a_derivative_that_exists():
    def step(x):
        return float(round(x))

    grad = codelist.grad(lambda x: step(x) * 3)
    assert grad(0.2) == 0.0

    @codelist.rule(step)
    def straight_through(x):
        return 1.0

    assert grad(0.2) == 3.0


def test_a_generated_module_carries_the_rule_with_it(project):
    (project / "struve_rule.py").write_text(
        "import codelist\nfrom scipy.special import struve\n\n@codelist.rule(struve)\n"
        "def partials(v, x):\n    return None, struve(v - 1, x) - v / x * struve(v, x)\n"
    )
    (project / "model.py").write_text(
        "from scipy.special import struve\n\ndef f(x):\n    return struve(1, x * x)\n"
    )
    assert main(["diff", "model.f", "--rules", "struve_rule"]) == 0
    script = "import sys; sys.modules['codelist'] = None; import f_adjoint; print(f_adjoint.grad(1.0))"
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert float(printed) == pytest.approx(2 * (special.struve(0, 1.0) - special.struve(1, 1.0)))


def test_constant_stops_a_derivative():
    def frozen(x):
        scale = special.zeta(x[0]) + x  # codelist: constant
        return np.sum(scale * x)

    check_exactly(frozen, (np.array([2.0, 3.0]),), math.pi**2 / 6 + np.array([2.0, 3.0]))


def test_a_store_through_a_constant_alias_is_refused():
    def aliased(x):
        y = x * 2.0
        same = y  # codelist: constant
        same[0] = 0.0
        return np.sum(y)

    with pytest.raises(codelist.CodelistError, match="marked constant"):
        codelist.grad(aliased)(np.ones(2))
