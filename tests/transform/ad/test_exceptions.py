"""Exceptions that cut active work short, and handlers that must not catch a refusal."""

import contextlib
import math
import warnings

import numpy as np
import pytest
from scipy.special import zeta

import codelist
from harness import check_at


def halfway(x, y):
    total = x
    try:
        total = total * y
        total += math.sqrt(x)
        total = total * math.log(y)
    except ValueError:
        total = total * total
    else:
        total = math.sin(total)
    finally:
        total *= y
    return total


def inside_a_loop(x, y):
    values = np.ones(4)
    total = y
    try:
        for k in range(4):
            values[k] = values[k - 1] * x + total
            total = total * values[k]
            total += math.sqrt(y + 1.5 - k)
    except ValueError:
        total = total * x
    return total * values


def around_each_iteration(x, y):
    total = x
    for k in range(4):
        try:
            total = total * y + 1
            if k == 1:
                raise KeyError(k)
            total += math.log(x + k)
            if k == 3:
                return total * x
        except (KeyError, ValueError) as error:
            total *= len(error.args) * y
            continue
        finally:
            y = y * 0.9
    return total


def spoil(values, x):
    values[0] *= x
    values[1] = math.sqrt(x)
    values[0] *= x


def in_a_callee_that_writes(x, y):
    values = [y, y * y]
    try:
        spoil(values, x)
    except ValueError:
        values[1] *= x
    return values[0] * values[1]


def nested(x, y):
    try:
        try:
            x = x * y
            x = math.sqrt(x)
        except ValueError:
            x = x * x
            y = math.log(y) * x
        finally:
            x = x + y
    except Exception:
        y = y * x
    return x * y


def suppressed(x, y):
    with contextlib.suppress(ValueError):
        y = y * x
        y = y * math.sqrt(x)
    with np.errstate(all="raise"), warnings.catch_warnings():
        warnings.simplefilter("error")
        return x * y


@pytest.mark.parametrize(
    "function", [halfway, inside_a_loop, around_each_iteration, in_a_callee_that_writes, nested, suppressed]
)
def test_each_path(function):
    check_at(function, [(0.7, 1.9), (-0.6, 0.8), (0.7, -0.4), (-0.3, -0.9)], wrt="all")


def bare_handler(x):
    try:
        return zeta(x) if x > 1 else x
    except:  # noqa: E722
        return 0.0


def suppressing_manager(x):
    y = x
    with contextlib.suppress(Exception):
        if x > 1:
            y = zeta(x)
    return y


@pytest.mark.parametrize("function", [bare_handler, suppressing_manager])
@pytest.mark.parametrize("mode", [codelist.jvp, codelist.vjp])
def test_a_refusal_is_never_swallowed(function, mode):
    derivative = mode(function)
    assert derivative(1.0, 0.5) == (0.5, 1.0)
    with pytest.raises(
        NotImplementedError, match=r"test_exceptions.py:\d+: no derivative rule for scipy.special.zeta"
    ):
        derivative(1.0, 2.0)


@pytest.mark.parametrize("mode", [codelist.jvp, codelist.vjp])
@pytest.mark.parametrize(
    ("x", "error"), [(-1.0, ValueError), (2.0, ZeroDivisionError), (5.0, AssertionError)]
)
def test_the_users_exceptions_are_raised(mode, x, error):
    def fragile(x):
        assert x < 4
        unused = 1 / (x - 2)  # noqa: F841
        return math.sqrt(x)

    with pytest.raises(error):
        mode(fragile)(1.0, x)
