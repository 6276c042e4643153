"""Packs the parameters of an integrand or of a differential equation into one vector."""

import functools
import sys
from types import CellType, FunctionType, MethodType
from typing import Any

import numpy as np

from codelist.templates.helpers.core.refusal import refuse
from codelist.templates.helpers.core.shadows import (
    attribute_names,
    is_array,
    is_dict,
    is_inside,
    is_number,
    is_sequence,
    record_like,
    same_sequence,
    stored_attributes,
)


def add_numbers(found: list[Any], value: Any, inside: tuple[int, ...]) -> None:
    if is_array(value) or is_number(value):
        found.append(np.ravel(value))
    elif value is not None and not is_inside(value, inside):
        inside = (*inside, id(value))
        if is_dict(value):
            for key in value:
                add_numbers(found, value[key], inside)
        elif is_sequence(value):
            for item in value:
                add_numbers(found, item, inside)
        else:
            for name in attribute_names(value):
                add_numbers(found, getattr(value, name), inside)


def vector_of(value: Any) -> Any:
    """As `flat_numbers`, in a form that can be differentiated."""
    found = [np.zeros(0)]
    add_numbers(found, value, ())
    return np.concatenate(found)


def without_keys(entries: Any, keys: tuple[str, ...]) -> Any:
    return {key: entries[key] for key in entries if key not in keys}


def overlaid(entries: Any, others: Any) -> Any:
    return {key: others[key] if key in others else entries[key] for key in entries}


def natural_sizes(vector: Any, line: str) -> Any:
    """An absolute tolerance on the result applies to its change when a parameter changes by this much."""
    if np.iscomplexobj(vector):
        refuse(line, "an integrator has no derivative by complex numbers; pass real and imaginary parts")
    return np.where(np.isfinite(vector), np.maximum(np.abs(vector), 1.0), 1.0)


def frozen(value: Any, copies: dict[int, Any]) -> Any:
    """A copy that later changes to captured variables, attributes and arrays do not reach."""
    if id(value) in copies:
        return copies[id(value)]
    if isinstance(value, FunctionType):
        return frozen_function(value, copies)
    if isinstance(value, MethodType):
        return MethodType(value.__func__, frozen(value.__self__, copies))
    if type(value) is functools.partial:
        function, args, keywords = frozen((value.func, value.args, value.keywords), copies)
        made = functools.partial(print)
        made.__setstate__((function, args, keywords, None))  # type: ignore[attr-defined]
        return made
    if isinstance(value, tuple):
        return same_sequence(value, [frozen(item, copies) for item in value])
    if is_array(value):
        return copies.setdefault(id(value), value.copy("K"))
    if type(value) is list:
        items = copies[id(value)] = []
        items.extend(frozen(item, copies) for item in value)
        return items
    if is_dict(value):
        entries = copies[id(value)] = {}
        entries.update((key, frozen(item, copies)) for key, item in value.items())
        return entries
    return frozen_object(value, copies)


def frozen_function(function: Any, copies: dict[int, Any]) -> Any:
    if getattr(sys.modules.get(function.__module__), function.__qualname__, None) is function:
        return function
    originals = function.__closure__ or ()
    closure = tuple(CellType() for _ in originals)
    made = copies[id(function)] = FunctionType(function.__code__, function.__globals__, None, None, closure)
    made.__defaults__, made.__kwdefaults__ = frozen((function.__defaults__, function.__kwdefaults__), copies)
    vars(made).update(vars(function))
    for cell, original in zip(closure, originals):
        if original != CellType():  # It has been assigned.
            cell.cell_contents = frozen(original.cell_contents, copies)
    return made


def frozen_object(value: Any, copies: dict[int, Any]) -> Any:
    package = str(type(value).__module__).partition(".")[0]
    is_foreign = package in ("numpy", "scipy", "pandas", *sys.stdlib_module_names) and package != "types"
    made = None if is_foreign or hasattr(value, "__del__") else record_like(value)
    if made is None:
        return value
    copies[id(value)] = made
    for name, part in stored_attributes(value).items():
        object.__setattr__(made, name, frozen(part, copies))
    return made
