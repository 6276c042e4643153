"""Differentiates differences, quadrature, interpolation and convolution of sampled values."""

from typing import Any

import numpy as np

from codelist.templates.helpers.core.numbers import scale
from codelist.templates.helpers.core.refusal import refuse
from codelist.templates.helpers.numpy.products import strong_product


def undiff(seed: Any, n: int, axis: int, shape: tuple[int, ...]) -> Any:
    if np.size(seed) == 0:
        return np.zeros(shape)
    adjoint = seed.swapaxes(axis, 0)
    for _ in range(n):
        longer = np.zeros((len(adjoint) + 1,) + adjoint.shape[1:], adjoint.dtype)
        longer[1:] = adjoint
        longer[:-1] -= adjoint
        adjoint = longer
    return adjoint.swapaxes(axis, 0)


def diff_end(end: Any, shape: tuple[int, ...], axis: int) -> Any:
    if np.ndim(end):
        return np.asarray(end)
    return np.full([1 if k == axis % len(shape) else shape[k] for k in range(len(shape))], end)


def diff_with_ends(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    joined = np.asarray(a)
    if n != 0 and prepend is not None:
        joined = np.concatenate((diff_end(prepend, joined.shape, axis), joined), axis)
    if n != 0 and append is not None:
        joined = np.concatenate((joined, diff_end(append, joined.shape, axis)), axis)
    return np.diff(joined, n, axis)


def flat_differences(ary: Any, to_end: Any = None, to_begin: Any = None) -> Any:
    differences = np.diff(np.ravel(ary))
    if to_begin is not None:
        differences = np.concatenate((np.ravel(to_begin).astype(differences.dtype), differences))
    if to_end is not None:
        differences = np.concatenate((differences, np.ravel(to_end).astype(differences.dtype)))
    return differences


def even_gradient(f: Any, step: Any, edge_order: int) -> Any:
    """Along the last axis."""
    inner = (f[..., 2:] - f[..., :-2]) / (2.0 * step)
    if edge_order == 1:
        first, last = (f[..., 1:2] - f[..., :1]) / step, (f[..., -1:] - f[..., -2:-1]) / step
    else:
        first = -1.5 / step * f[..., :1] + 2.0 / step * f[..., 1:2] - 0.5 / step * f[..., 2:3]
        last = 0.5 / step * f[..., -3:-2] - 2.0 / step * f[..., -2:-1] + 1.5 / step * f[..., -1:]
    return np.concatenate((first, inner, last), axis=-1)


def uneven_gradient(f: Any, steps: Any, edge_order: int) -> Any:
    """Along the last axis, from the parabola through each three points."""
    slopes = np.diff(f) / steps
    bends = np.diff(slopes) / (steps[:-1] + steps[1:])
    first, inner, last = slopes[..., :1], slopes[..., :-1] + bends * steps[:-1], slopes[..., -1:]
    if edge_order != 1:
        first, last = first - bends[..., :1] * steps[0], last + bends[..., -1:] * steps[-1]
    return np.concatenate((first, inner, last), axis=-1)


def gradient_along(f: Any, spacing: Any, axis: int, edge_order: int) -> Any:
    values = np.swapaxes(np.multiply(f, 1.0), axis, -1)
    if edge_order > 2 or values.shape[-1] <= edge_order:
        raise ValueError("'edge_order' must be 1 or 2, and less than the number of elements")
    if np.ndim(spacing) == 0:
        return np.swapaxes(even_gradient(values, spacing, edge_order), axis, -1)
    if np.shape(spacing) != values.shape[-1:]:
        raise ValueError("distances must be scalars or match the length of the corresponding dimension")
    return np.swapaxes(uneven_gradient(values, np.diff(np.multiply(spacing, 1.0)), edge_order), axis, -1)


def single_gradient(f: Any, spacing: Any = 1.0, /, *, axis: Any = None, edge_order: int = 1) -> Any:
    return gradient_along(f, spacing, 0 if axis is None else axis, edge_order)


def gradient_axes(axis: Any, rank: int) -> list[int]:
    return list(range(rank)) if axis is None else [int(k) for k in np.ravel(axis)]


def sampled_gradients(f: Any, *spacings: Any, axis: Any = None, edge_order: int = 1) -> Any:
    axes = gradient_axes(axis, np.ndim(f))
    count = len(spacings)
    if count not in (0, len(axes)) and (count != 1 or np.ndim(spacings[0]) != 0):
        raise TypeError("invalid number of arguments")
    gradients = [
        gradient_along(f, spacings[k % count] if count else 1.0, axes[k], edge_order)
        for k in range(len(axes))
    ]
    return gradients[0] if len(axes) == 1 else tuple(gradients)


def trapezoid_sum(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    heights = np.moveaxis(np.asarray(y), axis, -1)
    pairs = heights[..., 1:] + heights[..., :-1]
    if x is not None and np.ndim(x) == 1:
        return np.sum(np.diff(x) * pairs / 2.0, axis=-1)
    widths = dx if x is None else np.diff(x, axis=axis)
    return np.sum(widths * np.moveaxis(pairs, -1, axis) / 2.0, axis=axis)


def interp_segments(x: Any, xp: Any, line: str) -> Any:
    """A point on a knot belongs to the segment that starts there, or else to the last one."""
    if (xp[1:] < xp[:-1]).any():
        # Where several segments hold a point, NumPy's choice depends on the points before it.
        first = np.searchsorted(np.maximum.accumulate(xp), x, side="right")
        last = np.searchsorted(np.minimum.accumulate(xp[::-1])[::-1], x, side="right")
        if np.any((first != last) & (x >= xp[0]) & (x <= xp[-1])):
            refuse(line, "np.interp is given knots that do not increase; sort the table")
    return np.searchsorted(xp[1:-1], x, side="right")


def is_left_of_table(x: Any, xp: Any) -> Any:
    """NumPy looks at the right end first, which shows if the knots decrease."""
    return (x < xp[0]) & (x <= xp[-1])


def interp_slopes(x: Any, xp: Any, fp: Any, line: str) -> Any:
    if len(xp) == 1:
        return np.zeros(np.shape(x))
    slopes = (np.diff(np.float64(1) * fp) / np.diff(np.float64(1) * xp))[interp_segments(x, xp, line)]
    return np.where((x < xp[0]) | (x > xp[-1]), 0.0, np.where(np.isnan(x), np.nan, slopes))[()]


def summed_into_bins(bins: Any, weights: Any, count: int) -> Any:
    sums = np.bincount(bins, np.real(weights), count)
    return sums + 1j * np.bincount(bins, np.imag(weights), count) if np.iscomplexobj(weights) else sums


def uninterp(seed: Any, x: Any, xp: Any, extends_left: bool, extends_right: bool, line: str) -> Any:
    """The adjoint of the table's values. The end values may or may not be used beyond the ends."""
    points = np.ravel(x)
    is_left = is_left_of_table(points, xp)
    is_filled = (is_left & (not extends_left)) | ((points > xp[-1]) & (not extends_right))
    weights = np.where(is_filled, 0, np.ravel(seed))
    if len(xp) == 1:
        return np.sum(weights, keepdims=True)
    knots = np.float64(1) * xp
    segments = np.where(points > xp[-1], len(xp) - 2, np.where(is_left, 0, interp_segments(points, xp, line)))
    fractions = (points - knots[segments]) / np.diff(knots)[segments]
    takes_end = (points == xp[-1]) | (knots[segments] == -np.inf)
    is_beyond = (points > xp[-1]) | (takes_end & np.isnan(fractions))
    fractions = np.where(is_beyond, 1, np.where(is_left, 0, fractions))
    at_starts = summed_into_bins(segments, scale(weights, 1 - fractions), len(xp))
    return at_starts + summed_into_bins(segments + 1, scale(weights, fractions), len(xp))


def periodic_interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    if period is None:
        return np.interp(x, xp, fp, left, right)
    if period == 0:
        raise ValueError("period must be a non-zero value")
    length = abs(period)
    phases = np.remainder(xp, length)
    order = np.argsort(phases)
    knots, values = phases[order], np.asarray(fp)[order]
    return np.interp(
        np.remainder(x, length),
        np.concatenate((knots[-1:] - length, knots, knots[:1] + length)),
        np.concatenate((values[-1:], values, values[:1])),
    )


def convolve_tangent(tangent: Any, other: Any, mode: Any) -> Any:
    return strong_product(lambda pair: np.convolve(pair[0], pair[1], mode), [tangent, other], 0)


def correlate_tangent(a: Any, v: Any, mode: Any, position: int) -> Any:
    return strong_product(lambda pair: np.correlate(pair[0], pair[1], mode), [a, v], position)


def unconvolve(seed: Any, other: Any, shape: tuple[int, ...], leans_right: bool) -> Any:
    """The adjoint of one factor. The result was the middle of the full convolution, give or take a half."""
    length, backwards = shape[0] if shape else 1, np.ravel(other)[::-1]
    cut = length + len(backwards) - 1 - len(seed)
    start = (cut + leans_right) // 2
    # Both give the same; each takes about as long as the convolution itself where it is used.
    if len(seed) < length:
        offset = len(backwards) - 1 - start
        return convolve_tangent(seed, backwards, "full")[offset : offset + length]
    full = np.concatenate((np.zeros(start, seed.dtype), seed, np.zeros(cut - start, seed.dtype)))
    return np.reshape(convolve_tangent(full, backwards, "valid"), shape)
