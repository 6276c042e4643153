"""Every rule, in both modes."""

import pytest
from rule_cases import all_cases

from codelist.rules.model import Constant
from codelist.rules.registry import all_rules

CASES = {
    f"{table}-{k}-{case.name}": case for table, cases in all_cases().items() for k, case in enumerate(cases)
}


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_rule(case):
    assert case.name in {rule.name for rule in case.run()}


def test_every_rule_has_a_case():
    tested = {case.name for case in CASES.values()}
    assert sorted({rule.name for rule in all_rules() if not isinstance(rule, Constant)} - tested) == []
