"""No pass reads a helper's name, so a helper that is named like a check or a mark must be declared as one."""

from codelist.ir import helpers
from codelist.rules.helper_index import helper_definitions
from codelist.rules.registry import all_rules


def test_every_helper_named_like_a_check_is_declared_as_one():
    named = {name for name in helper_definitions() if name.startswith("require_")}
    assert {check.name for check in helpers.CHECKS} == named


def test_every_helper_named_like_a_mark_is_declared_as_one_if_it_has_a_rule():
    named = {rule.helper for rule in all_rules() if rule.helper.startswith("with_")}
    assert named
    assert named - {mark.name for mark in helpers.MARKS} == set()
