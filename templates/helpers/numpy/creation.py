"""Differentiates the functions that make arrays from numbers, and that take numbers out of arrays."""

from typing import Any

import numpy as np

from codelist.templates.helpers.core.numbers import unbroadcast
from codelist.templates.helpers.marks import constant, perturbation, with_derivative


def filled_like(
    a: Any, fill_value: Any, dtype: Any = None, order: Any = "K", subok: bool = True, shape: Any = None
) -> Any:
    filled = np.empty_like(a, dtype, order, subok, shape)
    filled[...] = fill_value
    return filled


def array_from_iterable(iter: Any, dtype: Any, count: int = -1) -> Any:
    items = list(iter)
    if count > len(items):
        raise ValueError("iterator too short")
    return np.array(items if count < 0 else items[:count], dtype)


def vector_to_list(a: Any) -> Any:
    return [float(a[k]) if a.dtype.kind == "f" else a[k].item() for k in range(len(a))]


def matrix_to_list(a: Any) -> Any:
    return [vector_to_list(row) for row in a]


def array_to_list(a: Any) -> Any:
    if np.ndim(a) == 0:
        return a.item()
    return [array_to_list(part) for part in a]


def flat_items(a: Any) -> Any:
    return np.ravel(a)


def endpoint_adjoint(seed: Any, first: float, endpoint: bool, axis: int, shape: tuple[int, ...]) -> Any:
    """Of the end of a `linspace` whose share in the first sample is `first`."""
    samples = np.moveaxis(seed, axis, -1)
    shares = np.linspace(first, 1 - first, samples.shape[-1], endpoint)
    return unbroadcast(samples @ shares, shape)


def samples_and_step(
    start: Any,
    stop: Any,
    num: int = 50,
    endpoint: bool = True,
    retstep: bool = False,
    dtype: Any = None,
    axis: int = 0,
) -> Any:
    samples = np.linspace(start, stop, num, endpoint, False, dtype, axis)
    if not retstep:
        return samples
    intervals = num - 1 if endpoint else num
    return samples, np.subtract(stop, start) / intervals if intervals > 0 else np.nan


def log_spaced(start: Any, stop: Any, num: int = 50, endpoint: bool = True, base: Any = 10.0) -> Any:
    shape = np.broadcast_shapes(np.shape(start), np.shape(stop), np.shape(base))
    return np.power(base, np.linspace(np.broadcast_to(start, shape), stop, num, endpoint))


def geometrically_spaced(
    start: Any, stop: Any, num: int = 50, endpoint: bool = True, *, axis: int = 0
) -> Any:
    first, last = np.asarray(start), np.asarray(stop)
    value = np.geomspace(constant(first), constant(last), num, endpoint, axis=axis)
    relative = np.linspace(
        perturbation(first) / constant(first), perturbation(last) / constant(last), num, endpoint, axis=axis
    )
    return with_derivative(value, value * relative)


def stepped_range(start: Any, stop: Any, step: Any = 1, dtype: Any = None) -> Any:
    value = np.arange(constant(start), constant(stop), constant(step), dtype=dtype)
    return with_derivative(value, np.asarray(start + step * np.arange(len(value)), dtype))


def grid_of(values: Any, axis: int, lengths: Any, copy: bool, sparse: bool) -> Any:
    """One result of `meshgrid`, which varies along `axis`."""
    grid = np.reshape(values, [-1 if k == axis else 1 for k in range(len(lengths))])
    if not sparse:
        grid = np.broadcast_to(grid, lengths)
    return grid.copy() if copy else grid


def grid_axes(count: int, indexing: str) -> tuple[int, ...]:
    if indexing not in ("xy", "ij"):
        raise ValueError("Valid values for `indexing` are 'xy' and 'ij'.")
    return (1, 0, *range(2, count)) if indexing == "xy" and count > 1 else tuple(range(count))


def grid_pair(x: Any, y: Any, /, *, copy: bool = True, sparse: bool = False, indexing: str = "xy") -> Any:
    axes = grid_axes(2, indexing)
    lengths = (np.size(y), np.size(x)) if axes[0] else (np.size(x), np.size(y))
    return grid_of(x, axes[0], lengths, copy, sparse), grid_of(y, axes[1], lengths, copy, sparse)


def grids(*xi: Any, copy: bool = True, sparse: bool = False, indexing: str = "xy") -> Any:
    axes = grid_axes(len(xi), indexing)
    lengths = [np.size(xi[axis]) for axis in axes]
    return tuple([grid_of(xi[k], axes[k], lengths, copy, sparse) for k in range(len(xi))])


def stretched_to(value: Any, shape: Any, subok: bool) -> Any:
    """An array that has the shape already stays writeable."""
    array = np.asanyarray(value) if subok else np.asarray(value)
    return array if array.shape == shape else np.broadcast_to(array, shape, subok)


def broadcast_pair(first: Any, second: Any, /, *, subok: bool = False) -> Any:
    shape = np.broadcast_shapes(np.shape(first), np.shape(second))
    return stretched_to(first, shape, subok), stretched_to(second, shape, subok)


def broadcast_triple(first: Any, second: Any, third: Any, /, *, subok: bool = False) -> Any:
    shape = np.broadcast_shapes(np.shape(first), np.shape(second), np.shape(third))
    return (
        stretched_to(first, shape, subok),
        stretched_to(second, shape, subok),
        stretched_to(third, shape, subok),
    )


def broadcast_all(*args: Any, subok: bool = False) -> Any:
    shape = np.broadcast_shapes(*[np.shape(value) for value in args])
    return tuple([stretched_to(value, shape, subok) for value in args])


def each_at_least_1d(*arys: Any) -> Any:
    return np.atleast_1d(arys[0]) if len(arys) == 1 else tuple([np.atleast_1d(each) for each in arys])


def each_at_least_2d(*arys: Any) -> Any:
    return np.atleast_2d(arys[0]) if len(arys) == 1 else tuple([np.atleast_2d(each) for each in arys])


def each_at_least_3d(*arys: Any) -> Any:
    return np.atleast_3d(arys[0]) if len(arys) == 1 else tuple([np.atleast_3d(each) for each in arys])
