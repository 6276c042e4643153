"""Computes the slopes of SciPy's splines and interpolators at the points where they are evaluated."""

import itertools
from typing import Any

import numpy as np
from scipy import interpolate

from codelist.templates.helpers.core.numbers import scale, unbroadcast
from codelist.templates.helpers.core.refusal import refuse


def push_points(seed: Any, slopes: Any, axis: int) -> Any:
    """The axes of the points begin at `axis` of the slopes; the others belong to the values."""
    trailing = np.ndim(slopes) - np.ndim(seed) - axis
    return np.asarray(scale(np.reshape(seed, np.shape(seed) + (1,) * trailing), slopes))


def pull_points(seed: Any, slopes: Any, axis: int, shape: tuple[int, ...]) -> Any:
    others = [each for each in range(np.ndim(slopes)) if not axis <= each < axis + len(shape)]
    return np.sum(scale(seed, slopes), axis=tuple(others))


def bspline_slopes(spline: Any, x: Any, order: int, extrapolate: Any) -> Any:
    """Of the derivative of that order."""
    if order >= spline.k:
        return 0.0 * spline(x, 0, extrapolate)
    return spline(x, order + 1, extrapolate)


def fitpack_slopes(x: Any, tck: Any, order: int, mode: Any, line: str) -> Any:
    if isinstance(tck, interpolate.BSpline):
        return bspline_slopes(tck, x, order, True)
    knots, coefficients, degree = tck
    slopes = bspline_slopes(interpolate.BSpline(knots, coefficients, degree), x, order, True)
    is_outside = (x < knots[degree]) | (x > knots[-degree - 1])
    if mode in (3, "const") and order and np.any(is_outside):
        refuse(line, "SciPy does not define the derivatives of a spline beyond its ends for ext=3")
    return np.where(is_outside, 0.0, slopes) if mode in (1, "zeros", 3, "const") else slopes


def is_parametric(tck: Any) -> bool:
    return not isinstance(tck, interpolate.BSpline) and np.ndim(tck[1][0]) > 0


def curve_values(x: Any, tck: Any, der: int, ext: int) -> Any:
    return interpolate.splev(x, tck, der, ext)


def fitpack_values(x: Any, tck: Any, der: int = 0, ext: int = 0) -> Any:
    """A curve in several dimensions gives a list, with one array for each."""
    if is_parametric(tck):
        return [curve_values(x, (tck[0], coefficients, tck[2]), der, ext) for coefficients in tck[1]]
    return curve_values(x, tck, der, ext)


def surface_slopes(x: Any, y: Any, tck: Any, orders: tuple[int, int], axes: Any, is_grid: bool) -> Any:
    """Along each of `axes` in turn. FITPACK cannot differentiate a linear spline, and holds points inside."""
    knots, degrees = (np.asarray(tck[0]), np.asarray(tck[1])), (int(tck[3]), int(tck[4]))
    points = np.stack(np.meshgrid(x, y, indexing="ij") if is_grid else np.broadcast_arrays(x, y), axis=-1)
    raised = np.add(orders, np.bincount(axes, minlength=2))
    if np.any(raised > degrees):
        return np.zeros(points.shape[:-1])
    counts = [len(each) - degree - 1 for each, degree in zip(knots, degrees)]
    spline = interpolate.NdBSpline(knots, np.reshape(tck[2][: counts[0] * counts[1]], counts), degrees)
    lowest = [each[degree] for each, degree in zip(knots, degrees)]
    held = np.clip(points, lowest, [each[count] for each, count in zip(knots, counts)])
    slopes = np.reshape(spline(held.reshape(-1, 2), nu=raised), points.shape[:-1])
    return np.where(np.any(np.abs(held - points)[..., list(axes)] > 0, axis=-1), 0.0, slopes)


def push_surface(seed: Any, slopes: Any, axis: int, is_grid: bool, shape: tuple[int, ...]) -> Any:
    along = np.reshape(seed, (1, -1) if axis else (-1, 1)) if is_grid else seed
    return np.reshape(scale(along, slopes), shape)[()]


def pull_surface(seed: Any, slopes: Any, axis: int, is_grid: bool, shape: tuple[int, ...]) -> Any:
    terms = scale(np.reshape(seed, slopes.shape), slopes)
    return np.reshape(np.sum(terms, axis=1 - axis), shape) if is_grid else unbroadcast(terms, shape)


