"""Finds which names a piece of syntax binds, and which it takes from outside."""

import ast
import copy
from collections.abc import Callable, Collection, Iterable, Iterator

from codelist.ir.expressions import FREE_NAME, Expr, Verbatim

CELL_CONTENTS = "cell_contents"
Comprehension = ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp
_OWN_SCOPE = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda | ast.ClassDef


def own_nodes(roots: Iterable[ast.AST]) -> Iterator[ast.AST]:
    """Yields the nodes of one scope: nested definitions themselves, but not their bodies."""
    pending = list(roots)
    while pending:
        node = pending.pop()
        yield node
        if isinstance(node, ast.comprehension):
            pending += [node.iter, *node.ifs]
        elif not isinstance(node, _OWN_SCOPE):
            pending += ast.iter_child_nodes(node)


def bound_names(roots: Iterable[ast.AST]) -> set[str]:
    names: set[str] = set()
    for node in own_nodes(roots):
        match node:
            case ast.Name(ctx=ast.Store() | ast.Del()):
                names.add(node.id)
            case ast.alias():
                names.add(node.asname or node.name.partition(".")[0])
            case ast.MatchMapping(rest=str(name)):
                names.add(name)
            case ast.AST(name=str(name)):  # type: ignore[misc]  # Definitions, handlers and captures.
                names.add(name)
    return names


def declared(nodes: Iterable[ast.AST], keyword: type[ast.Global | ast.Nonlocal]) -> set[str]:
    """Returns the names that `global` statements list, or else those that `nonlocal` ones do."""
    return {name for node in nodes if isinstance(node, keyword) for name in node.names}


def rebound_after(body: list[ast.AST], late: ast.expr | ast.stmt) -> set[str]:
    """Returns the names in `late` that the function may assign once it has passed that node."""
    end = (late.end_lineno, late.end_col_offset)
    later: list[ast.AST] = []
    for node in own_nodes(body):
        is_loop_around = isinstance(node, ast.For | ast.While) and late in ast.walk(node)
        if is_loop_around or (isinstance(node, ast.stmt) and (node.lineno, node.col_offset) >= end):
            later.append(node)
    replacer = _FreeNames(mangle=str, in_cells=())
    replacer.visit(_without_first_iterable(late))
    return bound_names(later).intersection(replacer.free)


def _without_first_iterable(node: ast.AST) -> ast.AST:
    """Returns a copy without the part of a generator that is evaluated when it is made."""
    node = copy.deepcopy(node)
    if isinstance(node, ast.GeneratorExp):
        node.generators[0].iter = ast.Constant(None)
    return node


def reads_own_variables(body: Iterable[ast.AST]) -> bool:
    """Tells whether it calls `locals()`, or `eval` or `exec` without a namespace."""
    arities = {"locals": 0, "vars": 0, "eval": 1, "exec": 1}
    calls = (node for node in own_nodes(body) if isinstance(node, ast.Call))
    return any(arities.get(getattr(call.func, "id", "")) == len(call.args) for call in calls)


def parameter_names(arguments: ast.arguments) -> list[str]:
    every = [
        *arguments.posonlyargs,
        *arguments.args,
        arguments.vararg,
        *arguments.kwonlyargs,
        arguments.kwarg,
    ]
    return [argument.arg for argument in every if argument]


def verbatim(
    node: ast.AST, read: Callable[[str], Expr], mangle: Callable[[str], str], in_cells: Collection[str]
) -> Verbatim:
    """Carries syntax as it is.

    `read` supplies each name that it does not bind itself, or that name's cell.
    """
    replacer = _FreeNames(mangle, in_cells)
    tree = replacer.visit(copy.deepcopy(node))
    return Verbatim(tree, tuple(map(read, replacer.free)))


class _FreeNames(ast.NodeTransformer):
    """Replaces each free name by a placeholder, and lists those names in `free`."""

    def __init__(self, mangle: Callable[[str], str], in_cells: Collection[str]) -> None:
        self.mangle, self.in_cells = mangle, in_cells
        self.free: list[str] = []
        self.bound: set[str] = set()

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self.bound or node.id in ("super", "__class__"):
            return node
        if node.id not in self.free:
            self.free.append(node.id)
        placeholder = f"{FREE_NAME}{self.free.index(node.id)}"
        if node.id in self.in_cells:
            return ast.Attribute(ast.Name(placeholder, ast.Load()), CELL_CONTENTS, node.ctx)
        return ast.Name(placeholder, node.ctx)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        node.attr = self.mangle(node.attr)
        return self.generic_visit(node)

    def generic_visit(self, node: ast.AST) -> ast.AST:
        outer = self.bound
        if isinstance(node, Comprehension):
            first = node.generators[0]
            iterable, first.iter = self.visit(first.iter), ast.Constant(None)
            self.bound = outer | bound_names(generator.target for generator in node.generators)
            super().generic_visit(node)
            first.iter = iterable
        elif isinstance(node, _OWN_SCOPE):
            self._visit_definition(node)
        else:
            super().generic_visit(node)
        self.bound = outer
        return node

    def _visit_definition(self, node: _OWN_SCOPE) -> None:
        body, outer = node.body, self.bound
        nodes: list[ast.AST] = [*body] if isinstance(body, list) else [body]
        local = bound_names(nodes)
        if isinstance(node, ast.ClassDef):
            local.add(node.name)
        else:
            local.update(parameter_names(node.args))
        for name, value in ast.iter_fields(node):
            self.bound = outer | local if name == "body" else outer
            if isinstance(value, list):
                setattr(node, name, [self.visit(part) for part in value])
            elif isinstance(value, ast.AST):
                setattr(node, name, self.visit(value))
