"""Holds what the analysis of one program keeps across all its frames.

Only what every feature needs is here. A feature that has to remember something declares a `Findings` class in
its own file, and gets its one instance from `Analysis.findings`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

from codelist.analysis.core.differentiator import Differentiator, Enclosing
from codelist.analysis.core.global_names import Globals
from codelist.analysis.core.heap import Heap
from codelist.analysis.core.progress import Progress
from codelist.frontend.reader import Reader
from codelist.ir import statements as ir
from codelist.ir.position import Position

if TYPE_CHECKING:
    from codelist.analysis.core.frame import Frame

PROBE_DEPTH = 2  # Passive calls are read this deep, for the kinds of their results.


@dataclass(frozen=True)
class Settings:
    """Says how a program is to be read."""

    reader: Reader
    differentiator: Differentiator
    interpret: Callable[[Frame, ir.Block], ir.Block]
    read_everything: bool = False  # The back end cannot call the user's functions.
    probe_depth: int = PROBE_DEPTH
    has_fixed_points: bool = True  # The back end can run a loop that is marked `fixed-point`.


@dataclass
class Effort:
    """Records what all attempts at one program have cost, since one limit holds for them together."""

    work: int = 0
    abandoned: set[Position] = field(default_factory=set)  # Calls that led too far into an optional package.


class Findings:
    """Holds what one feature has found out about the whole program.

    A subclass keeps its facts in the containers of `progress.py`, so that each new one causes another round.
    """

    def __init__(self, progress: Progress) -> None:
        pass

    def start_round(self) -> None:
        """Forgets whatever holds for one round only."""


_Findings = TypeVar("_Findings", bound=Findings)


class Analysis:
    """Holds what all the frames of one attempt at a program share."""

    def __init__(self, settings: Settings, effort: Effort) -> None:
        self.settings, self.effort = settings, effort
        self.progress = Progress()
        self.heap = Heap(settings.reader, self.progress)
        self.globals = Globals(self.heap)
        self.frames: list[Frame] = []  # The target's is the first.
        self.rules_used: set[object] = set()
        self._findings: dict[type, Any] = {}

    def findings(self, feature: type[_Findings]) -> _Findings:
        """Returns the one instance of a feature's findings, which starts out empty."""
        found: _Findings | None = self._findings.get(feature)
        if found is None:
            found = self._findings[feature] = feature(self.progress)
        return found

    def start_round(self) -> None:
        self.progress.start_round()
        for findings in self._findings.values():
            findings.start_round()

    def as_enclosing(self) -> Enclosing:
        """Returns all that the analysis of an inner derivative may know of this one."""
        return Enclosing(self.heap, self.frames[0].module, self.settings.read_everything, self.rules_used)
