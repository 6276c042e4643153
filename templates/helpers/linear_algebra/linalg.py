"""Differentiates linear systems, determinants, pseudoinverses and powers of matrices."""

import operator
from typing import Any

import numpy as np

from codelist.templates.helpers.core.arrays import strong_matmul
from codelist.templates.helpers.core.numbers import unbroadcast
from codelist.templates.helpers.core.refusal import refuse
from codelist.templates.helpers.linear_algebra.spectra import conjugate_transpose
from codelist.templates.helpers.linear_algebra.svd import with_singular_values
from codelist.templates.helpers.marks import constant, with_derivative
from codelist.templates.helpers.numpy.reductions import multiplied_others

SLOGDET_RESULT: Any = type(np.linalg.slogdet(np.eye(1)))


def as_columns(values: Any, right_shape: tuple[int, ...]) -> Any:
    """Like the right-hand side of a system, which is a vector only if it has one axis."""
    return values[..., None] if len(right_shape) == 1 else values


def from_columns(columns: Any, right_shape: tuple[int, ...]) -> Any:
    return columns[..., 0] if len(right_shape) == 1 else columns


def solve_tangent(tangent: Any, a: Any, solution: Any, right_shape: tuple[int, ...]) -> Any:
    """With respect to the matrix."""
    change = strong_matmul(tangent, as_columns(solution, right_shape), True)
    return from_columns(-np.linalg.solve(a, change), right_shape)


def solve_dual(seed: Any, a: Any, right_shape: tuple[int, ...]) -> Any:
    """The solution of the transposed system, as columns."""
    return np.linalg.solve(a.mT, as_columns(seed, right_shape))


def system_matrix_adjoint(dual: Any, solution: Any, shape: Any, right_shape: tuple[int, ...]) -> Any:
    return unbroadcast(strong_matmul(-dual, as_columns(solution, right_shape).mT, True), shape)


def inverse_or_nan(a: Any) -> Any:
    """NaN for the singular matrices of a stack."""
    try:
        return np.linalg.inv(a)
    except np.linalg.LinAlgError:
        is_singular = np.expand_dims(np.linalg.slogdet(a)[0] == 0, (-2, -1))
        return np.where(is_singular, np.nan, np.linalg.inv(np.where(is_singular, np.eye(a.shape[-1]), a)))


def cofactors_by_minors(a: Any) -> Any:
    size = a.shape[-1]
    others = np.nonzero(~np.eye(size, dtype=bool))[1].reshape(size, size - 1)
    signs = 1 - 2 * (np.arange(size) % 2)
    return np.outer(signs, signs) * np.linalg.det(a[..., others[:, None, :, None], others[None, :, None, :]])


def cofactors_by_svd(a: Any) -> Any:
    is_finite = np.all(np.isfinite(a), axis=(-2, -1), keepdims=True)
    u, s, vh = np.linalg.svd(np.where(is_finite, a, 0))
    others = np.prod(np.where(np.eye(a.shape[-1], dtype=bool), 1, s[..., None, :]), axis=-1)
    phase = np.expand_dims(np.linalg.det(u) * np.linalg.det(vh), (-2, -1))
    return np.where(is_finite, phase * np.conj((u * others[..., None, :]) @ vh), np.nan)


def cofactor_matrix(a: Any, determinant: Any) -> Any:
    """The derivative of the determinant, also where that is zero."""
    inverse = inverse_or_nan(a)
    cofactors = np.expand_dims(determinant, (-2, -1)) * inverse.mT
    is_regular = np.all(np.isfinite(cofactors), axis=(-2, -1)) & (
        np.abs(determinant) >= np.finfo(cofactors.dtype).tiny
    )
    if np.all(is_regular):
        return cofactors
    singular = cofactors_by_minors(a) if a.shape[-1] <= 8 else cofactors_by_svd(a)
    return np.where(np.expand_dims(is_regular, (-2, -1)), cofactors, singular)


def cofactor_tangent(tangent: Any, a: Any) -> Any:
    """The second derivative of the determinant, which is symmetric and so serves both modes."""
    inverse = inverse_or_nan(a)
    condition = np.max(np.sum(np.abs(inverse) @ np.abs(a), axis=-1), initial=0)
    if not condition < 100 * a.shape[-1] ** 2:  # The two terms below would cancel.
        return cofactor_tangent_by_svd(tangent, a)
    relative = inverse @ tangent
    growth = np.expand_dims(np.linalg.trace(relative), (-2, -1))
    return np.expand_dims(np.linalg.det(a), (-2, -1)) * (growth * inverse - relative @ inverse).mT


