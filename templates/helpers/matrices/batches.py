"""Runs a sweep at many points.

`batched` has the position and the name of each argument with an axis of points.
"""

from typing import Any

import numpy as np


def as_points(given: Any, name: str) -> Any:
    """An array, or tuples and dicts of arrays, as a seed may be."""
    if isinstance(given, dict):
        return {key: as_points(part, name) for key, part in given.items()}
    if isinstance(given, tuple):
        return tuple([as_points(part, name) for part in given])
    return None if given is None else as_point_array(given, name)


def as_point_array(given: Any, name: str) -> Any:
    points = np.asarray(given)
    if points.dtype.kind not in "fiub" or np.ma.isMaskedArray(given):
        raise TypeError(f"in a batch, '{name}' must be an array of real numbers")
    if not points.ndim or not len(points):
        raise ValueError(f"in a batch, '{name}' needs a first axis with one point or more")
    return np.ascontiguousarray(points)


def require_directions(given: Any, points: Any, name: str) -> None:
    if np.shape(given) != points.shape:
        raise ValueError(
            f"the directions given for '{name}' have shape {np.shape(given)}, not {points.shape}"
        )


def arrays_in(points: Any) -> list[Any]:
    if isinstance(points, tuple | dict):
        parts = points.values() if isinstance(points, dict) else points
        return [array for part in parts for array in arrays_in(part)]
    return [] if points is None else [points]


def point_of(points: Any, position: int) -> Any:
    if isinstance(points, dict):
        return {key: point_of(part, position) for key, part in points.items()}
    if isinstance(points, tuple):
        return tuple([point_of(part, position) for part in points])
    if points is None:
        return None
    point = points[position]
    return point.item() if points.ndim == 1 and points.dtype != np.float32 else point


def count_points(arguments: Any, batched: Any) -> int:
    counts = [(name, len(array)) for position, name in batched for array in arrays_in(arguments[position])]
    if len({count for _, count in counts}) > 1:
        listed = ", ".join(f"'{name}' has {count}" for name, count in counts)
        raise ValueError(f"the arguments of a batch must have the same number of points, but {listed}")
    return counts[0][1]


def at_point(arguments: Any, batched: Any, position: int) -> list[Any]:
    chosen = list(arguments)
    for place, _ in batched:
        chosen[place] = point_of(arguments[place], position)
    return chosen


def room_for(result: Any, count: int) -> Any:
    if isinstance(result, dict):
        return {key: room_for(part, count) for key, part in result.items()}
    if isinstance(result, tuple):
        return getattr(type(result), "_make", tuple)([room_for(part, count) for part in result])
    if result is None:
        return None
    first = np.asarray(result)
    if first.dtype.kind not in "fciub":
        raise TypeError("in a batch, the result must be numbers and arrays, or tuples and dicts of them")
    return np.empty((count, *first.shape), first.dtype)


def with_point(results: Any, position: int, result: Any) -> Any:
    """Stores one result. An array is widened if need be, as when the first point gave the integer 0."""
    if isinstance(results, dict) and isinstance(result, dict) and results.keys() == result.keys():
        return {key: with_point(part, position, result[key]) for key, part in results.items()}
    if isinstance(results, tuple) and isinstance(result, tuple) and len(results) == len(result):
        parts = [with_point(part, position, item) for part, item in zip(results, result)]
        return getattr(type(results), "_make", tuple)(parts)
    if results is None and result is None:
        return None
    item = np.asarray(result)
    if not isinstance(results, np.ndarray) or item.shape != results.shape[1:] or item.dtype == object:
        raise ValueError("the results of a batch must all have the same shape")
    if item.dtype != results.dtype:
        with np.errstate(all="ignore"):  # Later rows hold nothing yet.
            results = results.astype(np.result_type(results, item), copy=False)
    results[position] = item
    return results


def over_points(function: Any, arguments: Any, batched: Any) -> Any:
    count, results = count_points(arguments, batched), None
    for position in range(count):
        result = function(*at_point(arguments, batched, position))
        results = with_point(results if position else room_for(result, count), position, result)
    return results


def as_rows(points: Any) -> Any:
    """All the numbers of each point in a row."""
    return np.concatenate([array.reshape(len(array), array[0].size) for array in arrays_in(points)], axis=1)


def unit_points(like: Any, chosen: int) -> Any:
    """The same direction or seed at each point: one for the chosen number, and zero for the others."""
    remaining = [chosen]

    def unit(part: Any) -> Any:
        if isinstance(part, dict):
            return {key: unit(item) for key, item in part.items()}
        if isinstance(part, tuple):
            return tuple([unit(item) for item in part])
        if part is None:
            return None
        zeros = np.zeros(part.shape)
        if 0 <= remaining[0] < part[0].size:
            zeros.reshape(len(part), -1)[:, remaining[0]] = 1.0
        remaining[0] -= part[0].size
        return zeros

    return unit(like)


class BatchSweeps:
    """Matrices from sweeps that each take one direction or seed through all the points."""

    def __init__(self, forward: Any, reverse: Any, arguments: Any, batched: Any) -> None:
        self.forward, self.reverse, self.arguments = forward, reverse, arguments
        inputs = tuple(as_point_array(arguments[position], name) for position, name in batched)
        self.inputs = inputs if len(inputs) > 1 else inputs[0]
        self.count = sum(points[0].size for points in inputs)
        self.value: Any = None

    def run(self, sweep: Any, like: Any, chosen: int) -> Any:
        value, derivative = sweep(unit_points(like, chosen), *self.arguments)
        if self.value is not None and not np.array_equal(as_rows(value), as_rows(self.value), equal_nan=True):
            raise ValueError("the function had to run again, and gave another value; make it repeatable")
        self.value = value
        return derivative

    def shaped(self, matrices: Any, outputs: Any) -> Any:
        if isinstance(self.inputs, tuple):
            return matrices
        rows = outputs.shape if isinstance(outputs, np.ndarray) else matrices.shape[:2]
        return matrices.reshape(rows + self.inputs.shape[1:])

    def jacobians(self) -> Any:
        if self.forward is None:  # The value is one real number.
            seeds = np.zeros(len(arrays_in(self.inputs)[0]))
            return self.shaped(as_rows(self.run(self.reverse, seeds, 0))[:, None], self.value)
        columns = [as_rows(self.run(self.forward, self.inputs, 0))]
        outputs = columns[0].shape[1]
        if self.reverse and 0 < 2 * outputs < self.count and not np.iscomplexobj(columns[0]):
            rows = [as_rows(self.run(self.reverse, self.value, k)) for k in range(outputs)]
            return self.shaped(np.stack(rows, axis=1), self.value)
        columns += [as_rows(self.run(self.forward, self.inputs, k)) for k in range(1, self.count)]
        return self.shaped(np.stack(columns, axis=2)[..., : self.count], self.value)

    def values_gradients_hessians(self) -> Any:
        columns = [as_rows(self.run(self.forward, self.inputs, k)[1]) for k in range(max(self.count, 1))]
        return *self.value, self.shaped(np.stack(columns, axis=2)[..., : self.count], self.value[1])
