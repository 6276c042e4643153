"""Defines the Numba back end: the same sweeps in a compiled kernel, under a wrapper that stays in Python.

Start with `jitted_sweeps.py`, which runs the other passes.
"""

from __future__ import annotations

from codelist.backends.base import Backend, Batched

TYPE_CHECKING = False  # Importing `typing` would slow the start of the command line.
if TYPE_CHECKING:
    from codelist.ir import statements as ir
    from codelist.transform.generated import Generated


class NumbaBackend(Backend):
    """Compiles the whole of a sweep, in which every variable must have one type, or refuses it."""

    name = "numba"
    title = "Numba"

    inlines_every_call = True
    guesses_undeclared_kinds = True

    shadows_every_array = True
    binds_every_variable = True
    has_short_helpers = False

    adds_lean_copy = False
    has_lanes = False
    has_quick_sweeps = True
    compiles_series = True
    bounds_rounding_error = False
    runs_points_in_threads = True

    def require_installed(self) -> None:
        import importlib.util

        from codelist.errors import refusal
        from codelist.ir.position import Problem

        if importlib.util.find_spec("numba") is None:
            way_out = "install codelist with its 'numba' extra"
            raise refusal(Problem("the numba back end needs Numba", way_out))

    def over_points(
        self, function: Generated, program: ir.Program, batched: Batched
    ) -> tuple[list[ir.Stmt], list[Generated]]:
        from codelist.backends.numba.batches import in_threads

        return in_threads(function, program, batched)
