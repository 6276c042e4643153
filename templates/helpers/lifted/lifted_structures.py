"""Reaches the lifted numbers in containers, objects and closures, and gives passive code plain values."""

import copy
import functools
import operator
from collections.abc import Callable
from types import CellType, FunctionType, MethodType
from typing import Any

import numpy as np

from codelist.templates.helpers.core.shadows import is_number, stored_attributes
from codelist.templates.helpers.lifted.lifted import bare, has_objects, is_foreign


def map_numbers(
    value: Any, change: Callable[[Any], Any], inside: tuple[int, ...] = (), in_functions: bool = False
) -> Any:
    """With `change` applied to each number and each array. What holds no changed part is not copied."""
    if isinstance(value, float | int | np.ndarray) or is_number(value) or is_foreign(value):
        return change(value)
    if id(value) in inside:
        return value
    if in_functions and isinstance(value, FunctionType | MethodType | functools.partial):
        return map_captured(value, lambda part: map_numbers(part, change, (*inside, id(value)), True))
    is_sequence, inside = isinstance(value, list | tuple), (*inside, id(value))
    old: dict[Any, Any] = (
        dict(enumerate(value)) if is_sequence else value if type(value) is dict else stored_attributes(value)
    )
    new = {key: map_numbers(part, change, inside, in_functions) for key, part in old.items()}
    if all(map(operator.is_, old.values(), new.values())):
        return value
    if is_sequence:
        return getattr(type(value), "_make", type(value))(new.values())
    if type(value) is dict:
        return new
    copied = copy.copy(value)
    if copied is not value:
        for name, part in new.items():
            object.__setattr__(copied, name, part)
    return copied


def map_captured(function: Any, change: Callable[[Any], Any]) -> Any:
    """The function, or one like it that has captured the changed values. Other cells stay shared."""
    if isinstance(function, MethodType):
        old: Any = function.__func__, function.__self__
        return function if (new := change(old)) is old else MethodType(*new)
    if isinstance(function, functools.partial):
        old = function.func, function.args, function.keywords
        return function if (new := change(old)) is old else functools.partial(new[0], *new[1], **new[2])
    cells = list(function.__closure__ or ())
    for position, cell in enumerate(cells):
        if cell != CellType() and (new := change(cell.cell_contents)) is not cell.cell_contents:
            cells[position] = CellType(new)
    old = function.__defaults__, function.__kwdefaults__
    if (new := change(old)) is old and all(map(operator.is_, cells, function.__closure__ or ())):
        return function
    made = FunctionType(function.__code__, function.__globals__, function.__name__, new[0], tuple(cells))
    made.__kwdefaults__ = new[1]
    vars(made).update(vars(function))
    return made


def map_items(array: Any, change: Callable[[Any], Any]) -> Any:
    """An array of objects, laid out alike, so that `reshape` gives a view where it did."""
    changed = np.empty_like(array, object, subok=False)
    changed[...] = np.fromiter(map(change, array.flat), object, array.size).reshape(array.shape)
    return changed


def narrowest(array: Any) -> Any:
    """An array of floats or complex numbers, if that can hold these objects."""
    if not all(isinstance(item, float | int | complex | np.generic) for item in array.flat):
        return array
    return array.astype(complex if any(map(np.iscomplexobj, array.flat)) else float)


def plain(value: Any) -> Any:
    """What passive code sees: no derivatives, at any depth."""
    if hasattr(type(value), "__codelist_value__"):
        return bare(value)
    return map_numbers(value, plain_part, in_functions=True)


def plain_part(part: Any) -> Any:
    return narrowest(map_items(part, bare)) if has_objects(part) else bare(part)


def leave_plain(value: Any, inside: tuple[int, ...] = ()) -> Any:
    """As `plain`, but lists, dicts and objects are changed in place."""
    if id(value) in inside:
        return value
    if isinstance(value, tuple | np.ndarray) or is_number(value) or is_foreign(value):
        return plain(value)
    inside = (*inside, id(value))
    if isinstance(value, CellType):
        value.cell_contents = leave_plain(value.cell_contents, inside)
    if isinstance(value, list | dict):
        for key in list(value) if isinstance(value, dict) else range(len(value)):
            value[key] = leave_plain(value[key], inside)
    for name, part in stored_attributes(value).items():
        if (stripped := leave_plain(part, inside)) is not part:
            object.__setattr__(value, name, stripped)
    return value


def leave_global_plain(module: Any, name: str) -> None:
    if hasattr(module, name):
        setattr(module, name, leave_plain(getattr(module, name)))


def numbers_in(value: Any) -> list[Any]:
    """The numbers at any depth. An array of plain numbers is left whole."""
    found: list[Any] = []

    def note(part: Any) -> Any:
        found.extend(part.flat if has_objects(part) else [part])
        return part

    map_numbers(value, note)
    return found


def if_built_in(function: Any, /, *arguments: Any, **keywords: Any) -> Any:
    """The result of a library's own call, or None if it cannot take these numbers."""
    if any(map(is_foreign, numbers_in([arguments, keywords]))):
        return None
    return function(*arguments, **keywords)
