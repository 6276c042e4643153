"""Reads the source of a function, and proves that it is the text that Python is running."""

import ast
import contextlib
import inspect
import io
import linecache
import tokenize
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import takewhile
from pathlib import PurePath
from types import CodeType
from typing import Any

from codelist.frontend.source.scopes import declared
from codelist.frontend.source.silence import silenced
from codelist.ir.position import Position, Problem

Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda
MARK = "codelist:"


class Unreadable(Exception):
    """Reports that a function cannot be lowered. That is a refusal only if its derivative is needed."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.message)
        self.problem = problem


def source_lines(code: CodeType, namespace: dict[str, Any]) -> list[str]:
    """Returns the lines of the file or cell that a code object comes from, or none if they are lost."""
    linecache.checkcache(code.co_filename)
    filename = code.co_filename
    if filename.startswith("<frozen "):
        filename = namespace.get("__file__", filename)
    lines = linecache.getlines(filename, namespace)
    if not lines:
        with contextlib.suppress(OSError):  # Since Python 3.13, the prompt keeps what was typed.
            lines = inspect.findsource(code)[0]
    return lines


def display_name(filename: str, namespace: dict[str, Any]) -> str:
    """Returns the file's path from its import root."""
    path = PurePath(filename)
    package = namespace.get("__package__") or ""
    return "/".join([*filter(None, package.split(".")), path.name])


class SourceFile:
    """Holds a parsed file, and finds the definitions, marks and positions in it."""

    def __init__(self, name: str, text: str) -> None:
        self.name, self.text = name, text
        self.lines = text.split("\n")
        self._definitions: dict[int, tuple[CodeType, Definition | None]] = {}
        self._compiled: dict[tuple[ast.stmt, bool], dict[int, list[CodeType]]] = {}
        self._nested: dict[ast.stmt, dict[int, list[Definition]]] = {}
        with silenced():
            self.tree = ast.parse(text)

    def definition(self, code: CodeType) -> Definition | None:
        """Returns the node that compiles to `code`, or None if the text has changed since."""
        if id(code) not in self._definitions:
            self._definitions[id(code)] = code, self._find(code)
        return self._definitions[id(code)][1]

    def _find(self, code: CodeType) -> Definition | None:
        line, body = code.co_firstlineno, self.tree.body
        start = bisect_left(body, line, key=lambda statement: statement.end_lineno or 0)
        for statement in takewhile(lambda statement: first_line(statement) <= line, body[start:]):
            node = _innermost(self._definitions_by_line(statement).get(line, []), code)
            if node is not None and self._compiles_to(statement, code):
                return node
        return None

    def _definitions_by_line(self, statement: ast.stmt) -> dict[int, list[Definition]]:
        if statement not in self._nested:
            by_line = self._nested[statement] = defaultdict(list)
            for node in _definitions_in(statement):
                by_line[first_line(node)].append(node)
        return self._nested[statement]

    def _compiles_to(self, statement: ast.stmt, code: CodeType) -> bool:
        # Calls on imported names compile differently, and a notebook compiles each statement alone.
        for with_imports in (True, False):
            candidates = self._code_in(statement, with_imports=with_imports).get(code.co_firstlineno, ())
            if any(_same_code(candidate, code) for candidate in candidates):
                return True
        return False

    def _code_in(self, statement: ast.stmt, *, with_imports: bool) -> dict[int, list[CodeType]]:
        """Compiles a top-level statement, and returns the code objects in it by first line.

        The outcome is kept, or a class would be compiled once for each of its methods.
        """
        if (statement, with_imports) not in self._compiled:
            module = ast.Module([*self._futures, *(self._imports if with_imports else []), statement], [])
            with silenced():
                compiled = compile(module, self.name, "exec", dont_inherit=True)
            by_line = self._compiled[statement, with_imports] = defaultdict(list)
            for code in _all_code(compiled):
                by_line[code.co_firstlineno].append(code)
        return self._compiled[statement, with_imports]

    @cached_property
    def _futures(self) -> list[ast.stmt]:
        return [node for node in self.tree.body if getattr(node, "module", "") == "__future__"]

    @cached_property
    def _imports(self) -> list[ast.stmt]:
        found: list[ast.stmt] = []
        pending: list[ast.AST] = list(self.tree.body)
        while pending:
            node = pending.pop()
            if isinstance(node, ast.Import | ast.ImportFrom):
                found += [] if node in self._futures else [node]
            elif not isinstance(node, Definition | ast.ClassDef | ast.expr):
                pending += ast.iter_child_nodes(node)
        return found

    @cached_property
    def nonlocals(self) -> set[str]:
        """Returns the names that some function of this file assigns for another."""
        return declared(ast.walk(self.tree), ast.Nonlocal) if "nonlocal" in self.text else set()

    @cached_property
    def marks(self) -> dict[int, str]:
        """Returns the text after `# codelist:`, by line."""
        if MARK not in self.text:
            return {}
        found = {}
        for token in tokenize.generate_tokens(io.StringIO(self.text).readline):
            if token.type == tokenize.COMMENT:
                for part in map(str.strip, token.string.split("#")):
                    if part.startswith(MARK):
                        found[token.start[0]] = part.removeprefix(MARK).strip()
        return found

    def position(self, node: ast.expr | ast.stmt | ast.pattern, function: str, statement: str) -> Position:
        text = self.lines[node.lineno - 1].rstrip()
        encoded = text.encode()  # The parser counts bytes.
        end = node.end_col_offset if node.end_lineno == node.lineno else len(encoded)
        column, end_column = (
            len(encoded[:offset].decode(errors="ignore")) for offset in (node.col_offset, end)
        )
        return Position(self.name, function, node.lineno, column, end_column, text, statement)

    def quote(self, first: int, last: int) -> str:
        """Returns a range of source lines, without the indentation of the first."""
        lines = [line.rstrip().expandtabs(4) for line in self.lines[first - 1 : last]]
        indent = len(lines[0]) - len(lines[0].lstrip())
        return "\n".join(line[indent:] if line[:indent].isspace() else line for line in lines)


