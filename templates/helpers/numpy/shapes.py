"""Defines the transposes and composite rules for functions that rearrange, join and split arrays."""

import math
from typing import Any

import numpy as np

from codelist.templates.helpers.core.refusal import refuse
from codelist.templates.helpers.marks import constant


def element_labels(shape: tuple[int, ...]) -> Any:
    """Rearranged like the operand, these say where each element came from. Zero is left for filling."""
    return np.arange(1, math.prod(shape) + 1).reshape(shape)


def sum_by_label(seed: Any, labels: Any, shape: tuple[int, ...]) -> Any:
    """The transpose of a rearrangement, given what it makes of `element_labels(shape)`."""
    sums = np.zeros(math.prod(shape) + 1, np.result_type(seed, 1.0))
    np.add.at(sums, np.ravel(labels), np.ravel(seed))
    return sums[1:].reshape(shape)


def untranspose(seed: Any, axes: Any) -> Any:
    if axes is None or np.ndim(seed) < 2:
        return np.transpose(seed)
    return np.transpose(seed, np.argsort(np.mod(axes, np.ndim(seed))))


def unjoin(seed: Any, parts: Any, axis: Any) -> Any:
    """The adjoint of each part, where they were joined along an axis of the result, however reshaped."""
    axis = 0 if axis is None else axis % seed.ndim
    before = (slice(None),) * axis
    cross_section = seed.size // seed.shape[axis] if seed.size else 1
    adjoints, start = [], 0
    for part in parts:
        shape = np.shape(part)
        stop = start + math.prod(shape) // cross_section
        adjoints.append(seed[(*before, slice(start, stop))].reshape(shape))
        start = stop
    return np.reshape(adjoints, parts.shape) if isinstance(parts, np.ndarray) else adjoints


def labelled_blocks(blocks: Any, start: int) -> tuple[Any, int]:
    """Nested lists of arrays that count on from `start`, and the number that comes next."""
    if not isinstance(blocks, list):
        stop = start + np.size(blocks)
        return np.arange(start, stop).reshape(np.shape(blocks)), stop
    parts = []
    for block in blocks:
        part, start = labelled_blocks(block, start)
        parts.append(part)
    return parts, start


def blocks_by_label(values: Any, labels: Any) -> Any:
    return [blocks_by_label(values, part) for part in labels] if isinstance(labels, list) else values[labels]


def unblock(seed: Any, blocks: Any) -> Any:
    labels, count = labelled_blocks(blocks, 0)
    return blocks_by_label(sum_by_label(seed, np.block(labels) + 1, (count,)), labels)


def appended(arr: Any, values: Any, axis: Any = None) -> Any:
    return np.concatenate((np.asanyarray(arr), np.asanyarray(values)), axis)


def parts_of_key(key: Any, title: str) -> Any:
    parts = key if isinstance(key, tuple) else (key,)
    for part in parts:
        if isinstance(part, (slice, str)):
            refuse(title, "a slice or a directive has no derivative rule here; use np.concatenate")
    return parts


def joined_end_to_end(key: Any, /) -> Any:
    joined = np.concatenate([np.atleast_1d(part) for part in parts_of_key(key, "np.r_")])
    return joined.astype(np.r_[constant(key)].dtype, copy=False)


def joined_as_columns(key: Any, /) -> Any:
    parts = parts_of_key(key, "np.c_")
    joined = np.concatenate([np.reshape(part, (-1, 1)) if np.ndim(part) < 2 else part for part in parts], -1)
    return joined.astype(np.c_[constant(key)].dtype, copy=False)


def split_bounds(length: int, indices_or_sections: Any, evenly: bool) -> tuple[int, ...]:
    if np.ndim(indices_or_sections):
        return (0, *indices_or_sections, length)
    parts = (np.split if evenly else np.array_split)(np.empty((length, 0)), indices_or_sections)
    return (0, *np.cumsum([len(part) for part in parts]).tolist())


def views_between(ary: Any, indices_or_sections: Any, axis: int, evenly: bool) -> Any:
    rows = np.swapaxes(np.asanyarray(ary), axis, 0)
    bounds = split_bounds(len(rows), indices_or_sections, evenly)
    return [np.swapaxes(rows[bounds[k] : bounds[k + 1]], axis, 0) for k in range(len(bounds) - 1)]


def split_evenly(ary: Any, indices_or_sections: Any, axis: int = 0) -> Any:
    return views_between(ary, indices_or_sections, axis, True)


def split_unevenly(ary: Any, indices_or_sections: Any, axis: int = 0) -> Any:
    return views_between(ary, indices_or_sections, axis, False)


def split_columns(ary: Any, indices_or_sections: Any) -> Any:
    return views_between(ary, indices_or_sections, 1 if np.ndim(ary) > 1 else 0, True)


def split_rows(ary: Any, indices_or_sections: Any) -> Any:
    if np.ndim(ary) < 2:
        raise ValueError("vsplit only works on arrays of 2 or more dimensions")
    return views_between(ary, indices_or_sections, 0, True)


def split_layers(ary: Any, indices_or_sections: Any) -> Any:
    return views_between(ary, indices_or_sections, 2, True)


def unstacked(x: Any, /, *, axis: int = 0) -> Any:
    return tuple([part for part in np.moveaxis(x, axis, 0)])


def applied_along_axis(func1d: Any, axis: int, arr: Any, *args: Any, **kwargs: Any) -> Any:
    lanes = np.moveaxis(np.asanyarray(arr), axis, -1)
    others, position = lanes.shape[:-1], axis % lanes.ndim
    results = [np.array(func1d(lanes[index], *args, **kwargs)) for index in list(np.ndindex(others))]
    if not results:
        raise ValueError("Cannot apply_along_axis when any iteration dimensions are 0")
    # As in NumPy, the first result decides the dtype.
    stacked = np.array(results, results[0].dtype).reshape(others + results[0].shape)
    added = range(stacked.ndim - len(others))
    return np.moveaxis(stacked, [len(others) + k for k in added], [position + k for k in added])
