"""Sends source along with a pickled derivative.

Dask sends the functions of a script or a notebook as bytecode alone, which a worker cannot differentiate.
"""

import hashlib
import io
import linecache
import sys
from pathlib import PurePath
from types import CodeType, FunctionType, ModuleType

from codelist.frontend.source.function_text import choose_text, is_text_of, source_lines
from codelist.frontend.source.typed_input import RECEIVED, SHARED_FILE_NAMES
from codelist.jit.holdings import Definition, walk

Sources = tuple[tuple[tuple[str, int], str, str], ...]  # For each function: its key, file name and file text.


def sources_of(target: object) -> Sources:
    """Returns the source of each function that the target holds, and that a worker could not import."""
    texts: dict[str, str] = {}  # One string for each text, so that it is pickled once.
    found = []
    for function in _unimportable_functions(target):
        code = function.__code__
        text = "".join(source_lines(code, function.__globals__))
        found.append((_key(code), PurePath(code.co_filename).name, texts.setdefault(text, text)))
    return tuple(found)


def restore_sources(target: object, sources: Sources) -> None:
    """Gives each function that has no source here the text that compiles to it, if one came along."""
    for function in _unimportable_functions(target) if sources else ():
        code = function.__code__
        has_own_file = code.co_filename not in SHARED_FILE_NAMES
        if has_own_file and is_text_of(code, "".join(source_lines(code, function.__globals__))):
            continue
        names = {text: name for key, name, text in sources if key == _key(code)}
        if text := choose_text(code, names, may_have_shifted=True):
            filename = f"{RECEIVED}/{hashlib.sha256(text.encode()).hexdigest()[:16]}/{names[text]}"
            linecache.cache[filename] = len(text), None, io.StringIO(text).readlines(), filename
            function.__code__ = _moved(code, filename)


class WithSources:
    """Is pickled as a function with its sources, and gives them back to that function when it is loaded."""

    def __init__(self, target: object) -> None:
        self.target = target

    def __reduce__(self) -> tuple[object, ...]:
        return restore_sources, (self.target, sources_of(self.target))


def _key(code: CodeType) -> tuple[str, int]:
    return code.co_name, code.co_firstlineno


def _moved(code: CodeType, filename: str) -> CodeType:
    constants = (_moved(each, filename) if isinstance(each, CodeType) else each for each in code.co_consts)
    return code.replace(co_filename=filename, co_consts=tuple(constants))


def _unimportable_functions(target: object) -> list[FunctionType]:
    return [each for each in walk(target, _travels_whole) if isinstance(each, FunctionType)]


def _travels_whole(definition: Definition) -> bool:
    """Tells whether cloudpickle sends a definition itself, and not just its name."""
    if isinstance(definition, ModuleType):
        return False
    home = definition.__module__
    if home == "__main__" or home not in sys.modules or "<" in definition.__qualname__:
        return True
    # A decorator's wrapper bears the name of the function that it wraps, whatever it was assigned to.
    is_wrapper = isinstance(definition, FunctionType) and "<" in definition.__code__.co_qualname
    return is_wrapper and getattr(sys.modules[home], definition.__qualname__, None) is not definition
