"""Finds the definition of each embedded helper by its name.

A module uses few of them, so a file is parsed only when one of its definitions is looked into.
"""

import ast
import importlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import resources
from importlib.resources.abc import Traversable
from typing import Any

from codelist.ir.expressions import HELPERS, Ref

PACKAGE = "codelist.templates.helpers"
_DEFINITION = re.compile(r"^(?:(?:def|class) (\w+)|(\w+)(?:: [^=\n]+)? = )", re.MULTILINE)


@dataclass(frozen=True)
class _ParsedFile:
    lines: list[str]
    definitions: dict[str, ast.stmt]
    known: dict[str, Ref]  # What each of its global names refers to.


@dataclass(frozen=True)
class Helper:
    """Stands for one function, class or constant that generated modules may embed."""

    name: str
    path: tuple[str, ...]  # The folders and the file that it stands in, such as ("core", "shadows").

    @property
    def module(self) -> str:
        """Returns the name by which its file is imported."""
        return ".".join((PACKAGE, *self.path))

    def load(self) -> Any:
        """Imports its file, and returns the object itself."""
        return getattr(importlib.import_module(self.module), self.name)

    @property
    def node(self) -> ast.stmt:
        return _parsed(self.path).definitions[self.name]

    @cached_property
    def text(self) -> str:
        """Returns its source, with its decorators."""
        first = min(part.lineno for part in [self.node, *getattr(self.node, "decorator_list", [])])
        return "\n".join(_parsed(self.path).lines[first - 1 : self.node.end_lineno])

    @cached_property
    def mentions(self) -> list[ast.Name]:
        """Returns the places where its text names an import or another helper."""
        return [part for part in _global_names(self.node) if part.id in _parsed(self.path).known]

    @cached_property
    def uses(self) -> dict[str, Ref]:
        """Returns what each of the names in `mentions` refers to."""
        return {part.id: _parsed(self.path).known[part.id] for part in self.mentions}


@cache
def helper_definitions() -> dict[str, Helper]:
    """Returns every helper by its name, in the order in which a module lists those that it embeds.

    That order goes by the names of the files, so moving one to another folder changes no module.
    """
    found: dict[str, Helper] = {}
    for path in sorted(_files_under(resources.files(PACKAGE), ()), key=lambda path: path[-1]):
        for match in _DEFINITION.finditer(_text_of(path)):
            name = match[1] or match[2]
            if found.setdefault(name, Helper(name, path)).path != path:
                raise RuntimeError(f"the helper {name} is defined twice")
    return found


def _files_under(folder: Traversable, path: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    for entry in folder.iterdir():
        if entry.name.endswith(".py"):
            yield (*path, entry.name.removesuffix(".py"))
        elif entry.is_dir():
            yield from _files_under(entry, (*path, entry.name))


def _text_of(path: tuple[str, ...]) -> str:
    *folders, file = path
    return resources.files(PACKAGE).joinpath(*folders, f"{file}.py").read_text(encoding="utf-8")


@cache
def _parsed(path: tuple[str, ...]) -> _ParsedFile:
    text = _text_of(path)
    body = ast.parse(text).body
    definitions = {name: node for node in body if (name := _defined_name(node))}
    known = _imports(body) | {name: Ref(HELPERS, name) for name in definitions}
    return _ParsedFile(text.splitlines(), definitions, known)


def _global_names(node: ast.stmt) -> list[ast.Name]:
    """Returns the places where a definition mentions a name that is not its own parameter or local."""
    parts = list(ast.walk(node))
    names = [part for part in parts if isinstance(part, ast.Name)]
    local = {part.arg for part in parts if isinstance(part, ast.arg)}
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        local |= {part.id for part in names if not isinstance(part.ctx, ast.Load)}
    return [part for part in names if part.id not in local]


def _defined_name(node: ast.stmt) -> str | None:
    match node:
        case ast.FunctionDef() | ast.ClassDef():
            return node.name
        case ast.Assign([ast.Name(name)]) | ast.AnnAssign(ast.Name(name)):
            return name
    return None


def _imports(body: list[ast.stmt]) -> dict[str, Ref]:
    found = {}
    for node in body:
        if isinstance(node, ast.Import):
            found.update({alias.asname or alias.name: Ref(alias.name) for alias in node.names})
        elif isinstance(node, ast.ImportFrom) and node.module:
            module = HELPERS if node.module.startswith(PACKAGE) else node.module
            found.update({alias.asname or alias.name: Ref(module, alias.name) for alias in node.names})
    return found
