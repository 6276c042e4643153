"""No generated name collides with one of the user's."""

import math

import numpy as np
import pytest

from harness import check


def like_generated(T1, bT1, dT1, seed, direction):
    tape, stop, T2, bseed = T1 * bT1, dT1 * seed, direction * T1, seed * seed
    for index in range(3):
        tape = tape * stop + index * T2
        if tape > 50:
            break
    return tape * bseed


def like_globals(np, _scale, _mirrored, isinstance, reversed):
    float, len, _numeric = np * _scale, _mirrored * isinstance, reversed
    for _ in range(2):
        float = math.sin(float) * len
    return float * _numeric


def shifted(k, weights):
    return [weight * k for weight in weights], sum([k * 2 for k in range(3)]) + k


def like_a_callees_comprehension(x, weight, k, β, 温度):
    return x * shifted(weight, [1.0, 2.0])[0][1] * shifted(k, np.ones(1))[1] * β / 温度


@pytest.mark.parametrize("function", [like_generated, like_globals, like_a_callees_comprehension])
def test_names(function):
    check(function, 0.5, 1.5, 0.7, 1.2, 0.9, wrt="all")
    check(function, 0.5, 1.5, 0.7, 1.2, 0.9)
