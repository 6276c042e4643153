"""Records what users state about their functions: partial derivatives, or the equation that one solves."""

from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeVar

from codelist.errors import refusal
from codelist.ir.position import Problem

Partials = TypeVar("Partials", bound=Callable[..., Any])
Solver = TypeVar("Solver", bound=Callable[..., Any])
RESIDUAL = "codelist_residual"  # The attribute by which generated code finds a residual that has no name.
_rules: dict[int, tuple[object, FunctionType]] = {}
_solvers: set[int] = set()  # Those whose entry is a residual.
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
        _solvers.discard(id(function))
        changes[0] += 1
        return partials

    return register


def implicit(residual: Callable[..., Any]) -> Callable[[Solver], Solver]:
    """Decorate a solver whose result makes `residual(result, *the solver's arguments)` zero.

    The derivative then comes from that equation, and the solver is only called, never read.
    """
    if not isinstance(residual, FunctionType):
        raise refusal(Problem("a residual must be a Python function", "write @codelist.implicit(residual)"))

    def register(solver: Solver) -> Solver:
        if not callable(solver):
            raise refusal(Problem(f"{solver!r} is not a function", "decorate the solver itself"))
        if isinstance(solver, FunctionType):
            setattr(solver, RESIDUAL, residual)
        _rules[id(solver)] = solver, residual
        _solvers.add(id(solver))
        changes[0] += 1
        return solver

    return register


def is_implicit(function: object) -> bool:
    """Tells whether the function is a solver with a stated residual."""
    return id(function) in _solvers


def all_rules() -> list[tuple[object, FunctionType]]:
    """Returns each function that has a rule or a residual, with that rule or residual."""
    return list(_rules.values())


def sources_for(function: object) -> list[FunctionType]:
    """Returns the function that states this one's partials or residual, in a list that may be empty."""
    entry = _rules.get(id(function))
    return [entry[1]] if entry else []
