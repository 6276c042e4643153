"""Each case gives a wrong number if a pass or a rule drops one of the conditions under which it is safe."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

import codelist
from codelist.ir import statements as ir
from codelist.ir.expressions import Const, fresh, op
from codelist.transform.optimise.algebra import fold
from codelist.transform.optimise.freeing import freeing_early
from harness import check, keeps_values_in_globals

STORED = 0.0


def cancelled_return(x):
    try:
        try:
            return x[0]
        finally:
            math.sqrt(-1.0)
    except ValueError:
        y = x[1] * x[2]
    return y * y


def return_passes_over_else(x):
    try:
        if x[0] > 0:
            return x[0] * x[1]
    except ValueError:
        pass
    else:
        return x[2]
    return 0.0


def read_stored():
    return STORED


def through_a_global(x):
    global STORED
    STORED = x[0] * x[1]
    return math.sin(read_stored())


def changed_under_its_other_name(x):
    weights = np.ones(3) + x * 0.0
    held = weights  # codelist: constant
    y = held * x
    weights[:] = 5.0
    return y


def changed_by_the_outer_loop(x):
    weights, y = np.ones(3), x
    for _ in range(2):
        weights += 1.0
        for _ in range(2):
            y = y * weights
    return y


def index_moves_on(x):
    total, i = 1.0, 0
    for _ in range(2):
        j = i + 1
        i += 1
        total = total * x[j]
    return total


def counter_is_reassigned(x):
    total = 1.0
    for i in range(2):
        if x[0] > 0:
            i = i + 1
        total = total * x[i]
    return total


def element_changes_in_a_loop(x):
    y = x * 1.0
    first, total = y[0], 0.0
    for _ in range(2):
        total = total + first * y[0]
        y[0] = total * x[1]
    return total


def fails_on_its_way_out(x):
    try:
        return x * x
    finally:
        math.sqrt(-1.0)


def result_of_a_failed_call(x):
    y, z = x[0], x[1]
    try:
        y = fails_on_its_way_out(z)
    except ValueError:
        pass
    return y


def squared_and_noted(x, notes):
    try:
        return x * x
    finally:
        notes.append(x)


def result_replaces_the_argument(x):
    y, notes = x[0], []
    for _ in range(2):
        y = squared_and_noted(y, notes)
    return y + notes[0] + notes[1]


@dataclass
class Gain:
    size: float


def object_changes_between_checkpointed_loops(x):
    gain, y = Gain(0.5), x[0]
    for _ in range(2):
        gain.size += 0.5
        for _ in range(3):  # codelist: checkpoint 2
            y = math.sin(gain.size * y)
    return y


def noted(notes):
    notes.append(1.0)
    return 2.0


def unless_zero(x, count, factor):
    return (count and factor) * x


def argument_that_the_callee_may_not_need(x):
    notes, count = [], int(x[1] > 0)
    y = unless_zero(x[0], count, noted(notes))
    return y + len(notes) * x[2]


def sine_before_and_cosine_after(x):
    angle, total = x[0], 0.0
    for _ in range(2):
        total += math.sin(angle)
        angle = angle * x[1]
        total += math.cos(angle)
    return total


def squared_twice(value):
    for _ in range(2):
        value = value * value
    return value


def callee_rebinds_its_parameter(x):
    y = x[0] * x[1]
    return squared_twice(y) + y


def weighted_power(x, weights, depth):
    return weighted_power(x * weights, weights, depth - 1) if depth else x


def changed_after_a_recursive_call(x):
    weights = np.full(3, 1.5)
    y = weighted_power(x, weights, 2)
    weights[:] = 0.25
    return y


def subtracted_from_a_slice(x):
    y = np.ones(3) * x
    y[1:] -= x[:2] * x[2]
    y[[0, 2]] -= x[1]
    return y


@pytest.mark.parametrize(
    "function",
    [
        argument_that_the_callee_may_not_need,
        sine_before_and_cosine_after,
        callee_rebinds_its_parameter,
        changed_after_a_recursive_call,
        subtracted_from_a_slice,
        cancelled_return,
        return_passes_over_else,
        changed_under_its_other_name,
        changed_by_the_outer_loop,
        index_moves_on,
        counter_is_reassigned,
        element_changes_in_a_loop,
        result_of_a_failed_call,
        result_replaces_the_argument,
        object_changes_between_checkpointed_loops,
    ],
)
def test_against_differences(function):
    check(function, np.array([0.7, -1.3, 0.4]), typed=(True,))


def test_a_value_that_comes_back_through_a_global():
    check(through_a_global, np.array([0.7, -1.3, 0.4]), typed=(True,), second=keeps_values_in_globals)


def test_a_zero_exponent_gives_no_slope_at_a_zero_base():
    assert codelist.jvp(lambda x, p: x**p)(1.0, 0.0, 0.0) == (1.0, 0.0)


def test_a_factor_is_not_divided_out_of_a_subnormal_product():
    gradient = codelist.grad(lambda a: np.prod(a))(np.array([1.1e-161, 3e-161]))
    assert gradient.tolist() == [3e-161, 1.1e-161]


def test_a_unit_factor_stays_before_a_comparison():
    """Without it, a sum of NumPy's truth values would be their `or`."""
    indicator = op("mul", Const(1.0), op("gt", fresh("x"), Const(0)))
    assert fold(op("add", indicator, indicator)) == op("add", indicator, indicator)


def test_an_array_that_the_next_iteration_reads_is_not_freed():
    adjoint = fresh("adjoint")
    body = (ir.While((), fresh("goes_on"), (ir.Assign(adjoint, op("neg", adjoint)),)),)
    (loop,) = freeing_early(body, {adjoint})
    assert [type(stmt) for stmt in loop.body] == [ir.Assign]


def test_fusion_does_not_move_an_expression_past_a_change_of_its_operand():
    def rescaled(x, gain):
        for _ in range(2):
            scaled = x * gain
            gain = gain + 1.0
            x = scaled + gain
        return x

    value, tangent = codelist.jvp(rescaled, backend="numba")(np.ones(1), np.ones(1), 2.0)
    assert (value.tolist(), tangent.tolist()) == ([19.0], [6.0])


def test_a_live_derivative_notices_a_longer_tuple():
    grad = codelist.grad(lambda x, shape: np.sum(np.full(shape, x)[0] * x))
    assert grad(1.0, (2,)) == 2.0
    assert grad(1.0, (2, 3)) == 6.0
