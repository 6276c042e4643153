"""The compiled back end."""

import importlib
import math
import os
import subprocess
import sys

import numpy as np
import pytest
from workloads import WORKLOADS, arguments

import codelist
from codelist.cli.main import main
from harness import check, flatten

GAIN = 1.5


@pytest.mark.parametrize("name", ["kepler", "rosenbrock", "predator_prey", "lennard_jones", "burgers"])
def test_it_agrees_with_the_python_back_end(name):
    function, wrt, _ = WORKLOADS[name]
    plain, compiled = (
        codelist.value_and_grad(function, wrt, backend=each)(*arguments(name)) for each in ("python", "numba")
    )
    np.testing.assert_allclose(flatten(compiled), flatten(plain), rtol=1e-9, atol=1e-12)


def mixed(x, a):
    terms = []
    field = np.zeros(len(x))
    for i, value in enumerate(x):
        if value < -1:
            continue
        field[i] = max(value, a) * math.gamma(a) + abs(value) ** a
        terms.append(field[i] * GAIN)
    total, k = 0.0, 0
    while k < len(terms):
        total += terms[k] ** 2
        if total > 1e6:
            return total, field
        k += 1
    field[1:] = field[1:] * x[:-1]
    return total + sum(x), np.sin(field) * a


def test_lists_jumps_slices_and_tuples():
    check(mixed, np.array([0.5, -1.5, 2.0]), 1.3, wrt="all", typed=[True], backend="numba")


def shifted(x, by=GAIN):
    return x + by


def whole_arrays(m, v):
    if v[0] > 1:
        v = v * v
    elif v[1] > -5:
        m[0] *= v
        v += shifted(v[2])
    return np.mean(m @ v) * np.dot(v, v) + np.max(v @ m) + np.sum(m @ m)


def test_products_reductions_defaults_and_elif():
    check(
        whole_arrays,
        np.arange(9.0).reshape(3, 3) / 7,
        np.array([0.5, -1.5, 2.0]),
        wrt="all",
        typed=[True],
        backend="numba",
    )


def test_globals_are_not_frozen(monkeypatch):
    grad = codelist.grad(lambda x: GAIN * x * x, backend="numba")
    assert grad(1.0) == 3.0
    monkeypatch.setitem(globals(), "GAIN", 2.5)
    assert grad(1.0) == 5.0


def with_try(x):
    try:
        return math.log(x)
    except ValueError:
        return x


def with_dict(x):
    table = {"a": x}
    return table["a"] * x


def recursive(x):
    return x if x < 1 else x * recursive(x / 2)


def badly_typed(x):
    label = x.hex().upper()
    return x * len(label)


@pytest.mark.parametrize(
    ("function", "offset"), [(with_try, 1), (with_dict, 1), (recursive, 1), (badly_typed, 1)]
)
def test_what_it_cannot_compile_is_refused_by_line(function, offset):
    with pytest.raises(codelist.CodelistError, match="Numba cannot compile") as caught:
        codelist.grad(function, backend="numba")(2.0)
    assert f"test_numba.py:{function.__code__.co_firstlineno + offset}" in str(caught.value)


def test_a_generated_module_needs_no_types_and_compiles_once(project):
    lines = [
        "def f(x, a):",
        "total = 0.0",
        "for i in range(len(x)):",
        "    total += a * x[i] ** 2",
        "return total",
    ]
    source = "\n    ".join(lines)
    (project / "model.py").write_text(source)
    assert main(["diff", "model.f", "--backend", "numba", "--mode", "adjoint"]) == 0
    script = "import numpy, f_adjoint; print(f_adjoint.grad(numpy.ones(2), 3.0))"
    environment = {**os.environ, "NUMBA_DEBUG_CACHE": "1"}
    first, second = (
        subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True).stdout
        for _ in range(2)
    )
    assert "data saved" in first and "data loaded" in second and second.endswith("[6. 6.]\n")
    with pytest.raises(TypeError, match=r"'x: float\[:\]'"):
        importlib.import_module("f_adjoint").grad(np.ones((2, 2)), 3.0)
