"""The products and the solver of matrices.h agree with NumPy in every layout, with and without BLAS."""

import ctypes
import itertools
import subprocess
from pathlib import Path

import numpy as np
import pytest
from backends.c.test_support import PRELUDE, TARGETS, Target, build, call, command_for

from codelist.backends.c.support import definitions_for

PROGRAM = """
static workspace w;
#define TAKE(a) double *a, int64_t a##_rows, int64_t a##_columns
#define PASS(a) (matrix){a, a##_rows, a##_columns}
void product(int64_t m, int64_t n, int64_t k, TAKE(out), TAKE(a), TAKE(b),
             double factor, int64_t adds, int64_t seeds) {
    multiply(&w, m, n, k, PASS(out), factor, PASS(a), PASS(b), adds, seeds);
}
int factors(int64_t n, double *lu, int64_t *pivots, TAKE(a)) { return factorise(&w, n, lu, pivots, PASS(a)); }
void solve(int64_t n, int64_t columns, TAKE(x), double *lu, int64_t *pivots, TAKE(b), int64_t transposed) {
    solve_factored(&w, n, columns, PASS(x), lu, pivots, PASS(b), transposed);
}
"""
# Every array has its exact size, so that AddressSanitizer sees any access beyond it.
SANITIZED_MAIN = """
static double *filled(int64_t count) {
    double *p = malloc(8 * count);
    for (int64_t i = 0; i < count; i++) p[i] = rand() % 1999 - 999.5;
    return p;
}
#define EITHER_WAY(p, rows, columns, turned) p, (turned) ? 1 : columns, (turned) ? rows : 1
int main(void) {
    int64_t sizes[] = {0, 1, 2, 3, 5, 9, 17, 130};
    for (int choice = 0; choice < 8 * 8 * 8 * 8; choice++) {
        int64_t m = sizes[choice >> 9], n = sizes[choice >> 6 & 7], k = sizes[choice >> 3 & 7];
        double *out = filled(m * n), *a = filled(m * k), *b = filled(k * n), *lu = filled(m * m);
        int64_t *pivots = malloc(8 * m);
        product(m, n, k, EITHER_WAY(out, m, n, choice & 1), EITHER_WAY(a, m, k, choice & 2),
                EITHER_WAY(b, k, n, choice & 4), 1, 1, 0);
        if (m == k && factors(m, lu, pivots, a, m, 1))
            solve(m, n, EITHER_WAY(out, m, n, choice & 1), lu, pivots,
                  EITHER_WAY(b, m, n, choice & 4), choice & 2);
        free(out), free(a), free(b), free(lu), free(pivots);
    }
}
"""
LAYOUTS = ["rows", "columns", "padded", "spread", "reversed"]
SHAPES = [
    (0, 3, 2),
    (3, 0, 2),
    (3, 2, 0),
    (1, 1, 1),
    (5, 5, 5),
    (4, 16, 3),
    (7, 9, 13),
    (30, 17, 29),
    (33, 40, 21),
]
SHAPES += [(1, 50, 300), (50, 1, 300), (80, 70, 1), (3, 2, 1001), (300, 16, 12), (16, 12, 300)]
SHAPES += [(110, 75, 131)]  # Only this one is large enough for BLAS at every width.


@pytest.fixture(scope="module", params=TARGETS[:6], ids=str)
def compiled(request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory) -> ctypes.CDLL:
    return build(request.param, PROGRAM, tmp_path_factory.mktemp("matrices"))


def scipy_address(module: str, routine: str) -> int:
    capsule = pytest.importorskip(f"scipy.linalg.{module}").__pyx_capi__[routine]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    prototype = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return int(prototype(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name_of(capsule)))


@pytest.fixture(params=["blas", "alone"])
def library(request: pytest.FixtureRequest, compiled: ctypes.CDLL) -> ctypes.CDLL:
    routines = [("cython_blas", "dgemm"), ("cython_lapack", "dgetrf"), ("cython_lapack", "dgetrs")]
    addresses = [scipy_address(*routine) if request.param == "blas" else None for routine in routines]
    (ctypes.c_void_p * 3).in_dll(compiled, "blas")[:] = [*addresses]
    return compiled


def laid_out(values: np.ndarray, layout: str) -> np.ndarray:
    """Returns a copy of a matrix in the given layout, with NaNs around it and in any gaps."""
    rows, columns = values.shape
    memory = np.full(6 * (rows + 1) * (columns + 1), np.nan)
    row_step, column_step, start = {
        "rows": (columns, 1, 0),
        "columns": (1, rows, 0),
        "padded": (columns + 3, 1, 1),
        "spread": (2, 2 * rows + 1, 1),
        "reversed": (-columns, 1, rows * columns),
    }[layout]
    view = np.ndarray(values.shape, float, memory, 8 * start, (8 * row_step, 8 * column_step))
    view[:] = values
    return view


def finite_in_memory_of(view: np.ndarray) -> int:
    return int(np.isfinite(np.asarray(view.base)).sum())


def described(matrix: np.ndarray) -> tuple[np.ndarray, int, int]:
    return matrix, matrix.strides[0] // 8, matrix.strides[1] // 8


def multiply(
    library: ctypes.CDLL,
    out: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    factor: float,
    adds: bool,
    seeds: int = 0,
) -> None:
    matrices = described(out) + described(a) + described(b)
    call(library, "product", *out.shape, a.shape[1], *matrices, factor, adds, seeds)


