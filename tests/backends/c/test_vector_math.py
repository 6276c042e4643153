"""The functions of vector_math.h are within two units in the last place, and raise the flags of libm."""

import ctypes
import functools
import itertools

import mpmath
import numpy as np
import pytest
from backends.c.test_support import TARGETS, assert_identical, build, call

UNARY = "exp expm1 tanh sinh cosh log log1p sin cos atan erf".split()
BINARY = "pow atan2 hypot".split()
SAMPLES = 400

SIZES = [0, 5e-324, 1e-310, 2.3e-308, 1e-200, 1e-20, 0.5, 1, 2, 3, 19.5, 40, 708.5, 709.7, 709.8, 710.4, 711]
SIZES += [745, 746, 1099, 1101, 2**20, 2**53, 2**53 - 1, 2**61, 1e200, np.finfo(float).max, np.inf]
AWKWARD = np.array([*SIZES, *-np.array(SIZES), np.nan])


def program() -> str:
    """Returns loops that call each of our functions and each of libm's, and return the flags raised."""
    code = "#define FLAGS fetestexcept(FE_OVERFLOW | FE_INVALID | FE_DIVBYZERO)\n"
    for name in UNARY + BINARY:
        operands = ["a"] if name in UNARY else ["a", "b"]
        vectors = ", ".join(f"vec_load({operand} + j, live)" for operand in operands)
        scalars = ", ".join(f"{operand}[j]" for operand in operands)
        code += f"""
        int ours_{name}(int64_t n, double *out, double *a, double *b) {{
            feclearexcept(FE_ALL_EXCEPT);
            for (int64_t j = 0; j < n; j += LANES) {{
                lanes live = first_lanes(n - j);
                vec_store(out + j, vec_{name}({vectors}), live);
            }}
            return FLAGS;
        }}
        int libm_{name}(int64_t n, double *out, double *a, double *b) {{
            feclearexcept(FE_ALL_EXCEPT);
            for (int64_t j = 0; j < n; j++) out[j] = {name}({scalars});
            return FLAGS;
        }}
        """
    return code


@pytest.fixture(scope="module", params=TARGETS, ids=str)
def library(request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory) -> ctypes.CDLL:
    return build(request.param, program(), tmp_path_factory.mktemp("vector_math"))


def evaluate(library: ctypes.CDLL, function: str, *operands: np.ndarray) -> tuple[np.ndarray, int]:
    out = np.empty(len(operands[0]))
    return out, call(library, function, len(out), out, *(np.array(operand, float) for operand in operands))


def arguments_for(name: str, count: int) -> list[np.ndarray]:
    """Returns random arguments over the whole domain, with more where the methods are at their weakest."""
    random = np.random.default_rng(0)

    def within(*limits: float) -> np.ndarray:
        return np.concatenate([random.uniform(-limit, limit, count) for limit in limits])

    def powers_of_two(low: float, high: float) -> np.ndarray:
        return 2 ** random.uniform(low, high, count)

    def signed(sizes: np.ndarray) -> np.ndarray:
        return np.where(random.integers(2, size=len(sizes)), sizes, -sizes)

    any_size = powers_of_two(-1074, 1023.9)
    if name == "log":
        return [np.concatenate([any_size, 1 + within(1e-9, 0.3, 0.5), powers_of_two(-3, 3)])]
    if name == "log1p":
        return [np.concatenate([any_size, within(1e-9, 0.5, 1), powers_of_two(-53, 70) - 1])]
    if name in ("sin", "cos"):
        near_axes = np.pi / 2 * np.floor(powers_of_two(0, 20))
        return [np.concatenate([signed(any_size), within(1, 7, 2**20), near_axes])]
    if name in ("tanh", "atan", "erf"):
        return [np.concatenate([signed(any_size), within(0.3, 0.6, 1.2, 3, 25), 18.7 + within(0.7)])]
    if name == "pow":
        bases = np.concatenate([any_size, 1 + within(1e-6, 0.42), powers_of_two(-4, 4)])
        powers = random.uniform(-745, 709, len(bases)) / np.log(bases)
        return [np.concatenate([bases, within(9)]), np.concatenate([powers, np.rint(within(40))])]
    if name in BINARY:
        first = np.concatenate(
            [signed(powers_of_two(-1074, 1023)), within(1, 1), signed(powers_of_two(-1060, 1020))]
        )
        second = [signed(powers_of_two(-1074, 1022)), within(1, 3), first[-count:] * within(4)]
        return [first, np.concatenate(second)]
    lowest = -760 if name in ("exp", "expm1") else -710
    return [
        np.concatenate(
            [signed(powers_of_two(-1074, 0)), within(0.4, 1.1, 3, 45), random.uniform(lowest, 709.7, count)]
        )
    ]


