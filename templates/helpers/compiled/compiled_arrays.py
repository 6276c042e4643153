"""Defines Numba's versions of the helpers for broadcasting, reductions, index arrays and matrix products."""

# mypy: allow-untyped-decorators

from typing import Any

import numpy as np
from numba.core import types
from numba.cpython.unsafe.tuple import tuple_setitem
from numba.extending import register_jitable

from codelist.templates.helpers.compiled.compiled import by_type, compiled_cells, compiled_own, compiled_scale
from codelist.templates.helpers.compiled.compiled_loops import (
    compiled_fold,
    compiled_mapped,
    compiled_overlap,
    compiled_summed,
)


@by_type
def compiled_spread(tangent: Any, shape: Any) -> Any:
    return lambda tangent, shape: compiled_mapped(lambda a: a, (tangent,), (shape,))


@by_type
def compiled_unbroadcast(adjoint: Any, shape: Any) -> Any:
    def summed(adjoint: Any, shape: Any) -> Any:
        result = np.zeros(shape, adjoint.dtype)
        compiled_fold(lambda total, a: total + a, result, (adjoint,), ())
        return result

    def summed_if_need_be(adjoint: Any, shape: Any) -> Any:
        return adjoint if adjoint.shape == shape else jitted(adjoint, shape)

    if not isinstance(adjoint, types.Array):
        return lambda adjoint, shape: adjoint
    if not len(shape):
        return lambda adjoint, shape: compiled_summed(lambda a: a, (adjoint,), ())
    jitted = register_jitable(summed)
    return summed_if_need_be if adjoint.ndim == len(shape) else summed


@by_type
def compiled_array(source: Any) -> Any:
    return (
        (lambda source: np.copy(source))
        if isinstance(source, types.Array)
        else lambda source: np.array(source)
    )


@register_jitable
def compiled_reshaped(array: Any, shape: Any) -> Any:
    return np.ascontiguousarray(array).reshape(shape)


@by_type
def compiled_is_view(part: Any, whole: Any) -> Any:
    if isinstance(part, types.Array) and isinstance(whole, types.Array):
        return lambda part, whole: compiled_overlap((part, whole))
    return lambda part, whole: False


@register_jitable
def compiled_require_view(part: Any, whole: Any) -> Any:
    if not compiled_is_view(part, whole):
        raise NotImplementedError(
            "a view of an array with an unusual layout is changed in place; copy it first"
        )
    return part


@register_jitable
def compiled_keep_view(tangent: Any, source_tangent: Any, value: Any, source: Any, line: str) -> Any:
    if compiled_is_view(value, source):
        return compiled_require_view(tangent, source_tangent)
    return compiled_own(tangent, value)


@register_jitable
def compiled_keep_shadow_view(shadow: Any, source_shadow: Any, value: Any, source: Any, line: str) -> Any:
    if compiled_is_view(value, source):
        return compiled_require_view(shadow, source_shadow)
    return compiled_cells(value)


@register_jitable
def reduced_shape(shape: Any, axis: int) -> Any:
    if not -len(shape) <= axis < len(shape):
        raise ValueError("the axis is out of bounds for the array")
    return tuple_setitem(shape, axis % len(shape), 1)


@by_type
def compiled_without_axis(reduced: Any, axis: Any) -> Any:
    def squeezed(reduced: Any, axis: Any) -> Any:
        shape = reduced.shape[1:]
        for kept in range(axis % reduced.ndim):
            shape = tuple_setitem(shape, kept, reduced.shape[kept])
        return reduced.reshape(shape)

    return squeezed if reduced.ndim > 1 else lambda reduced, axis: reduced[0]


@by_type
def compiled_sum_along(values: Any, axis: Any) -> Any:
    """This and the next three keep the axis, at length one."""

    def of_floats(values: Any, axis: Any) -> Any:
        result = np.zeros(reduced_shape(values.shape, axis), values.dtype)
        compiled_fold(lambda total, a: total + a, result, (values,), ())
        return result

    is_inexact = isinstance(values.dtype, types.Float | types.Complex)
    return of_floats if is_inexact else lambda values, axis: np.expand_dims(values.sum(axis=axis), axis)


