"""The helpers of marked loops."""

from codelist.rules.model import Rule, constant

RULES: list[Rule] = [
    *constant("helpers.require_kept"),
    *constant("helpers.are_alike", "scalar", "bool"),
    *constant("helpers.steps_to_settle", "scalar", "int"),
]
