"""Holds what a comparison of derivatives found, and writes its report."""

from dataclasses import dataclass

_MOST_SHOWN = 10
OTHER_VALUE = "the derivative computes another value than the function"
MODES_DIFFER = "the tangent and the adjoint disagree"
WRONG = "the derivative disagrees with the differences"
KINK = "the function has a kink here"
UNSETTLED = "the differences do not settle, so the derivative is not confirmed"
_WAYS_OUT = {
    OTHER_VALUE: "if it is a generated module, regenerate it",
    MODES_DIFFER: (
        "a NaN in one of them comes from zero times infinity on the way: use the other, or keep the\n"
        "  intermediate value finite. Otherwise regenerate both, and report a fault in codelist if it remains"
    ),
    WRONG: (
        "the derivative is that of the path taken, and here the path is not the function. Look for\n"
        "  - a shortcut for a special value, such as 'if w == 0': remove it, or give it the same slope\n"
        "  - a search by comparisons, such as bisection, or an iteration that starts at its answer:\n"
        "    state its equation with @codelist.implicit, or end it with one Newton step\n"
        "  - a wrong @codelist.rule, a '# codelist: constant', or a module that is out of date"
    ),
    KINK: "a kink has no derivative, and codelist gives that of the path taken; check a point beside it",
    UNSETTLED: "the function jumps, is noisy or has a vertical slope close by; check another point",
}


@dataclass(frozen=True)
class Row:
    """Holds one entry of the Jacobian, or the slope along a random direction in a group of inputs."""

    input: str
    output: str
    tangent: float
    adjoint: float | None  # None where there are too many results to seed each alone.
    differences: float
    fault: str = ""
    remark: str = ""


@dataclass(frozen=True)
class Comparison:
    rows: list[Row]  # For each input or group, its worst result.
    inputs: int
    value_fault: str = ""

    @property
    def agrees(self) -> bool:
        return not self.value_fault and not any(row.fault for row in self.rows)

    def report(self) -> str:
        if self.value_fault:
            return f"{OTHER_VALUE}: {self.value_fault}\nhelp: {_WAYS_OUT[OTHER_VALUE]}"
        faulty = [row for row in self.rows if row.fault]
        lines = _table(faulty or self.rows)
        for fault in dict.fromkeys(row.fault for row in faulty):
            names = [row.input for row in faulty if row.fault == fault]
            listed = ", ".join(names[:_MOST_SHOWN])
            if len(names) > _MOST_SHOWN:
                listed += ", ..."
            lines += ["", f"for {listed}, {fault}", f"help: {_WAYS_OUT[fault]}"]
        if not faulty:
            count = "1 input" if self.inputs == 1 else f"{self.inputs} inputs"
            lines += ["", f"the tangent, the adjoint and the differences agree for {count}"]
        return "\n".join(lines)


def _table(rows: list[Row]) -> list[str]:
    cells = [["input", "output", "tangent", "adjoint", "differences", ""]]
    for row in rows[:_MOST_SHOWN]:
        numbers = (
            "-" if x is None else f"{x + 0.0:.10g}" for x in (row.tangent, row.adjoint, row.differences)
        )
        cells.append([row.input, row.output, *numbers, row.remark])
    widths = [max(map(len, column)) for column in zip(*cells)]
    lines = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in cells]
    return [*lines, "..."] if len(rows) > _MOST_SHOWN else lines
