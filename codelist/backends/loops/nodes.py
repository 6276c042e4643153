"""Expressions of the loop form, and the buffers that they read.

Equal expressions are one object, so a common subexpression is shared without any pass. Sums of whole
numbers are kept in one normal form, so `(i + 1) - 1` is `i`.
"""

from __future__ import annotations

import itertools
import math
import operator
import weakref
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

from codelist.backends.loops.opcodes import DIVISION, OPCODES

Kind = Literal["real", "whole", "truth"]  # A double, a 64-bit integer, a truth value.
Role = Literal["input", "local", "output"]
MOST_MULTIPLIED = 16  # A constant power up to this is spelled as multiplications.

_serials = itertools.count()


@dataclass(eq=False)
class Buffer:
    """Storage in row-major order. One without axes is a variable."""

    name: str
    kind: Kind
    shape: tuple[Node, ...] = ()
    role: Role = "local"
    serial: int = field(default_factory=lambda: next(_serials))

    def __repr__(self) -> str:
        return f"{self.name or 't'}#{self.serial}"


class Node:
    """An operation on other nodes. Make one with the functions below, never directly."""

    __slots__ = ("__weakref__", "args", "buffers", "counters", "data", "kind", "op", "serial")

    def __init__(self, op: str, kind: Kind, args: tuple[Node, ...], data: Any) -> None:
        self.op, self.kind, self.args, self.data, self.serial = op, kind, args, data, next(_serials)
        self.buffers: frozenset[Buffer] = _union([each.buffers for each in args])  # All that it loads from.
        self.counters: frozenset[Node] = _union([each.counters for each in args])
        if op == "load":
            self.buffers |= {data}

    def __repr__(self) -> str:
        parts = [] if self.data is None else [self.data]
        return f"{self.op}({', '.join(map(repr, [*parts, *self.args]))})"

    def __add__(self, other: Operand) -> Node:
        return apply("add", self, _like(self, other))

    def __sub__(self, other: Operand) -> Node:
        return apply("subtract", self, _like(self, other))

    def __rsub__(self, other: Operand) -> Node:
        return apply("subtract", _like(self, other), self)

    def __mul__(self, other: Operand) -> Node:
        return apply("multiply", self, _like(self, other))

    def __truediv__(self, other: Operand) -> Node:
        return apply("divide", self, _like(self, other))

    def __rtruediv__(self, other: Operand) -> Node:
        return apply("divide", _like(self, other), self)

    def __floordiv__(self, other: Operand) -> Node:
        return apply("floor_divide", self, _like(self, other))

    def __mod__(self, other: Operand) -> Node:
        return apply("remainder", self, _like(self, other))

    def __neg__(self) -> Node:
        return apply("negative", self)

    def __lt__(self, other: Operand) -> Node:
        return compare("lt", self, _like(self, other))

    def __le__(self, other: Operand) -> Node:
        return compare("le", self, _like(self, other))

    def __gt__(self, other: Operand) -> Node:
        return compare("lt", _like(self, other), self)

    def __ge__(self, other: Operand) -> Node:
        return compare("le", _like(self, other), self)

    def equals(self, other: Operand) -> Node:
        return compare("eq", self, _like(self, other))

    def __and__(self, other: Node) -> Node:
        return _logical("and", self, other)

    def __or__(self, other: Node) -> Node:
        return _logical("or", self, other)

    def __invert__(self) -> Node:
        if self.op == "const":
            return truth(value=not self.data)
        return self.args[0] if self.op == "not" else _node("not", "truth", (self,))

    def __bool__(self) -> bool:
        raise TypeError("a node has no truth value until the kernel runs")


Operand = Node | int | float
Indices = tuple[Node, ...]
_NOTHING: frozenset[Any] = frozenset()
_interned: weakref.WeakValueDictionary[Hashable, Node] = weakref.WeakValueDictionary()


def _union(sets: list[frozenset[Any]]) -> frozenset[Any]:
    """Reuses one of the sets where it can, since most nodes add nothing to what an operand mentions."""
    result = _NOTHING
    for each in sets:
        if not each <= result:
            result = each if result <= each else result | each
    return result


def _node(op: str, kind: Kind, args: tuple[Node, ...] = (), data: Any = None) -> Node:
    key = (op, kind, args, repr(data) if op == "const" else data)  # The text tells 0.0 from -0.0.
    node = _interned.get(key)
    if node is None:
        node = _interned[key] = Node(op, kind, args, data)
    return node


def real(value: float) -> Node:
    return _node("const", "real", data=float(value))


def whole(value: int) -> Node:
    return _node("const", "whole", data=int(value))


def truth(*, value: bool) -> Node:
    return _node("const", "truth", data=bool(value))


def constant(value: Any, kind: Kind) -> Node:
    return real(value) if kind == "real" else whole(value) if kind == "whole" else truth(value=value)


ZERO, ONE, TRUE, FALSE = real(0), real(1), truth(value=True), truth(value=False)
FIRST = whole(0)


