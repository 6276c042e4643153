"""Results that an earlier call remembered have lost their derivatives."""

import inspect
import math

import numpy as np
import pytest

import codelist
from harness import Subject, check

X = np.array([0.7, -0.4, 1.1])
TABLE = {}
LAST_POINT, LAST_RESULT = None, 0.0


def by_tuple(x):
    if tuple(x) not in TABLE:
        TABLE[tuple(x)] = x[1] ** 3
    return TABLE[tuple(x)]  # refused


def by_bytes(x):
    key = x.tobytes()
    if key not in TABLE:
        TABLE[key] = x[1] ** 3
    return TABLE[key]  # refused


def by_hash(x):
    key = hash(x.tobytes())
    try:
        return TABLE[key]  # refused
    except KeyError:
        TABLE[key] = result = x[1] ** 3
        return result


def key_of(x):
    return tuple(np.round(x, 12))


def by_rounded_values(x):
    result = TABLE.get(key_of(x))  # refused
    if result is None:
        result = TABLE[key_of(x)] = x[1] ** 3
    return result


def by_text(x):
    return TABLE.setdefault(f"{x[1]:.15g}", x[1] ** 3)  # refused


def in_globals(x):
    global LAST_POINT, LAST_RESULT
    if not np.array_equal(x, LAST_POINT):
        LAST_POINT, LAST_RESULT = x.copy(), x[1] ** 3
    return LAST_RESULT


def refused_line(function):
    lines, first = inspect.getsourcelines(function)
    return first + next(k for k, line in enumerate(lines) if "# refused" in line)


@pytest.mark.parametrize("typed", [True, False])
@pytest.mark.parametrize("function", [by_tuple, by_bytes, by_hash, by_rounded_values, by_text])
def test_a_global_cache_is_refused(function, typed):
    subject = Subject(function, (X,))  # This calls the function, as an optimiser would before the gradient.
    expected = rf"(?s)test_stale_caches\.py:{refused_line(function)}\b.*lru_cache"
    with pytest.raises((codelist.CodelistError, NotImplementedError), match=expected):
        subject.derivative("vjp", typed, "python")(1.0, X)


class Remembering:
    def __init__(self):
        self.point, self.key, self.buffer = None, None, np.zeros(3)
        self.points, self.results, self.last, self.result = [], [], {}, 0.0

    def is_current(self, x):
        return self.point is not None and np.all(x == self.point)

    def by_a_helper(self, x):
        if not self.is_current(x):
            self.point, self.result = np.array(x), x[1] ** 3
        return self.result

    def by_closeness(self, x):
        if self.point is not None and np.allclose(self.point, x):
            return self.result
        self.point, self.result = x.copy(), x[1] ** 3
        return self.result

    def by_a_buffer(self, x):
        if (x != self.buffer).any():
            self.buffer[:] = x
            self.result = x[1] ** 3
        return self.result

    def by_bytes(self, x):
        if x.tobytes() != self.key:
            self.key, self.result = x.tobytes(), x[1] ** 3
        return self.result

    def by_numbers(self, x):
        if (x[0], x[1]) != self.key:
            self.key, self.result = (x[0], x[1]), x[1] ** 3
        return self.result

    def by_a_dict(self, x):
        if "point" not in self.last or not np.array_equal(self.last["point"], x):
            self.last.update(point=x.copy(), result=x[1] ** 3)
        return self.last["result"]

    def by_each_element(self, x):
        point = self.last.get("point", [9.0] * 3)
        if not all(x[k] == point[k] for k in range(3)):
            self.last["point"], self.last["result"] = list(x), x[1] ** 3
        return self.last["result"]

    def by_lists(self, x):
        if x[1] not in self.points:
            self.points.append(x[1])
            self.results.append(x[1] ** 3)
        return self.results[self.points.index(x[1])]


def in_a_closure():
    point = result = None

    def remembering(x):
        nonlocal point, result
        if point != x[1]:
            point, result = x[1], x[1] ** 3
        return result

    return remembering


@pytest.mark.parametrize(
    "name", [name for name in vars(Remembering) if name.startswith("by_")] + ["closure", "globals"]
)
def test_a_miss_and_a_hit_are_differentiated(name):
    others = {"closure": in_a_closure(), "globals": in_globals}
    function = others.get(name) or getattr(Remembering(), name)
    gradient = codelist.grad(function)
    np.testing.assert_allclose(gradient(X), [0, 3 * X[1] ** 2, 0])
    function(2 * X)
    if name == "by_lists":  # After a miss, its search would still find the old entry.
        with pytest.raises(
            codelist.CodelistError, match=r"test_stale_caches\.py:\d+.*equals one that was kept"
        ):
            gradient(2 * X)
    else:
        np.testing.assert_allclose(gradient(2 * X), [0, 12 * X[1] ** 2, 0])


class Stateful:
    def __init__(self):
        self.level, self.root, self.start, self.last = 0.5, 1.0, 0.7, np.ones(3)
        self.bins, self.named, self.point = {0: 0.0, 1: 0.0}, {}, X.copy()


def finds_in_a_work_array(x, state):
    count = len(state.last)
    state.last[:] = x
    return sum(state.last[k] * x[0] for k in range(count) if state.last[k] == x[2])


def fills_a_tank(x, state):
    for _ in range(3):
        if state.level != x[2]:
            state.level = min(state.level + x[0], x[2])
    return state.level * x[1]


def iterates_from_the_last_root(x, state):
    while not math.isclose(state.root, new := (state.root + x[0] / state.root) / 2, rel_tol=1e-15):
        state.root = new
    return state.root


def compares_with_a_setting(x, state):
    state.level = x[1] * x[0] if x[0] == state.start else x[0] * x[1]
    return state.level


def compares_shapes(x, state):
    if state.last.shape == x.shape and len(x) == len(state.last):
        state.last = x * x
    return state.last.sum()


def counts_repeated_points(x, state):
    state.repeats = int(np.array_equal(x, state.point))
    state.point, state.last = x.copy(), x * x
    return state.last.sum()


def sorts_into_bins(x, state):
    for each in x:
        state.bins[round(abs(each))] += each * each
    return state.bins[round(x[0])]


def keeps_values_by_name(x, state):
    for name, value in {"a": x[0], "b": x[1]}.items():
        state.named[name] = value * x[2]
    return sum(state.named[name] for name in "ab")


@pytest.mark.parametrize(
    "function",
    [
        finds_in_a_work_array,
        fills_a_tank,
        iterates_from_the_last_root,
        compares_with_a_setting,
        compares_shapes,
        counts_repeated_points,
        sorts_into_bins,
        keeps_values_by_name,
    ],
)
def test_state_that_is_no_cache_is_differentiated(function):
    check(function, X, Stateful(), wrt="x", typed=(True,))
