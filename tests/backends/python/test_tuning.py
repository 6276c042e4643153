"""What makes the Python back end quick changes no result."""

import math
import re
import warnings

import numpy as np
import pytest
from workloads import WORKLOADS, arguments

import codelist
from codelist.driver.generate import generate
from codelist.request import Request
from harness import check
from rule_cases import sample


def mean_ratio(x, power):
    total, count = 0.0, 0
    for i in range(1, len(x)):
        total += (x[i] / x[i - 1]) ** power
        count += 1
    return total / count


def is_tried_on_floats(function, **given):
    request = Request(function, (next(iter(given)),), arguments=given)
    return "_on_floats(" in generate(request, "adjoint", "value_and_grad").text


@pytest.mark.parametrize(
    ("x", "power"),
    [
        ([1.0, 2.0, 3.0], 2),
        ([0.0, 2.0], 2),
        ([1e-200, 1e-20], 2),
        ([-1.0, 2.0], 0.5),
        ([1.0], 2),
        ([1e-300, 1e300], 1),
    ],
)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_loops_on_floats_do_what_numpy_does(x, power, dtype):
    def outcome(function):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                value = function(point, power)
            except ZeroDivisionError:
                return "raised"
        return repr(value), [str(each.message) for each in caught]

    with np.errstate(over="ignore"):
        point = np.array(x, dtype)
    assert is_tried_on_floats(mean_ratio, x=point, power=power)
    gradient = codelist.value_and_grad(mean_ratio)
    assert outcome(lambda *args: gradient(*args)[0]) == outcome(mean_ratio)


def changes_its_argument(x):
    for i in range(len(x)):
        x[i] = 1 / x[i]
    return x[0]


def prints(x):
    for i in range(len(x)):
        print(x[i])
    return x[0]


def counts_with_booleans(x):
    total = 0.0
    for i in range(len(x)):
        total += x[i] * ((x[i] > 0) + (x[i] > 1))
    return total


def catches(x):
    total = 0.0
    for i in range(len(x)):
        try:
            total += math.atan(1 / x[i])
        except ZeroDivisionError:
            pass
    return total


def takes_the_size_of_a_root(x):
    total = 0.0
    for i in range(len(x)):
        total += abs(x[i] ** 0.5)
    return total


def test_a_root_of_a_negative_element_is_not_complex():
    with np.errstate(invalid="ignore"):
        assert math.isnan(codelist.value_and_grad(takes_the_size_of_a_root)(-np.ones(2))[0])


@pytest.mark.parametrize("function", [changes_its_argument, prints, counts_with_booleans, catches])
def test_what_could_tell_the_difference_keeps_numpy_scalars(function):
    assert not is_tried_on_floats(function, x=np.ones(2))


def test_one_value_is_kept_once_and_a_slope_is_not_computed_again():
    function, wrt, _ = WORKLOADS["kepler"]
    given = dict(zip(wrt, arguments("kepler")))
    text = generate(Request(function, wrt, arguments=given), "adjoint", "value_and_grad").text
    loop = re.sub("#.*", "", text[text.index("while tape") :])
    assert "math." not in loop and "anomaly_1" not in text


def smoothed(u, weight):
    u = u.copy()
    for i in range(1, len(u)):
        u[i] = weight * u[i] * u[i - 1]
    return np.sum(u)


def test_without_types_there_is_a_lean_path_and_a_general_one():
    derivatives = {}
    for u in (sample(3), sample(3).tolist(), sample(3, 2)):
        check(smoothed, u, 0.7, wrt="all", typed=(False,), derivatives=derivatives)
    assert "_value_and_grad_for_arrays" in derivatives["value_and_grad", False, "python"].__globals__