def _like(model: Node, operand: Operand) -> Node:
    return operand if isinstance(operand, Node) else constant(operand, model.kind)


def counter(name: str) -> Node:
    """Make a new variable for a loop to count with."""
    node = Node("counter", "whole", (), name)
    node.counters = frozenset({node})
    return node


def symbol(name: str) -> Node:
    """Make a new whole number that is fixed for one call, such as the length of an argument."""
    return Node("symbol", "whole", (), name)


# The axes of every nest. Since all nests share them, fusing two seldom needs any renaming.
AXES = tuple(map(counter, "ijklmnpqrsuv"))
ALL_AXES = frozenset(AXES)


def load(buffer: Buffer, indices: Iterable[Node] = ()) -> Node:
    return _node("load", buffer.kind, tuple(indices), buffer)


def terms_of(node: Node) -> tuple[dict[Node, int], int]:
    """Split a whole number into a coefficient for each of its parts, and a constant."""
    if node.op == "const":
        return {}, node.data
    if node.op == "sum":
        return dict(zip(node.args, node.data[0])), node.data[1]
    return {node: 1}, 0


def weighted_sum(parts: Iterable[tuple[Node, int]], offset: int = 0) -> Node:
    """Add whole numbers, each times its coefficient, in the normal form."""
    terms: dict[Node, int] = {}
    for part, weight in parts:
        inner, shift = terms_of(part)
        offset += weight * shift
        for atom, coefficient in inner.items():
            terms[atom] = terms.get(atom, 0) + weight * coefficient
    atoms = sorted((atom for atom in terms if terms[atom]), key=lambda atom: atom.serial)
    coefficients, offset = tuple(_wrapped(terms[atom]) for atom in atoms), _wrapped(offset)
    if not atoms:
        return whole(offset)
    if coefficients == (1,) and not offset:
        return atoms[0]
    return _node("sum", "whole", tuple(atoms), (coefficients, offset))


def _wrapped(number: int) -> int:
    return (number + 2**63) % 2**64 - 2**63


def apply(op: str, *args: Node) -> Node:
    """Apply an operation to operands of one kind, real or whole."""
    return _on_wholes(op, *args) if args[0].kind == "whole" else _on_reals(op, *args)


_WHOLE_FOLDS: dict[str, Callable[[int, int], int]] = {
    "floor_divide": lambda x, y: y and x // y,
    "remainder": lambda x, y: y and x % y,
    "minimum": min,
    "maximum": max,
}


def _on_wholes(op: str, x: Node, y: Node = FIRST) -> Node:
    match op:
        case "add" | "subtract":
            return weighted_sum([(x, 1), (y, 1 if op == "add" else -1)])
        case "negative":
            return weighted_sum([(x, -1)])
        case "multiply" if x.op == "const" or y.op == "const":
            return weighted_sum([(y, x.data) if x.op == "const" else (x, y.data)])
        case _ if op in _WHOLE_FOLDS and x.op == y.op == "const":
            return whole(_wrapped(_WHOLE_FOLDS[op](x.data, y.data)))
        case "floor_divide" | "remainder" if y is whole(1):
            return x if op == "floor_divide" else FIRST
        case "minimum" | "maximum" if x is y:
            return x
    return _node(op, "whole", (x, y))


_REAL_FOLDS: dict[str, Callable[..., float]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "absolute": abs,
    "sqrt": math.sqrt,
    "stop": float,
}


def _on_reals(op: str, *args: Node) -> Node:
    if op in _REAL_FOLDS and all(each.op == "const" for each in args):
        try:
            if math.isfinite(folded := _REAL_FOLDS[op](*(each.data for each in args))):
                return real(folded)
        except (ArithmeticError, ValueError):
            pass
    x, y = args[0], args[-1]
    match op:
        case "multiply" | "scale" if x is ONE or y is ONE:
            return y if x is ONE else x
        case "divide" | "power" if y is ONE:
            return x
        case "subtract" if y is ZERO:
            return x
        case "add" | "subtract" if y.op == "negative":
            return _on_reals("subtract" if op == "add" else "add", x, y.args[0])
        case "negative" if x.op == "negative":
            return x.args[0]
        case "scale" if x is ZERO:
            return ZERO
        case "scale" if y.op == "const" and math.isfinite(y.data):
            return -x if y.data == -1 else _on_reals("multiply", x, y)
        case "scale" if x.op == "const":
            return _on_reals("multiply", x, y)
    return _node(op, "real", args)


def plus(total: Node, term: Node) -> Node:
    """Add a term to a running sum, in which the sign of a zero does not matter."""
    return term if total is ZERO else total if term is ZERO else total + term


def total_of(terms: Iterable[Node]) -> Node:
    total = ZERO
    for term in terms:
        total = plus(total, term)
    return total


def compare(op: str, x: Node, y: Node) -> Node:
    """Compare two numbers of one kind by "lt", "le" or "eq"."""
    if x.op == y.op == "const":
        return truth(value=getattr(operator, op)(x.data, y.data))
    if x.kind == "whole" and x is y:
        return truth(value=op != "lt")
    return _node(op, "truth", (x, y))


