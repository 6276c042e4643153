"""Differentiates `scipy.linalg`: structured systems, factorizations and the matrix exponential."""

import math
from typing import Any

import numpy as np
from scipy import linalg

from codelist.templates.helpers.core.arrays import strong_matmul
from codelist.templates.helpers.core.numbers import scale, unbroadcast
from codelist.templates.helpers.core.refusal import refuse
from codelist.templates.helpers.core.slopes import real_only
from codelist.templates.helpers.linear_algebra.linalg import (
    as_columns,
    from_columns,
    least_squares_parts,
    rank_cutoff,
)
from codelist.templates.helpers.linear_algebra.spectra import (
    hermitian_from_triangle,
    with_eigenvalues,
    with_eigenvectors,
)
from codelist.templates.helpers.linear_algebra.svd import with_singular_values, with_triplets
from codelist.templates.helpers.linear_algebra.triangular import with_qr
from codelist.templates.helpers.marks import constant, stop_derivative, with_derivative
from codelist.templates.helpers.solver_marks import calling_line


def assumed_matrix(a: Any, assume_a: Any, lower: bool) -> Any:
    """The full matrix that a solver sees, which reads only what the assumed structure needs."""
    if assume_a in ("pos", "positive definite", "her", "hermitian"):
        return hermitian_from_triangle(a, lower)
    if assume_a in ("sym", "symmetric"):
        return np.tril(a) + np.tril(a, -1).mT if lower else np.triu(a) + np.triu(a, 1).mT
    if assume_a in ("upper triangular", "lower triangular"):
        return np.triu(a) if assume_a == "upper triangular" else np.tril(a)
    if assume_a in ("diagonal", "tridiagonal"):
        width = 0 if assume_a == "diagonal" else 1
        return np.triu(np.tril(a, width), -width)
    return a


def structured_solution(
    a: Any,
    b: Any,
    lower: bool = False,
    overwrite_a: bool = False,
    overwrite_b: bool = False,
    check_finite: bool = True,
    assume_a: Any = None,
    transposed: bool = False,
) -> Any:
    matrix = assumed_matrix(np.atleast_2d(a), assume_a, lower)
    return np.linalg.solve(matrix.mT if transposed else matrix, np.atleast_1d(b))


def read_triangle(a: Any, lower: bool, unit_diagonal: bool) -> Any:
    return np.tril(a, -int(unit_diagonal)) if lower else np.triu(a, int(unit_diagonal))


def transposed_as(a: Any, trans: Any) -> Any:
    return a if trans in (0, "N") else a.mT if trans in (1, "T") else np.conj(a.mT)


def triangular_solve(a: Any, b: Any, trans: Any, lower: bool, unit_diagonal: bool) -> Any:
    return linalg.solve_triangular(a, b, trans, lower, unit_diagonal, check_finite=False)


def triangular_tangent(tangent: Any, a: Any, solution: Any, shape: Any, form: Any) -> Any:
    """With respect to the matrix. `form` holds trans, lower and unit_diagonal; `shape` is that of b."""
    trans, lower, unit_diagonal = form
    change = transposed_as(read_triangle(tangent, lower, unit_diagonal), trans)
    moved = strong_matmul(change, as_columns(solution, shape), True)
    return np.reshape(-triangular_solve(a, moved, trans, lower, unit_diagonal), solution.shape)


def triangular_dual(seed: Any, a: Any, shape: Any, form: Any) -> Any:
    trans, lower, unit_diagonal = form
    matrix = np.conj(a) if trans in (2, "C") else a
    return triangular_solve(matrix, as_columns(seed, shape), int(trans in (0, "N")), lower, unit_diagonal)


def triangular_adjoint(dual: Any, solution: Any, shape: Any, right_shape: Any, form: Any) -> Any:
    trans, lower, unit_diagonal = form
    adjoint = strong_matmul(-dual, as_columns(solution, right_shape).mT, True)
    return unbroadcast(read_triangle(transposed_as(adjoint, trans), lower, unit_diagonal), shape)


