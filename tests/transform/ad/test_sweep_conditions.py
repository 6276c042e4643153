"""The conditions under which the sweeps may take a short cut, or a name."""

import numpy as np
import pytest

import codelist
from harness import check

X = np.array([0.5, 0.8, 1.1])


def index_from_an_earlier_iteration(x):
    total = 0.0
    for i in range(2):
        if i % 2 == 0:
            j = i + 1
        total += x[j] * x[i]
    return total


def class_with_the_name_of_a_variable(x):
    k = 2.0

    class Settings:
        gain = 3 * k

        def shifted(self, k):
            return k + 1

    return x * Settings.gain * Settings().shifted(k=4)


def assertion_with_two_arguments(x):
    if not len(x):
        raise AssertionError("empty", 0)
    return x * x


def checkpoints_with_a_test_that_assigns(x):
    t = 0.0
    while (t := t + 0.25) < 1.2:  # codelist: checkpoint 2
        x = np.sin(x) * t
    return x


@pytest.mark.parametrize(
    "function",
    [
        index_from_an_earlier_iteration,
        class_with_the_name_of_a_variable,
        assertion_with_two_arguments,
        checkpoints_with_a_test_that_assigns,
    ],
)
def test_the_derivative_is_right(function):
    check(function, X, typed=(True,))


def stepped(p, q):
    a = p
    for _ in range(3):
        a = a + q
    return a * p


def test_a_direction_may_be_an_array_without_axes():
    direction = np.ones_like(1.0), np.ones_like(2.0)
    assert codelist.jvp(stepped, ("p", "q"))(direction, 1.0, 2.0) == (7.0, 11.0)
    assert direction == (1.0, 1.0)
