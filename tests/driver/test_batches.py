"""Derivatives over arrays of points, and on Dask workers."""

import importlib
import math
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import codelist
from codelist.cli.main import main
from harness import leaves

RNG = np.random.default_rng(0)
X, A, WEIGHTS = RNG.uniform(0.5, 2, (5, 3)), RNG.uniform(0.5, 2, 5), np.array([1.0, -2.0, 0.5])


def energy(x, a, weights):
    total = 0
    for i in range(len(x)):
        if x[i] > 0.7:
            total += weights[i] * math.sin(a * x[i]) * x[i - 1]
    return total


def pair(x, a, weights):
    return a * x[0], np.exp(x * weights)


def assert_matches_each_point(name, function, wrt, backend, *leading):
    """`leading` is a function from the index of a point, or a slice of all, to a direction or a seed."""
    found = getattr(codelist, name)(function, wrt, backend=backend, batch=True)(
        *(given(slice(None)) for given in leading), X, A if "a" in wrt else 1.5, WEIGHTS
    )
    single = getattr(codelist, name)(function, wrt)
    for k in range(len(X)):
        expected = single(*(given(k) for given in leading), X[k], A[k] if "a" in wrt else 1.5, WEIGHTS)
        for points, leaf in zip(leaves(found), leaves(expected), strict=True):
            assert points.shape == (len(X), *np.shape(leaf))
            np.testing.assert_allclose(points[k], leaf, rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize(
    ("name", "function", "wrt", "leading"),
    [
        ("grad", energy, ["x"], []),
        ("value_and_grad", energy, ["x", "a"], []),
        ("jvp", pair, ["x", "a"], [lambda k: [X[k] ** 2, -A[k]]]),
        ("vjp", pair, ["x"], [lambda k: (A[k], X[k])]),
        ("vjp", energy, ["x"], [lambda k: A[k]]),
        ("jacobian", pair, ["x"], []),
        ("jacobian", energy, ["x"], []),
        ("jacobian", lambda x, a, weights: x[:1] * x[2] * a, ["x", "a"], []),
        ("hessian", energy, ["x"], []),
        ("hessian", energy, ["x", "a"], []),
        ("hvp", energy, ["x"], [lambda k: -X[k]]),
    ],
)
def test_a_batch_is_its_points(name, function, wrt, leading):
    assert_matches_each_point(name, function, wrt, "python", *leading)


@pytest.mark.parametrize(
    ("name", "function", "wrt", "leading"),
    [("vjp", pair, ["x"], [lambda k: (A[k], X[k])]), ("hessian", energy, ["x", "a"], [])],
)
def test_a_compiled_batch_is_its_points(name, function, wrt, leading):
    assert_matches_each_point(name, function, wrt, "numba", *leading)


def guarded_cube(x):
    if x < 0:
        raise ValueError("negative")
    return x**3


def test_threads_reach_every_point_and_pass_on_exceptions():
    grad, points = codelist.grad(guarded_cube, backend="numba", batch=True), np.linspace(0, 1, 100_001)
    np.testing.assert_allclose(grad(points), 3 * points**2)
    points[77_777] = -1
    with pytest.raises(ValueError, match="negative"):
        grad(points)


def test_the_first_point_does_not_fix_the_dtype():
    values, _ = codelist.value_and_grad(lambda x: 0 if x < 0 else x / 2, batch=True)([-1.0, 1.0])
    assert values.tolist() == [0.0, 0.5]


def test_a_module_without_types_takes_batches_of_arrays(project):
    (project / "chain.py").write_text("def f(x):\n    return x[0] * x[1] ** 2\n")
    assert main(["diff", "chain.f", "--batch", "--mode", "adjoint,jacobian"]) == 0
    expected = np.stack([X[:, 1] ** 2, 2 * X[:, 0] * X[:, 1], 0 * A], axis=1)
    np.testing.assert_allclose(importlib.import_module("f_adjoint").grad(X), expected)
    np.testing.assert_allclose(importlib.import_module("f_jacobian").jacobian(X), expected)


def doubling(x):
    x *= 2
    return x.sum()


def test_bad_batches():
    grad = codelist.grad(energy, "x, a", batch=True)
    with pytest.raises(ValueError, match="'x' has 5, 'a' has 4"):
        grad(X, A[1:], WEIGHTS)
    for bad in (1.5, []):
        with pytest.raises(ValueError, match="'a' needs a first axis"):
            grad(X, bad, WEIGHTS)
    with pytest.raises(TypeError, match="array of real numbers"):
        grad(X, [{"a": 1.0}] * 5, WEIGHTS)
    with pytest.raises(ValueError, match=r"given for 'x' have shape \(5, 3\), not \(5,\)"):
        codelist.jvp(guarded_cube, batch=True)(X, A)
    with pytest.raises(ValueError, match="same shape"):
        codelist.jvp(lambda x: np.ones(int(x)) * x, batch=True)([1.0, 1.0], [2.0, 1.0])
    with pytest.raises(codelist.CodelistError, match="changes 'x'"):
        codelist.grad(doubling, batch=True)(X.copy())
    with pytest.raises(codelist.CodelistError, match="cannot be sparse"):
        codelist.jacobian(pair, sparse=True, batch=True)
    with pytest.raises(codelist.CodelistError, match="cannot be differentiated again"):
        codelist.jacobian(codelist.grad(guarded_cube, batch=True))(A)


@pytest.mark.parametrize("backend", ["python", "numba"])
def test_a_generated_module_takes_batches(project, backend):
    (project / "cubic.py").write_text("def f(x, *, power=3):\n    return x**power\n")
    options = ["diff", "cubic.f", "--batch", "--backend", backend, "--name", backend, "--types", "x: float"]
    assert main([*options, "--mode", "taylor"]) == 2
    assert main([*options, "--mode", "adjoint"]) == 0
    assert "--batch" in (project / f"{backend}_adjoint.py").read_text()
    module = importlib.import_module(f"{backend}_adjoint")
    np.testing.assert_allclose(module.grad(A, power=2), 2 * A)
    with pytest.raises(TypeError, match="x: float"):
        module.grad(X)


SCRIPT = """
import cloudpickle, codelist, math, sys
GAIN = 2.0
def helper(x):
    gain = GAIN * x  # codelist: constant
    return gain * sum([math.sin(x) for _ in range(2)])
def scaled(by):
    return lambda x: by * helper(x)
sys.stdout.buffer.write(cloudpickle.dumps(codelist.grad(scaled(3.0))))
"""


def test_the_source_of_a_script_travels_with_its_derivative(tmp_path):
    pytest.importorskip("cloudpickle")
    (script := tmp_path / "script.py").write_text(SCRIPT)
    pickled = subprocess.run([sys.executable, script], capture_output=True, check=True).stdout
    script.unlink()
    assert pickle.loads(pickled)(0.5) == pytest.approx(6 * math.cos(0.5))


def test_the_sharded_loss_example(tmp_path):
    pytest.importorskip("distributed")
    example = Path(__file__).parents[2] / "examples" / "sharded_loss.py"
    environment = {**os.environ, "DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, example], env=environment, cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("agrees with one process: True") == 2
