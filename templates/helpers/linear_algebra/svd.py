"""Differentiates singular values and vectors, with the marks and conventions that `spectra.py` describes."""

from typing import Any

import numpy as np

from codelist.templates.helpers.core.kinks import at_repeated_values
from codelist.templates.helpers.linear_algebra.spectra import (
    conjugate_transpose,
    equal_pairs,
    inverse_gaps,
    is_crowded,
    require_real_vectors,
    rounding_of_spectrum,
    shared_among_equals,
    spoil_columns,
    spoil_if_seeded,
)
from codelist.templates.helpers.marks import constant

SVD_RESULT: Any = type(np.linalg.svd(np.eye(1)))


def is_crowded_or_zero(s: Any) -> Any:
    return is_crowded(s) | (s <= rounding_of_spectrum(s))


def singular_triplets(a: Any) -> Any:
    u, s, vh = np.linalg.svd(a, full_matrices=False)
    return u, s, vh


def singular_weights(derivative: Any, s: Any, flat_at_zero: bool) -> Any:
    """On its own a singular value is like `abs` at zero. With its vectors it goes on through zero."""
    shared = shared_among_equals(derivative + np.zeros_like(s), s)
    return np.where(s <= rounding_of_spectrum(s), 0, shared) if flat_at_zero else shared


def singular_values_tangent(tangent: Any, triplets: Any, flat_at_zero: bool) -> Any:
    u, s, vh = triplets
    u, count = at_repeated_values(u, is_crowded_or_zero(s)), s.shape[-1]
    moved = tangent @ conjugate_transpose(vh[..., :count, :])
    return singular_weights(np.real(np.sum(np.conj(u[..., :count]) * moved, axis=-2)), s, flat_at_zero)


def singular_values_adjoint(seed: Any, triplets: Any, flat_at_zero: bool) -> Any:
    u, s, vh = triplets
    u = at_repeated_values(u, is_crowded_or_zero(s))
    count, weights = s.shape[-1], singular_weights(np.real(seed), s, flat_at_zero)
    return np.conj((u[..., :count] * weights[..., None, :]) @ vh[..., :count, :])


def with_singular_values(s: Any, a: Any) -> Any:
    return s.copy()


def with_triplet_values(s: Any, a: Any, u: Any, vh: Any) -> Any:
    return s.copy()


def with_left_vectors(u: Any, a: Any, s: Any, vh: Any) -> Any:
    return np.copy(u)


def padded_with_zeros(values: Any, length: int) -> Any:
    filling = np.zeros(values.shape[:-1] + (length - values.shape[-1],), values.dtype)
    return np.concatenate((values, filling), axis=-1)


def left_vector_gaps(u: Any, s: Any) -> Any:
    """The left vectors are eigenvectors of a @ a.T. Returns its inverse gaps, and which are not unique."""
    values = padded_with_zeros(s, u.shape[-1])
    ties = equal_pairs(values)
    is_undefined = np.sum(ties, axis=-1) > 1
    if u.shape[-1] < u.shape[-2]:
        is_undefined = is_undefined | (s <= rounding_of_spectrum(s))
    return inverse_gaps(values, ties) / np.where(
        ties, 1, values[..., None, :] + values[..., None]
    ), is_undefined


def is_arbitrary(u: Any, s: Any) -> Any:
    """Two or more columns beyond the singular values are any basis of the space that is left."""
    return (np.arange(u.shape[-1]) >= s.shape[-1]) & (u.shape[-1] > s.shape[-1] + 1)


def left_vectors_tangent(tangent: Any, u: Any, s: Any, vh: Any, line: str) -> Any:
    arbitrary = is_arbitrary(u, s)
    change = unique_vectors_tangent(tangent, u[..., ~arbitrary], s, vh, line)
    return spoil_columns(padded_with_zeros(change, u.shape[-1]), arbitrary, tangent)


def left_vectors_adjoint(seed: Any, u: Any, s: Any, vh: Any, line: str) -> Any:
    arbitrary = is_arbitrary(u, s)
    adjoint = unique_vectors_adjoint(seed[..., ~arbitrary], u[..., ~arbitrary], s, vh, line)
    return spoil_if_seeded(adjoint, arbitrary, seed)


def unique_vectors_tangent(tangent: Any, u: Any, s: Any, vh: Any, line: str) -> Any:
    require_real_vectors(u, line)
    gaps, is_undefined = left_vector_gaps(u, s)
    moved = tangent @ vh[..., : s.shape[-1], :].mT
    within = u.mT @ moved
    half = padded_with_zeros(within * s[..., None, :], u.shape[-1])
    change = u @ (gaps * (half + half.mT))
    if u.shape[-1] < u.shape[-2]:
        change = change + (moved - u @ within) / np.where(is_undefined, 1, s)[..., None, :]
    return spoil_columns(change, is_undefined, tangent)


def unique_vectors_adjoint(seed: Any, u: Any, s: Any, vh: Any, line: str) -> Any:
    require_real_vectors(u, line)
    gaps, is_undefined = left_vector_gaps(u, s)
    count, within = s.shape[-1], u.mT @ seed
    half = gaps * within
    moved = u @ ((half + half.mT)[..., :count] * s[..., None, :])
    if u.shape[-1] < u.shape[-2]:
        moved = moved + (seed - u @ within) / np.where(is_undefined, 1, s)[..., None, :]
    return spoil_if_seeded(moved @ vh[..., :count, :], is_undefined, seed)


def with_triplets(a: Any, u: Any, s: Any, vh: Any) -> Any:
    right = with_left_vectors(vh.mT, np.asarray(a).mT, s, u.mT)
    return with_left_vectors(u, a, s, vh), with_triplet_values(s, a, u, vh), right.mT


def singular_decomposition(a: Any, full_matrices: bool = True, compute_uv: bool = True) -> Any:
    u, s, vh = np.linalg.svd(constant(a), full_matrices)
    left, values, right = with_triplets(a, u, s, vh)
    return SVD_RESULT(left, values, right)
