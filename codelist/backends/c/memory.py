"""Prints where buffers get their memory, and how they go on the tape and come off it."""

from codelist.backends.c.identifiers import C_TYPES, Names
from codelist.backends.c.nest_expressions import bare, plain_text
from codelist.backends.loops.lower.symbolic import size_of
from codelist.backends.loops.nodes import ONE, Buffer, convert


class Memory:
    """Gives a taped buffer memory until the call ends, and lends any other a numbered scratch block."""

    def __init__(self, names: Names, taped: frozenset[Buffer]) -> None:
        self.names, self.taped = names, taped
        self._numbers: dict[Buffer, int] = {}
        self._free: list[int] = []

    def declaration(self, buffer: Buffer) -> str:
        c_type, name = C_TYPES[buffer.kind], self.names.of(buffer)
        if not buffer.shape:
            return f"{c_type} {name} = 0;"
        items = ONE
        for length in buffer.shape:  # In doubles, since the product could wrap round.
            items = items * convert(length, "real")
        size = bare(plain_text(self.names, items))
        if buffer in self.taped:
            return f"{c_type} *{name} = keep(w, {size});"
        number = self._numbers[buffer] = self._free.pop() if self._free else len(self._numbers)
        return f"{c_type} *{name} = scratch(w, {number}, {size});"

    def release(self, buffer: Buffer) -> None:
        """Let later buffers reuse this one's block."""
        if buffer in self._numbers:
            self._free.append(self._numbers.pop(buffer))

    def clearing(self, buffer: Buffer) -> str:
        return f"memset({self.names.of(buffer)}, 0, 8 * {plain_text(self.names, size_of(buffer.shape))});"

    def push(self, buffers: tuple[Buffer, ...]) -> list[str]:
        slots = [f"{_slot(k, buffer)} = {self.names.of(buffer)};" for k, buffer in enumerate(buffers)]
        return [f"tape = tape_room(w, tape, {len(slots)});", *slots, f"tape += {len(slots)};"]

    def pop(self, buffers: tuple[Buffer, ...]) -> list[str]:
        lines = [f"tape -= {len(buffers)};"]
        for position, buffer in enumerate(buffers):
            declared = f"{C_TYPES[buffer.kind]} {'*' if buffer.shape else ''}{self.names.of(buffer)}"
            lines.append(f"{declared} = {_slot(position, buffer)};")
        return lines


def _slot(position: int, buffer: Buffer) -> str:
    field = "array" if buffer.shape else "real" if buffer.kind == "real" else "whole"
    return f"tape[{position}].{field}"
