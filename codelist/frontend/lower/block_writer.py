"""Holds the state of lowering one function: its names, and the block being written."""

import ast
import builtins
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from types import CodeType, ModuleType, UnionType
from typing import Any

from codelist.frontend.source.declared import ANNOTATE
from codelist.frontend.source.function_text import SourceFile, Unreadable
from codelist.frontend.source.generated_source import Links
from codelist.frontend.source.scopes import CELL_CONTENTS
from codelist.frontend.source.silence import silenced
from codelist.ir import statements as ir
from codelist.ir.expressions import GENERATED, HELPERS, Attr, Call, Expr, Ref, Var, fresh
from codelist.ir.position import NOWHERE, Position, Problem
from codelist.rules.helper_index import helper_definitions

_FIXED_PACKAGES = frozenset({"builtins", "math", "cmath", "numpy", "scipy"})
_COMPREHENSIONS = frozenset({"<listcomp>", "<setcomp>", "<dictcomp>", "<genexpr>"})
_MISSING = object()


@dataclass(frozen=True)
class Binding:
    """Says where a local name is kept: in a variable, in a cell, or in both."""

    var: Var | None  # None if another function may rebind it, so that only the cell is current.
    cell: Var | None = None


def nested_functions(code: CodeType) -> Iterator[CodeType]:
    """Yields the code of the functions defined directly in this one, or in its comprehensions."""
    for constant in code.co_consts:
        if isinstance(constant, CodeType) and constant.co_name != ANNOTATE:
            yield from nested_functions(constant) if constant.co_name in _COMPREHENSIONS else [constant]


def is_fixed(module: str) -> bool:
    """Tells whether a module's globals can be trusted never to be rebound."""
    return module in (HELPERS, GENERATED) or module.partition(".")[0] in _FIXED_PACKAGES


