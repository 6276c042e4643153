"""Every check of every rule case on the C back end, each as a test of its own."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from backends.c.kernel_counts import run_sanitized
from c_harness import Compiled, unknown_lengths

import harness
from rule_cases import all_cases

# How many cases of each table run in C from end to end. Raise these as lowerings are added.
COMPLETED = {
    "arrays": 47,
    "calculus": 27,
    "iteration": 4,
    "linalg": 8,
    "products": 29,
    "builtin": 17,
    "reductions": 33,
    "scalar": 194,
    "scipy_linalg": 5,
    "selection": 23,
    "shapes": 30,
    "special": 13,
    "ufuncs": 9,
}


TABLES = all_cases()
# These are the tables whose kernels compute addresses in arrays.
SANITIZED = ["arrays", "calculus", "linalg", "products", "reductions", "selection", "shapes"]


def is_list_of_floats(value):
    return type(value) is list and value and all(isinstance(item, float) for item in value)


def with_arrays(args):
    return tuple(np.array(each) if is_list_of_floats(each) else each for each in args)


def without_lists(case):
    """Kernels neither differentiate nor return lists, so the case reaches more with arrays and tuples."""
    function, args = case.function, with_arrays(case.args)
    try:
        value = harness.Subject(function, args, case.wrt).value
    except (AttributeError, TypeError, ValueError):  # The case is about what only lists can do.
        return case
    if type(value) is list and case.wrt == "all" and len(args) <= 2:
        pack = np.array if is_list_of_floats(value) else tuple
        packed = (lambda x: pack(function(x))) if len(args) == 1 else (lambda x, y: pack(function(x, y)))
        return replace(case, function=packed, args=args)
    return replace(case, args=args) if any(map(is_list_of_floats, case.args)) else case


@functools.lru_cache(maxsize=1)  # The checks of one case run one after another.
def compiled_form(case):
    """Returns the case, or its form without lists if only that has kernels, and its module."""
    compiled = Compiled(case.function, case.args, case.wrt)
    if not compiled.has_kernels and (plainer := without_lists(case)) is not case:
        return plainer, Compiled(plainer.function, plainer.args, plainer.wrt)
    return case, compiled


def require_kernels(compiled):
    if not compiled.has_kernels:
        pytest.skip("it has no kernels, so its module is the Python back end's")


def with_kernels(case):
    case, compiled = compiled_form(case)
    require_kernels(compiled)
    return case, compiled.subject


@functools.cache  # A table's count takes the answers from the tests of its cases, if they ran here.
def completes_in_c(case):
    """Checks the case's kernels, and returns whether they did all the work."""
    case, compiled = compiled_form(case)
    if compiled.has_kernels:
        compiled.check(case.exact_jacobian)
    return compiled.has_run_in_c_alone


def first_order(case):
    completes_in_c(case)
    require_kernels(compiled_form(case)[1])


def jacobians(case):
    case, subject = with_kernels(case)
    with np.errstate(all="ignore"):  # Else the harness's filter of warnings would make kernels decline.
        harness.check_jacobians(subject, True, "c", case.exact_jacobian)


def second_order(case):
    if not case.is_smooth:
        pytest.skip("differences cannot confirm a second derivative at this point")
    _, subject = with_kernels(case)
    with np.errstate(all="ignore"):
        harness.check_hessian_product(subject, True, "c")


def aliasing(case):
    case, plain = compiled_form(case)
    # A view of an argument is never a kernel's result, so only this check compiles its lowering.
    if not (plain.obstacle and "part of an argument" in plain.obstacle.message):
        require_kernels(plain)
    if not case.can_alias:
        pytest.skip("its first argument stays a list")
    compiled = Compiled(*case.with_later_changes())
    require_kernels(compiled)
    compiled.check()


def loops(case):
    """Checks the vector loops that longer axes would get, since short ones are unrolled."""
    case, _ = with_kernels(case)
    with unknown_lengths():
        compiled = Compiled(case.function, case.args, case.wrt)
        require_kernels(compiled)
        compiled.check(case.exact_jacobian)


def checks_of(case):
    checks = [first_order, jacobians, second_order]
    as_arrays = replace(case, args=with_arrays(case.args))
    if as_arrays.can_alias:
        checks.append(aliasing)
    if any(1 < length <= 4 for leaf in harness.leaves(as_arrays.args) for length in np.shape(leaf)):
        checks.append(loops)
    return checks


@pytest.mark.parametrize(
    ("case", "check"),
    [
        pytest.param(case, check, id=f"{label}-{check.__name__}")
        for table in TABLES.values()
        for label, case in table.items()
        for check in checks_of(case)
    ],
)
def test_rule(case, check):
    check(case)


@pytest.mark.slow
@pytest.mark.parametrize("table", COMPLETED)
def test_enough_cases_run_in_c(table):
    assert sum(map(completes_in_c, TABLES[table].values())) >= COMPLETED[table]


def check_with_loops(table):
    """Runs in a process of its own, and prints how many cases completed."""
    with unknown_lengths():
        print(sum(map(completes_in_c, TABLES[table].values())))


@pytest.mark.slow
@pytest.mark.parametrize("table", SANITIZED)
def test_the_cases_are_clean_under_the_sanitizers(table):
    completed = run_sanitized(f"from backends.c import test_rule_cases as t; t.check_with_loops({table!r})")
    # This shows that kernels ran. It is not the full count, since some lowerings need a known length.
    assert int(completed) > COMPLETED[table] // 2
