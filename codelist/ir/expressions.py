"""Defines expressions. In a three-address line the operands are atoms; output code may nest them."""

from __future__ import annotations

import ast
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple


class Role(IntEnum):
    """Says whether a variable holds a value or a derivative. As an int, it is quick to hash."""

    VALUE = 0
    TANGENT = 1  # A derivative in forward mode.
    ADJOINT = 2  # A derivative in reverse mode.


class Var(NamedTuple):
    """Names a local variable. Its Python name is chosen when it is printed.

    It is a tuple because it is hashed so often.
    """

    name: str  # The user's name, or "" for a temporary.
    version: int = 0
    role: Role = Role.VALUE

    @property
    def is_derivative(self) -> bool:
        return bool(self.role)

    @property
    def is_adjoint(self) -> bool:
        return self.role is Role.ADJOINT

    @property
    def primal(self) -> Var:
        """Returns the variable whose derivative this is, or else itself."""
        return Var(self.name, self.version) if self.role else self

    def in_role(self, role: Role) -> Var:
        """Returns the variable that holds this one's value, tangent or adjoint."""
        return Var(self.name, self.version, role)


@dataclass(frozen=True, slots=True)
class Const:
    """Holds a literal. Two are equal only if they are spelled alike."""

    value: Any = field(compare=False)
    spelling: str = field(init=False)  # Tells 1 from 1.0 and True, and 0.0 from -0.0.

    def __post_init__(self) -> None:
        object.__setattr__(self, "spelling", repr(self.value))


@dataclass(frozen=True, slots=True)
class Ref:
    """Refers to a module, or to a global of one."""

    module: str
    name: str = ""

    def __call__(self, *args: Expr) -> Call:
        """Returns the expression that calls it with these arguments."""
        return Call(self, args)


@dataclass(frozen=True, slots=True)
class Op:
    """Applies an operation other than a call or an attribute, named by an opcode of `opcodes.py`."""

    name: str
    args: tuple[Expr, ...]


@dataclass(frozen=True, slots=True)
class Attr:
    """Reads an attribute: `base.name`."""

    base: Expr
    name: str


@dataclass(frozen=True, slots=True)
class Call:
    """Calls a function or a method."""

    function: Expr
    args: tuple[Expr, ...] = ()  # `*x` is Op("star").
    keywords: tuple[tuple[str | None, Expr], ...] = ()  # `**x` has no name.


@dataclass(frozen=True, slots=True)
class Verbatim:
    """Carries the user's own syntax tree, with `FREE_NAME + str(k)` standing for `args[k]`."""

    tree: ast.AST
    args: tuple[Expr, ...]


@dataclass(frozen=True, slots=True)
class Shadow:
    """Stands for the derivative storage of a value, in whichever mode is being generated."""

    of: Expr


Expr = Var | Const | Ref | Op | Attr | Call | Verbatim | Shadow

FREE_NAME = "__free_"
CELL_VALUE = "adjoint_value"  # The attribute of the helper class Cell.
HELPERS = "<helpers>"  # The module of a Ref to an embedded helper.
GENERATED = "<generated>"  # The module of a Ref to another generated function.

NONE, TRUE, FALSE = Const(None), Const(True), Const(False)
ZERO, ONE = Const(0.0), Const(1.0)

# Placeholders in rules and mirrored statements.
RESULT, SEED = Var("result", -1), Var("seed", -1)
WHERE = Var("where", -1)  # The user's file and line, for a refusal at run time.
BLANK = Var("blank", -1)  # The helper that makes a zero shadow in the mode being generated.

_versions = itertools.count(1)


def fresh(name: str = "") -> Var:
    """Returns a variable that differs from every other. Without a name, it is a temporary."""
    return Var(name, next(_versions))


def op(name: str, *args: Expr) -> Op:
    return Op(name, args)


def builtin(name: str, *args: Expr) -> Call:
    return Call(Ref("builtins", name), args)


def method(base: Expr, name: str, *args: Expr) -> Call:
    return Call(Attr(base, name), args)


# Every pass spends its time below, where `type(expr) is` is several times faster than `match`.
_ATOMS = frozenset({Var, Const, Ref})


def children(expr: Expr) -> tuple[Expr, ...]:
    """Returns the direct operands, in the order in which Python evaluates them."""
    if type(expr) is Op or type(expr) is Verbatim:
        return expr.args
    if type(expr) is Call:
        if not expr.keywords:
            return (expr.function, *expr.args)
        return (expr.function, *expr.args, *[value for _, value in expr.keywords])
    if type(expr) is Attr:
        return (expr.base,)
    return (expr.of,) if type(expr) is Shadow else ()


def map_children(expr: Expr, change: Callable[[Expr], Expr]) -> Expr:
    """Applies `change` to each direct operand. If none changes, it returns the same object."""
    if type(expr) in _ATOMS:
        return expr
    changed, is_same = [], True
    for child in children(expr):
        changed.append(new := change(child))
        is_same = is_same and new is child
    return expr if is_same else _with_children(expr, tuple(changed))


def _with_children(expr: Expr, new: tuple[Expr, ...]) -> Expr:
    match expr:
        case Op():
            return Op(expr.name, new)
        case Call():
            split = 1 + len(expr.args)
            return Call(new[0], new[1:split], tuple(zip([name for name, _ in expr.keywords], new[split:])))
        case Attr():
            return Attr(new[0], expr.name)
        case Verbatim():
            return Verbatim(expr.tree, new)
    return Shadow(new[0])


def subexpressions(expr: Expr) -> list[Expr]:
    """Returns the expression itself, and then all its parts from left to right."""
    found, pending = [], [expr]
    while pending:
        found.append(part := pending.pop())
        if type(part) not in _ATOMS:
            pending += children(part)[::-1]
    return found


def variables(expr: Expr) -> list[Var]:
    """Returns the variables in an expression from left to right, with repeats."""
    if type(expr) is Var:
        return [expr]
    found = []
    for child in children(expr):
        if type(child) is Var:
            found.append(child)
        elif type(child) not in _ATOMS:
            found += variables(child)
    return found


def substitute(expr: Expr, replacements: Mapping[Var, Expr]) -> Expr:
    if type(expr) is Var:
        return replacements.get(expr, expr)
    return map_children(expr, lambda child: substitute(child, replacements))


def is_star(argument: Expr) -> bool:
    """Tells whether an argument is unpacked, as in `f(*items)`."""
    return type(argument) is Op and argument.name == "star"


def is_atom(expr: Expr) -> bool:
    """Tells whether an expression is a variable, a constant or a global, and so has no parts."""
    return type(expr) in _ATOMS
