"""Shadows: storage for derivatives, with the structure of the values that they belong to.

In forward mode a number's shadow is a float. In reverse mode it is a Cell, so that containers can be
rearranged freely while each number keeps its own adjoint.
"""

import contextvars
import copy
import dataclasses
import functools
import inspect
import numbers
from collections.abc import Callable
from types import GetSetDescriptorType, MemberDescriptorType, ModuleType
from typing import Any

import numpy as np

from codelist.templates.helpers.numbers import is_formula
from codelist.templates.helpers.refusal import Refusal, refuse


class Cell:
    value: Any = 0.0


class Fields:
    """The shadow of an object. An attribute that it lacks has had no derivative so far."""

    def __init__(self, /, **shadows: Any) -> None:
        vars(self).update(shadows)


def is_number(value: Any) -> bool:
    return isinstance(value, float | int | numbers.Number | np.bool_) or is_formula(value)


def is_array(value: Any) -> bool:
    return type(value) is np.ndarray and value.dtype.kind in "fciub"


def zero_array(like: Any) -> Any:
    dtype = like.dtype if like.dtype.kind in "fc" else float
    return np.zeros(like.shape, dtype) if like.flags.c_contiguous else np.zeros_like(like, dtype)


def blank_shadow(value: Any, leaf: Callable[[], Any]) -> Any:
    if is_array(value):
        return zero_array(value)
    if is_number(value):
        return leaf()
    if type(value) is list or isinstance(value, tuple):
        parts = [leaf() if type(item) is float else blank_shadow(item, leaf) for item in value]
        return parts if isinstance(value, list) else tuple(parts)
    if isinstance(value, range):
        return [leaf() for _ in value]
    if type(value) is dict:
        return {key: blank_shadow(item, leaf) for key, item in value.items()}
    return None if value is None or isinstance(value, str | bytes | slice) else Fields()


def zeros(value: Any) -> Any:
    return blank_shadow(value, float)


def cells(value: Any) -> Any:
    return blank_shadow(value, Cell)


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
    return found | getattr(value, "__dict__", {})


def input_cells(value: Any, inside: tuple[int, ...] = ()) -> Any:
    """As `cells`, but for every attribute at once, since the gradient will be read from them."""
    inside = (*inside, id(value))
    if type(value) is dict:
        return {key: input_cells(item, inside) for key, item in value.items()}
    if type(value) is list or isinstance(value, tuple):
        parts = [Cell() if type(item) is float else input_cells(item, inside) for item in value]
        return parts if isinstance(value, list) else tuple(parts)
    shadow = cells(value)
    if isinstance(shadow, Fields):
        for name, part in stored_attributes(value).items():
            if id(part) not in inside:
                setattr(shadow, name, input_cells(part, inside))
    return shadow


def as_shadow(given: Any, value: Any, name: str) -> Any:
    """A private copy of a direction or a seed, checked against the value that it belongs to."""
    if given is None:
        return zeros(value)
    if is_array(value) or is_number(value):
        if np.shape(given) != np.shape(value):
            raise ValueError(
                f"the derivative given for '{name}' has shape {np.shape(given)}, not {np.shape(value)}"
            )
        if is_number(value):
            return given[()] if isinstance(given, np.ndarray) else given
        shadow = zero_array(value)
        shadow[...] = given
        return shadow
    if type(value) is dict:
        return {key: as_shadow(given[key], item, name) for key, item in value.items()}
    if type(value) is list or isinstance(value, tuple):
        if not hasattr(given, "__len__") or len(given) != len(value):
            raise ValueError(
                f"the derivative given for '{name}' must have {len(value)} items, as the value has"
            )
        parts = [as_shadow(part, item, name) for part, item in zip(given, value)]
        return parts if isinstance(value, list) else tuple(parts)
    require_plain(value, name)
    shadow = zeros(value)
    if isinstance(shadow, Fields):
        for field, part in stored_attributes(value).items():
            setattr(shadow, field, as_shadow(getattr(given, field), part, name))
    return shadow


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


def mirrored(shadow: Any, value: Any, inside: tuple[int, ...] = ()) -> Any:
    """A derivative for the caller: new, of the value's own structure, with None where there is no number."""
    if is_array(value):
        if (
            type(shadow) is np.ndarray
            and shadow.dtype == value.dtype == float
            and shadow.shape == value.shape
        ):
            return shadow.copy()
        result = zero_array(value)
        if shadow is not None:
            result[...] = shadow if value.dtype.kind == "c" else shadow.real
        return result
    if is_number(value):
        number = 0.0 if shadow is None else shadow.value if isinstance(shadow, Cell) else shadow
        if isinstance(value, complex | np.complexfloating):
            return complex(number)
        if not isinstance(value, float | int | np.generic):  # A fraction or a formula stays exact.
            return number
        return type(value)(number.real) if isinstance(value, np.floating) else float(number.real)
    if value is None or isinstance(value, str | bytes) or id(value) in inside:
        return None
    inside = (*inside, id(value))
    shadow = zeros(value) if shadow is None else shadow
    if type(value) is dict:
        return {key: mirrored(shadow[key], item, inside) for key, item in value.items()}
    if type(value) is list or isinstance(value, tuple):
        parts = [mirrored(part, item, inside) for part, item in zip(shadow, value)]
        return parts if isinstance(value, list) else getattr(type(value), "_make", tuple)(parts)
    require_plain(value, "a result or argument")
    attributes = stored_attributes(value)
    if not attributes:
        return None
    result = copy.copy(value)
    if result is value:
        return None
    for name, part in attributes.items():
        object.__setattr__(result, name, mirrored(vars(shadow).get(name), part, inside))
    return result


