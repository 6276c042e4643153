"""A constant sparse matrix, spline or distribution that changes after it has been used."""

import pickle

import numpy as np
import pytest
from scipy import interpolate, sparse, stats
from scipy.sparse.linalg import spsolve

import codelist
import harness

DENSE, NODES = np.array([[3.0, 1.0], [0.5, 2.0]]), np.linspace(-2.0, 2.0, 5)


def new_diagonal(x):
    matrix = sparse.csr_array(DENSE)
    for step in range(2):
        x = spsolve(matrix, x)
        matrix.setdiag(step + 7.0)
    return x


def rescaled(x):
    matrix = sparse.csr_array(DENSE)
    y = matrix.dot(x)
    matrix *= 2.0
    return y


def refilled_entries(x):
    entries = np.ones(2)
    matrix = sparse.csr_array((entries, np.array([1, 0]), np.arange(3)))
    for step in range(2):
        x = matrix @ x
        entries[:] = step + 2.0
    return x


def refilled_table(x):
    table = np.sin(NODES)
    curve = interpolate.RegularGridInterpolator((NODES,), table)
    for _ in range(2):
        x = curve(x)
        table *= 0.5
    return x


def moved_mean(x):
    mean = np.zeros(2)
    frozen = stats.norm(mean, 1.0)
    for _ in range(2):
        x = frozen.pdf(x)
        mean += 1.0
    return x


@pytest.mark.parametrize("function", [new_diagonal, rescaled, refilled_entries, refilled_table, moved_mean])
def test_the_adjoint_sees_the_object_as_it_was(function):
    harness.check(function, np.array([0.3, -0.6]))


def test_unread_code_may_look_at_a_sparse_matrix_beside_a_differentiated_value():
    def logged(x):
        matrix = sparse.diags_array([2.0, 3.0])
        pickle.dumps([x, matrix])
        return np.sum(matrix @ x)

    assert codelist.grad(logged)(np.ones(2)).tolist() == [2.0, 3.0]


def test_a_spline_that_is_an_argument():
    def doubled_afterwards(x, spline):
        y = spline(x)
        spline.c[:] = 2 * spline.c
        return y

    parabola = interpolate.CubicSpline(NODES, NODES**2)
    assert codelist.grad(doubled_afterwards)(0.3, parabola) == pytest.approx(0.6)
