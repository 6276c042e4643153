"""Unread code that keeps nothing must not make a refusal of what it was given."""

import bisect
import io

import numpy as np
import pytest

import codelist

EDGES = np.array([0.0, 1.0, 5.0, 9.0])


class Event:
    comparisons = 0

    def __init__(self, time):
        self.time = time

    def __lt__(self, other):
        Event.comparisons += 1
        return self.time < other.time


def looks_up(x):
    return (x - EDGES[bisect.bisect_left(EDGES, x) - 1]) ** 2


def counts_comparisons(x):
    first, second = Event(2 * x), Event(x**3)
    return first.time if first < second else second.time


@pytest.mark.parametrize("function", [looks_up, counts_comparisons])
def test_a_search_or_a_count_keeps_nothing(function):
    assert codelist.grad(function)(2.0) == 2.0


def test_a_table_that_is_saved_leaves_its_grid_passive():
    pandas = pytest.importorskip("pandas")

    def saves(x):
        heights = x * EDGES
        pandas.DataFrame({"edge": EDGES, "height": heights}).to_csv(io.StringIO())
        return heights @ EDGES

    assert codelist.grad(saves)(2.0) == EDGES @ EDGES
