"""Checks that an argument which is changed shares no storage with others, as analysis takes for granted."""

import functools
import gc
import weakref
from collections import abc, deque
from types import BuiltinMethodType, FunctionType, MappingProxyType, MethodType
from typing import Any

import numpy as np

from codelist.templates.helpers.core.refusal import refuse
from codelist.templates.helpers.core.shadows import instance_dict, stored_attributes


def storage_of(value: Any, depth: int = 4) -> list[Any]:
    """The arrays, lists, dicts and objects that a value consists of."""
    if isinstance(value, np.ndarray):
        return [value]
    if isinstance(value, list | tuple | dict):
        parts = value.values() if isinstance(value, dict) else value
    elif hasattr(value, "__dict__") and not callable(value) and not isinstance(value, type(np)):
        parts = instance_dict(value).values()
    else:
        return []
    inner = [
        each
        for part in parts
        if depth and not isinstance(part, float)
        for each in storage_of(part, depth - 1)
    ]
    return inner if isinstance(value, tuple) else [value, *inner]


def require_separate(changed: tuple[Any, ...], others: tuple[Any, ...], line: str) -> None:
    """Arguments that the function changes must not share storage with any other."""
    own = [part for value in changed for part in storage_of(value)]
    rest = [part for value in others for part in storage_of(value)]
    arrays = [part for part in own if isinstance(part, np.ndarray)]
    other_arrays = [part for part in rest if isinstance(part, np.ndarray)]
    shared = len({id(part) for part in own} - {id(part) for part in rest}) < len(own)
    for position, array in enumerate(arrays):
        if array.base is not None:
            candidates = arrays[:position] + arrays[position + 1 :] + other_arrays
        else:
            candidates = [other for other in other_arrays if other.base is not None]
        shared = shared or any(np.shares_memory(array, other) for other in candidates)
    if shared:
        refuse(line, "an argument that the function changes shares storage with another; pass a copy")


def parts_kept_by(value: Any) -> list[Any]:
    if isinstance(value, dict):
        return [*value, *value.values()]
    if isinstance(value, MappingProxyType | abc.MappingView):
        return gc.get_referents(value)
    if isinstance(value, list | tuple | set | frozenset | deque):
        return list(value)
    if isinstance(value, np.ndarray):
        return list(value.flat) if value.dtype == object else []
    if isinstance(value, weakref.ref):
        return [value()]
    if isinstance(value, FunctionType):
        captured = gc.get_referents(*value.__closure__ or ())  # A cell may be empty.
        return [*captured, value.__defaults__, value.__kwdefaults__]
    if isinstance(value, MethodType | BuiltinMethodType):
        return [value.__self__]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    return list(stored_attributes(value).values())


def kept_within(values: Any, depth: int) -> list[Any]:
    """These values, their parts, the parts of those, and so on."""
    found = {id(part): part for part in values if not isinstance(part, float | int | str | None)}
    parts = [part for value in found.values() for part in parts_kept_by(value)] if depth else []
    return [*found.values(), *(kept_within(parts, depth - 1) if parts else ())]


def require_out_of_reach(changed: Any, others: tuple[Any, ...], line: str) -> None:
    """Nor may a function, a method or an object with slots keep what is given a derivative."""
    own = storage_of(changed) if isinstance(changed, list | tuple | dict) else [changed]
    places, arrays = set(map(id, own)), [part for part in own if isinstance(part, np.ndarray)]
    for kept in kept_within(others, depth=4):
        overlaps = isinstance(kept, np.ndarray) and any(np.shares_memory(kept, array) for array in arrays)
        if overlaps or id(kept) in places:
            refuse(line, "an argument that the function changes is also kept by another; pass a copy")
