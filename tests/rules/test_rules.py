"""Every rule, in both modes."""

from pathlib import Path

import pytest

from codelist.rules.catalogue import catalogue
from codelist.rules.model import Constant
from codelist.rules.registry import all_rules
from rule_cases import all_cases, canonical

CASES = {
    f"{table}-{k}-{case.name}": case for table, cases in all_cases().items() for k, case in enumerate(cases)
}


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_rule(case):
    assert case.name in {rule.name for rule in case.run()}


def test_every_rule_has_a_case():
    tested = {case.name for case in CASES.values()}
    untested = {rule.name for rule in all_rules() if not isinstance(rule, Constant)} - tested
    assert sorted(name for name in untested if canonical(name) not in tested) == []


def test_the_list_of_functions_is_current():
    page = Path(__file__).parents[2] / "docs" / "functions.md"
    assert page.read_text(encoding="utf-8") == catalogue(), (
        "run: python -m codelist.rules.catalogue > docs/functions.md"
    )
