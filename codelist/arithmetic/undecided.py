"""Refuses, or tries each way, when no one answer holds for the whole of an interval."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NoReturn, TypeVar

from codelist.ir.position import Problem
from codelist.jit.loading import RefusedAtRunTime

Outcome = TypeVar("Outcome")


@dataclass
class _Run:
    line: str = ""  # The user's line that is running.
    refusal: RefusedAtRunTime | None = None


_run: contextvars.ContextVar[_Run] = contextvars.ContextVar("run")
_decide: contextvars.ContextVar[Callable[[], bool] | None] = contextvars.ContextVar("decide", default=None)


@contextlib.contextmanager
def watched() -> Iterator[None]:
    """Raises the first refusal made inside, even if the user's code caught it."""
    token = _run.set(run := _Run())
    try:
        yield
    finally:
        _run.reset(token)
        if run.refusal:
            raise run.refusal from None


def now_at(line: str) -> None:
    """Notes the user's line that is running, for a refusal to name."""
    _run.get(_Run()).line = line


def give_up(message: str, way_out: str = "narrow or split the box") -> NoReturn:
    """Refuses at the current line, and keeps the first refusal for `watched`."""
    run = _run.get(_Run())
    refusal = RefusedAtRunTime(Problem(f"{run.line}: {message}" if run.line else message, way_out).one_line())
    run.refusal = run.refusal or refusal
    raise refusal


def undecided(left: object, symbol: str, right: object) -> bool:
    """Settles a comparison that goes both ways: inside `every_way` by taking one, and else by refusing."""
    if decide := _decide.get():
        # A rule's special value at one point is a limit of its general formula, whose range holds it.
        return symbol == "!=" if symbol in ("==", "!=") else decide()
    way_out = "split the box there, or write the choice with abs, max or min"
    give_up(f"{left} {symbol} {right} is true for some numbers and false for others", way_out)


def every_way(compute: Callable[[], Outcome]) -> list[Outcome]:
    """Runs a formula once for each way that its undecided comparisons may go."""
    outcomes: list[Outcome] = []
    pending: list[list[bool]] = [[]]
    taken: list[bool] = []

    def decide() -> bool:
        if len(taken) < len(path):
            taken.append(path[len(taken)])
        else:
            pending.append([*taken, False])
            taken.append(True)
        return taken[-1]

    token = _decide.set(decide)
    try:
        while pending:
            path = pending.pop()
            taken.clear()
            outcomes.append(compute())
    finally:
        _decide.reset(token)
    return outcomes
