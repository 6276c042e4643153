import numpy as np
from numpy import linalg

from codelist.templates.helpers.linear_algebra.linalg import cofactor_matrix
from harness import has_no_second_order
from rule_cases import case, sample

V, TALL, WIDE, CUBE = sample(3), sample(5, 3), sample(2, 3), sample(2, 4, 3)
SQUARE, STACK = sample(3, 3) + np.eye(3), sample(2, 3, 3) + np.eye(3)
DOMINANT = sample(2, 3, 3) / 2 + 4 * np.eye(3)  # Either triangle makes a positive definite matrix.
SINGULAR = np.array([[1.0, 2.0, 3.0], [2.0, 4.0, 6.0], [1.0, 0.0, 1.0]])
REPEATED = np.diag([1.0, 1.0, 3.0])
DEFECTIVE = np.array([[1.0, 1.0, 2.0], [0.0, 1.0, 1.0], [0.0, 0.0, 3.0]])
ROTATING = np.array([[0.3, -2.0, 0.4], [1.1, 0.2, 0.1], [0.5, 0.3, 2.0]])


def spun(a):
    return a * np.exp(0.2j * a)


def mixed(z):
    return z.real + 0.5 * z.imag


def signed_and_logged(a):
    result = linalg.slogdet(spun(a))
    return mixed(result.sign), result.logabsdet


def changes_factors(a):
    u, s, vh = linalg.svd(a, full_matrices=False)
    u *= s
    vh *= 2.0
    s *= s
    return u, s, vh


def null_vector(a):
    return linalg.svd(a).Vh[-1] ** 2


def of_each(orders, **keywords):
    return lambda a: [linalg.norm(a, order, keywords["axis"], keywords["keepdims"]) for order in orders]


VECTOR_ORDERS = (None, 0, 1, 2, 3, 0.5, -1, np.inf, -np.inf)
MATRIX_ORDERS = (None, "fro", "nuc", 1, -1, 2, -2, np.inf, -np.inf)

