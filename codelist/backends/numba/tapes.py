"""Drops from a tape's records what is cheap to compute again, and puts those of numbers in one block.

    tape = new_tape()                tape = new_block((0.0, 0.0))
    for _ in range(n):               used = 0
        push(tape, (T1, y_1))        if used + len(range(n)) > len(tape): ...
    ...                        ->    for _ in range(n):
        T1, y_1 = pop(tape)              record(tape, used, (0.0, 0.0), (T1, y_1))
                                         used += 1
                                     ...
                                         used -= 1
                                         T1, y_1 = recall(tape, used, (0.0, 0.0))

`with_recomputation` turns `T3, T2 = pop(tape)` into `T2 = x[i]` and `T3 = x[i - 1]`, if that is how the
forward sweep found them. `with_tapes_in_blocks` makes the change above.
"""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, replace

from codelist.backends.numba.kinds import Kinds
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.effects import effect_of
from codelist.ir.expressions import (
    Attr,
    Call,
    Const,
    Expr,
    Op,
    Ref,
    Var,
    builtin,
    children,
    map_children,
    op,
    subexpressions,
    variables,
)
from codelist.ir.opcodes import (
    NEVER_RAISING,
    ORDERING,
    RATIONAL,
    Effect,
)
from codelist.ir.walk import (
    all_subexpressions,
    assigned_in,
    blocks,
    expressions,
    map_blocks,
    map_expressions,
    reads,
    targets,
    walk,
)
from codelist.transform.ad.adjoint import push_and_pop

Loop = ir.For | ir.While
Changes = dict[ir.Stmt, list[ir.Stmt]]
_CHEAP = NEVER_RAISING | ORDERING
_SMOOTH = RATIONAL | {"unless_zero"}
_MOST_OPERATIONS = 4


@dataclass(frozen=True)
class LoopTape:
    """Describes a tape that has one record for each iteration of the innermost of `loops`."""

    var: Var
    start: ir.Stmt
    push: ir.Stmt
    pop: ir.Stmt
    loops: tuple[Loop, ...]
    reverse_loops: tuple[Loop, ...]
    recorded: tuple[Var, ...]
    measuring: tuple[ir.Stmt, ...]  # The lines that ask for its length.


class _Index:
    """Lists the lines that read and that assign each variable."""

    def __init__(self, lines: Iterable[ir.Stmt]) -> None:
        self.reading: dict[Var, list[ir.Stmt]] = defaultdict(list)
        self.assigning: dict[Var, list[ir.Stmt]] = defaultdict(list)
        for stmt in lines:
            for var in set(reads(stmt)):
                self.reading[var].append(stmt)
            for var in set(targets(stmt)):
                self.assigning[var].append(stmt)


class _Layout(_Index):
    """Also knows the order of the lines, and the loops around each."""

    def __init__(self, body: ir.Block) -> None:
        self.loops_around = dict(_in_loops(body))
        self.order = {stmt: position for position, stmt in enumerate(self.loops_around)}
        super().__init__(self.loops_around)


def _in_loops(block: ir.Block, loops: tuple[Loop, ...] = ()) -> Iterator[tuple[ir.Stmt, tuple[Loop, ...]]]:
    for stmt in block:
        yield stmt, loops
        for inner in blocks(stmt):
            yield from _in_loops(inner, (*loops, stmt) if isinstance(stmt, Loop) else loops)


def tapes_in(body: ir.Block) -> list[LoopTape]:
    """Returns the tapes whose records are still the very variables that are restored from them.

    Simplification may have put a copy or a constant in a record, or moved a pop into the line that uses it.
    """
    layout, found = _Layout(body), []
    lines = layout.loops_around
    for start in body:
        if not isinstance(start, ir.Assign) or not start.target or start.value != op("new_tape"):
            continue
        var = start.target
        measuring = tuple(stmt for stmt in layout.reading[var] if _measures(stmt, var))
        uses = [stmt for stmt in layout.reading[var] if stmt not in measuring]
        if len(uses) != 2:  # A branch that holds one of them has been folded away.
            continue
        push, pop = uses
        recorded = tuple(targets(pop))
        as_made = push_and_pop(var, list(recorded))
        if [expressions(push), expressions(pop)] != [expressions(stmt) for stmt in as_made]:
            continue
        if lines[push][-1].body[-1] is push and lines[pop][-1].body[0] is pop:
            found.append(LoopTape(var, start, push, pop, lines[push], lines[pop], recorded, measuring))
    return found


def _measures(stmt: ir.Stmt, tape: Var) -> bool:
    return any(_is_length(part, tape) for part in all_subexpressions([stmt]))


def _is_length(expr: Expr, tape: Var) -> bool:
    return effect_of(expr) is Effect.READS_TAPE and children(expr) == (tape,)


