"""Integers, truth values, rounding and random numbers mean in compiled code what they mean in Python."""

import importlib
import math
import random

import numpy as np
import pytest

import codelist
from codelist.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::DeprecationWarning")
BACKENDS = pytest.mark.parametrize("backend", ["numba", "c"])
X = np.array([0.5, 2.0, 2.675])
SMALL, BYTES = np.array([100, -128, 7], np.int8), np.array([3, 200, 0], np.uint8)


def truths(p, x, a):
    out = np.zeros(8)
    out[0] = (x[1] > 0) + (x[1] > 1)
    out[1] = (a > 0) + (a > 1)
    out[2] = (a > 0) + (x[1] > 1)
    out[3] = ~(a > 0)
    out[4] = ~(x[0] > 1)
    out[5] = (float(x[1]) > 0) + (math.sqrt(x[1]) > 1)
    out[6] = np.sum((x > 0) + (x > 1))
    count = 0
    for value in x:
        count += value > 0
    out[7] = count
    return p * out


def small_integers(p, small, unsigned, k):
    out = np.zeros(12)
    out[0] = small[0] + small[0]
    out[1] = unsigned[0] - unsigned[1]
    out[2] = -unsigned[0]
    out[3] = abs(small[1])
    out[4] = (unsigned * 2)[1]
    out[5] = ~unsigned[0] >> 1
    out[6] = k**2 // 3
    state = np.uint8(7)
    for value in unsigned:
        state = state * 31 + value
    out[7] = state
    out[8] = np.sum(unsigned) + 100
    out[9] = int(unsigned[1]) + int(unsigned[1]) * round(small[0])
    out[10] = unsigned[0].item() - unsigned[1].item() + (int(unsigned[0]) - math.floor(unsigned[1]))
    for i in range(k):
        out[11] = i**9 % 1000
    return p * out


def large_integers(p, n):
    out = np.zeros(4)
    factorial, state = 1, 1
    for k in range(1, n):
        factorial *= k
        out[0] += p**k / factorial * 1e10**k
        state = (state * 6364136223846793005 + 1) & 0xFFFFFFFF
    out[1] = p * 2 ** (3 - n)
    out[2] = p * state
    out[3] = p * (n >> (n + 35))
    return out


def rounded(p, x, a, k):
    out = np.zeros(6)
    out[0] = round(a, 2)
    out[1] = round(x[2], 2)
    out[2] = round(float(x[2]), ndigits=2)
    out[3] = round(k, -1) + round(x[0])
    out[4] = round(a * 0 + 250.0, -2)
    out[5] = np.isnan(np.median(np.sqrt(x - 1)))
    return p * out


@BACKENDS
@pytest.mark.parametrize(
    ("function", "others"),
    [
        (truths, (X, 2.0)),
        (small_integers, (SMALL, BYTES, np.int8(20))),
        (large_integers, (30,)),
        (rounded, (X, 2.675, 25)),
    ],
)
def test_the_value_and_the_tangent_are_pythons(function, others, backend):
    found = codelist.jvp(function, "p", backend=backend)(1.0, 1.5, *others)
    np.testing.assert_allclose(found[0], function(1.5, *others), rtol=1e-12)
    np.testing.assert_allclose(found, codelist.jvp(function, "p")(1.0, 1.5, *others), rtol=1e-12)


def counted_series(x, n):
    total, factorial = 0.0, 1
    for i in range(len(x)):
        total += x[i] * ((x[i] > 0) + (x[i] > 1))
    for k in range(1, n):
        factorial *= k
        total += (10 * x[1]) ** k / factorial
    return total


def test_the_reverse_sweep_sees_the_same_numbers():
    found = codelist.grad(counted_series, backend="numba")(X, 90)
    np.testing.assert_allclose(found, [1, 1 + 10 * math.exp(20), 1], rtol=1e-12)


@pytest.mark.parametrize("backend", ["python", "numba", "c"])
def test_partials_that_are_small_integers_add_up_as_floats(backend):
    def weighted(x, u):
        return x * (u[1] - 4) + x * (u[1] + 1) + x * BYTES[1] + x * BYTES[1]

    assert codelist.grad(weighted, "x", backend=backend)(1.0, BYTES) == 196 + 201 + 400


def test_a_stored_module_asks_its_arguments_what_they_are(project):
    (project / "model.py").write_text("def f(p, a, b):\n    return p * ((a > 0) + (a > 1)) * (b[0] - b[1])\n")
    assert main(["diff", "model.f", "--backend", "numba", "--mode", "adjoint", "--wrt", "p"]) == 0
    grad = importlib.import_module("f_adjoint").grad
    assert [grad(1.0, 2.0, X), grad(1.0, np.float64(2.0), BYTES)] == [-3, 59]


def fibonacci(p, n):
    a, b = 0, 1
    for _ in range(n):
        a, b = b, a + b
    return p * a


def summed_bytes(p, values):
    total = 0
    for value in values:
        total += value
    return p * total


def whole_part(p, a):
    return p * int(a)


@pytest.mark.parametrize(
    ("function", "fits", "overflows", "offset"),
    [(fibonacci, 80, 100, 3), (summed_bytes, BYTES, BYTES + 50, 3), (whole_part, -7.5, 1e30, 1)],
)
def test_an_overflow_that_cannot_be_imitated_is_refused(function, fits, overflows, offset):
    grad = codelist.grad(function, "p", backend="numba")
    assert grad(1.0, fits) == function(1.0, fits)
    with pytest.raises(codelist.CodelistError, match=f":{function.__code__.co_firstlineno + offset}: "):
        grad(1.0, overflows)
    assert codelist.grad(function, "p", backend="c")(1.0, overflows) == function(1.0, overflows)


def noisy(p, generator):
    total = np.random.normal(0.0, 1.0) + np.sum(np.random.rand(3)) + np.random.randint(0, 100)
    total += random.gauss(0.0, sigma=2.0) + random.randint(0, 100)
    return p * (total + generator.normal())


def seeded_run(function):
    np.random.seed(0)
    random.seed(0)
    generator = np.random.default_rng(0)
    return [function(1.0, generator) for _ in range(3)], [np.random.randn(), random.random()]


@BACKENDS
def test_draws_come_from_the_users_streams_and_advance_them(backend):
    found, expected = seeded_run(codelist.grad(noisy, "p", backend=backend)), seeded_run(noisy)
    assert found[0] == pytest.approx(expected[0], rel=1e-13) and found[1] == pytest.approx(expected[1])


def test_the_points_of_a_batch_draw_in_turn():
    grad = codelist.grad(lambda p: p * np.random.rand(), backend="numba", batch="p")
    np.random.seed(1)
    assert grad(np.ones(5000)).tolist() == np.random.RandomState(1).rand(5000).tolist()


@pytest.mark.parametrize(
    "function",
    [lambda p: p * np.random.gamma(2.0), lambda p: p * hash(0.5), lambda p: p * np.sign(BYTES)[1]],
)
def test_a_function_that_numba_computes_differently_is_refused(function):
    with pytest.raises(codelist.CodelistError, match=r"test_python_numbers.py:\d+"):
        codelist.grad(function, backend="numba")(1.0)
