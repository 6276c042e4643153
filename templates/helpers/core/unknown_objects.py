"""Checks, when the code runs, what analysis assumed of an object whose class it did not know."""

import dis
import inspect
import sys
import threading
from functools import cache
from types import CellType, CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

from codelist.templates.helpers.core.refusal import refuse
from codelist.templates.helpers.core.shadows import stored_attributes


@cache
def count_stores(code: CodeType) -> int:
    """Counts the places where a function assigns an attribute, an item or a global, or adds an item."""
    changing = ("__setattr__", "setattr", "append", "extend", "insert", "update", "add", "setdefault")
    stores = ("STORE_ATTR", "STORE_SUBSCR", "STORE_SLICE", "STORE_GLOBAL")
    steps = dis.get_instructions(code)
    return sum(
        step.opname in stores or (step.opname[:5] == "LOAD_" and step.argval in changing) for step in steps
    )


def require_plain_setattr(owner: Any, name: str, value: Any, line: str) -> None:
    """Refuses unless an assignment to an attribute has stored the value there, and done no more."""
    if isinstance(owner, CellType):
        refuse(line, "a variable that is assigned through '__closure__' loses its derivative; use nonlocal")
    setter: Any = type(owner).__setattr__
    plain = (object, SimpleNamespace, ModuleType, BaseException, threading.local)
    if any(setter is cls.__setattr__ for cls in plain):
        return
    stores_once = isinstance(setter, FunctionType) and count_stores(setter.__code__) <= 1
    if not stores_once or stored_attributes(owner).get(name) is not value:
        refuse(line, f"the __setattr__ of {type(owner).__name__} was not read; annotate the argument's class")


def require_harmless_method(owner: Any, name: str, line: str) -> None:
    """Refuses a method that was taken for a library's because of its name, if it is the user's and stores."""
    method = inspect.getattr_static(type(owner), name, None)
    if isinstance(method, FunctionType) and count_stores(method.__code__):
        if method.__module__.partition(".")[0] not in (*sys.stdlib_module_names, "numpy", "scipy"):
            refuse(line, f"'{name}' may keep a differentiated value; annotate the argument with its class")


def is_built_in_method(function: Any, name: str) -> bool:
    """Says whether a callable is this method of a list, a dict or an array."""
    return (
        inspect.isbuiltin(function) and function.__name__ == name and not inspect.ismodule(function.__self__)
    )
