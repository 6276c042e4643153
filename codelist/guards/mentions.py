"""Finds the text of a function and the outside names that it mentions, without the compiler."""

import ast
import functools
import linecache
import warnings
from collections.abc import Iterator


def definition_at(filename: str, line: int) -> tuple[str, list[tuple[str, ...]]]:
    """Returns the text of the outermost function around a line, and the outside names that it uses."""
    linecache.checkcache(filename)
    lines = linecache.getlines(filename)
    for first, node in _statements("".join(lines)):
        if first <= line <= (node.end_lineno or 0):
            return "".join(lines[first - 1 : node.end_lineno]), _free_chains(node)
    return "".join(lines), []


@functools.lru_cache(maxsize=256)
def _statements(text: str) -> list[tuple[int, ast.stmt]]:
    """Returns the statements of a module and of its classes, each with its first line."""

    def listed(body: list[ast.stmt]) -> Iterator[tuple[int, ast.stmt]]:
        for node in body:
            if isinstance(node, ast.ClassDef):
                yield from listed(node.body)
            else:
                yield min(part.lineno for part in (node, *getattr(node, "decorator_list", ()))), node

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return list(listed(ast.parse(text).body))
    except SyntaxError:
        return []


def imports_of(filename: str, name: str) -> list[tuple[str, str]]:
    """Returns the module and the member of each `from` import that binds a name in a file, or may."""
    imports = _from_imports("".join(linecache.getlines(filename)))
    return [*imports.get(name, ()), *((module, name) for module, _ in imports.get("*", ()))]


@functools.lru_cache(maxsize=256)
def _from_imports(text: str) -> dict[str, list[tuple[str, str]]]:
    """Returns the absolute `from` imports outside functions, by the name that each binds."""
    found: dict[str, list[tuple[str, str]]] = {}
    outside = (statement for _, statement in _statements(text) if not isinstance(statement, ast.FunctionDef))
    for node in (node for statement in outside for node in ast.walk(statement)):
        if isinstance(node, ast.ImportFrom) and node.module and not node.level:
            for alias in node.names:
                found.setdefault(alias.asname or alias.name, []).append((node.module, alias.name))
    return found


def _free_chains(definition: ast.stmt) -> list[tuple[str, ...]]:
    """Returns the dotted names that a definition uses, and whose first part it does not bind."""
    chains, local, shared = set(), set(), set()
    is_function = isinstance(definition, ast.FunctionDef)
    for node in ast.walk(definition):
        if isinstance(node, ast.Global):
            shared.update(node.names)
        elif isinstance(node, ast.arg):
            local.add(node.arg)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store) and is_function:
            local.add(node.id)
        attributes: list[str] = []
        while isinstance(node, ast.Attribute):
            attributes, node = [node.attr, *attributes], node.value
        if isinstance(node, ast.Name):
            chains.add((node.id, *attributes))
    return sorted(chain for chain in chains if chain[0] in shared or chain[0] not in local)
