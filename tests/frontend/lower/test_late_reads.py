"""Code that is carried as written must read, and change, what it does in the user's function."""

import numpy as np
import pytest

import codelist
from harness import check

X = np.array([0.7, -0.4, 1.1])


class Filter:
    def __init__(self):
        self.__weights = [1.0, 2.0]
        self.level = 0.0

    def gain(self):
        return sum([self.__weights[k] for k in range(2)])

    def step(self, amount):
        self.level += amount * self.gain()
        return self.level


def rebinds_what_a_generator_reads(x):
    numbers = range(2, 12)
    for factor in (2, 3):
        numbers = (each for each in numbers if each % factor)
    return x * sum(numbers)


def rebinds_what_a_class_reads(x):
    scale = 1.0

    class Settings:
        def get(self):
            return scale

    scale = 3.0
    return x * Settings().get()


def rebinds_during_a_comprehension(x):
    time = 0.0

    def tick():
        nonlocal time
        time += 1.0
        return 2.0

    return x * np.array([tick() * time for _ in range(3)])


def captures_the_inner_clause(x):
    functions = [lambda: (i + j) * x for i in range(3) for j in range(i + 1)]  # noqa: B023
    return sum(function() for function in functions)


def calls_inside_text(x):
    state, stack = Filter(), list(x)
    label = f"{state.step(x[0]):{len(stack) + 5}.2f} after {stack.pop()!r:.3}"
    return state.level * stack[-1] * len(label)


@pytest.mark.parametrize(
    "function",
    [
        rebinds_what_a_generator_reads,
        rebinds_what_a_class_reads,
        rebinds_during_a_comprehension,
        captures_the_inner_clause,
        calls_inside_text,
    ],
)
def test_the_value_is_pythons(function):
    check(function, X, typed=(True,))


def keeps_generators(x):
    rows = []
    for scale in (1.0, 2.0):
        rows.append(scale * each for each in x)
    return sum(rows[0]) + sum(rows[1])


def reads_text_made_of_text(x):
    text = str(x[0])
    return float(f"{text}")


@pytest.mark.parametrize("function", [keeps_generators, reads_text_made_of_text])
def test_what_cannot_be_followed_is_refused(function):
    with pytest.raises(codelist.CodelistError, match=r"test_late_reads.py:\d+"):
        codelist.grad(function)(X)
