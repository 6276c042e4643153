"""Branches, loops and jumps, in both modes, at points on each of their paths."""

import io
import itertools
import math
from dataclasses import dataclass

import numpy as np
import pytest

from harness import check, check_at


def branches(x, y):
    if x > 1:
        z = x * y
    elif x > 0:
        z = math.sin(y)
    elif y > 0:
        z = 3.0
    else:
        z = x / y
    return z * x


def short_circuits(x, y):
    chosen = (x > 0 and x * y) or y * y
    return chosen * (x if 0 < x < y else x * x) + (not x)


def walrus(x, y):
    total = x + (x := x * y) * x
    if (z := total - y) > 0:
        total *= z
    return total


def while_with_break_and_else(x, y):
    steps = 0
    while steps < 3:
        steps += 1
        x = x * y + 1
        if x > 2:
            break
    else:
        x = x * x
    return x * y


def nested_jumps(x, y):
    total = y
    for i in range(4):
        if i == 1:
            continue
        for j in range(i + 2):
            total = total * 0.5 + x * j
            if total > 2.5:
                break
            if j == 2:
                continue
            total += math.cos(total * y)
            if total < -1.5:
                return total * x
        else:
            total *= y
            continue
        total -= x
    return total


def endless_loop(x, y):
    while True:
        x = 0.5 * x * math.cos(y)
        if abs(x) < 0.05:
            return x * y


def active_loop_test(x, y):
    total = 0.0
    while abs(x := x * 0.5 * math.sin(y)) > 0.01:
        total += x * y
    return total + x


def steps_of_range(x, y):
    for i in range(7, 0, -2):
        x = math.sin(x * i) + y
    for i in reversed(range(3)):
        x = x * y + i
    for _ in range(0):
        x = 0.0
    return x * i


def guards(x, y):
    assert x < 100, "too large"
    if y > 100:
        raise ValueError(f"too large: {y}")
    return x * y


def matching(x, y):
    match (x, y), x > 0:
        case (a, b), True if b > 0:
            return a * b
        case [a, *rest], True:
            return a * rest[0] ** 2
        case _, False if y > 0:
            return math.exp(x)
    match {"x": x, "y": y, "tag": "b"}:
        case {"tag": "a" | "c"}:
            return 0.0
        case {"x": float(value), **others}:
            return value * value * others["y"]


@dataclass
class Point:
    x: float
    y: float


def matching_objects(x, y):
    match Point(x * y, y):
        case Point(a, y=b) if a > 0:
            return a * b
        case Point() as whole:
            return whole.x * whole.x


def swapping(x, y):
    for _ in range(3):
        x, y = y, x * y + 1
    a = b = x * y
    (c, d), e = (a, y), b
    return a + b * c - d * e


def starred(x, y):
    first, *middle, last = [x, x * y, y, 2.0]
    return first * middle[0] * middle[1] * last + sum([*middle, x])


PROGRAMS = [
    branches,
    short_circuits,
    walrus,
    while_with_break_and_else,
    nested_jumps,
    endless_loop,
    active_loop_test,
    steps_of_range,
    guards,
    matching,
    matching_objects,
    swapping,
    starred,
]
POINTS = [(1.7, 0.6), (0.4, 1.3), (0.6, -0.8), (-1.4, 0.9), (-0.7, -1.2)]


@pytest.mark.parametrize("function", PROGRAMS)
def test_each_path(function):
    check_at(function, POINTS, wrt="all")


def over_items(xs, ys):
    total = 0.0
    for x in xs:
        total = total * 0.5 + x * x
    for i, (x, y) in enumerate(zip(xs, ys), 1):
        total += i * x * y
    for x, y in zip(reversed(xs), ys[1:]):
        total = total * x + y
    for count, y in zip(itertools.count(), ys):
        total += count * y
    return total


def over_items_that_change(xs, ys):
    work = xs.copy()
    for i, value in enumerate(work):
        if i + 1 < len(work):
            work[i + 1] = work[i + 1] * value + ys[i]
    return work


def comprehensions(xs, ys):
    products = [x * y for x in xs if x > 0 for y in ys]
    table = {k: v * v for k, v in enumerate(products)}
    return sum(table[k] for k in table) + max(x * x for x in xs) + any(y > 0 for y in ys)


def generators_are_lazy(xs, ys):
    work = xs.copy()
    for i, gap in ((k, work[k] - work[k - 1]) for k in range(1, 3) if ys[k]):
        work[i] = gap * ys[i]
        work[(i + 1) % 3] *= gap
    for term in (ys[0] / k for k in itertools.count(1)):
        if term < 0.2:
            break
        work[0] += term
    return work


def generator_used_at_once(xs, ys):
    gaps = (x - y for x, y in zip(xs, ys))
    return math.fsum(gap * gap for gap in gaps)


@pytest.mark.parametrize(
    "function",
    [over_items, over_items_that_change, comprehensions, generators_are_lazy, generator_used_at_once],
)
@pytest.mark.parametrize("form", [list, np.array])
def test_sequences(function, form):
    check(function, form([0.5, -1.5, 2.0]), form([1.1, 0.7, -0.3]), wrt="all")


def test_a_list_that_grows_while_it_is_iterated():
    def grow(x):
        items = [x]
        for item in items:
            if len(items) < 4:
                items.append(item * x + 1)
        return items

    check(grow, 0.7)


def any_passive_code(x, y):
    global CALLS
    CALLS = globals().get("CALLS", 0) + 1

    width = len(f"{x:>{8}.2f}")

    class Counter:
        step = width // 2

        def numbers(self):
            yield from range(self.step)

    async def never_awaited():
        return x

    words = {word.upper(): len(word) for word in ("b", "aa")}
    order = sorted({*words}, key=lambda word: -words[word])
    with io.StringIO() as stream:
        print("{x:.0f} {order[0]}".format(**locals()), file=stream)
        size = len(stream.getvalue().split())
    del order
    unused = eval("x + size")
    return x * y * sum(Counter().numbers()) * size * (unused is not None)


def test_passive_code_of_any_kind():
    check(any_passive_code, 0.7, 1.3, wrt="all")
