"""These tests cover exceptions, Ctrl-C, memory and threads in compiled derivatives."""

import math
import re
import sys
import warnings

import numpy as np
import pytest
from backends.c import sample_models as models
from backends.c.kernel_counts import BothBackEnds, assert_same, in_c, outcomes, run_script

import codelist

X = np.linspace(1, 2, 6)


def assert_raises_as(function, kind, derivative, *args):
    """Checks that a kernel meets the fault, and that the function's own exception comes of it."""
    with pytest.raises(kind) as expected:
        function(*args)
    before = outcomes(derivative)["declined"]
    with pytest.raises(expected.type, match=re.escape(str(expected.value))):
        derivative(*args)
    assert outcomes(derivative)["declined"] > before


# ---- Exceptions ----


def window(x, start, stop):
    total = 0.0
    for k in range(start, stop):
        total += x[k] * x[k + 1]
    return total


def test_an_index_out_of_range():
    both = BothBackEnds(codelist.value_and_grad, window)
    for start, stop in [(0, 5), (-6, 5), (9, 9), (10**15, 0)]:
        both.check(X, start, stop)
    for start, stop in [(0, 6), (-7, 0), (0, 10**15), (2**40, 2**40 + 1), (-(2**53), 0)]:
        assert_raises_as(window, IndexError, both.c, X, start, stop)
    both.check(X, 0, 5)


def scattered(x, sources, targets):
    bins = np.zeros(5)
    np.add.at(bins, targets, x[sources] ** 2)
    return np.sum(bins * bins)


def test_an_index_array_out_of_range():
    both, good = BothBackEnds(codelist.value_and_grad, scattered), np.array([0, -5, 4, 4, 2, -1, 1])
    both.check(X, good, good)
    for bad in (6, -7, 2**32, 2**61, -(2**63)):
        indices = np.array([*good[:-1], bad])
        assert_raises_as(scattered, IndexError, both.c, X, indices, good)
        assert_raises_as(scattered, IndexError, both.c, X, good, indices)
    assert_raises_as(scattered, ValueError, both.c, X, good, good[:-1])


def test_a_column_out_of_range_does_not_reach_the_next_row():
    def corner(grid, row, column):
        return grid[row, column] ** 2

    both, grid = BothBackEnds(codelist.grad, corner), np.arange(30.0).reshape(5, 6)
    both.check(grid, -5, 5)
    for row, column in [(0, 6), (1, -7), (5, 0)]:
        assert_raises_as(corner, IndexError, both.c, grid, row, column)


def test_a_fault_in_a_value_that_nothing_uses():
    def careless(x, k):
        unused = x[k], 1 / (k - 1)  # noqa: F841
        return np.sum(x * x)

    both = BothBackEnds(codelist.value_and_grad, careless)
    both.check(X, 0)
    assert_raises_as(careless, IndexError, both.c, X, 6)
    assert_raises_as(careless, ZeroDivisionError, both.c, X, 1)