def first_line(node: ast.stmt | ast.expr) -> int:
    decorators: list[ast.expr] = getattr(node, "decorator_list", [])
    return min(part.lineno for part in [node, *decorators])


def locate(root: ast.AST, code: CodeType) -> Definition | None:
    """Returns the definition under `root` that has the name and place of `code`."""
    nodes = [node for node in _definitions_in(root) if first_line(node) == code.co_firstlineno]
    return _innermost(nodes, code)


def _definitions_in(root: ast.AST) -> list[Definition]:
    """Returns the functions and lambdas under `root`, outer ones first."""
    return [node for node in ast.walk(root) if isinstance(node, Definition)]


def _innermost(nodes: list[Definition], code: CodeType) -> Definition | None:
    namesakes = (node for node in reversed(nodes) if getattr(node, "name", "<lambda>") == code.co_name)
    return next((node for node in namesakes if _encloses(node, code)), None)


def _encloses(node: Definition, code: CodeType) -> bool:
    """Tells whether the code lies within a definition, which tells apart the lambdas of one line."""
    if not isinstance(node, ast.Lambda):
        return True
    start, end = (node.body.lineno, node.body.col_offset), (node.body.end_lineno, node.body.end_col_offset)
    for line, end_line, column, end_column in code.co_positions():
        if line and column and not (start <= (line, column) and (end_line, end_column) <= end):
            return False
    return True


def _all_code(code: CodeType) -> Iterator[CodeType]:
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield constant
            yield from _all_code(constant)


def code_summary(code: CodeType) -> tuple[object, ...]:
    """Returns a comparable summary of what the code does, apart from where it stands."""
    constants = [_constant_summary(constant) for constant in code.co_consts]
    return code.co_code, code.co_names, code.co_varnames, code.co_freevars, constants


def _constant_summary(constant: object) -> object:
    if isinstance(constant, CodeType):
        return code_summary(constant)
    return sorted(map(repr, constant)) if isinstance(constant, frozenset) else repr(constant)


def _same_code(compiled: CodeType, running: CodeType) -> bool:
    if (compiled.co_name, compiled.co_firstlineno) != (running.co_name, running.co_firstlineno):
        return False
    if _was_instrumented(running):
        constants = {repr(constant) for constant in running.co_consts}
        own = (constant for constant in compiled.co_consts if isinstance(constant, int | float))
        return set(compiled.co_names) <= set(running.co_names) and all(
            repr(each) in constants for each in own
        )
    return code_summary(compiled) == code_summary(running)


def _was_instrumented(code: CodeType) -> bool:
    """Tells whether an import hook, such as a test runner's, has added names no source can spell."""
    return any(not name.isidentifier() for each in (code, *_all_code(code)) for name in each.co_names)
