"""Carries many directions in one sweep: each derivative has a last axis with a lane for each direction."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from codelist.templates.helpers.core.numbers import scale, spread, unbroadcast
from codelist.templates.helpers.core.shadows import (
    Cell,
    Fields,
    attribute_names,
    blank_shadow,
    input_cells,
    is_array,
    is_dict,
    is_inside,
    is_number,
    is_sequence,
    require_plain,
    total,
    zero_array,
)
from codelist.templates.helpers.core.storage import (
    add_structure,
    is_basic,
    is_view,
    item_shadow,
    require_indexable,
    require_view,
)


def numeric_leaves(value: Any, shadow: Any = None, inside: tuple[int, ...] = ()) -> list[tuple[Any, Any]]:
    """The numbers and arrays of a value, in order, each with its shadow."""
    if is_array(value) or is_number(value):
        return [(value, shadow)]
    if value is None or is_inside(value, inside):
        return []
    if is_sequence(value) or is_dict(value):
        keys = value if is_dict(value) else range(len(value))
        parts = [(value[key], shadow and shadow[key]) for key in keys]
    else:
        require_plain(value, "a result or argument")
        shadows = vars(shadow) if isinstance(shadow, Fields) else {}
        parts = [(getattr(value, name), shadows.get(name)) for name in attribute_names(value)]
    return [pair for part in parts for pair in numeric_leaves(*part, (*inside, id(value)))]


def count_numbers(value: Any) -> int:
    return sum(leaf.size if is_array(leaf) else 1 for leaf, _ in numeric_leaves(value))


def shadow_from(value: Any, take: Callable[[Any], Any], inside: tuple[int, ...] = ()) -> Any:
    """The shadow that has `take(leaf)` for each of `numeric_leaves(value)`."""
    if is_array(value) or is_number(value):
        return take(value)
    if value is None or isinstance(value, str | bytes | slice) or is_inside(value, inside):
        return None
    inside = (*inside, id(value))
    if is_dict(value):
        return {key: shadow_from(item, take, inside) for key, item in value.items()}
    if is_sequence(value):
        parts = [shadow_from(item, take, inside) for item in value]
        return parts if isinstance(value, list) else tuple(parts)
    names = attribute_names(value)
    return Fields(**{name: shadow_from(getattr(value, name), take, inside) for name in names})


def sparing_lanes(index: Any) -> Any:
    has_ellipsis = isinstance(index, tuple) and any(part is ... for part in index)
    return (*index, slice(None)) if has_ellipsis else index


def along(derivative: Any, partial: Any) -> Any:
    """Every lane times a partial derivative, with zeros staying zero even against infinity or NaN."""
    if isinstance(partial, float | int) and partial - partial == 0:
        return derivative * partial
    partial = np.asarray(partial)[..., None]
    if partial.size and partial.size < derivative.size and np.isfinite(partial).all():
        return derivative * partial
    with np.errstate(all="ignore"):
        return scale(derivative, partial)


def along_selected(derivative: Any, partial: Any) -> Any:
    """As `along`, but a partial derivative of zero discards an infinity or NaN."""
    with np.errstate(all="ignore"):
        return scale(np.asarray(partial)[..., None], derivative)


def in_lane(derivative: Any, lane: int) -> Any:
    if isinstance(derivative, list | tuple):
        return type(derivative)(in_lane(part, lane) for part in derivative)
    return derivative[..., lane][()] if isinstance(derivative, np.ndarray) else derivative


def view_of_lane(derivative: Any, lane: int) -> Any:
    """As `in_lane`, but it never copies a number out: the value may be an array without axes."""
    return derivative[..., lane] if isinstance(derivative, np.ndarray) else in_lane(derivative, lane)


class Lanes:
    """Stands in for those helpers of one direction that make a derivative or depend on its shape."""

    def __init__(self, width: int) -> None:
        self.width, self.each = width, range(width)
        self.zero = np.zeros(width)  # Shared, as the derivative of a number is never changed in place.

    def zero_array(self, like: Any) -> Any:
        """Each lane is laid out like the value, so that what is a view of the one is a view of the other."""
        dtype = like.dtype if like.dtype.kind in "fc" else np.dtype(float)
        memory = np.zeros(like.size * self.width, dtype)
        is_usual = like.flags.c_contiguous and like.dtype == dtype
        strides = (*(like if is_usual else zero_array(like)).strides, like.size * dtype.itemsize)
        return np.ndarray((*like.shape, self.width), dtype, memory, 0, strides if like.size else None)

    def Cell(self) -> Any:
        cell = Cell()
        cell.adjoint_value = self.zero
        return cell

    def zeros(self, value: Any) -> Any:
        return blank_shadow(value, lambda: self.zero, self.zero_array, self.Cell)

    def cells(self, value: Any) -> Any:
        return blank_shadow(value, self.Cell, self.zero_array, self.Cell)

    def input_cells(self, value: Any) -> Any:
        return input_cells(value, self.cells)

    def as_shadow(self, rows_for: Callable[[int], Any], value: Any, name: str) -> Any:
        """From a matrix with a row for each number in the value, which `rows_for` makes given their count."""
        rows, taken = rows_for(count_numbers(value)), 0

        def take(leaf: Any) -> Any:
            nonlocal taken
            start, taken = taken, taken + (leaf.size if is_array(leaf) else 1)
            return self.own(rows[start:taken].reshape(*np.shape(leaf), self.width), leaf)

        return shadow_from(value, take)

    def add_seed(self, shadow: Any, rows_for: Callable[[int], Any], value: Any) -> None:
        add_structure(shadow, self.as_shadow(rows_for, value, "seed"))

    def mirrored(self, shadow: Any, value: Any) -> Any:
        """A matrix with a row for each number in the value."""
        blocks = [np.zeros((0, self.width))]
        for leaf, part in numeric_leaves(value, shadow):
            part = self.zeros(leaf) if part is None else total(part)
            blocks.append((part if np.iscomplexobj(leaf) else part.real).reshape(-1, self.width))
        return blocks[1] if len(blocks) == 2 else np.concatenate(blocks)

    def joined(self, parts: Iterator[Any], source: Any = None) -> Any:
        """From what an operation gives for each lane. If that is a view of `source`, one lane tells all."""
        first = next(parts)
        if is_view(first, source):
            shape, strides = (*first.shape, self.width), (*first.strides, source.strides[-1])
            # A read-only view can be added into later only if something beneath it is writeable.
            beneath = first.view()
            beneath.setflags(write=True)
            whole = np.lib.stride_tricks.as_strided(beneath, shape, strides).view()
            whole.setflags(write=first.flags.writeable)
            return whole
        if isinstance(first, list | tuple):
            return [self.joined(iter(lanes)) for lanes in zip(first, *parts)]
        return None if first is None else np.moveaxis(np.array([first, *parts]), 0, -1)

    def spread(self, tangent: Any, shape: tuple[int, ...]) -> Any:
        return spread(tangent, (*shape, self.width))

    def unbroadcast(self, adjoint: Any, shape: tuple[int, ...]) -> Any:
        return unbroadcast(adjoint, (*shape, self.width))

    def own(self, tangent: Any, value: Any) -> Any:
        if not isinstance(value, np.ndarray):
            return tangent.copy()
        shadow = self.zero_array(value)
        shadow[...] = tangent
        return shadow

    def keep_view(self, tangent: Any, source_tangent: Any, value: Any, source: Any, line: str) -> Any:
        return (
            require_view(tangent, source_tangent, line)
            if is_view(value, source)
            else self.own(tangent, value)
        )

    def keep_shadow_view(self, shadow: Any, source_shadow: Any, value: Any, source: Any, line: str) -> Any:
        return require_view(shadow, source_shadow, line) if is_view(value, source) else self.cells(value)

    def item_tangent(self, tangent: Any, index: Any, item: Any, line: str) -> Any:
        require_indexable(tangent, line)
        if not isinstance(tangent, np.ndarray):
            return self.zeros(item) if tangent is None else tangent[index]
        return tangent[index] if isinstance(item, np.ndarray) and tangent.ndim > 1 else tangent[index].copy()

    def item_shadow(self, shadow: Any, index: Any, item: Any, line: str) -> Any:
        is_shared = isinstance(shadow, np.ndarray) and isinstance(item, np.ndarray) and is_basic(index)
        if is_shared or isinstance(shadow, list | tuple | dict | Fields):
            return item_shadow(shadow, index, item, line)
        return self.cells(item)
