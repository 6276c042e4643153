"""The Python API: its conventions, its specialisation and its cache."""

import importlib
import inspect
import linecache
import math
import os
import pickle
import subprocess
import sys
from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import minimize, rosen, rosen_der

import codelist
from codelist.driver import generate


def weighted(x, y, scale=2.0, *, power=2):
    return scale * np.sum(x**power) * y


def test_wrt_by_default_name_position_and_all():
    assert codelist.grad(weighted)(3.0, 5.0) == 60.0
    assert codelist.grad(weighted, "y")(3.0, 5.0) == 18.0
    assert codelist.grad(weighted, [2, "x"])(3.0, 5.0) == (45.0, 60.0)
    assert codelist.grad(weighted, "all")(y=5.0, x=3.0, power=1) == (10.0, 6.0)
    assert codelist.jvp(weighted, "x,y")((1.0, 2.0), 3.0, 5.0) == (90.0, 96.0)
    assert str(inspect.signature(codelist.vjp(weighted))) == "(seed, /, x, y, scale=2.0, *, power=2)"


def test_wrt_may_name_a_keyword_that_is_passed_through():
    def outer(x, **options):
        return weighted(x, 1.0, **options)

    assert codelist.grad(outer, ["x", "scale"])(3.0, scale=5.0, power=1) == (5.0, 3.0)


def test_one_callable_follows_the_kinds_of_its_arguments():
    grad = codelist.grad(weighted)
    for _ in range(2):
        assert type(grad(3, 1)) is float and grad(3, 1) == 12.0
        assert grad(np.array([1, 2]), 1.0).tolist() == [4.0, 8.0]
        assert grad(np.ones((1, 2)), 1.0).shape == (1, 2)
        assert grad(np.ones(2, np.float32), 1.0).dtype == np.float32
        assert type(grad(np.float32(1.0), 1.0)) is np.float32


def test_it_follows_the_items_of_lists_too():
    grad = codelist.grad(lambda items: sum(np.sum(item * item) for item in items))
    assert grad([]) == []
    assert grad([1.0, 2.0]) == [2.0, 4.0]
    assert grad([1.0, np.array([2.0, 3.0])])[1].tolist() == [4.0, 6.0]


def test_a_function_that_has_a_rule_is_a_target_too():
    assert codelist.grad(np.sin)(0.0) == codelist.grad(math.sin)(0.0) == 1.0


def test_it_works_with_scipy_as_it_is():
    start = np.array([1.3, 0.7, 0.8])
    np.testing.assert_allclose(codelist.grad(rosen)(start), rosen_der(start))
    np.testing.assert_allclose(minimize(codelist.value_and_grad(rosen), start, jac=True).x, 1.0, atol=1e-5)


