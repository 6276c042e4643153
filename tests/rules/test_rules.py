"""Every check of every rule case on the Python back end, each as a test of its own."""

import functools
from pathlib import Path

import pytest

import harness
from codelist.rules.catalogue import catalogue
from codelist.rules.model import Constant
from codelist.rules.registry import all_rules
from rule_cases import all_cases, canonical

CASES = {label: case for table in all_cases().values() for label, case in table.items()}


# The checks of one case run one after another, and share what has been generated for it.
@functools.lru_cache(maxsize=1)
def subject_of(case):
    return harness.Subject(case.function, case.args, case.wrt)


@functools.lru_cache(maxsize=1)
def changing_subject_of(case):
    return harness.Subject(*case.with_later_changes())


def first_order(case):
    subject = subject_of(case)
    if case.is_exact:
        harness.check_against_jacobian(subject, case.exact_jacobian)
    else:
        harness.check_against_differences(subject)
    assert set(case.names) <= {rule.name for rule in subject.rules}


def jacobians(case):
    harness.check_jacobians(subject_of(case), True, expected=case.exact_jacobian)


def second_order(case):
    if case.second_order_check is None:
        pytest.skip("the case gives no second derivative, and differences are no reference at this point")
    case.second_order_check(subject_of(case), True)


def aliasing(case):
    harness.check_against_differences(changing_subject_of(case))


def aliasing_jacobians(case):
    harness.check_jacobians(changing_subject_of(case), True)


def aliasing_second_order(case):
    if not case.is_smooth:
        pytest.skip("differences cannot confirm a second derivative at this point")
    harness.check_hessian_product(changing_subject_of(case), True)


def checks_of(case):
    with_aliasing = [aliasing, aliasing_jacobians, aliasing_second_order] if case.can_alias else []
    return [first_order, jacobians, second_order, *with_aliasing]


def marks_of(case, check):
    reason = case.faults.get(check.__name__)
    return [pytest.mark.xfail(reason=reason, strict=True)] if reason else []


@pytest.mark.parametrize(
    ("case", "check"),
    [
        pytest.param(case, check, id=f"{label}-{check.__name__}", marks=marks_of(case, check))
        for label, case in CASES.items()
        for check in checks_of(case)
    ],
)
def test_rule(case, check):
    check(case)


@pytest.mark.quick
def test_every_rule_has_a_case():
    tested = {name for case in CASES.values() for name in case.names}
    untested = {rule.name for rule in all_rules() if not isinstance(rule, Constant)} - tested
    assert sorted(name for name in untested if canonical(name) not in tested) == []


@pytest.mark.quick
def test_the_list_of_functions_is_current():
    page = Path(__file__).parents[2] / "docs" / "functions.md"
    assert page.read_text(encoding="utf-8") == catalogue(), (
        "run: python -m codelist.rules.catalogue > docs/functions.md"
    )
