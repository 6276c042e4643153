"""Dense and sparse Jacobians."""

import importlib
import itertools

import numpy as np
import pytest
import scipy.sparse

import codelist
from codelist import hessian, jacobian
from codelist.cli.main import main
from harness import Subject, check_jacobians
from rule_cases import sample

CALLS = []


def counted(v, outputs):
    CALLS.append(None)
    v *= 2.0
    return np.cumsum(v * v)[-outputs:]


@pytest.mark.parametrize(("inputs", "outputs"), [(3, 3), (40, 1), (40, 3), (40, 40)])
def test_one_run_serves_all_directions(inputs, outputs):
    derivative, start = jacobian(counted), sample(inputs)
    for _ in range(2):  # The first call may have to count the outputs.
        CALLS.clear()
        found = derivative(v := start.copy(), outputs)
        np.testing.assert_allclose(found, np.tril(np.ones((inputs, inputs)))[-outputs:] * 8 * start)
        np.testing.assert_array_equal(v, 2 * start)
    assert len(CALLS) == 1


def test_shapes():
    assert jacobian(lambda x: x * x)(3) == 6.0
    assert jacobian(lambda m: m.T[:, :1])(sample(2, 3)).shape == (3, 1, 2, 3)
    assert jacobian(lambda v: v.sum())(sample(2, 3)).shape == (2, 3)
    assert jacobian(lambda x: [x, (x * x, np.ones(2) * x)])(3.0).tolist() == [1.0, 6.0, 1.0, 1.0]
    assert jacobian(lambda x, v: x * v[1], "all")(2.0, [1.0, 3.0]).tolist() == [[3.0, 0.0, 2.0]]
    assert jacobian(lambda d: d["a"] * d["b"])({"a": 2.0, "tag": "", "b": 3.0}).tolist() == [3.0, 2.0]
    assert jacobian(lambda v: v * v)(np.ones(2, np.float32)).dtype == np.float32
    assert jacobian(lambda v: v * v)(np.ones(0)).shape == (0, 0)
    assert jacobian(lambda v: v[:1] * 1j)(np.ones(40))[0, 0] == 1j


def with_everything(a, v):
    work, parts = a.copy(), [v[0], 2.0]
    work.T[..., 0] *= v[:2].sum()
    for k in range(2):
        old = work[k, 1]
        work[k, 1] = np.sqrt(np.abs(old)) * parts[k]
        parts.append(max(old, v[k]))
    work[[0, 0], [1, 2]] = parts[2:]
    return work.reshape(-1)[1:] @ np.concatenate([v, v[:2]]), {"parts": parts}


@pytest.mark.parametrize("is_typed", [True, False])
def test_lanes_agree_with_single_directions(is_typed):
    check_jacobians(Subject(with_everything, (sample(2, 3), sample(3)), "all"), is_typed)


def test_zero_directions_absorb_vertical_slopes():
    for sparse in (False, True):
        found = jacobian(lambda v: np.sqrt(v), sparse=sparse)(np.array([0.0, 4.0]))
        assert (found.toarray() if sparse else found).tolist() == [[np.inf, 0.0], [0.0, 0.25]]


def test_a_function_that_does_not_repeat_itself_is_refused():
    counter = itertools.count(1)
    with pytest.raises(codelist.CodelistError, match="repeatable"):
        jacobian(lambda v: v * next(counter), sparse=True)(np.ones(3))


def bratu(u):
    CALLS.append(None)
    residual = np.exp(u) - 2 * u
    residual[1:] += u[:-1]
    residual[:-1] += u[1:]
    return residual


def test_a_tridiagonal_pattern_is_found_once():
    derivative, u = jacobian(bratu, sparse=True), sample(3000)
    derivative(u * 0.5)
    CALLS.clear()
    found = derivative(u)
    expected = scipy.sparse.diags_array([1.0, np.exp(u) - 2, 1.0], offsets=[-1, 0, 1], shape=(3000, 3000))
    assert isinstance(found, scipy.sparse.csr_array) and found.nnz == 8998 and len(CALLS) == 1
    assert abs(found - expected).max() < 1e-15


def switching(v, shift):
    result = v * np.roll(v, 1)
    if v[0] > 5:
        result[3] += 1e-6 * v[shift]
    return np.maximum(result, np.roll(v, shift) - 10)


def test_the_pattern_follows_the_path():
    derivative, dense = jacobian(switching, sparse=True), jacobian(switching)
    points = [np.zeros(30), sample(30), sample(30) + 7 * np.eye(30)[0], 20 * sample(30), sample(31)]
    for point, shift in itertools.product(points, (8, 9)):
        np.testing.assert_array_equal(derivative(point, shift).toarray(), dense(point, shift))


def tanks(h, row, column):
    flow = np.sqrt(h)
    if row >= 0:
        flow[row] += np.sqrt(h[column])
    return flow


def stored_energy(h, row, column):
    energy = np.sum(h**1.5)
    if row >= 0:
        energy += h[row] * h[column]
    return energy


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("make", "function"), [(jacobian, tanks), (hessian, stored_energy)])
def test_the_pattern_is_checked_beside_entries_that_are_not_finite(make, function):
    derivative, dense = make(function, sparse=True), make(function)
    cases = itertools.product([0.0, np.nan], [1, 20], [(23, 27), (0, 27), (23, 0)])
    for size, (level, count, entry) in enumerate(cases, 30):  # Each size starts with a pattern of its own.
        h = np.where(np.arange(size) < count, level, np.arange(size))
        derivative(h, -1, 0)
        np.testing.assert_array_equal(derivative(h, *entry).toarray(), dense(h, *entry))


def test_a_full_row_does_not_make_the_rest_dense():
    def arrow(v):
        CALLS.append(None)
        return np.sum(v[0] * v**2) + np.sum(v[1:] * v[:-1])

    v = sample(600)
    cases = [(hessian, arrow), (jacobian, lambda v: np.append(v * v, arrow(v)))]
    for make, function in cases:
        derivative = make(function, sparse=True)
        np.testing.assert_allclose(derivative(v).toarray(), make(function)(v), rtol=1e-13)
        CALLS.clear()
        derivative(v)
        assert len(CALLS) == 2


def test_modules(project, module_from):
    module_from("def f(x, k=2.0, *, power=2):\n    return k * x[1:] ** power - x[:-1]", "model")
    assert main(["diff", "model.f", "--mode", "jacobian"]) == 0
    assert main(["diff", "model.f", "--mode", "jacobian", "--sparse", "--name", "thin"]) == 0
    x, expected = np.array([1.0, 2.0, 3.0]), [[-1.0, 24.0, 0.0], [0.0, -1.0, 54.0]]
    assert importlib.import_module("f_jacobian").jacobian(x, power=3).tolist() == expected
    assert importlib.import_module("thin_jacobian").jacobian(x, power=3).toarray().tolist() == expected
    assert main(["diff", "model.f", "--sparse"]) == 2
