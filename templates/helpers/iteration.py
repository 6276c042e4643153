"""Restates `itertools` and its kin as composite rules that build a list by position."""

import itertools
from typing import Any

import numpy as np


def gathered(items: list[Any], choices: Any) -> list[Any]:
    return [tuple([items[position] for position in choice]) for choice in choices]


def combinations_of(iterable: Any, r: int) -> list[Any]:
    items = list(iterable)
    return gathered(items, itertools.combinations(range(len(items)), r))


def permutations_of(iterable: Any, r: int | None = None) -> list[Any]:
    items = list(iterable)
    return gathered(items, itertools.permutations(range(len(items)), r))


def product_of(*iterables: Any, repeat: int = 1) -> list[Any]:
    pools = [list(iterable) for iterable in iterables] * repeat
    choices = itertools.product(*[range(len(pool)) for pool in pools])
    return [tuple([pools[k][choice[k]] for k in range(len(pools))]) for choice in choices]


def chained(*iterables: Any) -> list[Any]:
    return [item for iterable in iterables for item in iterable]


def neighbours(iterable: Any, /) -> list[Any]:
    items = list(iterable)
    return [(items[position - 1], items[position]) for position in range(1, len(items))]


def running_totals(iterable: Any, func: Any = None, *, initial: Any = None) -> list[Any]:
    totals = [] if initial is None else [initial]
    for item in iterable:
        if not totals:
            totals.append(item)
        else:
            totals.append(totals[-1] + item if func is None else func(totals[-1], item))
    return totals


def with_indices(arr: Any) -> list[Any]:
    array = np.asarray(arr)
    return [(index, array[index]) for index in np.ndindex(array.shape)]
