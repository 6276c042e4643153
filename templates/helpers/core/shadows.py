"""Defines shadows: storage for derivatives, with the structure of the values that they belong to.

In forward mode a number's shadow is a float. In reverse mode it is a Cell, so that containers can be
rearranged freely while each number keeps its own adjoint.
"""

import copy
import dataclasses
import inspect
import numbers
from collections.abc import Callable
from types import MemberDescriptorType, ModuleType
from typing import Any

import numpy as np

from codelist.templates.helpers.core.arrays import is_sparse
from codelist.templates.helpers.core.numbers import as_scalar
from codelist.templates.helpers.core.refusal import Refusal, is_formula


class Cell:
    """Storage for the adjoint of one number. As with an array, its own shadow is another like it."""

    adjoint_value: Any = 0.0


class Fields:
    """The shadow of an object. An attribute that it lacks has had no derivative so far."""

    shadow_class = "Fields"  # Names it in every module that has a copy.

    def __init__(self, /, **shadows: Any) -> None:
        vars(self).update(shadows)


def is_number(value: Any) -> bool:
    return isinstance(value, float | int | numbers.Number | np.bool_) or is_formula(value)


def is_array(value: Any) -> bool:
    return type(value) is np.ndarray and value.dtype.kind in "fciub"


def is_sequence(value: Any) -> bool:
    return type(value) is list or isinstance(value, tuple)


def is_dict(value: Any) -> bool:
    return type(value) is dict


def same_sequence(model: Any, parts: list[Any]) -> Any:
    return parts if isinstance(model, list) else getattr(type(model), "_make", tuple)(parts)


def zero_array(like: Any) -> Any:
    dtype = like.dtype if like.dtype.kind in "fc" else float
    return np.zeros(like.shape, dtype) if like.flags.c_contiguous else np.zeros_like(like, dtype)


def blank_shadow(value: Any, leaf: Any, array: Any = zero_array, cell: Any = Cell) -> Any:
    if is_array(value):
        return array(value)
    if is_number(value):
        return leaf()
    if is_sequence(value):
        parts = [leaf() if type(item) is float else blank_shadow(item, leaf, array, cell) for item in value]
        return parts if isinstance(value, list) else tuple(parts)
    if isinstance(value, range):
        return [leaf() for _ in value]
    if is_dict(value):
        return {key: blank_shadow(item, leaf, array, cell) for key, item in value.items()}
    if isinstance(value, Cell):
        return cell()
    return None if value is None or isinstance(value, str | bytes | slice) else Fields()


def zeros(value: Any) -> Any:
    return blank_shadow(value, float)


def cells(value: Any) -> Any:
    return blank_shadow(value, Cell)


def total(shadow: Any) -> Any:
    """What has been added to a shadow, as a number or an array."""
    if isinstance(shadow, Cell):
        return shadow.adjoint_value
    return np.array([total(part) for part in shadow]) if isinstance(shadow, list | tuple) else shadow


def instance_dict(value: Any) -> dict[str, Any]:
    """An object that has none may still answer for `__dict__`, through its `__getattr__`."""
    found: Any = getattr(value, "__dict__", None)
    return found if hasattr(type(found), "items") else {}


def stored_attributes(value: Any) -> dict[str, Any]:
    """Those of a dataclass or a plain object. Functions, classes and modules count as having none."""
    if inspect.isroutine(value) or isinstance(value, type | ModuleType | dict | list | np.ndarray):
        return {}
    slots = (
        name
        for cls in type(value).__mro__
        for name, slot in vars(cls).items()
        if type(slot) is MemberDescriptorType
    )
    found = {
        name: getattr(value, name) for name in slots if not name.startswith("__") and hasattr(value, name)
    }
    return found | instance_dict(value)


def attribute_names(value: Any) -> list[str]:
    return list(stored_attributes(value))


def has_shadow(fields: Any, name: str) -> bool:
    return name in vars(fields)


def input_cells(value: Any, blank: Callable[[Any], Any] = cells, inside: tuple[int, ...] = ()) -> Any:
    """As `cells`, but for every attribute at once, since the gradient will be read from them."""
    inside = (*inside, id(value))
    if is_dict(value):
        return {key: input_cells(item, blank, inside) for key, item in value.items()}
    if is_sequence(value):
        parts = [blank(item) if type(item) is float else input_cells(item, blank, inside) for item in value]
        return parts if isinstance(value, list) else tuple(parts)
    shadow = blank(value)
    if isinstance(shadow, Fields):
        for name, part in stored_attributes(value).items():
            if id(part) not in inside:
                setattr(shadow, name, input_cells(part, blank, inside))
    return shadow


def require_shape(given: Any, value: Any, name: str) -> None:
    if is_sequence(value):
        if not hasattr(given, "__len__") or len(given) != len(value):
            raise ValueError(
                f"the derivative given for '{name}' must have {len(value)} items, as the value has"
            )
    elif np.shape(given) != np.shape(value):
        raise ValueError(
            f"the derivative given for '{name}' has shape {np.shape(given)}, not {np.shape(value)}"
        )


