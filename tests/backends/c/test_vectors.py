"""The exact operations of scalars.h and vectors.h agree with NumPy, and dead lanes touch no memory."""

import ctypes
import mmap
from collections.abc import Callable
from typing import cast

import numpy as np
import pytest
from backends.c.test_support import TARGETS, Target, assert_identical, build, call

Operation = Callable[[np.ndarray, np.ndarray], np.ndarray]

ON_REALS: dict[str, Operation] = {
    "vec_abs(a)": lambda a, b: np.abs(a),
    "vec_sqrt(a)": lambda a, b: np.sqrt(a),
    "vec_floor(a)": lambda a, b: np.floor(a),
    "vec_ceil(a)": lambda a, b: np.ceil(a),
    "vec_trunc(a)": lambda a, b: np.trunc(a),
    "vec_rint(a)": lambda a, b: np.rint(a),
    "vec_sign(a)": lambda a, b: np.sign(a),
    "vec_single(a)": lambda a, b: a.astype(np.float32).astype(float),
    "vec_copysign(a, b)": np.copysign,
    "vec_maximum(a, b)": lambda a, b: np.where(a == b, b, np.maximum(a, b)),
    "vec_minimum(a, b)": lambda a, b: np.where(a == b, b, np.minimum(a, b)),
    "vec_remainder(a, b)": np.remainder,
    "vec_floor_divide(a, b)": np.floor_divide,
    "vec_select(a < b, a, splat(-0.0))": lambda a, b: np.where(a < b, a, -0.0),
    "vec_fma(a, splat(-1), b)": lambda a, b: b - a,
    "VEC_EACH(real_sign, a)": lambda a, b: np.sign(a),
    "VEC_EACH(real_single, a)": lambda a, b: a.astype(np.float32).astype(float),
    "VEC_EACH2(real_maximum, a, b)": lambda a, b: np.where(a == b, b, np.maximum(a, b)),
    "VEC_EACH2(real_minimum, a, b)": lambda a, b: np.where(a == b, b, np.minimum(a, b)),
    "VEC_EACH2(real_remainder, a, b)": np.remainder,
    "VEC_EACH2(real_floor_divide, a, b)": np.floor_divide,
}
ON_WHOLES: dict[str, Operation] = {
    "ivec_remainder(a, b)": np.remainder,
    "ivec_floor_divide(a, b)": np.floor_divide,
    "ivec_min(a, b)": np.minimum,
    "ivec_max(a, b)": np.maximum,
    "ivec_select(a < b, isplat(-7), iota(j))": lambda a, b: np.where(a < b, -7, np.arange(len(a))),
    "ivec_from_real(vec_from_whole(a) * 0.375)": lambda a, b: (a * 0.375).astype(np.int64),
    "EACH(whole_remainder)": np.remainder,
    "EACH(whole_floor_divide)": np.floor_divide,
    "EACH(whole_min)": np.minimum,
    "EACH(whole_max)": np.maximum,
}
ITEM_TYPES = {"vec": "double", "ivec": "int64_t"}
PLACES = {"plain": "p + j", "strided": "p + j * stride, stride", "indexed": "p, ivec_load(offsets + j, live)"}
READS = {
    f"{kind}_{verb}": place
    for kind in ITEM_TYPES
    for verb, place in zip(["load", "load_strided", "gather"], PLACES)
}
WRITES = {
    f"{kind}_{verb}": place
    for kind in ITEM_TYPES
    for verb, place in zip(["store", "store_strided", "scatter"], PLACES)
} | dict(zip(["vec_add_to", "vec_add_strided", "vec_add_scattered"], PLACES))

