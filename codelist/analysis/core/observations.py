"""Paths to objects outside the differentiated code, and descriptions of what was found there.

Generated code is right for as long as every path that analysis followed still leads to objects
with the same descriptions. Analysis only records them; `codelist.guards` judges whether they still hold.
"""

import hashlib
import inspect
import numbers
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from codelist.frontend.lower.block_writer import is_fixed
from codelist.frontend.source.bytecode import code_summary
from codelist.frontend.source.function_text import source_lines
from codelist.frontend.source.importing import module_name_of
from codelist.frontend.source.jitted import stated_signatures
from codelist.frontend.source.signatures import read_signature
from codelist.frontend.source.silence import silenced
from codelist.ir.values import Path
from codelist.rules import user
from codelist.rules.registry import name_of, name_of_owner
from codelist.templates.helpers.core.refusal import is_formula

Observations = dict[Path, tuple[str, ...]]
MISSING = object()
_ADDED_BY_PYTHON = {"__slotnames__", "__annotations__", "__annotations_cache__"}
LONGEST_TUPLE = 32  # Longer ones are treated like lists, with one kind for all their items.


def take_step(subjects: list[Any], step: tuple[Any, ...], *, into_arrays: bool = True) -> list[object]:
    """Returns the objects that one step of a path leads to, with `MISSING` for each that is not there.

    One path may lead to things of several kinds, such as all the values of a table.
    """
    if step == ("each",):
        classes = (list, tuple, dict, np.ndarray) if into_arrays else (list, tuple, dict)
        containers = (each for each in subjects if isinstance(each, classes))
        return [item for each in containers for item in (each.values() if isinstance(each, dict) else each)]
    if step == ("keys",):
        return [key for subject in subjects if isinstance(subject, dict) for key in subject]
    return [_child(subject, step) for subject in subjects]


def _child(subject: Any, step: tuple[Any, ...]) -> object:
    try:
        match step:
            case ("global", name):
                return subject.__globals__[name]
            case ("attribute", name) if isinstance(subject, ModuleType):
                with silenced():
                    return getattr(subject, name)
            case ("attribute", name):
                return object.__getattribute__(subject, name)
            case ("static", name):
                return inspect.getattr_static(subject, name)
            case ("item", key):
                return dict.__getitem__(subject, key) if isinstance(subject, dict) else subject[key]
            case ("cell", name):
                return subject.__closure__[subject.__code__.co_freevars.index(name)]
            case ("default", name):
                return read_signature(subject).parameters[name].default
            case ("globals",):
                return subject.__globals__
            case ("rule",):
                return user.sources_for(subject)[0]
            case ("base", position):
                return subject.__mro__[position]
        return type(subject)
    except (AttributeError, LookupError, TypeError, ValueError):
        return MISSING


def describe(subject: object, *, exact: bool) -> str:
    """All that analysis relies on about one object. `exact` tells NumPy's scalars from Python's."""
    if subject is MISSING or subject is None:
        return "nothing"
    if isinstance(subject, numbers.Number | np.bool_):
        origin = ("numpy " if isinstance(subject, np.generic) else "python ") if exact else ""
        return origin + ("complex" if isinstance(subject, complex | np.complexfloating) else "real")
    if is_formula(subject):
        return "python real" if exact else "real"
    if type(subject) is np.ndarray:
        return f"array {subject.ndim} {subject.dtype.kind}"
    if isinstance(subject, tuple):
        length, fields = min(len(subject), LONGEST_TUPLE + 1), getattr(subject, "_fields", "")
        return f"{qualified_name(type(subject))} {length} {fields}"
    if isinstance(subject, ModuleType):
        return f"module {subject.__name__}"
    if owner := name_of_owner(subject):
        return owner
    if not callable(subject):
        return qualified_name(type(subject))
    if isinstance(subject, type) and not is_fixed(module_name_of(subject)) and not user.sources_for(subject):
        return f"class {qualified_name(subject)} {_layout(subject)}"
    own = fingerprint(subject) if isinstance(subject, FunctionType) else qualified_name(subject)
    if signatures := stated_signatures(subject):
        own = f"{own} {signatures}"
    if isinstance(subject, FunctionType) and subject.__closure__ and (ruled := name_of(subject)):
        own = f"{own} {ruled}"  # Functions with different rules may share the code of one wrapper.
    return f"{qualified_name(type(subject))} {own} {' '.join(map(fingerprint, user.sources_for(subject)))}"


def _layout(cls: type) -> str:
    """Changes when a class is redefined with other members, bases or fields."""
    members = [sorted(vars(each).keys() - _ADDED_BY_PYTHON) for each in cls.__mro__[:-1]]
    fields = [
        (
            field.name,
            field.init,
            field.kw_only,
            field.default if isinstance(field.default, int | float | str | None) else "",
        )
        for field in getattr(cls, "__dataclass_fields__", {}).values()
    ]
    facts = (members, fields, getattr(cls, "_fields", ()), getattr(cls, "__match_args__", ()))
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def is_library_switch(subjects: list[object], path: Path) -> bool:
    """A flag that a library sets once, on import. Its value is observed, and the other branch never read."""
    is_global = len(path) == 2 and path[0][0] == "module" and is_fixed(path[0][1])
    return is_global and type(subjects[0]) is bool


def describe_all(subjects: list[object], path: Path) -> tuple[str, ...]:
    if path[-1] == ("keys",):
        return tuple(map(repr, subjects))
    if is_library_switch(subjects, path):
        return (repr(subjects[0]),)
    exact = path[0][0] == "argument"
    # One number stands for all of its type, which keeps long lists cheap.
    numbers_by_type = {type(each): each for each in subjects if isinstance(each, float | int)}
    others = [each for each in subjects if type(each) not in numbers_by_type]
    return tuple(sorted({describe(each, exact=exact) for each in (*numbers_by_type.values(), *others)}))


def qualified_name(subject: Any) -> str:
    owner = module_name_of(subject)
    name = getattr(subject, "__qualname__", None) or getattr(subject, "__name__", "")
    return f"{owner}.{name}" if isinstance(name, str) else ""


_fingerprints: dict[int, tuple[CodeType, str]] = {}


def fingerprint(function: Any) -> str:
    """Changes with the function's code, place or comments."""
    code = function.__code__
    if id(code) not in _fingerprints:
        last = max((end for _, end, _, _ in code.co_positions() if end), default=code.co_firstlineno)
        text = source_lines(code, function.__globals__)[code.co_firstlineno - 1 : last]
        facts = (code.co_qualname, code.co_firstlineno, code_summary(code), text)
        _fingerprints[id(code)] = code, hashlib.sha256(repr(facts).encode()).hexdigest()[:24]
    return f"{function.__globals__.get('__name__')}.{code.co_qualname}:{_fingerprints[id(code)][1]}"
