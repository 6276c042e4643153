"""Defines the tangents, transposes and composite rules for products of arrays."""

import math
import string
from typing import Any

import numpy as np

from codelist.templates.helpers.core.arrays import (
    is_sparse,
    matmul_left,
    matmul_right,
    matmul_tangent,
    strong_matmul,
)
from codelist.templates.helpers.core.numbers import scale, unbroadcast
from codelist.templates.helpers.core.refusal import refuse


def strong_product(product: Any, factors: list[Any], position: int) -> Any:
    """A sum of products, in which zeros of the seed at `position` absorb infinities and NaNs of the rest."""
    plain = product(factors)
    if np.isfinite(np.sum(plain)):
        return plain
    cleaned = [np.where(np.isfinite(factor), factor, 0) for factor in factors]
    finite = [1.0 * np.isfinite(factor) for factor in factors]
    present = [np.ones(np.shape(factor)) for factor in factors]
    cleaned[position] = factors[position]
    finite[position] = present[position] = 1.0 * np.not_equal(factors[position], 0)
    return np.where(product(present) > product(finite), plain, product(cleaned))[()]


def summed_axes(axes: Any, left_rank: int, right_rank: int) -> tuple[list[int], list[int]]:
    """The axes of each factor that a contraction sums over. `axes` is as for tensordot, "dot" or "inner"."""
    if isinstance(axes, str):
        if left_rank == 0 or right_rank == 0:
            return [], []
        return [left_rank - 1], [max(right_rank - 2, 0) if axes == "dot" else right_rank - 1]
    if not np.iterable(axes):
        return list(range(left_rank - axes, left_rank)), list(range(axes))
    left, right = axes
    return [int(k) % left_rank for k in np.ravel(left)], [int(k) % right_rank for k in np.ravel(right)]


def free_axes(rank: int, summed: list[int]) -> list[int]:
    return [axis for axis in range(rank) if axis not in summed]


def free_by_summed(factor: Any, summed: list[int]) -> Any:
    """A factor as a matrix, with its free axes down and its summed axes across."""
    shape, free = np.shape(factor), free_axes(np.ndim(factor), summed)
    rows, columns = math.prod([shape[k] for k in free]), math.prod([shape[k] for k in summed])
    return np.reshape(np.transpose(factor, free + summed), (rows, columns))


def is_matrix_product(axes: Any, left_rank: int, right_rank: int) -> bool:
    return isinstance(axes, str) and axes == "dot" and left_rank in (1, 2) and right_rank in (1, 2)


def contraction_tangent(left: Any, right: Any, axes: Any, of_left: bool) -> Any:
    """One of the factors is a tangent."""
    if is_sparse(left) or is_matrix_product(axes, np.ndim(left), np.ndim(right)):
        return matmul_tangent(left, right, True) if of_left else matmul_tangent(right, left, False)
    of_first, of_second = summed_axes(axes, np.ndim(left), np.ndim(right))
    first, second = free_by_summed(left, of_first), free_by_summed(right, of_second).T
    shape = [np.shape(left)[k] for k in free_axes(np.ndim(left), of_first)]
    shape += [np.shape(right)[k] for k in free_axes(np.ndim(right), of_second)]
    product = strong_matmul(first, second, True) if of_left else strong_matmul(second, first, False)
    return np.reshape(product, shape)[()]


def contraction_adjoint(seed: Any, other: Any, axes: Any, shape: tuple[int, ...], of_left: bool) -> Any:
    if is_sparse(other) or is_matrix_product(axes, len(shape), np.ndim(other)):
        return matmul_left(seed, other, shape) if of_left else matmul_right(seed, other, shape)
    if of_left:
        summed, others = summed_axes(axes, len(shape), np.ndim(other))
    else:
        others, summed = summed_axes(axes, np.ndim(other), len(shape))
    matrix, free = free_by_summed(other, others), free_axes(len(shape), summed)
    count = math.prod([shape[k] for k in free])
    rows = np.reshape(seed, (count, len(matrix))) if of_left else np.reshape(seed, (len(matrix), count)).T
    adjoint = np.reshape(strong_matmul(rows, matrix, True), [shape[k] for k in free + summed])
    return np.transpose(adjoint, np.argsort(free + summed))


def einsum_labels(subscripts: Any, ranks: list[int], line: str) -> tuple[list[str], str]:
    """A letter for each axis of each operand and of the result."""
    if not isinstance(subscripts, str):
        refuse(line, "einsum is differentiated only with its subscripts in a string")
    inputs, arrow, output = subscripts.replace(" ", "").partition("->")
    if not arrow:
        output = "..." + "".join(sorted([c for c in inputs if c.isalpha() and inputs.count(c) == 1]))
    terms = inputs.split(",")
    spare = "".join([letter for letter in string.ascii_letters if letter not in subscripts])
    hidden = [rank - len(term.replace("...", "")) for term, rank in zip(terms, ranks)]
    most = max(hidden)
    terms = [term.replace("...", spare[most - count : most]) for term, count in zip(terms, hidden)]
    return terms, output.replace("...", spare[:most])


def einsum_tangent(subscripts: Any, factors: list[Any], position: int, optimize: Any) -> Any:
    return strong_product(lambda each: np.einsum(subscripts, *each, optimize=optimize), factors, position)


