"""Differentiates the factorizations with a triangular factor: Cholesky and QR."""

from typing import Any

import numpy as np

from codelist.templates.helpers.linear_algebra.spectra import (
    conjugate_transpose,
    fold_onto_triangle,
    hermitian_from_triangle,
    require_real_vectors,
    spoil_columns,
    spoil_if_seeded,
)
from codelist.templates.helpers.linear_algebra.svd import padded_with_zeros
from codelist.templates.helpers.marks import constant, with_derivative

QR_RESULT: Any = type(np.linalg.qr(np.eye(1)))


def lower_half(a: Any) -> Any:
    """The lower triangle, with half the diagonal."""
    return np.tril(a) * (1 - 0.5 * np.eye(a.shape[-1]))


def cholesky_tangent(tangent: Any, factor: Any, lower: bool) -> Any:
    if not lower:
        return cholesky_tangent(tangent.mT, factor.mT, True).mT
    inverse = np.linalg.inv(factor)
    change = inverse @ hermitian_from_triangle(tangent, True) @ conjugate_transpose(inverse)
    return np.tril(factor @ lower_half(change))


def cholesky_adjoint(seed: Any, factor: Any, lower: bool) -> Any:
    if not lower:
        return cholesky_adjoint(seed.mT, factor.mT, True).mT
    inverse = np.linalg.inv(factor)
    return fold_onto_triangle(inverse.mT @ lower_half(factor.mT @ np.tril(seed)) @ np.conj(inverse), True)


def with_orthogonal_factor(q: Any, a: Any, r: Any) -> Any:
    """A mark: a copy of `q`, with the derivative of Q in a = QR."""
    return np.copy(q)


def regular_triangle(q: Any, r: Any) -> Any:
    """The inverse of R's leading square as far as it exists, and the columns of Q that lie beyond that."""
    count = min(r.shape[-2:])
    square = r[..., :count, :count]
    rounding = 4 * q.shape[-2] * np.finfo(r.dtype).eps * np.linalg.norm(square, axis=-2)
    is_regular = np.cumsum(np.abs(np.linalg.diagonal(square)) <= rounding, axis=-1) == 0
    inverse = np.linalg.inv(np.where(is_regular[..., None, :], square, np.eye(count)))
    return inverse, ~padded_with_zeros(is_regular, q.shape[-1])


def orthogonal_factor_tangent(tangent: Any, q: Any, r: Any, line: str) -> Any:
    require_real_vectors(q, line)
    inverse, is_undefined = regular_triangle(q, r)
    count = inverse.shape[-1]
    basis, moved = q[..., :count], tangent[..., :count] @ inverse
    within = basis.mT @ moved
    change = moved - basis @ (np.triu(within) + np.tril(within, -1).mT)
    return spoil_columns(padded_with_zeros(change, q.shape[-1]), is_undefined, tangent)


def orthogonal_factor_adjoint(seed: Any, q: Any, r: Any, line: str) -> Any:
    require_real_vectors(q, line)
    inverse, is_undefined = regular_triangle(q, r)
    count = inverse.shape[-1]
    basis, used = q[..., :count], seed[..., :count]
    within = basis.mT @ used
    adjoint = (used - basis @ (np.triu(within) + np.triu(within, 1).mT)) @ inverse.mT
    return spoil_if_seeded(padded_with_zeros(adjoint, r.shape[-1]), is_undefined, seed)


def with_qr(a: Any, q: Any, r: Any) -> Any:
    basis = with_orthogonal_factor(q, a, r)
    rows = basis[..., : min(r.shape[-2:])].mT @ np.asarray(a)  # Any further columns are arbitrary.
    return basis, with_derivative(r, np.triu(padded_with_zeros(rows.mT, r.shape[-2]).mT))


def qr_factors(a: Any, mode: Any = "reduced") -> Any:
    q, r = np.linalg.qr(constant(a), mode)
    basis, triangle = with_qr(a, q, r)
    return QR_RESULT(basis, triangle)


def qr_triangle(a: Any, mode: Any) -> Any:
    q, r = np.linalg.qr(constant(a))
    return with_qr(a, q, r)[1]
