"""Finds the version of a helper that can run inside a Numba kernel.

The twin of `x` is `compiled_x`, in `templates/helpers/compiled/`. A few helpers that only this back end calls
exist in that form alone, and `codelist.ir.helpers` declares them without the prefix too.
"""

from codelist.ir import helpers
from codelist.ir.expressions import HELPERS, Ref
from codelist.rules.helper_index import helper_definitions

# Each of these uses the twin of another helper.
_SAME_AS = {
    helpers.times: helpers.scale,
    helpers.input_cells: helpers.cells,
    helpers.with_methods: helpers.as_scalar,
    helpers.strong_matmul: helpers.matmul_tangent,
    helpers.left_adjoint: helpers.matmul_left,
    helpers.right_adjoint: helpers.matmul_right,
}


def compiled_twin(helper: Ref) -> Ref | None:
    """Returns what a kernel calls in the place of this helper, or None if Numba has no version of it."""
    if helper in helpers.COMPILED:
        return helper
    name = f"compiled_{_SAME_AS.get(helper, helper).name}"
    return Ref(HELPERS, name) if name in helper_definitions() else None