def as_shadow(given: Any, value: Any, name: str) -> Any:
    """A private copy of a direction or a seed, checked against the value that it belongs to."""
    if given is None:
        return zeros(value)
    if is_array(value):
        require_shape(given, value, name)
        shadow = zero_array(value)
        shadow[...] = given
        return shadow
    if is_number(value):
        require_shape(given, value, name)
        return as_scalar(given)
    if is_dict(value):
        return {key: as_shadow(given[key], value[key], name) for key in value}
    if is_sequence(value):
        require_shape(given, value, name)
        parts = [as_shadow(part, item, name) for part, item in zip(given, value)]
        return parts if isinstance(value, list) else tuple(parts)
    require_plain(value, name)
    fields = zeros(value)
    for field in attribute_names(value):
        setattr(fields, field, as_shadow(getattr(given, field), getattr(value, field), name))
    return fields


def require_plain(value: Any, name: str) -> None:
    if (
        isinstance(value, dict | list | set | np.ndarray)
        or hasattr(value, "__array__")
        and not dataclasses.is_dataclass(value)
    ):
        kind = type(value).__name__
        raise Refusal(
            f"{name}: a {kind} cannot carry a derivative; use a plain array, list, dict or dataclass"
        )


def directions(given: Any, count: int) -> Any:
    if not isinstance(given, tuple | list) or len(given) != count:
        raise ValueError(
            f"the direction must be a tuple of {count} parts, one for each differentiated argument"
        )
    return given


def mirrored_array(value: Any, shadow: Any) -> Any:
    if type(shadow) is np.ndarray and shadow.dtype == value.dtype == float and shadow.shape == value.shape:
        return shadow.copy()
    result = zero_array(value)
    if shadow is not None:
        result[...] = shadow if value.dtype.kind == "c" else shadow.real
    return result


def mirrored_real(number: Any, value: Any) -> Any:
    if not isinstance(value, float | int | np.generic):  # A fraction or a formula stays exact.
        return number
    return type(value)(number.real) if isinstance(value, np.floating) else float(number.real)


def record_like(value: Any) -> Any:
    """A copy of an object, whose attributes are about to be replaced. None if it has none."""
    copied = copy.copy(value) if stored_attributes(value) else None
    return None if copied is value else copied


def mirrored(shadow: Any, value: Any, inside: tuple[int, ...] = ()) -> Any:
    """A derivative for the caller: new, of the value's own structure, with None where there is no number."""
    if is_array(value):
        return mirrored_array(value, shadow)
    if is_number(value):
        number = 0.0 if shadow is None else total(shadow)
        return (
            complex(number)
            if isinstance(value, complex | np.complexfloating)
            else mirrored_real(number, value)
        )
    if value is None or isinstance(value, str | bytes):
        return None
    if is_inside(value, inside):
        return None
    inside = (*inside, id(value))
    shadow = zeros(value) if shadow is None else shadow
    if is_dict(value):
        return {key: mirrored(shadow[key], value[key], inside) for key in value}
    if is_sequence(value):
        return same_sequence(value, [mirrored(part, item, inside) for part, item in zip(shadow, value)])
    require_plain(value, "a result or argument")
    result = record_like(value)
    for name in attribute_names(result):
        part = getattr(shadow, name) if has_shadow(shadow, name) else None
        object.__setattr__(result, name, mirrored(part, getattr(value, name), inside))
    return result


def is_inside(value: Any, containers: tuple[int, ...]) -> bool:
    return id(value) in containers


def scaled_number(seed: Any, number: Any) -> Any:
    return number * seed if seed else 0.0


def scaled_numbers(gradient: Any, seed: Any) -> Any:
    if isinstance(gradient, tuple):
        return tuple([scaled_number(seed, part) for part in gradient])
    return scaled_number(seed, gradient)


def scaled(gradient: Any, seed: Any) -> Any:
    """A gradient of any structure times a scalar, and zero if that is."""
    if is_array(gradient) or is_number(gradient):
        return mirrored(scaled_number(seed, gradient), gradient)
    if is_dict(gradient):
        return {key: scaled(gradient[key], seed) for key in gradient}
    if is_sequence(gradient):
        return same_sequence(gradient, [scaled(part, seed) for part in gradient])
    for name in attribute_names(gradient):
        object.__setattr__(gradient, name, scaled(getattr(gradient, name), seed))
    return gradient


def layout(value: Any, inside: tuple[int, ...] = ()) -> Any:
    """A copy of the containers and objects in a value, holding the same numbers, cells and arrays."""
    if isinstance(value, float | Cell | np.ndarray) or is_number(value) or is_inside(value, inside):
        return value
    inside = (*inside, id(value))
    if is_dict(value):
        return {key: layout(item, inside) for key, item in value.items()}
    if is_sequence(value):
        return same_sequence(value, [layout(item, inside) for item in value])
    copied = record_like(value)
    for name, part in stored_attributes(copied).items():
        object.__setattr__(copied, name, layout(part, inside))
    return value if copied is None else copied


def snapshot(value: Any, inside: tuple[int, ...] = ()) -> Any:
    """A copy that later changes to the arrays, sparse matrices, lists and dicts in a value do not reach."""
    if isinstance(value, np.ndarray) or is_sparse(value):
        return value.copy()
    if is_dict(value) and not is_inside(value, inside):
        return {key: snapshot(value[key], (*inside, id(value))) for key in value}
    if is_sequence(value) and not is_inside(value, inside):
        inside = (*inside, id(value))
        return same_sequence(value, [snapshot(item, inside) for item in value])
    return value


def as_it_was(value: Any) -> Any:
    """A snapshot that is only compared, and so needs no derivative."""
    return snapshot(value)
