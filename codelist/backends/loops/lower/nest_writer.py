"""Collects the statements of the loop form, and knows what has been checked where they stand."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from codelist.backends.loops.bounds import Bounds
from codelist.backends.loops.lower.aliases import Aliases
from codelist.backends.loops.lower.symbolic import Array, Dtype, Number, Shape, is_small, kind_of, require
from codelist.backends.loops.nodes import (
    AXES,
    FALSE,
    FIRST,
    TRUE,
    Buffer,
    Indices,
    Kind,
    Node,
    convert,
    counter,
    load,
    parts_of,
    rewriter,
    terms_of,
    whole,
)
from codelist.backends.loops.statements import Branch, Loop, Mode, Nest, Stmt, Store, unproven
from codelist.ir.position import NOWHERE, Position

_MOST_PARTS = 12  # A whole number with more is kept in a variable, not spelled out wherever it is used.
MAX_RANK = 8


@dataclass
class Lessons:
    """Keeps what one attempt at lowering learns too late to use. Attempts repeat until nothing is learned."""

    symbols: dict[Hashable, Node] = field(default_factory=dict)  # So that each attempt uses the same ones.
    equal: dict[Node, Node] = field(default_factory=dict)  # The value of a symbol, in terms of others.
    carried: dict[Hashable, Any] = field(default_factory=dict)  # The types of what loops hand on.
    peeled: set[Hashable] = field(default_factory=set)  # Loops whose first pass changes a variable's form.
    count: int = 0

    def canonical(self, number: Node) -> Node:
        return rewriter(lambda node: self.equal.get(node, node))(number)


@dataclass(eq=False)
class Scope:
    """A block that is being filled."""

    start: int  # By the writer's clock. Buffers with a higher serial were made inside it.
    is_branch: bool = False
    loop: tuple[Node, Node] | None = None  # The counter and the count, if it is the body of a loop.
    may_stop_early: bool = False
    statements: list[Stmt] = field(default_factory=list)
    remembered: dict[Hashable, Any] = field(default_factory=dict)


@dataclass
class _OpenNest:
    stores: list[Store] = field(default_factory=list)
    guards: list[Node] = field(default_factory=list)
    checks: list[Node] = field(default_factory=list)


def now() -> int:
    """Read a clock that also stamps each new buffer."""
    return Buffer("", "real").serial


class NestWriter:
    """Appends statements to the block that is being filled, and tracks what their checks have proved."""

    def __init__(self, lessons: Lessons) -> None:
        self.lessons, self.bounds, self.aliases = lessons, Bounds(), Aliases()
        self.scopes = [Scope(now())]
        self.entry_guards: list[Node] = []  # On symbols alone, tested before anything else.
        self.where: Position = NOWHERE
        self.name = ""  # Of the variable that is being assigned, for the buffers that are made.
        self.is_first_order = False  # Something was lowered in a way that is right only to first order.
        self._nest: _OpenNest | None = None

    @property
    def scope(self) -> Scope:
        return self.scopes[-1]

    @property
    def origins(self) -> tuple[Position, ...]:
        return (self.where,) if self.where.line else ()

    def emit(self, stmt: Stmt) -> None:
        assert self._nest is None, "a nest holds no statements"
        self.scope.statements.append(stmt)

    @contextmanager
    def inside(self, scope: Scope) -> Iterator[Scope]:
        """Fill a block. What its checks prove is forgotten afterwards."""
        self.scopes.append(scope)
        facts = len(self.bounds.facts)
        try:
            yield scope
        finally:
            self.scopes.pop()
            del self.bounds.facts[facts:]

    @contextmanager
    def undone_on_failure(self) -> Iterator[None]:
        statements, facts = len(self.scope.statements), len(self.bounds.facts)
        try:
            yield
        except Exception:
            del self.scope.statements[statements:], self.bounds.facts[facts:]
            self.scope.remembered.clear()
            raise

    # Checks.

    def guard(self, test: Node) -> None:
        """Decline unless the test holds, before any later load or store that relies on it."""
        require(test is not FALSE or self.scope.is_branch, "a line that always raises")
        if self._nest:
            self._nest.guards.append(test)
        elif test is not TRUE:
            self.emit(Nest(guards=(test,), origins=self.origins))

    def check(self, test: Node) -> None:
        """Decline unless the test holds. No access to memory relies on it."""
        if self._nest:
            self._nest.checks.append(test)
        elif test is not TRUE:
            self.emit(Nest(checks=(test,), origins=self.origins))

    def _can_test_on_entry(self, number: Node) -> bool:
        is_conditional = any(scope.is_branch for scope in self.scopes)
        return not (is_conditional or number.buffers or number.counters)

    def guard_at_most(self, lower: Node, upper: Node) -> None:
        gap = upper - lower
        if self.bounds.is_nonnegative(gap):
            return
        if self._can_test_on_entry(gap) and gap.op != "const":
            self.entry_guards.append(lower <= upper)
        else:
            self.guard(lower <= upper)
        if self._nest is None:
            self.bounds.facts.append(gap)

    def same_length(self, first: Node, second: Node) -> Node:
        """Decline unless two lengths are equal, and give the simpler of them."""
        gap = first - second
        if gap is FIRST:
            return first
        if not (self._can_test_on_entry(gap) and self._learn_zero(gap)):
            self.guard(first.equals(second) if gap.op != "const" else FALSE)
            self.bounds.facts += [gap, -gap]
        return min(first, second, key=lambda length: (bool(length.buffers), length.op != "const"))

    def _learn_zero(self, gap: Node) -> bool:
        """Solve `gap == 0` for one symbol, which the next attempt will then not use."""
        lessons, gap = self.lessons, self.lessons.canonical(gap)
        terms, _ = terms_of(gap)
        if gap is FIRST:
            return True
        if not terms or any(atom.op != "symbol" for atom in terms):
            return False
        solved = max((atom for atom in terms if abs(terms[atom]) == 1), key=lambda a: a.serial, default=None)
        if solved is None:
            return False
        lessons.equal[solved] = solved - gap * terms[solved]
        lessons.equal.update({old: lessons.canonical(new) for old, new in lessons.equal.items()})
        lessons.count += 1
        return True

    # Nests.

    @contextmanager
    def nest(self, shape: Shape, *, is_product: bool = False) -> Iterator[Indices]:
        """Open a nest over this shape, and give its axes. Stores and checks go into it until it is closed."""
        assert self._nest is None, "nests do not nest"
        require(len(shape) <= len(AXES), "an operation over too many axes")
        self._nest = opened = _OpenNest()
        try:
            yield AXES[: len(shape)]
        finally:
            self._nest = None
        guards, checks = unproven(opened.guards), unproven(opened.checks)
        if opened.stores or guards or checks:
            self.emit(Nest(shape, tuple(opened.stores), guards, checks, self.origins, is_product))

    def store(self, array: Array, indices: Indices, number: Number, mode: Mode = "set") -> None:
        """Store a number that already has the array's dtype, in the open nest or in one of its own."""
        if self._nest is None:
            with self.nest(()):
                return self.store(array, indices, number, mode)
        kind = array.buffer.kind
        require(kind == "real" or number.node.kind != "real", "a float stored among integers")
        for place, part in zip(array.places(indices), (number.node, number.imag)):
            self._nest.stores.append(Store(array.buffer, place, convert(part, kind), mode))

    def new_array(self, shape: Shape, dtype: Dtype, kind: Kind | None = None) -> Array:
        """Make an array whose elements are all yet to be stored."""
        require(len(shape) < MAX_RANK, "an array with too many axes")
        parts = (whole(2),) if dtype.kind == "c" else ()
        buffer = Buffer(self.name, kind or kind_of(dtype), (*shape, *parts))
        return Array(buffer, shape, dtype, is_row_major=True)

    def tabulate(self, shape: Shape, element: Callable[[Indices], Number]) -> Array:
        """Make a new array from a formula for its elements."""
        with self.nest(shape) as axes:
            number = element(axes)
            array = self.new_array(shape, number.dtype, number.node.kind)
            self.store(array, axes, number)
        return array

    def copy(self, array: Array) -> Array:
        return self.tabulate(array.shape, array.at)

    def scalar(self, compute: Callable[[], Number]) -> Number:
        """Evaluate a formula of other scalars here, together with its checks."""
        with self.nest(()):
            number = compute()
            return number if all(map(_may_be_spelled_out, number.parts)) else self._held(number)

    def hold(self, number: Number) -> Number:
        """Evaluate a number here, so that later stores cannot change it."""
        with self.nest(()):
            return self._held(number)

    def _held(self, number: Number) -> Number:
        cell = self.new_array((), number.dtype, number.node.kind)
        self.store(cell, (), number)
        held = replace(cell.at(()), origins=number.origins)
        if number.node.kind == "whole" and not any(buffer.shape for buffer in number.node.buffers):
            self.bounds.confine(held.node, number.node, number.node)
        return held

    def snapshot(self, cell: Array, indices: Indices = ()) -> Number:
        """Read storage that may change later. Nothing is known of the number but its type."""
        with self.nest(()):
            copy = self.new_array((), cell.dtype, cell.buffer.kind)
            self.store(copy, (), cell.at(indices))
        return copy.at(())

    def note_write(self, array: Array) -> None:
        """Note that the program itself changes this array in place."""
        require(not array.is_read_only and not array.is_stopped, "a store into a read-only array")
        self.aliases.last_write[array.buffer] = now()

    def note_copy(self, source: Buffer, target: Buffer, *, is_shared: bool) -> None:
        """Note a copy where Python would have had one array."""
        repeating = (scope.start for scope in self.scopes if scope.loop and source.serial < scope.start)
        since = 0 if source.role == "input" and self.depth else min(repeating, default=now())
        self.aliases.note_copy(source, target, is_shared=is_shared or source.role == "input", since=since)

    # Control flow for the lowerings of functions.

    @property
    def depth(self) -> int:
        """Count the loops around the block that is being filled."""
        return sum(scope.loop is not None for scope in self.scopes)

    def loop_scope(self, count: Node, name: str = "pass") -> Scope:
        """Prepare the body of a loop. `count` may be negative, which means no passes."""
        position = counter(name)
        is_clamped = count.op == "maximum" and count.args[1] is FIRST  # Then a pass shows it to be positive.
        self.bounds.confine(position, FIRST, (count.args[0] if is_clamped else count) - 1)
        return Scope(now(), loop=(position, self.bounds.larger(count, FIRST)))

    def repeat(self, count: Node, body: Callable[[Node], object]) -> None:
        """Run `body` for each position in turn. It must hand on nothing but what it stores."""
        if is_small(count):
            for position in range(count.data):
                body(whole(position))
            return
        with self.inside(self.loop_scope(count)) as scope:
            assert scope.loop
            body(scope.loop[0])
        self.emit(Loop(*scope.loop, tuple(scope.statements), origins=self.origins))

    def in_order(self, shape: Shape, body: Callable[[Indices], object], outer: Indices = ()) -> None:
        """Run `body` for each element of a shape, one after another."""
        if not shape:
            body(outer)
        else:
            self.repeat(shape[0], lambda position: self.in_order(shape[1:], body, (*outer, position)))

    @contextmanager
    def only_if(self, test: Node) -> Iterator[None]:
        cell = Buffer("", "truth")
        self.emit(Nest((), (Store(cell, (), test),), origins=self.origins))
        with self.inside(Scope(now(), is_branch=True)) as scope:
            yield
        self.emit(Branch(load(cell), tuple(scope.statements), origins=self.origins))


def _may_be_spelled_out(node: Node) -> bool:
    if node.op in ("const", "load"):
        return not node.args
    is_index = node.kind == "whole" or (node.op == "convert" and node.args[0].kind == "whole")
    parts = parts_of([node])
    is_simple = len(parts) <= _MOST_PARTS and all(part.kind != "real" or part is node for part in parts)
    return is_index and is_simple and not any(buffer.shape for buffer in node.buffers)
