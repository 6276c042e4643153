"""Defines what the rest of the compiler may ask of a back end."""

from __future__ import annotations

from abc import ABC, abstractmethod

TYPE_CHECKING = False  # Importing `typing` would slow the start of the command line.
if TYPE_CHECKING:
    from codelist.ir import statements as ir
    from codelist.transform.generated import Generated

Batched = tuple[tuple[int, str], ...]  # The position and the name of each argument with an axis of points.


class Backend(ABC):
    """Decides how generated code runs. A subclass states its facts, and overrides the methods that it needs.

    Its passes are rows of the table in `codelist.driver.passes`, which name its class. A subclass imports
    the compiler only inside its methods, so that looking a back end up stays cheap.
    """

    name: str  # As users write it.
    title: str  # As messages write it.

    # What it needs of the code list.
    inlines_every_call: bool  # Passive callees too are read and inlined, since it cannot call Python.
    extra_probe_depth = 0  # How many calls deeper passive callees are read, so that it can compile them.
    guesses_undeclared_kinds: bool  # A module without types is made only for the kinds that seem likely.

    # What it needs of the derivative.
    shadows_every_array: bool  # No array has a plain adjoint, which is None while it is zero.
    binds_every_variable: bool  # What the reverse sweep reads has a value of its own type on every path.
    has_short_helpers: bool  # It can run the helpers that are only for numbers and arrays.

    # What it offers.
    adds_lean_copy: bool  # A module without types gets a second function, for the kinds that seem likely.
    has_lanes: bool  # One sweep can carry many directions.
    has_quick_sweeps: bool  # A sweep costs so little that the Python between two of them must be short.
    compiles_series: bool  # Taylor coefficients come from compiled recurrences, not from lifting.
    bounds_rounding_error: bool
    runs_points_in_threads: bool  # So the points of a batch must not change a global.

    def require_installed(self) -> None:  # noqa: B027
        """Refuses if something that generation needs is missing."""

    def traits_of(self, argument: object) -> object:
        """Returns what generated code assumes of an argument beyond its kind. Other traits get other code."""
        return None

    @abstractmethod
    def over_points(
        self, function: Generated, program: ir.Program, batched: Batched
    ) -> tuple[list[ir.Stmt], list[Generated]]:
        """Returns the lines that run `function` at each point of a batch, and the functions they call."""
