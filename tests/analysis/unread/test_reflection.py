"""Variables that are reached through the interpreter's own records are refused, not taken for constants."""

import importlib
import inspect
import math
import sys

import pytest

import codelist
from harness import check

LEVEL = 0.0


def through_a_closure(x):
    def inner():
        return x

    return inner.__closure__[0].cell_contents * x


def through_a_namespace(x):
    global LEVEL
    LEVEL = x
    return through_a_closure.__globals__["LEVEL"] * x


def callers_variable():
    return inspect.currentframe().f_back.f_locals["x"]


def through_a_frame(x):
    return callers_variable() * x


def through_a_new_class(x):
    return type("Record", (), {"level": x}).level * x


def through_the_current_exception(x):
    try:
        raise ValueError(x)
    except ValueError:
        return sys.exc_info()[1].args[0] * x


def stored_on_an_exception(x):
    try:
        math.sqrt(-x)
    except ValueError as error:
        error.level = x
        return error.level * x


def annotates_its_failure(x):
    try:
        return math.sqrt(-x)
    except ValueError as error:
        error.level = x
        raise


def stored_on_an_exception_and_raised_again(x):
    try:
        return annotates_its_failure(x)
    except ValueError as error:
        return error.level * x


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (through_a_closure, "__closure__"),
        (through_a_namespace, "__globals__"),
        (through_a_frame, "f_locals"),
        (through_a_new_class, "no derivative rule for type"),
        (through_the_current_exception, "inside an exception"),
        (stored_on_an_exception, "inside an exception"),
        (stored_on_an_exception_and_raised_again, "inside an exception"),
    ],
)
@pytest.mark.parametrize("make", [codelist.jvp, codelist.vjp])
def test_a_variable_that_comes_back_is_refused(function, message, make):
    assert function(3.0) == 9.0
    with pytest.raises(codelist.CodelistError, match=message):
        make(function)(1.0, 3.0)


def only_looks(x):
    name = type("Record", (), {"name": through_a_closure.__globals__["__name__"]}).name
    try:
        return annotates_its_failure(x)
    except ValueError as error:
        is_known = sys.exception() is error and error.level > 0 and name == __name__
        return x * x if is_known else x


def test_a_look_that_does_not_reach_the_result():
    check(only_looks, 3.0)
    assert codelist.grad(only_looks)(3.0) == 6.0


def test_a_stored_module_reads_a_global_through_its_own_module(write, command):
    body = "    global LEVEL\n    LEVEL = x\n    return sys.modules[__name__].LEVEL * x\n"
    write({"model.py": f"import sys\nLEVEL = 0.0\ndef f(x):\n{body}"})
    assert command("diff", "model.f", "--mode", "adjoint")[0] == 0
    assert importlib.import_module("f_adjoint").grad(3.0) == 6.0