def test_it_can_be_pickled_and_shared_between_threads():
    grad = pickle.loads(pickle.dumps(codelist.grad(weighted)))
    points = [np.full((1,) * (k % 3), float(k))[()] for k in range(30)]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda x: grad(x, 1.0), points))
    assert [np.shape(each) for each in found] == [np.shape(point) for point in points]
    assert [np.sum(each) for each in found] == [4.0 * k for k in range(30)]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: codelist.grad(weighted, "z"), "wrt names 'z'"),
        (lambda: codelist.grad(weighted, ["x", 0]), "twice"),
        (lambda: codelist.grad(weighted, backend="gpu"), "unknown back end"),
        (lambda: codelist.grad(weighted)(np.ma.masked_array([1.0]), 1.0), "'x' is a MaskedArray"),
        (lambda: codelist.grad(3.0), "is not a function"),
        (lambda: codelist.grad(eval("lambda x: x"))(1.0), "there is no source"),
        (lambda: codelist.grad(lambda x: x * x)(np.ones(2)), "a gradient needs a real scalar"),
        (lambda: codelist.grad(lambda x: np.squeeze(x))(np.ones(2)), "a gradient needs a real scalar"),
        (lambda: codelist.grad(lambda x: float(f"{x:.3f}"))(1.0), "read back from text"),
        (lambda: codelist.grad(lambda x: np.sum(x, dtype=int))(np.ones(2)), "an integer dtype"),
        (lambda: codelist.grad(lambda x: np.sin(x, casting="unsafe"))(1.0), "does not handle 'casting='"),
        (lambda: codelist.grad(lambda x: np.sum(np.ma.masked_array([1.0]) * x))(1.0), "MaskedArray"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(codelist.CodelistError, match=message):
        make()


def test_a_direction_or_seed_of_the_wrong_shape():
    with pytest.raises(ValueError, match="shape"):
        codelist.jvp(weighted)(np.ones(3), np.ones(2), 1.0)
    with pytest.raises(ValueError, match="shape"):
        codelist.vjp(lambda x: x * x)(1.0, np.ones(2))
    with pytest.raises(ValueError, match="tuple of 2"):
        codelist.jvp(weighted, "all")(1.0, 1.0, 1.0)


MODEL = "import helper\n\nGAIN = 2.0\n\ndef f(x):\n    return GAIN * helper.g(x)\n"


@pytest.fixture
def generations(monkeypatch):
    """The targets for which the compiler has run."""
    seen, original = [], generate.generate

    def counting(request, *args, **keywords):
        seen.append(request.label)
        return original(request, *args, **keywords)

    monkeypatch.setattr(generate, "generate", counting)
    return seen


def test_the_cache_is_used_until_a_callee_a_kind_or_the_version_changes(
    module_from, generations, monkeypatch
):
    helper, model = module_from("def g(x):\n    return x * x\n", "helper"), module_from(MODEL)
    assert codelist.grad(model.f)(3.0) == codelist.grad(model.f)(3.0) == 12.0
    assert len(generations) == 1
    module_from("def g(x):\n    return x * x * x\n", "helper")
    importlib.reload(helper)
    assert codelist.grad(model.f)(3.0) == 54.0
    codelist.grad(model.f)(np.float32(3.0))
    codelist.value_and_grad(model.f)(3.0)
    assert len(generations) == 4
    monkeypatch.setattr("codelist.guards.api_call._tool_version", lambda: "another")
    codelist.grad(model.f)(3.0)
    assert len(generations) == 5


def test_a_live_derivative_notices_new_globals_and_callees(module_from):
    helper, model = module_from("def g(x):\n    return x * x\n", "helper"), module_from(MODEL)
    vjp = codelist.vjp(model.f)
    assert vjp(1.0, 3.0) == (18.0, 12.0)
    model.GAIN = 1.0
    assert vjp(1.0, 3.0) == (9.0, 6.0)
    helper.g = math.exp
    assert vjp(1.0, 0.0) == (1.0, 1.0)
    model.GAIN = np.array([1.0, 2.0])
    assert vjp(np.ones(2), 0.0)[1] == 3.0


def test_it_notices_another_module_under_the_same_name_and_a_hidden_builtin(module_from):
    module_from("def g(x):\n    return x * x\n", "helper")
    other, model = (
        module_from("def g(x):\n    return 5 * x\n"),
        module_from(MODEL + "\ndef h(x):\n    return abs(x)\n"),
    )
    live, of_builtin = codelist.grad(model.f), codelist.grad(model.h)
    assert (live(3.0), of_builtin(3.0)) == (12.0, 1.0)
    model.helper, model.abs = other, other.g
    assert (live(3.0), codelist.grad(model.f)(3.0), of_builtin(3.0)) == (10.0, 10.0, 5.0)


def test_it_notices_a_class_that_is_defined_again():
    grad = codelist.grad(lambda pair: pair.a * 3 + pair.b)
    assert grad(namedtuple("Pair", "a b")(1.0, 1.0)) == (3.0, 1.0)
    assert grad(namedtuple("Pair", "b a")(1.0, 1.0)) == (1.0, 3.0)


def test_a_second_process_uses_the_cache_and_a_damaged_entry_is_rebuilt(project):
    (project / "model.py").write_text("def f(x):\n    return x ** 3\n")
    compiled = "'codelist.driver.generate' in sys.modules"
    script = f"import sys, codelist, model; print(codelist.grad(model.f)(2.0), {compiled})"
    environment = {**os.environ, "CODELIST_CACHE_DIR": str(project / "cache")}

    def run():
        return subprocess.run(
            [sys.executable, "-c", script], env=environment, capture_output=True, text=True
        ).stdout

    assert (run(), run()) == ("12.0 True\n", "12.0 False\n")
    (entry,) = (project / "cache").rglob("*.py")
    entry.write_text(entry.read_text().replace("3 *", "4 *"))
    assert run() == "12.0 True\n"


def test_a_cache_that_cannot_be_written_only_costs_time(project, monkeypatch):
    (project / "file").touch()
    monkeypatch.setenv("CODELIST_CACHE_DIR", str(project / "file" / "cache"))
    assert codelist.grad(weighted)(3.0, 5.0) == 60.0


def test_a_file_that_changed_after_import_is_refused(module_from, project):
    model = module_from("def f(x):\n    return 2.0 * x\n", "model")
    (project / "model.py").write_text("def f(x):\n    return 30.0 * x\n")
    with pytest.raises(codelist.CodelistError, match="has changed since it was imported"):
        codelist.grad(model.f)(1.0)


def test_functions_from_a_notebook():
    """IPython keeps each cell in linecache, and runs it in a namespace that is no module's."""
    namespace = {"__name__": "__main__"}
    cells = [
        "import math\nGAIN = 3.0\ndef g(x):\n    return GAIN * math.sin(x)\n",
        "f = lambda x: g(x) * 2; h = lambda x: x\n",
    ]
    for number, cell in enumerate(cells):
        name = f"<cell-{number}>"
        linecache.cache[name] = len(cell), None, cell.splitlines(keepends=True), name
        exec(compile(cell, name, "exec"), namespace)
    grad = codelist.grad(namespace["f"])
    assert (grad(0.0), codelist.grad(namespace["h"])(0.0)) == (6.0, 1.0)
    namespace["GAIN"] = 1.0
    assert grad(0.0) == 2.0
