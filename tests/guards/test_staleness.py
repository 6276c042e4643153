"""A derivative is not reused after something that it relied on has changed."""

import functools
import importlib
import math

import numpy as np
import pytest

import codelist
from codelist.driver import generate


class Scaled:
    def __init__(self, weight):
        self.weight = weight

    def rate(self, x):
        return np.sum(self.weight * x)


class Squared:
    def rate(self, x):
        return x * x


def through(x, layers):
    for layer in layers:
        x = layer.rate(x)
    return x


def test_defaults_are_those_of_the_moment(module_from):
    model = module_from("""
        def f(x, k=2.0, *, m=1.0): return k * m * x
        def edited(x, first=1.0, k=7.0, *, m=1.0): return first * k * m * x
    """)
    bound = functools.partial(model.f, m=10.0)
    grad, of_bound, taylor = codelist.grad(model.f), codelist.grad(bound), codelist.taylor(model.f, 1)
    assert (grad(1.0), of_bound(1.0), taylor(1.0)[1]) == (2.0, 20.0, 2.0)
    model.f.__defaults__, model.f.__kwdefaults__["m"], bound.keywords["m"] = (3.0,), 2.0, 100.0
    assert (grad(1.0), of_bound(1.0), taylor(1.0)[1]) == (6.0, 300.0, 6.0)
    model.f.__code__, model.f.__defaults__ = model.edited.__code__, model.edited.__defaults__  # Autoreload.
    assert (grad(1.0), grad(np.float32(1), first=2.0)) == (14.0, 28.0)


def test_an_object_may_hide_a_method_later():
    grad, model = codelist.grad(lambda x, model: model.rate(x)), Squared()
    assert grad(3.0, model) == 6.0
    model.rate = math.exp
    assert grad(0.0, model) == 1.0


def test_a_class_may_gain_an_operator(module_from):
    model = module_from("""
        class Number:
            def __init__(self, a): self.a = a
            def __mul__(self, other): return Number(self.a * other.a)
        def keep(self, other): return self
        def f(x):
            y = Number(x)
            y *= Number(x)
            return y.a
    """)
    grad = codelist.grad(model.f)
    assert grad(3.0) == 6.0
    model.Number.__imul__ = model.keep
    assert grad(3.0) == 1.0


def test_two_names_for_one_object_may_part(module_from):
    model = module_from("""
        import math, types
        a = b = types.SimpleNamespace(act=math.sin)
        def f(x): return a.act(x) + b.act(x)
    """)
    grad = codelist.grad(model.f)
    assert grad(0.0) == 2.0
    model.b = type(model.a)(act=math.cos)
    assert grad(0.0) == codelist.grad(model.f)(0.0) == 1.0


def test_closures_with_one_code_keep_their_own_rules(project):
    def make(k):
        def g(x):
            return k * x

        codelist.rule(g)(lambda x: 10 * k)
        return g

    grad, first, second = codelist.grad(lambda x, g: g(x)), make(2.0), make(3.0)
    assert [grad(1.0, g) for g in (first, second, first)] == [20.0, 30.0, 20.0]


def test_a_list_of_several_classes_is_specialised_once_and_by_class(monkeypatch):
    grad = codelist.grad(through)
    assert grad(1.0, [Scaled(3.0), Squared()]) == 18.0
    with monkeypatch.context() as patch:
        patch.delattr(generate, "generate")
        assert grad(1.0, [Squared(), Scaled(2.0)]) == 4.0
        assert codelist.grad(through)(1.0, [Scaled(1.0), Squared()]) == 2.0
    assert grad(1.0, [Scaled(np.ones(2)), Squared()]) == 8.0


SETTINGS = """
    import math, types
    import numpy as np
    P = {"k": 2.0, "optional": 1.0}
    class Model:
        c = 1.0
        def rate(self, x): return self.c * x
    model, options = Model(), types.SimpleNamespace(act=math.sin, report=abs)
    square = lambda x: x * x
    def f(x: float, more=False):
        options.report(P["k"])
        return np.sum(P["k"] * model.rate(x)) + options.act(x) + square(x) + (P["optional"] if more else 0)
"""


def test_a_stored_module_checks_what_its_globals_hold(module_from, command, monkeypatch):
    module_from(SETTINGS, "settings")
    assert command("diff", "settings.f", "--mode", "adjoint")[0] == 0
    settings, grad = importlib.import_module("settings"), importlib.import_module("f_adjoint").grad
    settings.P, settings.options.report = {"k": 3}, float
    assert grad(0.0) == 4.0
    changes = [
        (settings, "P", {"k": np.ones(2)}),
        (settings.Model, "c", np.ones(2)),
        (settings, "model", Squared()),
        (settings.options, "act", math.cos),
        (settings, "square", lambda x: x),
    ]
    for change in changes:
        with monkeypatch.context() as patch, pytest.raises(TypeError, match="regenerate"):
            patch.setattr(*change)
            grad(0.0)


def test_a_derivative_is_not_lost_through_a_global_view(module_from):
    model = module_from("""
        import numpy as np
        STATE = np.ones(4)
        FIRST, SECOND = STATE[:2], STATE[2:]
        def f(x):
            FIRST[0] = x * x
            return FIRST[0] * SECOND[0]
    """)
    grad = codelist.grad(model.f)
    assert grad(3.0) == 6.0
    model.SECOND = model.STATE
    with pytest.raises(codelist.CodelistError, match="shares storage"):
        grad(3.0)


def test_a_python_ufunc_keeps_a_tower():
    assert np.frompyfunc(lambda x: x * x, 1, 1)(codelist.Tower.variable(3.0))[:3] == [9.0, 6.0, 2.0]


def test_a_batch_of_jacobians_passes_over_none():
    found = codelist.jacobian(lambda x: (x[0] * x[1], None), batch=True)(np.array([[1.0, 2.0, 3.0]]))
    assert found.tolist() == [[[2.0, 1.0, 0.0]]]
