"""Programs of the kinds that other differentiation tools got wrong."""

import pytest

import pitfalls
from harness import Subject, check_against_jacobian, check_exactly, flatten

CASES = {case[0].__name__: case for case in pitfalls.CASES if case[0].__name__ not in pitfalls.PATH_LIMIT}


@pytest.mark.parametrize("name", CASES)
def test_gradient(name):
    function, _, args, wrt, expected = CASES[name]
    if name in pitfalls.ZERO_TIMES_INF:  # Only the adjoint is promised.
        check_against_jacobian(Subject(function, args, wrt), flatten(expected), modes=("vjp",))
    else:
        check_exactly(function, args, flatten(expected), wrt)
