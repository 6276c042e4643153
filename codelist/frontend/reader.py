"""Turns function objects into code lists, reading each file and function once."""

import ast
import sys
from collections import Counter
from dataclasses import dataclass, replace
from types import CodeType
from typing import Any

from codelist.frontend.lower.block_writer import Binding, BlockWriter, nested_functions
from codelist.frontend.lower.chains import cut_chains
from codelist.frontend.lower.early_exits import eliminate_jumps
from codelist.frontend.lower.lower_expressions import Expressions
from codelist.frontend.lower.lower_statements import Statements
from codelist.frontend.lower.webs import split_webs
from codelist.frontend.source.function_text import (
    Definition,
    SourceFile,
    Unreadable,
    display_name,
    locate,
    parsed,
    source_lines,
)
from codelist.frontend.source.generated_source import Links, is_generated, links_of_module
from codelist.frontend.source.scopes import (
    bound_names,
    declared,
    own_nodes,
    parameter_names,
    reads_own_variables,
    rebound_after,
)
from codelist.frontend.source.typed_input import MAGIC_OF_FILE, PICKLED_FILE
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir.expressions import GENERATED, HELPERS, NONE, Const, Ref, Var, fresh
from codelist.ir.position import NOWHERE, Position, Problem
from codelist.ir.values import Path
from codelist.ir.verifier import verify_lowered
from codelist.ir.walk import map_blocks, reads, walk

HELPER_PACKAGE = "codelist.templates.helpers"


@dataclass(frozen=True)
class Lowered:
    """Holds a function's code list, with what a caller needs in order to use it."""

    function: ir.Function
    arguments: ast.arguments
    takes_itself: bool  # The first parameter is the function object, for its cells and nested code.
    size: int
    resolved: tuple[Ref, ...]  # Globals that were taken to be modules or builtins.
    is_stored_derivative: bool = False  # It stands in a generated module.


_Known = dict[tuple[int, str], tuple[CodeType, Lowered | Unreadable]]
_lowered_helpers: _Known = {}  # Unlike the user's functions, these see the same globals every time.


class Reader:
    """Lowers functions on request, and remembers the outcomes and the namespaces that it has met."""

    def __init__(self, *, obeys_constant_marks: bool = True) -> None:
        self._obeys_constant_marks = obeys_constant_marks
        self.constant_marks: dict[Position, range] = {}  # The marked statements read so far, and their lines.
        self.namespaces: dict[str, dict[str, Any]] = {}
        self.supplied: dict[str, tuple[Path, object]] = {}  # Other things without a name to import them by.
        self.generated: dict[Ref, CodeType] = {}
        self.jitted: set[tuple[str, str]] = set()  # The file and name of each `@njit` function that is read.
        self._generated_files: dict[str, tuple[SourceFile, Links]] = {}
        self._lowered: _Known = {}

    def add_generated(self, function: Ref, text: str, links: Links) -> None:
        """Makes the text of one generated function readable, without running it."""
        file = SourceFile(f"<derivative {len(self._generated_files)}>", text)
        self._generated_files[file.name] = file, links
        (self.generated[function],) = nested_functions(compile(text, file.name, "exec", dont_inherit=True))

    def namespace_of(self, function: Any) -> str:
        """Returns the name by which generated code refers to the globals of a function."""
        namespace = function.__globals__
        name = str(namespace.get("__name__", ""))
        if name.startswith(HELPER_PACKAGE):
            return HELPERS
        if getattr(sys.modules.get(name), "__dict__", None) is not namespace:
            known = [key for key, each in self.namespaces.items() if each is namespace]
            name = known[0] if known else f"<namespace {len(self.namespaces)}>"
        self.namespaces[name] = namespace
        return name

    def lower(self, code: CodeType, module: str) -> Lowered:
        """Returns the code list for a code object whose globals are those of `module`. Raises Unreadable."""
        key, known = (id(code), module), _lowered_helpers if module == HELPERS else self._lowered
        if key not in known:
            try:
                known[key] = code, self._read(code, module)
            except Unreadable as failure:
                known[key] = code, failure
            except RecursionError:
                raise Unreadable(_too_deep(code, self.namespaces.get(module, {}))) from None
        outcome = known[key][1]
        if isinstance(outcome, Unreadable):
            raise outcome
        return outcome

    def _read(self, code: CodeType, module: str) -> Lowered:
        if module == GENERATED:
            file, links = self._generated_files[code.co_filename]
            definition = locate(file.tree, code)
            assert definition
            return _lower(definition, BlockWriter(file, code, module, {}, links))
        namespace = _helper_namespace(code) if module == HELPERS else self.namespaces[module]
        changed = Problem(
            f"the source of {code.co_qualname} has changed since it was imported",
            "reload its module or restart Python, so that the code that runs is the code on disk",
        )
        lines = source_lines(code, namespace)
        if not lines:
            raise Unreadable(_without_source(code))
        try:
            file = parsed(display_name(code.co_filename, namespace), "".join(lines))
        except SyntaxError:
            raise Unreadable(changed) from None
        node = file.definition(code)
        if node is None:
            raise Unreadable(changed)
        if is_generated(file):
            lowered = _lower(
                node, BlockWriter(file, code, module, namespace, links_of_module(file, namespace))
            )
            return replace(lowered, is_stored_derivative=True)
        out = BlockWriter(file, code, module, namespace, None)
        out.obeys_constant_marks = self._obeys_constant_marks
        lowered = _lower(node, out)
        self.constant_marks |= out.constant_marks
        if module == HELPERS:  # Its lines are reported and quoted as the user's call.
            return replace(lowered, function=replace(lowered.function, body=_unplaced(lowered.function.body)))
        return lowered


