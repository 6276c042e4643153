"""What NumPy and Python document beside the usual call: odd arguments, odd types, and iterators."""

import copy
import itertools
import math
import types

import numpy as np
import pytest

import codelist
from harness import check, flatten

X = np.array([0.73, -1.31, 2.17, 0.42])
MASK = np.array([True, False, True, True])
BYTES = np.array([2, 16, 255], np.uint8)


def clipped_by_position(x):
    y = x * 1.0
    y.clip(0, 1, y)
    return y


def summed_by_position(x):
    sums = np.zeros(4)
    np.cumsum(x, 0, None, sums)
    return sums + np.var(x, 0, None, None, 1)


def rounded_by_stars(x):
    y = x * 1.0
    np.floor(y, **{"out": y})
    return y + x


def constant_overwritten(x):
    weights = np.ones(4)
    y = weights * x
    weights.clip(2, 3, weights)
    return y


def minimum_with_a_byte(x):
    return min(x[0], BYTES[0]) * min(x[0], MASK[0])


def endless_zip(x):
    return list(map(lambda a, b: a * b, x, itertools.cycle([1, 2])))


def one_iterator_twice(x):
    numbers = itertools.count(1)
    return list(zip(x, numbers, numbers)), list(zip(*[x][:0]))


def updated_from_a_mapping(x):
    entries = {"ab": x[0]}
    entries.update(types.MappingProxyType({"cd": 2.0}))
    return copy.deepcopy([entries, range(2)])[0]


ROUNDED_BY_FIRST_RESULT = np.vectorize(lambda v: 0 if v < 1 else v * v)


@pytest.mark.parametrize(
    "function",
    [
        clipped_by_position,
        summed_by_position,
        rounded_by_stars,
        constant_overwritten,
        minimum_with_a_byte,
        endless_zip,
        one_iterator_twice,
        updated_from_a_mapping,
        lambda x: ROUNDED_BY_FIRST_RESULT(x) + x,
        lambda x: np.median(x, axis=[0]) * np.nanmedian(x, [-1]),
        lambda x: np.interp([-2.0, 0.5, 3.0], [-np.inf, 0, 1, np.inf], x[[0, 0, 1, 1]]),
    ],
)
def test_right(function):
    check(function, X, typed=(True,), further=False)


def sorted_by_median(x):
    y = x * 1.0
    np.median(y, None, None, True)
    return y


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (sorted_by_median, "changed a differentiated value"),
        (lambda x: np.r_[0 : x[0] : 5j] + x[0], "bound of a slice"),
        (lambda x: slice(0, x[0]).stop * x[0], "bound of a slice"),
        (lambda x: (float(x[1]) ** 0.5).imag, "turned out complex"),
        (lambda x: np.var(x * (1 + 2j), dtype=complex), "real arguments only"),
        (lambda x: np.nanquantile(np.outer(x, x), [[0.3, 0.6]], axis=0), "matrix of levels"),
    ],
)
def test_refused(function, reason):
    with pytest.raises(codelist.CodelistError, match=reason) as refusal:
        codelist.jvp(function)(np.ones(4), X)
    assert refusal.match(r"test_edge_cases.py:\d+")


def of_bytes(x):
    arrays = [np.arctan(x), np.log1p(x), np.arccosh(x), np.float_power(x, 3), np.logaddexp(x, x[::-1])]
    return arrays, math.erf(x[0]), math.pow(x[2], 3), math.dist(x, x[::-1]), np.average(x, weights=x)


def test_short_integers_do_not_overflow_in_a_partial():
    jvp, direction = codelist.jvp(of_bytes), np.array([0.3, -0.7, 0.9])
    found, expected = (flatten(jvp(direction, x)[1]) for x in (BYTES, 1.0 * BYTES))
    np.testing.assert_allclose(found, expected, rtol=2e-3)  # NumPy gives these results half precision.