ACROSS_LANES = """
#define EACH(f) ({ ivec each = a; for (int i = 0; i < LANES; i++) each[i] = f(a[i], b[i]); each; })
void reduce(double *p, double *out) {
    vec v = vec_load(p, first_lanes(LANES));
    out[0] = sum_lanes(v), out[1] = max_lanes(v), out[2] = min_lanes(v);
}
void shift(double *p, double *out) {
    lanes all = first_lanes(LANES);
    vec_store(out, shift_in(vec_load(p, all), vec_load(p + LANES, all)), all);
}
void keep_live(int64_t count, double *out) {
    vec_store(out, vec_only_live(splat(5), first_lanes(count), -3), first_lanes(LANES));
}
int all_but(int64_t false_lane, int64_t count) { return all_live(iota(0) != false_lane, first_lanes(count)); }
"""


def program() -> str:
    code = ACROSS_LANES
    for kind, operations in [("vec", ON_REALS), ("ivec", ON_WHOLES)]:
        item = ITEM_TYPES[kind]
        for number, expression in enumerate(operations):
            code += f"""
            void {kind}{number}(int64_t n, {item} *left, {item} *right, {item} *out) {{
                for (int64_t j = 0; j < n; j += LANES) {{
                    lanes live = first_lanes(n - j);
                    {kind} a = {kind}_load(left + j, live), b = {kind}_load(right + j, live);
                    (void)b;
                    {kind}_store(out + j, {expression}, live);
                }}
            }}"""
    for name, place in (READS | WRITES).items():
        kind = name.partition("_")[0]
        item = ITEM_TYPES[kind]
        if name in READS:
            statement = f"{kind}_store(values + j, {name}({PLACES[place]}, live), first_lanes(LANES))"
        else:
            statement = f"{name}({PLACES[place]}, {kind}_load(values + j, first_lanes(LANES)), live)"
        code += f"""
        void try_{name}(int64_t n, {item} *p, int64_t stride, int64_t *offsets, {item} *values) {{
            for (int64_t j = 0; j < 32; j += LANES) {{ lanes live = first_lanes(n - j); {statement}; }}
        }}"""
    return code + "\n"


@pytest.fixture(scope="module", params=TARGETS, ids=str)
def target(request: pytest.FixtureRequest) -> Target:
    return cast(Target, request.param)


@pytest.fixture(scope="module")
def library(target: Target, tmp_path_factory: pytest.TempPathFactory) -> ctypes.CDLL:
    return build(target, program(), tmp_path_factory.mktemp("vectors"))


def guarded_page(dtype: type) -> np.ndarray:
    """Returns an array that fills a page, between two pages that it is fatal to touch."""
    pages: list[np.ndarray] = np.split(np.frombuffer(mmap.mmap(-1, 3 * mmap.PAGESIZE), dtype), 3)
    before, page, after = pages
    for guard in (before, after):
        assert call(ctypes.CDLL(None), "mprotect", guard, mmap.PAGESIZE, 0) == 0
    return page


