"""Finds the texts that a function may come from, when its file name leads to none.

IPython's `%time`, `%timeit` and `%prun` compile their text under a fixed name, and do not keep it. But it
keeps the cell, which it has turned into a call such as `get_ipython().run_cell_magic('time', line, body)`.

cloudpickle replaces every file name by one. That also befalls the methods of a class in the process that
defined it, whenever Dask hashes one of its objects.
"""

import ast
import contextlib
import linecache
import re
import sys
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import pairwise
from types import CodeType
from typing import Any

from codelist.frontend.source.silence import silenced

TIMEIT_FILE = "<magic-timeit>"
PICKLED_FILE = "<dynamic-code>"
RECEIVED = "<received>"  # Starts the file name of a text that came in a pickle, for certain functions only.
MAGIC_OF_FILE = {"<timed exec>": "time", "<timed eval>": "time", TIMEIT_FILE: "timeit", "<string>": "prun"}
SHARED_FILE_NAMES = {*MAGIC_OF_FILE, PICKLED_FILE}  # Each stands for many texts.
_CALL = "get_ipython().run_"


def prompt_lines(code: CodeType) -> list[str]:
    """Returns the input that the prompt has kept, as it does since Python 3.13. There is no public way."""
    look_up = getattr(linecache, "_getlines_from_code", None)
    return look_up(code) if look_up else []


def possible_texts(code: CodeType, namespace: dict[str, Any]) -> list[str]:
    """Returns each text that this process may have compiled under one of the `SHARED_FILE_NAMES`."""
    cells = _texts_in(linecache.cache)
    magics = list(_run_by_magics(cells, namespace))
    if code.co_filename == PICKLED_FILE:
        files = (each.get("__file__") for each in (namespace, vars(sys.modules["__main__"])))
        scripts = ["".join(linecache.getlines(file)) for file in files if isinstance(file, str)]
        typed = _texts_in(getattr(linecache, "_interactive_cache", {}))
        return [*scripts, *cells, *typed, *_commands(), *(text for _, text in magics)]
    texts = [text for magic, text in magics if magic == MAGIC_OF_FILE[code.co_filename]]
    return [*texts, "".join(prompt_lines(code)), *_commands()] if code.co_filename == "<string>" else texts


def _texts_in(cache: dict[Any, Any]) -> list[str]:
    """Returns the texts in a cache of lines that belong to no file, latest first."""
    entries = [entry for entry in list(cache.values()) if len(entry) > 1 and entry[1] is None]
    return ["".join(entry[2]) for entry in reversed(entries) if not str(entry[3]).startswith(RECEIVED)]


def _commands() -> list[str]:
    """Returns the text that was given to `python -c`."""
    return [text for flag, text in pairwise(sys.orig_argv) if re.fullmatch(r"-\w*c", flag)]


def _run_by_magics(cells: list[str], namespace: dict[str, Any]) -> Iterator[tuple[str, str]]:
    get_shell = namespace.get("get_ipython") or getattr(sys.modules.get("IPython"), "get_ipython", None)
    if transform := getattr(get_shell and get_shell(), "transform_cell", None):
        for cell in cells:
            yield from _magics_in(cell, transform) if _CALL in cell else ()


@lru_cache(maxsize=1024)
def _magics_in(cell: str, transform: Callable[[str], str]) -> list[tuple[str, str]]:
    """Returns the name and the Python text of each use of a magic, including those inside another."""
    found = []
    with contextlib.suppress(SyntaxError, ValueError), silenced():
        for node in ast.walk(ast.parse(cell)):
            for name, typed in _given_to_magic(node):
                text = transform(typed)
                found += [(name, text), *(_magics_in(text, transform) if _CALL in text else ())]
    return found


def _given_to_magic(node: ast.AST) -> list[tuple[str, str]]:
    """Returns the magic that a node calls, with each text that it may take for code."""
    match node:
        case ast.Call(
            ast.Attribute(attr="run_line_magic" | "run_cell_magic"), [ast.Constant(str(name)), *given]
        ):
            texts = [each.value for each in given if isinstance(each, ast.Constant)]
        case _:
            return []
    if name not in MAGIC_OF_FILE.values() or not texts:
        return []
    line, *body = map(str, texts)
    lines = _without_options(line)
    if name == "prun":
        return [(name, "\n".join([each, *body])) for each in lines]
    return [(name, text) for text in (*body, *lines) if text]


def _without_options(line: str) -> list[str]:
    """Returns what may remain of a magic's line. Some magics split it into words, and join those again."""
    starts = [word.end() for word in re.finditer(r"\S+\s*", line)] if line.startswith("-") else [0]
    rests = [line[start:] for start in starts if not line.startswith("-", start)]
    return list(dict.fromkeys([*rests, *(" ".join(rest.split()) for rest in rests)]))