@register_jitable
def compiled_mean_along(values: Any, axis: int) -> Any:
    return compiled_sum_along(values, axis) / values.shape[axis]


@register_jitable
def first_along(values: Any, axis: int) -> Any:
    result = np.empty(reduced_shape(values.shape, axis), values.dtype)
    if not values.shape[axis]:
        raise ValueError("an axis of length zero has no maximum or minimum")
    for index in np.ndindex(result.shape):
        result[index] = values[index]
    return result


@register_jitable
def compiled_max_along(values: Any, axis: int) -> Any:
    result = first_along(values, axis)
    compiled_fold(lambda best, a: a if a > best or a != a else best, result, (values,), ())
    return result


@register_jitable
def compiled_min_along(values: Any, axis: int) -> Any:
    result = first_along(values, axis)
    compiled_fold(lambda best, a: a if a < best or a != a else best, result, (values,), ())
    return result


@by_type
def compiled_restore_axes(reduced: Any, axis: Any, keepdims: Any) -> Any:
    if not isinstance(reduced, types.Array) or isinstance(axis, types.NoneType):
        return lambda reduced, axis, keepdims: reduced
    if not isinstance(keepdims, types.BooleanLiteral):
        return None  # Numba tries again with the literal.
    if keepdims.literal_value:
        return lambda reduced, axis, keepdims: reduced
    return lambda reduced, axis, keepdims: np.expand_dims(reduced, axis)


@by_type
def compiled_count_of(shape: Any, axis: Any) -> Any:
    def of_all(shape: Any, axis: Any) -> Any:
        count = 1
        for length in shape:
            count *= length
        return count

    return of_all if isinstance(axis, types.NoneType) else lambda shape, axis: shape[axis]


@by_type
def compiled_tie_weights(values: Any, extreme: Any, axis: Any) -> Any:
    def among_all(values: Any, extreme: Any, axis: Any) -> Any:
        ties = compiled_mapped(lambda a, b: 1.0 * (a == b or (a != a and b != b)), (values, extreme), ())
        return ties / np.sum(ties)

    def along(values: Any, extreme: Any, axis: Any) -> Any:
        ties = compiled_mapped(lambda a, b: 1.0 * (a == b or (a != a and b != b)), (values, extreme), ())
        return compiled_mapped(lambda a, b: a / b, (ties, compiled_sum_along(ties, axis)), ())

    return among_all if isinstance(axis, types.NoneType) else along


@by_type
def compiled_add_at(shadow: Any, index: Any, adjoint: Any, line: Any) -> Any:
    """An element that an index array names twice gets both shares."""

    def without_repeats(shadow: Any, index: Any, adjoint: Any, line: Any) -> None:
        shadow[index] += adjoint

    def at_rows(shadow: Any, index: Any, adjoint: Any, line: Any) -> None:
        for position in np.ndindex(index.shape):
            shadow[index[position]] += adjoint[position]

    def at_pairs(shadow: Any, index: Any, adjoint: Any, line: Any) -> None:
        rows = compiled_spread(index[0], adjoint.shape)
        columns = compiled_spread(index[1], adjoint.shape)
        for position in np.ndindex(adjoint.shape):
            shadow[rows[position], columns[position]] += adjoint[position]

    def anywhere(shadow: Any, index: Any, adjoint: Any, line: Any) -> None:
        slots = np.arange(shadow.size).reshape(shadow.shape)[index]
        shares = np.zeros(shadow.size, shadow.dtype)
        for position in np.ndindex(slots.shape):
            shares[slots[position]] += adjoint[position]
        shadow += shares.reshape(shadow.shape)

    def holds_integers(kind: Any) -> bool:
        return isinstance(getattr(kind, "dtype", kind), types.Integer)

    if not isinstance(shadow, types.Array):
        return None
    parts = list(index) if isinstance(index, types.BaseTuple) else [index]
    if not any(isinstance(part, types.Array | types.List | types.BaseTuple) for part in parts):
        return without_repeats
    if isinstance(index, types.Array) and holds_integers(index):
        return at_rows
    return at_pairs if len(parts) == shadow.ndim == 2 and all(map(holds_integers, parts)) else anywhere


