"""Faults that tests/random_programs found, each reduced to a few lines."""

import math

import numpy as np
import pytest

from harness import check_at

X = np.array([0.7, -0.4, 1.1])


def endless_loop_in_a_branch(x, p):
    total = x[0] * p
    if p > 0:
        count = 0
        while True:
            total = math.sin(total) * x[1]
            count += 1
            if count > 2:
                break
    return total


def checkpoints_in_a_branch(x, p):
    if p > 0:
        total = x[0] * p
    else:
        total = x[2]
        for _ in range(5):  # codelist: checkpoint 2
            total = math.sin(total) * x[1]
    return total


@pytest.mark.parametrize("function", [endless_loop_in_a_branch, checkpoints_in_a_branch])
def test_both_ways_through_a_branch(function):
    check_at(function, [(X, 0.5), (X, -0.5)], wrt=("x", "p"))
