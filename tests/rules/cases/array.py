import numpy as np
from rule_cases import case, sample

CASES = [
    case("numpy.sum", lambda a: np.sum(a, axis=0), sample(2, 3)),
    case("ndarray.max", lambda a: a.max(axis=1, keepdims=True), sample(2, 3)),
    case("numpy.max", lambda a: np.max(a), np.array([1.0, 3.0, 3.0]), jacobian=[0, 0.5, 0.5]),
    case("numpy.asarray", lambda a: np.asarray(a, dtype=float), sample(2, 3)),
    case("numpy.array", lambda a, b: np.array([[a, 1.0], [b, a]]), 0.5, 2.0),
    case("op.matmul", lambda a, b: a @ b, sample(2, 3), sample(3)),
]
