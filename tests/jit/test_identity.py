"""Dask and joblib keep results by their function, so they must tell derivatives apart."""

import dataclasses
import functools
import pickle
import subprocess
import sys
import threading

import numpy as np
import pytest

import codelist

pytestmark = pytest.mark.filterwarnings("error:Cannot detect name collisions")


def square(x, y=3.0):
    return x * x * y


def cube(x, y=3.0):
    return x * x * x * y


def scaled(by):
    return lambda x: by * x


@dataclasses.dataclass
class Model:
    weights: np.ndarray
    extra: object = None

    def cost(self, x):
        return np.sum(self.weights * x)


MAKERS = [
    *(getattr(codelist, name) for name in "grad value_and_grad jacobian hessian jvp vjp hvp".split()),
    *(codelist.lift, codelist.tower, codelist.enclose, codelist.rounding_error),
    *(functools.partial(codelist.taylor, order=2, backend=backend) for backend in ("python", "numba")),
    functools.partial(codelist.taylor, order=3),
    functools.partial(codelist.grad, wrt="y"),
    functools.partial(codelist.grad, backend="c"),
    functools.partial(codelist.grad, batch=True),
    functools.partial(codelist.jacobian, sparse=True),
    functools.partial(codelist.enclose, wrt="y"),
    functools.partial(codelist.rounding_error, input_errors={"x": 0.1}),
    functools.partial(codelist.rounding_error, input_errors={"x": 0.2}),
]
FUNCTIONS = [
    *(lambda x: x * x, lambda x: x + x),
    *(scaled(2.0), scaled(3.0)),
    *(functools.partial(square, y=y) for y in (1.0, 2.0)),
    *(Model(np.full(2000, weight)).cost for weight in (1.0, 2.0)),
    *(codelist.grad(square), codelist.grad(cube), np.sin, np.cos),
]


def all_kinds():
    return [*(make(f) for make in MAKERS for f in (square, cube)), *map(codelist.grad, FUNCTIONS)]


@pytest.fixture
def memory(tmp_path):
    return pytest.importorskip("joblib").Memory(tmp_path, verbose=0)


@pytest.fixture
def token():
    return functools.partial(pytest.importorskip("dask.base").tokenize, ensure_deterministic=True)


def test_each_has_its_own_token(token):
    tokens = list(map(token, all_kinds()))
    assert len(set(tokens)) == len(tokens) and tokens == list(map(token, all_kinds()))


def test_each_has_its_own_place_in_a_joblib_cache(memory):
    places = [memory.cache(each).func_id for each in all_kinds()]
    assert len(set(places)) == len(places) and places == [memory.cache(each).func_id for each in all_kinds()]


@pytest.mark.parametrize("make", [codelist.grad, codelist.tower, codelist.enclose, codelist.rounding_error])
def test_a_call_or_a_pickle_changes_no_token(token, memory, make):
    derivative = make(square)
    before = token(derivative), memory.cache(derivative).func_id
    derivative(2.0)
    for each in (derivative, pickle.loads(pickle.dumps(derivative))):
        assert (token(each), memory.cache(each).func_id) == before


def test_a_task_is_named_after_its_function():
    dask = pytest.importorskip("dask")
    task = dask.delayed(codelist.grad(square), pure=True)(2.0)
    assert task.key.startswith("grad_square-") and task.compute(scheduler="sync") == 12


def test_a_model_that_holds_its_own_derivative(token, memory):
    model = Model(np.ones(2))
    model.extra = codelist.grad(model.cost)
    assert token(model.extra) == token(model.extra)
    assert memory.cache(model.extra)(1.0) == pickle.loads(pickle.dumps(model)).extra(1.0) == 2


def test_cached_results_stay_with_their_function(memory):
    cached = [memory.cache(codelist.grad(f)) for f in (square, cube, scaled(2.0), scaled(3.0))]
    assert [each(2.0) for each in cached * 2] == [12, 36, 2, 3] * 2
    assert pickle.loads(pickle.dumps(cached[1])).check_call_in_cache(2.0)


def test_a_model_that_cannot_be_pickled_is_cached_apart(memory):
    models = [Model(np.full(1, weight), threading.Lock()) for weight in (1.0, 2.0)]
    cached = [memory.cache(codelist.grad(model.cost)) for model in models]
    assert [each(2.0) for each in cached * 2] == [1, 2] * 2 and cached[0].check_call_in_cache(2.0)


SCRIPT = """
import dataclasses, joblib, codelist, parts
@dataclasses.dataclass
class Options:
    gain: float = 2.0
OPTIONS = Options()
def f(x):
    return OPTIONS.gain * parts.power(x)
memory = joblib.Memory("results", verbose=0)
slope, error = memory.cache(codelist.grad(f)), memory.cache(codelist.rounding_error(f))
print(slope.check_call_in_cache(2.0), error.check_call_in_cache(2.0), slope(2.0), error(2.0).value)
"""


def test_an_edit_between_two_processes(write):
    pytest.importorskip("joblib")

    def printed_after(files):
        write(files)
        return subprocess.check_output([sys.executable, "-B", "fit.py"], text=True).strip()

    power = "def power(x):\n    return x**{}\n".format
    assert printed_after({"fit.py": SCRIPT, "parts.py": power(2)}) == "False False 8.0 8.0"
    assert printed_after({}) == "True True 8.0 8.0"
    assert printed_after({"parts.py": power(3)}) == "False False 24.0 16.0"
    assert printed_after({"fit.py": SCRIPT.replace("* parts", "+ parts")}) == "False False 12.0 10.0"
