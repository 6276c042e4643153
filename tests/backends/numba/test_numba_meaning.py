"""Where Numba, or a pass for it, would give a line another meaning than NumPy does."""

import numpy as np
import pytest

import codelist
from harness import flatten

X = np.array([0.5, 0.8, 1.1])
CALLS = 0


def pitfalls(x):
    c = np.arange(4.0)
    w = c * 2
    w += c
    square = c.reshape(2, 2)
    square += square.T
    b = np.cos(x)
    v = x * 2
    total = v[0] * w[1] * square[..., None][1, 0, 0]
    z = v + b  # Both get one array as their adjoint, and `v` has more to come.
    for i in range(3):
        total += z[i] * 2**-i
    return total


def test_it_agrees_with_the_python_back_end():
    plain, compiled = (codelist.value_and_grad(pitfalls, backend=each)(X) for each in ("python", "numba"))
    np.testing.assert_allclose(flatten(compiled), flatten(plain), rtol=1e-12)


def sorted_flat(p, table):
    return p * np.sort(table, axis=None)[0]


def halved(p, k):
    return p * (2 ** (k - 1) + 1)


@pytest.mark.parametrize(("function", "other"), [(sorted_flat, np.eye(2)), (halved, 0)])
def test_what_it_would_get_wrong_is_refused(function, other):
    with pytest.raises(NotImplementedError, match=r"test_numba_meaning.py:\d+"):
        codelist.jvp(function, backend="numba")(1.0, 0.5, other)


def counting(p):
    global CALLS
    CALLS += 1
    return p * CALLS


def test_an_assignment_to_a_global_is_refused():
    with pytest.raises(codelist.CodelistError, match="assignment to a global"):
        codelist.grad(counting, backend="numba")(0.5)
