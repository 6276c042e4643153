"""Turns what lowered code reads from outside itself into inputs of the kernel."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np

from codelist.backends.loops import SMALL
from codelist.backends.loops.interface import Form, Input, Port
from codelist.backends.loops.lower.broadcasting import listed
from codelist.backends.loops.lower.nest_writer import MAX_RANK, NestWriter
from codelist.backends.loops.lower.symbolic import (
    FLOAT,
    INT,
    Array,
    Inexpressible,
    Items,
    Number,
    Outside,
    Value,
    is_supported,
    kind_of,
    known,
    require,
    shape_of,
)
from codelist.backends.loops.nodes import FIRST, Buffer, Node, symbol, whole
from codelist.ir.expressions import Attr, Const, Expr, op
from codelist.ir.values import NUMPY, PYTHON

_LONGEST_AXIS = 2**31 - 1  # So that the product of two lengths never overflows.
_LARGEST_INT = 2**53  # The runtime declines a Python integer beyond it.
_LONGEST_TUPLE = 32
_ABSENT = object()
_ORIGINS = {"python": PYTHON, "numpy": NUMPY, "scalar": PYTHON | NUMPY, "real": PYTHON | NUMPY}


def port_of(sample: object) -> Port | None:
    """Describe a number, an array or a list of numbers. Small lengths are taken to stay as they are."""
    if type(sample) is np.ndarray:
        extents = tuple(length if length <= SMALL else None for length in sample.shape)
        return Port("array", sample.dtype, extents) if is_supported(sample.dtype) else None
    if type(sample) in (bool, int, float, complex):
        return Port("python", np.dtype(type(sample)))
    if isinstance(sample, np.generic):
        return Port("numpy", sample.dtype) if is_supported(sample.dtype) else None
    if (type(sample) is list or type(sample) is tuple) and sample and set(map(type, sample)) <= {int, float}:
        is_fixed = type(sample) is tuple and len(sample) <= _LONGEST_TUPLE
        if is_fixed or type(sample) is list:
            return Port(
                "sequence", FLOAT if float in map(type, sample) else INT, (len(sample) if is_fixed else None,)
            )
    return None


def port_for(value: Value) -> Port | None:
    """Describe a number or an array that lowered code has computed."""
    if isinstance(value, Number):
        form: Form = "python" if value.origins == PYTHON else "numpy" if value.origins == NUMPY else "scalar"
        return Port(form, value.dtype)
    if not isinstance(value, Array):
        return None
    extents = (length.data if length.op == "const" else None for length in shape_of(value))
    return Port("array", value.dtype, tuple(extents))


class Inputs:
    def __init__(self, writer: NestWriter, *, has_checked_samples: bool) -> None:
        """Start empty. With `has_checked_samples`, the caller makes sure that tuples keep their lengths."""
        self.writer, self.has_checked_samples = writer, has_checked_samples
        self.found: list[Input] = []
        self._values: dict[Expr, Value] = {}

    def once(self, expr: Expr, make: Callable[[], Value]) -> Value:
        if expr not in self._values:
            self._values[expr] = make()
        return self._values[expr]

    def source_of(self, value: Value) -> Expr | None:
        """Find the expression that a value is the very result of, if it came from outside unchanged."""
        return next((expr for expr, own in self._values.items() if own is value and value is not None), None)

    def like(self, expr: Expr, sample: Any, *, is_active: bool = False) -> Value:
        """Take in something of which an example is at hand."""
        port = port_of(sample)
        if port is None:
            require(not is_active, "a differentiated container or object")
            return Outside(expr, sample)
        value = self.take(expr, port, is_active=is_active)
        return tuple(listed(self.writer, value)) if type(sample) is tuple else value

    def take(self, expr: Expr, port: Port, *, is_active: bool = False) -> Value:
        return self.once(expr, lambda: self._new(expr, port, is_active=is_active))

    def _new(self, expr: Expr, port: Port, *, is_active: bool) -> Value:
        require(port.rank < MAX_RANK, "an array with too many axes")
        require(not is_active or port.dtype.kind != "b", "a differentiated truth value")
        name = getattr(expr, "name", "").rpartition(".")[2]
        kind = "real" if is_active else kind_of(port.dtype)
        if kind == "whole" and port.form in _ORIGINS:
            own = self._symbol((expr, "value"), name)
            self.writer.bounds.confine_to_size(own, _LARGEST_INT if port.form == "python" else 2**63 - 1)
            self.found.append(Input(port, Buffer(name, kind, (), "input"), (own,), expr))
            return Number(self._settled(own), port.dtype, _ORIGINS[port.form])
        symbols = tuple(self._length(expr, name, axis, extent) for axis, extent in enumerate(port.extents))
        shape = tuple(map(self._settled, symbols))
        buffer = Buffer(name, kind, (*shape, *[whole(2)] * (port.dtype.kind == "c")), "input")
        self.found.append(Input(port, buffer, symbols, expr, is_active))
        array = Array(buffer, shape, port.dtype)
        if port.form == "sequence":
            return Items([], None, array, PYTHON)
        return replace(array.at(()), origins=_ORIGINS[port.form]) if port.form in _ORIGINS else array

    def _symbol(self, key: tuple[Expr, object], name: str) -> Node:
        symbols = self.writer.lessons.symbols
        if key not in symbols:
            symbols[key] = symbol(name)
        return symbols[key]

    def _length(self, expr: Expr, name: str, axis: int, extent: int | None) -> Node:
        own = self._symbol((expr, axis), f"{name or 'input'}_n{axis}")
        self.writer.bounds.confine(own, FIRST, whole(_LONGEST_AXIS))
        if extent is not None:
            self.writer.lessons.equal.setdefault(own, whole(extent))
        elif own not in self.writer.lessons.equal:
            self.writer.entry_guards.append(own <= _LONGEST_AXIS)
        return own

    def _settled(self, own: Node) -> Node:
        """Give what a symbol is known to equal, and test that on entry."""
        value = self.writer.lessons.canonical(own)
        self.writer.entry_guards.append(own.equals(value))
        return value

    def attribute(self, owner: Outside, name: str) -> Value:
        """Take in an attribute that is plain data, so that reading it early has no effect."""
        holder = owner.sample
        if isinstance(holder, tuple) and name in getattr(holder, "_fields", ()):
            return self.like(Attr(owner.expr, name), getattr(holder, name))
        if (type(holder), name) in ((CellType, "cell_contents"), (FunctionType, "__closure__")):
            try:
                return self.like(Attr(owner.expr, name), getattr(holder, name))
            except ValueError:
                raise Inexpressible("a captured variable without a value") from None
        found = inspect.getattr_static(holder, name, _ABSENT)
        look_up: object = type(holder).__getattribute__
        is_plain = look_up in (object.__getattribute__, ModuleType.__getattribute__)
        require(found is not _ABSENT and is_plain and not hasattr(found, "__get__"), f"the attribute {name}")
        return self.like(Attr(owner.expr, name), found)

    def cell(self, function: Outside, name: str) -> Value:
        """Take in the cell of a variable that a function captures."""
        require(type(function.sample) is FunctionType, "a captured variable of an unknown function")
        position = function.sample.__code__.co_freevars.index(name)
        expr = op("getitem", Attr(function.expr, "__closure__"), Const(position))
        return self.like(expr, function.sample.__closure__[position])

    def item(self, owner: Outside, index: Value) -> Value:
        holder, key = owner.sample, known(index)
        if type(holder) is dict:
            require(isinstance(key, str | int) and key in holder, "this key of a dict")
        else:
            require(isinstance(holder, tuple) and self.has_checked_samples, "an item of this kind of object")
            require(type(key) is int and 0 <= key < len(holder) <= _LONGEST_TUPLE, "this index into a tuple")
        return self.like(op("getitem", owner.expr, Const(key)), holder[key])