@by_type
def for_blas(array: Any, other: Any) -> Any:
    """The array without gaps, and in the dtype of its product with the other."""
    dtype = np.result_type(str(array.dtype), str(other.dtype)).type
    if str(array.dtype) != dtype.__name__:
        return lambda array, other: array.astype(dtype)
    if array.layout == "A":
        return lambda array, other: compiled_mapped(lambda a: a, (array,), ())
    return lambda array, other: array


@register_jitable
def compiled_matmul(left: Any, right: Any) -> Any:
    return for_blas(left, right) @ for_blas(right, left)


@register_jitable
def has_any_nan(values: Any) -> bool:
    found = False
    for value in values.flat:
        found |= value != value
    return found


@register_jitable
def careful_product(seed: Any, other: Any) -> Any:
    """Of two matrices, with zeros of the seed absorbing infinities and NaNs."""
    result = np.zeros((seed.shape[0], other.shape[1]), for_blas(seed, other).dtype)
    for row in range(seed.shape[0]):
        for inner in range(seed.shape[1]):
            if seed[row, inner]:
                for column in range(other.shape[1]):
                    result[row, column] += seed[row, inner] * other[inner, column]
    return result


@by_type
def compiled_product(seed: Any, other: Any) -> Any:
    """`seed @ other` for vectors and matrices: by BLAS, and only if that leaves a NaN, with care."""

    def of_matrices(seed: Any, other: Any) -> Any:
        result = compiled_matmul(seed, other)
        return careful_product(seed, other) if has_any_nan(result) else result

    def of_row(seed: Any, other: Any) -> Any:
        result = compiled_matmul(seed, other)
        return careful_product(seed[None, :], other).ravel() if has_any_nan(result) else result

    def of_column(seed: Any, other: Any) -> Any:
        result = compiled_matmul(seed, other)
        return careful_product(seed, other[:, None]).ravel() if has_any_nan(result) else result

    def of_vectors(seed: Any, other: Any) -> Any:
        return compiled_summed(lambda a, b: compiled_scale(a, b), (seed, other), ())

    return {(2, 2): of_matrices, (1, 2): of_row, (2, 1): of_column, (1, 1): of_vectors}.get(
        (seed.ndim, other.ndim)
    )


@by_type
def compiled_matmul_tangent(tangent: Any, other: Any, tangent_first: Any) -> Any:
    if not isinstance(tangent_first, types.BooleanLiteral):
        return None  # Numba tries again with the literal.
    if tangent_first.literal_value or tangent.ndim == other.ndim == 1:
        return lambda tangent, other, tangent_first: compiled_product(tangent, other)
    return lambda tangent, other, tangent_first: compiled_product(tangent.T, other.T).T


@by_type
def compiled_matmul_left(seed: Any, right: Any, shape: Any) -> Any:
    if right.ndim == 2:
        return lambda seed, right, shape: compiled_product(seed, right.T)
    if len(shape) == 2:
        return lambda seed, right, shape: compiled_scale(seed[:, None], right)
    return lambda seed, right, shape: compiled_scale(seed, right)


@by_type
def compiled_matmul_right(seed: Any, left: Any, shape: Any) -> Any:
    def of_matrices(seed: Any, left: Any, shape: Any) -> Any:
        result = compiled_matmul(left.T, seed)
        return careful_product(seed.T, left).T.copy() if has_any_nan(result) else result

    if left.ndim == 2:
        return of_matrices if seed.ndim == 2 else lambda seed, left, shape: compiled_product(seed, left)
    if len(shape) == 2:
        return lambda seed, left, shape: compiled_scale(seed, left[:, None])
    return lambda seed, left, shape: compiled_scale(seed, left)
