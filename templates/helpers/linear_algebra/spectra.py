"""Differentiates eigenvalues and eigenvectors.

A composite takes the values from the library and gives each part its derivative with a mark, so that a part
that is not used costs nothing. A mark returns a copy, as its caller may change that in place.
Equal values share their derivatives evenly. A vector that is not unique has the derivative NaN.
"""

from typing import Any

import numpy as np

from codelist.templates.helpers.core.kinks import at_repeated_values
from codelist.templates.helpers.core.numbers import scale
from codelist.templates.helpers.core.refusal import refuse
from codelist.templates.helpers.marks import constant

EIGH_RESULT: Any = type(np.linalg.eigh(np.eye(1)))
EIG_RESULT: Any = type(np.linalg.eig(np.eye(1)))


def conjugate_transpose(a: Any) -> Any:
    return np.conj(a.mT) if np.iscomplexobj(a) else a.mT


def hermitian_from_triangle(a: Any, lower: bool) -> Any:
    """The matrix that LAPACK sees, which reads one triangle and the real part of the diagonal."""
    strict = np.tril(a, -1) if lower else np.triu(a, 1)
    return strict + np.conj(strict.mT) + np.where(np.eye(a.shape[-1], dtype=bool), np.real(a), 0)


def fold_onto_triangle(adjoint: Any, lower: bool) -> Any:
    """The transpose of `hermitian_from_triangle`."""
    both = adjoint + conjugate_transpose(adjoint)
    return (np.tril(both) if lower else np.triu(both)) * (1 - 0.5 * np.eye(adjoint.shape[-1]))


def rounding_of_spectrum(values: Any) -> Any:
    """Below this, a value cannot be told from zero, nor two values from each other."""
    largest = np.max(np.abs(values), axis=-1, keepdims=True, initial=0)
    return 4 * values.shape[-1] * np.finfo(values.dtype).eps * largest


def equal_pairs(values: Any) -> Any:
    return np.abs(values[..., None, :] - values[..., None]) <= rounding_of_spectrum(values)[..., None]


def shared_among_equals(derivative: Any, values: Any) -> Any:
    ties = equal_pairs(values)
    if np.count_nonzero(ties) == values.size:
        return derivative
    # A symmetric average keeps the sum even where values are equal only in a chain.
    shares = ties / np.maximum(np.sum(ties, axis=-1)[..., None], np.sum(ties, axis=-1)[..., None, :])
    moved = np.where(ties, shares * (derivative[..., None, :] - derivative[..., None]), 0)
    return derivative + np.sum(moved, axis=-1)


def inverse_gaps(values: Any, ties: Any) -> Any:
    """1 / (values[j] - values[i]) in row i and column j, or zero for a tie."""
    return np.where(ties, 0, 1 / np.where(ties, 1, values[..., None, :] - values[..., None]))


def nan_unless_zero(derivative: Any) -> Any:
    """For each matrix. As a product rather than a choice, it spoils the next derivative too."""
    undefined = np.full(derivative.shape, np.nan)
    spoiled = scale(np.real(derivative), undefined) + scale(np.imag(derivative), undefined)
    return np.sum(spoiled, (-2, -1), keepdims=True)


def spoil_columns(tangent: Any, is_undefined: Any, direction: Any) -> Any:
    if not np.any(is_undefined):
        return tangent
    return tangent + np.where(is_undefined[..., None, :], nan_unless_zero(direction), 0)


def spoil_if_seeded(adjoint: Any, is_undefined: Any, seed: Any) -> Any:
    if not np.any(is_undefined):
        return adjoint
    return adjoint + nan_unless_zero(np.where(is_undefined[..., None, :], seed, 0))


def is_crowded(values: Any) -> Any:
    """Whether each is so near another that a second derivative, which divides by the gap, is mostly noise."""
    margin = rounding_of_spectrum(values) + np.finfo(values.dtype).eps ** 0.5 * np.abs(values)
    return np.sum(np.abs(values[..., None, :] - values[..., None]) <= margin[..., None], axis=-1) > 1


def require_real_vectors(vectors: Any, line: str) -> None:
    if np.iscomplexobj(vectors):
        refuse(line, "the vectors of this factorization are differentiated for real matrices only")


