"""Faults that tests/random_programs found, and others of their kinds, each in a few lines."""

import itertools
import math
from contextlib import suppress

import numpy as np
import pytest

import codelist
from harness import Subject, check, check_at

X = np.array([0.7, -0.4, 1.1])


def endless_loop_in_a_branch(x, p):
    total = x[0] * p
    if p > 0:
        count = 0
        while True:
            total = math.sin(total) * x[1]
            count += 1
            if count > 2:
                break
    return total


def checkpoints_in_a_branch(x, p):
    if p > 0:
        total = x[0] * p
    else:
        total = x[2]
        for _ in range(5):  # codelist: checkpoint 2
            total = math.sin(total) * x[1]
    return total


def cancelled_return(x, p):
    with suppress(ValueError):
        try:
            return x[0] * p
        finally:
            math.sqrt(p)
    return x[1] * p


def cancelled_continue(x, p):
    total = p
    for i in range(3):
        with suppress(ValueError):
            try:
                total *= x[i]
                if i < 2:
                    continue
            finally:
                total += math.sqrt(p)
        total = total * p + 1
    return total


@pytest.mark.parametrize(
    "function", [endless_loop_in_a_branch, checkpoints_in_a_branch, cancelled_return, cancelled_continue]
)
def test_both_ways_through_a_branch(function):
    check_at(function, [(X, 0.5), (X, -0.5)], wrt=("x", "p"))


def recorded_with_an_index(x, depth):
    total = x[0]
    for i in range(2):
        total = total * x[i + 1]
        if total > 1e9:
            break
    return total * recorded_with_an_index(x, depth - 1) if depth else total


def test_an_index_stays_whole_when_recorded_beside_a_float():
    check_at(recorded_with_an_index, [(X, 1)])


def product_of_tests(x, i):
    return ((x[i] > 0) * (x[i] > -1) + (x[i] > 0.5) * (x[i] > -1)) * x[i]


def sum_of_tests(x, i):
    return sum([x[i] > 0], x[i] > 0.5) * x[i]


def sometimes_a_test(x, i):
    return ((x[i] > 0 if i else 0) + (x[i] > 0.5)) * x[i]


def comparisons_kept_in_a_list(x, i):
    kept = []
    kept.append((x[i] > 0, x[i] > -1))
    pair = kept.pop()
    return (pair[0] + pair[1]) * x[i]


def comparisons_kept_in_a_tuple(x, i):
    pair = x[i] > 0, x[i] > -1
    return sum(pair, False) * x[i]


def compared_with_a_list(x, i):
    return np.sum(x[i] != [0.0, 2.0]) * x[i]


def root_through_numpy(x, i):
    return x[i] if np.exp(x[i] ** 0.5) > 0 else 0.0


def root_that_is_no_number(x, i):
    root = x[i]
    root **= 0.5
    return x[i] if root == root else 0.0


def summed(x, term):
    total = 0.0
    for i in range(len(x)):
        total += term(x, i) + x[i]
    return total


@pytest.mark.parametrize(
    "term",
    [
        product_of_tests,
        sum_of_tests,
        sometimes_a_test,
        comparisons_kept_in_a_list,
        comparisons_kept_in_a_tuple,
        compared_with_a_list,
        root_through_numpy,
        root_that_is_no_number,
    ],
)
def test_elements_behave_as_numpy_scalars(term):
    check_at(summed, [(X, term)], typed=(True,))


def runs_over_a_growing_list(x):
    items, total = [x[0], x[1]], 0.0
    for item in items:  # codelist: checkpoint 2
        if len(items) < 5:
            items.append(item * x[2])
        total += item * item
    return total


def runs_over_changing_weights(x):
    weights, total = np.array([1.0, 2.0, 0.5]), x[0]
    for weight in weights:  # codelist: checkpoint 2
        weights[:] = 0.9 * weights
        total = math.sin(total * weight)
    return total


