"""Programs of the kinds that other differentiation tools got wrong."""

import pytest

import pitfalls
from harness import check_exactly, flatten

CASES = {case[0].__name__: case for case in pitfalls.CASES if case[0].__name__ not in pitfalls.PATH_LIMIT}


@pytest.mark.parametrize("name", CASES)
def test_gradient(name):
    function, _, args, wrt, expected = CASES[name]
    modes = ("vjp",) if name in pitfalls.ZERO_TIMES_INF else ("jvp", "vjp")
    check_exactly(function, args, flatten(expected), wrt, modes=modes)
