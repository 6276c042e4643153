"""The second form that the compiled back end gives a loop over neighbouring elements."""

import numpy as np
import pytest

import codelist
from codelist.driver.generate import generate
from codelist.request import Request
from harness import flatten


def sweeps(u, grid, gains, first, in_place):
    u = u.copy()
    new = u if in_place else np.zeros(len(u))
    for i in range(first, len(u) - 2):
        after = i + 1
        if u[i] > 0:
            flux = (u[i] - u[i - 2]) * (u[after] + gains[1])
        else:
            flux = gains[0] * u[after + 1]
        new[i] = flux * u[i - 1]
    out = np.zeros(grid.shape)
    for row in range(1, len(grid)):
        for i in range(1, grid.shape[1] - 1):
            out[row, i] += grid[row, i - 1] * grid[row - 1, i] - grid[row, i + 1] * new[0]
    return np.sum(new * new) + np.sum(out * grid)


def _arguments(length, first=2, in_place=False):
    rng = np.random.default_rng(length)
    return rng.normal(size=length), rng.normal(size=(3, length)), np.array([0.7, -0.4]), first, in_place


@pytest.fixture(scope="module")
def gradients():
    return [codelist.value_and_grad(sweeps, (0, 1, 2), backend=each) for each in ("python", "numba")]


def test_both_sweeps_of_both_loops_get_the_second_form():
    arguments = dict(zip(("u", "grid", "gains", "first", "in_place"), _arguments(9)))
    request = Request(sweeps, ("u", "grid", "gains"), "numba", arguments=arguments)
    lines = generate(request, "adjoint", "value_and_grad").text.splitlines()
    assert sum(line.lstrip().startswith("if ") and "_has_items(" in line for line in lines) == 4


# One test, so that one worker compiles it. Short loops end before the held terms are passed on, a first index
# below two wraps round, and in place the shadows overlap.
def test_it_agrees_with_the_python_back_end(gradients):
    for case in [(3,), (5,), (6,), (7,), (45,), (45, 0), (45, 1), (45, 2, True)]:
        plain, compiled = (flatten(gradient(*_arguments(*case))) for gradient in gradients)
        np.testing.assert_allclose(compiled, plain, rtol=1e-10, atol=1e-12, err_msg=str(case))
    with pytest.raises(IndexError):
        gradients[1](*_arguments(9, first=-20))
