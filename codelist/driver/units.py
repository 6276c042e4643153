"""Defines what the passes work on: first a target's code list, then the functions generated from it."""

from dataclasses import dataclass, field
from enum import Enum
from typing import TYPE_CHECKING

from codelist.analysis.entry import Analysed
from codelist.backends import Backend, backend_named
from codelist.ir import statements as ir
from codelist.ir.expressions import Expr, Ref, Var
from codelist.ir.position import Problem
from codelist.request import Request
from codelist.transform.ad.entry_points import Entry
from codelist.transform.ad.rounding_bound import SourceLine
from codelist.transform.generated import Generated

if TYPE_CHECKING:
    from codelist.backends.c.pieces import Piece


class Mode(Enum):
    """Says what a code list is wanted for, which decides the passes that run."""

    DERIVATIVE = "derivative"  # Tangents, adjoints, Jacobians and Hessians.
    INNER = "inner"  # A derivative that differentiated code calls, and that is read again as source.
    LIFTED = "lifted"  # The function in another arithmetic, Taylor series among them.
    RULE = "rule"  # A rule of the user's, lifted for a function that applies it.
    ENCLOSURE = "enclosure"  # The function on intervals.
    ERROR = "error"  # The bound on rounding error.
    LISTING = "listing"  # What `codelist show` prints and draws.
    COUNT = "count"  # What `codelist show --count` counts.


# These must see every rounding of the user's code, in passive lines and callees too.
AS_WRITTEN = frozenset({Mode.ENCLOSURE, Mode.ERROR})


@dataclass
class Prepared:
    """Holds an analysed target. The passes change its program in place, until it can be differentiated."""

    request: Request  # With the kinds that were guessed, if any.
    analysed: Analysed
    mode: Mode
    is_of_gradient: bool = False
    warnings: list[Problem] = field(default_factory=list)  # Refusals that lie only on a branch.
    inner: list[Generated] = field(default_factory=list)  # The derivatives that the code itself calls.
    tallied_lines: list[SourceLine] = field(default_factory=list)  # For the bound on rounding error.
    pieces: list["Piece"] = field(default_factory=list)  # What the C back end has lowered.
    whole: "Piece | None" = None  # The one among them that is the whole target.
    obstacle: Problem | None = None  # Why there is no such one.

    @property
    def program(self) -> ir.Program:
        return self.analysed.program

    @property
    def backend(self) -> Backend:
        return backend_named(self.request.backend)

    def entry(self, wrt: tuple[Var, ...], checks: ir.Block, *, check_result: bool = False) -> Entry:
        """Returns the description of a derivative by `wrt`, with what the back end needs of it."""
        backend = self.backend
        return Entry(
            self.program,
            wrt,
            checks,
            check_result,
            # They are there only for speed, and cannot be differentiated again.
            has_short_helpers=backend.has_short_helpers and self.mode is Mode.DERIVATIVE,
            shadows_every_array=backend.shadows_every_array,
            binds_every_variable=backend.binds_every_variable,
        )


@dataclass(frozen=True)
class LeanCopy:
    """Names another function with the same parameters, which takes the calls whose arguments pass a test."""

    name: Ref
    test: Expr


@dataclass(frozen=True)
class Sweep:
    """Describes a derivative function that is to be generated."""

    derivative: str  # "jvp", "vjp" or "value_and_grad".
    name: Ref
    entry: Entry
    lean_copy: LeanCopy | None = None


@dataclass
class Output:
    """Holds a generated function, followed by its callees. The passes replace `functions`."""

    prepared: Prepared
    functions: list[Generated] = field(default_factory=list)
    sweep: Sweep | None = None  # None if the functions come from lifting.
    is_batched: bool = False  # The function is to take an array of points.
    direct_kernel: tuple[str, tuple[str, ...]] | None = None  # One that the API may call instead, on these.

    @property
    def mode(self) -> Mode:
        return self.prepared.mode

    @property
    def program(self) -> ir.Program:
        return self.prepared.program

    @property
    def backend(self) -> Backend:
        return self.prepared.backend
