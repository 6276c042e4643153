"""A short run of tests/library_sweep, proof that it can fail, and what it has found."""

import colorsys
import statistics
from collections import namedtuple
from functools import partial

import numpy as np
import pytest
from library_sweep.finding import functions_of
from library_sweep.outcomes import differentiate, lower, outcome_of

import codelist
from harness import check

Pair = namedtuple("Pair", "first second")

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


def named_tuple_or_array(x):
    either = Pair(x[0], x[1]) if x[2] > 1 else x[:2]
    return np.sum(x[1:] * either)


@pytest.mark.parametrize("last", [0.5, 1.5])
def test_an_operand_that_may_be_a_named_tuple(last):
    check(named_tuple_or_array, np.array([0.3, 0.7, last]), typed=(True,))


def starred_comparison(x):
    pair = x[0], x[1]
    y = x[2] * np.less(*pair)
    return 2 * y if isinstance(y, np.ndarray) else y


def starred_shape(x):
    only = (x,)
    return np.ones(np.shape(*only)) * x[0]


def shape_of_nothing(x):
    return x * np.shape() if x[0] > 5 else x * x


@pytest.mark.parametrize("function", [starred_comparison, starred_shape, shape_of_nothing])
def test_a_constant_function_with_starred_arguments_or_none(function):
    check(function, np.array([0.3, 0.7, 1.2]), typed=(True,))


def by_position(a, b, /, **options):
    return a * b


def short_of_an_argument(x, options):
    return by_position(x, **options) if x > 5 else by_position(x, x, **options)


def test_a_mapping_does_not_supply_a_positional_parameter():
    check(short_of_an_argument, 0.3, {})


class Initialised(Pair):
    def __init__(self, first, second):
        self.product = first * second


class Open(Pair):
    def keep(self, value):
        self.kept = value


class Bunch(Pair):
    """Like SciPy's results, it has a generated `__new__` that takes more than the fields."""

    __new__ = eval("lambda cls, first, second, **extra: tuple.__new__(cls, (first, second))")


def set_by_initialiser(x):
    return Initialised(x, x).product + x


def set_by_method(x):
    pair = Open(1.0, 2.0)
    pair.keep(x)
    return pair.kept + x


def set_by_name(x):
    pair = Open(1.0, 2.0)
    setattr(pair, "KEPT".lower(), x)
    return pair.kept + x


def filled_later(x):
    pair = Open(1.0, 2.0)
    pair.kept = []
    pair.kept.append(x)
    return pair.kept[0] + x


def with_extra_fields(x):
    return Bunch(x, x)[0]


@pytest.mark.parametrize(
    "function", [set_by_initialiser, set_by_method, set_by_name, filled_later, with_extra_fields]
)
def test_a_derivative_in_a_tuple_beyond_its_fields_is_refused(function):
    with pytest.raises(codelist.CodelistError, match=r"test_library_sweep.py:\d+"):
        codelist.grad(function)(0.3)


def constant_beyond_the_fields(x):
    pair = Open(x, x * x)
    pair.kept = 3.0
    return pair.kept * pair.second


def test_a_tuple_may_keep_a_constant_beyond_its_fields():
    check(constant_beyond_the_fields, 0.3, typed=(True,))
