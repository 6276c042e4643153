"""Kernels mean what Python and NumPy mean, or decline.

Each function is compiled once, for its first arguments, and then called with all of them. The reference for a
value or an exception is the function itself, and for a derivative the Python lines of the same module.
"""

import cmath
import copy
import math
import warnings
from dataclasses import dataclass

import numpy as np
import pytest
from c_harness import Compiled, numbers_in, types_in

import harness
from rule_cases import sample

INF, NAN = math.inf, math.nan
V, W, M = sample(11), sample(11, seed=1), sample(7, 9)
ODD = np.array([0.0, -0.0, INF, -INF, NAN, 1.0, -1.0, 1e308, -1e308, 2.5, -2.5])


@dataclass
class MayDecline:
    """Marks arguments at which the function raises nothing, but a kernel may leave the work to Python."""

    args: tuple


def declining(*args):
    return MayDecline(args)


def outcome_of(function, *args):
    with warnings.catch_warnings(action="ignore"):
        try:
            return function(*args)
        except (ArithmeticError, IndexError, ValueError, TypeError) as error:
            return type(error)


def assert_alike(found, expected, rounding, context):
    if isinstance(found, type) or isinstance(expected, type):
        assert found is expected, context
        return
    assert types_in(found) == types_in(expected), context
    for own, other in zip(numbers_in(found), numbers_in(expected), strict=True):
        if np.asarray(other).dtype.kind in "fc":
            np.testing.assert_allclose(own, other, rtol=rounding, atol=rounding, err_msg=context)
        else:
            np.testing.assert_array_equal(own, other, err_msg=context)


def ones_like(value):
    if isinstance(value, tuple):
        return tuple(map(ones_like, value))
    one = 1 + 0.5j if np.iscomplexobj(value) else 1.0
    if not isinstance(value, np.ndarray):
        return one
    return one * np.linspace(1, 2, value.size).reshape(value.shape)


def agrees(function, *calls, wrt="x", copied=copy.deepcopy):
    """Checks values, exceptions, effects on arguments, both derivatives, and that C did the work."""
    compiled = Compiled(function, calls[0], wrt)
    assert compiled.obstacle is None
    for call in calls:
        args = call.args if isinstance(call, MayDecline) else call
        after, declined, context = copied(args), compiled.count("declined"), f"at {args}"
        value = outcome_of(function, *after)
        is_single = any(dtype.char in "fF" for _, dtype, _ in types_in(args))
        rounding = 1e-5 if is_single else 1e-12
        given = compiled.subject.bind(args)
        inputs = tuple(given[name] for name in compiled.subject.wrt)
        direction = ones_like(inputs if len(inputs) > 1 else inputs[0])
        seed = ones_like(compiled.subject.value if isinstance(value, type) else value)
        for name, leading in (("jvp", direction), ("vjp", seed)):
            found = outcome_of(getattr(compiled.module, name), leading, *(own := copied(args)))
            assert_alike(found if isinstance(found, type) else found[0], value, rounding, context)
            assert_alike(own, after, rounding, context)
            if not isinstance(value, type):
                expected = outcome_of(compiled.in_python, name, leading, *copied(args))
                assert_derivatives_alike(found, expected, rounding, f"{name} {context}")
        if not isinstance(value, type) and not isinstance(call, MayDecline):
            assert compiled.count("declined") == declined, f"declined {context}"
    assert compiled.count("completed")


def assert_derivatives_alike(found, expected, rounding, context):
    """Where a value is NaN, the conventions leave its derivative open."""
    if not any(np.any(leaf != leaf) for leaf in numbers_in(expected[0])):
        assert_alike(found[1], expected[1], rounding, context)


def signed(first, second):
    return [(s * first, t * second) for s in (1, -1) for t in (1, -1)]


# Arithmetic.


