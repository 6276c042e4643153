"""Recognises a stencil: a counted loop of arithmetic on elements at fixed distances from its counter."""

from collections import Counter, defaultdict
from collections.abc import Container
from dataclasses import dataclass

from codelist.backends.numba.tapes import is_harmless
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir.expressions import Call, Const, Expr, Op, Ref, Var, op, variables
from codelist.ir.opcodes import (
    ARITHMETIC,
    COMPARISON,
    CONDITIONAL,
)
from codelist.ir.walk import assigned_in, expressions, reads, targets, walk

_OPERATORS = {*ARITHMETIC, *CONDITIONAL, *COMPARISON, "not"}
_FUNCTIONS = {  # Those that are single instructions.
    *(Ref("builtins", name) for name in ("abs", "min", "max")),
    *(Ref("math", name) for name in ("sqrt", "fabs")),
    *(Ref("numpy", name) for name in ("sqrt", "abs")),
    *(helpers.scale, helpers.times, helpers.divide, helpers.as_float),
}
_WIDEST = 4  # The terms that are held back grow as the square of the width.
_SHORTEST = 16


class _NoStencil(Exception):
    pass


@dataclass(frozen=True)
class Row:
    """Stands for the elements of an array whose last index `moves` with the counter, or else for one."""

    array: Var
    fixed: tuple[Expr, ...]
    moves: bool

    def index(self, counter: Expr, offset: int) -> Expr:
        parts = (*self.fixed, shifted(counter, offset)) if self.moves else self.fixed
        return parts[0] if len(parts) == 1 else op("tuple", *parts)


def shifted(expr: Expr, by: int) -> Expr:
    base, offset = _split(expr)
    offset += by
    if base is None:
        return Const(offset)
    return op("add" if offset > 0 else "sub", base, Const(abs(offset))) if offset else base


def _split(expr: Expr) -> tuple[Expr | None, int]:
    """Splits an index into the part that is not constant, and a whole number."""
    match expr:
        case Const(int(number)) if not isinstance(number, bool):
            return None, number
        case Op("add" | "sub" as name, (left, right)) if (constant := _split(right))[0] is None:
            base, offset = _split(left)
            return base, offset + constant[1] * (1 if name == "add" else -1)
        case Op("add", (Const() as left, right)) if _split(left)[0] is None:
            return _split(op("add", right, left))
    return expr, 0


def addition(stmt: ir.Stmt) -> tuple[Expr, Expr] | None:
    """Returns the place and the term of `place += term` in any of its spellings, or None for another line."""
    match stmt:
        case ir.Update(target, "add" | "sub" as name, place, term) if target in (None, place):
            return place, term if name == "add" else op("neg", term)
        case ir.Assign(target, Op("add" | "sub" as name, (place, term))) if target == place:
            return place, term if name == "add" else op("neg", term)
    return None


def stencil_of(loop: ir.For, kernel: ir.Block, scalars: Container[Var]) -> "Stencil | None":
    try:
        return Stencil(loop, kernel, scalars)
    except _NoStencil:
        return None


def _require(condition: object) -> None:
    if not condition:
        raise _NoStencil


def _span(iterable: Expr) -> tuple[Expr, Expr, int]:
    """Returns the lowest and highest values that a loop over this gives its counter, and the step."""
    match iterable:
        case Call(Ref("builtins", "reversed"), (forwards,)):
            lowest, highest, step = _span(forwards)
            return lowest, highest, -step
        case Call(Ref("builtins", "range"), (stop,)):
            return Const(0), shifted(stop, -1), 1
        case Call(Ref("builtins", "range"), (start, stop) | (start, stop, Const(1))):
            return start, shifted(stop, -1), 1
        case Call(Ref("builtins", "range"), (start, stop, Const(-1))):
            return shifted(stop, 1), start, -1
    raise _NoStencil


