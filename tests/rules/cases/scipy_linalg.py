import numpy as np
import scipy
from scipy import linalg

from codelist.templates.helpers.scipy.scipy_linalg import expm_tangent
from rule_cases import case, sample

V, TALL, WIDE, COLUMNS = sample(3), sample(5, 3), sample(2, 3), sample(3, 2)
SQUARE = sample(3, 3) + np.eye(3)
DOMINANT = sample(3, 3) / 2 + 4 * np.eye(3)  # Either triangle makes a positive definite matrix.
BANDS = sample(4, 5) + np.array([[0.0], [6.0], [0.0], [0.0]])


def spun(a):
    return a * np.exp(0.2j * a)


def mixed(z):
    return z.real + 0.5 * z.imag


def assuming(a, b):
    return [linalg.solve(a, b, assume_a=kind, lower=kind == "sym") for kind in ("gen", "sym", "pos")]


def in_every_form(a, b):
    forms = [(0, False, False), ("T", True, False), ("C", True, True), (2, False, False)]
    return [mixed(linalg.solve_triangular(spun(a), b, trans, lower, unit)) for trans, lower, unit in forms]


def up_to_sign(values, vectors):
    """The default driver's choice of sign changes with the last bits of the matrix."""
    return values, vectors * vectors[0]


def through_lu(a, b):
    factors = linalg.lu_factor(a)
    return linalg.lu_solve(factors, b), linalg.lu_solve(factors, b, trans=1)


def on_stacks(a, b):
    return linalg.cho_solve((a, False), b[0, 0]), linalg.lu_solve(linalg.lu_factor(a[0]), b, trans=1)


CASES = [
    case("scipy.linalg.solve", lambda a, b: linalg.solve(a, b), SQUARE, V),
    case("scipy.linalg.solve", assuming, DOMINANT, COLUMNS),
    case("scipy.linalg.solve", lambda a, b: linalg.solve(a, b, transposed=True), SQUARE, V),
    case(
        "scipy.linalg.solve_triangular", lambda a, b: linalg.solve_triangular(a, b, lower=True), DOMINANT, V
    ),
    case("scipy.linalg.solve_triangular", in_every_form, DOMINANT, COLUMNS),
    case("scipy.linalg.solve_banded", lambda ab, b: linalg.solve_banded((2, 1), ab, b), BANDS, TALL),
    case("scipy.linalg.solve_banded", lambda ab, b: linalg.solve_banded((1, 1), ab, b), BANDS[:3], sample(5)),
    case("scipy.linalg.cholesky", lambda a: (linalg.cholesky(a), linalg.cholesky(a, lower=True)), DOMINANT),
    case("scipy.linalg.cho_factor", lambda a: linalg.cho_factor(a, lower=True)[0], DOMINANT),
    case("scipy.linalg.cho_solve", lambda a, b: linalg.cho_solve(linalg.cho_factor(a), b), DOMINANT, V),
    case("scipy.linalg.cho_solve", lambda c, b: linalg.cho_solve((c, True), b), DOMINANT, COLUMNS),
    case("scipy.linalg.lu_factor", lambda a: linalg.lu_factor(a)[0], SQUARE),
    case("helpers.with_lu", lambda a: mixed(linalg.lu_factor(spun(a))[0]), sample(4, 4)),
    case("scipy.linalg.lu_solve", through_lu, sample(4, 4), sample(4)),
    case("scipy.linalg.inv", lambda a: linalg.inv(a, check_finite=False), SQUARE),
    case("scipy.linalg.det", lambda a: linalg.det(a), SQUARE),
    case("scipy.linalg.norm", lambda a: (linalg.norm(a), linalg.norm(a[0]), linalg.norm(a, 1, axis=0)), TALL),
    case("scipy.linalg.pinv", lambda a: linalg.pinv(a), WIDE),
    case("scipy.linalg.lstsq", lambda a, b: linalg.lstsq(a, b), TALL, sample(5)),
    case("scipy.linalg.lstsq", lambda a, b: linalg.lstsq(a, b, lapack_driver="gelsy")[0], WIDE, V[:2]),
    case("scipy.linalg.eigh", lambda a: up_to_sign(*linalg.eigh(a, lower=False)), SQUARE),
    case("scipy.linalg.eigh", lambda a, b: linalg.eigh(a, b, subset_by_index=[1, 2]), SQUARE, DOMINANT),
    case("scipy.linalg.eigh", lambda a: linalg.eigh(a, eigvals_only=True), SQUARE),
    case("scipy.linalg.eigvalsh", lambda a, b: linalg.eigvalsh(a, b, lower=False), SQUARE, DOMINANT),
    case("scipy.linalg.svd", lambda a: (linalg.svd(a, False), linalg.svd(a, compute_uv=False)), TALL),
    case("scipy.linalg.svdvals", lambda a: linalg.svdvals(a), WIDE),
    case("scipy.linalg.qr", lambda a: (linalg.qr(a, mode="economic"), linalg.qr(a, mode="r")), TALL),
    case("scipy.linalg.expm", lambda a: linalg.expm(a), sample(2, 3, 3)),
    case("scipy.linalg.expm", lambda a: mixed(linalg.expm(-1j * a)), SQUARE),
    case("scipy.linalg.block_diag", lambda a, b, c: linalg.block_diag(a, b, [[1, 2]], c), WIDE, V, 0.5),
    case("scipy.linalg.toeplitz", lambda c, r: (linalg.toeplitz(c), linalg.toeplitz(c, r)), V, sample(4)),
    case(
        "helpers.expm_tangent",
        lambda b, a: expm_tangent(b, a),
        sample(2, 2, seed=1),
        sample(2, 2),
    ),
]

if np.lib.NumpyVersion(scipy.__version__) >= "1.17.0":  # Earlier versions take one matrix at a time.
    CASES += [
        case("scipy.linalg.cho_solve", on_stacks, sample(2, 2, 2) + 4 * np.eye(2), sample(2, 2, 2)),
        case("scipy.linalg.lu_solve", lambda b: through_lu(SQUARE, b), sample(3, 3, 1)),
        case("scipy.linalg.toeplitz", lambda c, r: linalg.toeplitz(c, r), WIDE, V),
    ]
