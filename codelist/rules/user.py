"""Partial derivatives that users state for their own functions."""

from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeVar

from codelist.errors import refusal
from codelist.ir.position import Problem

Partials = TypeVar("Partials", bound=Callable[..., Any])
_rules: dict[int, tuple[object, FunctionType]] = {}
changes = [0]  # Lets a derivative notice a new rule with one comparison.


def rule(function: Callable[..., Any]) -> Callable[[Partials], Partials]:
    """Decorate a function that returns the partial derivatives of `function`.

    It takes the same arguments, and returns one partial for each parameter: bare for one parameter,
    and otherwise as a tuple, with None where there is none. A partial either acts elementwise, or has
    the shape of the result followed by that of the argument.
    """
    if not callable(function):
        raise refusal(Problem(f"{function!r} is not a function", "write @codelist.rule(function)"))

    def register(partials: Partials) -> Partials:
        if not isinstance(partials, FunctionType):
            raise refusal(Problem("a rule must be a Python function", "define it with 'def'"))
        _rules[id(function)] = function, partials
        changes[0] += 1
        return partials

    return register


def sources_for(function: object) -> list[FunctionType]:
    entry = _rules.get(id(function))
    return [entry[1]] if entry else []
