"""Restates built-in functions and the methods of lists and dicts in terms of simpler steps.

These are composite rules: they are differentiated like the user's own code.
"""

import math
from collections import abc
from typing import Any

import numpy as np

from codelist.templates.helpers.core.refusal import refuse
from codelist.templates.helpers.core.separation import storage_of
from codelist.templates.helpers.core.shadows import is_number
from codelist.templates.helpers.marks import constant, stop_derivative, with_derivative
from codelist.templates.helpers.solver_marks import calling_line


def list_of(iterable: Any) -> list[Any]:
    return [item for item in iterable]


def list_copy(items: Any) -> Any:
    return items[:]


def list_extend(items: Any, more: Any, /) -> None:
    for item in list(more):
        items.append(item)


def list_remove(items: Any, value: Any, /) -> None:
    del items[items.index(value)]


def list_sort(items: Any, /, *, key: Any = None, reverse: bool = False) -> None:
    items[:] = sorted(items, key=key, reverse=reverse)


def order_of(keys: list[Any], reverse: bool) -> list[int]:
    return sorted(range(len(keys)), key=keys.__getitem__, reverse=reverse)


def keys_for(items: list[Any], key: Any) -> Any:
    return constant(items if key is None else [key(item) for item in items])


def sorted_items(iterable: Any, /, *, key: Any = None, reverse: bool = False) -> list[Any]:
    items = list(iterable)
    return [items[position] for position in order_of(keys_for(items, key), reverse)]


def dict_get(entries: Any, key: Any, default: Any = None, /) -> Any:
    return entries[key] if key in entries else default


def dict_setdefault(entries: Any, key: Any, default: Any = None, /) -> Any:
    if key not in entries:
        entries[key] = default
    return entries[key]


def dict_values(entries: Any) -> list[Any]:
    return [entries[key] for key in entries]


def dict_items(entries: Any) -> list[Any]:
    return [(key, entries[key]) for key in entries]


def dict_update(entries: Any, other: Any = None, /, **named: Any) -> None:
    if isinstance(other, abc.Mapping):
        for key in other:
            entries[key] = other[key]
    elif other is not None:
        for key, value in other:
            entries[key] = value
    for key in named:
        entries[key] = named[key]


def dict_of(source: Any, /, **named: Any) -> dict[Any, Any]:
    entries: dict[Any, Any] = {}
    entries.update(source, **named)
    return entries


def rows_of(iterables: Any, strict: bool) -> list[Any]:
    return list(zip(*iterables, strict=strict))


def zipped(*iterables: Any, strict: bool = False) -> list[Any]:
    """Python reads the iterators, which hold no derivative, and may be endless or given twice."""
    rows = rows_of(iterables, strict)
    columns = [
        [row[k] for row in rows] if isinstance(iterable, abc.Iterator) else list(iterable)
        for k, iterable in enumerate(iterables)
    ]
    return [tuple([column[position] for column in columns]) for position in range(len(rows))]


def zipped_pair(first: Any, second: Any, /, *, strict: bool = False) -> list[Any]:
    return [(left, right) for left, right in zip(first, second, strict=strict)]


def enumerated(iterable: Any, start: int = 0) -> list[Any]:
    return [(position, item) for position, item in enumerate(iterable, start)]


def reversed_items(sequence: Any, /) -> list[Any]:
    return list(sequence)[::-1]


def mapped(function: Any, iterable: Any, /) -> list[Any]:
    return [function(item) for item in iterable]


def mapped_together(function: Any, /, *iterables: Any) -> list[Any]:
    return [function(*items) for items in zip(*iterables)]


def filtered(function: Any, iterable: Any, /) -> list[Any]:
    return [item for item in iterable if (item if function is None else function(item))]


def reduced_from(function: Any, iterable: Any, initial: Any, /) -> Any:
    value = initial
    for item in iterable:
        value = function(value, item)
    return value


def reduced(function: Any, iterable: Any, /) -> Any:
    items = list(iterable)
    if not items:
        raise TypeError("reduce() of empty iterable with no initial value")
    return reduced_from(function, items[1:], items[0])


def summed(iterable: Any, /, start: Any = 0) -> Any:
    value = start
    for item in iterable:
        value = value + item
    return value


def summed_exactly(iterable: Any, /) -> Any:
    items = list(iterable)
    return with_derivative(math.fsum(constant(items)), summed(items))


def multiplied(iterable: Any, /, *, start: Any = 1) -> Any:
    value = start
    for item in iterable:
        value = value * item
    return value


