"""States rules for the helpers that derivatives are written with, so they can be differentiated again."""

from codelist.rules.model import Rule, constant, elementwise, linear

_CHECKS = """
    require_scalar require_number require_room require_inexact
    require_no_objects
    require_unchanged require_scalar_kind require_kind
    require_same require_plain require_stored require_shape
    require_description require_indexable require_plain_store
    require_separate require_out_of_reach require_as_stored
    require_same_fields require_plain_setattr require_harmless_method
"""
_TESTS = """
    has_nan is_array is_sequence is_dict has_shadow is_view
    has_converged has_hardly_moved has_hardly_run
    is_built_in_method is_basic is_sparse
"""


def _helpers(names: str) -> str:
    return " ".join(f"helpers.{name}" for name in names.split())


def _guard(name: str, in_tangent: str, in_adjoint: str) -> list[Rule]:
    """Returns the rule of a helper that passes a value on, and checks its derivative at a kink."""
    tangents, adjoints = ({"value": f"{check}(seed, is_kink, line)"} for check in (in_tangent, in_adjoint))
    return linear(f"helpers.{name}", "value, is_kink", "same", adjoints, tangents=tangents, view=True)


RULES: list[Rule] = [
    *constant(_helpers(_CHECKS)),
    *constant(_helpers("as_a_miss unless_all_hit unless_equal unless_hit refuse_hit")),
    *constant(_helpers(_TESTS), "scalar", "bool"),
    *constant(_helpers("dtype_of attribute_names record_like as_it_was")),
    *constant(_helpers("count_of field_position"), "scalar", "int"),
    *constant("helpers.unit_directions"),
    *constant("helpers.shape_of_jacobian", "dimensions"),
    *constant("helpers.zeros_for", "like", "float"),
    *elementwise(
        _helpers("scale times scaled_number"),
        "factor, other",
        "other",
        "factor",
        dtype="promote",
        selected=("other",),
    ),
    *elementwise("helpers.divide", "x, y", "divide(1.0, y)", "-divide(result, y)"),
    *elementwise("helpers.as_float", "x", "1", tame=True),
    *elementwise("helpers.ieee_power", "x, y", "slope_in_base(x, y)", "slope_in_exponent(x, result)"),
    *elementwise(
        "helpers.slope_in_base",
        "x, y",
        "scale(y, slope_in_base(x, one_less(y)))",
        "ieee_power(x, one_less(y)) + slope_in_exponent(x, result)",
    ),
    *elementwise("helpers.slope_in_exponent", "x, y", "ratio(y, x)", "slope_in_exponent(x, y**0)"),
    *elementwise("helpers.quotient_or_zero", "x, y", "divide(1.0, y)", "-quotient_or_zero(result, y)"),
    *elementwise("helpers.sech_squared", "x", "-2 * result * tanh(x)"),
    *_guard("at_tip_of_cone", "require_still", "require_no_tip"),
    *_guard("at_repeated_values", "require_simple", "require_simple"),
    *elementwise(
        "helpers.share_of_sum",
        "x, y, unit",
        "unit * result * share_of_sum(y, x, unit)",
        "-unit * result * share_of_sum(y, x, unit)",
    ),
    *elementwise("helpers.mirrored_real", "number, value", "1", "0", dtype="real", complex_part=True),
    *linear(
        "helpers.mirrored_array",
        "value, shadow",
        "like",
        {"shadow": "unbroadcast(seed, shape(shadow))"},
        dtype="float",
        indices=("value",),
    ),
    *linear(
        "helpers.unbroadcast",
        "a, shape",
        "fitted",
        {"a": "spread(np.reshape(seed, shape), shape(a))"},
        view=True,
    ),
    *linear(
        "helpers.left_adjoint",
        "adjoint, right, shape",
        "shaped",
        {
            "adjoint": "matmul_tangent(seed, right, True)",
            "right": "matmul_right(adjoint, seed, shape(right))",
        },
    ),
    *linear(
        "helpers.right_adjoint",
        "adjoint, left, shape",
        "shaped",
        {"adjoint": "matmul_tangent(seed, left, False)", "left": "matmul_left(adjoint, seed, shape(left))"},
    ),
    *linear(
        "helpers.spread",
        "a, shape",
        "fitted",
        {"a": "unbroadcast(seed, shape(a))"},
        view=True,
        read_only=True,
    ),
]
