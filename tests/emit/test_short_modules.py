"""A function that only does arithmetic on its argument gets no code for dicts and objects."""

import collections
import importlib

import numpy as np
import pytest

import codelist
from codelist.cli.main import main

SOURCE = """
import numpy as np

def squares(x):
    return np.sum(np.square(x))

def on_a_branch(x, is_used):
    return np.sum(np.square(x)) if is_used else 1.0
"""
Pair = collections.namedtuple("Pair", "left right")


@pytest.fixture
def generated(module_from, project):
    module_from(SOURCE, "model")
    assert main(["diff", "model.squares", "model.on_a_branch"]) == 0
    importlib.invalidate_caches()
    return importlib.import_module


def test_numbers_arrays_and_lists_need_none_of_it(generated):
    adjoint, tangent = generated("squares_adjoint"), generated("squares_tangent")
    assert not hasattr(adjoint, "_Fields") and not hasattr(tangent, "_Fields")
    assert adjoint.grad(3) == 6.0
    assert adjoint.grad([[1.0, 2], Pair(3.0, 4.0)]) == [[2.0, 4.0], Pair(6.0, 8.0)]
    (row,) = adjoint.vjp(0.5, [np.ones(2, np.float32)])[1]
    assert row.dtype == np.float32 and row.tolist() == [1.0, 1.0]
    assert tangent.jvp([None, 1.0], (1.0, 2.0)) == (5.0, 4.0)
    with pytest.raises(ValueError, match="must have 2 items"):
        tangent.jvp([1.0], [1.0, 2.0])
    assert codelist.jacobian(adjoint.grad)([1.0, 2.0]).tolist() == [[2.0, 0.0], [0.0, 2.0]]
    assert codelist.grad(lambda x: tangent.jvp([1.0, 0.0], x)[1])([1.0, 2.0]) == [2.0, 0.0]


def test_anything_else_is_refused(generated):
    adjoint, tangent = generated("squares_adjoint"), generated("squares_tangent")
    for x in ({"a": 1.0}, range(2), [np.ma.ones(2)], [collections.deque([1.0])]):
        with pytest.raises(NotImplementedError):
            adjoint.grad(x)
        with pytest.raises(NotImplementedError):
            tangent.jvp(x, x)


def test_an_argument_that_a_call_may_ignore_can_be_anything(generated):
    assert generated("on_a_branch_adjoint").grad({"a": 1.0}, False) == {"a": 0.0}
