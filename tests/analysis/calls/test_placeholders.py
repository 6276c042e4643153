"""Partials with `functools.Placeholder` among their arguments."""

import functools
import runpy

import numpy as np
import pytest

import codelist

pytestmark = pytest.mark.skipif(not hasattr(functools, "Placeholder"), reason="it is new in Python 3.14")

SOURCE = """
import functools
from functools import Placeholder as _, partial

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

def poly(a, b=5.0, c=7.0):
    return a + 10 * b * b + 100 * c * c * c

FIRST, MIDDLE = partial(poly, _, 2.0), partial(poly, 1.0, _, 3.0)
TABLE = [FIRST, MIDDLE, partial(poly, 4.0)]
LONG = partial(lambda *terms: terms[1] * terms[40], 1.0, _, *[3.0] * 40)

class Model:
    def __init__(self):
        self.part = partial(poly, _, _, 2.0)

def inside(x):
    return functools.partial(poly, functools.Placeholder, 2.0)(x) * x

def varied_preset(x):
    return partial(poly, _, x)(3.0, x * x)

def outside(x):
    return FIRST(x) * MIDDLE(x)

def with_keyword(x):
    return partial(poly, _, x, c=1.0)(x, c=x)

def nested(x):
    return partial(partial(poly, _, _, x), _, 2 * x)(x * x)

def nested_outside(x):
    return partial(MIDDLE, x)() + partial(FIRST, _, x)(1.0)

def in_a_table(x):
    return sum(part(x) for part in TABLE)

def either(x):
    return sum(partial(poly, first, x)(x * x) for first in (_, 2.0))

def starred(x):
    return Model().part(*[x, x * x])

def long(x):
    return LONG(x * x)

def of_a_rule(x):
    return partial(pow, _, 3)(x) + np.sum(partial(np.power, _, x)(np.array([2.0, 3.0])))

def mapped(x):
    return sum(map(partial(poly, _, x), [x, 2.0]))

def in_solvers(x):
    return quad(partial(poly, _, x, 0.0), 0, 2)[0] + brentq(partial(poly, _, x, -1.0), -500, 500)

def too_few(x):
    return partial(poly, _, _, 1.0)(x)
"""
NAMES = """inside varied_preset outside with_keyword nested nested_outside in_a_table either starred long
    of_a_rule mapped in_solvers FIRST MIDDLE""".split()


def slope_of(function, x):
    return (function(x + 1e-5) - function(x - 1e-5)) / 2e-5


@pytest.mark.parametrize("name", NAMES)
def test_the_first_arguments_fill_the_gaps(module_from, name):
    function = getattr(module_from(SOURCE), name)
    expected = function(1.5), slope_of(function, 1.5)
    np.testing.assert_allclose(codelist.value_and_grad(function)(1.5), expected, rtol=1e-6)
    np.testing.assert_allclose(codelist.jvp(function)(1.0, 1.5), expected, rtol=1e-6)


@pytest.mark.parametrize("name", ["inside", "outside", "nested", "in_a_table", "MIDDLE"])
def test_in_a_stored_module(module_from, command, name):
    function = getattr(module_from(SOURCE, "model"), name)
    assert command("diff", f"model.{name}", "--mode", "adjoint")[0] == 0
    assert runpy.run_path(f"{name}_adjoint.py")["grad"](1.5) == pytest.approx(slope_of(function, 1.5))


def test_second_derivatives_and_series(module_from):
    nested = module_from(SOURCE).nested  # 41 x**2 + 100 x**3
    assert codelist.grad(codelist.grad(nested))(1.0) == 682
    assert codelist.taylor(nested, 3)(0.0)[3] == 100


def test_a_partial_that_is_replaced_by_one_with_a_gap(module_from):
    model = module_from(SOURCE)
    slope = codelist.grad(lambda x, part: part(x))
    assert slope(1.0, functools.partial(model.poly, 1.0, 2.0)) == 300
    assert slope(1.0, model.FIRST) == 1


def test_a_gap_that_is_left_open_fails(module_from):
    with pytest.raises((TypeError, codelist.CodelistError)):
        codelist.grad(module_from(SOURCE).too_few)(1.0)