def sum_of_products(first: Any, second: Any, /) -> Any:
    return summed([left * right for left, right in zip(first, second, strict=True)])


def length_of(*coordinates: Any) -> Any:
    """Not by a chain of `hypot`, which has a kink wherever the first two are zero."""
    unit, squares = 0.0, 0.0
    for coordinate in coordinates:
        unit = unit + abs(stop_derivative(coordinate))
    if unit == 0:
        return summed([math.hypot(coordinate, 0.0) for coordinate in coordinates], 0.0)
    for coordinate in coordinates:
        squares = squares + (coordinate / unit) ** 2
    return unit * math.sqrt(squares)


def distance(first: Any, second: Any, /) -> Any:
    return length_of(*[float(left) - right for left, right in zip(first, second, strict=True)])


def quotient_and_remainder(x: Any, y: Any, /) -> Any:
    return x // y, x % y


def fraction_and_whole(x: Any, /) -> Any:
    fraction, whole = math.modf(constant(x))
    return with_derivative(float(fraction), x), float(whole)


def mantissa_and_exponent(x: Any, /) -> Any:
    exponent = int(math.frexp(constant(x))[1])
    return math.ldexp(x, -exponent), exponent


def pick(items: list[Any], keys: Any, position: int, by_value: bool) -> Any:
    """The item at a position. Equal numbers share its derivative evenly."""
    best = items[position]
    if by_value and is_number(best):
        ties = [items[k] for k in range(len(items)) if k == position or keys[k] == keys[position]]
        return with_derivative(constant(best), summed(ties) / len(ties))
    return best


def position_of(choose: Any, keys: list[Any]) -> int:
    return int(choose(range(len(keys)), key=keys.__getitem__))


def largest(first: Any, /, *others: Any, key: Any = None) -> Any:
    items = [first, *others] if len(others) else list(first)
    keys = keys_for(items, key)
    return pick(items, keys, position_of(max, keys), key is None)


def smallest(first: Any, /, *others: Any, key: Any = None) -> Any:
    items = [first, *others] if len(others) else list(first)
    keys = keys_for(items, key)
    return pick(items, keys, position_of(min, keys), key is None)


def largest_or(iterable: Any, /, *, default: Any, key: Any = None) -> Any:
    items = list(iterable)
    return largest(items, key=key) if items else default


def smallest_or(iterable: Any, /, *, default: Any, key: Any = None) -> Any:
    items = list(iterable)
    return smallest(items, key=key) if items else default


def shallow_copy(x: Any) -> Any:
    if is_number(x) or isinstance(x, tuple):
        return x
    return x.copy("K") if isinstance(x, np.ndarray) else x.copy()


def require_distinct(x: Any, line: str) -> None:
    parts = storage_of(x)
    if len({id(part) for part in parts}) < len(parts):
        refuse(line, "the value that is copied holds one list or array twice; copy its parts one by one")


def deep_copy(x: Any) -> Any:
    require_distinct(x, constant(calling_line()))  # `constant(x)` would copy an array.
    return copy_of_tree(x)


def copy_of_tree(x: Any) -> Any:
    if isinstance(x, np.ndarray):
        return x.copy("K")
    if isinstance(x, list):
        return [copy_of_tree(item) for item in x]
    if isinstance(x, dict):
        return {key: copy_of_tree(x[key]) for key in x}
    if type(x) is tuple:
        return tuple([copy_of_tree(item) for item in x])
    if x is None or isinstance(x, str | bool | range):
        return x
    if not is_number(x):
        refuse("copy.deepcopy", "the value holds an object inside a container; copy its parts one by one")
    return +x


def vectorized_dtype(otypes: Any, first: Any) -> Any:
    return np.asarray(first).dtype if otypes is None else np.dtype(otypes[0])


def vectorized(function: Any, otypes: Any, *arguments: Any) -> Any:
    shape = np.broadcast_shapes(*[np.shape(argument) for argument in arguments])
    columns = [np.ravel(np.broadcast_to(argument, shape)) for argument in arguments]
    rows = [[column[k].item() for column in columns] for k in range(math.prod(shape))]
    if otypes is None and not rows:
        raise ValueError("cannot call `vectorize` on size 0 inputs unless `otypes` is set")
    # As in NumPy, one more call decides the dtype, so a first result that is an integer rounds them all.
    first = function(*[column[0] for column in columns]) if otypes is None else None
    results = np.array([function(*row) for row in rows], vectorized_dtype(otypes, first))
    if results.ndim > 1:
        refuse("np.vectorize", "a function with several results has no derivative rule; write a loop")
    return np.reshape(results, shape)
