"""Computes the partials of vector and matrix norms. They are zero at zero, and ties share evenly."""

from typing import Any

import numpy as np

from codelist.templates.helpers.core.arrays import tie_weights
from codelist.templates.helpers.core.kinks import per_length
from codelist.templates.helpers.linear_algebra.svd import (
    is_crowded_or_zero,
    singular_triplets,
    singular_values_adjoint,
)


def vector_norm_slopes(x: Any, norm: Any, order: Any, axis: Any) -> Any:
    """`norm` has the reduced axes at length one."""
    if order is None or order == 2:
        return per_length(np.conj(x) if np.iscomplexobj(x) else x, norm)
    if order == 0:
        return np.zeros(np.shape(x))
    signs = np.conj(np.sign(1.0 * x))
    if order == 1:
        return signs
    if order == np.inf or order == -np.inf:
        return signs * tie_weights(np.abs(1.0 * x), norm, axis)
    slopes = signs * np.abs(per_length(x, norm)) ** (order - 1)
    return np.where((x == 0) | (norm == 0), 0, slopes)


def spectral_norm_slopes(x: Any, order: Any) -> Any:
    u, s, vh = singular_triplets(x)
    if order == "nuc":
        return singular_values_adjoint(np.ones(s.shape[-1]), (u, s, vh), True)
    chosen = 0 if order == 2 else -1
    if np.any(is_crowded_or_zero(s)[..., chosen]):
        return singular_values_adjoint(np.eye(s.shape[-1])[chosen], (u, s, vh), True)
    return np.conj(u[..., :, chosen, None] * vh[..., None, chosen, :])


def matrix_norm_slopes(x: Any, norm: Any, order: Any, axes: Any) -> Any:
    if order is None or order == "fro" or order == "f":
        return vector_norm_slopes(x, norm, 2, axes)
    if order == "nuc" or order == 2 or order == -2:
        return np.moveaxis(spectral_norm_slopes(np.moveaxis(x, axes, (-2, -1)), order), (-2, -1), axes)
    summed, compared = axes if order == 1 or order == -1 else axes[::-1]
    sums = np.sum(np.abs(x), axis=summed, keepdims=True)
    extreme = np.max(sums, compared, keepdims=True) if order > 0 else np.min(sums, compared, keepdims=True)
    return np.conj(np.sign(1.0 * x)) * tie_weights(sums, extreme, compared)


def norm_slopes(x: Any, norm: Any, order: Any, axis: Any) -> Any:
    if axis is None and order is not None and np.ndim(x) == 2:
        return matrix_norm_slopes(x, norm, order, (0, 1))
    if isinstance(axis, tuple) and len(axis) == 2:
        return matrix_norm_slopes(x, norm, order, axis)
    return vector_norm_slopes(x, norm, order, axis)
