"""Defines partials and composite rules for products, running reductions and reductions that skip NaN."""

import math
from typing import Any

import numpy as np

from codelist.templates.helpers.core.numbers import scale
from codelist.templates.helpers.core.slopes import gap_below, mutual_scale


def is_safe_to_divide(products: Any) -> bool:
    """Whether a factor can be divided out of them: no zero, underflow, overflow or NaN came between."""
    sizes = np.abs(products)
    return bool(np.all((sizes >= np.finfo(sizes.dtype).tiny) & (sizes < np.inf)))


def reduced_axes(rank: int, axis: Any) -> tuple[int, ...]:
    return tuple(range(rank) if axis is None else np.mod(np.ravel(axis), rank).astype(int).tolist())


def merge_axes_first(values: Any, axes: tuple[int, ...]) -> Any:
    """These axes as one, in front of the others."""
    moved = np.moveaxis(values, axes, tuple(range(len(axes))))
    return moved.reshape((math.prod(moved.shape[: len(axes)]), *moved.shape[len(axes) :]))


def products_before(factors: Any) -> Any:
    """For each row, the product of the rows before it."""
    return np.cumprod(np.concatenate([np.ones_like(factors[:1]), factors[:-1]]), axis=0)


def products_of_others(values: Any, product: Any, axis: Any) -> Any:
    if np.result_type(product).kind in "fc" and is_safe_to_divide(product):
        return product / values
    return multiplied_others(values, product, axis)


def multiplied_others(values: Any, product: Any, axis: Any) -> Any:
    """Without division, whose derivative cancels badly at a small factor."""
    axes = reduced_axes(np.ndim(values), axis)
    front = tuple(range(len(axes)))
    factors = merge_axes_first(1.0 * np.asarray(values), axes)
    others = products_before(factors) * products_before(factors[::-1])[::-1]
    return np.moveaxis(others.reshape(np.moveaxis(values, axes, front).shape), front, axes)


def sums_from_the_end(values: Any, axis: Any) -> Any:
    axis = 0 if axis is None else axis
    return np.flip(np.cumsum(np.flip(values, axis), axis), axis)


def solve_recurrence(terms: Any, carries: Any) -> Any:
    """The rows `x[k] = terms[k] + carries[k - 1] * x[k - 1]`, over spans that double in length."""
    span = 1
    while span < len(terms):
        terms = np.concatenate([terms[:span], terms[span:] + scale(terms[:-span], carries)])
        carries = mutual_scale(carries[:-span], carries[span:])
        span *= 2
    return terms


def running_slopes(kind: str, values: Any, running: Any) -> tuple[Any, Any]:
    """The partial derivatives of each row of a running reduction: by its own value, and by the row before."""
    if kind == "product":
        return products_before(1.0 * values), 1.0 * values[1:]
    if kind == "logaddexp":
        own = np.exp(gap_below(values, running))
        return own, np.where(running[:-1] == running[1:], 1 - own[1:], np.exp(running[:-1] - running[1:]))
    is_extreme = 1.0 * ((values == running) | (values != values))
    ties = solve_recurrence(is_extreme, 1.0 * (running[1:] == running[:-1]))
    own = is_extreme / np.maximum(ties, 1)
    return own, 1 - own[1:]


def rows_along(values: Any, axis: Any) -> Any:
    return np.ravel(values) if axis is None else np.swapaxes(np.atleast_1d(values), axis, 0)


def running_tangent(tangent: Any, kind: str, values: Any, running: Any, axis: Any) -> Any:
    if kind == "product" and running.dtype.kind in "fc" and is_safe_to_divide(running):
        return running * np.cumsum(tangent / values, axis)
    return recurrence_tangent(tangent, kind, values, running, axis)


def recurrence_tangent(tangent: Any, kind: str, values: Any, running: Any, axis: Any) -> Any:
    own, carries = running_slopes(kind, rows_along(values, axis), rows_along(running, axis))
    rows = solve_recurrence(scale(rows_along(tangent, axis), own), carries)
    return rows_along(rows, axis)


def running_adjoint(seed: Any, kind: str, values: Any, running: Any, axis: Any) -> Any:
    if kind == "product" and running.dtype.kind in "fc" and is_safe_to_divide(running):
        return np.reshape(sums_from_the_end(seed * running, axis), np.shape(values)) / values
    return recurrence_adjoint(seed, kind, values, running, axis)