def scaled_numbers(gradient: Any, seed: Any) -> Any:
    if isinstance(gradient, tuple):
        return tuple(scaled_numbers(part, seed) for part in gradient)
    return gradient * seed if seed else 0.0


def scaled(gradient: Any, seed: Any) -> Any:
    """A gradient of any structure times a scalar, and zero if that is."""
    if isinstance(gradient, float):
        return gradient * seed if seed else 0.0
    if is_array(gradient) or is_number(gradient):
        return mirrored(gradient * seed if seed else None, gradient)
    if type(gradient) is dict:
        return {key: scaled(part, seed) for key, part in gradient.items()}
    if isinstance(gradient, list | tuple):
        parts = [scaled(part, seed) for part in gradient]
        return getattr(type(gradient), "_make", type(gradient))(parts)
    for name, part in stored_attributes(gradient).items():
        object.__setattr__(gradient, name, scaled(part, seed))
    return gradient


def layout(value: Any, copy_arrays: bool = False, inside: tuple[int, ...] = ()) -> Any:
    """A copy of the containers and objects in a value, holding the same numbers, cells and arrays."""
    if isinstance(value, np.ndarray):
        return value.copy() if copy_arrays else value
    if isinstance(value, float | Cell) or id(value) in inside:
        return value
    inside = (*inside, id(value))
    if type(value) is dict:
        return {key: layout(item, copy_arrays, inside) for key, item in value.items()}
    if type(value) is list or isinstance(value, tuple):
        parts = [layout(item, copy_arrays, inside) for item in value]
        return parts if isinstance(value, list) else getattr(type(value), "_make", tuple)(parts)
    if (
        copy_arrays
        or is_number(value)
        or not stored_attributes(value)
        or (copied := copy.copy(value)) is value
    ):
        return value
    for name, part in stored_attributes(value).items():
        object.__setattr__(copied, name, layout(part, copy_arrays, inside))
    return copied


def snapshot(value: Any) -> Any:
    """A copy that later changes to the value do not reach."""
    return layout(value, copy_arrays=True)


def attribute_shadow(shadow: Any, owner: Any, name: str, value: Any, blank: Any, line: str) -> Any:
    if isinstance(shadow, Fields):
        if name not in vars(shadow):
            require_stored(owner, name, line)
            vars(shadow)[name] = blank(value)
        return vars(shadow)[name]
    if name in getattr(owner, "_fields", ()):
        return shadow[owner._fields.index(name)]
    if shadow is not None and name not in (
        "shape",
        "size",
        "ndim",
        "dtype",
        "flags",
        "itemsize",
        "nbytes",
        "device",
    ):
        refuse(line, f"no derivative rule for the attribute '{name}' of {type(owner).__name__}")
    return blank(value)


def require_stored(owner: Any, name: str, line: str) -> None:
    if isinstance(owner, type | ModuleType):
        return
    on_class = inspect.getattr_static(type(owner), name, None)
    is_data = isinstance(on_class, MemberDescriptorType | GetSetDescriptorType | staticmethod)
    is_own = name in getattr(owner, "__dict__", ())
    is_computed = (
        hasattr(on_class, "__get__") and not is_data and not (is_own and inspect.isfunction(on_class))
    )
    if is_computed or (not is_own and not hasattr(type(owner), name)):
        refuse(line, f"'{name}' is computed by {type(owner).__name__}; annotate the argument with that class")


def copied_fields(shadow: Any, original: Any, blank: Any) -> Any:
    """Of `copy.copy(original)`, which shares every attribute with it."""
    for name, part in stored_attributes(original).items():
        if name not in vars(shadow):
            setattr(shadow, name, blank(part))
    return Fields(**vars(shadow))


def set_attribute_shadow(shadow: Any, owner: Any, name: str, value_shadow: Any, line: str) -> None:
    require_stored(owner, name, line)
    setattr(shadow, name, value_shadow)


def forget_attribute(shadow: Any, name: str) -> None:
    vars(shadow).pop(name, None)


def cell_shadow(function_shadow: Any, name: str) -> Any:
    return vars(function_shadow).setdefault(name, Fields())


def items_shadow(
    shadow: Any, iterable: Any, items: Any, blank: Any, line: str, keys_vary: bool = False
) -> Any:
    """Of `items = indexable(iterable)`."""
    if isinstance(shadow, Fields):
        refuse(line, f"iterating over {type(iterable).__name__} has no derivative rule; use a list")
    if keys_vary and isinstance(shadow, dict) and any(isinstance(key, float | tuple) for key in items):
        refuse(line, "the keys of this dict are differentiated values; keep them in a list of pairs")
    return shadow if items is iterable else blank(items)


SHARED_SHADOWS: contextvars.ContextVar[dict[int, Any]] = contextvars.ContextVar("shared_shadows")


def sharing_shadows(function: Any) -> Any:
    """Gives each call its own shadows for globals."""

    @functools.wraps(function)
    def with_fresh_shadows(*args: Any, **keywords: Any) -> Any:
        token = SHARED_SHADOWS.set({})
        try:
            return function(*args, **keywords)
        finally:
            SHARED_SHADOWS.reset(token)

    return with_fresh_shadows


def global_shadow(module: Any, name: str, value: Any, blank: Any) -> Any:
    known = SHARED_SHADOWS.get()
    if name and id(module) in known and name in vars(known[id(module)][1]):
        return vars(known[id(module)][1])[name]
    if is_number(value):
        return blank(value)
    if id(value) not in known:
        known[id(value)] = value, blank(value)  # The value is kept, so that its id is not used again.
    return known[id(value)][1]