def _logical(op: str, x: Node, y: Node) -> Node:
    neutral = TRUE if op == "and" else FALSE
    for one, other in ((x, y), (y, x)):
        if one.op == "const":
            return other if one is neutral else one
    return x if x is y else _node(op, "truth", (x, y))


def select(test: Node, x: Node, y: Node) -> Node:
    """Choose `x` where the test holds, and else `y`. Both are evaluated."""
    if test.op == "const" or x is y:
        return y if test is FALSE else x
    if x.kind == "truth":
        return (test & x) | (~test & y)
    if test.op == "not":
        return select(test.args[0], y, x)
    return _node("select", x.kind, (test, x, y))


def convert(node: Node, kind: Kind) -> Node:
    """Convert a value to another kind. A real is truncated, and must be in range."""
    if node.kind == kind:
        return node
    if kind == "truth":
        return ~node.equals(0)
    if node.kind == "truth":
        return select(node, constant(1, kind), constant(0, kind))
    if node.op == "const" and abs(node.data) < 2**63:
        return constant(node.data, kind)
    return _node("convert", kind, (node,))


def rebuilt(node: Node, args: tuple[Node, ...]) -> Node:
    """Make the same operation on other operands, folding what has become constant."""
    match node.op:
        case "load":
            return load(node.data, args)
        case "sum":
            return weighted_sum(zip(args, node.data[0]), node.data[1])
        case "lt" | "le" | "eq":
            return compare(node.op, *args)
        case "and" | "or":
            return _logical(node.op, *args)
        case "not":
            return ~args[0]
        case "select":
            return select(*args)
        case "convert":
            return convert(args[0], node.kind)
    return apply(node.op, *args)


Change = Callable[[Node], Node]


# The walks below are no closures: one that calls itself is a cycle, and would keep dead nodes alive.


def rewriter(change: Change, concerns: Callable[[Node], bool] = lambda _: True) -> Change:
    """Make a function that applies `change` to each part of a node, operands first and each part once."""
    return partial(_rewritten, change, concerns, {})


def _rewritten(change: Change, concerns: Callable[[Node], bool], done: dict[Node, Node], node: Node) -> Node:
    if node not in done:
        if not concerns(node):
            return node
        args = tuple([_rewritten(change, concerns, done, each) for each in node.args])
        new = node if args == node.args else rebuilt(node, args)
        done[node] = change(new) if new.op == node.op else new  # What folding leaves is changed already.
    return done[node]


def renaming(values: Mapping[Node, Node]) -> Change:
    """Make a function that replaces these counters, all at once."""
    changed = {old: new for old, new in values.items() if old is not new}
    return partial(_renamed, frozenset(changed), changed)


def _renamed(counters: frozenset[Node], done: dict[Node, Node], node: Node) -> Node:
    if node not in done:
        if node.counters.isdisjoint(counters):
            return node
        done[node] = rebuilt(node, tuple([_renamed(counters, done, each) for each in node.args]))
    return done[node]


def parts_of(roots: Iterable[Node], concerns: Callable[[Node], bool] = lambda _: True) -> list[Node]:
    """List the nodes and all their parts, each once and after its operands."""
    found: dict[Node, None] = {}
    _collect(roots, concerns, found)
    return list(found)


def _collect(nodes: Iterable[Node], concerns: Callable[[Node], bool], found: dict[Node, None]) -> None:
    for node in nodes:
        if node not in found and concerns(node):
            _collect(node.args, concerns, found)
            found[node] = None


def loads_in(roots: Iterable[Node], among: Iterable[Buffer] | None = None) -> list[Node]:
    """List the loads in these nodes, or only those from some buffers."""
    if among is None:
        return [part for part in parts_of(roots, lambda node: bool(node.buffers)) if part.op == "load"]
    wanted = frozenset(among)
    parts = parts_of(roots, lambda node: not wanted.isdisjoint(node.buffers))
    return [part for part in parts if part.op == "load" and part.data in wanted]


def is_multiplied_out(node: Node) -> bool:
    """Tell whether a power has a small constant exponent that is a multiple of a half."""
    exponent = node.args[1]
    return exponent.op == "const" and abs(exponent.data) <= MOST_MULTIPLIED and exponent.data % 0.5 == 0


def own_cost(node: Node) -> int:
    """Estimate the work of one node, without that of its operands."""
    if node.op == "power" and is_multiplied_out(node):
        exponent: float = node.args[1].data
        return (1 if exponent <= 2 else 3) + DIVISION * ((exponent < 0) + (exponent % 1 != 0))
    if node.op == "load":
        is_gather = any(index.buffers and index.counters for index in node.args)
        return DIVISION if is_gather else int(bool(node.args))
    if node.op in OPCODES:
        return OPCODES[node.op].cost
    return int(node.op not in ("const", "counter", "symbol", "sum"))
