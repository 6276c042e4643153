"""Lowers branches and loops. What they assign and later lines read goes through cells."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from codelist.backends.loops.lower.broadcasting import counted
from codelist.backends.loops.lower.cells import (
    UNBOUND,
    Cell,
    CellType,
    Leaf,
    Merged,
    are_alike_sequences,
    contents,
    is_same,
    parts_of_sequence,
    put_all,
)
from codelist.backends.loops.lower.functions.scalar_functions import condition_of
from codelist.backends.loops.lower.functions.sequences import is_fixed_before
from codelist.backends.loops.lower.nest_writer import Scope, now
from codelist.backends.loops.lower.symbolic import (
    BOOL,
    Array,
    Inexpressible,
    Items,
    Number,
    Value,
    is_small,
    require,
    shape_of,
)
from codelist.backends.loops.nodes import FALSE, TRUE, Node, whole
from codelist.backends.loops.statements import Branch, Loop
from codelist.dataflow.liveness import Live
from codelist.frontend.lower.exposure import is_dead_end
from codelist.ir import statements as ir
from codelist.ir.expressions import Var
from codelist.ir.walk import assigned_in

if TYPE_CHECKING:
    from codelist.backends.loops.lower.interpreter import Interpreter

_MOST_UNROLLED = 500  # Statements, in all the passes of one loop together.
_ENDLESS = whole(2**62)
Arm = Callable[[], None]


def _by_age(variables: Iterable[Var]) -> list[Var]:
    return sorted(variables, key=lambda var: var.version)


def lower_if(lowering: Interpreter, stmt: ir.If) -> None:
    test = condition_of(lowering.writer, lowering.evaluate(stmt.test))
    for passes, dead, other in ((~test, stmt.body, stmt.orelse), (test, stmt.orelse, stmt.body)):
        if is_dead_end(dead) and test.op != "const":  # Python is left to raise.
            lowering.writer.guard(passes)
            return lowering.block(other)
    arms = (lambda: lowering.block(stmt.body)), (lambda: lowering.block(stmt.orelse))
    _branch(lowering, test, arms, assigned_in((stmt,)), lowering.liveness.after[stmt])


def _branch(lowering: Interpreter, test: Node, arms: tuple[Arm, Arm], assigned: set[Var], live: Live) -> None:
    if test.op == "const":
        return arms[test is FALSE]()
    writer, frame, start = lowering.writer, lowering.frame, now()
    held, origins = writer.hold(Number(test, BOOL)).node, writer.origins
    merged = _by_age(assigned & live)
    before, scopes, ends = frame.values, [], []
    for arm in arms:
        frame.values = dict(before)
        with writer.inside(Scope(now(), is_branch=True)) as scope:
            arm()
        scopes.append(scope)
        ends.append([lowering.look_up(var) for var in merged])
    frame.values = before
    merge = _Merge(lowering, start)
    places = [merge.place_for(var, *values) for var, *values in zip(merged, *ends)]
    for scope, moves in zip(scopes, merge.moves):
        with writer.inside(scope):
            put_all(writer, moves, lowering.referred_to(live - assigned, also=places))
    writer.emit(Branch(held, *(tuple(scope.statements) for scope in scopes), origins=origins))
    frame.values.update(dict.fromkeys(assigned, UNBOUND))
    frame.values.update(zip(merged, map(contents, places)))


@dataclass
class _Merge:
    lowering: Interpreter
    start: int
    moves: tuple[list[tuple[Cell, Leaf]], list[tuple[Cell, Leaf]]] = field(default_factory=lambda: ([], []))

    def place_for(self, var: Var, first: Value, second: Value) -> Value:
        writer = self.lowering.writer
        if is_same(first, second):
            return first
        bound = [value for value in (first, second) if value is not UNBOUND]
        if len(bound) == 1 and not self.lowering.is_never_read_unbound(var):
            return UNBOUND
        if are_alike_sequences(bound[0], bound[-1]):
            count = len(parts_of_sequence(bound[0]) or ())
            sides = (
                [UNBOUND] * count if each is UNBOUND else parts_of_sequence(each) for each in (first, second)
            )
            return Merged(bound, [self.place_for(var, *pair) for pair in zip(*sides)])
        if not isinstance(bound[0], Number | Array):
            require(len(bound) == 1, "a variable that holds different objects on different paths")
            return bound[0]
        shapes = [shape_of(each) for each in bound if isinstance(each, Number | Array)]
        shapes = [shape for shape in shapes if is_fixed_before(shape, self.start)]
        require(shapes, "an array whose shape is found inside a branch")
        writer.name = var.name
        require(isinstance(bound[-1], Number | Array), "a variable that holds a number on only some paths")
        one, other = CellType.of(bound[0]), CellType.of(bound[-1])
        require(one.goes_with(other), "a variable whose type depends on the path")
        cell_type = one.join(other)
        cell = Cell(writer, cell_type, shapes[0], is_array=isinstance(bound[0], Array))
        require(all(map(cell.fits, bound)), "a variable whose rank depends on the path")
        if len(bound) == 1:
            cell.clear()
        for moves, value in zip(self.moves, (first, second)):
            moves += [] if value is UNBOUND else [(cell, value)]
        return cell


def lower_for(lowering: Interpreter, loop: ir.For) -> None:
    writer = lowering.writer
    items = counted(writer, iterable := lowering.evaluate(loop.iterable, is_loop_head=True))
    count = items.count

    def one_pass(position: Node) -> Node:
        writer.where = loop.where
        lowering.frame.values[loop.target] = items.item(position)
        lowering.block(loop.body)
        return _goes_on(lowering, loop)

    is_listed = parts_of_sequence(iterable) is not None
    if count.op == "const" and (is_small(count) or is_listed) and not loop.stop:
        if count.data <= 1 or count.data * lowering.size_of(loop.body) <= _MOST_UNROLLED:
            length = len(parts_of_sequence(iterable) or ())
            for position in range(count.data):
                one_pass(whole(position))
            require(length == len(parts_of_sequence(iterable) or ()), "a list that grows while it is read")
            return
    done = int(loop in writer.lessons.peeled)
    if done:
        writer.guard_at_most(whole(1), count)
        one_pass(whole(0))
    _repeat(lowering, loop, count - done, lambda position: one_pass(position + done))


def lower_while(lowering: Interpreter, loop: ir.While) -> None:
    goes_on = Var("", -2)  # No variable of a code list has this version.

    def body() -> None:
        lowering.block(loop.body)
        lowering.frame.values[goes_on] = Number(_goes_on(lowering, loop), BOOL)

    def leave() -> None:
        lowering.frame.values[goes_on] = Number(FALSE, BOOL)

    def one_pass(_: Node) -> Node:
        lowering.block(loop.prelude)
        test = condition_of(lowering.writer, lowering.evaluate(loop.test))
        live = lowering.liveness.at_head[loop] | {goes_on}
        _branch(lowering, test, (body, leave), assigned_in(loop.body) | {goes_on}, live)
        return lowering.frame.values[goes_on].node  # type: ignore[no-any-return]

    _repeat(lowering, loop, _ENDLESS, one_pass)


def _goes_on(lowering: Interpreter, loop: ir.For | ir.While) -> Node:
    return ~condition_of(lowering.writer, lowering.evaluate(loop.stop)) if loop.stop else TRUE


def _repeat(
    lowering: Interpreter, loop: ir.For | ir.While, count: Node, one_pass: Callable[[Node], Node]
) -> None:
    writer, frame, origins = lowering.writer, lowering.frame, lowering.writer.origins
    assigned, live = assigned_in((loop,)), lowering.liveness.at_head[loop]
    scope = writer.loop_scope(count, loop.target.name if isinstance(loop, ir.For) else "step")
    scope.may_stop_early = isinstance(loop, ir.While) or loop.stop is not None
    carried = _Carried(lowering, loop, scope, count)
    variables = _by_age(assigned & live)
    places = [carried.enter(var, (loop, var), lowering.look_up(var)) for var in variables]
    put_all(writer, carried.take_moves(), lowering.referred_to(live - assigned, also=places))
    going = writer.new_array((), BOOL)
    if scope.may_stop_early:
        writer.store(going, (), Number(TRUE, BOOL))
    scope.start = now()
    assert scope.loop
    with writer.inside(scope):
        frame.values.update(dict.fromkeys(assigned, UNBOUND))
        frame.values.update(zip(variables, map(contents, places)))
        goes_on = one_pass(scope.loop[0])
        writer.where = loop.where
        places = [
            carried.leave(var, (loop, var), place, frame.values[var]) for var, place in zip(variables, places)
        ]
        put_all(writer, carried.take_moves(), lowering.referred_to(live - assigned, also=places))
        if scope.may_stop_early:
            writer.store(going, (), Number(goes_on, BOOL))
    proceeds = going.at(()).node if scope.may_stop_early else TRUE
    writer.emit(Loop(*scope.loop, tuple(scope.statements), proceeds, origins=origins))
    for grown in scope.remembered.values():
        if isinstance(grown, Items):
            grown.growing_in = None
    frame.values.update(dict.fromkeys(assigned, UNBOUND))
    frame.values.update(zip(variables, map(contents, places)))


def _are_alike(first: Array, second: Array) -> bool:
    return first.rank == second.rank and CellType.of(first).goes_with(CellType.of(second))


@dataclass
class _Carried:
    """Finds the cells for what a loop hands on. A wrong guess leaves a lesson for the next attempt."""

    lowering: Interpreter
    loop: ir.For | ir.While
    scope: Scope
    count: Node
    moves: list[tuple[Cell, Leaf]] = field(default_factory=list)

    def take_moves(self) -> list[tuple[Cell, Leaf]]:
        moves, self.moves = self.moves, []
        return moves

    def enter(self, var: Var, key: Hashable, value: Value) -> Value:
        writer = self.lowering.writer
        if (parts := parts_of_sequence(value)) is not None:
            return Merged([value], [self.enter(var, (key, k), part) for k, part in enumerate(parts)])
        learned = writer.lessons.carried.get(key)
        # An array that is only updated in place stays the same array, and so needs no cell.
        if not isinstance(value, Number) and not (isinstance(value, Array) and learned):
            return value
        writer.name = var.name
        cell_type = CellType.of(value).join(learned or CellType.of(value))
        cell = Cell(writer, cell_type, shape_of(value), is_array=isinstance(value, Array))
        self.moves.append((cell, value))
        return cell

    def leave(self, var: Var, key: Hashable, place: Value, value: Value) -> Value:
        if place is UNBOUND:
            return self._made_inside(var, value)
        if isinstance(place, Merged) and are_alike_sequences(place.models[0], value):
            pairs = enumerate(zip(place.items, parts_of_sequence(value) or ()))
            return Merged([*place.models, value], [self.leave(var, (key, k), *pair) for k, pair in pairs])
        if isinstance(place, Cell) and place.fits(value) and place.type.goes_with(CellType.of(value)):
            if (wider := place.type.join(CellType.of(value))) != place.type:
                self._learn(key, wider)
            is_storable = wider.dtype == place.type.dtype and (wider.kind == place.type.kind)
            self.moves += [(place, value)] if is_storable else []
        elif isinstance(place, Array) and isinstance(value, Array) and _are_alike(place, value):
            if place is not value:
                self._learn(key, CellType.of(place).join(CellType.of(value)))
        elif not is_same(place, value):
            self._peel()
        return place

    def _learn(self, key: Hashable, cell_type: CellType) -> None:
        lessons = self.lowering.writer.lessons
        lessons.carried[key] = cell_type.join(lessons.carried.get(key, cell_type))
        lessons.count += 1

    def _peel(self) -> None:
        """Run the first pass apart, as for a sum of arrays that starts from the number zero."""
        lessons = self.lowering.writer.lessons
        if not self.scope.may_stop_early and self.loop not in lessons.peeled:
            lessons.peeled.add(self.loop)
            lessons.count += 1
        raise Inexpressible("a variable that changes its form from pass to pass")

    def _made_inside(self, var: Var, value: Value) -> Value:
        """Keep the last value of a variable that had none before the loop."""
        writer = self.lowering.writer
        if (parts := parts_of_sequence(value)) is not None:
            return Merged([value], [self._made_inside(var, part) for part in parts])
        assert self.scope.loop
        is_leaf = isinstance(value, Number | Array)
        if not is_leaf or not is_fixed_before(shape_of(value), self.scope.start, self.scope.loop[0]):
            is_harmless = value is UNBOUND or not self.lowering.is_never_read_unbound(var)
            require(is_harmless, "a result of this kind from inside a loop")
            return UNBOUND
        writer.name = var.name
        with writer.inside(writer.scopes[-2]):
            if not self.lowering.is_never_read_unbound(var):
                writer.guard(self.count > 0)
            cell = Cell(writer, CellType.of(value), shape_of(value), is_array=isinstance(value, Array))
            cell.clear()
        self.moves.append((cell, value))
        return cell