def _replaced(block: ir.Block, changes: Changes) -> ir.Block:
    """Returns the block with each statement in `changes` replaced by its new lines.

    Statements are told by identity. A loop may stand among its own replacements.
    """
    lines = (line for stmt in block for line in changes.get(stmt, [stmt]))
    return tuple(map_blocks(line, lambda inner: _replaced(inner, changes)) for line in lines)


def _shortened(tape: LoopTape, kept: list[Var]) -> Changes:
    """Returns the changes that leave only `kept` in a tape's records, or that remove a needless tape."""
    if not kept and not tape.measuring:
        return {tape.start: [], tape.push: [], tape.pop: []}
    push, pop = push_and_pop(tape.var, kept)
    return {
        tape.push: [replace(push, where=tape.push.where)],
        tape.pop: [replace(pop, where=tape.pop.where)],
    }


def without_recording(body: ir.Block, dropped: Container[Var]) -> ir.Block:
    """Takes these variables out of every tape's records."""
    changes: Changes = {}
    for tape in tapes_in(body):
        changes |= _shortened(tape, [var for var in tape.recorded if var not in dropped])
    return _replaced(body, changes)


def with_recomputation(body: ir.Block, known: Kinds, kept: Container[Var]) -> ir.Block:
    """Takes out of the records each number, not `kept`, that the reverse sweep can cheaply compute again."""
    changes: Changes = {}
    layout = _Layout(body)
    for tape in tapes_in(body):
        formulas = _Recomputation(layout, tape, known, kept).formulas()
        if formulas:
            changes |= _shortened(tape, [var for var in tape.recorded if var not in formulas])
            for var, formula in formulas.items():
                changes[tape.pop].append(ir.Assign(var, formula, pure=True, where=tape.pop.where))
    return _replaced(body, changes)


def _deciding(expr: Expr) -> list[Var]:
    """Returns the variables that are more than terms or factors, so that their last digits may matter."""
    if isinstance(expr, Op) and expr.name in _SMOOTH:
        return [var for operand in expr.args for var in _deciding(operand)]
    return [] if isinstance(expr, Var) else variables(expr)


class _Recomputation:
    """Spells a recorded number by what the reverse sweep has at hand at the start of an iteration."""

    def __init__(self, layout: _Layout, tape: LoopTape, known: Kinds, kept: Container[Var]) -> None:
        self.layout, self.order, self.kept = layout, layout.order, kept
        self.tape, self.known, self.loop = tape, known, tape.loops[-1]
        self.recorded, self.outermost = set(tape.recorded), set(self.loop.body)
        self.inside = _Index(walk(self.loop.body))
        self.end_of_block: dict[ir.Stmt, int] = {}
        for block in (block for stmt in walk((self.loop,)) for block in blocks(stmt) if block):
            end = max(self.order[stmt] for stmt in walk(block[-1:]))
            self.end_of_block.update(dict.fromkeys(block, end))
        self._formulas: dict[Var, Expr | None] = {}

    def formulas(self) -> dict[Var, Expr]:
        """Returns a formula for each recorded variable that need not be recorded.

        A float32 leaves the tape as a float64, so what is computed from it must decide nothing.
        """
        deciding: set[Var] = set()
        for stmt in walk(self.tape.reverse_loops[-1].body):
            is_derivative = isinstance(stmt, ir.Assign | ir.Update) and all(
                var.is_derivative for var in targets(stmt)
            )
            parts = (var for expr in expressions(stmt) for var in _deciding(expr))
            deciding.update(parts if is_derivative else reads(stmt))
        found: dict[Var, Expr] = {}
        for var in sorted(self.tape.recorded, key=self.position):
            formula = self.formula(var)
            is_exact = self.recorded.isdisjoint(variables(formula or var))
            if formula and (is_exact or var not in deciding):
                found[var] = formula
        return found

    def position(self, var: Var) -> int:
        return max((self.order[stmt] for stmt in self.inside.assigning[var]), default=-1)

    def formula(self, var: Var) -> Expr | None:
        """Returns a cheap formula for a variable, or None if there is none."""
        if var not in self._formulas:
            formula = None if var in self.kept else self._from_assignment(var)
            cost = sum(
                isinstance(part, Op) and part.name != "tuple" for part in subexpressions(formula or var)
            )
            self._formulas[var] = formula if cost <= _MOST_OPERATIONS else None
        return self._formulas[var]

    def _from_assignment(self, var: Var) -> Expr | None:
        """Spells a variable by its one assignment, if that comes before every use in the same iteration."""
        found = self.inside.assigning[var]
        if len(found) != 1 or not isinstance(line := found[0], ir.Assign) or var.is_derivative:
            return None
        if self.layout.loops_around[line][-1] is not self.loop or not self.known.value(var).only(kinds.REAL):
            return None
        after = range(self.order[line] + 1, self.end_of_block[line] + 1)
        if any(
            self.order[stmt] not in after and stmt is not self.tape.push for stmt in self.inside.reading[var]
        ):
            return None
        return self._spelled(line.value, line)

    def _spelled(self, expr: Expr, line: ir.Stmt) -> Expr | None:
        match expr:
            case Const():
                return expr
            case Var():
                return self._number(expr, line)
            case Op("getitem", (Var() as array, index)) if line in self.outermost:  # So it is in bounds.
                value = self.known.value(array)
                is_constant = value.kinds == kinds.ARRAY and not value.is_written and self._is_fixed(array)
                spelled = self._spelled(index, line) if is_constant and not array.is_derivative else None
                return spelled and op("getitem", array, spelled)
            case Op(name, args) if name in (*_CHEAP, "tuple"):
                parts = [part for arg in args if (part := self._spelled(arg, line))]
                return op(name, *parts) if len(parts) == len(args) else None
        return None

    def _number(self, var: Var, line: ir.Stmt) -> Expr | None:
        if not self.known.value(var).only(kinds.REAL) or self.position(var) >= self.order[line]:
            return None
        if var in self.recorded or self._is_fixed(var) or self._is_counter(var):
            return var
        return self.formula(var)

    def _is_fixed(self, var: Var) -> bool:
        first = self.order[self.tape.loops[0]]
        return all(self.order[stmt] < first for stmt in self.layout.assigning[var])

    def _is_counter(self, var: Var) -> bool:
        """Tells whether a variable is the counter of a loop that is run backwards by its range."""
        pairs = zip(reversed(self.tape.loops), reversed(self.tape.reverse_loops))
        return tuple(self.layout.assigning[var]) in set(pairs)


