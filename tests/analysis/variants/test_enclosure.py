"""Enclosures hold the true value and gradient at every point of the box, or are refused."""

import contextlib
import math
import pickle
import random
import subprocess
import sys
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy import special

import codelist
from codelist import CodelistError, Interval

HEADER = "import math\nimport numpy as np\nfrom math import *\nfrom scipy.special import expit\n"


@pytest.fixture
def function_of(module_from):
    return lambda source: module_from(f"{HEADER}def f(x):\n    return {source}\n").f


def ends(interval):
    return interval.lo, interval.hi


def holds(interval, exact):
    return mpmath.mpf(interval.lo) <= exact <= mpmath.mpf(interval.hi)


def test_ends_are_rounded_outwards():
    tenth = Interval("0.1")
    assert Fraction(tenth.lo) < Fraction(1, 10) < Fraction(tenth.hi) == Fraction(math.nextafter(tenth.lo, 1))
    assert ends(Interval(2**53 + 1)) == (2.0**53, 2.0**53 + 2)
    assert ends(Interval(1e308) * 10) == (math.nextafter(math.inf, 0), math.inf)
    assert ends(Interval(-5e-324) / 3) == (-5e-324, 0)
    assert ends(Interval(0) * Interval(-math.inf, math.inf)) == (0, 0)
    assert ends(Interval(-1, 2) ** 2) == (0, 4) and ends(1 / Interval(0, 2)) == (0.5, math.inf)
    for bad in [(2, 1), (math.nan,), ("x",), (None,), (math.inf,), (1j,)]:
        with pytest.raises(CodelistError):
            Interval(*bad)


def test_arithmetic_holds_the_exact_result():
    rng = random.Random(0)
    for _ in range(300):
        x, y = (rng.uniform(-1, 1) * 10.0 ** rng.randint(-300, 300) for _ in range(2))
        for operation in (lambda a, b: a + b, lambda a, b: a - b, lambda a, b: a * b, lambda a, b: a / b):
            found = operation(Interval(x), Interval(y))
            assert operation(Fraction(x), Fraction(y)) in found
            assert found.hi <= math.nextafter(found.lo, math.inf)


SMOOTH = {
    "exp(x) + expm1(x) + 2 ** x + sinh(x) + cosh(x) + tanh(x) + asinh(x) + atan(x)": (-3, 3),
    "sin(x) * cos(3 * x) + tan(x / 2) - x**3 / (1 + x * x)": (-2, 2),
    "log(x) + log1p(x) + log(x, 3) + sqrt(x) + cbrt(x) + x**2.5 + x**x + x**-2": (0.1, 4),
    "asin(x) - 2 * acos(x) + atanh(x) + acosh(x + 2)": (-0.9, 0.9),
    "hypot(x, 2) + atan2(x, 2) + atan2(1, x)": (-2, 2),
    "gamma(x)": (0.2, 4),
    "erf(x)": (-3, 3),
    "erfc(x)": (-3, 3),
    "log10(x)": (0.5, 8),
    "degrees(x)": (0, 1),
    "radians(x)": (0, 1),
}


@pytest.mark.parametrize("source", SMOOTH)
def test_functions_against_mpmath(function_of, source):
    bounds, rng = codelist.enclose(function_of(source)), random.Random(0)
    with mpmath.workdps(40):

        def exact(x):
            return eval(source, vars(mpmath) | {"x": x})

        for _ in range(8):
            lo, inside, hi = sorted(rng.uniform(*SMOOTH[source]) for _ in range(3))
            wide, thin = bounds(Interval(lo, hi)), bounds(inside)
            for (value, slope), x in [(wide, lo), (wide, inside), (wide, hi), (thin, inside)]:
                assert holds(value, exact(mpmath.mpf(x))) and holds(slope, mpmath.diff(exact, mpmath.mpf(x)))
            assert all(each.hi - each.lo < 1e-12 * (1 + abs(each.hi)) for each in thin)


@pytest.mark.parametrize(
    "source, exact",
    [
        ("x * (1 / 3 - 0.333333333333)", lambda: mpmath.mpf(1) / 3 - mpmath.mpf("0.333333333333")),
        ("x * (sqrt(2) ** 2 - 2 + 1e-30)", lambda: mpmath.mpf("1e-30")),
        ("x * sin(pi)", lambda: 0),
        ("x * (0.1 + 0.2 - 0.3)", lambda: 0),
        ("x * (sum(1 / k for k in range(1, 7)) - 2.45)", lambda: 0),
        ("x * (np.sum(np.linspace(0, 1, 11)) - 5.5)", lambda: 0),
        ("x * (np.mean(np.arange(1, 4) / 10) - 0.2)", lambda: 0),
    ],
)
def test_constants_are_enclosed_too(function_of, source, exact):
    with mpmath.workdps(40):
        for found in codelist.enclose(function_of(source))(Interval(1)):
            assert holds(found, exact()) and found.hi - found.lo < 1e-13


