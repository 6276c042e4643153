"""Where there is no derivative: the table in docs/conventions.md, in every mode and back end."""

import math

import numpy as np
import pytest

from harness import Subject, check_against_jacobian, check_exactly

INF = math.inf
ON_SCALARS = {
    "the path taken": (lambda x: x * x if x > 1 else 3 * x, (1.0,), [3]),
    "abs at zero": (lambda x: abs(x) + math.fabs(x) + np.abs(x), (0.0,), [0]),
    "a tie in max": (lambda x, y: max(x, y) + 2 * min(x, y), (1.0, 1.0), [1.5, 1.5]),
    "a tie in maximum": (lambda x, y: np.maximum(x, y), (1.0, 1.0), [0.5, 0.5]),
    "a vertical slope": (lambda x, y: math.sqrt(x) + y**0.5, (0.0, 0.0), [INF, INF]),
    "a zero direction": (lambda x, y: math.sqrt(x) + math.asin(y) * 0 + y, (0.0, 0.5), [INF, 1]),
    "a zero against infinity": (lambda x, y: x * y, (2.0, INF), [INF, 2]),
    "a discarded infinity": (lambda x, y: min(x * y, 3 * x), (2.0, INF), [3, 0]),
    "a zero exponent": (lambda x, p: x**0 + x**p, (0.0, 2.0), [0, 0]),
    "a negative base": (lambda x: x**3 + x**-1.0, (-2.0,), [11.75]),
    "steps": (lambda x: math.floor(x) + round(x) + int(x) + np.sign(x) + (x > 1) + x // 1 + x, (1.3,), [1]),
}
ON_ARRAYS = {
    "a norm at zero": (lambda x: np.linalg.norm(x) + np.std(x), (np.zeros(2),), [0, 0]),
    "a tie in an array": (lambda x: x.max() + np.maximum(x, 1.0).sum(), (np.ones(2),), [1, 1]),
    "a tie among items": (lambda x: x.max() + max(x) + min(x[0], x[1], 5.0), (np.ones(2),), [1.5, 1.5]),
    "a tie in clip": (
        lambda x: np.clip(x, 0.0, 1.0).sum(),
        (np.array([0.0, 0.5, 1.0, 2.0]),),
        [0.5, 1, 0.5, 0],
    ),
    "what where discards": (
        lambda x: np.where(x > 0, x * np.log(x), 0.0).sum(),
        (np.array([0.0, -1.0, 1.0]),),
        [0, 0, 1],
    ),
    "a vertical slope": (lambda x: np.sqrt(x).sum(), (np.array([0.0, 4.0]),), [INF, 0.25]),
    "an infinite factor": (lambda x: x[0] + (x[1:] * np.inf).sum(), (np.array([1.0, 2.0]),), [1, INF]),
}


def check_under_numba(function, args, jacobian):
    check_against_jacobian(Subject(function, args, "all"), jacobian, typed=(True,), backend="numba")


@pytest.mark.parametrize("name", ON_SCALARS)
def test_on_scalars(name):
    check_exactly(*ON_SCALARS[name], wrt="all")


@pytest.mark.parametrize("name", ON_SCALARS)
def test_on_scalars_under_numba(name):
    check_under_numba(*ON_SCALARS[name])


@pytest.mark.parametrize("name", ON_ARRAYS)
def test_on_arrays(name):
    check_exactly(*ON_ARRAYS[name], wrt="all")


@pytest.mark.parametrize("name", ["a tie in an array", "what where discards", "a vertical slope"])
def test_on_arrays_under_numba(name):
    check_under_numba(*ON_ARRAYS[name])
