"""Transposes products and solves with a constant sparse matrix."""

from typing import Any

import numpy as np
from scipy import sparse

from codelist.templates.helpers.core.refusal import refuse


def dense_factor_shape(shape: tuple[int, ...], line: str) -> tuple[int, ...]:
    if not shape:
        refuse(line, "a sparse matrix is scaled by a differentiated number; scale its product instead")
    return shape


def sparse_dual(seed: Any, matrix: Any, permc_spec: Any, shape: tuple[int, ...]) -> Any:
    return np.reshape(sparse.linalg.spsolve(sparse.csc_array(matrix).T, seed, permc_spec), shape)


def sparse_triangular_dual(seed: Any, matrix: Any, lower: bool, unit_diagonal: bool, line: str) -> Any:
    if (sparse.triu(matrix, 1) if lower else sparse.tril(matrix, -1)).count_nonzero():  # SciPy reads those.
        refuse(
            line, "the matrix has entries in its other triangle; drop them with sparse.tril or sparse.triu"
        )
    return sparse.linalg.spsolve_triangular(
        sparse.csr_array(matrix.T), seed, lower=not lower, unit_diagonal=unit_diagonal
    )
