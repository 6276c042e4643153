"""A short run of tests/library_sweep, and proof that it can fail."""

import colorsys
import statistics
from functools import partial

import pytest
from library_sweep.finding import functions_of
from library_sweep.outcomes import differentiate, lower, outcome_of

UNPLACED = """
import functools
import math


class Body:
    @property
    def mass(self):
        return 1.0

    def volume(self):
        return 2.0


@functools.cache
def constant():
    return 3.0


@functools.wraps(math.hypot)
def length(*sides):
    return math.hypot(*sides)
"""


def outcome(target, limit=600):
    return outcome_of(target, partial(differentiate, target), limit)


def test_every_function_is_lowered_or_refused_at_a_line():
    functions = functions_of([colorsys, statistics])
    assert {"colorsys:_v", "statistics:NormalDist.mean", "statistics:NormalDist.from_samples"} <= set(
        functions
    )
    assert "statistics:Fraction.__add__" not in functions
    verdicts = {
        outcome_of(target, partial(lower, member), 600).verdict for target, member in functions.items()
    }
    assert verdicts == {"code list", "located refusal"}


def test_colorsys_is_differentiated():
    assert {outcome(target).verdict for target in functions_of([colorsys])} == {"module"}


def test_normal_distributions_are_differentiated_or_refused_at_a_line():
    targets = [target for target in functions_of([statistics]) if "NormalDist" in target]
    assert {outcome(target).verdict for target in targets} == {"module", "located refusal"}


def test_each_fault_is_noticed():
    def spin():
        while True:
            pass

    assert outcome_of("", spin, 0.01).verdict == "over time"
    assert outcome_of("", lambda: 1 / 0, 600).verdict == "traceback"
    assert outcome("colorsys:absent").verdict == "unlocated refusal"


@pytest.mark.parametrize(("name", "line"), [("Body.mass", 8), ("Body.volume", 11), ("constant", 16)])
def test_a_function_without_a_parameter_is_refused_at_its_definition(module_from, name, line):
    module_from(UNPLACED, "model")
    assert outcome(f"model:{name}").detail.startswith(f"model.py:{line}: ")


def test_a_wrapper_may_stand_for_a_function_without_a_signature(module_from):
    module_from(UNPLACED, "model")
    assert outcome("model:length").verdict == "module"


def test_a_target_that_is_not_read_is_refused_at_its_definition():
    found = outcome("scipy.fft:ifft")
    assert found.detail.startswith("scipy/fft/_basic.py:") and "no derivative rule" in found.detail