def _without_source(code: CodeType) -> Problem:
    message = f"there is no source for {code.co_qualname} (it comes from {code.co_filename})"
    if code.co_filename in MAGIC_OF_FILE:
        return Problem(message, "define it in a file, or in a notebook cell outside %time, %timeit and %prun")
    if code.co_filename == PICKLED_FILE:
        return Problem(message, "define it in a module that the workers can import")
    return Problem(message, "define it in a file or a notebook cell")


def _too_deep(code: CodeType, namespace: dict[str, Any]) -> Problem:
    line = code.co_firstlineno
    text = "".join(source_lines(code, namespace)[line - 1 : line]).rstrip()
    where = Position(display_name(code.co_filename, namespace), code.co_name, line, 0, len(text), text, "")
    message = f"{code.co_qualname} has an expression or a chain of branches that is too long to read"
    return Problem(message, "split it into several statements", where)


def _helper_namespace(code: CodeType) -> dict[str, Any]:
    modules = (module for name, module in list(sys.modules.items()) if name.startswith(HELPER_PACKAGE))
    return next(vars(module) for module in modules if module.__file__ == code.co_filename)


def _unplaced(block: ir.Block) -> ir.Block:
    def strip(stmt: ir.Stmt) -> ir.Stmt:
        stmt = replace(map_blocks(stmt, _unplaced), where=NOWHERE)
        return replace(stmt, primal=strip(stmt.primal)) if isinstance(stmt, ir.Wrapper) else stmt

    return tuple(map(strip, block))


def _lower(node: Definition, out: BlockWriter) -> Lowered:
    """Lowers a definition, removes its jumps, splits its variables into webs and cuts its long chains."""
    out.where = where = out.position(node)
    if isinstance(node, ast.AsyncFunctionDef):
        raise out.unreadable(
            node, "coroutines cannot be differentiated", "move the arithmetic into a plain function"
        )
    body = (
        [ast.copy_location(ast.Return(node.body), node.body)] if isinstance(node, ast.Lambda) else node.body
    )
    parameters = [Var(name) for name in parameter_names(node.args)]
    name_uses = Counter(
        part.id for part in ast.walk(node) if isinstance(part, ast.Name) and isinstance(part.ctx, ast.Load)
    )

    nested = (part for part in ast.walk(node) if isinstance(part, Definition) and part is not node)
    out.definitions.update(getattr(part, "name", "<lambda>") for part in nested)

    def write() -> None:
        _declare_names(node, [*body], parameters, out)
        Statements(Expressions(out), name_uses).lower([*body])
        out.assign(NONE, out.result)

    block = out.block(write)
    out.read_late = {name for each in out.deferred for name in rebound_after([*body], each)}
    if out.read_late:  # These need cells, which only lowering the function once could tell.
        out.bindings = {}
        block = out.block(write)
    block = eliminate_jumps(block)
    takes_itself = any(out.itself in reads(stmt) for stmt in walk(block))
    signature = (out.itself, *parameters) if takes_itself else tuple(parameters)
    name = getattr(node, "name", "anonymous")
    function = split_webs(ir.Function(name, signature, block, out.result, where))
    function = replace(function, body=cut_chains(function.body))
    verify_lowered(function)
    return Lowered(function, node.args, takes_itself, sum(1 for _ in walk(block)), tuple(out.resolved))


def _declare_names(node: Definition, body: list[ast.AST], parameters: list[Var], out: BlockWriter) -> None:
    outside = declared(own_nodes(body), ast.Global) | set(out.code.co_freevars)
    rebound_inside = declared(ast.walk(node), ast.Nonlocal)
    for name in out.code.co_freevars:
        cell = out.assign(helpers.cell_of(out.itself, Const(name)), fresh(f"{name}_cell"))
        out.bindings[name] = Binding(None, cell)
    for name in sorted((bound_names(body) | {var.name for var in parameters}) - outside):
        out.declare(out.mangle(name), None if name in rebound_inside else Var(name))
    if reads_own_variables(body):  # Then none of them may be unbound.
        for name in sorted(out.bindings.keys() - outside - {var.name for var in parameters}):
            out.write(name, NONE)
    for var in parameters:
        if not out.plain_variable(var.name):
            out.write(var.name, var)