def cofactor_tangent_by_svd(tangent: Any, a: Any) -> Any:
    """Between the singular vectors the matrix is diagonal, and each minor a product of singular values."""
    is_finite = np.all(np.isfinite(a), axis=(-2, -1), keepdims=True)
    u, s, vh = np.linalg.svd(np.where(is_finite, a, 0))
    is_same = np.eye(a.shape[-1], dtype=bool)
    without_one = np.where(is_same, 1, s[..., None, :])
    without_two = np.where(is_same, 0, multiplied_others(without_one, None, -1))
    within = conjugate_transpose(u) @ tangent @ conjugate_transpose(vh)
    diagonal = without_two @ np.linalg.diagonal(within)[..., None]
    change = np.conj(u) @ np.where(is_same, diagonal, -without_two * within.mT) @ np.conj(vh)
    phase = np.expand_dims(np.linalg.det(u) * np.linalg.det(vh), (-2, -1))
    return np.where(is_finite, phase * change, np.nan)


def with_log_determinant(value: Any, a: Any) -> Any:
    """A mark: `value`, with the derivative of log(det(a))."""
    return value.copy()


def signed_log_determinant(a: Any) -> Any:
    sign, magnitude = np.linalg.slogdet(constant(a))
    if not np.iscomplexobj(a):
        return SLOGDET_RESULT(+sign, np.real(with_log_determinant(magnitude, a)))
    logarithm = with_log_determinant(magnitude + 1j * np.angle(sign), a)
    turned = with_derivative(sign, np.exp(1j * np.imag(logarithm)))
    return SLOGDET_RESULT(turned, np.real(logarithm))


def require_exact_rank(derivative: Any, a: Any, inverse: Any, line: str) -> None:
    """The pseudoinverse is differentiated at constant rank, so it may have dropped only rounding errors."""
    ranks = np.rint(np.real(np.sum(inverse.mT * a, axis=(-2, -1))))
    if np.any(ranks < min(a.shape[-2:])) and np.any(derivative):
        values = np.linalg.svd(a, compute_uv=False)
        is_kept = np.arange(values.shape[-1]) < np.expand_dims(ranks, -1)
        least_kept = np.min(np.where(is_kept, values, values[..., :1]), axis=-1)
        most_dropped = np.max(np.where(is_kept, 0, values), axis=-1)
        if np.any(most_dropped >= least_kept * np.finfo(values.dtype).eps ** 0.6):
            refuse(line, "the matrix is zero, or its cutoff drops singular values; use svd and truncate that")


def pinv_tangent(tangent: Any, a: Any, inverse: Any, line: str) -> Any:
    """For a tall matrix no product is larger than the matrix itself, and a wide one is transposed."""
    if a.shape[-2] < a.shape[-1]:
        return pinv_tangent(tangent.mT, a.mT, inverse.mT, line).mT
    require_exact_rank(tangent, a, inverse, line)
    flipped, back = conjugate_transpose(tangent), conjugate_transpose(inverse)
    off_range = (inverse @ back) @ (flipped - (flipped @ a) @ inverse)
    off_rows = (np.eye(a.shape[-1]) - inverse @ a) @ (flipped @ back)
    return off_range + (off_rows - inverse @ tangent) @ inverse


def pinv_adjoint(seed: Any, a: Any, inverse: Any, line: str) -> Any:
    """The tangent map is its own transpose, but for transposing what goes in and what comes out."""
    return pinv_tangent(seed.mT, a, inverse, line).mT


def rank_cutoff(values: Any, rank: int) -> Any:
    """A relative cutoff that keeps `rank` of these singular values."""
    if rank == len(values):
        return 0.0
    return (values[rank - 1] + values[rank]) / (2 * values[0]) if rank else 1.0


def least_squares_parts(a: Any, b: Any, solution: Any, residuals: Any, cutoff: Any) -> Any:
    """The solution and the sums of squared residuals, with their derivatives."""
    matrix, right = np.asarray(a), np.asarray(b)
    fitted = np.linalg.pinv(matrix, constant(cutoff)) @ right
    if np.size(residuals) == 0 or np.all(np.isnan(residuals)):
        return with_derivative(solution, fitted), np.copy(residuals)
    misfit = right - matrix @ fitted
    squares = np.reshape(np.sum(np.real(misfit * np.conj(misfit)), axis=0), np.shape(residuals))
    return with_derivative(solution, fitted), with_derivative(residuals, squares)


def least_squares(a: Any, b: Any, rcond: Any = None) -> Any:
    solution, residuals, rank, values = np.linalg.lstsq(constant(a), constant(b), constant(rcond))
    solution, residuals = least_squares_parts(a, b, solution, residuals, rank_cutoff(values, rank))
    return solution, residuals, rank, with_singular_values(values, a)


def require_square(shape: tuple[int, ...]) -> None:
    if len(shape) < 2 or shape[-2] != shape[-1]:
        raise np.linalg.LinAlgError(f"an array of shape {shape} is not a square matrix")


def repeated_matrix_product(a: Any, n: int) -> Any:
    square = np.asarray(a)
    require_square(square.shape)
    if n == 0:
        return np.zeros_like(square) + np.eye(square.shape[-1], dtype=square.dtype)
    if n < 0:
        square = np.linalg.inv(square)
    remaining = abs(int(operator.index(n)))
    while remaining % 2 == 0:
        square, remaining = square @ square, remaining // 2
    power = square
    while remaining > 1:
        square, remaining = square @ square, remaining // 2
        if remaining % 2:
            power = power @ square
    return power
