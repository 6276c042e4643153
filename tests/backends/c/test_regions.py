"""What is compiled when types are known only in part, and what has to stay in Python."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from backends.c.kernel_counts import BothBackEnds, assert_same, outcomes
from scipy import special

import codelist


def next_of(x, k):
    return x[k + 1] ** 2


@pytest.mark.parametrize("k", [-3, -1, 0, 4])
def test_a_numpy_integer_counts_from_either_end(k):
    BothBackEnds(codelist.value_and_grad, next_of).check(np.arange(1.0, 7.0), np.int64(k))


def larger_root(b, c):
    discriminant = b * b - 4 * c
    if discriminant < 0:
        root = complex(-b, math.sqrt(-discriminant)) / 2
    else:
        root = (math.sqrt(discriminant) - b) / 2
    return root


def rotated(x, turns):
    for _ in range(turns):
        x = x * 1j
    return x


def narrowed(x, is_narrow):
    return x.astype(np.float32) if is_narrow else x * 0.1


@pytest.mark.parametrize(
    "model, direction, args",
    [
        (larger_root, 1.0, (5.0, 1.0)),
        (larger_root, 1.0, (1.0, 5.0)),
        (rotated, 1.0, (2.0, 0)),
        (rotated, 1.0, (2.0, 3)),
        (narrowed, np.ones(5), (np.arange(5.0), True)),
        (narrowed, np.ones(5), (np.arange(5.0), False)),
    ],
)
def test_a_dtype_that_depends_on_the_path_is_kept(model, direction, args):
    both = BothBackEnds(codelist.jvp, model)
    assert_same(both.c(direction, *args), both.python(direction, *args))


def maybe_assigned(x, n):
    if n > 2:
        y = 2.0 * x
    for _ in range(n):
        x = x * x
    return x + y


def test_a_variable_without_a_value_raises():
    derivative = codelist.value_and_grad(maybe_assigned, backend="c")
    assert derivative(1.0, 3) == (3.0, 10.0)
    with pytest.raises(UnboundLocalError):
        derivative(1.0, 1)


def envelope(t):
    return math.exp(-0.01 * t)


def wave(t):
    return envelope(t) * math.sin(t)


def forcing(t):
    return wave(0.3 * t)


def driven(stiffness, steps):
    x, v = 1.0, 0.0
    for n in range(steps):
        v += 0.1 * (forcing(0.1 * n) - stiffness * x)
        x += 0.1 * v
    return x


def test_passive_callees_are_compiled_several_deep():
    BothBackEnds(codelist.value_and_grad, driven).check(2.0, 10)


def shaken(stiffness, steps):
    generator = np.random.default_rng(0)
    kicks = generator.normal(size=(steps, 8))
    x = np.zeros(8)
    for t in range(steps):
        x = x - 0.1 * stiffness * np.tanh(x) + kicks[t]
    return x @ x


def test_random_numbers_have_the_rank_that_was_asked_for():
    BothBackEnds(codelist.value_and_grad, shaken).check(2.0, 10)


def test_the_demo_shows_a_compiled_gradient(capsys):
    demo = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "cooling_plate.py"))
    BothBackEnds(codelist.grad, demo["overheating"]).check(np.full((8, 8), 0.5), np.ones((8, 8)), 12)
    demo["main"]()
    assert "gradient in C" in capsys.readouterr().out


def poked(x, steps, width):
    u = np.zeros(10_000) + x
    for t in range(steps):
        push = special.jv(1, u[t])
        for k in range(width):
            u[t + k + 1] += 0.1 * push * x
    return u.sum()


def looked_up(x, table, steps, width):
    for t in range(steps):
        x = special.jv(1, x) + 1
        for k in range(width):
            x = x + 0.1 * table[t, k] * x
    return x


def test_a_region_in_a_loop_does_not_copy_a_large_array_for_a_few_elements():
    both = BothBackEnds(codelist.grad, poked)
    assert_same(both.c(0.5, 20, 3), both.python(0.5, 20, 3))
    assert outcomes(both.c)["completed"] < 20

    both, table = BothBackEnds(codelist.grad, looked_up), np.linspace(0, 1, 10_000).reshape(100, 100)
    both.check(0.5, table, 20, 3)
    assert_same(both.c(0.5, table.T, 20, 3), both.python(0.5, table.T, 20, 3))
    assert outcomes(both.c)["declined"] == 20
