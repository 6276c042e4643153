"""What NumPy and Python document beside the usual call: odd arguments, odd types, and iterators."""

import copy
import itertools
import math
import types

import numpy as np
import pytest
from scipy import special, stats

import codelist
from harness import check, check_first_order, flatten

X = np.array([0.73, -1.31, 2.17, 0.42])
MASK = np.array([True, False, True, True])
HALVES = np.array([0.1, 0.37, 0.9, 0.013], np.float16)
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


def masked_sum_into_a_buffer(x):
    sums = np.ones(4)
    np.sum(np.outer(x, x), axis=0, where=MASK, out=sums)
    return np.sin(sums, out=None if x[0] > 0 else sums)


def out_as_a_key(x):
    return dict({"in": x[0]}, out=x[1] * x[2])


def indices_changed_afterwards(x):
    rows = np.array([0, 1])
    y = np.outer(x, x)[np.ix_(rows, rows)] * x[np.int64(rows)]
    rows += 1
    return y


def array_added_to_a_list(x):
    items = before = [x[0], x[1]]
    items += x[2:]
    return items, before


def changed_under_a_view(x):
    entries, y = {"a": x[0], "b": x[1]}, x * 1.0
    for _, value in entries.items():
        entries["b"] = entries["b"] * value
    for _, value in np.ndenumerate(y):
        y[3] *= value
    return entries, y


def iterators_used_once(x):
    points = list(x)
    for _ in range(2):
        pairs = itertools.pairwise(points)
        points = [a * b for a, b in pairs] if x[0] > 0 else [a for a, _ in pairs]
    return points


class Amount:
    __array_ufunc__ = None

    def __init__(self, value):
        self.value = value

    def __add__(self, other):
        return self.value + other.value if isinstance(other, Amount) else NotImplemented

    def __le__(self, other):
        return self.value - other

    def __ror__(self, other):
        return other * self.value

    def __float__(self):
        return float(self.value)


class Rate(Amount):
    def __radd__(self, other):
        return other.value * self.value


class Discount:
    def __radd__(self, other):
        return 0.9 * other.value


def reflected_operators(x):
    return (Amount(x[0]) + Rate(x[1])) * (Amount(x[2]) + Discount()) * float(Amount(x[3]))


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
        masked_sum_into_a_buffer,
        out_as_a_key,
        indices_changed_afterwards,
        array_added_to_a_list,
        changed_under_a_view,
        iterators_used_once,
        reflected_operators,
        lambda x: np.median(x, axis=[0]) * np.nanmedian(x, [-1]),
        lambda x: np.interp([-2.0, 0.5, 3.0], [-np.inf, 0, 1, np.inf], x[[0, 0, 1, 1]]),
        lambda x: np.interp([-1.0, 0.5, 3.0], [2.0, 1.5, 1.0, 0.0], x),
        lambda x: np.interp([-1.0, 0.5, 3.0], [2.0, 1.5, 1.0, 0.0], x, x[1], x[2]),
        lambda x: np.interp(x[[0, 3]], [0.0, 2.0, 1.0, 3.0], x),
    ],
)
def test_right(function):
    check(function, X, typed=(True,))


def test_a_vectorized_function_whose_first_result_is_an_integer():
    check(lambda x: ROUNDED_BY_FIRST_RESULT(x) + x, X, typed=(True,))


def test_exponents_of_half_precision():
    def powers(x):
        return x[[0, 2]] ** np.array([0.1, 0.001], np.float16) + x[3] ** np.float16(0.001)

    check(powers, X, typed=(True,))


def subtracts_bytes(x):
    y = x * x
    np.subtract.at(y, [1, 1, 2], BYTES)
    return y * y


@pytest.mark.parametrize(
    "function",
    [
        subtracts_bytes,
        lambda x: special.ellipj(x, np.ones(4, np.uint8)),
        lambda x: special.boxcox(x * x, HALVES) + special.gammainc(HALVES, x * x),
        lambda x: special.hyp1f1(HALVES, HALVES[::-1], x) + special.jv(HALVES, x * x),
        lambda x: stats.norm.logpdf(HALVES, x[0], x[2]) + stats.gamma.cdf(x * x, HALVES, scale=HALVES),
    ],
)
def test_short_constants_do_not_round_a_partial(function):
    check_first_order(function, X)


def sorted_by_median(x):
    y = x * 1.0
    np.median(y, None, None, True)
    return y


def two_buffers(x):
    fractions, wholes = np.ones(4), np.ones(4)
    np.modf(x, fractions, wholes)
    return fractions + x


def iterator_read_twice(x):
    sines = map(math.sin, x)
    return sum(sines) + sum(sines)


def changed_under_an_iterator(x):
    y = x * 1.0
    for a, b in itertools.pairwise(y):
        y[3] += a * b
    return y


def extended_through_a_closure(x):
    items = [x[0]]
    items.extend(map(lambda v: v * items[-1], x))
    return items


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (sorted_by_median, "changed a differentiated value"),
        (two_buffers, "changed a differentiated value"),
        (iterator_read_twice, "read more than once"),
        (changed_under_an_iterator, "before it is used up"),
        (extended_through_a_closure, "before the iterator is used up"),
        (lambda x: (Amount(x[0]) <= 2.0) * x, "no truth value"),
        (lambda x: x | Amount(x[0]), "such an object"),
        (lambda x: np.r_[0 : x[0] : 5j] + x[0], "bound of a slice"),
        (lambda x: np.array([str(v) for v in x], float) * x, "read back from text"),
        (lambda x: slice(0, x[0]).stop * x[0], "bound of a slice"),
        (lambda x: (float(x[1]) ** 0.5).imag, "turned out complex"),
        (lambda x: np.var(x * (1 + 2j), dtype=complex), "real arguments only"),
        (lambda x: np.nanquantile(np.outer(x, x), [[0.3, 0.6]], axis=0), "matrix of levels"),
        (lambda x: np.interp(x, [0.0, 3.0, 1.0, 4.0], x), "knots that do not increase"),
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


@pytest.mark.parametrize(
    "view_of",
    [
        lambda a: np.broadcast_to(a, (2, 2))[1],
        lambda a: np.broadcast_to(a[1, :1], (3,)),
        lambda a: np.broadcast_to(a[0, 1, ...], (3,)),
        lambda a: a.diagonal(),
        lambda a: np.diag(a)[::-1],
    ],
)
def test_elements_of_a_read_only_view_whose_source_changes(view_of):
    def product(x):
        own = x.reshape(2, 2).copy()
        view = view_of(own)
        before = view[0] * view[1]
        own *= own
        return before + view[0]

    check(product, X)
