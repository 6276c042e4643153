"""Calls of every form, and functions as values."""

import colorsys
import functools
import math
import operator
import statistics

import numba
import numpy as np
import pytest

import codelist
from harness import check, check_at

OFFSET = 0.25


def affine(x, slope=2.0, /, offset=OFFSET, *, power=1):
    return (slope * x + offset) ** power


def keywords_and_defaults(x, y):
    return affine(x) + affine(x, y) + affine(y, offset=x, power=2)


def both(x, y):
    return x * y, x - y


def tuples_in_and_out(x, y):
    pair = both(*both(x, y))
    return pair, pair[::-1][0] * y


def power_by_recursion(x, y, depth=5):
    if depth == 0:
        return y
    return x * power_by_recursion(math.sin(x), y + x, depth - 1)


def even(x, n):
    return x if n == 0 else odd(x * x + 0.1, n - 1)


def odd(x, n):
    return math.sin(even(x / 2, n - 1)) if n else -x


def mutual_recursion(x, y):
    return even(x, 4) * even(y, 3)


def fill(values, x, k):
    if k < len(values):
        values[k] = values[k - 1] * x
        fill(values, x + 1, k + 1)


def recursion_that_writes(x, y):
    values = np.full(4, 1.0) * y
    fill(values, x, 1)
    return values


def long_callee(x, ys, scale):
    total = 0.0
    for y in ys:
        a, b, c = x * y, x + y, math.sin(x * y)
        d, e, f = a * b + c, b * c + a, c * a + b
        g, h, i = d * e + f, e * f + d, f * d + e
        if g > h:
            return scale * (total + i), ys
        total += g * h * i / (1 + g * g + h * h)
    return scale * total, ys


def calls_that_are_not_inlined(x, y):
    first, same = long_callee(x, [y, x, 0.3], 2.0)
    second, _ = long_callee(0.4, same, x)
    return first * second


def closures(x, y):
    def scaled(t, factor=y):
        return factor * t * x

    first = scaled(y)
    x = x * x
    return first + scaled(2.0) + (lambda t: t * x)(y)


def counter(start):
    total = start

    def add(amount):
        nonlocal total
        total = total * 0.5 + amount
        return total

    return add


def closures_with_state(x, y):
    add, other = counter(x), counter(1.0)
    add(y * y)
    other(x)
    return add(x * y) * other(y)


def late_binding(x, y):
    terms = [lambda t: t * k for k in (x, y)]  # noqa: B023
    return terms[0](x) + terms[1](3.0)


def apply_twice(function, value):
    return function(function(value))


def functions_as_arguments(x, y):
    return apply_twice(math.sin, x) * apply_twice(lambda t: t * y + x, y) + apply_twice(affine, y)


METHODS = {"affine": affine, "sine": math.sin, "square": lambda t: t * t, "cube": lambda t: t**3}


def chosen_at_run_time(x, y):
    return sum(METHODS[name](x) * y for name in METHODS) + METHODS.get("none", np.cos)(y)


def gather(first, *rest, **named):
    return first * sum(rest) + named.get("extra", 0.0) * len(named)


def forward(*args, **kwargs):
    return gather(*args, **kwargs)


def stars(x, y):
    values = [x * k for k in range(3)]
    return (
        forward(x, y, 2.0, extra=x * y)
        + gather(y, *values)
        + affine(x, **{"offset": y})
        + math.hypot(*values, y)
    )


TRIPLE = functools.partial(affine, offset=1.0, power=3)


def partials(x, y):
    bound = functools.partial(affine, x, offset=y)
    return bound(y) + bound(2.0, offset=x) + TRIPLE(y)


def functional(x, y):
    squares = list(map(lambda t: t * t, [x, y]))
    products = map(operator.mul, squares, (y, x))
    kept = list(filter(lambda t: t > 0.1, squares))
    return functools.reduce(lambda a, b: a * b + 1, products) + sum(kept) + sorted([x, y], key=abs)[0]


def local_imports(x, y):
    from math import cos as cosine

    import numpy.linalg

    return cosine(x) * numpy.exp(y)


def doubled(function):
    @functools.wraps(function)
    def wrapper(*args, **kwargs):
        return 2 * function(*args, **kwargs)

    return wrapper


@doubled
@doubled
def decorated(x, y=1.5):
    return x * math.exp(y)


@functools.lru_cache
def cached(x):
    return x**3


@numba.njit
def compiled(x):
    return math.sin(x) * x


@np.vectorize
def vectorised(x, y):
    return x * y if x > 0 else x * x


def wrapped_callees(x, y):
    @doubled
    def inner(t):
        return t * y

    return (
        decorated(x, y=y)
        + cached(x)
        + cached(y)
        + compiled(y)
        + inner(x)
        + vectorised(np.array([x, -x]), y).sum()
    )


def standard_library(x, y):
    return statistics.fmean([x, y, x * y]), colorsys.rgb_to_hsv(abs(x) / 2, abs(y) / 2, 0.1)


PROGRAMS = [
    keywords_and_defaults,
    tuples_in_and_out,
    power_by_recursion,
    mutual_recursion,
    recursion_that_writes,
    calls_that_are_not_inlined,
    closures,
    closures_with_state,
    late_binding,
    functions_as_arguments,
    chosen_at_run_time,
    stars,
    partials,
    functional,
    local_imports,
    decorated,
    wrapped_callees,
    standard_library,
]


@pytest.mark.parametrize("function", PROGRAMS)
def test_calls(function):
    check_at(function, [(0.7, 0.4), (-0.6, 1.3)], wrt=("x", "y"))


@pytest.mark.parametrize("target", [cached, compiled, TRIPLE])
def test_targets_that_are_not_plain_functions(target):
    check(target, 0.7)


def test_a_function_argument_and_its_closure():
    def integrate(a, function):
        return sum(function(a * k) for k in range(3))

    weight = np.array([1.0, 2.0])
    for function in (math.sin, lambda t: (weight * t * t).sum(), TRIPLE, decorated):
        check(integrate, 0.7, function, typed=[True])


def secant(function, guess, args=()):
    previous, current = guess, guess * 1.01
    old = function(previous, *args)
    for _ in range(50):
        new = function(current, *args)
        if abs(new) < 1e-15 or new == old:
            break
        previous, current, old = current, current - new * (current - previous) / (new - old), new
    return current


def test_a_solver_that_takes_a_callback():
    def roots(a, b):
        return secant(lambda t: t * t - a, 1.0) * secant(lambda t, c: math.exp(t) - c * a, 1.0, args=(b,))

    check(roots, 2.0, 1.5, wrt="all")


def test_lambdas_at_one_place_in_two_files_of_one_name(write, module_from):
    write({"one/part.py": "TERMS = [lambda x: x * x]\n", "two/part.py": "TERMS = [lambda x: x * x * x]\n"})
    model = module_from("""
        import one.part, two.part

        TERMS = one.part.TERMS + two.part.TERMS

        def f(x):
            return sum(term(x) for term in TERMS)
    """)
    assert codelist.value_and_grad(model.f)(2.0) == (12, 16)
