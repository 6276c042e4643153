"""The compiled back end."""

import copy
import importlib
import math
import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from workloads import WORKLOADS, arguments

import codelist
from codelist.cli.main import main
from harness import check_first_order, flatten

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
    check_first_order(mixed, np.array([0.5, -1.5, 2.0]), 1.3, wrt="all", typed=[True], backend="numba")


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
    check_first_order(
        whole_arrays,
        np.arange(9.0).reshape(3, 3) / 7,
        np.array([0.5, -1.5, 2.0]),
        wrt="all",
        typed=[True],
        backend="numba",
    )


def assert_back_ends_agree(name, function, wrt, *args, rtol=1e-11):
    """In their results, and in what they leave of the arguments."""
    outcomes = []
    for backend in ("python", "numba"):
        own = copy.deepcopy(args)
        outcomes.append(flatten([getattr(codelist, name)(function, wrt, backend=backend)(*own), own]))
    np.testing.assert_allclose(outcomes[1], outcomes[0], rtol=rtol, atol=1e-13, equal_nan=False)


VECTOR, MATRIX = (
    np.array([0.6, 1.4, 1.0, 0.8]),
    np.array([[1.0, 0.5, 2, 1], [1, 0.7, 0.3, 0.2], [0.4, 3, 2, 1]]),
)


def overlapping(x, m):
    x[1:] += x[:-1] * x[1:]
    before = 2 * x
    x[::-1] = x
    m[:, :1] -= before[:3, None]
    return np.sum(m * x * m[:, :1])


def test_fused_loops_read_before_they_write_and_broadcast():
    assert_back_ends_agree("value_and_grad", overlapping, "all", VECTOR, MATRIX)
    with pytest.raises(ValueError, match="broadcast"):
        codelist.value_and_grad(overlapping, "all", backend="numba")(VECTOR.copy(), np.ones((3, 5)))


def picked(m, rows):
    shifted = m - m.max(axis=0, keepdims=True) * m.sum(axis=-1)[:, None]
    return np.sum(shifted[rows, rows] ** 2)


@pytest.mark.skipif(numba.version_info.short <= (0, 60), reason="it takes one index array at most")
def test_ties_along_an_axis_and_repeated_indices():
    assert_back_ends_agree("value_and_grad", picked, "m", MATRIX, np.array([0, 2, 2, -3]))


def outgrowing(x, a):
    last, total, k = a, 0, 0
    for i in range(len(x)):
        if x[i] > 0.9:
            last = a * x[i]
        weight = last * last
        for j in range(i):
            total += weight * (x[j] - x[i]) * min(x[j], last, 1.0)
            weight = weight + total
        while k < 30 * i:
            k += 1
            total = total * 0.9 + math.sin(total * a)
    return total * last


def test_tapes_grow_and_keep_values_from_earlier_iterations():
    assert_back_ends_agree("value_and_grad", outgrowing, "all", VECTOR, 0.2)


def test_recomputation_does_not_break_ties_of_float32():
    def tied(x):
        total = 0.0
        for i in range(len(x) - 1):
            x[i] = x[i] * x[i]
            a, b, c = x[i], x[i + 1], x[-1]
            total += max(a * b * c, b * a * c) * a
        return total

    assert_back_ends_agree("grad", tied, "x", VECTOR.astype(np.float32), rtol=1e-5)


def test_a_zero_adjoint_absorbs_an_infinity_in_a_product():
    gradient = codelist.grad(lambda x, m: (m @ x)[0], backend="numba")
    assert gradient(np.ones(2), np.array([[1.0, 2.0], [np.inf, 3.0]])).tolist() == [1.0, 2.0]


def residuals(u):
    out = np.empty(len(u))
    for i in range(len(u)):
        out[i] = math.exp(u[i]) * u[i - 1]
    return out


def test_jacobians_and_hessians():
    assert_back_ends_agree("jacobian", residuals, "u", VECTOR)
    assert_back_ends_agree(
        "hessian", lambda x, a, m: a * (x @ (m @ x)), "x, a", VECTOR[:3], 0.7, MATRIX[:, :3].copy()
    )


def test_the_api_compiles_once(project):
    script = project / "script.py"
    script.write_text(
        "import codelist, numpy\n"
        "def f(x):\n    return numpy.sum(x[1:] * x[:-1])\n"
        "print(codelist.grad(f, backend='numba')(numpy.ones(3)))\n"
    )
    assert_second_process_only_loads([script], "[1. 2. 1.]")


def assert_second_process_only_loads(command, printed):
    environment = {**os.environ, "NUMBA_DEBUG_CACHE": "1"}
    first, second = (
        subprocess.run([sys.executable, *command], env=environment, capture_output=True, text=True).stdout
        for _ in range(2)
    )
    assert "data saved" in first and first.endswith(f"{printed}\n")
    assert "data loaded" in second and "data saved" not in second and second.endswith(f"{printed}\n")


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
    assert_second_process_only_loads(["-c", script], "[6. 6.]")
    with pytest.raises(TypeError, match=r"'x: float\[:\]'"):
        importlib.import_module("f_adjoint").grad(np.ones((2, 2)), 3.0)
