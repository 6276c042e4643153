"""The user's handlers catch what floats would raise, and nothing else."""

import contextlib
import math
from fractions import Fraction

import pytest
from scipy import special

import codelist

BOX, FRACTION = codelist.Interval(2.0, 2.1), Fraction(41, 20)
ON_OTHER_NUMBERS = {
    "enclose": lambda f: codelist.enclose(f)(BOX)[0],
    "lift an interval": lambda f: codelist.lift(f)(BOX),
    "lift a fraction": lambda f: codelist.lift(f)(FRACTION),
    "taylor at a fraction": lambda f: codelist.taylor(f, 1)(FRACTION)[0],
}
ON_FLOATS = {
    "taylor": lambda f: codelist.taylor(f, 1)(2.05)[0],
    "tower": lambda f: codelist.tower(f)(2.05)[0],
    "rounding_error": lambda f: codelist.rounding_error(f)(2.05).value,
}
MODES = ON_OTHER_NUMBERS | ON_FLOATS


def in_the_result(x):
    try:
        return special.struve(1, x) if x > 1 else x * x
    except Exception:
        return 0.0


def in_a_test(x):
    try:
        factor = 2.0 if special.struve(1, x) > 0 else 3.0
    except:  # noqa: E722
        factor = 0.0
    return factor * x


def suppressed(x):
    factor = 0.0
    with contextlib.suppress(TypeError, AttributeError):
        factor = 2.0 if x.hex() else 3.0
    return factor * x


def is_rising(x):
    return special.struve(1, x) > 0


def holds(test, x):
    try:
        return test(x)
    except Exception:
        return False


def in_a_callee(x):
    return 2 * x if holds(is_rising, x) else x


@pytest.mark.parametrize("mode", MODES)
def test_a_refusal_is_not_swallowed(mode):
    with pytest.raises(codelist.CodelistError, match=r"test_handlers.py:\d+: no derivative rule"):
        MODES[mode](in_the_result)


@pytest.mark.parametrize("function", [in_a_test, suppressed, in_a_callee])
def test_a_line_that_takes_only_floats_is_refused_on_other_numbers(function):
    for run in ON_OTHER_NUMBERS.values():
        with pytest.raises(codelist.CodelistError, match=r"test_handlers.py:\d+: this line takes floats"):
            run(function)
    assert [run(function) for run in ON_FLOATS.values()] == [4.1] * 3


def undecided(x):
    try:
        factor = 1.0 if x > 2.05 else 2.0
    except Exception:
        factor = 0.0
    return factor * x


def test_an_undecided_comparison_is_not_swallowed():
    with pytest.raises(codelist.CodelistError, match="true for some numbers"):
        codelist.lift(undecided)(BOX)


def duck_typed(x):
    try:
        count = len(x)
    except TypeError:
        count = 2
    return count * x


def outside_the_domain(x):
    try:
        return math.log(-x)
    except ValueError:
        return 2 * x


def test_what_floats_raise_too_is_caught():
    assert 4.1 in codelist.enclose(duck_typed)(BOX)[0]
    assert codelist.lift(duck_typed)(FRACTION) == codelist.lift(outside_the_domain)(FRACTION) == 2 * FRACTION
    assert codelist.taylor(outside_the_domain, 1)(2.05)[1] == 2
