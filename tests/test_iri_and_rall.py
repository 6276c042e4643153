"""The examples of Iri's figures and of interval Newton."""

import re
from pathlib import Path

import mpmath
import numpy as np
import pytest

from codelist import Interval

ROOT = Path(__file__).parents[1]


@pytest.fixture
def example(module_from):
    return lambda name: module_from((ROOT / "examples" / f"{name}.py").read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    "target, ratio", [("transistor.py:base_current", 2.24), ("iri.py:determinant_3x3", 2.29)]
)
def test_nine_derivatives_cost_less_than_four_functions(example, target, ratio):
    table = example("iri").operation_counts(ROOT / "examples" / target)
    assert float(re.search(r"ratio +(.*)", table)[1]) == ratio


def test_the_error_reaches_a_third_of_the_bound(example):
    assert 0.3 < max(error / bound for error, bound in example("iri").errors_and_bounds()) < 0.36


def test_the_gradient_of_a_determinant_is_its_cofactors(example):
    iri = example("iri")
    assert iri.cofactors(iri.MATRIX) == pytest.approx(np.array([[24, 5, -4], [-12, 3, 2], [-2, -5, 4]]))
    matrix = np.random.default_rng(0).normal(size=(5, 5))
    assert iri.cofactors(matrix) == pytest.approx(np.linalg.det(matrix) * np.linalg.inv(matrix).T)


def test_interval_newton_proves_a_root(example):
    newton = example("interval_newton")
    root = newton.prove_root(newton.kepler, Interval(1, 2))
    with mpmath.workdps(30):
        assert root.lo < mpmath.findroot(lambda x: x - mpmath.sin(x) / 2 - 1, 1.5) < root.hi < root.lo + 1e-15
    assert 1 in newton.prove_root(newton.rall, Interval(0.8, 1.3))
    assert newton.prove_root(newton.rall, Interval(2, 3)) is None
    assert newton.prove_root(newton.rall, Interval(-4, 2)) is None  # Two roots and a pole.
