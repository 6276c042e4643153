"""Turns the user's names and source lines into identifiers and comments that are harmless in C."""

import re
from collections import Counter
from collections.abc import Iterable

from codelist.backends.loops.nodes import ALL_AXES, Buffer, Node
from codelist.ir.position import Position

C_TYPES = {"real": "double", "whole": "int64_t", "truth": "int64_t"}


def identifier(text: str) -> str:
    """Keep what C allows in a name. Long names in capitals could be macros of the C library."""
    name = re.sub(r"[^A-Za-z0-9]+", "_", text).strip("_")[:40]
    name = name.lower() if re.match(r"[A-Z0-9]+_[A-Z0-9_]*[A-Z]", name) else name
    return name if name[:1].isalpha() else f"v{name}"


class Names:
    """Hands out the names in a C function.

    Every name ends in an underscore and a number, as no keyword or function of C does.
    """

    def __init__(self) -> None:
        self._names: dict[Buffer | Node, str] = {}
        self._counts: Counter[str] = Counter()

    def fresh(self, wanted: str) -> str:
        stem = identifier(wanted) if wanted else "t"
        self._counts[stem] += 1
        return f"{stem}_{self._counts[stem]}"

    def of(self, thing: Buffer | Node) -> str:
        if isinstance(thing, Node) and thing in ALL_AXES:
            return str(thing.data)
        if thing not in self._names:
            self._names[thing] = self.fresh(thing.name if isinstance(thing, Buffer) else thing.data)
        return self._names[thing]


def comment(text: str) -> str:
    printable = "".join(character if character.isprintable() else " " for character in text)
    return "/* " + re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", printable) + " */"


def quotations(origins: Iterable[Position]) -> list[str]:
    """Quote each source statement once, in the order of the source."""
    ordered = sorted(origins, key=lambda where: (where.file, where.line))
    first_lines = {(where.file, where.statement): where for where in reversed(ordered)}
    return [
        comment(f"{where}: {' '.join(where.statement.split())[:200]}")
        for where in ordered
        if first_lines[where.file, where.statement] is where
    ]


def indented(lines: Iterable[str]) -> list[str]:
    return [line if not line or line.startswith("#") else f"    {line}" for line in lines]
