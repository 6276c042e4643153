"""Refuses a default that a decorator would have replaced.

A derivative passes every default on, so the decorator cannot tell that an argument was left out.
"""

import inspect
from types import FunctionType
from typing import Any

from codelist.analysis.unread.libraries import is_library
from codelist.frontend.source.locations import definition_of
from codelist.ir import statements as ir
from codelist.ir.expressions import Const, Var, builtin, fresh, op
from codelist.ir.position import Problem


def checks_of_defaults(target: Any, signature: inspect.Signature) -> ir.Block:
    """Returns lines that refuse a parameter's default where a decorator would have supplied its own."""
    lines: list[ir.Stmt] = []
    for name, parameter in signature.parameters.items():
        if isinstance(parameter.default, int | float | str | None) and _is_supplied(target, name):
            message = f"a decorator supplies '{name}' if it is left out, which the derivative cannot tell"
            problem = Problem(message, "differentiate a function that calls this one", definition_of(target))
            text, is_default = fresh(), fresh()
            lines += [
                ir.Assign(text, builtin("repr", Var(name))),
                ir.Assign(is_default, op("eq", text, Const(repr(parameter.default)))),
                ir.If(is_default, (ir.Refuse(problem),)),
            ]
    return tuple(lines)


def _is_supplied(layer: Any, name: str) -> bool:
    """Says whether some wrapper has a value of its own under this name."""
    inner = getattr(layer, "__wrapped__", None)
    if inner is None:
        return False
    is_users = isinstance(layer, FunctionType) and not is_library(layer.__globals__.get("__name__", ""))
    return (is_users and _has_value_for(layer, name)) or _is_supplied(inner, name)


def _has_value_for(wrapper: FunctionType, name: str) -> bool:
    code = wrapper.__code__
    if not code.co_flags & inspect.CO_VARKEYWORDS:
        return False
    tables = (each for each in inspect.getclosurevars(wrapper).nonlocals.values() if isinstance(each, dict))
    is_set = name in code.co_consts and "setdefault" in code.co_names
    return is_set or any(name in table for table in tables)
