"""Defines what stands for Python's values while a code list is lowered.

Numbers and arrays have the classes below. Tuples, slices, None, text, functions and dtypes stand for
themselves, and hold such values where they hold any.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from codelist.backends.loops import SMALL
from codelist.backends.loops.nodes import (
    ZERO,
    Buffer,
    Indices,
    Kind,
    Node,
    apply,
    constant,
    load,
    real,
    whole,
)
from codelist.ir.expressions import Expr
from codelist.ir.values import NUMPY, PYTHON

BOOL, INT, FLOAT, COMPLEX = map(np.dtype, (bool, np.int64, np.float64, np.complex128))
Dtype = np.dtype[Any]
Shape = tuple[Node, ...]
Value = Any
_DTYPES = frozenset(
    "bool int8 int16 int32 int64 uint8 uint16 uint32 float32 float64 complex64 complex128".split()
)


class Inexpressible(Exception):
    """Raised when the loop form has no way to say something. The message names the obstacle."""


def require(condition: object, obstacle: str) -> None:
    if not condition:
        raise Inexpressible(obstacle)


def is_supported(dtype: Dtype) -> bool:
    return dtype.name in _DTYPES and dtype.isnative


def kind_of(dtype: Dtype) -> Kind:
    require(is_supported(dtype), f"the dtype {dtype}")
    return "truth" if dtype.kind == "b" else "whole" if dtype.kind in "iu" else "real"


@dataclass(frozen=True, eq=False)
class Number:
    """A scalar, or one element of an array. Outside a nest, its nodes load nothing that can change.

    `dtype` says what the number is to Python, and the node's kind how it is held: an integer that carries a
    derivative is held as a real, and so is a float32.
    """

    node: Node
    dtype: Dtype
    origins: int = NUMPY  # Whether it may be one of Python's own numbers, or one of NumPy's.
    imag: Node = ZERO

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c"

    @property
    def parts(self) -> tuple[Node, ...]:
        return (self.node, self.imag) if self.is_complex else (self.node,)

    def with_parts(self, change: Callable[[Node], Node]) -> Number:
        return replace(self, node=change(self.node), imag=change(self.imag) if self.is_complex else ZERO)

    def stopped(self) -> Number:
        return self.with_parts(lambda part: apply("stop", part)) if self.node.kind == "real" else self


def python_int(node: Node | int) -> Number:
    return Number(node if isinstance(node, Node) else whole(node), INT, PYTHON)


def number_of(value: Any) -> Number:
    """Describe a constant."""
    origins = NUMPY if isinstance(value, np.generic) else PYTHON
    require(not isinstance(value, int) or abs(value) < 2**62, "an integer beyond 62 bits")
    dtype = np.asarray(value).dtype
    if dtype.kind == "c":
        return Number(real(value.real), dtype, origins, real(value.imag))
    return Number(constant(value, kind_of(dtype)), dtype, origins)


def _itself(indices: Indices) -> Indices:
    return indices


@dataclass(frozen=True, eq=False)
class Array:
    """A view of a buffer. One of complex numbers has a last axis for the two parts, which `locate` omits."""

    buffer: Buffer
    shape: Shape
    dtype: Dtype
    locate: Callable[[Indices], Indices] = _itself  # From its own indices to the buffer's.
    is_read_only: bool = False
    is_stopped: bool = False  # What is read through it has no derivative.
    is_row_major: bool = False  # NumPy's own array is certain to be contiguous in that order.

    @property
    def rank(self) -> int:
        return len(self.shape)

    @property
    def is_whole(self) -> bool:
        return self.locate is _itself

    def places(self, indices: Indices) -> list[Indices]:
        """Find where in the buffer each part of an element lies."""
        place = self.locate(indices)
        return [(*place, whole(0)), (*place, whole(1))] if self.dtype.kind == "c" else [place]

    def at(self, indices: Indices) -> Number:
        """Read an element. Outside a nest, the result must be held before anything is stored."""
        node, *imag = (load(self.buffer, place) for place in self.places(indices))
        number = Number(node, self.dtype, NUMPY, *imag)
        return number.stopped() if self.is_stopped else number

    def view(self, shape: Shape, locate: Callable[[Indices], Indices], **changes: Any) -> Array:
        """Make a view of this view. `locate` maps the new indices to this array's."""
        changes.setdefault("is_row_major", False)
        return replace(self, shape=shape, locate=lambda indices: self.locate(locate(indices)), **changes)


@dataclass(eq=False)
class Items:
    """A list. Its items are known one by one, or, once it has grown in a loop, they are rows of an array."""

    items: list[Value]
    scope: object  # The block in which it was made.
    rows: Array | None = None
    origins: int = NUMPY  # Of the rows, if they are numbers.
    growing_in: object = None  # The scope of the loop that is appending to it.
    last_read: int = -1  # By the writer's clock.


@dataclass(frozen=True, eq=False)
class Counted:
    """A sequence of which any item can be made from its position, such as a range."""

    count: Node
    item: Callable[[Node], Value]


@dataclass(frozen=True, eq=False)
class Outside:
    """An object of the caller's that is no number or array, though its parts may be."""

    expr: Expr
    sample: Any = field(repr=False)  # What was there when the code was generated.


def is_small(extent: Node) -> bool:
    return extent.op == "const" and bool(extent.data <= SMALL)


def shape_of(value: Number | Array) -> Shape:
    return value.shape if isinstance(value, Array) else ()


def size_of(shape: Shape) -> Node:
    size = whole(1)
    for extent in shape:
        size = size * extent
    return size


def known(value: Value) -> Any:
    """Give the Python value of a setting, such as an axis, which must be known when the code is generated."""
    if isinstance(value, Number):
        require(value.node.op == "const" and not value.is_complex, "a setting that is not a constant")
        return int(value.node.data) if value.dtype.kind in "iu" else value.node.data
    if isinstance(value, Items):
        require(value.rows is None, "a setting that is not a constant")
        return [known(item) for item in value.items]
    require(not isinstance(value, Array | Counted | Outside), "a setting that is not a constant")
    return tuple(map(known, value)) if isinstance(value, tuple) else value


def known_axis(axis: Value, rank: int) -> int:
    position = known(axis)
    require(type(position) is int and -rank <= position < rank, "an axis that is out of range")
    return int(position % rank)


def known_axes(axes: Value, rank: int) -> tuple[int, ...]:
    """Read an `axis` argument that may be None, one axis or several."""
    if axes is None:
        return tuple(range(rank))
    listed = known(axes)
    found = tuple(known_axis(axis, rank) for axis in (listed if isinstance(listed, tuple) else (listed,)))
    require(len(set(found)) == len(found), "a repeated axis")
    return found


def known_dtype(dtype: Value, default: Dtype) -> Dtype:
    if dtype is None:
        return default
    require(isinstance(dtype, type | np.dtype | str), "a dtype that is not a constant")
    try:
        found = np.dtype(dtype)
    except TypeError:
        raise Inexpressible("an unknown dtype") from None
    kind_of(found)
    return found


def replaced(items: tuple[Node, ...], position: int, *new: Node) -> tuple[Node, ...]:
    """Put any number of indices or extents in the place of one."""
    return (*items[:position], *new, *items[position + 1 :])
