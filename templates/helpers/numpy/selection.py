"""Defines transposes and composite rules for functions that choose, sort, or store into chosen elements."""

import math
from typing import Any

import numpy as np

from codelist.templates.helpers.core.numbers import unbroadcast


def selected(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    if len(condlist) != len(choicelist) or len(condlist) == 0:
        raise ValueError("list of cases must be same length as list of conditions, and not empty")
    chosen = np.where(condlist[-1], choicelist[-1], default)
    for k in range(len(condlist) - 2, -1, -1):
        chosen = np.where(condlist[k], choicelist[k], chosen)
    return chosen


def piece_masks(x: Any, condlist: Any, count: int) -> Any:
    """One mask for each of `count` pieces. A piece without a condition takes what the others leave."""
    is_single = np.isscalar(condlist) or (np.ndim(x) > 0 and not isinstance(condlist[0], list | np.ndarray))
    masks = np.array([condlist] if is_single else condlist, bool)
    if len(masks) == count - 1:
        return np.concatenate([masks, ~masks.any(axis=0, keepdims=True)])
    if len(masks) != count:
        raise ValueError(f"with {len(masks)} condition(s), as many functions or one more are expected")
    return masks


def by_pieces(x: Any, condlist: Any, funclist: Any, *args: Any, **kw: Any) -> Any:
    points = np.asanyarray(x)
    masks = piece_masks(points, condlist, len(funclist))
    values = np.zeros_like(points)
    for k in range(len(funclist)):
        piece, mask = funclist[k], masks[k]
        if not callable(piece):
            values[mask] = piece
        elif np.any(mask):
            values[mask] = piece(points[mask], *args, **kw)
    return values


def clipped_between(a: Any, min: Any = None, max: Any = None) -> Any:
    if min is None:
        return np.positive(a) if max is None else np.minimum(a, max)
    return np.maximum(a, min) if max is None else np.minimum(np.maximum(a, min), max)


def clipped(a: Any, a_min: Any, a_max: Any) -> Any:
    return clipped_between(a, a_min, a_max)


def where_finite(derivative: Any, x: Any) -> Any:
    """The real and the imaginary part are replaced separately."""
    if not np.iscomplexobj(x):
        return np.where(np.isfinite(x), derivative, 0)
    real = np.where(np.isfinite(np.real(x)), np.real(derivative), 0)
    return real + 1j * np.where(np.isfinite(np.imag(x)), np.imag(derivative), 0)


def made_finite(x: Any, copy: Any = True, nan: Any = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    finite = np.nan_to_num(x, True, nan, posinf, neginf)
    if copy or not isinstance(x, np.ndarray):
        return finite
    x[...] = finite
    return x if x.ndim else finite


def unchoose(seed: Any, a: Any, choices: Any, mode: Any) -> Any:
    picks = np.choose(a, np.arange(len(choices)), mode=mode)
    parts = [unbroadcast(np.where(picks == k, seed, 0), np.shape(choices[k])) for k in range(len(choices))]
    return np.array(parts) if isinstance(choices, np.ndarray) else parts


def share_ties(derivative: Any, ordered: Any) -> Any:
    """The mean over each run of equal values along the last axis."""
    repeats = ordered[..., 1:] == ordered[..., :-1]
    if not repeats.any():
        return derivative
    starts = np.ones(ordered.shape, bool)
    starts[..., 1:] = ~repeats
    runs = np.cumsum(starts) - 1
    sums = np.zeros(runs[-1] + 1, derivative.dtype)
    np.add.at(sums, runs, np.ravel(derivative))
    return (sums / np.bincount(runs))[runs].reshape(ordered.shape)


def move_by_rank(derivative: Any, source: Any, target: Any, axis: Any) -> Any:
    """From one arrangement of some values along an axis to another. Equal values share evenly."""
    if axis is None:
        moved = move_by_rank(np.ravel(derivative), np.ravel(source), np.ravel(target), -1)
        return moved.reshape(np.shape(target))
    source, target = np.swapaxes(source, axis, -1), np.swapaxes(target, axis, -1)
    order = np.argsort(source)
    ranked = np.take_along_axis(np.swapaxes(derivative, axis, -1), order, -1)
    ranked = share_ties(ranked, np.take_along_axis(source, order, -1))
    moved = np.empty_like(ranked)
    np.put_along_axis(moved, np.argsort(target), ranked, -1)
    return np.swapaxes(moved, axis, -1)


def sort_in_place(a: Any, axis: int = -1, kind: Any = None, *, stable: Any = None) -> None:
    a[...] = np.sort(a, axis, kind, stable=stable)


def partition_in_place(a: Any, kth: Any, axis: int = -1) -> None:
    a[...] = np.partition(a, kth, axis)


def unique_tangent(tangent: Any, values: Any, distinct: Any) -> Any:
    groups = np.searchsorted(distinct, np.ravel(values))
    sums = np.zeros(len(distinct), np.result_type(tangent, 1.0))
    np.add.at(sums, groups, np.ravel(tangent))
    return sums / np.bincount(groups)


def unique_adjoint(seed: Any, values: Any, distinct: Any) -> Any:
    groups = np.searchsorted(distinct, values)
    return (seed / np.bincount(np.ravel(groups)))[groups]


def unique_positions(values: Any, first: Any, inverse: Any, counts: Any) -> Any:
    return np.unique(values, first, inverse, counts)[1:]


def unique_with_positions(
    ar: Any, return_index: Any = False, return_inverse: Any = False, return_counts: Any = False
) -> Any:
    if not (return_index or return_inverse or return_counts):
        return np.unique(ar)
    return (np.unique(ar), *unique_positions(ar, return_index, return_inverse, return_counts))


def copy_into(dst: Any, src: Any, *, where: Any = True) -> None:
    dst[...] = src if where is True else np.where(where, src, dst)


def fill_with(a: Any, value: Any, /) -> None:
    a[...] = value


def flat_positions(shape: tuple[int, ...], indices: Any, mode: Any) -> Any:
    positions, size = np.ravel(indices).astype(np.intp), math.prod(shape)
    if mode == "raise":
        if np.any((positions < -size) | (positions >= size)):
            raise IndexError(f"an index is out of bounds for size {size}")
        mode = "wrap"
    return np.unravel_index(np.ravel_multi_index((positions,), (size,), mode), shape)


def put_flat(a: Any, ind: Any, v: Any, mode: str = "raise") -> None:
    if np.size(v):
        a[flat_positions(a.shape, ind, mode)] = np.resize(v, np.size(ind))


def put_masked(a: Any, /, mask: Any, values: Any) -> None:
    if np.size(values):
        a[...] = np.where(np.reshape(mask, a.shape), np.resize(values, a.shape), a)


def place_masked(arr: Any, mask: Any, vals: Any) -> None:
    chosen = np.reshape(mask, arr.shape) != 0
    if np.size(vals) == 0 and np.any(chosen):
        raise ValueError("Cannot insert from an empty array!")
    arr[chosen] = np.resize(vals, np.count_nonzero(chosen))


def positions_along(shape: tuple[int, ...], indices: Any, axis: Any) -> Any:
    if axis is None:
        return flat_positions(shape, indices, "raise")
    positions = list(np.indices(shape, sparse=True))
    positions[axis] = indices
    return tuple(positions)


def put_along(arr: Any, indices: Any, values: Any, axis: Any) -> None:
    arr[positions_along(arr.shape, indices, axis)] = values


def diagonal_positions(shape: tuple[int, ...], wrap: bool) -> Any:
    if len(shape) < 2 or (len(shape) > 2 and min(shape) != max(shape)):
        raise ValueError("the array must be a matrix, or have all dimensions of equal length")
    if wrap and len(shape) == 2:
        return np.unravel_index(np.arange(0, shape[0] * shape[1], shape[1] + 1), shape)
    return (np.arange(min(shape)),) * len(shape)


def fill_on_diagonal(a: Any, val: Any, wrap: bool = False) -> None:
    positions = diagonal_positions(a.shape, wrap)
    if np.size(val):
        a[positions] = np.resize(val, len(positions[0]))


def added_at(a: Any, indices: Any, b: Any) -> Any:
    """`np.add.at`, on a copy."""
    sums = np.array(a)
    np.add.at(sums, indices, b)
    return sums


def added_at_tangent(tangent: Any, indices: Any, result: Any) -> Any:
    return added_at(np.zeros(result.shape, np.result_type(result, 1.0)), indices, tangent)


def add_in_place_at(a: Any, indices: Any, b: Any, /) -> None:
    a[...] = added_at(a, indices, b)


def subtract_in_place_at(a: Any, indices: Any, b: Any, /) -> None:
    # The array's own dtype comes in first, since an unsigned integer cannot be negated.
    a[...] = added_at(a, indices, np.multiply(b, -np.ones((), a.dtype)))


def rounds_of_updates(shape: tuple[int, ...], indices: Any) -> tuple[Any, Any]:
    """The flat position of each update, and how many updates of that position come before it."""
    positions = np.arange(math.prod(shape)).reshape(shape)[indices]
    order = np.argsort(np.ravel(positions), kind="stable")
    ordered = np.ravel(positions)[order]
    rounds = np.empty(len(order), int)
    rounds[order] = np.arange(len(order)) - np.searchsorted(ordered, ordered)
    return positions, rounds.reshape(np.shape(positions))


def multiply_in_place_at(a: Any, indices: Any, b: Any, /) -> None:
    positions, rounds = rounds_of_updates(a.shape, indices)
    factors, products = np.broadcast_to(b, np.shape(positions)), a.flatten()
    for k in range(np.max(rounds, initial=-1) + 1):
        due = rounds == k
        products[positions[due]] *= factors[due]
    a[...] = products.reshape(a.shape)
