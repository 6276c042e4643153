import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from rule_cases import case, sample

V, COLUMNS = sample(4), sample(4, 2)
DENSE = np.triu(sample(4, 4), -1) + 5 * np.eye(4)
ARRAY, MATRIX, LOWER = sparse.csc_array(DENSE), sparse.csr_matrix(DENSE), sparse.csr_array(np.tril(DENSE))

CASES = [
    case("op.matmul", lambda x: (ARRAY @ x, x @ MATRIX, MATRIX.T @ x), V),
    case("op.matmul", lambda x: (MATRIX @ x, x.T @ ARRAY), COLUMNS),
    case("op.matmul", lambda x, a: a @ x, V, MATRIX, wrt="x"),
    case("scipy.sparse.csr_array.dot", lambda x: ARRAY.dot(x), V),
    case("scipy.sparse.csr_array.dot", lambda x: MATRIX.dot(x), COLUMNS),
    case("scipy.sparse.linalg.spsolve", lambda b: linalg.spsolve(ARRAY, b), V),
    case(
        "scipy.sparse.linalg.spsolve",
        lambda b: (linalg.spsolve(MATRIX, b), linalg.spsolve(MATRIX, b[:, :1])),
        COLUMNS,
    ),
    case("scipy.sparse.linalg.spsolve_triangular", lambda b: linalg.spsolve_triangular(LOWER, b), COLUMNS),
]