def runs_over_rows_that_change_later(x):
    rows, total = [np.array([1.0, 2.0]), np.array([0.5, 0.3])], x[0]
    for row in rows:  # codelist: checkpoint 2
        total = math.sin(total * row[0])
    rows[0][0] = 5.0
    return total


def leaves_an_endless_count(x):
    total = x[0]
    for i in itertools.count():  # codelist: checkpoint 2
        total = math.sin(total * x[1] + i)
        if i > 3:
            break
    return total


def hands_on_what_it_was_given(x):
    squares, best = x * x, x.copy()
    for i in range(4):  # codelist: checkpoint 2
        if i == 2:
            best = squares
    best[0] *= x[1]
    return squares.sum() * best[0]


def stores_what_it_was_given(x):
    squares, kept = x * x, []
    for _ in range(3):  # codelist: checkpoint 2
        kept.append(squares)
    squares *= x
    return kept[0][0] * kept[1][1]


def reads_a_list_that_is_rearranged_later(x):
    items, total = [x[0], x[1]], x[2]
    for _ in range(3):  # codelist: checkpoint 2
        total = total * items[0] + items[1]
    items.reverse()
    return total * items[1]


class Spring:
    def __init__(self, stiffness):
        self.stiffness = stiffness


def reads_an_object_that_changes_later(x):
    spring, total = Spring(x[0]), x[1]
    for _ in range(3):  # codelist: checkpoint 2
        total = math.sin(total * spring.stiffness)
    spring.stiffness = x[2]
    return total * spring.stiffness


def relaxed(spring, total, depth):
    for _ in range(3):  # codelist: checkpoint 2
        total = math.sin(total * spring.stiffness)
    return relaxed(spring, total, depth - 1) if depth else total


def has_a_caller_that_changes_the_object(x):
    spring = Spring(x[0])
    total = relaxed(spring, x[1], 1)
    spring.stiffness = x[2]
    return total * spring.stiffness


def drops_a_part_that_it_changed(x):
    held = {"items": [x[0]], "array": x * x}
    items, array = held["items"], held["array"]
    for i in range(3):  # codelist: checkpoint 2
        held["items"][0] *= x[i]
        held["array"][i] *= x[1]
        if i == 1:
            held["items"], held["array"] = [x[2]], x.copy()
    return items[0] * held["items"][0] + array @ held["array"]


def skips_the_marked_loop_at_first(x):
    total = x[0]
    for i in range(3):
        if i:
            for item in x:  # codelist: checkpoint 2
                total = math.sin(total * item)
    return total


def uses_up_a_generator_in_each_step(x):
    total = x[0]
    for _ in range(3):  # codelist: checkpoint 2
        rows = [x] * 2
        with suppress(ValueError):
            total *= sum(row[2] for row in rows)
            total += math.sqrt(sum(row[1] for row in [X]))
    return total


def calls_a_closure(x):
    stiffness, total = x[0], x[1]

    def step(value):
        return math.sin(value * stiffness)

    for _ in range(3):  # codelist: checkpoint 2
        total = step(total)
    return total


@pytest.mark.parametrize(
    "function",
    [
        reads_a_list_that_is_rearranged_later,
        reads_an_object_that_changes_later,
        has_a_caller_that_changes_the_object,
        drops_a_part_that_it_changed,
        skips_the_marked_loop_at_first,
        uses_up_a_generator_in_each_step,
        calls_a_closure,
        runs_over_a_growing_list,
        runs_over_changing_weights,
        runs_over_rows_that_change_later,
        leaves_an_endless_count,
        hands_on_what_it_was_given,
        stores_what_it_was_given,
    ],
)
def test_checkpoints_change_no_result(function):
    check(function, X, typed=(True,))


def changes_its_rows(x):
    total = x[0]
    for row in np.ones((3, 2)):  # codelist: checkpoint 2
        row *= 2
        total = math.sin(total * row[0])
    return total