def test_division_and_remainder_of_integers():
    calls = [(1.5, *pair) for pair in (*signed(7, 2), *signed(6, 3), (0, -5), (7, 0))]
    agrees(lambda x, m, n: (x * (m // n), m % n, m / n, divmod(m, n)), *calls)


def test_division_and_remainder_of_floats():
    calls = [
        *signed(7.5, 2.0),
        *signed(6.0, 3.0),
        (1.0, 0.1),
        (-1e-20, 1.0),
        (1.0, 0.0),
        declining(-1.0, INF),
    ]
    agrees(lambda x, y: (x // y, x % y, math.fmod(x, y)), *calls, wrt="all")


def test_division_and_remainder_in_arrays():
    whole = np.array([7, -7, 7, -7, 0, 6, -6, 1, -1, 2**40, -(2**40)])
    divisors = np.array([2, 2, -2, -2, 3, 3, -3, -1, 5, -7, 7])
    extreme = np.full(11, -(2**63)), np.full(11, -1)
    agrees(
        lambda x, m, n: (x % n, x // n, m // n, m % n),
        (9 * V, whole, divisors),
        declining(V, whole, divisors * (divisors > 0)),
        declining(V, *extreme),
    )


def test_python_integers_do_not_overflow():
    def powers(x, n, count):
        total = 1
        for _ in range(count):
            total = total * n + 1
        return x * (total % 1000), (-total) // 7 % 5, n**count % 11

    large = [
        declining(0.5, n, count) for n, count in ((3, 39), (3, 40), (3, 90), (2**31, 3), (2**70, 1), (-1, -1))
    ]
    agrees(powers, (0.5, 3, 5), (0.5, -2, 9), (0.5, 0, 0), *large)


def test_a_large_integer_is_compared_with_a_float_exactly():
    agrees(lambda x, n: (x * 2, 2 * n + 1 == x, 2 * n + 1 > x), (7.0, 3), declining(2.0**53, 2**52))


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.int32, np.int64])
def test_numpy_integers_wrap(dtype):
    small, limits = np.arange(11, dtype=dtype), np.iinfo(dtype)
    extremes = [
        declining(V, np.full(11, end, dtype)) for end in (limits.max, limits.min, limits.max // 2 + 1)
    ]
    agrees(lambda x, n: (x * (n * n), n + n, abs(n), n + 1, n - n // 2, n.max()), (V, small), *extremes)


def test_truth_values_count_as_numbers_in_python_but_not_in_numpy():
    def counts(x, flag):
        above, below = x > 0, x < 1
        return (
            x * (above + below),
            above * below,
            ~above ^ below,
            above.sum(),
            flag + flag,
            -flag,
            flag & True,
        )

    agrees(counts, (V, True), (V, False))


def test_conversions_to_integers():
    calls = [(x,) for x in (2.5, 3.5, -2.5, -0.5, 1e15, NAN, INF)]
    agrees(lambda x: (x * 2, int(x), round(x), math.floor(x), math.ceil(x)), *calls, declining(1e30))


# Exceptions.


def test_the_functions_of_math_raise():
    def chosen(x, which):
        if which == 0:
            return math.sqrt(x)
        if which == 1:
            return math.log(x)
        if which == 2:
            return math.exp(x)
        if which == 3:
            return math.asin(x) + math.atanh(x)
        if which == 4:
            return math.sin(x) + math.cosh(x)
        return math.pow(x, -1.5) if which == 5 else 1 / x + x**-2 + x**3

    ordinary = [(0.5, which) for which in range(7)]
    points = -2.0, 0.0, 1.0, 800.0, 1e200, INF, NAN
    agrees(chosen, *ordinary, *(declining(x, which) for which in range(7) for x in points))


def test_a_line_whose_result_is_unused_still_raises():
    def unused(x, y, k):
        _ = 1 / y, x[k], math.log(y + 2)
        return x.sum()

    agrees(unused, (V, 1.0, 0), (V, 0.0, 0), (V, 1.0, 11), (V, -3.0, 0))


def test_a_handler_runs():
    def guarded(x):
        try:
            return 1 / x + math.log(x)
        except ZeroDivisionError:
            return 5 * x
        except ValueError:
            return x * x

    agrees(guarded, (2.0,), declining(0.0), declining(-3.0))


def test_changes_before_an_exception_stay():
    def fills(x, count):
        for k in range(count):
            x[k] = x[k] * k
        return x.sum()

    agrees(fills, (V, 5), (V, 12), (V, -1))


def test_numpy_raises_if_it_is_told_to():
    calls = [(np.full(11, x),) for x in (0.5, 0.0, -1.0, 1000.0)]
    with np.errstate(all="raise"):
        agrees(lambda x: np.log(x) + np.exp(x), *calls)


def test_an_underflow_raises_if_numpy_is_told_so():
    with np.errstate(all="raise"):
        compiled = Compiled(lambda x: np.sum(x * x), (V,))
        assert outcome_of(compiled.module.vjp, 1.0, V * 1e-200) is FloatingPointError


def test_an_errstate_inside_the_function():
    def quiet(x):
        with np.errstate(all="ignore"):
            return np.where(x > 0, np.log(x), 0.0)

    with np.errstate(all="raise"):
        agrees(quiet, (abs(V),), declining(V))


# Indices and shapes.


def test_negative_indices_and_those_out_of_range():
    calls = [(M, i, j) for i in (0, 6, 7, -1, -7, -8) for j in (2, -9, 9, -10)]
    agrees(lambda x, i, j: (x[i, j] * x[i][-1], x[:, j] * 2), *calls, (M, 2**62, 0), (M, 0, -(2**70)))


def test_slices_are_clipped():
    def pieces(x, i, j):
        return x[i:j] * 2, x[i:j:3] * 3, x[i:j:-1] * 4, x[i::-2] * 5, x[:j:-4] * 6

    ends = -30, -11, -3, -1, 0, 2, 10, 11, 30
    agrees(pieces, *((V, i, j) for i in ends for j in ends))


def test_ranges():
    def total(x, start, stop, step):
        result = 0.0
        for k in range(start, stop, step):
            result = result * x + k
        for k in range(stop, start, -2):
            result = result * x - k
        return result

    agrees(
        total,
        (0.5, 0, 7, 2),
        (0.5, 3, 3, 1),
        (0.5, 5, -4, 1),
        (0.5, -5, 4, 20),
        (0.5, 0, 5, 0),
        declining(0.5, 9, 0, -2),
    )


@pytest.mark.parametrize("length", [0, 1, 2, 11])
def test_short_arrays(length):
    def stencil(x):
        inner = x[2:] - 2 * x[1:-1] + x[:-2]
        return inner, np.sum(x**2), np.prod(x), np.cumsum(x[::-1]), x @ x, np.concatenate([x, x[:1]])

    others = [declining(V[:other]) for other in (0, 1, 2, 3, 5)]
    agrees(stencil, (V[:length],), *others)


def test_reductions_of_nothing():
    agrees(lambda x, n: (x[:n].mean(), x[:n].max(), x[:n].argmin()), (V, 5), (V, 1), (V, 0))
    agrees(lambda x: (x[x > 1].sum(), x[x > 1].mean()), (V,), declining(-abs(V)))


def test_lengths_that_turn_out_to_be_one_or_not_to_match():
    rows = [declining(M, y) for y in (M[:1], M[:, :1], M[:1, :1])]
    wrong = [(M, y) for y in (M[:6], M[:, :8], M.T, M[:0])]
    agrees(lambda x, y: np.sin(x * y), (M, M), *rows, declining(M[:1], M), *wrong, wrt="all")


def test_shapes_that_do_not_fit():
    def fits(x, y, n):
        out = np.zeros(n)
        out[:] = x @ y
        return out, x.reshape(n, -1) * 2

    agrees(
        fits,
        (M, V[:9], 7),
        (M, V[:8], 7),
        (M, V[:9], 9),
        (M, V[:9], -1),
        (M, V[:9], 0),
        declining(M[:1], V[:9], 3),
    )


def test_repeated_indices():
    def scatters(x, places):
        last, once, each = np.zeros(5), np.ones(5), np.ones(5)
        last[places] = x
        once[places] += x
        np.add.at(each, places, x * x)
        return last, once, each, x[places] ** 2

    places = np.array([0, 3, 3, -1, 4, 0, 0, 3, -5, 3, 3])
    agrees(scatters, (V, places), (V, places * 0), (V, places + 1), (V, places - 1), (V, places[:9]))


def test_masks():
    def masked(x, mask):
        y = x * 2
        y[mask] = y[mask] ** 2
        y[y < 0] = 0.0
        y[~mask] += 1
        return y, x[mask], np.nonzero(mask)[0]

    agrees(masked, (M, M > 0), (M, M > 9), (M, M < 9), (M, (M > 0)[:6]), (M, (M > 0)[:, :1]))


# Views and changes in place.


def test_overlapping_updates():
    def shifts(x):
        y = x * x
        y[1:] += y[:-1]
        y[:-2] *= y[2:]
        y[:] = y[::-1]
        y -= y[3]
        x[1:] = x[:-1]
        square = np.outer(y, x)
        square += square.T
        square[0] = square[:, 1]
        np.multiply(y[1:], y[:-1], out=y[1:])
        return y, square

    agrees(shifts, (V,), (sample(37),))


def test_views_follow_their_base_and_copies_do_not():
    def aliases(x):
        y = x.copy()
        row, column, flat, picked, number = y[1], y.T[2], y.reshape(-1), y[[1, 2]], y[1, 2]
        row *= 3
        flat[::4] += column[1]
        picked[0] = 0.0
        return y * number, column * 2, picked

    agrees(aliases, (M,))


def layouts(matrix):
    spaced = np.repeat(np.repeat(matrix, 2, axis=0), 3, axis=1)[::2, ::3]
    return [matrix.copy(), np.asfortranarray(matrix), spaced, matrix[::-1, ::-1].copy()[::-1, ::-1]]


@pytest.mark.parametrize("layout", range(4))
def test_arguments_in_any_layout(layout):
    def changes(x):
        x[1:, 0] *= x[:-1, 1]
        return x.flatten()[5:20] * 2, x.sum(axis=0)

    agrees(changes, (M,), copied=lambda args: (layouts(args[0])[layout],))


def changed_through_ravel(x):
    flat = x.ravel()
    flat[0] *= flat[1]
    return np.sum(x * x)


@pytest.mark.parametrize("make", [lambda: V.copy(), lambda: np.repeat(V, 2)[::2]])
def test_ravel_copies_only_an_argument_that_is_not_contiguous(make):
    compiled, given, expected = Compiled(changed_through_ravel, (V,)), make(), make()
    assert compiled.module.vjp(1.0, given)[0] == pytest.approx(changed_through_ravel(expected), rel=1e-14)
    np.testing.assert_array_equal(given, expected)


def read_only(args):
    return tuple(np.broadcast_to(each, each.shape) if isinstance(each, np.ndarray) else each for each in args)


def test_a_read_only_argument_is_read_but_not_written():
    agrees(lambda x: np.cumsum(x * x), (V,), (np.broadcast_to(1.5, 11),), copied=read_only)

    def doubles(x):
        x *= 2
        return x.sum()

    assert outcome_of(Compiled(doubles, (V,)).module.vjp, 1.0, *read_only((V,))) is ValueError


def test_a_changed_argument_that_overlaps_another_is_refused_as_in_python():
    def updates(x, y, z):
        y += 1
        return x * y * z

    compiled, shared = Compiled(updates, (V, W.copy(), V.copy()), "x"), W.copy()
    with pytest.raises(NotImplementedError, match="shares storage"):
        compiled.module.vjp(np.ones(11), V, shared, shared[::-1])
    np.testing.assert_array_equal(shared, W)


# Nested functions.


def test_a_nested_function_sees_the_latest_value_of_a_variable():
    def rebinds(x, count):
        scale = x * 2

        def scaled(y):
            return y * scale

        first = scaled(x)
        scale += 1
        second = scaled(x)
        for k in range(count):
            scale = x + k
            second = second + scaled(first)
        return first, second

    agrees(rebinds, (V, 3), (V, 0))


def handed_on(x, count):
    def doubled():
        return 2 * x

    for _ in range(count):
        x = np.sin(doubled())
    return x


def assigned_in_a_branch(x, count):
    scale = 1.0

    def scaled(y):
        return y * scale

    if count > 1:
        scale = x[0]
    return scaled(x)


def changed_under_another_name(x, count):
    kept = x * 2

    def total():
        return kept.sum()

    own = kept
    for _ in range(count):
        own *= 2
        own = own + 1
    return own * total()


def counted_by_the_callee(x, count):
    calls = 0

    def step(y):
        nonlocal calls
        calls = calls + 1
        return y * calls

    for _ in range(count):
        x = step(x)
    return x * calls


@pytest.mark.parametrize(
    "function", [handed_on, assigned_in_a_branch, changed_under_another_name, counted_by_the_callee]
)
def test_a_captured_variable_whose_value_depends_on_the_path(function):
    options = {"wrt": "x", "typed": (True,), "backend": "c", "derivatives": {}}
    for count in (3, 1, 0):
        harness.check_first_order(function, V, count, **options)


# Types.


def test_single_precision():
    def mixed(x, y):
        return (
            x * 0.1 + 2,
            np.exp(x).sum(),
            x * y,
            x * np.float64(2),
            (x + 1e-9) - x == 0,
            x[0] * 3,
            x * 1e30 * 1e30 > 1e38,
        )

    agrees(mixed, (abs(V).astype(np.float32) + 1, W))


def test_complex_numbers():
    def waves(x):
        return np.exp(x) / (x + 3), np.abs(x) * x.conj(), np.log(x) * x.real, x**3 + x**0.3, np.tanh(x), x @ x

    agrees(waves, (V + 1j * W,), (V + 0j,), declining((V + 1j * W) * 1e-170))


def test_the_sign_of_a_zero_chooses_the_side_of_a_branch_cut():
    def roots(x):
        z = x + 0j
        return (
            np.sqrt(z * -1),
            np.sqrt(-z),
            np.sqrt(z / -1),
            np.log(z.conj()),
            np.sqrt(1 / z),
            np.angle(-1 * z),
        )

    agrees(roots, (V,))


def test_complex_scalars_raise():
    agrees(
        lambda x, y: cmath.exp(x) / complex(y, y) + cmath.log(x),
        (0.5, 2.0),
        (0.5, 0.0),
        (800.0, 1.0),
        (0.0, 1.0),
    )


# Infinities, NaN and ties.


def test_infinities_and_nan_pass_through_arrays():
    def values(x, y):
        extremes = np.maximum(y, 1), np.fmin(y, 1), np.clip(y, -1, 1), y.max(), y.argmax(), y.argmin()
        others = np.sign(y), y % 2, y // 2, 1 / y, y**2, np.sqrt(y), np.logaddexp(y, y), np.heaviside(y, 0.5)
        return (
            x * 2,
            extremes,
            others,
            y == y,
            np.isclose(y, y[::-1]),
            np.nan_to_num(y),
            np.exp(y),
            np.tanh(y),
        )

    agrees(values, (V, ODD), (V, ODD[::-1]), (V, np.where(np.isnan(ODD), 0, ODD)))


def test_vertical_slopes_are_infinite_and_discarded_ones_are_zero():
    def slopes(x):
        return np.sqrt(abs(x) + x), np.where(x > 0, np.log(x), 0.0), x**0, np.linalg.norm(0 * x)

    agrees(slopes, (abs(V),), (np.maximum(V, 0),), (V,))


def test_ties_share_the_derivative():
    def ties(x):
        extremes = x.max(), x.min(), np.maximum(x, x[::-1]), np.clip(x, 0, 2), np.maximum.accumulate(x)
        return extremes, max(x[0], x[1]), min(x[0], x[2], x[3]), max(x), abs(x), x.argmax(), np.std(x)

    agrees(
        ties,
        (np.array([1.0, 1, 1, 1, 0, 2, 0, 2, 2, 1, 0]),),
        (np.ones(11),),
        (np.zeros(11),),
        declining(np.full(11, 0.1)),
    )


def test_pythons_extremes_depend_on_where_a_nan_stands():
    agrees(
        lambda x, y, z: (x * 2, max(y, z), min(z, y), max(z, y, 0.0)),
        (1.0, 1.0, 2.0),
        (1.0, NAN, 2.0),
        (1.0, 2.0, NAN),
    )


def test_interpolation_at_and_beyond_the_knots():
    knots = np.linspace(-1, 1, 5)
    points = np.array([-2.0, -1, -0.5, 0, 0.2, 0.5, 1, 3])
    agrees(
        lambda x, xp, fp: (np.interp(x, xp, fp), np.searchsorted(xp, x), np.searchsorted(xp, x, "right")),
        (points, knots, V[:5]),
        declining(points, knots[::-1], V[:5]),
        (points, knots, V[:6]),
        wrt="all",
    )


@pytest.mark.parametrize("size", [2, 6])
def test_singular_matrices(size):
    matrix = sample(size, size) / 4 + 3 * np.eye(size)
    agrees(
        lambda x: (np.linalg.inv(x), np.linalg.slogdet(x)[1], np.linalg.cholesky(x)),
        (matrix,),
        (np.ones((size, size)),),
        (-matrix,),
        (matrix[1:],),
    )
    agrees(lambda x: np.linalg.det(x), (matrix,), (matrix[::-1],), declining(np.ones((size, size))))
