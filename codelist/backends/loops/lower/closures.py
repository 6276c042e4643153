"""Lowers functions that are defined inside the lowered lines, and the variables that they capture.

Analysis has already resolved each call of such a function, so only its cells need to be followed here.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from types import CellType, CodeType, FunctionType

from codelist.backends.loops.lower.nest_writer import NestWriter, Scope, now
from codelist.backends.loops.lower.symbolic import Array, Inexpressible, Items, Outside, Value, known, require
from codelist.backends.loops.lower.table import ABSENT, lowers
from codelist.templates.helpers.core import syntax


@dataclass(eq=False)
class Captured:
    """A variable that a nested function reads. It has no storage, so its value must not depend on a path."""

    scope: Scope  # Where it was last assigned.
    contents: Value = ABSENT
    last_read: int = -1  # By the writer's clock.

    def read(self, writer: NestWriter) -> Value:
        require(self.contents is not ABSENT, "a captured variable without a value")
        require(self.scope in writer.scopes, "a captured variable that a loop or a branch assigns")
        self.last_read = now()
        return self.contents

    def write(self, writer: NestWriter, value: Value) -> None:
        # An earlier line of a loop that began after the last assignment would read this value next time.
        is_stale = any(self.scope.start < scope.start < self.last_read for scope in writer.scopes)
        require(not is_stale, "a captured variable that a loop hands on")
        self.scope, self.contents = writer.scope, value


@dataclass(frozen=True, eq=False)
class Closure:
    code: CodeType
    cells: tuple[Value, ...]


def held_by(holder: Captured | Closure) -> tuple[Array, ...]:
    """List the arrays that can be reached through cells. A function may be in one of its own cells."""
    reached: dict[int, Value] = {}
    pending: list[Value] = [holder]
    while pending:
        if id(value := pending.pop()) not in reached:
            reached[id(value)] = value
            pending += _parts_of(value)
    return tuple(value for value in reached.values() if isinstance(value, Array))


def _parts_of(value: Value) -> Sequence[Value]:
    match value:
        case Captured():
            return [value.contents]
        case Closure():
            return value.cells
        case Items():
            return [*value.items, value.rows]
    return value if isinstance(value, tuple) else ()


@lowers(CellType)
def _new_cell(writer: NestWriter, contents: Value = ABSENT, /) -> Value:
    return Captured(writer.scope, contents)


@lowers(syntax.make_function)
def _make_function(
    writer: NestWriter, parent: Value, name: str, ordinal: Value, cells: Value, *_: Value
) -> Value:
    return Closure(syntax.chosen_code(_code_of(parent), name, known(ordinal)), cells)


def _code_of(function: Value) -> CodeType:
    if isinstance(function, Closure):
        return function.code
    sample = function.sample if isinstance(function, Outside) else function
    if not isinstance(sample, FunctionType):
        raise Inexpressible("a function inside one that is not known")
    return sample.__code__


@lowers(syntax.cell_of)
def _cell_of(writer: NestWriter, function: Value, name: str, /) -> Value:
    require(isinstance(function, Closure), "a captured variable of an unknown function")
    return function.cells[function.code.co_freevars.index(name)]