def formula(x, y, n):
    return x / y + x * (7 // n) + x * (7 % (n - 1)) + math.log(x) + math.exp(y) + (x - 1) ** -2


def test_arithmetic_on_python_numbers():
    both = BothBackEnds(codelist.value_and_grad, formula)
    both.check(2.0, 3.0, -2)
    for args in [(2.0, 0.0, 2), (2.0, -0.0, 2), (2.0, 3.0, 0), (2.0, 3.0, 1), (1.0, 3.0, 2)]:
        assert_raises_as(formula, ZeroDivisionError, both.c, *args)
    assert_raises_as(formula, ValueError, both.c, -2.0, 3.0, 2)
    assert_raises_as(formula, OverflowError, both.c, 2.0, 1000.0, 2)


def test_python_integers_do_not_overflow():
    def growth(x, steps):
        count = 1
        for _ in range(steps):
            count *= 3
        return x * count

    gradient = codelist.grad(growth, backend="c")
    assert in_c(gradient, 1.0, 30) == 3**30
    assert gradient(1.0, 50) == float(3**50)


def test_a_division_of_arrays_by_zero_follows_numpys_settings():
    def ratio(x, y):
        return np.sum(x / y)

    both, y = BothBackEnds(codelist.value_and_grad, ratio), np.arange(6.0)
    with np.errstate(all="ignore"):
        assert both.check(X, y)[0] == np.inf
    with np.errstate(divide="raise"):
        assert_raises_as(ratio, FloatingPointError, both.c, X, y)
    with warnings.catch_warnings(action="error"):
        assert_raises_as(ratio, RuntimeWarning, both.c, X, y)


def layer(x, matrix, offsets, rows):
    hidden = np.zeros(len(matrix))
    hidden[:] = matrix @ x + offsets
    return np.sum(hidden.reshape(rows, -1).max(axis=0) ** 2) + np.sum(np.ones(rows - 2))


def test_shapes_that_do_not_fit():
    both, matrix = BothBackEnds(codelist.value_and_grad, layer), np.arange(48.0).reshape(8, 6)
    both.check(X, matrix, np.ones(8), 2)
    for args in [
        (X[:5], matrix, np.ones(8), 2),
        (X, matrix, np.ones(7), 2),
        (X, matrix, np.ones(9), 2),
        (X, matrix, np.ones(8), 3),
        (X, matrix, np.ones(8), 0),
        (X, matrix, np.ones(8), 1),
    ]:
        assert_raises_as(layer, ValueError, both.c, *args)


@pytest.mark.parametrize("mode", [codelist.jvp, codelist.vjp])
def test_a_direction_or_a_seed_of_the_wrong_shape(mode):
    def squares(x):
        return x * x

    both = BothBackEnds(mode, squares)
    both.check(np.ones(6), X)
    for wrong in (np.ones(5), np.ones(7), np.ones((6, 6)), np.ones(0)):
        with pytest.raises(ValueError) as expected:
            both.python(wrong, X)
        with pytest.raises(ValueError, match=re.escape(str(expected.value))):
            both.c(wrong, X)


def test_the_functions_own_exception_leaves_its_changes_half_made():
    def drain(levels, rate):
        for k in range(len(levels)):
            if levels[k] < rate:
                raise ValueError(f"tank {k} is empty")
            levels[k] -= rate * rate
        return np.sum(levels * levels)

    both, levels = BothBackEnds(codelist.value_and_grad, drain, "rate"), np.array([3.0, 2, 4, 0, 5, 6])
    both.check(X.copy(), 0.5)
    with pytest.raises(ValueError, match="tank 3 is empty"):
        both.c(levels, 0.5)
    assert levels.tolist() == [2.75, 1.75, 3.75, 0, 5, 6] and outcomes(both.c)["declined"] == 1


def test_an_exception_that_the_function_catches():
    def guarded(x, stop):
        total = x[0]
        try:
            for k in range(stop):
                total += x[k] * x[k]
        except IndexError:
            total *= 2
        return total

    both = BothBackEnds(codelist.value_and_grad, guarded)
    for stop in (6, 7):
        assert_same(both.c(X, stop), both.python(X, stop))


def test_a_fault_in_a_region():
    def spectral(matrix, count):
        rates, total = np.linalg.eigvalsh(matrix), 0.0
        for k in range(count):
            total += math.exp(-rates[k])
        return total

    both = BothBackEnds(codelist.jvp, spectral)
    both.check(np.eye(6), np.diag(X), 6)
    with pytest.raises(IndexError, match="index 6 is out of bounds"):
        both.c(np.eye(6), np.diag(X), 7)
    assert outcomes(both.c)["declined"] == 1


def test_a_fault_at_one_point_of_a_batch():
    def entropy(p):
        return -p * math.log(p)

    both, points = BothBackEnds(codelist.grad, entropy, batch=True), np.linspace(0.1, 1, 100)
    both.check(points)
    points[77] = -1
    with pytest.raises(ValueError, match="math domain error|expected a positive input"):
        both.c(points)
    assert outcomes(both.c)["declined"]


# ---- Ctrl-C and memory, each in a process of its own ----

INTERRUPTED = """
import os, signal, threading, time, traceback
import numpy as np
import codelist
from backends.c import sample_models as models
from backends.c.kernel_counts import in_c, outcomes

def interrupt_when_busy(start):
    while time.process_time() < start + 0.2:
        time.sleep(0.01)
    os.kill(os.getpid(), signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)  # A job in the background starts with it ignored.
derivative, args = {derivative}, ({args})
first = in_c(derivative, *args, 3)
try:
    threading.Thread(target=interrupt_when_busy, args=[time.process_time()]).start()
    derivative(*args, 10**15)
except KeyboardInterrupt:
    print("stopped after", outcomes(derivative)["declined"], "declined calls")
np.testing.assert_equal(in_c(derivative, *args, 3), first)
"""


@pytest.mark.parametrize(
    "derivative, args",
    [
        ("codelist.jvp(models.logistic_map, backend='c')", "1.0, 2.5"),
        ("codelist.jvp(models.plate, backend='c')", "[np.ones((400, 400))] * 3"),
    ],
    ids=["scalars", "arrays on threads"],
)
def test_ctrl_c_stops_a_long_loop(derivative, args):
    printed = run_script(INTERRUPTED.format(derivative=derivative, args=args), CODELIST_THREADS="2")
    assert printed == "stopped after 0 declined calls\n"


OUT_OF_MEMORY = """
import resource
import numpy as np
import codelist
from backends.c import sample_models as models
from backends.c.kernel_counts import in_c, outcomes

gradients = [codelist.grad(model, backend="c") for model in (models.logistic_map, models.sampled_peak)]
first = [in_c(gradient, 2.5, 6) for gradient in gradients]
with open("/proc/self/statm") as file:
    in_use = int(file.read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 2**27, resource.getrlimit(resource.RLIMIT_AS)[1]))
for gradient, expected in zip(gradients, first):
    try:
        gradient(2.5, 10**9)
    except MemoryError:
        print("MemoryError after", outcomes(gradient)["declined"], "declined calls")
    assert in_c(gradient, 2.5, 6) == expected
    assert np.ones(2**23).all()  # The failed call has given its memory back.
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_running_out_of_memory_for_the_tape_or_for_an_array():
    assert run_script(OUT_OF_MEMORY).splitlines() == ["MemoryError after 0 declined calls"] * 2


# ---- Threads ----

RANDOM = np.random.default_rng(0)
WAVE = RANDOM.uniform(-1, 1, 300_001), RANDOM.integers(-1000, 1000, 200_003)
GRID = RANDOM.uniform(0.5, 1.5, (401, 303))
THREADED = {
    "stencil and scatter": (codelist.value_and_grad, models.wave_energy, {}, WAVE),
    "grid": (codelist.vjp, models.plate, {}, (GRID[:, 0], GRID, GRID[::-1], 3)),
    "batch": (codelist.value_and_grad, models.logistic_map, {"batch": True}, (2 + GRID[:, 0], 3000)),
}


@pytest.mark.parametrize("name", THREADED)
def test_results_have_the_same_bits_on_any_number_of_threads(monkeypatch, name):
    mode, model, options, args = THREADED[name]
    derivative, results = mode(model, backend="c", **options), []
    for count in "125":
        monkeypatch.setenv("CODELIST_THREADS", count)
        results.append(in_c(derivative, *args))
    assert len({b"".join(np.asarray(part).tobytes() for part in result) for result in results}) == 1
    if name != "batch":  # Python would take too long over it.
        assert_same(results[0], mode(model, **options)(*args))
    # Only a loop that is large enough to be shared reads this variable.
    monkeypatch.setenv("CODELIST_THREADS", "none")
    with pytest.raises(codelist.CodelistError, match="CODELIST_THREADS must be a whole number"):
        derivative(*args)


def test_a_bad_index_in_any_part_of_a_shared_loop(monkeypatch):
    monkeypatch.setenv("CODELIST_THREADS", "5")
    derivative, (u, where) = codelist.value_and_grad(models.wave_energy, backend="c"), WAVE
    in_c(derivative, u, where)
    for position in (0, 100_000, -1):
        bad = where.copy()
        bad[position] = len(u)
        assert_raises_as(models.wave_energy, IndexError, derivative, u, bad)