def with_eigenvalues(values: Any, a: Any, vectors: Any, lower: bool) -> Any:
    return values.copy()


def with_eigenvectors(vectors: Any, a: Any, values: Any, lower: bool) -> Any:
    return np.copy(vectors)


def hermitian_vectors(a: Any, lower: bool) -> Any:
    return np.linalg.eigh(a, "L" if lower else "U")[1]


def eigenvalues_tangent(tangent: Any, values: Any, vectors: Any, lower: bool) -> Any:
    vectors = at_repeated_values(vectors, is_crowded(values))
    moved = hermitian_from_triangle(tangent, lower) @ vectors
    return shared_among_equals(np.real(np.sum(np.conj(vectors) * moved, axis=-2)), values)


def eigenvalues_adjoint(seed: Any, values: Any, vectors: Any, lower: bool) -> Any:
    vectors = at_repeated_values(vectors, is_crowded(values))
    weights = shared_among_equals(np.real(seed), values)
    return fold_onto_triangle((np.conj(vectors) * weights[..., None, :]) @ vectors.mT, lower)


def hermitian_anchors(vectors: Any, lower: bool) -> Any:
    """LAPACK fixes the phase of a complex eigenvector by making its first or its last component real.

    Returns the reciprocal of that component in its place, and the vectors whose phase is not fixed so.
    """
    row = 0 if lower else vectors.shape[-2] - 1
    components = vectors[..., row, :]
    is_loose = (np.imag(components) != 0) | (np.abs(components) < np.finfo(vectors.dtype).eps ** 0.5)
    reciprocals = 1 / np.where(is_loose, np.inf, np.real(components))
    return np.eye(vectors.shape[-2])[:, row, None] * reciprocals[..., None, :], is_loose


def eigenvectors_tangent(tangent: Any, values: Any, vectors: Any, lower: bool) -> Any:
    ties, change = equal_pairs(values), hermitian_from_triangle(tangent, lower)
    moved = vectors @ (inverse_gaps(values, ties) * (conjugate_transpose(vectors) @ change @ vectors))
    is_undefined = np.sum(ties, axis=-1) > 1
    if np.iscomplexobj(vectors):
        anchors, is_loose = hermitian_anchors(vectors, lower)
        moved = moved - 1j * vectors * np.sum(np.imag(moved) * anchors, axis=-2, keepdims=True)
        is_undefined = is_undefined | is_loose
    return spoil_columns(moved, is_undefined, change)


def eigenvectors_adjoint(seed: Any, values: Any, vectors: Any, lower: bool) -> Any:
    ties, moved = equal_pairs(values), seed
    is_undefined = np.sum(ties, axis=-1) > 1
    if np.iscomplexobj(vectors):
        anchors, is_loose = hermitian_anchors(vectors, lower)
        moved = seed - 1j * anchors * np.sum(np.imag(seed * vectors), axis=-2, keepdims=True)
        is_undefined = is_undefined | is_loose
    adjoint = np.conj(vectors) @ (inverse_gaps(values, ties) * (vectors.mT @ moved)) @ vectors.mT
    return fold_onto_triangle(spoil_if_seeded(adjoint, is_undefined, seed), lower)


def hermitian_eigensystem(a: Any, UPLO: Any = "L") -> Any:
    values, vectors = np.linalg.eigh(constant(a), UPLO)
    lower = UPLO in ("L", "l")
    return EIGH_RESULT(
        with_eigenvalues(values, a, vectors, lower), with_eigenvectors(vectors, a, values, lower)
    )


def with_general_eigenvalues(values: Any, a: Any, vectors: Any) -> Any:
    return values.copy()


def with_general_eigenvectors(vectors: Any, a: Any, values: Any) -> Any:
    return np.copy(vectors)


def matching_eigenvectors(a: Any, values: Any) -> Any:
    """In the order of `values`, which were computed without them."""
    found, vectors = np.linalg.eig(a)
    nearest = np.argmin(np.abs(values[..., None] - found[..., None, :]), axis=-1)
    return np.take_along_axis(vectors, nearest[..., None, :], axis=-1)


