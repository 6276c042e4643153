"""Defines the transposes and composite rules for the modes of `np.pad`."""

from typing import Any

import numpy as np

from codelist.templates.helpers.core.refusal import refuse
from codelist.templates.helpers.marks import constant
from codelist.templates.helpers.numpy.shapes import element_labels, sum_by_label
from codelist.templates.helpers.solver_marks import calling_line


def pad_linearly(values: Any, pad_width: Any, mode: Any, line: str) -> Any:
    """`np.pad`, in the modes that only copy elements or fill with a constant."""
    if mode == "empty" or callable(mode):
        refuse(line, "np.pad has no derivative rule for this mode; join the padding with np.concatenate")
    if mode not in ("constant", "edge", "reflect", "symmetric", "wrap"):
        refuse(line, f"np.pad has a derivative for mode={mode!r} only if the call itself spells the mode out")
    return np.pad(values, pad_width, mode)


def unpad(seed: Any, shape: tuple[int, ...], pad_width: Any, mode: Any, line: str) -> Any:
    if mode != "constant" or isinstance(pad_width, dict):
        return sum_by_label(seed, pad_linearly(element_labels(shape), pad_width, mode, line), shape)
    widths = np.broadcast_to(pad_width, (len(shape), 2))
    return seed[tuple([slice(widths[k, 0], widths[k, 0] + shape[k]) for k in range(len(shape))])]


def padding_alone(values: Any, shape: tuple[int, ...], pad_width: Any) -> Any:
    """Zeros of this shape, with constant values around them."""
    return np.pad(np.zeros(shape, np.result_type(values)), pad_width, constant_values=values)


def pairs_for_axes(lengths: Any, rank: int) -> Any:
    """A length before and one after, for each axis."""
    if isinstance(lengths, dict):
        pairs = np.zeros((rank, 2), int)
        for axis in lengths:
            pairs[axis] = lengths[axis]
        return pairs
    return np.broadcast_to(np.round(lengths).astype(int), (rank, 2))


def floats_to_pad(array: Any) -> Any:
    values = np.asarray(array)
    if constant(values.dtype).kind not in "fc":
        refuse(calling_line(), "np.pad rounds in this mode in an array of integers; give it dtype=float")
    return values


def statistic_of_rows(rows: Any, mode: str) -> Any:
    if mode == "mean":
        return np.mean(rows, 0, keepdims=True)
    if mode == "median":
        return np.median(rows, 0, keepdims=True)
    return np.max(rows, 0, keepdims=True) if mode == "maximum" else np.min(rows, 0, keepdims=True)


def pad_with_statistic(array: Any, pad_width: Any, mode: str, *, stat_length: Any = None) -> Any:
    padded = floats_to_pad(array)
    widths = pairs_for_axes(pad_width, padded.ndim)
    lengths = pairs_for_axes(padded.size if stat_length is None else stat_length, padded.ndim)
    for axis in range(padded.ndim):
        rows = np.swapaxes(padded, axis, 0)
        before = np.repeat(statistic_of_rows(rows[: lengths[axis, 0]], mode), widths[axis, 0], 0)
        after = np.repeat(statistic_of_rows(rows[::-1][: lengths[axis, 1]], mode), widths[axis, 1], 0)
        padded = np.swapaxes(np.concatenate((before, rows, after)), axis, 0)
    return padded


def pad_with_ramp(array: Any, pad_width: Any, mode: str, *, end_values: Any = 0) -> Any:
    padded = floats_to_pad(array)
    widths, ends = pairs_for_axes(pad_width, padded.ndim), np.broadcast_to(end_values, (padded.ndim, 2))
    for axis in range(padded.ndim):
        rows = np.swapaxes(padded, axis, 0)
        before = np.linspace(ends[axis, 0], rows[0], widths[axis, 0], endpoint=False)
        after = np.linspace(ends[axis, 1], rows[-1], widths[axis, 1], endpoint=False)
        padded = np.swapaxes(np.concatenate((before, rows, after[::-1])), axis, 0)
    return padded


def pad_with_reflection(array: Any, pad_width: Any, mode: Any, *, reflect_type: str) -> Any:
    if reflect_type != "odd":
        return np.pad(array, pad_width, mode)
    padded = np.asarray(array)
    widths, skipped = pairs_for_axes(pad_width, padded.ndim), 1 if mode == "reflect" else 0
    for axis in range(padded.ndim):
        rows = np.swapaxes(padded, axis, 0)
        if np.max(widths[axis]) + skipped > len(rows):
            refuse("np.pad", "an odd reflection that is longer than the array has no derivative rule")
        before = 2 * rows[0] - rows[skipped : skipped + widths[axis, 0]]
        after = 2 * rows[-1] - rows[::-1][skipped : skipped + widths[axis, 1]]
        padded = np.swapaxes(np.concatenate((before[::-1], rows, after)), axis, 0)
    return padded