def einsum_adjoint(
    seed: Any, subscripts: Any, others: list[Any], position: int, shape: Any, optimize: Any, line: str
) -> Any:
    """Of the operand at `position`, which is missing from `others`."""
    ranks = [np.ndim(other) for other in others]
    terms, output = einsum_labels(subscripts, ranks[:position] + [len(shape)] + ranks[position:], line)
    own, sources = terms[position], ",".join([output] + terms[:position] + terms[position + 1 :])
    distinct = [label for k, label in enumerate(own) if own.index(label) == k]
    shared = "".join([label for label in distinct if label in sources])
    adjoint = einsum_tangent(sources + "->" + shared, [seed] + others, 0, bool(optimize))
    # An axis may have been summed on its own, or stretched from length one on either side.
    lengths = tuple([shape[own.index(label)] for label in distinct])
    adjoint = np.expand_dims(adjoint, [k for k, label in enumerate(distinct) if label not in shared])
    if adjoint.shape != lengths:
        stretched = tuple([k for k, length in enumerate(lengths) if length == 1])
        adjoint = np.sum(adjoint, axis=stretched, keepdims=True) + np.zeros(lengths, adjoint.dtype)
    if len(distinct) == len(own):
        return adjoint
    grid = np.indices(lengths, sparse=True)
    embedded = np.zeros(shape, adjoint.dtype)
    embedded[tuple([grid[distinct.index(label)] for label in own])] = adjoint
    return embedded


def with_axis_last(shape: tuple[int, ...], axis: int) -> tuple[int, ...]:
    return tuple([shape[k] for k in free_axes(len(shape), [axis % len(shape)])] + [shape[axis]])


def vecdot_tangent(tangent: Any, other: Any, axis: int) -> Any:
    return np.sum(scale(np.moveaxis(tangent, axis, -1), np.moveaxis(other, axis, -1)), axis=-1)


def vecdot_adjoint(seed: Any, other: Any, axis: int, shape: tuple[int, ...]) -> Any:
    adjoint = scale(np.expand_dims(seed, -1), np.moveaxis(other, axis, -1))
    return np.moveaxis(unbroadcast(adjoint, with_axis_last(shape, axis)), -1, axis)


def untrace(seed: Any, shape: tuple[int, ...], offset: int, axis1: int, axis2: int) -> Any:
    on_diagonal = np.eye(shape[axis1], shape[axis2], offset, dtype=bool)
    return np.moveaxis(np.where(on_diagonal, np.expand_dims(seed, (-2, -1)), 0), (-2, -1), (axis1, axis2))


def in_three_dimensions(vectors: Any, axis: int) -> Any:
    """With the components last, and a zero for a missing third."""
    moved = np.moveaxis(vectors, axis, -1)
    return moved if moved.shape[-1] == 3 else np.concatenate([moved, np.zeros_like(moved[..., :1])], axis=-1)


def strong_cross(seed: Any, other: Any) -> Any:
    ahead, behind = [1, 2, 0], [2, 0, 1]
    return scale(seed[..., ahead], other[..., behind]) - scale(seed[..., behind], other[..., ahead])


def cross_tangent(tangent: Any, other: Any, axes: tuple[int, int, int], axis: Any) -> Any:
    """Of `cross(operand, other)`. `axes` are those of the operand, the other factor and the result."""
    own, others, results = axes if axis is None else (axis, axis, axis)
    product = strong_cross(in_three_dimensions(tangent, own), in_three_dimensions(other, others))
    is_planar = tangent.shape[own] == 2 and other.shape[others] == 2
    return product[..., 2][()] if is_planar else np.moveaxis(product, -1, results)


def cross_adjoint(seed: Any, other: Any, axes: tuple[int, int, int], axis: Any, shape: Any) -> Any:
    own, others, results = axes if axis is None else (axis, axis, axis)
    if shape[own] == 2 and other.shape[others] == 2:
        vectors = np.stack([np.zeros_like(seed), np.zeros_like(seed), seed], axis=-1)
    else:
        vectors = np.moveaxis(seed, results, -1)
    adjoint = -strong_cross(vectors, in_three_dimensions(other, others))[..., : shape[own]]
    return np.moveaxis(unbroadcast(adjoint, with_axis_last(shape, own)), -1, own)


def interleaved_shape(shape: tuple[int, ...], rank: int, comes_first: bool) -> list[int]:
    padded = (1,) * (rank - len(shape)) + shape
    return [n for length in padded for n in ((length, 1) if comes_first else (1, length))]


def kronecker_shape(left: list[int], right: list[int]) -> list[int]:
    return [left[k] * right[k + 1] for k in range(0, len(left), 2)]


def kronecker_product(a: Any, b: Any) -> Any:
    rank = max(np.ndim(a), np.ndim(b))
    left, right = interleaved_shape(np.shape(a), rank, True), interleaved_shape(np.shape(b), rank, False)
    return np.reshape(np.reshape(a, left) * np.reshape(b, right), kronecker_shape(left, right))


def chained_product(arrays: Any) -> Any:
    """Starts from the thinner end, which keeps the intermediate products small."""
    factors = list(arrays)
    rows = 1 if np.ndim(factors[0]) == 1 else len(factors[0])
    columns = 1 if np.ndim(factors[-1]) == 1 else np.shape(factors[-1])[-1]
    if len(factors) > 2 and columns < rows:
        product = np.asarray(factors[-1])
        for factor in factors[-2::-1]:
            product = np.dot(factor, product)
        return product
    product = np.asarray(factors[0])
    for factor in factors[1:]:
        product = np.dot(product, factor)
    return product
