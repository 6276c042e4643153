"""Every rule case on the C back end. Set CODELIST_TEST_SHARE=1 to give all of them the further checks too."""

import contextlib
import zlib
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


def is_in_share(label, share):
    return zlib.crc32(label.encode()) % min(share, harness.FURTHER_SHARE or share) == 0


def labelled(table, cases):
    """Cases that share one check are listed once."""
    distinct = {id(own): own for own in (getattr(each, "case", each) for each in cases)}
    return {f"{table}-{k}-{case.name}": case for k, case in enumerate(distinct.values())}


TABLES = {table: labelled(table, cases) for table, cases in all_cases().items()}


def is_list_of_floats(value):
    return type(value) is list and value and all(isinstance(item, float) for item in value)


def without_lists(case):
    """Kernels neither differentiate nor return lists, so the case reaches more with arrays and tuples."""
    function, args = (
        case.function,
        tuple(np.array(each) if is_list_of_floats(each) else each for each in case.args),
    )
    try:
        value = harness.Subject(function, args, case.wrt).value
    except (AttributeError, TypeError, ValueError):  # The case is about what only lists can do.
        return case
    if type(value) is list and case.wrt == "all" and len(args) <= 2:
        pack = np.array if is_list_of_floats(value) else tuple
        packed = (lambda x: pack(function(x))) if len(args) == 1 else (lambda x, y: pack(function(x, y)))
        return replace(case, function=packed, args=args)
    return replace(case, args=args) if any(map(is_list_of_floats, case.args)) else case


def checked(case):
    """Without kernels, the module is the Python back end's, which has its own tests."""
    compiled = Compiled(case.function, case.args, case.wrt)
    if compiled.has_kernels:
        compiled.check(case.exact_jacobian())
    return compiled


def check_aliasing(case):
    changing = case.jacobian is case.reference is None and harness.with_later_changes(
        case.function, case.args, case.wrt
    )
    if changing and (compiled := Compiled(*changing)).has_kernels:
        compiled.check()


def check_further(case):
    subject, jacobian = harness.Subject(case.function, case.args, case.wrt), case.exact_jacobian()
    shape = harness.flatten(subject.value).size, harness.flatten(subject.inputs).size
    with np.errstate(all="ignore"):  # Else the harness's filter of warnings would make kernels decline.
        expected = None if jacobian is None else np.reshape(np.asarray(jacobian, float), shape)
        harness.check_jacobians(subject, True, "c", expected)
        if jacobian is None and case.second is None:
            harness.check_hessian_product(subject, True, "c")


def completes_in_c(label, case):
    compiled = checked(case)
    if not compiled.has_kernels and (plainer := without_lists(case)) is not case:
        case, compiled = plainer, checked(plainer)
    # A view of an argument is never a kernel's result, so only the aliasing check compiles its lowering.
    gives_view = compiled.obstacle and "part of an argument" in compiled.obstacle.message
    if gives_view or (compiled.has_kernels and is_in_share(f"aliasing {label}", 12)):
        check_aliasing(case)
    if not compiled.has_kernels:
        return False
    has_short_axes = any(1 < length <= 4 for leaf in harness.leaves(case.args) for length in np.shape(leaf))
    if has_short_axes and is_in_share(f"loops {label}", 4):
        with unknown_lengths():
            checked(case)
    if is_in_share(f"further {label}", 40):
        check_further(case)
    return compiled.has_run_in_c_alone


@contextlib.contextmanager
def collecting(failures, label):
    try:
        yield
    except Exception as error:
        error.add_note(f"in the case {label}")
        failures.append(error)


@pytest.mark.parametrize("table", TABLES)
def test_the_cases_are_right_and_enough_of_them_run_in_c(table):
    failures, completed = [], 0
    for label, case in TABLES[table].items():
        with collecting(failures, label):
            completed += completes_in_c(label, case)
    if failures:
        raise ExceptionGroup(f"{len(failures)} cases failed", failures)
    assert completed >= COMPLETED.get(table, 0)


def check_a_sample_with_loops():
    """Runs in a process of its own, and prints how many cases completed."""
    tables = "arrays calculus linalg products reductions selection shapes".split()
    cases = [case for table in tables for label, case in TABLES[table].items() if is_in_share(label, 20)]
    with unknown_lengths():
        print(sum(checked(case).has_run_in_c_alone for case in cases))


def test_a_sample_is_clean_under_the_sanitizers():
    assert (
        int(run_sanitized("from backends.c import test_rule_cases as t; t.check_a_sample_with_loops()")) >= 10
    )