def cholesky_in_place_of(
    a: Any, lower: bool = False, overwrite_a: bool = False, check_finite: bool = True
) -> Any:
    """cho_factor leaves the other triangle as it was, or from SciPy 1.18 on clears it."""
    matrix = np.asarray(a)
    is_factor = np.tri(matrix.shape[-1], dtype=bool)
    factor = linalg.cholesky(matrix, lower, check_finite=check_finite)
    keeps_rest = linalg.cho_factor(np.array([[2.0, 1.0], [1.0, 2.0]]))[0][1, 0] != 0
    return np.where((is_factor if lower else is_factor.T) | (not keeps_rest), factor, matrix), lower


def cholesky_solution(c_and_lower: Any, b: Any, overwrite_b: bool = False, check_finite: bool = True) -> Any:
    factor, lower = c_and_lower
    is_lower = bool(np.all(lower))  # A stack of factors comes with one flag for each.
    first, second = (0, 2) if is_lower else (2, 0)
    columns = as_columns(np.asarray(b), np.shape(b))  # A stack of vectors would pass for a matrix.
    halfway = linalg.solve_triangular(factor, columns, first, is_lower, check_finite=check_finite)
    solution = linalg.solve_triangular(factor, halfway, second, is_lower, check_finite=False)
    return from_columns(solution, np.shape(b))


def pivoted_order(pivots: Any, shape: tuple[int, ...], line: str) -> Any:
    """The rows of the matrix in the order in which the factorization took them."""
    if shape != (len(pivots), len(pivots)):
        refuse(line, "an LU factorization is differentiated for one square matrix at a time")
    order = np.arange(len(pivots))
    for row, other in enumerate(pivots):
        order[row], order[other] = order[other], order[row]
    return order


def with_lu(lu: Any, rows: Any) -> Any:
    """A mark: a copy of `lu`, with the derivative of the packed factors of `rows`, without pivoting."""
    return np.copy(lu)


def lu_and_inverses(lu: Any) -> Any:
    """The last pivot does not enter the derivative, so it may be zero."""
    identity = np.eye(len(lu))
    lower, upper = np.tril(lu, -1) + identity, np.triu(lu)
    upper[-1, -1] = 1
    if np.any(np.diagonal(upper) == 0):
        return lower, upper, identity * np.nan, identity * np.nan
    return (
        lower,
        upper,
        triangular_solve(lower, identity, 0, True, True),
        triangular_solve(upper, identity, 0, False, False),
    )


def lu_tangent(tangent: Any, lu: Any) -> Any:
    lower, upper, lower_inverse, upper_inverse = lu_and_inverses(lu)
    inner = strong_matmul(tangent, lower_inverse, False)
    below = np.tril(strong_matmul(inner, upper_inverse, True), -1)
    return np.tril(lower @ below, -1) + np.triu(inner - below @ upper)


def lu_adjoint(seed: Any, lu: Any) -> Any:
    lower, upper, lower_inverse, upper_inverse = lu_and_inverses(lu)
    below = np.tril(lower.T @ np.tril(seed, -1) - np.triu(seed) @ upper.T, -1)
    return strong_matmul(np.triu(seed) + strong_matmul(below, upper_inverse.T, True), lower_inverse.T, False)


def pivoted_factors(a: Any, overwrite_a: bool = False, check_finite: bool = True) -> Any:
    lu, pivots = linalg.lu_factor(constant(a), check_finite=check_finite)
    order = pivoted_order(pivots, np.shape(a), calling_line())
    return with_lu(lu, np.asarray(a)[order]), np.copy(pivots)


def rows_in_order(right: Any, order: Any) -> Any:
    return right[order] if right.ndim < 3 else right[..., order, :]


def pivoted_solution(
    lu_and_piv: Any, b: Any, trans: int = 0, overwrite_b: bool = False, check_finite: bool = True
) -> Any:
    lu, pivots = lu_and_piv
    order = pivoted_order(constant(pivots), np.shape(lu), calling_line())
    if trans == 0:
        rows = rows_in_order(np.asarray(b), order)
        halfway = linalg.solve_triangular(lu, rows, 0, True, True, check_finite=check_finite)
        return linalg.solve_triangular(lu, halfway, check_finite=False)
    halfway = linalg.solve_triangular(lu, b, trans, check_finite=check_finite)
    rows = linalg.solve_triangular(lu, halfway, trans, True, True, check_finite=False)
    return rows_in_order(rows, np.argsort(order))


