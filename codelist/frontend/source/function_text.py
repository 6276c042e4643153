"""Reads the source of a function, and proves that it is the text that Python is running."""

import ast
import io
import linecache
import tokenize
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from itertools import product, takewhile
from pathlib import PurePath
from types import CodeType
from typing import Any, NamedTuple

from codelist.frontend.source.bytecode import Compilation, code_summary, is_same_code, places_in
from codelist.frontend.source.scopes import declared
from codelist.frontend.source.silence import silenced
from codelist.frontend.source.typed_input import SHARED_FILE_NAMES, possible_texts, prompt_lines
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
    filename = code.co_filename
    if filename in SHARED_FILE_NAMES:
        text = choose_text(code, possible_texts(code, namespace), may_have_shifted=False)
        return io.StringIO(text).readlines()
    linecache.checkcache(filename)
    if filename.startswith("<frozen "):
        filename = namespace.get("__file__", filename)
    return linecache.getlines(filename, namespace) or prompt_lines(code)


def choose_text(code: CodeType, texts: Iterable[str], *, may_have_shifted: bool) -> str:
    """Returns the first text that compiles to `code`, or "".

    It must have the code at its very lines and columns, unless a comment may have shifted them since. Marks
    leave no trace in bytecode, so if the texts that fit differ in them, none can be chosen.
    """
    name = code.co_name.strip("<>")
    named = (text for text in dict.fromkeys(texts) if name in text or not name.isascii())
    fitting = [parsed("", text) for text in named if is_text_of(code, text)]
    files = [file for file in fitting if file.has_in_place(code)] or (fitting if may_have_shifted else [])
    is_certain = len({file.marks_of(code) for file in files}) == 1
    return files[0].text if is_certain else ""


def is_text_of(code: CodeType, text: str) -> bool:
    """Tells whether a text has a definition that compiles to `code`."""
    try:
        return parsed("", text).definition(code) is not None
    except (SyntaxError, ValueError):
        return False


@lru_cache(maxsize=64)
def parsed(name: str, text: str) -> "SourceFile":
    return SourceFile(name, text)


def display_name(filename: str, namespace: dict[str, Any]) -> str:
    """Returns the file's path from its import root."""
    path = PurePath(filename)
    package = namespace.get("__package__") or ""
    return "/".join([*filter(None, package.split(".")), path.name])


class _Match(NamedTuple):
    node: Definition
    compiled: CodeType


class SourceFile:
    """Holds a parsed file, and finds the definitions, marks and positions in it."""

    def __init__(self, name: str, text: str) -> None:
        self.name, self.text = name, text
        self.lines = text.split("\n")
        self._matches: dict[int, tuple[CodeType, _Match | None]] = {}
        self._compiled: dict[tuple[ast.stmt, Compilation, bool], dict[int, list[CodeType]]] = {}
        self._nested: dict[ast.stmt, dict[int, list[Definition]]] = {}
        with silenced():
            self.tree = ast.parse(text)

    def definition(self, code: CodeType) -> Definition | None:
        """Returns the node that compiles to `code`, or None if the text has changed since."""
        match = self._match(code)
        return match.node if match else None

    def has_in_place(self, code: CodeType) -> bool:
        """Tells whether the text has the code at its very lines and columns."""
        match = self._match(code)
        return match is not None and places_in(match.compiled) == places_in(code)

    def marks_of(self, code: CodeType) -> tuple[tuple[int, str], ...]:
        """Returns the marks within the definition of `code`, each with its line."""
        node = self.definition(code)
        lines = range(first_line(node), (node.end_lineno or 0) + 1) if node else ()
        return tuple((line, mark) for line, mark in self.marks.items() if line in lines)

    def _match(self, code: CodeType) -> _Match | None:
        if id(code) not in self._matches:
            self._matches[id(code)] = code, self._find(code)
        return self._matches[id(code)][1]

    def _find(self, code: CodeType) -> _Match | None:
        line, body = code.co_firstlineno, self.tree.body
        start = bisect_left(body, line, key=lambda statement: statement.end_lineno or 0)
        for statement in takewhile(lambda statement: first_line(statement) <= line, body[start:]):
            nodes = self._definitions_by_line(statement).get(line, [])
            node = _innermost(nodes, code)
            for compiled in self._compiled_like(statement, code) if node else ():
                # It must be this node that compiles to the code, and not another lambda on its line.
                if node and is_same_code(compiled, code) and _innermost(nodes, compiled) is node:
                    return _Match(node, compiled)
        return None

    def _definitions_by_line(self, statement: ast.stmt) -> dict[int, list[Definition]]:
        if statement not in self._nested:
            by_line = self._nested[statement] = defaultdict(list)
            for node in _definitions_in(statement):
                by_line[first_line(node)].append(node)
        return self._nested[statement]

    def _compiled_like(self, statement: ast.stmt, code: CodeType) -> Iterator[CodeType]:
        """Compiles a top-level statement, and yields the code objects that start on the line of `code`.

        The outcome is kept, or a class would be compiled once for each of its methods.
        """
        # Calls on imported names compile differently, and a notebook compiles each statement alone.
        for compilation, with_imports in product(Compilation.possible_for(code), (True, False)):
            if (key := (statement, compilation, with_imports)) not in self._compiled:
                by_line = defaultdict(list)
                for each in compilation.compiled(statement, self._imports if with_imports else [], self.text):
                    by_line[each.co_firstlineno].append(each)
                self._compiled[key] = by_line
            yield from self._compiled[key].get(code.co_firstlineno, ())

    @cached_property
    def _imports(self) -> list[ast.stmt]:
        found: list[ast.stmt] = []
        pending: list[ast.AST] = list(self.tree.body)
        while pending:
            node = pending.pop()
            if isinstance(node, ast.Import | ast.ImportFrom):
                found += [] if getattr(node, "module", "") == "__future__" else [node]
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
    if not any(column for _, _, column, _ in code.co_positions()) and not code.co_names + code.co_freevars:
        # In early releases of Python 3.12, a lambda that returns a constant has no columns.
        constants = compile(ast.Expression(node), "", "eval", dont_inherit=True).co_consts
        compiled = [each for each in constants if isinstance(each, CodeType)][-1]  # Its defaults come first.
        return code_summary(compiled) == code_summary(code)
    start, end = (node.body.lineno, node.body.col_offset), (node.body.end_lineno, node.body.end_col_offset)
    for line, end_line, column, end_column in code.co_positions():
        if line and column and not (start <= (line, column) and (end_line, end_column) <= end):
            return False
    return True
