"""The helpers of marked loops."""

from codelist.rules.model import Rule, constant

RULES: list[Rule] = [
    *constant("helpers.fixed_points.require_kept"),
    *constant("helpers.fixed_points.are_alike", "scalar", "bool"),
    *constant("helpers.fixed_points.steps_to_settle", "scalar", "int"),
]