@functools.cache
def cases_for(name: str, count: int) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """Returns arguments, the rounded true results, and what these lack in units in the last place."""
    arguments = arguments_for(name, count)
    function = getattr(mpmath, "power" if name == "pow" else name)
    with mpmath.workprec(100):
        exact = [function(*map(mpmath.mpf, point)) for point in zip(*arguments)]
        nearest = np.array([float(value) for value in exact])
        lacking = [float((value - near) / np.spacing(abs(near))) for value, near in zip(exact, nearest)]
    return arguments, nearest, np.array(lacking)


def errors_of(library: ctypes.CDLL, name: str, count: int) -> np.ndarray:
    arguments, nearest, lacking = cases_for(name, count)
    results, _ = evaluate(library, f"ours_{name}", *arguments)
    errors: np.ndarray = np.abs((results - nearest) / np.spacing(np.abs(nearest)) - lacking)
    return errors


@pytest.mark.parametrize("name", UNARY + BINARY)
def test_within_two_units_in_the_last_place(library: ctypes.CDLL, name: str) -> None:
    assert errors_of(library, name, SAMPLES).max() < 2


@pytest.mark.parametrize("name", UNARY + BINARY)
def test_awkward_arguments_give_the_results_and_flags_of_libm(library: ctypes.CDLL, name: str) -> None:
    points = np.array(list(itertools.product(AWKWARD, repeat=1 if name in UNARY else 2)))
    results, _ = evaluate(library, f"ours_{name}", *points.T)
    expected, _ = evaluate(library, f"libm_{name}", *points.T)
    is_special = ~np.isfinite(expected) | (expected == 0)
    assert_identical(results[is_special], expected[is_special])
    np.testing.assert_array_max_ulp(results[~is_special], expected[~is_special], 2)
    wrong_flags = [
        point
        for point in points[:, :, None]
        if evaluate(library, f"ours_{name}", *point)[1] != evaluate(library, f"libm_{name}", *point)[1]
    ]
    assert wrong_flags == []


@pytest.mark.parametrize("name", UNARY + BINARY)
def test_no_lane_depends_on_its_neighbours(library: ctypes.CDLL, name: str) -> None:
    arguments = arguments_for(name, SAMPLES)
    alone, _ = evaluate(library, f"ours_{name}", *arguments)
    random = np.random.default_rng(1)
    mixed = [np.column_stack([values, random.choice(AWKWARD, len(values))]).ravel() for values in arguments]
    among_others, _ = evaluate(library, f"ours_{name}", *mixed)
    assert_identical(among_others[::2], alone)


@pytest.mark.parametrize(
    "name, argument, expected",
    [
        ("exp", 0, 1),
        ("log", 1, 0),
        ("cos", 0, 1),
        ("cosh", 0, 1),
        ("tanh", 30, 1),
        ("expm1", -50, -1),
        ("erf", 7, 1),
    ]
    + [("atan", 1, np.pi / 4), ("atan", np.inf, np.pi / 2), ("sin", np.pi / 2, 1), ("cos", np.pi, -1)],
)
def test_obvious_values_are_exact(library: ctypes.CDLL, name: str, argument: float, expected: float) -> None:
    assert evaluate(library, f"ours_{name}", np.array([argument]))[0] == expected


def test_exact_powers_are_exact(library: ctypes.CDLL) -> None:
    def power(bases: np.ndarray, exponents: np.ndarray | float) -> np.ndarray:
        return evaluate(library, "ours_pow", *np.broadcast_arrays(bases, exponents))[0]

    anything = np.concatenate([*arguments_for("log", 20_000), AWKWARD])
    assert_identical(power(anything, 1), anything)
    assert (power(anything, 0) == 1).all() and (power(np.ones(1), anything) == 1).all()
    wholes = np.arange(-20_000.0, 20_000)
    assert_identical(power(wholes, 3), wholes * wholes * wholes)
    assert_identical(power(wholes * wholes, 0.5), np.abs(wholes))
    exponents = np.arange(-1074, 1024)
    assert_identical(power(np.array([2.0]), exponents), np.ldexp(1.0, exponents))
    assert list(power(np.array([10.0]), np.arange(23))) == [10**exponent for exponent in range(23)]
