import warnings

import numpy as np

from rule_cases import case, sample

V, W, M, N = sample(3), sample(3, seed=1), sample(2, 3), sample(3, 4)
SQUARE, CUBE, OTHER = sample(3, 3), sample(2, 4, 3), sample(2, 3, 2)
SPOILED = np.array([[1.0, 2.0], [np.inf, np.nan]])


def spun(a):
    return np.exp((0.3 + 1j) * a)


def planar_cross(a, b):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        return np.cross(a, b)


def stores_through_einsum(a):
    own = a.copy()
    np.einsum("ii->i", own)[1:] *= a[0, 1:]
    return own


CASES = [
    case("numpy.dot", lambda a, b: np.dot(a, b), V, W),
    case("numpy.dot", lambda a, b: np.dot(a, b), M, V),
    case("numpy.dot", lambda a, b: np.dot(a, b), CUBE, OTHER),
    case("numpy.dot", lambda a, b: (np.dot(a, b), np.dot(b, a), np.dot(b, b)), M, 0.5),
    case("numpy.dot", lambda a, b: np.dot([a, 1.0, a * a], b), 0.5, OTHER),
    case("ndarray.dot", lambda a, b: spun(a).dot(spun(b)).imag + 0, M, N),
    case("numpy.inner", lambda a, b: (np.inner(a, b), np.inner(a[0], a[1]), np.inner(a, 2.0)), M, CUBE),
    case("numpy.vdot", lambda a, b: np.vdot(spun(a), spun(b)).imag + 0, M, sample(3, 2)),
    case("numpy.outer", lambda a, b: np.outer(a, b), M, V),
    case("numpy.linalg.outer", lambda a, b: np.linalg.outer(spun(a), b).imag + 0, V, W),
    case("numpy.linalg.matmul", lambda a, b: np.linalg.matmul(a, b), CUBE, N),
    case("numpy.vecdot", lambda a, b: np.vecdot(spun(a), spun(b)).imag + 0, CUBE, V),
    case("numpy.linalg.vecdot", lambda a, b: np.linalg.vecdot(a, b, axis=-2), OTHER, N[:, :1]),
    case("numpy.tensordot", lambda a, b: np.tensordot(a, b, axes=([-1, 0], [1, 2])), CUBE, OTHER),
    case(
        "numpy.tensordot",
        lambda a, b: (np.tensordot(a, b, 1), np.tensordot(a, b, 0), np.tensordot(a, a)),
        M,
        N,
    ),
    case("numpy.linalg.tensordot", lambda a, b: np.linalg.tensordot(a, b, axes=(1, 0)), M, N),
    case("numpy.einsum", lambda a, b: np.einsum("kj,ji", a, b), M, N),
    case("numpy.einsum", lambda a, b: np.einsum("...j, ...j -> ...", a, b), CUBE, sample(1, 3)),
    case("numpy.einsum", lambda a, b: np.einsum("ij,jk->k", a, b), M[:, :1], N),
    case("numpy.einsum", lambda a, b: np.einsum("iji,j...", a, b), OTHER, N),
    case("numpy.einsum", lambda a, b: np.einsum("i,ij,j,->", a, b, a, a[0], optimize=True), V, SQUARE),
    case("numpy.einsum", lambda a: (np.einsum("ii", a), np.einsum("ij->j", a)), SQUARE),
    case("numpy.einsum", lambda a: np.einsum("ij->ji", a), M),
    case("numpy.einsum", stores_through_einsum, SQUARE),
    case("numpy.einsum", lambda a: np.einsum("ij,j", SPOILED, a)[0], V[:2], jacobian=[1, 2]),
    case("numpy.inner", lambda a: np.inner(SPOILED, a)[0], V[:2], jacobian=[1, 2]),
    case("numpy.kron", lambda a, b: np.kron(a, b), M, OTHER),
    case("numpy.cross", lambda a, b: np.cross(a, b), M, V),
    case("numpy.cross", lambda a, b: np.cross(a, b, axisa=0, axisc=0), N, CUBE),
    case("numpy.linalg.cross", lambda a, b: np.linalg.cross(a, b, axis=0), N, N[:, :1] ** 2),
    case("numpy.trace", lambda a: np.trace(a), M),
    case("ndarray.trace", lambda a: a.trace(1, -1, 1), CUBE),
    case("numpy.linalg.trace", lambda a: np.linalg.trace(a, offset=-1), CUBE),
    case("numpy.linalg.multi_dot", lambda a, b, c: np.linalg.multi_dot([a, b, c]), M, SQUARE, V),
    case("numpy.linalg.multi_dot", lambda a, b: np.linalg.multi_dot((a, b, b, a)), V, SQUARE),
]
if hasattr(np, "matvec"):
    CASES += [
        case("numpy.matvec", lambda a, b: np.matvec(a, b), N.T, M),
        case("numpy.vecmat", lambda a, b: np.vecmat(spun(a), spun(b)).imag + 0, V, OTHER),
    ]
if np.lib.NumpyVersion(np.__version__) < "2.5.0":
    CASES += [case("numpy.cross", planar_cross, V[:2], W[:2]), case("numpy.cross", planar_cross, M[:, :2], W)]
