"""The helpers that derivatives are written with, so that those can be differentiated again."""

from codelist.rules.model import Rule, constant, elementwise, linear

_CHECKS = """
    refusal.require_scalar refusal.require_number refusal.require_room refusal.require_inexact
    refusal.require_no_objects
    refusal.require_unchanged refusal.require_scalar_kind refusal.require_kind
    refusal.require_same shadows.require_plain object_shadows.require_stored shadows.require_shape
    object_shadows.require_description storage.require_indexable overlaps.require_plain_store
    separation.require_separate separation.require_out_of_reach object_shadows.require_as_stored
    object_shadows.require_same_fields
"""
_TESTS = """
    numbers.has_nan shadows.is_array shadows.is_sequence shadows.is_dict shadows.has_shadow storage.is_view
    storage.is_basic arrays.is_sparse
"""


def _helpers(names: str) -> str:
    return " ".join(f"helpers.{name}" for name in names.split())


def _guard(name: str, in_tangent: str, in_adjoint: str) -> list[Rule]:
    tangents, adjoints = ({"value": f"{check}(seed, is_kink, line)"} for check in (in_tangent, in_adjoint))
    return linear(f"helpers.kinks.{name}", "value, is_kink", "same", adjoints, tangents=tangents, view=True)


RULES: list[Rule] = [
    *constant(_helpers(_CHECKS)),
    *constant(_helpers(_TESTS), "scalar", "bool"),
    *constant(_helpers("arrays.dtype_of shadows.attribute_names shadows.record_like shadows.as_it_was")),
    *constant(_helpers("arrays.count_of object_shadows.field_position"), "scalar", "int"),
    *constant("helpers.jacobians.unit_directions"),
    *constant("helpers.jacobians.shape_of_jacobian", "dimensions"),
    *constant("helpers.marks.zeros_for", "like", "float"),
    *elementwise(
        _helpers("numbers.scale numbers.times shadows.scaled_number"),
        "factor, other",
        "other",
        "factor",
        dtype="promote",
        selected=("other",),
    ),
    *elementwise("helpers.numbers.divide", "x, y", "divide(1.0, y)", "-divide(result, y)"),
    *elementwise("helpers.numbers.as_float", "x", "1", tame=True),
    *elementwise("helpers.slopes.ieee_power", "x, y", "slope_in_base(x, y)", "slope_in_exponent(x, result)"),
    *elementwise(
        "helpers.slopes.slope_in_base",
        "x, y",
        "scale(y, slope_in_base(x, y - 1))",
        "ieee_power(x, y - 1) + slope_in_exponent(x, result)",
    ),
    *elementwise("helpers.slopes.slope_in_exponent", "x, y", "ratio(y, x)", "slope_in_exponent(x, y**0)"),
    *elementwise("helpers.slopes.quotient_or_zero", "x, y", "divide(1.0, y)", "-quotient_or_zero(result, y)"),
    *elementwise("helpers.slopes.sech_squared", "x", "-2 * result * tanh(x)"),
    *_guard("at_tip_of_cone", "require_still", "require_no_tip"),
    *_guard("at_repeated_values", "require_simple", "require_simple"),
    *elementwise(
        "helpers.slopes.share_of_sum",
        "x, y, unit",
        "unit * result * share_of_sum(y, x, unit)",
        "-unit * result * share_of_sum(y, x, unit)",
    ),
    *elementwise("helpers.shadows.mirrored_real", "number, value", "1", "0", dtype="real"),
    *linear(
        "helpers.shadows.mirrored_array",
        "value, shadow",
        "like",
        {"shadow": "unbroadcast(seed, shape(shadow))"},
        dtype="float",
        indices=("value",),
    ),
    *linear(
        "helpers.numbers.unbroadcast",
        "a, shape",
        "fitted",
        {"a": "spread(np.reshape(seed, shape), shape(a))"},
        view=True,
    ),
    *linear(
        "helpers.dense_products.left_adjoint",
        "adjoint, right, shape",
        "shaped",
        {
            "adjoint": "matmul_tangent(seed, right, True)",
            "right": "matmul_right(adjoint, seed, shape(right))",
        },
    ),
    *linear(
        "helpers.dense_products.right_adjoint",
        "adjoint, left, shape",
        "shaped",
        {"adjoint": "matmul_tangent(seed, left, False)", "left": "matmul_left(adjoint, seed, shape(left))"},
    ),
    *linear("helpers.numbers.spread", "a, shape", "fitted", {"a": "unbroadcast(seed, shape(a))"}, view=True),
]
