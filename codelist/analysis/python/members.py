"""Finds an attribute on an object of a known class, as Python would."""

import inspect
from dataclasses import dataclass
from types import FunctionType, GetSetDescriptorType, MemberDescriptorType, ModuleType
from typing import Literal

from codelist.analysis.core.frame import Frame, subject_of
from codelist.analysis.core.observations import MISSING
from codelist.analysis.unread.footprints import footprint_of
from codelist.analysis.unread.libraries import is_users_object
from codelist.analysis.unread.special_methods import DESCRIBING_METHODS
from codelist.ir import values as kinds
from codelist.ir.values import UNREACHED, Site, Value, join_all
from codelist.templates.helpers.core.shadows import instance_dict


@dataclass(frozen=True)
class Member:
    """Says how an attribute is found, and what it holds."""

    how: Literal[
        "stored", "field", "method", "overridden", "classmethod", "function", "property", "missing", "foreign"
    ]
    value: Value = UNREACHED  # The stored value, or the function behind a method or property.
    position: int = 0  # Of a named tuple's field.


def class_member(frame: Frame, cls: Site, name: str, after: type | None = None) -> tuple[object, Value]:
    """Returns what a class or its bases define under a name, as an object and as a value."""
    order = cls.subjects[0].__mro__
    start = order.index(after) + 1 if after in order else 0
    owner = next((k for k in range(start, len(order)) if name in vars(order[k])), None)
    if owner is None:
        return MISSING, UNREACHED
    if after:
        (cls,) = frame.heap.follow(cls, ("base", owner)).sites
    raw = vars(order[owner])[name]
    is_plain = isinstance(raw, FunctionType | property | staticmethod | classmethod) or not hasattr(
        raw, "__get__"
    )
    if not is_plain and not callable(raw):
        return raw, UNREACHED
    lost = cls.fields.get(name, UNREACHED)  # Unread code may have assigned it.
    return raw, frame.heap.follow(cls, ("static", name)).join(lost if lost.is_varied else UNREACHED)


def _inside(frame: Frame, wrapper: Value, name: str) -> Value:
    return join_all(frame.heap.load(site, name) for site in wrapper.sites)


def look_up(frame: Frame, site: Site, name: str, after: type | None = None) -> Member:
    """Finds an attribute of the site's objects. `after` is the class behind which `super()` starts."""
    subject = site.subjects[0] if site.subjects else None
    if isinstance(subject, ModuleType) or (site.path and not site.subjects):
        return Member("stored", frame.heap.load(site, name))
    is_class = isinstance(subject, type)
    cls = site if is_class else frame.heap.class_of(site)
    if cls is None:
        return Member("stored", frame.heap.load(site, name))
    raw, value = class_member(frame, cls, name, after)
    fields = getattr(site.cls, "_fields", ()) if site.kinds == kinds.TUPLE else ()
    if name in fields:
        return Member("field", frame.heap.load(site, fields.index(name)), fields.index(name))
    if isinstance(raw, staticmethod | classmethod):
        return Member(
            "function" if isinstance(raw, staticmethod) else "classmethod", _inside(frame, value, "__func__")
        )
    if is_class:
        found = value.join(site.fields.get(name, UNREACHED))
        return Member("stored", found) if found.kinds else Member("foreign")
    if isinstance(raw, property):
        return Member("property", _inside(frame, value, "fget"))
    is_method = isinstance(raw, FunctionType) or (hasattr(raw, "__get__") and hasattr(raw, "__wrapped__"))
    if is_method and value.kinds:
        if after or not _is_overridden(frame, site, name):
            return Member("method", value)
        # With the class's function among them, a call of it tests which one it has.
        return Member("overridden", frame.heap.load(site, name).join(value))
    is_slot = isinstance(raw, MemberDescriptorType | GetSetDescriptorType)
    if (hasattr(raw, "__get__") and not is_slot and not is_method) or name == "__dict__":
        return Member("foreign")
    stored = frame.heap.load(site, name).join(UNREACHED if is_slot else value)
    if not stored.kinds and isinstance(class_member(frame, cls, "__getattr__")[0], FunctionType):
        return Member("missing")
    return Member("stored", stored)


def _is_overridden(frame: Frame, site: Site, name: str) -> bool:
    """Says whether an attribute of the object itself may hide the method of its class."""
    if name in site.fields or any(name in instance_dict(each) for each in site.subjects):
        return True
    if site.subjects and is_users_object(site) and hasattr(site.subjects[0], "__dict__"):
        frame.heap.rely_on(site, ("attribute", name), ("attribute", "__func__"))
    return False


def changed_in_passing(frame: Frame, site: Site, name: str) -> str | None:
    """Returns the special method for a test or a text, if there is one, that assigns this attribute."""
    cls = frame.heap.class_of(site) if site.kinds == kinds.OBJECT and site.varied else None
    for special in DESCRIBING_METHODS if cls else ():
        method = inspect.getattr_static(cls.subjects[0], special, None) if cls else None
        if isinstance(method, FunctionType) and name in footprint_of(method.__code__).own_attributes:
            return special
    return None


def super_parts(site: Site) -> tuple[Value, type | None]:
    """Returns the object that a `super()` stands for, and the class after which the search starts."""
    after = subject_of(site.fields.get("__thisclass__", UNREACHED))
    return site.fields.get("__self__", UNREACHED), after if isinstance(after, type) else None
