import numpy as np

from rule_cases import case, sample

V, M = sample(4), sample(2, 3)
MASK = np.array([[True, False, True], [False, True, True]])
PICKS = np.array([[2, 0], [1, 1]])
ODD = np.array([1.0, np.nan, np.inf])


def in_place(change):
    def changed(a, b):
        own = a * a
        before = np.sin(own)
        change(own, b)
        return own * before

    return changed


def scatters_into_zeros(a):
    sums = np.zeros(3)
    np.add.at(sums, [2, 0, 2, -1], a)
    return sums


CASES = [
    case("numpy.where", lambda a, b: np.where(a > 0, a, b), M, sample(3)),
    case("numpy.where", lambda x: np.where(MASK, x, [1, 2, 3]), 0.5),
    case("numpy.where", lambda x, y: np.where(x > y, x, y * y), 0.5, 2.0),
    case("numpy.where", lambda a: np.where(a, a * a, 1.0), V),
    case(
        "numpy.where",
        lambda a: np.where(a > 0, np.sqrt(a), -a),
        np.array([4.0, -1.0, 0.0]),
        jacobian=np.diag([0.25, -1, -1]),
    ),
    case("numpy.select", lambda a, x: np.select([a > 1, a > 0], [a * a, 2.0], x), V, 0.5),
    case("numpy.select", lambda a: np.select([a > 0, a < -1], [np.log(a), a]), V),
    case(
        "numpy.piecewise",
        lambda a, x: np.piecewise(a, [a < -1, a > 0], [x, np.sqrt, lambda t: t * x]),
        V,
        0.5,
    ),
    case("numpy.piecewise", lambda x: np.piecewise(x, [x < 0, x >= 0], [0.0, lambda t: t * t]), 0.5),
    case("numpy.clip", lambda a, low, high: np.clip(a, low, high), M, -0.5, sample(3, low=0.1)),
    case("numpy.clip", lambda a: np.clip(a, None, 0.5) * np.clip(a, a_min=-1, a_max=None), V),
    case("numpy.clip", lambda x: np.clip(x, 0, 1), 0.5),
    case("numpy.clip", lambda a: np.clip(a, 0, 1), np.array([0.0, 1.0]), jacobian=np.eye(2) / 2),
    case("ndarray.clip", lambda a: a.clip(min=0.0) + a.clip(max=1.0), V),
    case("numpy.nan_to_num", lambda a: np.nan_to_num(a * ODD, posinf=2.0), sample(3, low=0.1)),
    case("numpy.nan_to_num", in_place(lambda a, b: np.nan_to_num(a, copy=False)), V, 0.5),
    case("numpy.nan_to_num", lambda x: np.nan_to_num(np.asarray(x)), 0.5),
    case("numpy.choose", lambda a, x: np.choose([0, 2, 1, -1], [a, x, 1.0], mode="wrap"), V, 0.5),
    case("ndarray.choose", lambda a: np.array([1, 0, 1]).choose(a), M),
    case("numpy.compress", lambda a: np.compress([True, False, True], a, axis=-1), M),
    case("ndarray.compress", lambda a: a.compress([0, 1, 1]), M),
    case("numpy.extract", lambda a: np.extract(a > 0, a), M),
    case("numpy.take", lambda a: np.take(a, PICKS, axis=-1), M),
    case("ndarray.take", lambda a: a.take(7, mode="wrap"), M),
    case("numpy.take_along_axis", lambda a: np.take_along_axis(a[:1], PICKS, -1), M),
    case("numpy.sort", lambda a: np.sort(a, axis=0) * np.sort(a), M),
    case("numpy.sort", lambda a: np.sort(a, axis=None), M),
    case(
        "numpy.sort",
        lambda a: np.sort(a),
        np.array([2.0, 1.0, 2.0]),
        jacobian=[[0, 1, 0], [0.5, 0, 0.5], [0.5, 0, 0.5]],
    ),
    case("numpy.partition", lambda a: np.partition(a, 5), sample(20)),
    case("ndarray.sort", in_place(lambda a, b: a.sort()), M, 0.5),
    case("ndarray.partition", in_place(lambda a, b: a.partition(1)), V, 0.5),
    case("numpy.unique", lambda a: np.unique(np.append(a, a[0])), M),
    case("numpy.unique", lambda a: np.unique(a, return_inverse=True, return_counts=True), V),
    case("numpy.copyto", in_place(lambda a, b: np.copyto(a, b)), M, sample(3)),
    case("numpy.copyto", in_place(lambda a, b: np.copyto(a, b, where=MASK)), M, 0.5),
    case("ndarray.fill", in_place(lambda a, b: a[0].fill(b)), M, 0.5),
    case("numpy.put", in_place(lambda a, b: np.put(a, [4, -1, 4], b)), M, sample(2)),
    case("ndarray.put", in_place(lambda a, b: a.T.put([1, 9], b, mode="clip")), M, 0.5),
    case("numpy.putmask", in_place(lambda a, b: np.putmask(a, MASK, b)), M, V),
    case("numpy.place", in_place(lambda a, b: np.place(a, MASK, b)), M, sample(3)),
    case("numpy.put_along_axis", in_place(lambda a, b: np.put_along_axis(a, PICKS, b, -1)), M, sample(2)),
    case("numpy.fill_diagonal", in_place(lambda a, b: np.fill_diagonal(a, b)), M, sample(2)),
    case("numpy.fill_diagonal", in_place(lambda a, b: np.fill_diagonal(a, b, wrap=True)), sample(5, 2), 0.5),
    case("numpy.add.at", scatters_into_zeros, V),
    case("helpers.added_at", in_place(lambda a, b: np.add.at(a, ([0, 0], [1, 1]), b)), M, 0.5),
    case("numpy.subtract.at", in_place(lambda a, b: np.subtract.at(a, [1, 1], b)), M, sample(3)),
    case(
        "numpy.multiply.at", in_place(lambda a, b: np.multiply.at(a, [1, 3, 1], b)), V, np.array([0.0, 2, 3])
    ),
]
