"""States the rules for the helpers that marked loops call, none of which has a derivative."""

from codelist.rules.model import Rule, constant

RULES: list[Rule] = [
    *constant("helpers.require_kept"),
    *constant("helpers.are_alike", "scalar", "bool"),
    *constant("helpers.steps_to_settle", "scalar", "int"),
]