def with_tapes_in_blocks(body: ir.Block, known: Kinds) -> ir.Block:
    """Puts each tape whose records hold only numbers in one block of memory.

    Room is made before a counted loop, for all the times that it is expected to run.
    """
    changes: Changes = {}
    for tape in tapes_in(body):
        zeros = [_zero_like(each, known) for each in tape.recorded]
        if zeros and None not in zeros:
            changes |= _in_a_block(tape, Const(tuple(zeros)), known.program)
    return _replaced(body, changes)


def _zero_like(var: Var, known: Kinds) -> object:
    """Returns the zero of the type in which a block holds a variable, or None if a block cannot hold it."""
    value = known.value(var)
    if var.is_derivative or not value.kinds or not value.only(kinds.REAL):
        return None
    if value.kinds == kinds.FLOAT or (value.may_be(kinds.FLOAT) and var in known.program.active):
        return 0.0
    return {kinds.BOOL: False, kinds.INT: 0}.get(value.kinds)


def _count(loop: Loop) -> Expr | None:
    """Returns the number of iterations of a loop, if it is known beforehand and stays so."""
    match loop:
        case ir.For(_, Call(Ref("builtins", "range"), ends) as span, _, None):
            if all(map(is_harmless, ends)) and assigned_in((loop,)).isdisjoint(variables(span)):
                return builtin("len", span)
    return None


def is_harmless(expr: Expr) -> bool:
    """Tells whether an expression may be evaluated once more, being cheap and without effects."""
    match expr:
        case Call(Ref("builtins", "len"), (Var(),)) | Op("getitem", (Attr(Var(), "shape"), Const())):
            return True
        case Op(name, args):
            return name in _CHEAP and all(map(is_harmless, args))
    return isinstance(expr, Var | Const | Ref)


def _in_a_block(tape: LoopTape, layout: Const, program: ir.Program) -> Changes:
    var, used, loop = tape.var, program.add_variable(kinds.Value(kinds.INT), "used"), tape.loops[-1]
    count = _count(loop)
    repeats: Expr = Const(1.0)  # A float cannot overflow.
    for outer in filter(None, map(_count, tape.loops[:-1])):
        repeats = op("mul", repeats, outer)
    longer = helpers.longer_tape(var, used, count or Const(1), repeats)
    is_full = op("gt", op("add", used, count or Const(1)), builtin("len", var))
    make_room = ir.If(is_full, (ir.Assign(var, longer),))
    record = ir.Assign(None, op("record", var, used, layout, op("tuple", *tape.recorded)))
    changes: Changes = {
        tape.start: [ir.Assign(var, op("new_block", layout)), ir.Assign(used, Const(0))],
        tape.push: [*([] if count else [make_room]), record, ir.Update(None, "add", used, Const(1))],
        tape.pop: [
            ir.Update(None, "sub", used, Const(1)),
            ir.Unpack(tape.recorded, op("recall", var, used, layout), where=tape.pop.where),
        ],
    }
    if count:
        changes[loop] = [make_room, loop]

    def counted(expr: Expr) -> Expr:
        return used if _is_length(expr, var) else map_children(expr, counted)

    return changes | {stmt: [map_expressions(stmt, counted)] for stmt in tape.measuring}
