"""Lowers one call and runs its loop form in Python, which needs no compiler and checks every access."""

import math
import operator

import numpy as np

from codelist.backends.loops.lower.inputs import Inputs, port_of
from codelist.backends.loops.lower.nest_writer import Lessons, NestWriter
from codelist.backends.loops.lower.symbolic import Array, Inexpressible, Items, Number, number_of
from codelist.backends.loops.lower.table import call
from codelist.backends.loops.nodes import whole
from codelist.backends.loops.statements import Branch, Factorise, Loop, Nest, Solve
from codelist.ir.expressions import Var
from codelist.ir.values import PYTHON

_MOST_ELEMENTS = 10**5


class Declined(Exception):
    pass


class Given:
    """Marks a number as an input of the kernel. Without the mark, only arrays are."""

    def __init__(self, value):
        self.value = value

    def __repr__(self):
        return f"Given({self.value!r})"


def _wrapped(number):
    return (int(number) + 2**63) % 2**64 - 2**63


_ON_WHOLES = {
    "multiply": operator.mul,
    "floor_divide": lambda x, y: y and x // y,
    "remainder": lambda x, y: y and x % y,
    "minimum": min,
    "maximum": max,
}
_OTHERS = {
    **{"lt": operator.lt, "le": operator.le, "eq": operator.eq},
    **{"and": operator.and_, "or": operator.or_, "not": operator.not_},
    **{"erf": math.erf, "erfc": math.erfc, "python_max": max, "python_min": min, "length": np.sqrt},
    "select": lambda test, x, y: x if test else y,
    "single": lambda x: float(np.float32(x)),
    "power": np.float_power,  # Unlike np.power, it takes no short cut for a root.
    "stop": lambda x: x,
    "follow": lambda x, _: x,
}
_ACCUMULATIONS = {"add": np.add, "maximum": np.maximum, "minimum": np.minimum}


class Machine:
    def __init__(self):
        self.memory, self.numbers = {}, {}  # The elements of each buffer, and the symbols and counters.

    def shape(self, buffer):
        return tuple(self.evaluate(length) for length in buffer.shape)

    def place(self, buffer, indices):
        place, shape = tuple(map(self.evaluate, indices)), self.shape(buffer)
        assert all(0 <= k < n for k, n in zip(place, shape, strict=True)), f"{place} lies outside {shape}"
        return place

    def evaluate(self, node):
        if node.op == "const":
            return node.data
        if node.op in ("symbol", "counter"):
            return self.numbers[node]
        if node.op == "load":
            return self.memory[node.data][self.place(node.data, node.args)]
        args = [self.evaluate(each) for each in node.args]
        if node.op == "sum":
            return _wrapped(sum(map(operator.mul, node.data[0], args)) + node.data[1])
        if node.op == "convert":
            return float(*args) if node.kind == "real" else int(np.float64(*args).astype(np.int64))
        if node.op in _OTHERS:
            return _OTHERS[node.op](*args)
        if node.kind == "whole":
            return _wrapped(_ON_WHOLES[node.op](*args))
        return float(getattr(np, node.op)(*args))

    def require(self, tests):
        if not all(map(self.evaluate, tests)):
            raise Declined

    def run(self, block):
        for stmt in block:
            match stmt:
                case Nest():
                    self.run_nest(stmt)
                case Branch():
                    self.run(stmt.body if self.evaluate(stmt.test) else stmt.orelse)
                case Loop():
                    for (position,) in self.points([stmt.count]):
                        self.numbers[stmt.counter] = position
                        self.run(stmt.body)
                case Factorise() | Solve():
                    raise Declined  # These are routines in C.

    def points(self, extents):
        shape = [self.evaluate(extent) for extent in extents]
        assert min(shape, default=0) >= 0, "a negative length"
        if math.prod(max(length, 1) for length in shape) > _MOST_ELEMENTS:
            raise Declined
        return np.ndindex(*shape)

    def run_nest(self, nest):
        for point in self.points(nest.extents):
            self.numbers.update(zip(nest.axes, point))
            self.require((*nest.guards, *nest.checks))
            found = [
                (self.place(each.buffer, each.indices), self.evaluate(each.value)) for each in nest.stores
            ]
            for store, (place, value) in zip(nest.stores, found):
                elements = self.memory.setdefault(store.buffer, {})
                elements[place] = (
                    value if store.mode == "set" else _ACCUMULATIONS[store.mode](elements[place], value)
                )

    def take(self, given, value):
        array = np.asarray(value)
        if given.port.rank == 0 and given.symbols:
            self.numbers[given.symbols[0]] = int(value)
            return
        self.numbers.update(zip(given.symbols, array.shape))
        parts = np.stack([array.real, array.imag], -1) if array.dtype.kind == "c" else array
        self.memory[given.buffer] = {place: parts[place].item() for place in np.ndindex(parts.shape)}

    def read(self, value):
        """Gives the Python value for one of lowering's."""
        if isinstance(value, Number):
            parts = [self.evaluate(part) for part in value.parts]
            number = value.dtype.type(complex(*parts) if value.is_complex else parts[0])
            return number.item() if value.origins == PYTHON else number
        if isinstance(value, Array):
            points = list(self.points(value.shape))
            elements = [self.read(value.at(tuple(map(whole, point)))) for point in points]
            return np.array(elements, value.dtype).reshape([self.evaluate(length) for length in value.shape])
        if isinstance(value, Items):
            return [self.read(item) for item in value.items]
        return tuple(map(self.read, value)) if isinstance(value, tuple) else value


def _lowered(key, args, keywords, lessons):
    writer, samples = NestWriter(lessons), []
    inputs = Inputs(writer, has_checked_samples=True)

    def described(value):
        if isinstance(value, Given | np.ndarray):
            samples.append(getattr(value, "value", value))
            return inputs.take(Var(f"input{len(samples)}"), port_of(samples[-1]))
        if isinstance(value, list):
            return Items(list(map(described, value)), writer.scope)
        if isinstance(value, tuple):
            return tuple(map(described, value))
        if isinstance(value, slice):
            return slice(*described((value.start, value.stop, value.step)))
        return number_of(value) if isinstance(value, int | float | complex | np.generic) else value

    args = described(tuple(args))
    result = call(writer, key, args, {name: described(value) for name, value in keywords.items()})
    return writer, list(zip(inputs.found, samples)), (result, args)


def run_lowered(key, args, keywords):
    """Returns the result, and the arguments as they are afterwards. Raises `Inexpressible` or `Declined`."""
    lessons, learned = Lessons(), -1
    while learned != lessons.count:
        learned = lessons.count
        try:
            writer, inputs, outcome = _lowered(key, args, keywords, lessons)
        except Inexpressible:
            if learned == lessons.count:
                raise
    machine = Machine()
    for given, value in inputs:
        machine.take(given, value)
    with np.errstate(all="ignore"):
        machine.require(writer.entry_guards)
        machine.run(writer.scope.statements)
        return machine.read(outcome)