def recurrence_adjoint(seed: Any, kind: str, values: Any, running: Any, axis: Any) -> Any:
    own, carries = running_slopes(kind, rows_along(values, axis), rows_along(running, axis))
    rows = scale(solve_recurrence(rows_along(seed, axis)[::-1], carries[::-1])[::-1], own)
    return np.reshape(rows_along(rows, axis), np.shape(values))


def running_sum(x: Any, /, *, axis: Any = None, dtype: Any = None, include_initial: bool = False) -> Any:
    sums = np.cumsum(x, axis, dtype)
    return np.insert(sums, 0, 0, axis) if include_initial else sums


def running_product(x: Any, /, *, axis: Any = None, dtype: Any = None, include_initial: bool = False) -> Any:
    products = np.cumprod(x, axis, dtype)
    return np.insert(products, 0, 1, axis) if include_initial else products


def masked_product(
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    *,
    keepdims: bool = False,
    initial: Any = 1,
    where: Any = True,
) -> Any:
    product = np.prod(np.where(where, a, 1), axis, dtype, keepdims=keepdims)
    return np.asarray(initial, product.dtype) * product


def shares_of_log_sum(values: Any, total: Any, axis: Any) -> Any:
    """Normalised, since a large total has rounded away some of the digits that tell the shares."""
    shares = np.exp(gap_below(values, total))
    return shares / np.sum(shares, axis=axis, keepdims=True)


def segment_sums_adjoint(seed: Any, indices: Any, axis: int, shape: tuple[int, ...]) -> Any:
    """Of `np.add.reduceat`, in which a segment that does not go forward is one element."""
    starts = np.asarray(indices, int)
    lengths = np.maximum(np.append(starts[1:], shape[axis]) - starts, 1)
    segments = np.repeat(np.arange(len(starts)), lengths)
    positions = np.arange(len(segments)) + (starts - np.cumsum(lengths) + lengths)[segments]
    adjoint = np.zeros(shape, seed.dtype)
    np.add.at(np.swapaxes(adjoint, axis, 0), positions, np.swapaxes(seed, axis, 0)[segments])
    return adjoint


def counts_or_sums(x: Any, /, weights: Any = None, minlength: int = 0) -> Any:
    if weights is None:
        return np.bincount(x, minlength=minlength)
    return np.bincount(x, np.asarray(weights), minlength)


def peak_to_peak(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return np.max(a, axis, keepdims=keepdims) - np.min(a, axis, keepdims=keepdims)


def replace_nan(values: Any, neutral: int) -> Any:
    return np.where(np.isnan(values), neutral, values)


def sum_without_nan(a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False) -> Any:
    return np.sum(replace_nan(a, 0), axis, dtype, keepdims=keepdims)


def product_without_nan(a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False) -> Any:
    return np.prod(replace_nan(a, 1), axis, dtype, keepdims=keepdims)


def running_sum_without_nan(a: Any, axis: Any = None, dtype: Any = None) -> Any:
    return np.cumsum(replace_nan(a, 0), axis, dtype)


def running_product_without_nan(a: Any, axis: Any = None, dtype: Any = None) -> Any:
    return np.cumprod(replace_nan(a, 1), axis, dtype)


def against_each(a: Any, b: Any) -> Any:
    """`a`, with an axis of length one for each axis of `b`."""
    return np.reshape(a, np.shape(a) + (1,) * np.ndim(b))


def all_sums(a: Any, b: Any, /) -> Any:
    return np.add(against_each(a, b), b)


def all_differences(a: Any, b: Any, /) -> Any:
    return np.subtract(against_each(a, b), b)


def all_products(a: Any, b: Any, /) -> Any:
    return np.multiply(against_each(a, b), b)


def all_quotients(a: Any, b: Any, /) -> Any:
    return np.divide(against_each(a, b), b)


def all_powers(a: Any, b: Any, /) -> Any:
    return np.power(against_each(a, b), b)


def all_maxima(a: Any, b: Any, /) -> Any:
    return np.maximum(against_each(a, b), b)


def all_minima(a: Any, b: Any, /) -> Any:
    return np.minimum(against_each(a, b), b)


def all_hypotenuses(a: Any, b: Any, /) -> Any:
    return np.hypot(against_each(a, b), b)