@pytest.mark.parametrize(
    "source, box, value, slope",
    [
        ("abs(x)", (-1, 2), (0, 2), (-1, 1)),
        ("abs(x)", (1, 2), (1, 2), (1, 1)),
        ("max(x, 2 * x)", (-1, 1), (-1, 2), (1, 2)),
        ("np.minimum(3 * x, 1)", (0, 1), (0, 1), (0, 3)),
        ("np.clip(x, 0, 1)", (-1, 2), (0, 1), (0, 1)),
        ("max(x, 2 * x, 0.0)", (-1, 1), (0, 2), (0, 2)),
        ("min(k * x for k in (1, 2, 3))", (-1, 1), (-3, 1), (1, 3)),
        ("np.array([[x, 2 * x], [5.0, x]]).max(axis=1) @ [1, 1]", (-1, 1), (4, 7), (1, 2)),
        ("[x, x][max(0, 1, len([x]))]", (0, 1), (0, 1), (1, 1)),
        ("x * x", (-1, 2), (0, 4), (-2, 4)),
        ("sqrt(x)", (0, 4), (0, 2), (0.25 - 2**-53, math.inf)),
        ("hypot(x, 0.0)", (-1, 1), (0, 1), (-math.inf, math.inf)),
        ("np.linalg.norm([3, 4]) * x", (1, 1), (5, 5), (5, 5)),
        ("1 / x", (-1, 1), (-math.inf, math.inf), (-math.inf, math.inf)),
        ("x**-1", (-1, 1), (-math.inf, math.inf), (-math.inf, math.inf)),
        ("tan(x)", (1, 2), (-math.inf, math.inf), (-math.inf, math.inf)),
        ("x - floor(x)", (2.25, 2.5), (0.25, 0.5), (1, 1)),
        ("x % 2", (2.25, 2.5), (0.25, 0.5), (1, 1)),
        ("x if x >= 0 else 0.0", (0, 1), (0, 1), (1, 1)),
        ("x if isfinite(x) and not np.isnan(x) else 0.0", (0, 1), (0, 1), (1, 1)),
        ("2.0", (0, 1), (2, 2), (0, 0)),
    ],
)
def test_kinks_poles_and_decided_branches(function_of, source, box, value, slope):
    assert tuple(map(ends, codelist.enclose(function_of(source))(Interval(*box)))) == (value, slope)


def test_a_hidden_jump_has_no_bounded_slope(function_of):
    assert ends(codelist.enclose(function_of("atan(1 / x)"))(Interval(-1, 1))[1]) == (-math.inf, math.inf)


@pytest.mark.parametrize(
    "source, reason",
    [
        ("x if x > 0 else 0.0", "true for some"),
        ("1.0 if x == 0.5 else x", "true for some"),
        ("x and 1.0", "true for some"),
        ("np.where(x > 0, x, 0.0)[()]", "true for some"),
        ("x * np.sign(x)", "true for some"),
        ("copysign(1.0, x)", "true for some"),
        ("floor(x)", "jumps"),
        ("np.floor(x)", "jumps"),
        ("np.round(x)", "jumps"),
        ("round(x)", "jumps"),
        ("int(2 * x)", "jumps"),
        ("x // 1", "jumps"),
        ("x % 1", "jumps"),
        ("atan2(x, -1)", "jump"),
        ("sqrt(x)", "domain"),
        ("x**0.5", "domain"),
        ("np.i0(x)", "no interval form"),
        ("abs(x * 1j)", "real numbers"),
        ("np.fft.fft([x, x])[0].real", "no interval form"),
    ],
)
def test_what_is_not_certain_is_refused_by_line(function_of, source, reason):
    with pytest.raises(CodelistError, match=reason) as caught:
        codelist.enclose(function_of(source))(Interval(-1, 1))
    assert ".py:6" in str(caught.value)


def swallowing(x):
    try:
        sign = 1.0 if x > 0 else -1.0
    except Exception:
        sign = 0.0
    return sign * x


def test_no_handler_swallows_a_refusal():
    with pytest.raises(CodelistError, match="true for some"):
        codelist.enclose(swallowing)(Interval(-1, 1))


def catching(x):
    try:
        return special.struve(1, x) if x > 1 else x * x
    except Exception:
        return 0.0


def suppressing(x):
    value = 0.0
    with contextlib.suppress(Exception):
        value = special.struve(1, x) if x > 1 else x * x
    return value


@pytest.mark.parametrize("function", [catching, suppressing])
def test_no_handler_swallows_the_refusal_of_a_line_without_a_rule(function):
    with pytest.raises(CodelistError, match="struve"):
        codelist.enclose(function)(Interval(2.0, 2.1))
    value, slope = codelist.enclose(function)(Interval(0.25, 0.5))
    assert ends(value) == pytest.approx((0.0625, 0.25)) and ends(slope) == pytest.approx((0.5, 1.0))


