"""Small forms of the code in which tests/library_sweep has led to a fault."""

import importlib
from collections import namedtuple

import numpy as np
import pytest

import codelist
from harness import check

Pair = namedtuple("Pair", "first second")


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
    with pytest.raises(codelist.CodelistError, match=r"test_found_in_libraries.py:\d+"):
        codelist.grad(function)(0.3)


def constant_beyond_the_fields(x):
    pair = Open(x, x * x)
    pair.kept = 3.0
    return pair.kept * pair.second


def test_a_tuple_may_keep_a_constant_beyond_its_fields():
    check(constant_beyond_the_fields, 0.3, typed=(True,))


class Proxy:
    """Its `__module__` is no string, like that of the class of Cython's functions."""

    __module__ = property(lambda self: "elsewhere")

    def __init__(self, value):
        self.value = value


def through_a_proxy(x):
    return Proxy(x * x).value


def test_a_class_without_the_name_of_a_module():
    assert codelist.grad(through_a_proxy)(3.0) == 6.0


def test_a_method_of_a_class_without_the_name_of_a_module(write, command):
    members = "    __module__ = None\n    gain = 2.0\n    def f(self, x):\n        return self.gain * x * x\n"
    write({"model.py": f"class Amplifier:\n{members}"})
    assert command("diff", "model:Amplifier.f", "--mode", "adjoint", "--wrt", "x")[0] == 0
    amplifier = importlib.import_module("model").Amplifier()
    assert importlib.import_module("f_adjoint").grad(amplifier, 3.0) == 12.0


class AnswersAnything:
    __slots__ = ("gain",)

    def __getattr__(self, name):
        return 1.0


ANYTHING = AnswersAnything()
ANYTHING.gain = 2.0


def by_a_computed_name(x, name):
    holder = ANYTHING if x > 0 else Proxy(x)
    return getattr(holder, name) * x


def test_an_object_that_makes_up_a_dict():
    assert codelist.grad(by_a_computed_name, "x")(3.0, "gain") == 2.0
    assert codelist.grad(by_a_computed_name, "x")(-3.0, "value") == -6.0


def test_a_table_whose_values_are_of_several_kinds(write, command):
    table = "TABLE = {'flag': True, 'weights': [2.0]}\n"
    write({"model.py": table + "def f(x, key):\n    return sum(x * each for each in TABLE[key])\n"})
    assert command("diff", "model.f", "--mode", "adjoint")[0] == 0
    assert importlib.import_module("f_adjoint").grad(1.5, "weights") == 2.0