def band_slices(l_and_u: Any, size: int) -> list[tuple[int, slice, slice]]:
    """For each row of banded storage, the rows and the columns of the matrix that it holds."""
    below, above = l_and_u
    return [
        (above + k, slice(max(k, 0), size + min(k, 0)), slice(max(-k, 0), size - max(k, 0)))
        for k in range(-above, below + 1)
        if abs(k) < size
    ]


def banded_solve(l_and_u: Any, ab: Any, b: Any) -> Any:
    return linalg.solve_banded(l_and_u, ab, b, check_finite=False)


def banded_tangent(tangent: Any, l_and_u: Any, ab: Any, solution: Any) -> Any:
    moved = np.zeros(solution.shape, np.result_type(tangent, solution))
    for band, rows, columns in band_slices(l_and_u, len(solution)):
        moved[rows] += scale(tangent[band, columns], solution[columns].T).T
    return -banded_solve(l_and_u, ab, moved)


def banded_dual(seed: Any, l_and_u: Any, ab: Any, line: str) -> Any:
    require_one_matrix(ab, seed, line)
    transposed = np.zeros_like(ab)
    for band, rows, columns in band_slices(l_and_u, len(seed)):
        transposed[len(ab) - 1 - band, rows] = ab[band, columns]
    return banded_solve((l_and_u[1], l_and_u[0]), transposed, seed)


def banded_adjoint(dual: Any, l_and_u: Any, solution: Any, shape: Any) -> Any:
    adjoint = np.zeros(shape, np.result_type(dual, solution))
    for band, rows, columns in band_slices(l_and_u, len(solution)):
        products = scale(dual[rows], solution[columns])
        adjoint[band, columns] = -(products if products.ndim == 1 else np.sum(products, axis=1))
    return adjoint


def require_one_matrix(matrix: Any, right: Any, line: str) -> Any:
    if np.ndim(matrix) != 2 or np.ndim(right) > 2:
        refuse(line, "this function is differentiated for one matrix at a time; loop over the stack")
    return right


def fitted_cutoff(a: Any, b: Any, values: Any, rank: Any, line: str) -> Any:
    """The driver gelsy gives no singular values, and truncates a pivoted QR factorization in their place."""
    require_one_matrix(a, b, line)
    if values is not None:
        return rank_cutoff(values, rank)
    values = np.linalg.svdvals(a)
    if 0 < rank < len(values) and values[rank] >= values[rank - 1] * np.finfo(values.dtype).eps ** 0.6:
        refuse(
            line, "the driver gelsy has no derivative where 'cond' lowers the rank; use the default driver"
        )
    return rank_cutoff(values, rank)


def scipy_least_squares(
    a: Any,
    b: Any,
    cond: Any = None,
    overwrite_a: bool = False,
    overwrite_b: bool = False,
    check_finite: bool = True,
    lapack_driver: Any = None,
) -> Any:
    solution, residuals, rank, values = linalg.lstsq(
        constant(a), constant(b), constant(cond), check_finite=check_finite, lapack_driver=lapack_driver
    )
    cutoff = fitted_cutoff(constant(a), constant(b), values, rank, calling_line())
    solution, residuals = least_squares_parts(a, b, solution, residuals, cutoff)
    return solution, residuals, rank, None if values is None else with_singular_values(values, a)


def generalized_eigensystem(a: Any, b: Any, lower: bool) -> Any:
    if b is None:
        values, vectors = np.linalg.eigh(a, "L" if lower else "U")
        return values, vectors
    inverse = np.linalg.inv(np.linalg.cholesky(hermitian_from_triangle(np.asarray(b), lower)))
    back = np.conj(inverse.mT)
    values, vectors = np.linalg.eigh(inverse @ hermitian_from_triangle(np.asarray(a), lower) @ back)
    return values, back @ vectors


def scipy_eigenvalues(
    a: Any,
    b: Any = None,
    *,
    lower: bool = True,
    eigvals_only: bool = True,
    check_finite: bool = True,
    subset_by_index: Any = None,
    driver: Any = None,
) -> Any:
    values = generalized_eigensystem(a, b, lower)[0]
    return values if subset_by_index is None else values[..., subset_by_index[0] : subset_by_index[1] + 1]


