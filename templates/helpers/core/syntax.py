"""Does what Python's own syntax does, in functions that a code list can call."""

import dis
import functools
import hashlib
import inspect
from collections.abc import Mapping, Sequence
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np


def indexable(iterable: Any) -> Any:
    return iterable if isinstance(iterable, list | tuple | np.ndarray) else list(iterable)


def require_length(items: Any, length: int) -> None:
    if len(items) > length:
        raise ValueError(f"too many values to unpack (expected {length})")
    if len(items) < length:
        raise ValueError(f"not enough values to unpack (expected {length}, got {len(items)})")


def split_starred(iterable: Any, before: int, after: int) -> list[Any]:
    """The parts of `a, *b, c = iterable`."""
    items = list(iterable)
    end = len(items) - after
    if end < before:
        raise ValueError(
            f"not enough values to unpack (expected at least {before + after}, got {len(items)})"
        )
    return items[:before] + [items[before:end]] + items[end:]


def matches_sequence(subject: Any, length: int, has_star: bool) -> bool:
    if not isinstance(subject, Sequence) or isinstance(subject, str | bytes | bytearray):
        return False
    return len(subject) >= length - 1 if has_star else len(subject) == length


def has_keys(mapping: Mapping[str, Any], *keys: str) -> bool:
    return len(mapping) == len(keys) and all(key in mapping for key in keys)


def require_keys_among(mapping: Mapping[str, Any], names: tuple[str, ...]) -> None:
    for key in mapping:
        if key not in names:
            raise TypeError(f"got an unexpected or repeated keyword argument {key!r}")


def require_keys_apart_from(mapping: Mapping[str, Any], names: tuple[str, ...]) -> None:
    for key in mapping:
        if key in names:
            raise TypeError(f"got multiple values for argument {key!r}")


def add_other_keys(entries: dict[str, Any], mapping: Any, names: tuple[str, ...]) -> None:
    for key in mapping:
        if key not in names:
            entries[key] = mapping[key]


def nested_code(code: CodeType, name: str) -> list[CodeType]:
    found = []
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            if inner.co_name == name:
                found.append(inner)
            elif inner.co_name in ("<listcomp>", "<setcomp>", "<dictcomp>", "<genexpr>"):
                found += nested_code(inner, name)
    return found


@functools.lru_cache(maxsize=256)
def code_by_place(code: CodeType, name: str, filename: str) -> list[tuple[Any, CodeType]]:
    """Lists nested code in the order of the source. Equal code of two files is cached apart by `filename`."""
    found = {}
    for step in dis.get_instructions(code):
        if isinstance(inner := step.argval, CodeType) and step.positions:
            place = step.positions.lineno, step.positions.col_offset or 0
            if inner.co_name == name:
                found[place, id(inner)] = place, inner
            elif inner.co_name in ("<listcomp>", "<setcomp>", "<dictcomp>", "<genexpr>"):
                found |= {(at, id(each)): (at, each) for at, each in code_by_place(inner, name, filename)}
    return sorted(found.values(), key=lambda entry: entry[0])


def chosen_code(code: CodeType, name: str, ordinal: int | str) -> CodeType:
    """Picks nested code by its index among the constants, or as "2 of 3" by its place in the source.

    Only the place is the same in each version of Python, since they order, merge and drop constants.
    """
    if isinstance(ordinal, int):
        return nested_code(code, name)[ordinal]
    number, _, count = ordinal.split()
    found = code_by_place(code, name, code.co_filename)
    if len(found) != int(count):
        raise TypeError(f"{code.co_qualname} has changed since this module was generated; regenerate it")
    return found[int(number) - 1][1]


def make_function(
    parent: Any,
    name: str,
    ordinal: int | str,
    closure: tuple[CellType, ...],
    defaults: Any,
    keyword_defaults: Any,
) -> Any:
    """The function that a `def` or `lambda` inside `parent` would make."""
    code = chosen_code(parent.__code__, name, ordinal)
    function = FunctionType(code, parent.__globals__, name, defaults, closure)
    function.__kwdefaults__ = keyword_defaults
    return function


def cell_of(function: Any, name: str) -> Any:
    return function.__closure__[function.__code__.co_freevars.index(name)]


def new_object(cls: Any) -> Any:
    return cls.__new__(cls)


def new_partial(function: Any, args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    made = functools.partial(print, *args, **keywords)
    # Set directly, since the constructor would merge a partial of a partial into one.
    made.__setstate__((function, args, keywords, None))  # type: ignore[attr-defined]
    return made


def unchanged(value: Any) -> Any:
    return value


def field_default(cls: Any, name: str) -> Any:
    return cls.__dataclass_fields__[name].default


def field_from_factory(cls: Any, name: str) -> Any:
    return cls.__dataclass_fields__[name].default_factory()


def default_of(function: Any, name: str) -> Any:
    return inspect.signature(function).parameters[name].default


def key_of_code(code: CodeType) -> str:
    """Tells functions apart where they have no name to import them by."""
    start = (
        next((column for _, _, column, _ in code.co_positions() if column), 0)
        if "<lambda>" in code.co_name
        else 0
    )
    file = code.co_filename.replace("\\", "/").rpartition("/")[2]
    return f"{file}:{code.co_firstlineno}:{start} {code.co_qualname}"


def code_key(function: Any) -> str | None:
    return key_of_code(function.__code__) if isinstance(function, FunctionType) else None


def checksum_of_code(code: CodeType) -> str:
    """Tells apart functions that have one key, as those of two `%%time` cells may. It varies with Python."""
    parts: list[Any] = [code.co_code, code.co_names]
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            parts.append(checksum_of_code(constant))
        else:
            parts.append(sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant)
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def code_checksum(function: Any) -> str:
    return checksum_of_code(function.__code__)


def class_key(subject: Any) -> str:
    if isinstance(subject, ModuleType):
        return f"module {subject.__name__}"
    if isinstance(subject, type):
        return f"class {subject.__module__}.{subject.__qualname__}"
    return key_of_class(type(subject))


def key_of_class(cls: type) -> str:
    return getattr(cls, "shadow_class", f"{cls.__module__}.{cls.__qualname__}")
