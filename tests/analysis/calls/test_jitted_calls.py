"""Functions that the user has already given to Numba."""

import importlib
import math

import numba
import numpy as np
import pytest

import codelist
from codelist.cli.main import main

BACKENDS = pytest.mark.parametrize("backend", ["python", "numba"])
X = np.array([0.0, 1.0, 3.0])


@numba.njit
def weight(i, scale=2.0):
    return scale * (i + 1)


@numba.njit(parallel=True, fastmath=True)
def chain(x):
    total = 0.0
    for i in numba.prange(len(x) - 1):
        total += weight(i) * (x[i + 1] - x[i]) ** 4
    return total


@BACKENDS
def test_a_target_with_a_passive_callee_and_a_parallel_loop(backend):
    assert codelist.grad(chain, backend=backend)(X).tolist() == [-8, -120, 128]


@numba.njit("float64(float64, int64)")
def scaled(x, n):
    return x * x * n


@numba.njit("int64(float64)")
def cut(x):
    return 2 * x


class Model:
    slope = staticmethod(numba.njit(lambda x: 3 * x))


def converting(x):
    return scaled(x, n=x) + x * cut(x) + Model.slope(x)


@BACKENDS
def test_a_signature_converts_arguments_and_results(backend):
    assert codelist.value_and_grad(converting, backend=backend)(2.75) == (converting(2.75), 11 + 5 + 3)


def test_another_signature_gets_another_derivative():
    def product(x, n):
        return x * n

    compiled = [numba.njit(f"float64(float64, {each})")(product) for each in ("float64", "int64")]
    assert [codelist.grad(each, "x")(1.0, 2.5) for each in compiled] == [2.5, 2]


@numba.njit
def votes(flags, i):
    return flags[i] + flags[0]


@numba.njit
def times(x, count):
    return x * x * count


def polled(x, flags):
    total = 0.0
    for i in range(2):
        total += x * x * (votes(flags, i) + 1) + times(x, flags[i] + flags[0])
    return total


def test_its_lines_keep_the_meaning_that_numba_gives_them():
    flags = np.array([True, True])
    assert codelist.value_and_grad(polled, "x", backend="numba")(1.0, flags) == (polled(1.0, flags), 16)


@numba.vectorize
def ramp(x, slope):
    return slope * x * x if x > 0.5 else math.sin(x)


@BACKENDS
def test_a_vectorised_callee(backend):
    def total(x, a):
        return np.sum(ramp(x, x)) + np.sum(ramp(x, a)) + ramp(a, 1.0)

    by_x, by_a = codelist.grad(total, "all", backend=backend)(X, 2.0)
    assert (by_x.tolist(), by_a) == ([2, 7, 39], 14)


MODEL = """
from numba import njit, prange

@njit(cache=True)
def term(u, power=2):
    return u**power

@njit("float64(float64[:], int64)", cache=True)
def f(x, n):
    total = 0.0
    for i in prange(n):
        total += term(x[i])
    return total
"""


def test_a_stored_module(project):
    (project / "model.py").write_text(MODEL)
    assert main(["diff", "model.f", "--backend", "numba", "--mode", "adjoint", "--wrt", "x"]) == 0
    assert importlib.import_module("f_adjoint").grad(X, 2).tolist() == [0, 2, 0]