class Stencil:
    """Describes what a loop reads and writes. It raises `_NoStencil` if the loop is no stencil."""

    def __init__(self, loop: ir.For, kernel: ir.Block, scalars: Container[Var]) -> None:
        self.loop, self._scalars = loop, scalars
        self.lowest, self.highest, self.step = _span(loop.iterable)
        _require(not loop.stop and is_harmless(self.lowest) and is_harmless(self.highest))
        _require(not self._is_short())
        updated = {stmt.place for stmt in walk(loop.body) if isinstance(stmt, ir.Update)}
        self._changing = {loop.target, *assigned_in(loop.body), *updated}
        _require(loop.target not in assigned_in(loop.body) | updated)
        _require(self._changing.isdisjoint(variables(loop.iterable)))
        self.offsets: dict[Row, set[int]] = defaultdict(set)
        self.tapes = dict(filter(None, map(_tape_and_counter, loop.body)))
        self._distances = _distances_from_counter(loop, updated)
        self._loaded: set[Var] = set()
        self._stored: set[Row] = set()
        for stmt in walk(loop.body):
            self._read(stmt)
        _require(any(row.moves for row in self.offsets))
        arrays = dict.fromkeys(row.array for row in self.offsets)
        self.only_added_to = [array for array in arrays if array.is_derivative and array not in self._loaded]
        for row, offsets in self.offsets.items():
            if row.array in self.only_added_to:
                _require(max(offsets) - min(offsets) <= _WIDEST)
            elif row in self._stored:  # Otherwise an iteration would need the one before it.
                _require(row.moves and len(offsets) == 1)
        self.totals: set[Var] = set()  # Derivatives that the loop only adds to.
        self.stale: dict[
            Var, Expr
        ] = {}  # Recorded even when an iteration has not set them, with their zeros.
        self._sort_carried(kernel)

    def _is_short(self) -> bool:
        (low, start), (high, stop) = _split(self.lowest), _split(self.highest)
        return low == high and stop - start < _SHORTEST

    def element(self, place: Op) -> tuple[Row, int]:
        """Returns the row that an element lies in, and its distance from the counter."""
        array, index = place.args
        parts = index.args if isinstance(index, Op) and index.name == "tuple" else (index,)
        if place.name != "getitem" or not isinstance(array, Var) or array in self._changing or not parts:
            raise _NoStencil
        base, offset = _split(parts[-1])
        moves = base in self._distances
        fixed = parts[:-1] if moves else parts
        for part in fixed:
            _require(is_harmless(part) and self._changing.isdisjoint(variables(part)))
        return Row(array, fixed, moves), offset + self._distances[base] if moves else 0

    def _note(self, place: Expr) -> Row:
        if not isinstance(place, Op) or place.name != "getitem":
            raise _NoStencil
        row, offset = self.element(place)
        self.offsets[row].add(offset)
        return row

    def _read(self, stmt: ir.Stmt) -> None:
        match stmt:
            case ir.Assign(_, Op("record")) | ir.Unpack(_, Op("recall")):
                pass
            case ir.Assign(_, Call(helpers.require_room)):
                pass
            case ir.Store(Op() as place, value) | ir.Update(_, _, Op() as place, value):
                self._stored.add(row := self._note(place))
                if not addition(stmt):
                    self._loaded.add(row.array)
                self._read_expression(value)
            case ir.If() | ir.Assign() | ir.Update():
                for expr in expressions(stmt):
                    self._read_expression(expr)
            case _:
                raise _NoStencil

    def _read_expression(self, expr: Expr) -> None:
        match expr:
            case Var():
                _require(expr in self._scalars or expr in self.tapes.values())
            case Op("getitem"):
                self._loaded.add(self._note(expr).array)
            case Op(name, args):
                _require(name in _OPERATORS and (name != "pow" or _split(args[1])[0] is None))
                for operand in args:
                    self._read_expression(operand)
            case Call(function, args, ()) if function in _FUNCTIONS:
                for operand in args:
                    self._read_expression(operand)
            case _:
                _require(isinstance(expr, Const | Ref))

    def _sort_carried(self, kernel: ir.Block) -> None:
        """Sorts the variables that one iteration leaves for the next into `totals` and `stale`.

        Unless it is only recorded, such a variable must be a derivative's sum, which may be reordered.
        """
        early_readers: dict[Var, list[ir.Stmt]] = defaultdict(list)
        _find_early_reads(self.loop.body, {self.loop.target}, early_readers)
        for var, readers in early_readers.items():
            if var not in self._changing or var in self.tapes.values():
                continue
            mentions = [stmt for stmt in walk(self.loop.body) if var in reads(stmt) + targets(stmt)]
            if var.is_derivative and all(_only_adds_to(stmt, var) for stmt in mentions):
                self.totals.add(var)
            else:
                _require(len(readers) == 1 and not self._is_read_later(var, kernel))
                self.stale[var] = _zero_in_record(readers[0], var)

    def _is_read_later(self, var: Var, kernel: ir.Block) -> bool:
        """Tells whether a variable is read outside the loop, other than where it has just been recalled."""
        excused = set(walk(self.loop.body))
        for loop in walk(kernel):
            if isinstance(loop, ir.For) and any(_recalls(stmt, var) for stmt in loop.body):
                excused.update(walk(loop.body))
        return any(var in reads(stmt) and stmt not in excused for stmt in walk(kernel))


def _distances_from_counter(loop: ir.For, updated: set[Expr]) -> dict[Expr | None, int]:
    """Returns the offset of the counter, and of each variable that is only set to it plus a constant."""
    distances: dict[Expr | None, int] = {loop.target: 0}
    assignments = Counter(var for stmt in walk(loop.body) for var in targets(stmt))
    for stmt in walk(loop.body):
        if isinstance(stmt, ir.Assign) and stmt.target and assignments[stmt.target] == 1:
            base, offset = _split(stmt.value)
            if base in distances and stmt.target not in updated:
                distances[stmt.target] = distances[base] + offset
    return distances


def _tape_and_counter(stmt: ir.Stmt) -> tuple[Expr, Expr] | None:
    match getattr(stmt, "value", None):
        case Op("record" | "recall", (tape, used, *_)):
            return tape, used
    return None


def _find_early_reads(block: ir.Block, assigned: set[Var], found: dict[Var, list[ir.Stmt]]) -> set[Var]:
    """Notes in `found` each read of a variable that the iteration may not have set yet.

    Returns the variables that it has set by the end.
    """
    for stmt in block:
        for var in set(reads(stmt)) - assigned:
            found[var].append(stmt)
        if isinstance(stmt, ir.If):
            first, second = (_find_early_reads(arm, assigned, found) for arm in (stmt.body, stmt.orelse))
            assigned = first & second
        assigned = assigned.union(targets(stmt))
    return assigned


def _only_adds_to(stmt: ir.Stmt, var: Var) -> bool:
    place, term = addition(stmt) or (None, var)
    return place == var and var not in variables(term)


def _recalls(stmt: ir.Stmt, var: Var) -> bool:
    match stmt:
        case ir.Unpack(recalled, Op("recall")):
            return var in recalled
    return False


def _zero_in_record(stmt: ir.Stmt, var: Var) -> Expr:
    match stmt:
        case ir.Assign(None, Op("record", (_, _, Const(zeros), Op(_, recorded)))):
            return Const(zeros[recorded.index(var)])
    raise _NoStencil
