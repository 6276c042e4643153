"""Defines the default back end, whose modules are plain Python and NumPy.

Start with the class below. `elements.py` and `tuning.py` are its passes, and `batches.py` loops over points.
"""

from __future__ import annotations

from codelist.backends.base import Backend, Batched

TYPE_CHECKING = False  # Importing `typing` would slow the start of the command line.
if TYPE_CHECKING:
    from codelist.ir import statements as ir
    from codelist.transform.generated import Generated


class PythonBackend(Backend):
    """Leaves the sweeps in Python, spelled as it runs them fastest."""

    name = "python"
    title = "Python"

    inlines_every_call = False
    guesses_undeclared_kinds = False

    shadows_every_array = False
    binds_every_variable = False
    has_short_helpers = True

    adds_lean_copy = True
    has_lanes = True
    has_quick_sweeps = False
    compiles_series = False
    bounds_rounding_error = True
    runs_points_in_threads = False

    def over_points(
        self, function: Generated, program: ir.Program, batched: Batched
    ) -> tuple[list[ir.Stmt], list[Generated]]:
        from codelist.backends.python.batches import one_by_one

        return one_by_one(function, batched)