def dual_basis(a: Any, values: Any, vectors: Any) -> Any:
    """The left eigenvectors as rows, which values rounding may confuse, and whether `a` is defective."""
    duals, eps = np.linalg.pinv(vectors, 0.0), np.finfo(vectors.dtype).eps
    error = np.max(np.abs(vectors @ duals - np.eye(values.shape[-1])), axis=(-2, -1))
    is_defective = np.expand_dims((error > eps**0.5) | (np.max(np.abs(duals), axis=(-2, -1)) > eps**-0.4), -1)
    if np.any(is_defective):  # The vectors are no basis, but a simple eigenvalue still has its left one.
        left = matching_eigenvectors(a.mT, values)
        overlaps = np.sum(left * vectors, axis=-2, keepdims=True)
        direct = (left / np.where(np.abs(overlaps) < eps, eps, overlaps)).mT
        duals = np.where(is_defective[..., None], direct, duals)
    errors = rounding_of_spectrum(np.linalg.norm(a, axis=-1)) * np.linalg.norm(duals, axis=-1)
    gaps = np.abs(values[..., None, :] - values[..., None])
    return duals, gaps <= 8 * np.minimum(errors[..., None, :], errors[..., None]), is_defective


def general_eigenvalues_tangent(tangent: Any, a: Any, values: Any, vectors: Any) -> Any:
    duals, ties, _ = dual_basis(a, values, vectors)
    changes = np.sum(duals.mT * (tangent @ vectors), axis=-2, keepdims=True)
    changes = changes if np.iscomplexobj(values) else np.real(changes)
    return spoil_columns(changes, np.sum(ties, axis=-1) > 1, tangent)[..., 0, :]


def general_eigenvalues_adjoint(seed: Any, a: Any, values: Any, vectors: Any) -> Any:
    duals, ties, _ = dual_basis(a, values, vectors)
    adjoint = (duals.mT * seed[..., None, :]) @ vectors.mT
    return spoil_if_seeded(adjoint, np.sum(ties, axis=-1) > 1, seed[..., None, :])


def phase_anchors(vectors: Any) -> Any:
    """LAPACK makes the largest component of each eigenvector real: its reciprocal there, zero elsewhere."""
    sizes = np.where(np.imag(vectors) == 0, np.abs(vectors), 0)
    is_anchor = np.arange(vectors.shape[-2])[:, None] == np.argmax(sizes, axis=-2, keepdims=True)
    return np.where(is_anchor, 1 / np.where(is_anchor, np.real(vectors), 1), 0)


def general_eigenvectors_tangent(tangent: Any, a: Any, values: Any, vectors: Any) -> Any:
    duals, ties, is_defective = dual_basis(a, values, vectors)
    moved = vectors @ (inverse_gaps(values, ties) * (duals @ tangent @ vectors))
    drift = np.sum(np.real(np.conj(vectors) * moved), axis=-2, keepdims=True)
    if np.iscomplexobj(vectors):
        drift = drift + 1j * np.sum(np.imag(moved) * phase_anchors(vectors), axis=-2, keepdims=True)
    return spoil_columns(moved - vectors * drift, is_defective | (np.sum(ties, axis=-1) > 1), tangent)


def general_eigenvectors_adjoint(seed: Any, a: Any, values: Any, vectors: Any) -> Any:
    duals, ties, is_defective = dual_basis(a, values, vectors)
    drift = np.sum(seed * vectors, axis=-2, keepdims=True)
    moved = seed - np.conj(vectors) * np.real(drift)
    if np.iscomplexobj(vectors):
        moved = moved - 1j * np.imag(drift) * phase_anchors(vectors)
    adjoint = duals.mT @ (inverse_gaps(values, ties) * (vectors.mT @ moved)) @ vectors.mT
    return spoil_if_seeded(adjoint, is_defective | (np.sum(ties, axis=-1) > 1), seed)


def general_eigensystem(a: Any) -> Any:
    values, vectors = np.linalg.eig(constant(a))
    return EIG_RESULT(
        with_general_eigenvalues(values, a, vectors), with_general_eigenvectors(vectors, a, values)
    )