def changes_a_captured_variable_later(x):
    def step(value):
        return value * stiffness

    stiffness, total = x[0], x[1]
    for _ in range(3):  # codelist: checkpoint 2
        total = step(total)
    stiffness = x[2]
    return step(total)


def collects_closures(x):
    scalings = []
    for i in range(3):  # codelist: checkpoint 2
        scalings.append(lambda value, factor=x[i]: value * factor)
    return scalings[0](x[1])


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (changes_its_rows, "changes the items"),
        (changes_a_captured_variable_later, "changes after it"),
        (collects_closures, "hands on a function"),
    ],
)
def test_checkpoints_refuse_what_a_repeated_step_would_find_changed(function, message):
    with pytest.raises(codelist.CodelistError, match=message):
        codelist.grad(function)(X)


def discards_an_infinite_product(x):
    return np.where([True, False], x, x * np.inf) + np.where([False, True], x, x * math.nan)[1]


def discards_a_division_by_zero(x):
    return np.minimum(x, x / 0) + min(x[1], x[0] / 0, x[0] * 1e999)


@pytest.mark.parametrize("function", [discards_an_infinite_product, discards_a_division_by_zero])
def test_a_constant_slope_that_is_not_finite_leaves_no_nan(function):
    def first(x):
        return function(x)[0]

    with np.errstate(all="ignore"):
        assert codelist.grad(first)(np.ones(2)).tolist() == [1, 1]
        assert codelist.jvp(first)(np.array([0.0, 1.0]), np.ones(2))[1] == 1
        assert codelist.jacobian(function)(np.ones(2))[0].tolist() == [1, 1]


def fills_a_list(x, source):
    items = list(source)
    items.insert(0, x[0])
    items[1] *= x[1]
    return x[2] * items[-1] + items[0] * items[1]


@pytest.mark.parametrize("source", [range(1, 4), np.array([1.0, 2.0]), {1: 2.0, 3: 4.0}], ids=type)
def test_a_list_made_of_any_passive_iterable_takes_differentiated_items(source):
    check(fills_a_list, X, source)


def turns_an_unpacked_item(x):
    first, *_ = x
    return (first * (first + 0.5j)).imag


def test_a_real_item_of_a_mixed_list_gets_a_real_adjoint():
    check(turns_an_unpacked_item, X, typed=(True,))


def counts_by_tests(x):
    first = x[0]
    return (x[2] > 0) * first + (x[0] > 0) * first - (x[1] < 0) * x[2]


def subtracts_unsigned_weights(x):
    weights = (x > 0).astype(np.uint8)
    return np.sum(x) - np.sum(weights * x) - weights[0] * x[1] - weights @ x


@pytest.mark.parametrize("function", [counts_by_tests, subtracts_unsigned_weights])
def test_a_bool_or_a_small_integer_is_no_adjoint_by_itself(function):
    check(function, X)


def real_item_of_a_mixed_list(x):
    first, *_ = [each for each in x]
    for i in range(2):
        first = (first * (first, first)[i] + 0.5j * first).imag
    return first


def real_result_of_a_starred_call(x):
    x[0] = 1.0
    return ((lambda first, *others: first * sum(others))(*x) + 0.5j).imag + x[1]


def real_in_one_branch(x):
    x[0] = 1.0
    return ((x[1] * x[2] if x[0] > 0 else 1j) * (1 + 2j)).imag + ((x[1] if x[0] > 0 else 1j) * 2j).imag


def reals_in_a_complex_array(x):
    x[0] = 1.0
    z = np.zeros(3, complex)
    z[0] = x[1] * x[2]
    z[1:] = x[1:] * x[1]
    np.add.at(z, [0, 0], x[1] * x[1])
    return (z * (1 + 2j)).imag


def turned(z, times):
    return turned(z * (1 + 1j), times - 1) if times else z


def real_argument_of_a_complex_recursion(x):
    x[0] = 1.0
    return turned(x[1] * x[2], 2).imag