def every_pair(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.repeat(values, len(values)), np.tile(values, len(values))


def check_operations(library: ctypes.CDLL, a: np.ndarray, b: np.ndarray) -> None:
    kind, operations = ("vec", ON_REALS) if a.dtype == float else ("ivec", ON_WHOLES)
    for number, (expression, operation) in enumerate(operations.items()):
        out = np.empty_like(a)
        call(library, f"{kind}{number}", len(a), a, b, out)
        with np.errstate(all="ignore"):
            expected = operation(a, b)
        assert_identical(out, expected, expression)


def test_awkward_reals(library: ctypes.CDLL) -> None:
    sizes = np.array(
        [0, 5e-324, 3e-308, 1e-20, 0.1, 0.5, 1, 1.5, 2.5, 3, 2**49, 2**52 + 1, 1e39, 1.7e308, np.inf]
    )
    a, b = every_pair(np.concatenate([sizes, -sizes, [np.nan]]))
    check_operations(library, a, b)
    check_operations(library, np.repeat(a, 8), np.repeat(b, 8))  # No neighbour then forces a slow path.


@pytest.mark.parametrize("bits", [3, 30, 48, 52])
def test_reals_near_whole_multiples(library: ctypes.CDLL, bits: int) -> None:
    random = np.random.default_rng(bits)
    b = random.normal(size=5003)
    a = b * random.integers(-(2**bits), 2**bits, len(b))
    check_operations(library, a, b)
    check_operations(library, a + random.normal(size=len(b)), b)


def test_awkward_wholes(library: ctypes.CDLL) -> None:
    sizes = np.array([0, 1, 2, 3, 7, 2**31, 2**50 - 1, 2**50, 2**53 + 1, 2**63 - 1])
    a, b = every_pair(np.concatenate([sizes, -sizes, [-(2**63)]]))
    check_operations(library, a, b)
    check_operations(library, np.repeat(a, 8), np.repeat(b, 8))


@pytest.mark.parametrize("bits", [3, 24, 31])
def test_wholes_near_whole_multiples(library: ctypes.CDLL, bits: int) -> None:
    random = np.random.default_rng(bits)
    b, quotient = random.integers(-(2**bits), 2**bits, (2, 5003))
    check_operations(library, b * quotient + random.integers(-1, 2, len(b)), b)


@pytest.mark.parametrize("name", READS | WRITES)
def test_only_live_lanes_touch_memory(library: ctypes.CDLL, name: str) -> None:
    """The last live element lies next to a guard page, as does the last live offset."""
    dtype, fill = (np.int64, 0) if name.startswith("ivec") else (np.float64, 1)
    place = (READS | WRITES)[name]
    memory, offset_page = guarded_page(dtype), guarded_page(np.int64)
    random = np.random.default_rng(0)
    for n in range(20):
        for stride in [1, 3, 0, -1, -5] if place == "strided" else [1]:
            memory[:] = random.integers(-(2**61), 2**61, len(memory))
            offsets = offset_page[len(offset_page) - n :]
            if place == "indexed":
                start = len(memory)  # Dead lanes have the offset 0, which is then in the guard.
                offsets[:] = random.integers(-5, 0, n)
            else:
                start = (len(memory) - 1 if stride >= 0 else 0) - (n - 1) * stride
                offsets[:] = stride * np.arange(n)
            values = random.integers(-(2**61), 2**61, 32).astype(dtype)
            expected_memory, expected_values = memory.copy(), values.copy()
            if name in READS:
                expected_values[:n], expected_values[n:] = memory[start + offsets], fill
            else:
                for index, value in zip(start + offsets, values):
                    expected_memory[index] = expected_memory[index] + value if "add" in name else value
            offsets_address = offset_page.ctypes.data + 8 * (len(offset_page) - n)
            call(library, f"try_{name}", n, memory.ctypes.data + 8 * start, stride, offsets_address, values)
            np.testing.assert_array_equal(values, expected_values)
            np.testing.assert_array_equal(memory, expected_memory)


def test_any_count_of_live_lanes(library: ctypes.CDLL, target: Target) -> None:
    out = np.empty(target.lanes)
    for count in [-(2**63), -(2**32) + 1, *range(-9, 10), 256, 2**32, 2**63 - 1]:
        call(library, "keep_live", count, out)
        assert list(out) == [5 if lane < count else -3 for lane in range(target.lanes)]
        for false_lane in range(target.lanes):
            assert call(library, "all_but", false_lane, count) == (false_lane >= count)


def test_reductions_see_every_lane(library: ctypes.CDLL, target: Target) -> None:
    out = np.empty(3)
    for lane in range(target.lanes):
        for odd_one in [1000, -1000, np.inf, np.nan]:
            values = 2.0 ** np.arange(target.lanes)
            values[lane] = odd_one
            call(library, "reduce", values, out)
            np.testing.assert_array_equal(out, [values.sum(), values.max(), values.min()])


def test_shift_in(library: ctypes.CDLL, target: Target) -> None:
    values, out = np.arange(2.0 * target.lanes), np.empty(target.lanes)
    call(library, "shift", values, out)
    np.testing.assert_array_equal(out, values[target.lanes - 1 : -1])
