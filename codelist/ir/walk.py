"""Traverses and rewrites statements."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from codelist.ir import statements as ir
from codelist.ir.expressions import Expr, Var, subexpressions, substitute, variables

_EXPRESSION_FIELDS: dict[type[ir.Stmt], tuple[str, ...]] = {
    ir.Assign: ("value",),
    ir.Unpack: ("value",),
    ir.Store: ("value", "place"),
    ir.Update: ("place", "value"),
    ir.Delete: ("place",),
    ir.Raise: ("exception", "cause"),
    ir.Jump: ("value",),
    ir.If: ("test",),
    ir.For: ("iterable", "stop"),
    ir.While: ("test", "stop"),
    ir.With: ("context",),
}
_BLOCK_FIELDS: dict[type[ir.Stmt], tuple[str, ...]] = {
    ir.If: ("body", "orelse"),
    ir.For: ("body",),
    ir.While: ("prelude", "body"),
    ir.With: ("body",),
    ir.Checkpointed: ("body",),
    ir.Choice: ("body",),
}


_COMPOUND = frozenset({*_BLOCK_FIELDS, ir.Try})
_Kind = TypeVar("_Kind", bound=ir.Stmt)


def altered(stmt: _Kind, **fields: object) -> _Kind:
    """Returns a copy with other fields, as `dataclasses.replace` would at five times the cost."""
    copy = object.__new__(type(stmt))
    contents = copy.__dict__
    contents.update(stmt.__dict__, **fields)
    contents.pop("_reads", None)
    contents.pop("_subexpressions", None)
    return copy


def blocks(stmt: ir.Stmt) -> list[ir.Block]:
    """Returns the blocks directly inside a statement, in the order of the text."""
    if type(stmt) not in _COMPOUND:
        return []
    if isinstance(stmt, ir.Try):
        return [stmt.body, *(handler.body for handler in stmt.handlers), stmt.orelse, stmt.final]
    return [getattr(stmt, name) for name in _BLOCK_FIELDS[type(stmt)]]


def map_blocks(stmt: ir.Stmt, change: Callable[[ir.Block], ir.Block]) -> ir.Stmt:
    if type(stmt) not in _COMPOUND:
        return stmt
    if isinstance(stmt, ir.Try):
        body = change(stmt.body)
        handlers = tuple([replace(handler, body=change(handler.body)) for handler in stmt.handlers])
        return ir.Try(body, handlers, change(stmt.orelse), change(stmt.final), where=stmt.where)
    return altered(stmt, **{name: change(getattr(stmt, name)) for name in _BLOCK_FIELDS[type(stmt)]})


def walk(block: Iterable[ir.Stmt]) -> Iterator[ir.Stmt]:
    """Yields every statement, nested ones too, in the order of the text."""
    pending = list(block)[::-1]
    while pending:
        stmt = pending.pop()
        yield stmt
        if type(stmt) in _COMPOUND:
            for inner in reversed(blocks(stmt)):
                pending += reversed(inner)


def all_statements(program: ir.Program) -> list[ir.Stmt]:
    return [stmt for function in program.functions.values() for stmt in walk(function.body)]


def rewrite(block: ir.Block, change: Callable[[ir.Stmt], Iterable[ir.Stmt]]) -> ir.Block:
    """Replaces each statement by any number of others, inner statements first."""
    result: list[ir.Stmt] = []
    for stmt in block:
        if type(stmt) in _COMPOUND:
            stmt = map_blocks(stmt, lambda inner: rewrite(inner, change))
        result += change(stmt)
    return tuple(result)


def expressions(stmt: ir.Stmt) -> list[Expr]:
    """Returns what the statement itself evaluates, leaving out its blocks."""
    match stmt:
        case ir.Assign():
            return [stmt.value]
        case ir.Wrapper():
            return expressions(stmt.primal)
        case ir.Invoke():
            return list(stmt.arguments)
        case ir.Try():
            found = [handler.exception for handler in stmt.handlers]
        case _:
            found = [getattr(stmt, name) for name in _EXPRESSION_FIELDS.get(type(stmt), ())]
    return [expr for expr in found if expr is not None]


def all_subexpressions(statements: Iterable[ir.Stmt]) -> list[Expr]:
    """Returns every part of what these statements themselves evaluate, leaving out their blocks."""
    return [part for stmt in statements for expr in expressions(stmt) for part in subexpressions(expr)]


def subexpressions_of(stmt: ir.Stmt) -> list[Expr]:
    """Returns `all_subexpressions` of one statement. The list is remembered, and must not be changed."""
    found: list[Expr] | None = stmt.__dict__.get("_subexpressions")
    if found is None:
        found = stmt.__dict__["_subexpressions"] = all_subexpressions([stmt])
    return found


def reads(stmt: ir.Stmt) -> list[Var]:
    """Returns the variables that the statement itself reads, with repeats.

    The result is remembered on the statement, so the caller must not change it.
    """
    found: list[Var] | None = stmt.__dict__.get("_reads")
    if found is None:
        converted = [value for _, value in stmt.arguments] if isinstance(stmt, ir.Primitive) else []
        converted += stmt.arguments if isinstance(stmt, ir.Compiled) else ()
        found = []
        for expr in expressions(stmt) + converted:
            found += variables(expr)
        stmt.__dict__["_reads"] = found
    return found


def targets(stmt: ir.Stmt) -> list[Var]:
    """Returns the variables that the statement itself binds."""
    if type(stmt) is ir.Assign:
        return [stmt.target] if stmt.target else []
    match stmt:
        case ir.Wrapper():
            return targets(stmt.primal)
        case ir.Unpack():
            return list(stmt.targets)
        case ir.Try():
            return [handler.target for handler in stmt.handlers if handler.target]
    target = getattr(stmt, "target", None)
    return [target] if target else []


def assigned_in(block: Iterable[ir.Stmt]) -> set[Var]:
    return {var for stmt in walk(block) for var in targets(stmt)}


def mentioned_in(block: Iterable[ir.Stmt]) -> set[Var]:
    found: set[Var] = set()
    for stmt in walk(block):
        found.update(reads(stmt), targets(stmt))
    return found


def map_expressions(stmt: ir.Stmt, change: Callable[[Expr], Expr]) -> ir.Stmt:
    """Applies `change` to each expression that the statement itself evaluates."""
    if type(stmt) is ir.Assign:
        value = change(stmt.value)
        return stmt if value is stmt.value else altered(stmt, value=value)
    changed: dict[str, Any] = {}
    for name in _EXPRESSION_FIELDS.get(type(stmt), ()):
        old = getattr(stmt, name)
        if old is not None and (new := change(old)) is not old:
            changed[name] = new
    if isinstance(stmt, ir.Wrapper):
        changed["primal"] = map_expressions(stmt.primal, change)
    match stmt:
        case ir.Primitive():
            changed["arguments"] = tuple((name, change(value)) for name, value in stmt.arguments)
        case ir.Mirror():
            changed["shadow"] = map_expressions(stmt.shadow, change)
        case ir.Unsupported():
            changed["watched"] = tuple(map(change, stmt.watched))
        case ir.Invoke() | ir.Compiled():
            changed["arguments"] = tuple(map(change, stmt.arguments))
        case ir.Try():
            changed["handlers"] = tuple(
                replace(handler, exception=handler.exception and change(handler.exception))
                for handler in stmt.handlers
            )
    return altered(stmt, **changed) if changed else stmt


def map_targets(stmt: ir.Stmt, change: Callable[[Var], Var]) -> ir.Stmt:
    """Applies `change` to each variable that the statement itself binds."""
    match stmt:
        case ir.Wrapper():
            return altered(stmt, primal=map_targets(stmt.primal, change))
        case ir.Unpack():
            return altered(stmt, targets=tuple(map(change, stmt.targets)))
        case ir.Try():
            handlers = (replace(each, target=each.target and change(each.target)) for each in stmt.handlers)
            return altered(stmt, handlers=tuple(handlers))
    bound = targets(stmt)
    return altered(stmt, target=change(bound[0])) if bound else stmt


def rename(block: ir.Block, replacements: Mapping[Var, Expr]) -> ir.Block:
    """Replaces variables throughout a block. One that is assigned must be replaced by a variable."""

    def new_target(var: Var) -> Var:
        replacement = replacements.get(var, var)
        assert isinstance(replacement, Var)
        return replacement

    def change(stmt: ir.Stmt) -> list[ir.Stmt]:
        return [map_targets(map_expressions(stmt, lambda expr: substitute(expr, replacements)), new_target)]

    return rewrite(block, change)


def all_variables(function: ir.Function) -> list[Var]:
    """Returns a function's variables in order of first appearance."""
    found = dict.fromkeys(function.parameters)
    for stmt in walk(function.body):
        found.update(dict.fromkeys(reads(stmt) + targets(stmt)))
    found[function.result] = None
    return list(found)


def placed(block: Iterable[ir.Stmt], source: ir.Stmt) -> ir.Block:
    """Gives the position of `source` to the statements that have none."""
    return tuple(_place(stmt, source) for stmt in block)


def _place(stmt: ir.Stmt, source: ir.Stmt) -> ir.Stmt:
    if stmt.where.line or not source.where.line:
        return stmt
    stmt = altered(map_blocks(stmt, lambda inner: placed(inner, source)), where=source.where)
    return altered(stmt, primal=_place(stmt.primal, source)) if isinstance(stmt, ir.Wrapper) else stmt
