"""The Numba back end: the same sweeps in a compiled kernel, under a wrapper that stays in Python."""

import ast
import importlib.util
import pkgutil
from dataclasses import replace

from codelist.errors import refusal
from codelist.frontend.builder import is_fixed
from codelist.ir import statements as ir
from codelist.ir.expressions import (
    CELL_VALUE,
    FALSE,
    GENERATED,
    HELPERS,
    NONE,
    Attr,
    Call,
    Const,
    Expr,
    Op,
    Ref,
    Var,
    Verbatim,
    builtin,
    children,
    fresh,
    map_children,
    op,
    variables,
)
from codelist.ir.position import Problem
from codelist.ir.walk import assigned_in, map_expressions, reads, rewrite, walk
from codelist.rules.helper_index import helper_definitions
from codelist.transform.algebra import fold
from codelist.transform.generated import Generated

_WAY_OUT = "use the python back end, or rewrite the line with numbers, arrays and loops"
_SAME_AS = {"times": "scale", "input_cells": "cells", "with_methods": "as_scalar"}
_DEFAULTS = (("axis", NONE), ("keepdims", FALSE))  # Numba lacks these keywords, even at their defaults.
_UNCOMPILABLE = {ir.Try: "'try'", ir.With: "'with'", ir.Import: "an import", ir.Delete: "'del'"}


def require_numba() -> None:
    if importlib.util.find_spec("numba") is None:
        raise refusal(Problem("the numba back end needs Numba", "install codelist with its 'numba' extra"))


def compile_with_numba(function: Generated) -> list[Generated]:
    """`function` takes in its arguments, reaches a Boundary, runs the sweeps, and returns."""
    start = next(k for k, stmt in enumerate(function.body) if isinstance(stmt, ir.Boundary))
    before, (*sweeps, last) = function.body[:start], function.body[start + 1 :]
    assert isinstance(last, ir.Jump) and last.value
    adapter = _Adapter()
    body = rewrite(tuple(sweeps), adapter.statement)
    if adapter.problems:
        raise refusal(*adapter.problems.values())

    outside = {*function.parameters, *assigned_in(before)}
    inputs = list(dict.fromkeys(var for stmt in walk(body) for var in reads(stmt) if var in outside))
    outputs = tuple(var for var in dict.fromkeys(variables(last.value)) if var in assigned_in(body))
    name = Ref(GENERATED, f"{function.name.name}_kernel#")
    kernel = replace(
        function,
        name=name,
        parameters=(*inputs, *adapter.globals.values()),
        body=(*body, ir.Jump("return", op("tuple", *outputs))),
        decorators=(Ref(HELPERS, "kernel"),),
        for_numba=True,
    )
    call = Call(name, (*inputs, *adapter.globals))
    run = ir.Unpack(outputs, call) if outputs else ir.Assign(None, call)
    return [replace(function, body=(*before, run, last)), kernel]


class _Adapter:
    """Rewrites what Numba spells differently, and notes what it cannot compile."""

    def __init__(self) -> None:
        self.problems: dict[object, Problem] = {}
        self.globals: dict[Expr, Var] = {}  # Numba would freeze them, so they are passed in.
        self._stmt = ir.Stmt()

    def _refuse(self, what: str) -> None:
        where = self._stmt.where
        self.problems.setdefault(
            (where.file, where.line), Problem(f"Numba cannot compile {what}", _WAY_OUT, where)
        )

    def statement(self, stmt: ir.Stmt) -> list[ir.Stmt]:
        self._stmt = next((each for each in walk((stmt,)) if each.where.line), stmt)
        if isinstance(stmt, ir.With) and getattr(stmt.context, "function", None) == Ref("numpy", "errstate"):
            return list(stmt.body)  # Compiled code never warns.
        if type(stmt) in _UNCOMPILABLE:
            self._refuse(_UNCOMPILABLE[type(stmt)])
        if isinstance(stmt, ir.Raise) and isinstance(stmt.exception, Call):
            return [replace(stmt, exception=self._exception(stmt.exception), cause=None)]
        return [map_expressions(stmt, self._expression)]

    def _exception(self, call: Call) -> Expr:
        """Numba needs the class to be a global, and cannot format a message."""
        return Call(
            call.function,
            tuple(
                each if isinstance(each, Const) else Const(self._stmt.where.statement) for each in call.args
            ),
        )

    def _expression(self, expr: Expr) -> Expr:
        match expr:
            case Call(Ref("builtins", "reversed"), (Call(Ref("builtins", "range"), (*start, stop)),)) if (
                len(start) < 2
            ):
                ends = (
                    fold(op("sub", self._expression(end), Const(1))) for end in (stop, *(start or [Const(0)]))
                )
                return builtin("range", *ends, Const(-1))
            case Call(Ref("numpy", "errstate")):
                return expr
            case Call(Ref() as callee, args, keywords):
                named = tuple(
                    (name, self._expression(value))
                    for name, value in keywords
                    if (name, value) not in _DEFAULTS
                )
                return Call(self._callee(callee), tuple(map(self._expression, args)), named)
            case Call(Attr(base, name), args, keywords):
                named = tuple((keyword, self._expression(value)) for keyword, value in keywords)
                return Call(Attr(self._expression(base), name), tuple(map(self._expression, args)), named)
            case Attr(cell, name) if name == CELL_VALUE:
                return op("getitem", self._expression(cell), op("tuple"))
            case Const(value) if value is Ellipsis:
                return op("slice", NONE, NONE, NONE)
            case Ref() | Attr() | Op("getitem", (Attr(_, "__defaults__" | "__kwdefaults__"), _)) if (
                _is_global(expr)
            ):
                return self.globals.setdefault(
                    expr, fresh(expr.name.rpartition(".")[2] if isinstance(expr, Ref) else "")
                )
            case Op("dict") | Verbatim(
                ast.DictComp() | ast.SetComp() | ast.Set() | ast.GeneratorExp() | ast.ClassDef()
            ):
                self._refuse("dicts, sets, generators and classes")
        return map_children(expr, self._expression)

    def _callee(self, callee: Ref) -> Ref:
        if callee.module == HELPERS:
            compiled = f"compiled_{_SAME_AS.get(callee.name, callee.name)}"
            if compiled in helper_definitions():
                return Ref(HELPERS, compiled)
            self._refuse("the derivative of this line")
        elif callee.module == GENERATED:
            self._refuse("a recursive or very large call")
        elif not _numba_knows(callee):
            self._refuse(f"a call of {callee.name}")
        return callee


def _is_global(expr: Expr) -> bool:
    """One of the user's globals, or a part of one that can be read before the kernel starts."""
    if isinstance(expr, Ref):
        return not is_fixed(expr.module)
    return isinstance(expr, Attr | Op) and _is_global(children(expr)[0]) and not variables(expr)


def _numba_knows(callee: Ref) -> bool:
    from numba.core.registry import cpu_target

    context = cpu_target.typing_context
    cpu_target.target_context.refresh()
    try:
        context.resolve_value_type(pkgutil.resolve_name(f"{callee.module}:{callee.name}"))
    except (ValueError, AttributeError, ImportError):
        return False
    return True