def real_or_none(x):
    x[0] = 1.0
    maybe = x[1] * x[2] if x[0] > 0 else None
    return ((maybe if x[0] > 0 else 0.5j) * (1 + 2j)).imag


def real_or_text(x):
    x[0] = 1.0
    maybe = x[1] * x[2] if x[0] > 0 else "none"
    return ((maybe if x[0] > 0 else 0.5j) * (1 + 2j)).imag + (maybe * (1 + 3j)).imag


def real_or_complex_array(x):
    x[0] = 1.0
    either = x if x[0] > 0 else x * 1j
    either[2] = either[1] * either[2]
    return (either[1] * either[2] * (1 + 2j)).imag + (either * 2j).imag.sum()


def real_or_complex_items(x):
    either = np.sin(x) if x[0] > -9 else x * 1j
    return (either[1] * either[2] * (1 + 2j)).imag + (either[1:] * 2j).imag.sum()


@pytest.mark.parametrize(
    "function",
    [
        real_item_of_a_mixed_list,
        real_result_of_a_starred_call,
        real_in_one_branch,
        reals_in_a_complex_array,
        real_argument_of_a_complex_recursion,
        real_or_none,
        real_or_text,
        real_or_complex_array,
        real_or_complex_items,
    ],
)
def test_a_real_number_gets_no_complex_adjoint(function):
    check(function, X, typed=(True,))


def marked_recursion(x, depth=1):
    total = x[0]
    for _ in range(3):  # codelist: checkpoint 2
        total = math.sin(total) * x[1]
    return total * marked_recursion(x, depth - 1) if depth else total


def calls_a_marked_loop_from_another(x):
    for _ in range(3):  # codelist: checkpoint 2
        x = x * marked_recursion(x)
    return x


def test_a_marked_loop_calls_another():
    check(calls_a_marked_loop_from_another, X, typed=(True,))


def column_into_row(matrix, row, column):
    matrix[row] = matrix[:, column]
    return matrix * matrix


def test_a_store_that_overlaps_its_source_is_refused_only_if_numpy_garbles_it():
    matrix = np.arange(9.0).reshape(3, 3)
    check(column_into_row, matrix, 1, 1)
    if column_into_row(matrix.copy(), 1, 2)[1].tolist() == [4, 25, 64]:
        check(column_into_row, matrix, 1, 2)
    else:
        with pytest.raises(NotImplementedError, match="store a copy"):
            codelist.vjp(column_into_row)(matrix, matrix.copy(), 1, 2)


def noting(x, notes):
    notes.append(1)
    return x * x


def test_a_second_sweep_does_not_add_to_a_list_of_unknown_type_again():
    jacobian, notes = Subject(noting, (X, [])).derivative("jacobian", False, "python"), []
    jacobian.__globals__["_OUTPUT_COUNTS"][3] = 1  # So that it starts in reverse, and then goes forwards.
    assert jacobian(X, notes).tolist() == np.diag(2 * X).tolist()
    assert notes == [1]


def product_in_a_loop(x, y, count):
    total = 0.0
    while count < 2 and x[0] < 0.9:
        count += 1
        total += y @ x
    return total


@pytest.mark.filterwarnings("error::SyntaxWarning")
def test_no_literal_is_indexed():
    product = codelist.hvp(product_in_a_loop, "x,y")((X, 2 * X), 0 * X, X, 1)
    np.testing.assert_allclose(product, [2 * X, X])


def read_only_views(x):
    matrix = np.outer(x, x)
    matrix[0, 0] -= x[1]
    return np.diagonal(matrix)[::-1] @ np.broadcast_to(matrix[0], (2, 3))[1]


def test_reverse_lanes_add_into_read_only_views():
    jacobian = Subject(read_only_views, (X,)).derivative("jacobian", True, "python")
    jacobian.__globals__["_OUTPUT_COUNTS"][3] = 1
    np.testing.assert_allclose(jacobian(X), codelist.grad(read_only_views)(X))