def factorise(library: ctypes.CDLL, a: np.ndarray) -> tuple[int, np.ndarray, np.ndarray]:
    lu, pivots = np.empty(a.shape), np.empty(len(a), np.int64)
    return call(library, "factors", len(a), lu, pivots, *described(a)), lu, pivots


def test_products_in_every_layout(library: ctypes.CDLL) -> None:
    """The elements are small whole numbers, so every order of summation is exact."""
    random = np.random.default_rng(0)
    for m, n, k in SHAPES:
        a, b, before = (random.integers(-9, 10, shape).astype(float) for shape in [(m, k), (k, n), (m, n)])
        product = -0.5 * (a @ b)
        for out_layout, a_layout, b_layout in itertools.product(LAYOUTS, repeat=3):
            adds = bool(random.integers(2))
            out = laid_out(before if adds else before * np.nan, out_layout)
            multiply(library, out, laid_out(a, a_layout), laid_out(b, b_layout), -0.5, adds)
            case = (m, n, k, out_layout, a_layout, b_layout, adds)
            assert np.array_equal(out, product + adds * before), case
            assert finite_in_memory_of(out) == m * n, case


@pytest.mark.parametrize("size", [5, 40, 110])
def test_products_with_steps_of_zero(library: ctypes.CDLL, size: int) -> None:
    line = np.arange(float(size))
    repeated = [np.broadcast_to(values, (size, size)) for values in (line, line[:, None], np.float64(3))]
    for a, b in itertools.product([*repeated, np.outer(line, line - 2)], repeat=2):
        out = np.empty((size, size))
        multiply(library, out, a, b, 1.0, False)
        np.testing.assert_array_equal(out, a @ b)


@pytest.mark.parametrize("size", [5, 40])
def test_zero_seeds_absorb_what_is_not_finite(library: ctypes.CDLL, size: int) -> None:
    random = np.random.default_rng(0)
    for seeds, odd_in_a, odd_in_b in itertools.product(range(4), [1, np.inf, np.nan], [1, -np.inf, np.nan]):
        a, b = random.integers(-1, 2, (2, size, size)).astype(float)
        a[1, 2], b[3, 0] = odd_in_a, odd_in_b
        out = np.ones((size, size))
        multiply(library, out, a, b, 2.0, True, seeds)
        is_absorbed = (bool(seeds & 1) & (a[:, :, None] == 0)) | (bool(seeds & 2) & (b == 0))
        with np.errstate(invalid="ignore"):
            expected = 1 + 2 * np.where(is_absorbed, 0, a[:, :, None] * b).sum(axis=1)
        np.testing.assert_array_equal(out, expected)


def test_a_factor_of_zero_keeps_nans(library: ctypes.CDLL) -> None:
    out = np.zeros((110, 110))
    multiply(library, out, np.full(out.shape, np.nan), np.ones(out.shape), 0.0, False)
    assert np.isnan(out).all()


@pytest.mark.parametrize("n", [0, 1, 2, 5, 19, 45, 70])
def test_solutions_and_determinants(library: ctypes.CDLL, n: int) -> None:
    random = np.random.default_rng(n)
    for layout, columns, transposed in itertools.product(LAYOUTS, [0, 1, 3, 11], [False, True]):
        a = random.permutation(random.normal(size=(n, n)) + 3 * np.sqrt(n) * np.eye(n))
        is_regular, lu, pivots = factorise(library, laid_out(a, layout))
        assert is_regular == 1
        sign = (-1) ** np.count_nonzero(pivots != np.arange(n))
        assert sign * lu.diagonal().prod() == pytest.approx(np.linalg.det(a), rel=1e-12)
        b = laid_out(random.normal(size=(n, columns)), random.choice(LAYOUTS))
        x = laid_out(b * np.nan, layout)
        call(library, "solve", n, columns, *described(x), lu, pivots, *described(b), transposed)
        np.testing.assert_allclose(x, np.linalg.solve(a.T if transposed else a, b), rtol=0, atol=1e-14)
        assert finite_in_memory_of(x) == x.size


@pytest.mark.parametrize("n", [1, 5, 45])
def test_a_singular_matrix_is_reported(library: ctypes.CDLL, n: int) -> None:
    a = np.random.default_rng(0).normal(size=(n, n))
    a[:, n // 2] = 0
    is_regular, lu, _ = factorise(library, a)
    assert is_regular == 0
    assert lu.diagonal().prod() == 0


@pytest.mark.parametrize("target", TARGETS[:3], ids=str)
def test_no_access_beyond_the_matrices(target: Target, tmp_path: Path) -> None:
    source, program = tmp_path / "program.c", tmp_path / "program"
    command = [*command_for(target), "-fsanitize=address", str(source), "-o", str(program), "-lm"]
    source.write_text("int main(void) { return 0; }\n")
    if subprocess.run(command).returncode or subprocess.run(program).returncode:
        pytest.skip("AddressSanitizer does not work here")
    source.write_text(PRELUDE + definitions_for(PROGRAM) + PROGRAM + SANITIZED_MAIN)
    subprocess.run(command, check=True)
    outcome = subprocess.run(program, capture_output=True, text=True)
    assert (outcome.returncode, outcome.stderr) == (0, "")