class BlockWriter:
    """Collects the statements of one function, and resolves the names that they read and write."""

    def __init__(
        self, file: SourceFile, code: CodeType, module: str, namespace: dict[str, Any], links: Links | None
    ) -> None:
        self.file, self.code, self.module, self.namespace = file, code, module, namespace
        self.links = links  # Of generated code.
        self.comprehension_depth = 0
        self.itself = fresh("function")  # The running function, for its cells and nested code.
        self.result = fresh()
        self.bindings: dict[str, Binding] = {}
        self.captured = {name for nested in nested_functions(code) for name in nested.co_freevars}
        self.definitions: Counter[str] = Counter()  # How many nested functions have each name.
        self.read_late: set[str] = set()  # Assigned after a generator or a class that reads them is made.
        self.deferred: list[ast.expr | ast.stmt] = []  # Those generators and classes.
        self.rebound_midway: set[str] = set()  # Targets of `:=` in the current statement.
        self.resolved: dict[Ref, None] = {}  # Globals that were taken to be modules or builtins.
        self.obeys_constant_marks = True
        self.constant_marks: dict[Position, range] = {}  # Each marked statement, with its line numbers.
        self.quote = ""
        self.where = NOWHERE
        self.try_depth = 0
        self._block: list[ir.Stmt] = []

    def position(self, node: ast.expr | ast.stmt | ast.pattern) -> Position:
        if self.links and self.links.origins:
            return self.links.origins.get(node.lineno, NOWHERE)
        return self.file.position(node, self.code.co_name, self.quote)

    def unreadable(self, node: ast.expr | ast.stmt, message: str, way_out: str) -> Unreadable:
        return Unreadable(Problem(message, way_out, self.position(node)))

    @contextmanager
    def at(self, node: ast.expr | ast.stmt | ast.pattern) -> Iterator[None]:
        """Gives the position of `node` to the statements that are emitted meanwhile."""
        outer, self.where = self.where, self.position(node)
        yield
        self.where = outer

    def emit(self, *statements: ir.Stmt) -> None:
        self._block += (stmt if stmt.where.line else replace(stmt, where=self.where) for stmt in statements)

    def assign(self, value: Expr, into: Var | None = None) -> Var:
        target = into or fresh()
        self.emit(ir.Assign(target, value))
        return target

    def block(self, write: Callable[[], object]) -> ir.Block:
        """Returns the statements that `write` emits, kept apart from the current block."""
        outer, self._block = self._block, []
        write()
        inner, self._block = self._block, outer
        return tuple(inner)

    def declare(self, name: str, var: Var | None) -> None:
        """Makes a name local, with a cell if a nested function, generator or class may read it."""
        cell = None
        if name in self.captured or name in self.read_late:
            cell = self.assign(Call(Ref("types", "CellType")), fresh(f"{name}_cell"))
        self.bindings[name] = Binding(var, cell)

    def plain_variable(self, name: str) -> Var | None:
        """Returns the variable for a name, if assigning to it is all that binding the name takes."""
        binding = self.bindings.get(name)
        return binding.var if binding and not binding.cell else None

    def read(self, name: str) -> Expr:
        """Returns an atom for what a name holds now, emitting any line that this takes."""
        binding = self.bindings.get(name)
        if binding is None:
            return self.snapshot(self.reference(name))
        if binding.var is None:
            assert binding.cell
            return self.assign(Attr(binding.cell, CELL_CONTENTS), fresh(name))
        return self.assign(binding.var) if name in self.rebound_midway else binding.var

    def write(self, name: str, value: Expr) -> None:
        binding = self.bindings.get(name)
        if binding is None:
            self.emit(ir.Store(Attr(Ref(self.module), name), value))
            return
        if binding.cell:
            self.emit(ir.Store(Attr(binding.cell, CELL_CONTENTS), value))
        if binding.var:
            self.assign(value, binding.var)

    def reference(self, name: str) -> Ref:
        """Returns what a global or builtin name refers to."""
        if self.links and name in self.links.names:
            return self.links.names[name]
        is_builtin = name not in self.namespace and hasattr(builtins, name)
        found = (
            Ref("builtins", name) if is_builtin else _reference(self.module, name, self.namespace.get(name))
        )
        if found.module == HELPERS and name not in helper_definitions():  # A helper's file imports it.
            return helper_definitions()[self.code.co_qualname.partition(".")[0]].uses[name]
        return self._resolved(Ref(self.module, name), found)

    def _resolved(self, written: Ref, found: Ref) -> Ref:
        if found != written and not is_fixed(written.module):
            self.resolved[written] = None
        return found

    def member(self, module: Ref, name: str) -> Ref:
        written = Ref(module.module, name)
        return self._resolved(written, _reference(module.module, name, self.peek(written)))

    def peek(self, ref: Ref) -> Any:
        """Returns what a global holds now."""
        if ref.module == self.module and ref.name:
            return self.namespace.get(ref.name, _MISSING)
        module = sys.modules.get(ref.module)
        with silenced():
            return getattr(module, ref.name, _MISSING) if ref.name else module

    def snapshot(self, ref: Ref) -> Expr:
        """Copies a global that holds data to a temporary, since a later call may rebind it."""
        if not ref.name or is_fixed(ref.module):
            return ref
        found = self.peek(ref)
        # `Optional[float]` is callable up to Python 3.13, and then becomes a union.
        return ref if callable(found) or isinstance(found, UnionType) else self.assign(ref)

    def mangle(self, name: str) -> str:
        """Returns a name as Python spells it, which differs for private names in a class."""
        if not name.startswith("__") or name.endswith("__"):
            return name
        scopes = self.code.co_qualname.split(".")
        classes = [scope for scope, inner in zip(scopes, scopes[1:]) if "<locals>" not in (scope, inner)]
        return f"_{classes[-1].lstrip('_')}{name}" if classes else name


def _reference(module: str, name: str, value: object) -> Ref:
    if isinstance(value, ModuleType):
        for candidate in (f"{module}.{name}", value.__name__):
            if sys.modules.get(candidate) is value:
                return Ref(candidate)
    return Ref(module, name)
