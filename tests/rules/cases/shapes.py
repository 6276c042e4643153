import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rule_cases import case, sample

V, M, CUBE = sample(4), sample(2, 3), sample(2, 3, 4)


def joins_a_growing_list(a):
    parts = [a[:1]]
    for k in range(2):
        parts.append(np.concatenate(parts) * a[k])
    return np.concatenate(parts)


def stores_through_parts(a):
    whole = np.zeros((2, 3))
    left, right = np.split(whole, [1], axis=1)
    right += a[:, 1:] ** 2
    left[0] = a[1, 1]
    return whole


CASES = [
    case("numpy.reshape", lambda a: np.reshape(a, (3, -1)), M),
    case("numpy.reshape", lambda a: np.reshape(a, (3, 2), order="F"), M),
    case("numpy.reshape", lambda a: np.reshape(a, (2, 1)), [0.5, 2.0]),
    case("numpy.reshape", lambda a: np.reshape(a.sum(), ()), V),
    case("ndarray.reshape", lambda a: a.T.reshape(-1), M),
    case("ndarray.reshape", lambda a: a.reshape(3, 2), M),
    case("ndarray.reshape", lambda a: a.reshape(*a.shape[::-1], 1, order="F"), M),
    case("numpy.ravel", lambda a: np.ravel(a), M),
    case("ndarray.ravel", lambda a: a.T.ravel("F"), M),
    case("ndarray.flatten", lambda a: a.flatten() * a.flatten(order="F"), M),
    case("numpy.squeeze", lambda a: np.squeeze(a[None, :, :1], axis=-1), M),
    case("numpy.squeeze", lambda x: np.squeeze(x), 0.5),
    case("ndarray.squeeze", lambda a: a[:1].squeeze(), V),
    case("numpy.expand_dims", lambda a: np.expand_dims(a, (0, -1)), M),
    case("ndarray.view", lambda a: a.view(), M),
    case("ndarray:T", lambda a: a.T, CUBE),
    case("ndarray:T", lambda a: a.sum().T, V),
    case("ndarray:mT", lambda a: a.mT, CUBE),
    case("numpy.transpose", lambda a: np.transpose(a), [[0.5, 2.0]]),
    case("numpy.permute_dims", lambda a: np.permute_dims(a, (-1, 0, 1)), CUBE),
    case("ndarray.transpose", lambda a: a.transpose(1, -1, 0).transpose([1, 2, 0]).transpose(), CUBE),
    case("numpy.matrix_transpose", lambda a: np.matrix_transpose(a), CUBE),
    case("numpy.linalg.matrix_transpose", lambda a: np.linalg.matrix_transpose(a), M),
    case("numpy.swapaxes", lambda a: np.swapaxes(a, 0, -1), CUBE),
    case("ndarray.swapaxes", lambda a: a.swapaxes(0, 1), CUBE),
    case("numpy.moveaxis", lambda a: np.moveaxis(a, [0, 1], [-1, 0]), CUBE),
    case("numpy.rollaxis", lambda a: np.rollaxis(a, -1), CUBE),
    case("numpy.flip", lambda a: np.flip(np.flip(a), axis=-1), M),
    case("numpy.flip", lambda x: np.flip(np.asarray(x)), 0.5),
    case("numpy.fliplr", lambda a: np.fliplr(a), M),
    case("numpy.flipud", lambda a: np.flipud(a), M),
    case("numpy.rot90", lambda a: np.rot90(np.rot90(a), 3, (2, 1)), CUBE),
    case("numpy.roll", lambda a: np.roll(a, 1) * np.roll(a, (1, -2), axis=(0, -1)), M),
    case("numpy.diagonal", lambda a: np.diagonal(a, 1, -1, 1), CUBE),
    case("ndarray.diagonal", lambda a: a.diagonal(), M),
    case("numpy.linalg.diagonal", lambda a: np.linalg.diagonal(a, offset=-1), CUBE),
    case("numpy.diag", lambda a: np.diag(a, -1), V),
    case("numpy.diag", lambda a: np.diag(a, k=1), M),
    case("numpy.diag", lambda x: np.diag([x, 1, x * x]), 0.5),
    case("numpy.diagflat", lambda a: np.diagflat(a, 1), M),
    case("numpy.tril", lambda a: np.tril(a, -1), V),
    case("numpy.triu", lambda a: np.triu(a), CUBE),
    case("numpy.tile", lambda a: np.tile(a, (2, 1, 2)), M),
    case("numpy.repeat", lambda x: np.repeat(x, 3), 0.5),
    case("ndarray.repeat", lambda a: a.repeat([2, 0, 1], axis=-1), M),
    case("numpy.resize", lambda a: np.resize(a, (3, 3)), V),
    case("numpy.delete", lambda a: np.delete(np.delete(a, [0, -1], axis=1), 2), CUBE),
    case("numpy.lib.stride_tricks.sliding_window_view", lambda a: sliding_window_view(+a, 2, -1) ** 2, M),
    case("numpy.pad", lambda a: np.pad(a, ((1, 0), (2, 1))), M),
    case("numpy.pad", lambda a: np.pad(a, 1, constant_values=3.0), M),
    case("numpy.pad", lambda a, x: np.pad(a, (1, 2), "constant", constant_values=(x, x * x)), M, 0.5),
    case("numpy.pad", lambda a: [np.pad(a, (4, 1), m) for m in ("edge", "reflect", "symmetric", "wrap")], M),
    case("numpy.pad", lambda a: np.pad(a, (1, 2), "mean"), M),
    case("numpy.pad", lambda a: np.pad(a, 1, mode="maximum", stat_length=(1, 2)), M),
    case("numpy.pad", lambda a, x: np.pad(a, ((0, 2), (3, 1)), "linear_ramp", end_values=(x, 1)), M, 0.5),
    case("numpy.pad", lambda a: np.pad(a, ((1, 0), (2, 1)), "reflect", reflect_type="odd"), M),
    case("numpy.pad", lambda a: np.pad(a, (4, 1), "symmetric", reflect_type="odd"), V),
    case("numpy.concatenate", lambda a: np.concatenate(([1], a, [], [a[0], 2.0])), V),
    case("numpy.concatenate", lambda a: np.concatenate([a, np.ones((2, 1)), a * a], axis=-1), M),
    case("numpy.concatenate", lambda a, b: np.concatenate([a, b], axis=None), M, V),
    case("numpy.concatenate", lambda a: np.concatenate(a, 1, dtype=float), CUBE),
    case("numpy.concatenate", joins_a_growing_list, V),
    case("numpy.concat", lambda parts: np.concat(parts), [V, sample(2)]),
    case("numpy.stack", lambda a: np.stack([a, np.ones((2, 3), int), a * a], axis=-2), M),
    case("numpy.stack", lambda x: np.stack((x, x * x)), 0.5),
    case("numpy.hstack", lambda a, x: np.hstack([x, a, 1]), V, 0.5),
    case("numpy.hstack", lambda a: np.hstack([a, a[:, :1]]), M),
    case("numpy.vstack", lambda a: np.vstack([a, a[0], [1, 2, 3]]), M),
    case("numpy.dstack", lambda a: np.dstack([a, a[..., 0]]), CUBE),
    case("numpy.column_stack", lambda a: np.column_stack([a[:, 0], a]), M),
    case("numpy.block", lambda a, x: np.block([[a, a[:, :1]], [x, np.zeros(2), x * x]]), M, 0.5),
    case("numpy.r_.__getitem__", lambda a, x: np.r_[0, a, x, [x, 1.0]], V, 0.5),
    case("numpy.c_.__getitem__", lambda a: np.c_[np.ones(2), a, a[:, 0]], M),
    case("numpy.append", lambda a, x: np.append(a, x), M, 0.5),
    case("numpy.append", lambda a: np.append(a, [a[0]], axis=0), M),
    case("numpy.insert", lambda a, x: np.insert(a, [0, 2, 2], x), V, 0.5),
    case("numpy.insert", lambda a, b: np.insert(a, 1, b, axis=-1), M, sample(2)),
    case("numpy.insert", lambda a: np.insert(a, 0, [1.5, 2]), M),
    case("numpy.split", lambda a: np.split(a, 2), V),
    case("numpy.split", stores_through_parts, M),
    case("numpy.array_split", lambda a: np.array_split(a, 3, axis=-1), CUBE),
    case("numpy.hsplit", lambda a: np.hsplit(a, [2, 1]), M),
    case("numpy.vsplit", lambda a: np.vsplit(a, 2), M),
    case("numpy.dsplit", lambda a: np.dsplit(a, [-1]), CUBE),
    case(
        "numpy.apply_along_axis", lambda a, x: np.apply_along_axis(lambda v: v[0] * v[1] * x, -1, a), M, 0.5
    ),
    case("numpy.apply_along_axis", lambda a: np.apply_along_axis(np.diag, 1, a, k=1), CUBE),
]
if hasattr(np, "unstack"):
    CASES.append(case("numpy.unstack", lambda a: np.unstack(a, axis=-1), M))