CASES = [
    case("numpy.linalg.inv", lambda a: linalg.inv(a), STACK),
    case("numpy.linalg.inv", lambda a: mixed(linalg.inv(spun(a))), SQUARE),
    case("numpy.linalg.solve", lambda a, b: linalg.solve(a, b), SQUARE, V),
    case("numpy.linalg.solve", lambda a, b: (linalg.solve(a, b), linalg.solve(a, b[:, 0])), STACK, WIDE.T),
    case("numpy.linalg.solve", lambda a, b: mixed(linalg.solve(spun(a), b)), SQUARE, STACK),
    case("numpy.linalg.solve", lambda x: linalg.solve([[x, 1], [2, x]], [1, x]), 0.5),
    case("numpy.linalg.det", lambda a: linalg.det(a), SQUARE),
    case("numpy.linalg.det", lambda a: mixed(linalg.det(spun(a))), STACK),
    case("numpy.linalg.det", lambda a: linalg.det(a), np.stack([SINGULAR, SQUARE, np.zeros((3, 3))])),
    case("numpy.linalg.det", lambda a: linalg.det(a), np.triu(sample(9, 9), -1) * (np.arange(9) > 0)),
    case("numpy.linalg.det", lambda a: linalg.det(a), np.zeros((1, 1))),
    case("numpy.linalg.slogdet", lambda a: linalg.slogdet(a), STACK),
    case("helpers.with_log_determinant", signed_and_logged, SQUARE),
    case("numpy.linalg.norm", lambda a: linalg.norm(a), CUBE),
    case("numpy.linalg.norm", of_each(VECTOR_ORDERS, axis=None, keepdims=False), V),
    case("numpy.linalg.norm", of_each(VECTOR_ORDERS, axis=-2, keepdims=True), CUBE),
    case("numpy.linalg.norm", of_each(MATRIX_ORDERS, axis=None, keepdims=False), TALL),
    case("numpy.linalg.norm", of_each(MATRIX_ORDERS, axis=(-1, 0), keepdims=False), CUBE),
    case(
        "numpy.linalg.norm",
        lambda a: [linalg.norm(spun(a), order) for order in MATRIX_ORDERS],
        WIDE,
        second=has_no_second_order,
    ),
    case(
        "numpy.linalg.norm",
        lambda a: [linalg.norm(a, p) for p in (2, 1, 3, np.inf)],
        np.zeros(2),
        jacobian=[0] * 8,
    ),
    case("numpy.linalg.norm", lambda a: linalg.norm(a, 2), np.zeros((2, 2)), jacobian=[0] * 4),
    case("numpy.linalg.norm", lambda a: linalg.norm(a, 2), np.eye(2), jacobian=np.eye(2) / 2),
    case("numpy.linalg.norm", lambda x: linalg.norm([x, 2.0]) + linalg.norm(x), -0.5),
    case("numpy.linalg.vector_norm", lambda a: linalg.vector_norm(spun(a), axis=(0, 2), ord=3), CUBE),
    case(
        "numpy.linalg.matrix_norm",
        lambda a: (linalg.matrix_norm(a), linalg.matrix_norm(a, ord=1, keepdims=True)),
        CUBE,
    ),
    case("numpy.linalg.cholesky", lambda a: linalg.cholesky(a), DOMINANT),
    case("numpy.linalg.cholesky", lambda a: mixed(linalg.cholesky(spun(a), upper=True)), DOMINANT[0]),
    case("numpy.linalg.pinv", lambda a: linalg.pinv(a), CUBE),
    case("numpy.linalg.pinv", lambda a: mixed(linalg.pinv(spun(a))), WIDE),
    case("numpy.linalg.pinv", lambda a, b: linalg.pinv(a @ b, rcond=1e-10), TALL[:, :2], WIDE),
    case("numpy.linalg.lstsq", lambda a, b: linalg.lstsq(a, b), TALL, sample(5)),
    case(
        "helpers.with_singular_values",
        lambda a, b: linalg.lstsq(a, b, rcond=None),
        WIDE,
        sample(2, 2),
    ),
    case(
        "numpy.linalg.matrix_power",
        lambda a: [linalg.matrix_power(a, n) for n in (0, 2, 5, 6, -1)],
        STACK / 2,
    ),
    case("numpy.linalg.matrix_power", lambda a: linalg.matrix_power(a, 1), SQUARE),
    case("numpy.linalg.eigh", lambda a: linalg.eigh(a), STACK),
    case("helpers.with_eigenvalues", lambda a: linalg.eigh(spun(a), "U").eigenvalues, SQUARE),
    case(
        "helpers.with_eigenvectors",
        lambda a: linalg.eigh(a)[1][:, 2] ** 2 + linalg.eigh(a)[1][0, 2] * linalg.eigh(a)[1][2, 2],
        REPEATED,
        second=has_no_second_order,
    ),
    case("numpy.linalg.eigvalsh", lambda a: linalg.eigvalsh(a, UPLO="U"), STACK),
    case(
        "numpy.linalg.eigvalsh",
        lambda a: np.sum(np.exp(linalg.eigvalsh(a))),
        REPEATED,
        second=has_no_second_order,
    ),
    case(
        "numpy.linalg.eig",
        lambda a: [np.real(part) for part in linalg.eig(a)],
        np.diag([1.0, 3.0, 6.0]) + SQUARE / 4,
    ),
    case("helpers.with_general_eigenvalues", lambda a: mixed(linalg.eig(a).eigenvalues), ROTATING),
    case("helpers.with_general_eigenvectors", lambda a: mixed(linalg.eig(a)[1]), ROTATING),
    case("numpy.linalg.eigvals", lambda a: mixed(linalg.eigvals(a)), np.stack([ROTATING, SQUARE])),
    case(
        "numpy.linalg.eigvals",
        lambda a: np.max(linalg.eigvals(a).real),
        DEFECTIVE,
        second=has_no_second_order,
    ),
    case("numpy.linalg.eig", lambda a: np.max(linalg.eig(a)[0].real), REPEATED, second=has_no_second_order),
    case("numpy.linalg.eigh", lambda a: mixed(linalg.eigh(spun(a)).eigenvectors), SQUARE),
    case("numpy.linalg.svd", lambda a: linalg.svd(a), STACK),
    case("numpy.linalg.svd", lambda a: linalg.svd(a, False), WIDE),
    case(
        "numpy.linalg.svd", lambda a: linalg.svd(spun(a), compute_uv=False), TALL, second=has_no_second_order
    ),
    case("numpy.linalg.svd", changes_factors, TALL),
    case("numpy.linalg.svd", null_vector, WIDE),
    case("helpers.with_left_vectors", lambda a: linalg.svd(a).U[:, :3], TALL),
    case("helpers.with_triplet_values", lambda a: linalg.svd(a).S, TALL),
    case("numpy.linalg.svdvals", lambda a: linalg.svdvals(a), CUBE),
    case("numpy.linalg.qr", lambda a: linalg.qr(a), CUBE),
    case("numpy.linalg.qr", lambda a: (linalg.qr(a, mode="r"), linalg.qr(a).Q), WIDE),
    case("numpy.linalg.qr", lambda a: linalg.qr(a, "complete").R, TALL),
    case(
        "helpers.with_orthogonal_factor",
        lambda a: linalg.qr(a).Q[:, 0],
        np.outer(V, V),
        second=has_no_second_order,
    ),
    case("helpers.cofactor_matrix", lambda a: cofactor_matrix(a, linalg.det(a)), STACK),
    case(
        "helpers.cofactor_matrix",
        lambda a: mixed(cofactor_matrix(a * (1 + 2j), linalg.det(a * (1 + 2j)))),
        SINGULAR,
        second=has_no_second_order,
    ),
]
