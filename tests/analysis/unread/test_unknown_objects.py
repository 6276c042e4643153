"""A variable that holds either a known object or an unknown one, which turns out to be of the same class."""

import importlib
import statistics

import pytest

from codelist.cli.main import main

MODEL = """
class Line:
    def __init__(self, slope):
        self.slope = slope

    def at(self, t):
        return self.slope * t

    def tilt(self, slope):
        self.slope = slope

    @property
    def doubled(self):
        return 2 * self.slope

    def __mul__(self, t):
        return self.slope * t

    def __call__(self, t):
        return self.slope * t


def steeper(line):
    return line if line.slope > 1 else Line(1.0)


def by_method(line):
    return steeper(line).at(2.0) + line.slope


def by_property(line):
    return steeper(line).doubled + line.slope


def by_operator(line):
    return steeper(line) * 2.0 + line.slope


def by_call(line):
    return steeper(line)(2.0) + line.slope


def by_change(x, line):
    steeper(line).tilt(x * x)
    return line.slope + x
"""


def adjoint_of(target):
    assert main(["diff", target, "--mode", "adjoint", "--name", "unknown"]) == 0
    importlib.invalidate_caches()
    return importlib.import_module("unknown_adjoint")


@pytest.mark.parametrize("name", ["by_method", "by_property", "by_operator", "by_call"])
def test_an_argument_without_a_type_keeps_its_derivative(module_from, name):
    model, grad = module_from(MODEL, "model"), adjoint_of(f"model.{name}").grad
    assert grad(model.Line(5.0)).slope == 3.0
    assert grad(model.Line(0.5)).slope == 1.0


def test_a_change_is_seen_through_the_argument(module_from):
    model, grad = module_from(MODEL, "model"), adjoint_of("model.by_change").grad
    assert grad(3.0, model.Line(5.0)) == 7.0
    assert grad(3.0, model.Line(0.5)) == 1.0


def test_the_overlap_of_two_normal_distributions(project):
    grad = adjoint_of("statistics.NormalDist.overlap").grad
    own, step = statistics.NormalDist(1.0, 2.0), 1e-6
    above, below = (own.overlap(statistics.NormalDist(0.3 + shift, 1.1)) for shift in (step, -step))
    assert grad(own, statistics.NormalDist(0.3, 1.1)).mean == pytest.approx((above - below) / (2 * step))
