"""Lowers some lines into a kernel, again and again until an attempt has nothing more to learn."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from codelist.backends.loops.interface import Kernel, Output, Structure
from codelist.backends.loops.lower.inputs import Inputs, port_for
from codelist.backends.loops.lower.interpreter import Interpreter, Surroundings
from codelist.backends.loops.lower.nest_writer import Lessons, NestWriter
from codelist.backends.loops.lower.symbolic import Array, Inexpressible, Number, Value, require, shape_of
from codelist.backends.loops.nodes import Buffer
from codelist.backends.loops.statements import Nest, Stmt, element_of, filling, unproven
from codelist.ir.position import NOWHERE, Position

_MOST_ATTEMPTS = 20
Outcome = TypeVar("Outcome")


class Attempt:
    def __init__(self, surroundings: Surroundings, lessons: Lessons, *, has_checked_samples: bool) -> None:
        self.writer = NestWriter(lessons)
        self.inputs = Inputs(self.writer, has_checked_samples=has_checked_samples)
        self.interpreter = Interpreter(self.writer, self.inputs, surroundings)
        self.outputs: list[Output] = []

    def output(self, value: Value, *, is_active: bool, name: str = "result") -> Structure:
        """Make outputs of a number, an array, None, or tuples of those."""
        if type(value) is tuple:
            return tuple(self.output(part, is_active=is_active, name=name) for part in value)
        if value is None:
            return None
        port = port_for(value)
        require(port, "a result that is no number, array or tuple")
        assert port and isinstance(value, Number | Array)
        if port.form == "scalar":
            port = replace(port, form="numpy" if port.dtype.kind in "fc" else "python")
        self.writer.name = name
        copy = self.writer.tabulate(
            shape_of(value), value.at if isinstance(value, Array) else lambda _: value
        )
        copy.buffer.role = "output"
        self.outputs.append(Output(port, copy.buffer, is_active=is_active))
        return len(self.outputs) - 1

    def changed_inputs(self) -> list[int]:
        return [
            k for k, each in enumerate(self.inputs.found) if each.buffer in self.writer.aliases.last_write
        ]

    def new_contents(self, position: int) -> Array:
        given = self.inputs.found[position]
        return Array(given.buffer, given.buffer.shape[: given.port.rank], given.port.dtype)

    def kernel(self, structure: Structure) -> Kernel:
        """Finish the attempt. Where the lines change an input, the kernel works on a copy of it."""
        writer, inputs = self.writer, list(self.inputs.found)
        writer.aliases.require_unnoticed()
        start: list[Stmt] = [Nest(guards=unproven(writer.entry_guards))]
        for position in self.changed_inputs():
            given, own = inputs[position], inputs[position].buffer
            own.role = "local"
            source = Buffer(own.name, own.kind, own.shape, "input")
            inputs[position] = replace(given, port=replace(given.port, form="changed"), buffer=source)
            start.append(filling(own, element_of(source)))
        body = (*start, *writer.scope.statements)
        return Kernel(tuple(inputs), tuple(self.outputs), structure, body, writer.is_first_order)


class Obstacle(Exception):
    """Says what could not be lowered, and where."""

    def __init__(self, what: str, where: Position = NOWHERE) -> None:
        super().__init__(what)
        self.what, self.where = what, where


def settled(
    surroundings: Surroundings, run: Callable[[Attempt], Outcome], *, has_checked_samples: bool
) -> Outcome:
    """Give the outcome of the first attempt that learns nothing new. Raises `Obstacle`."""
    lessons = Lessons()
    for _ in range(_MOST_ATTEMPTS):
        before, attempt = (
            lessons.count,
            Attempt(surroundings, lessons, has_checked_samples=has_checked_samples),
        )
        try:
            outcome = run(attempt)
            if lessons.count == before:
                return outcome
        except Inexpressible as failure:
            if lessons.count == before:
                raise Obstacle(str(failure), attempt.writer.where) from None
    raise Obstacle("types that do not settle")
