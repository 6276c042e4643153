"""Describes places in the user's source, and problems found there."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Position:
    """Locates a piece of the user's source, with the text that messages and comments quote."""

    file: str  # Relative to the import root, so that output is the same on every machine.
    function: str
    line: int
    column: int
    end_column: int
    text: str  # The whole line.
    statement: str  # The enclosing statement, as generated code quotes it.

    def __str__(self) -> str:
        return f"{self.file}:{self.line}"


NOWHERE = Position("", "", 0, 0, 0, "", "")


@dataclass(frozen=True, slots=True)
class Problem:
    """Holds a reason to refuse, with the way out."""

    message: str
    help: str = ""
    where: Position = NOWHERE
    label: str = ""
    callers: tuple[Position, ...] = ()
    unexpected: bool = False  # Reached only by an argument or a callee that nothing in the source suggests.

    def render(self, severity: str = "error") -> str:
        """Returns the report for a terminal: the message, the source line with carets, and the help."""
        lines = [f"{severity}: {self.message}"]
        if self.where.line:
            lines += self._excerpt()
        if self.help:
            lines.append(f"help: {self.help}")
        return "\n".join(lines)

    @property
    def place(self) -> str:
        """Returns the line, and the outermost call that leads to it if that is in another file."""
        is_elsewhere = self.callers and self.callers[-1].file != self.where.file
        return f"{self.where}, called from {self.callers[-1]}" if is_elsewhere else str(self.where)

    def one_line(self) -> str:
        """Returns the place, the message and the way out as the text of an exception."""
        place = f"{self.place}: " if self.where.line else ""
        way_out = f"; {self.help}" if self.help else ""
        return f"{place}{self.message}{way_out}"

    def _excerpt(self) -> list[str]:
        where = self.where
        trail = [f"{where}:{where.column + 1}"]
        if where.function:
            trail.append(f"in {where.function}")
        trail += [f"called from {caller}" for caller in self.callers]
        gutter = " " * len(str(where.line))
        indent = " " * len(where.text[: where.column].expandtabs(4))
        carets = "^" * max(1, where.end_column - where.column)
        return [
            f"{gutter}--> {', '.join(trail)}",
            f"{gutter} |",
            f"{where.line} | {where.text.expandtabs(4)}",
            f"{gutter} | {indent}{carets} {self.label}".rstrip(),
        ]


def or_mark_constant(way_out: str) -> str:
    """Returns a help that offers `way_out` first and the mark last, since that changes the derivative."""
    return (
        f"{way_out}; as a last resort, mark the line '# codelist: constant', "
        "which leaves out the derivative through this line"
    )
