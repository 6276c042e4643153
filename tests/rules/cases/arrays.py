import operator

import numpy as np

from rule_cases import case, sample

V, M, CUBE = sample(4), sample(2, 3), sample(2, 3, 2)
MASK = np.array([[True, False, True], [False, True, True]])


def as_complex(a):
    return np.exp((0.5 + 1j) * a)


def stores_through_real_part(a):
    z = as_complex(a)
    z.real[1:] = a[1:] ** 2
    return np.abs(z)


def stores_through_broadcast(a, b):
    own = a.copy()
    first, second = np.broadcast_arrays(own, b)
    first[0] *= second[1]
    return own


def fills_a_constant_array(a):
    filled = np.full_like(np.ones(4), 2)
    filled[1:] *= a[1:]
    return filled


CASES = [
    case("numpy.asarray", lambda a: np.asarray(a), M),
    case("numpy.asarray", lambda a: np.asarray(a, dtype=float), M),
    case("numpy.asarray", lambda a: np.asarray(a) ** 2, [0.5, 2.0]),
    case("numpy.asarray", lambda a: np.asarray(a, dtype=int) * a, np.array([1.5]), jacobian=[1]),
    case("numpy.asanyarray", lambda a: np.asanyarray(a.T, order="C"), M),
    case("numpy.asarray_chkfinite", lambda a: np.asarray_chkfinite(a), V),
    case("numpy.array", lambda a, b: np.array([[a, 1.0], [b, a]]), 0.5, 2.0),
    case("numpy.array", lambda a: np.array([a, a * a], dtype=float, order="F"), V),
    case("numpy.array", lambda a: np.array(a, copy=None), V),
    case("numpy.array", lambda a: np.array(a, copy=False, ndmin=3), M),
    case("numpy.array", lambda a: np.abs(np.array(a, complex) + 1j), V),
    case("numpy.ascontiguousarray", lambda a: np.ascontiguousarray(a.T), M),
    case("numpy.ascontiguousarray", lambda a: np.ascontiguousarray(a), 0.5),
    case("numpy.asfortranarray", lambda a: np.asfortranarray(a), M),
    case("ndarray.astype", lambda a: a.astype(float), M),
    case("ndarray.astype", lambda a: a.astype("float64", copy=False), M),
    case("ndarray.astype", lambda a: a.astype(np.float32), V, jacobian=np.eye(4)),
    case("ndarray.astype", lambda a: a.astype(float) / 2, np.array([1, 2]), jacobian=np.eye(2) / 2),
    case("ndarray.astype", lambda a: a.sum().astype(float), V),
    case("op.mul", lambda a: a.astype(int) * a, np.array([1, 2]), jacobian=np.diag([1, 2])),
    case("numpy.astype", lambda a: np.astype(a, np.int32) * a, np.array([2.5]), jacobian=[2]),
    case("numpy.copy", lambda a: np.copy(a.T), M),
    case("ndarray.copy", lambda a: a.copy(order="F"), M),
    case("ndarray.item", lambda a: a[:1, 1:2].item() * a.sum().item(), M),
    case("ndarray.item", lambda a: a.item(4) * a.item(0, -1), M),
    case("ndarray.tolist", lambda a: a.tolist(), V),
    case("ndarray.tolist", lambda a: a.tolist(), M),
    case("ndarray.tolist", lambda a: a.tolist()[1][2], CUBE),
    case("ndarray:flat", lambda a: (a + 0).T.flat[1] * sum([x * x for x in (2 * a).flat]), M),
    case("ndarray:real", lambda a: a.real, M),
    case("ndarray:real", lambda a: as_complex(a).real, M),
    case("ndarray:real", lambda x: x.real * (x * (1 + 2j) * x).real, 0.5),
    case("ndarray:real", stores_through_real_part, V),
    case("ndarray:imag", lambda a: as_complex(a).imag + a.imag, M),
    case("ndarray:imag", lambda x: x.imag + (x * (1 + 2j) * x).imag, 0.5),
    case("numpy.real", lambda a: np.real(as_complex(a)), V),
    case("numpy.imag", lambda a: np.imag(as_complex(a)) + 0, V),
    case("ndarray.conj", lambda a: (as_complex(a).conj() * (a + 2j)).real, V),
    case("ndarray.conj", lambda a: a.conj(), V),
    case("ndarray.conjugate", lambda x: (complex(x, x * x).conjugate() * 1j).real * x.conjugate(), 0.5),
    case("numpy.full", lambda x: np.full((2, 3), x), 0.5),
    case("numpy.full", lambda a: np.full((2, 4), a, dtype=float), V),
    case("numpy.full", lambda x: np.full(2, x, dtype=int) * x, 2.5, jacobian=[2, 2]),
    case("numpy.full_like", lambda a, x: np.full_like(a, x) * a, M, 0.5),
    case("numpy.full_like", lambda a: np.full_like(a, a[0], shape=(3, 3)), M),
    case("op.mul", fills_a_constant_array, V),
    case("numpy.fromiter", lambda a: np.fromiter((x * x for x in a), float, count=3), V),
    case("numpy.linspace", lambda a, b: np.linspace(a, b, 5), 0.5, 2.0),
    case("numpy.linspace", lambda a: np.linspace(a, 3.0, 1), 0.5),
    case("numpy.linspace", lambda a, b: np.linspace(a, b, 3, endpoint=False, axis=-1), V, 2.0),
    case("numpy.linspace", lambda b: np.linspace(0, b, 4, retstep=True), 2.0),
    case("numpy.logspace", lambda a, b, c: np.logspace(a, b, 4, base=c), 0.5, 2.0, 1.5),
    case("numpy.geomspace", lambda a, b: np.geomspace(a, b, 4), -0.5, -2.0),
    case("numpy.arange", lambda a, b, c: np.arange(a, b, c), 0.5, 2.0, 0.4),
    case("numpy.arange", lambda a: np.arange(a, 3, dtype=float), 0.5),
    case("numpy.meshgrid", lambda a, b: np.meshgrid(a, b), V, sample(3)),
    case("numpy.meshgrid", lambda a: np.meshgrid(a, [1, 2], a, indexing="ij", sparse=True), V),
    case("numpy.meshgrid", lambda a: np.meshgrid(a, a[:2], a[:3]), V),
    case("numpy.atleast_1d", lambda x: np.atleast_1d(x), 0.5),
    case("numpy.atleast_1d", lambda a, x: np.atleast_1d(a, x), V, 0.5),
    case("numpy.atleast_2d", lambda a: np.atleast_2d(a), V),
    case("numpy.atleast_2d", lambda a: np.atleast_2d(a, 1.0), [0.5, 2.0]),
    case("numpy.atleast_3d", lambda a: np.atleast_3d(a), M),
    case("numpy.broadcast_to", lambda a: np.broadcast_to(a[:, None], (2, 4, 3)), V),
    case("numpy.broadcast_arrays", lambda a, b: np.broadcast_arrays(a, b), M, 0.5),
    case("numpy.broadcast_arrays", lambda a: np.broadcast_arrays(a, 1.0, a[:, None]), V),
    case("numpy.broadcast_arrays", lambda a: np.broadcast_arrays(*[a, 1, a[:, None], [2.0]]), V),
    case("numpy.broadcast_arrays", stores_through_broadcast, V, 0.5),
    case("numpy.sum", lambda a: np.sum(a, axis=0), M),
    case("numpy.sum", lambda a: np.sum(a, axis=(0, -1), keepdims=True), CUBE),
    case("numpy.sum", lambda a: np.sum(a, where=MASK), M),
    case("ndarray.sum", lambda a, x: a.sum(-1, initial=x, where=MASK[0]), M, 0.5),
    case("numpy.mean", lambda a: np.mean(a), [0.5, 2.0]),
    case("ndarray.mean", lambda a: a.mean(-2), CUBE),
    case("ndarray.mean", lambda a: a.mean(0, where=MASK), M),
    case("ndarray.max", lambda a: a.max(axis=1, keepdims=True), M),
    case("ndarray.min", lambda a: a.min(-1, initial=0.5, where=MASK), M),
    case("numpy.max", lambda a: np.max(a), np.array([1.0, 3.0, 3.0]), jacobian=[0, 0.5, 0.5]),
    case("numpy.max", lambda a: np.max(a, initial=3), np.array([1.0, 3.0]), jacobian=[0, 0.5]),
    case("numpy.min", lambda a: np.min(a, axis=(0, 2)), CUBE),
    case("numpy.amax", lambda a: np.amax(a, 0), M),
    case("numpy.amin", lambda a: np.amin(a), M),
    case("op.matmul", lambda a, b: a @ b, M, sample(3)),
    case("numpy.matmul", lambda a, b: np.matmul(a, b), CUBE, M),
    case("operator.matmul", lambda a, b: operator.matmul(a, b), sample(3), CUBE),
]
