"""Lets the source of a function travel with its pickled derivative.

Dask sends the functions of a script or a notebook as bytecode alone, which a worker cannot differentiate.
"""

import functools
import hashlib
import linecache
from collections.abc import Iterator
from pathlib import PurePath
from types import CellType, CodeType, FunctionType, MethodType

from codelist.frontend.source.function_text import source_lines

Sources = tuple[tuple[tuple[str, int], str, str], ...]  # For each function: its key, file name and file text.


def sources_of(target: object) -> Sources:
    """Returns the source of each function that the target reaches and another process could not import."""
    texts: dict[str, str] = {}  # One string for each file, so that it is pickled once.
    found = []
    for function in _unimportable_functions(target, set()):
        code = function.__code__
        text = texts.setdefault(code.co_filename, "".join(source_lines(code, function.__globals__)))
        found.append((_key(code), PurePath(code.co_filename).name, text))
    return tuple(found)


def restore_sources(target: object, sources: Sources) -> None:
    """Gives the unpickled target's functions their source, if they have none here.

    The reader still proves that each text is that of the bytecode.
    """
    for function, (key, name, text) in zip(_unimportable_functions(target, set()), sources):
        code = function.__code__
        if key == _key(code) and text and not source_lines(code, {}):
            filename = f"{hashlib.sha256(text.encode()).hexdigest()[:16]}/{name}"
            linecache.cache[filename] = len(text), None, [f"{line}\n" for line in text.split("\n")], filename
            function.__code__ = _moved(code, filename)


def _key(code: CodeType) -> tuple[str, int]:
    return code.co_name, code.co_firstlineno


def _moved(code: CodeType, filename: str) -> CodeType:
    """Returns a copy of the code, and of the code nested in it, that names another file."""
    constants = (_moved(each, filename) if isinstance(each, CodeType) else each for each in code.co_consts)
    return code.replace(co_filename=filename, co_consts=tuple(constants))


def _names_in(code: CodeType) -> list[str]:
    inner = (name for each in code.co_consts if isinstance(each, CodeType) for name in _names_in(each))
    return [*code.co_names, *inner]


def _cannot_be_imported(subject: FunctionType | type) -> bool:
    return subject.__module__ == "__main__" or "<" in subject.__qualname__


def _unimportable_functions(subject: object, seen: set[int]) -> Iterator[FunctionType]:
    """Yields the functions within reach that cannot be imported, in an order that pickling keeps."""
    if id(subject) not in seen:
        seen.add(id(subject))
        if isinstance(subject, FunctionType) and _cannot_be_imported(subject):
            yield subject
        for part in _parts(subject):
            yield from _unimportable_functions(part, seen)


def _parts(subject: object) -> list[object]:
    """Returns the objects through which `subject` may reach more functions."""
    match subject:
        case FunctionType() if _cannot_be_imported(subject):
            cells = [cell.cell_contents for cell in subject.__closure__ or () if cell != CellType()]
            named = map(subject.__globals__.get, _names_in(subject.__code__))
            return [*named, *cells, *(subject.__defaults__ or ())]
        case type() if _cannot_be_imported(subject):
            return [*(vars(subject)[name] for name in sorted(vars(subject))), *subject.__bases__]
        case MethodType():
            return [subject.__func__, subject.__self__]
        case staticmethod() | classmethod():
            return [subject.__func__]
        case property():
            return [subject.fget]
        case functools.partial():
            return [subject.func] if type(subject) is functools.partial else []
    return [type(subject)]
