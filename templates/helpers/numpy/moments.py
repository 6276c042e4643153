"""Defines the partial derivatives and composite rules for averages, spreads, quantiles and covariances."""

from typing import Any

import numpy as np

from codelist.templates.helpers.core.arrays import count_of, count_where, tie_weights
from codelist.templates.helpers.core.refusal import refuse
from codelist.templates.helpers.marks import constant
from codelist.templates.helpers.numpy.reductions import merge_axes_first, reduced_axes


def less_their_mean(values: Any, axis: Any, counted: Any) -> Any:
    if counted is True:
        return values - np.mean(values, axis=axis, keepdims=True)
    total = np.sum(np.where(counted, values, 0), axis=axis, keepdims=True)
    return np.where(counted, values - total / count_where(counted, np.shape(values), axis), 0)


def half_variance_slopes(values: Any, axis: Any, ddof: Any, counted: Any) -> Any:
    shape = np.shape(values)
    count = count_of(shape, axis) if counted is True else count_where(counted, shape, axis)
    # The second pass removes the rounding error of the mean, so that equal values deviate by exactly zero.
    deviations = less_their_mean(less_their_mean(values, axis, counted), axis, counted)
    return deviations.conj() / (count - ddof)


def median_weights(values: Any, axis: Any, skips_nan: bool) -> Any:
    if np.size(values) == 0:
        return np.zeros(np.shape(values))
    quantile = np.nanquantile if skips_nan else np.quantile
    lower = quantile(values, 0.5, axis, method="lower", keepdims=True)
    higher = quantile(values, 0.5, axis, method="higher", keepdims=True)
    return 0.5 * (tie_weights(values, lower, axis) + tie_weights(values, higher, axis))


def median_over_list(a: Any, axis: Any, *, keepdims: bool = False) -> Any:
    return np.median(a, reduced_axes(np.ndim(a), axis), keepdims=keepdims)


def median_without_nan_over_list(a: Any, axis: Any, *, keepdims: bool = False) -> Any:
    return np.nanmedian(a, reduced_axes(np.ndim(a), axis), keepdims=keepdims)


def between_ranks(ordered: Any, position: Any, last: Any) -> Any:
    """Interpolates linearly in each sorted column, at positions that count from zero up to `last`."""
    below = np.maximum(np.minimum(np.floor(position), last - 1), 0).astype(int)
    above = np.minimum(below + 1, np.maximum(last, 0))
    columns = np.arange(ordered.shape[1])
    return (1 - (position - below)) * ordered[below, columns] + (position - below) * ordered[above, columns]


def quantile_from_ranks(a: Any, q: Any, axis: Any, method: Any, skips_nan: bool, keepdims: bool) -> Any:
    shape, axes = np.shape(a), reduced_axes(np.ndim(a), axis)
    if skips_nan and axis is not None and np.ndim(q) > 1:
        refuse("np.nanquantile", "the layout of its result for a matrix of levels varies; pass a flat list")
    merged = merge_axes_first(a, axes)
    ordered = np.sort(merged.reshape(len(merged), -1), axis=0)
    last = np.sum(~np.isnan(ordered), axis=0) - 1 if skips_nan else len(ordered) - 1
    if method == "linear":
        position = np.reshape(q, (-1, 1)) * last
    else:  # Every method picks the same positions whatever the values, so the positions can stand for them.
        position = np.quantile(np.arange(len(ordered)), constant(np.ravel(q)), method=method)[:, None]
    lengths = [1 if k in axes else shape[k] for k in range(len(shape)) if keepdims or k not in axes]
    return between_ranks(ordered, position, last).reshape((*np.shape(q), *lengths))[()]


def quantile_of(a: Any, q: Any, axis: Any = None, *, method: str = "linear", keepdims: bool = False) -> Any:
    return quantile_from_ranks(a, q, axis, method, False, keepdims)


def percentile_of(a: Any, q: Any, axis: Any = None, *, method: str = "linear", keepdims: bool = False) -> Any:
    return quantile_from_ranks(a, np.divide(q, 100), axis, method, False, keepdims)


def quantile_without_nan(a: Any, q: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return quantile_from_ranks(a, q, axis, "linear", True, keepdims)


def percentile_without_nan(a: Any, q: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return quantile_from_ranks(a, np.divide(q, 100), axis, "linear", True, keepdims)


def weights_along(weights: Any, shape: tuple[int, ...], axis: Any) -> Any:
    """Weights for the reduced axes alone get the other axes, at length one."""
    if np.shape(weights) == shape:
        return np.asarray(weights)
    axes = reduced_axes(len(shape), axis)
    if axis is None or np.shape(weights) != tuple([shape[k] for k in axes]):
        raise ValueError("Shape of weights must be consistent with shape of a along specified axis.")
    lengths = [shape[k] if k in axes else 1 for k in range(len(shape))]
    return np.transpose(weights, np.argsort(axes)).reshape(lengths)


def weighted_average(
    a: Any, axis: Any = None, weights: Any = None, returned: bool = False, *, keepdims: bool = False
) -> Any:
    if weights is None:
        average = np.mean(a, axis, keepdims=keepdims)
        weight = count_of(np.shape(a), axis)
    else:
        aligned = weights_along(weights, np.shape(a), axis)
        if np.asarray(a).dtype.kind in "iub":  # NumPy works in double precision here.
            aligned = aligned * np.float64(1.0)
        weight = np.sum(aligned, axis, keepdims=keepdims)
        if np.any(weight == 0):
            raise ZeroDivisionError("Weights sum to zero, can't be normalized")
        average = np.sum(np.multiply(a, aligned), axis, keepdims=keepdims) / weight
    if returned:
        return average, weight * np.ones_like(average)
    return average


def variables_in_rows(observations: Any, rowvar: bool, is_first: bool) -> Any:
    rows = np.atleast_2d(observations)
    # NumPy 2.2 began to read a single row as one observation, though only for the first operand.
    if is_first and np.lib.NumpyVersion(np.__version__) >= "2.2.0":
        return rows if rowvar or np.ndim(observations) == 1 else rows.T
    return rows if rowvar or len(rows) == 1 else rows.T


def covariance_of(
    m: Any,
    y: Any = None,
    rowvar: bool = True,
    bias: bool = False,
    ddof: Any = None,
    fweights: Any = None,
    aweights: Any = None,
) -> Any:
    rows = variables_in_rows(m, rowvar, True)
    if y is not None:
        rows = np.concatenate((rows, variables_in_rows(y, rowvar, False)))
    weights = np.ones(rows.shape[1]) if fweights is None else np.asarray(fweights)
    lost = (0 if bias else 1) if ddof is None else ddof
    if aweights is not None:
        weights = weights * np.asarray(aweights)
        lost = lost * np.sum(weights * np.asarray(aweights)) / np.sum(weights)
    deviations = rows - (rows @ weights / np.sum(weights))[:, None]
    return np.squeeze(deviations @ (deviations * weights).T.conj() / (np.sum(weights) - lost))


def correlation_of(x: Any, y: Any = None, rowvar: bool = True) -> Any:
    covariance = covariance_of(x, y, rowvar)
    if covariance.ndim == 0:
        return covariance / covariance
    spreads = np.sqrt(np.diagonal(covariance).real)
    return covariance / spreads[:, None] / spreads