def scipy_eigensystem(
    a: Any,
    b: Any = None,
    *,
    lower: bool = True,
    eigvals_only: bool = False,
    check_finite: bool = True,
    subset_by_index: Any = None,
    driver: Any = None,
) -> Any:
    values, vectors = linalg.eigh(
        constant(a),
        constant(b),
        lower=lower,
        check_finite=check_finite,
        subset_by_index=constant(subset_by_index),
        driver=driver,
    )
    if b is None and subset_by_index is None:
        return with_eigenvalues(values, a, vectors, lower), with_eigenvectors(vectors, a, values, lower)
    all_values, all_vectors = generalized_eigensystem(a, b, lower)
    first = 0 if subset_by_index is None else subset_by_index[0]
    last = first + np.shape(values)[-1]
    chosen = real_only(all_vectors[..., first:last])
    signs = np.sign(np.sum(constant(chosen) * vectors, axis=-2, keepdims=True))
    return with_derivative(values, all_values[..., first:last]), with_derivative(vectors, chosen * signs)


def scipy_singular_decomposition(
    a: Any,
    full_matrices: bool = True,
    compute_uv: bool = True,
    overwrite_a: bool = False,
    check_finite: bool = True,
    lapack_driver: str = "gesdd",
) -> Any:
    u, s, vh = linalg.svd(constant(a), full_matrices, check_finite=check_finite, lapack_driver=lapack_driver)
    return with_triplets(a, u, s, vh)


def scipy_qr_factors(a: Any, *, mode: str = "full", check_finite: bool = True) -> Any:
    q, r = linalg.qr(
        constant(a), mode="economic" if mode == "economic" else "full", check_finite=check_finite
    )
    return with_qr(a, q, r)


def scipy_qr_triangle(a: Any, *, mode: str, check_finite: bool = True) -> Any:
    return (scipy_qr_factors(a, check_finite=check_finite)[1],)


def expm_tangent(tangent: Any, a: Any) -> Any:
    if np.size(a) == 1:
        return scale(np.atleast_2d(tangent), np.exp(a))
    if a.ndim > 2:
        return np.array([expm_tangent(tangent[k], a[k]) for k in range(len(a))])
    if not np.any(tangent):
        return np.zeros(a.shape)
    if not (np.all(np.isfinite(tangent)) and np.all(np.isfinite(a))):
        return np.full(a.shape, np.nan)
    return linalg.expm_frechet(a, tangent, compute_expm=False)


def expm_tangent_by_blocks(tangent: Any, a: Any) -> Any:
    """The tangent is the corner of the exponential of [[a, tangent], [0, a]]."""
    matrix, change = np.atleast_2d(a), np.atleast_2d(tangent)
    largest = np.max(np.abs(stop_derivative(change)), initial=0.0)
    unit, size = largest if largest > 0 else 1.0, matrix.shape[-1]
    upper = np.concatenate((matrix, change / unit), axis=-1)
    lower = np.concatenate((np.zeros_like(matrix), matrix), axis=-1)
    return unit * linalg.expm(np.concatenate((upper, lower), axis=-2))[..., :size, size:]


def expm_adjoint(seed: Any, a: Any) -> Any:
    return np.reshape(expm_tangent(seed.mT, a).mT, np.shape(a))


def diagonal_blocks(*arrs: Any) -> Any:
    blocks = [np.atleast_2d(block) for block in arrs]
    height, width = sum([block.shape[-2] for block in blocks]), sum([block.shape[-1] for block in blocks])
    stack = np.broadcast_shapes(*[block.shape[:-2] for block in blocks])
    joined = np.zeros(stack + (height, width), np.result_type(1.0, *[block.dtype for block in blocks]))
    row, column = 0, 0
    for block in blocks:
        joined[..., row : row + block.shape[-2], column : column + block.shape[-1]] = block
        row, column = row + block.shape[-2], column + block.shape[-1]
    return joined


def toeplitz_positions(column_shape: Any, row_shape: Any) -> Any:
    """In the column followed by the row. SciPy is asked, as further axes are a stack only since 1.17."""
    column, row = (np.arange(math.prod(shape)).reshape(shape) for shape in (column_shape, row_shape))
    return linalg.toeplitz(column, column.size + row)


def toeplitz_matrix(c: Any, r: Any = None) -> Any:
    column = np.atleast_1d(c)
    row = np.conj(column) if r is None else np.atleast_1d(r)
    return np.concatenate((np.ravel(column), np.ravel(row)))[toeplitz_positions(column.shape, row.shape)]