def product(x, y):
    return x * y


def test_one_interval_may_stand_for_two_numbers():
    side = Interval(-1, 1)
    value, gradient = pickle.loads(pickle.dumps(codelist.enclose(product, "all")))(side, side)
    assert [ends(each) for each in (value, *gradient)] == [(-1, 1)] * 3
    assert ends(codelist.enclose(product)(2.0, y=side)[1]) == (-1, 1)


def model(p, matrix, steps=3):
    state, h = np.zeros(2), 1 / steps
    for k in range(steps):
        state[k % 2] += h * p[0]
        state = np.tanh(matrix @ state + p)
    p *= 2
    return np.linalg.norm(np.linalg.solve(matrix, state)) + np.mean(p) + math.fsum(state) + np.var(state)


def test_arrays_loops_and_changes_in_place():
    matrix, rng = np.array([[2.0, 0.3], [0.1, 1.5]]), np.random.default_rng(0)
    box = np.array([Interval(0.5, 0.51), Interval(0.2, 0.21)])
    value, gradient = codelist.enclose(model)(box, matrix)
    assert ends(box[0]) == (0.5, 0.51) and all(each.hi - each.lo < 0.2 for each in (value, *gradient))
    for _ in range(10):
        found, slopes = codelist.value_and_grad(model)(rng.uniform([0.5, 0.2], [0.51, 0.21]), matrix)
        assert found in value and all(slope in side for slope, side in zip(slopes, gradient, strict=True))


def written_through_a_view(x):
    base = np.zeros(2)
    base.reshape(2)[0] = 1.0
    return x * base[0]


def read_through_an_alias(x):
    base = np.zeros(2)
    alias = np.asarray(base, dtype=float)
    base[0] = 1.0
    return x * alias[0]


@pytest.mark.parametrize("function", [written_through_a_view, read_through_an_alias])
def test_views_of_constant_arrays_stay_views(function):
    assert tuple(map(ends, codelist.enclose(function)(3.0))) == ((3, 3), (1, 1))


def from_parts(parts):
    parts["weights"].reverse()
    return parts["scale"] * parts["weights"][0]


def test_the_gradient_mirrors_the_argument():
    _, gradient = codelist.enclose(from_parts)({"scale": Interval(1, 2), "weights": [Interval(3), 4.0]})
    assert ends(gradient["scale"]) == (4, 4) and list(map(ends, gradient["weights"])) == [(0, 0), (1, 2)]


HISTORY = []


def with_scratch(x, scratch, log):
    scratch[0] = x / 4
    log.append(x)
    return scratch[0] * log[-1]


def remembering(x):
    HISTORY.append(x)
    return 2 * HISTORY[-1]


def test_no_interval_is_left_with_the_caller():
    scratch, log = np.zeros(1), []
    assert ends(codelist.enclose(with_scratch)(Interval(2, 4), scratch, log)[1]) == (1, 2)
    with pytest.raises(CodelistError, match="global"):
        codelist.enclose(remembering)(Interval(1))
    assert not scratch.any() and not log and not HISTORY


def cube(x):
    return x * x * x


@codelist.rule(cube)
def slope_of_cube(x):
    return 3 * x * x


def ruled(x):
    return cube(x) + 1


def solving(x):
    try:
        return np.linalg.solve(np.array([[x]]), np.ones(1))[0]
    except np.linalg.LinAlgError:
        return 0.0


def test_a_rule_and_a_doubtful_pivot_bound_nothing():
    for function in (ruled, solving):
        with pytest.raises(CodelistError):
            codelist.enclose(function)(Interval(-1, 1))
    with pytest.raises(CodelistError, match="no bound"):
        codelist.rounding_error(ruled)(1.0)


def settling(m):
    x = 0.9
    for _ in range(5):  # codelist: fixed-point
        x = math.cos(m * x)
    return x


def test_a_fixed_point_is_not_enclosed():
    with pytest.raises(CodelistError, match="fixed point"):
        codelist.enclose(settling)(Interval(0.5))


def test_bad_arguments_and_results(function_of):
    for source, argument in [("[x, x]", Interval(1)), ("x", "text"), ("x", 1j), ("x", None)]:
        with pytest.raises(CodelistError):
            codelist.enclose(function_of(source))(argument)


def test_without_mpmath_only_arithmetic_is_refused():
    script = "import sys; sys.modules['mpmath'] = None\n"
    script += "from codelist import Interval, enclose; print(one := Interval(1)); one + 1"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout == "Interval(1.0, 1.0)\n" and "codelist[intervals]" in run.stderr


def test_lift_takes_intervals(function_of):
    found = codelist.lift(function_of("exp(x) + expit(x)"))(Interval(0, 1))
    assert 1.5 in found and found.hi == pytest.approx(math.e + 1 / (1 + 1 / math.e))
