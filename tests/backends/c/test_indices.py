"""Random integer arithmetic in indices and slices means what it means in Python, also out of range.

A kernel leaves out the guards that it can prove, so a wrong proof would reach other memory. For a longer
search than the suite's, set `INDEX_SEEDS` to a larger count.
"""

import os
import random

import numpy as np
from backends.c.kernel_counts import assert_same, outcomes

import codelist

PLAIN = ["k", "m", "n", "len(x)", "len(y)", "picks[0]", "0", "1", "2", "-1", "-2"]
FORMS = """
    ({}+{}) ({}+{}) ({}-{}) ({}-{}) ({}+1) ({}-1) (2*{}) (-{}) ({}*{}) ({}//2) ({}//{}) ({}%len(x)) ({}%{})
    min({},{}) max({},{}) abs({})
""".split()
LINES = [
    "total += x[{}] * y[{}]",
    "total += x[{}] ** 2",
    "y[{}] += x[{}] * total",
    "total += np.sum(x[{}:{}] ** 2)",
    "total += np.sum(x[{}:{}:2]) * np.sum(y[{}::-1])",
    "y[{}:{}] *= x[0]",
    "y[{}:] += x[:{}].sum()",
    "total += np.sum(x[picks + {}] ** 2)",
    "total += np.sum(np.roll(x, {}) * x) + len(y[:{}])",
    "total += grid[{}, {}] * x[1]",
]
HEADS = ["for {0} in range({1}):", "for {0} in range({1}, {2}):", "for {0} in range({1}, {2}, -1):"]


def integer(rng, names, depth=2):
    if depth == 0 or rng.random() < 0.4:
        return rng.choice([*PLAIN, *names, *names, *names])
    return rng.choice(FORMS).format(*(integer(rng, names, depth - 1) for _ in range(2)))


def block(rng, names, depth):
    lines = []
    for _ in range(rng.randint(1, 2)):
        numbers, chance = [integer(rng, names) for _ in range(3)], rng.random()
        if depth and chance < 0.4:
            head, inner = rng.choice(HEADS).format(f"i{depth}", *numbers), [*names, f"i{depth}"]
        elif depth and chance < 0.6:
            head, inner = f"if {numbers[0]} {rng.choice(['<', '<=', '==', '!='])} {numbers[1]}:", names
        else:
            lines.append(rng.choice(LINES).format(*numbers))
            continue
        lines += [head, *(f"    {line}" for line in block(rng, inner, depth - 1))]
    return lines


def outcome(function, *args):
    try:
        with np.errstate(all="ignore"):
            return function(*args)
    except (IndexError, ValueError, ZeroDivisionError) as error:
        return type(error)


def completed_calls(seed, module_from):
    """Compares the back ends on one random program, and counts the calls that a kernel completed."""
    rng = random.Random(seed)
    body = ["y, total = np.append(x, x[:3]), x[0]", *block(rng, [], 2), "return total + y @ y"]
    source = "\n    ".join(["import numpy as np\ndef f(x, grid, picks, k, m, n):", *body])
    model = module_from(source).f
    in_c, in_python = (codelist.value_and_grad(model, backend=backend) for backend in ("c", "python"))
    for _ in range(60):
        k, m, n, *picks = (rng.choice([rng.randint(-2, 3), rng.randint(-12, 12)]) for _ in range(8))
        x, grid = np.linspace(0.1, 0.9, rng.randint(5, 9)), np.arange(30.0).reshape(5, 6) / 30
        args = x, grid, np.array(picks), k, np.int64(m), n
        found, expected = outcome(in_c, *args), outcome(in_python, *args)
        if isinstance(expected, type):
            assert found is expected, source
        else:
            assert_same(found, expected)
    return outcomes(in_c)["completed"]


def test_indices_mean_what_python_means(module_from):
    seeds = range(int(os.environ.get("INDEX_SEEDS", 16)))
    programs_that_ran = sum(completed_calls(seed, module_from) > 0 for seed in seeds)
    assert programs_that_ran > len(seeds) / 2  # Some raise at every point.