def interpolant_slopes(interpolant: Any, x: Any, order: int, line: str) -> Any:
    """Of the derivative of that order, for the classes that share one `__call__`."""
    if isinstance(interpolant, interpolate.KroghInterpolator):
        return interpolant.derivative(x, order + 1)
    if type(interpolant) is not interpolate.interp1d:
        refuse(line, f"no derivative rule for calling {type(interpolant).__name__}")
    # interp1d has no public way to its pieces.
    points, nodes, table = np.ravel(x), interpolant.x, interpolant._y
    if interpolant._kind == "linear" and not order:
        upper = np.clip(np.searchsorted(nodes, points, side="right"), 1, len(nodes) - 1)
        slopes = (table[upper] - table[upper - 1]) / (nodes[upper] - nodes[upper - 1])[:, None]
    elif interpolant._kind in ("linear", "nearest", "nearest-up", "previous", "next"):
        slopes = np.zeros((len(points), table.shape[1]))
    elif np.isnan(nodes).any():
        refuse(line, "the nodes of this interpolant contain NaN")
    else:
        slopes = bspline_slopes(interpolant._spline, points, order, None)
    if not interpolant._extrapolate:
        slopes[(points < nodes[0]) | (points > nodes[-1])] = 0.0
    return interpolant._finish_y(slopes, np.shape(x))


def grid_values_at(interpolant: Any, points: Any, method: Any, as_tuple: bool) -> Any:
    return interpolant(tuple(np.moveaxis(points, -1, 0)) if as_tuple else points, method)


def grid_values(interpolant: Any, /, xi: Any, method: Any = None) -> Any:
    """A tuple holds one array for each coordinate, where anything else holds the points."""
    if not isinstance(xi, tuple):
        return grid_values_at(interpolant, xi, method, False)
    if len(xi) == 1:
        return grid_values_at(interpolant, xi[0], method, False)
    shape = np.broadcast_shapes(*[np.shape(coordinate) for coordinate in xi])
    points = np.stack([np.broadcast_to(coordinate, shape) for coordinate in xi], axis=-1)
    return grid_values_at(interpolant, points, method, True)


def multilinear_slopes(interpolant: Any, points: Any, axes: tuple[int, ...]) -> Any:
    """Along each axis the interpolant is a straight line between two faces of the cell."""
    if not axes:
        return interpolant(points, "linear")
    axis, nodes = axes[0], interpolant.grid[axes[0]]
    upper = np.clip(np.searchsorted(nodes, points[:, axis], side="right"), 1, len(nodes) - 1)
    is_along = np.arange(points.shape[1]) == axis
    low, high = (
        multilinear_slopes(interpolant, np.where(is_along, nodes[k, None], points), axes[1:])
        for k in (upper - 1, upper)
    )
    return ((high - low).T / (nodes[upper] - nodes[upper - 1])).T


def grid_slopes(interpolant: Any, points: Any, method: Any, order: int, line: str) -> Any:
    """Of the derivatives of that order: indexed by the point, the coordinate, and the entry among those."""
    grid, method = interpolant.grid, method or interpolant.method
    points = np.reshape(points, (-1, len(grid)))
    entries = int(np.prod(interpolant.values.shape[len(grid) :]))
    sequences = list(itertools.product(range(len(grid)), repeat=order + 1))
    slopes = np.zeros((len(points), len(sequences), entries), np.result_type(interpolant.values.dtype, float))
    if method not in ("nearest", "linear", "slinear", "cubic", "quintic"):
        refuse(line, f"no derivative rule for interpolation on a grid with method='{method}'")
    for position, axes in enumerate(sequences):
        counts = np.bincount(axes, minlength=len(grid))
        if method == "linear" and counts.max() == 1 and all(len(grid[axis]) > 1 for axis in axes):
            slopes[:, position] = multilinear_slopes(interpolant, points, axes).reshape(-1, entries)
        elif method not in ("nearest", "linear"):
            slopes[:, position] = interpolant(points, method, nu=counts).reshape(-1, entries)
    if interpolant.fill_value is not None:
        is_outside = (points < [nodes[0] for nodes in grid]) | (points > [nodes[-1] for nodes in grid])
        slopes[is_outside.any(axis=1)] = 0.0
    return slopes.reshape(len(points), len(grid), len(grid) ** order * entries)


def push_grid(seed: Any, slopes: Any, shape: tuple[int, ...]) -> Any:
    return np.sum(scale(np.reshape(seed, slopes.shape[:2])[:, :, None], slopes), axis=1).reshape(shape)


def pull_grid(seed: Any, slopes: Any, shape: tuple[int, ...]) -> Any:
    return np.sum(scale(np.reshape(seed, (len(slopes), 1, slopes.shape[2])), slopes), axis=2).reshape(shape)
