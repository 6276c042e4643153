"""Finds and sets the shadows of attributes, captured variables and globals."""

import contextvars
import functools
import inspect
from types import FunctionType, GetSetDescriptorType, MemberDescriptorType, ModuleType
from typing import Any

from codelist.templates.helpers.core.refusal import refuse
from codelist.templates.helpers.core.shadows import (
    Fields,
    attribute_names,
    has_shadow,
    instance_dict,
    is_array,
    is_dict,
    is_number,
    is_sequence,
    stored_attributes,
)


def attribute_shadow(shadow: Any, owner: Any, name: str, value: Any, blank: Any, line: str) -> Any:
    if isinstance(shadow, Fields):
        require_as_stored(owner, name, value, line)
        if not has_shadow(shadow, name):
            require_stored(owner, name, line)
            setattr(shadow, name, blank(value))
        return getattr(shadow, name)
    position = field_position(owner, name)
    if position >= 0:
        return shadow[position]
    if shadow is not None:
        require_description(owner, name, line)
    return blank(value)


def require_as_stored(owner: Any, name: str, value: Any, line: str) -> None:
    if type(type(owner).__getattribute__) is FunctionType:
        if stored_attributes(owner).get(name, value) is not value:
            refuse(line, f"__getattribute__ alters '{name}', and is not differentiated; use a property")


def field_position(owner: Any, name: str) -> int:
    fields = getattr(owner, "_fields", ())
    return fields.index(name) if name in fields else -1


def require_description(owner: Any, name: str, line: str) -> None:
    if name not in ("shape", "size", "ndim", "dtype", "flags", "itemsize", "nbytes", "device"):
        refuse(line, f"no derivative rule for the attribute '{name}' of {type(owner).__name__}")


def require_stored(owner: Any, name: str, line: str) -> None:
    if isinstance(owner, type | ModuleType | Fields):
        return
    on_class = inspect.getattr_static(type(owner), name, None)
    is_data = isinstance(on_class, MemberDescriptorType | GetSetDescriptorType | staticmethod)
    is_own = name in instance_dict(owner)
    is_computed = (
        hasattr(on_class, "__get__") and not is_data and not (is_own and inspect.isfunction(on_class))
    )
    if is_computed or (not is_own and not hasattr(type(owner), name)):
        refuse(line, f"'{name}' is computed by {type(owner).__name__}; annotate the argument with that class")


def copied_fields(shadow: Any, original: Any, result: Any, blank: Any, line: str) -> Any:
    """Of `result = copy.copy(original)`, which shares every attribute with it."""
    require_same_fields(original, result, line)
    copied = Fields()
    for name in attribute_names(original):
        if not has_shadow(shadow, name):
            setattr(shadow, name, blank(getattr(original, name)))
        setattr(copied, name, getattr(shadow, name))
    return copied


def require_same_fields(original: Any, copied: Any, line: str) -> None:
    """A class's `__getstate__` or `__setstate__` may drop a handle or a cache, but not compute numbers."""
    old = stored_attributes(original)
    for name, part in stored_attributes(copied).items():
        is_empty = part is None or (isinstance(part, list | tuple | dict) and not part)
        holds_numbers = is_number(part) or is_array(part) or isinstance(part, list | tuple | dict)
        if holds_numbers and not is_empty and part is not old.get(name):
            refuse(line, f"copying alters '{name}', which is not differentiated; call the class instead")


def set_attribute_shadow(shadow: Any, owner: Any, name: str, value_shadow: Any, line: str) -> None:
    require_stored(owner, name, line)
    if is_array(owner):
        refuse(line, f"assigning to the attribute '{name}' of an array has no rule; make a new array")
    setattr(shadow, name, value_shadow)


def forget_attribute(shadow: Any, name: str) -> None:
    if has_shadow(shadow, name):
        delattr(shadow, name)


def cell_shadow(function_shadow: Any, name: str, cell: Any, blank: Any) -> Any:
    if not has_shadow(function_shadow, name):
        setattr(function_shadow, name, blank(cell))
    return getattr(function_shadow, name)


def items_shadow(
    shadow: Any, iterable: Any, items: Any, blank: Any, line: str, keys_vary: bool = False
) -> Any:
    """Of `items = indexable(iterable)`."""
    if isinstance(shadow, Fields):
        refuse(line, f"iterating over {type(iterable).__name__} has no derivative rule; use a list")
    if keys_vary and isinstance(shadow, dict):
        if any(isinstance(key, float | tuple) or stored_attributes(key) for key in items):
            refuse(line, "the keys of this dict hold differentiated values; keep them in a list of pairs")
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
    return shared_shadow(blank, value)


def shared_shadow(blank: Any, value: Any) -> Any:
    """One for each object, by whichever way it is reached."""
    if is_number(value):
        return blank(value)
    if isinstance(value, tuple):
        return tuple([shared_shadow(blank, item) for item in value])
    known = SHARED_SHADOWS.get()
    if id(value) not in known:
        shadow = blank(value)
        known[id(value)] = value, shadow  # The value is kept, so that its id is not used again.
        parts = value.items() if is_dict(value) else enumerate(value) if is_sequence(value) else ()
        for key, part in parts:
            if not is_number(part):
                shadow[key] = shared_shadow(blank, part)
    return known[id(value)][1]


def shared_blank(blank: Any) -> Any:
    return functools.partial(shared_shadow, blank)
