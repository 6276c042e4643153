"""Defines the transposes and composite rules for NumPy's core: conversion, reduction and products."""

import math
from typing import Any

import numpy as np

from codelist.templates.helpers.core.numbers import has_nan, scale, unbroadcast
from codelist.templates.helpers.core.refusal import refuse


def converted(derivative: Any, source: Any, target: Any, line: str) -> Any:
    """Through a change of dtype. Rounding to integers or to truth values has derivative zero."""
    if target.kind == "c":
        return derivative
    if target.kind not in "fiub":
        refuse(line, f"a differentiated value is converted to the dtype '{target}'; use a float dtype")
    if (target.kind != "f" and source.kind in "fc") or (target.kind == "b" and source.kind != "b"):
        return np.zeros(np.shape(derivative))
    return np.real(derivative)


def stored_as(derivative: Any, source: Any, target: Any, line: str) -> Any:
    """Of a value that takes on the dtype of an array, though nothing in the call asks for rounding."""
    if source.kind in "fc" and target.kind not in "fc":
        refuse(line, "a differentiated float is stored in an array of integers; give the array dtype=float")
    return converted(derivative, source, target, line)


def cast(tangent: Any, result: Any) -> Any:
    """The tangent of a conversion: as an array, in the result's precision."""
    tangent = np.asarray(tangent, result.dtype if result.dtype.kind in "fc" else float)
    return tangent.reshape(result.shape) if tangent.ndim < result.ndim else tangent


def dtype_of(value: Any) -> Any:
    return value.dtype if isinstance(value, np.ndarray) else np.asarray(value).dtype


def count_of(shape: tuple[int, ...], axis: Any) -> int:
    """How many elements go into each result of a reduction."""
    lengths = shape if axis is None else [shape[k] for k in (axis if isinstance(axis, tuple) else (axis,))]
    return math.prod(lengths)


def count_where(counted: Any, shape: tuple[int, ...], axis: Any) -> Any:
    """How many elements a mask lets into each result of a reduction, but at least one."""
    return np.maximum(np.sum(np.broadcast_to(counted, shape), axis=axis, keepdims=True), 1)


def tie_weights(values: Any, extreme: Any, axis: Any) -> Any:
    """Shares of one among the elements that equal the extreme. A NaN takes it all."""
    ties = (values == extreme) | ((values != values) & (extreme != extreme))
    return ties / np.maximum(np.sum(ties, axis=axis, keepdims=True), 1)


def tie_weights_among(values: Any, extreme: Any, axis: Any, initial: Any, counted: Any) -> Any:
    """As `tie_weights`, for the elements under a mask. An initial value takes its share of a tie."""
    ties = ((values == extreme) | ((values != values) & (extreme != extreme))) & counted
    return ties / np.maximum(np.sum(ties, axis=axis, keepdims=True) + (extreme == initial), 1)


def is_sparse(matrix: Any) -> bool:
    return hasattr(matrix, "tocsr")


def strong_matmul(seed: Any, other: Any, seed_first: bool) -> Any:
    """A matrix product in which zeros of the seed absorb infinities and NaNs of the other factor."""
    product = seed @ other if seed_first else other @ seed
    if not has_nan(product) or np.isfinite(other).all():
        return product
    finite = np.where(np.isfinite(other), other, 0)
    used, spoiled = 1.0 * (seed != 0), 1.0 * ~np.isfinite(other)
    if seed_first:
        return np.where(used @ spoiled, product, seed @ finite)
    return np.where(spoiled @ used, product, finite @ seed)


def matmul_tangent(tangent: Any, other: Any, tangent_first: bool) -> Any:
    if is_sparse(other):
        return tangent @ other if tangent_first else other @ tangent
    return strong_matmul(np.asarray(tangent), np.asarray(other), tangent_first)[()]


def matmul_left(seed: Any, right: Any, shape: tuple[int, ...]) -> Any:
    """The adjoint of `left` in `left @ right`."""
    if is_sparse(right):
        return seed @ right.T
    right = np.asarray(right)
    if right.ndim == 1:
        return scale(seed if len(shape) == 1 else seed[..., None], right)
    if len(shape) == 1 and right.ndim > 2:
        seed = seed[..., None, :]
    return unbroadcast(strong_matmul(seed, right.mT, True), shape)


def matmul_right(seed: Any, left: Any, shape: tuple[int, ...]) -> Any:
    """The adjoint of `right` in `left @ right`."""
    if is_sparse(left):
        return left.T @ seed
    left = np.asarray(left)
    if left.ndim == 1:
        return scale(seed, left) if len(shape) == 1 else scale(seed[..., None, :], left[:, None])
    if len(shape) == 1 and left.ndim > 2:
        return unbroadcast(strong_matmul(seed[..., None], left.mT, False)[..., 0], shape)
    return unbroadcast(strong_matmul(seed, left.mT, False), shape)
