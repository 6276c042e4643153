"""Keeps, for the reverse sweep, the values that it reads: one record for each iteration of a loop.

A value is copied only if it is overwritten later. The reverse of `x = math.sin(x)` reads the old `x`, so
`Needs` puts `x_1 = x` before that line, and adds `x_1` to the record of the loop around it.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Container
from dataclasses import dataclass, field, replace

from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import (
    RESULT,
    Call,
    Const,
    Expr,
    Op,
    Ref,
    Var,
    fresh,
    map_children,
    method,
    substitute,
    variables,
)
from codelist.ir.values import Site, Value, reachable
from codelist.ir.walk import blocks, expressions, targets, walk
from codelist.transform.ad.terms import spell_shapes
from codelist.transform.generated import quietly


@dataclass(eq=False)
class Scope:
    """Stands for a function or a loop body, and lists the variables in its record."""

    first: int
    last: int
    entry: "Needs | None" = None  # Of the loop statement itself.
    recorded: dict[Var, None] = field(default_factory=dict)  # An ordered set.


class Tape:
    """Knows where each variable of a function is assigned, and where each piece of storage changes.

    Statements are numbered in the order of the text; a loop spans the numbers of its body.
    """

    def __init__(
        self, program: ir.Program, function: ir.Function, touched_later: Container[Site | None] = ()
    ) -> None:
        """Numbers the statements.

        `touched_later` is what a caller may change between the function's two sweeps.
        """
        self.program, self.touched_later = program, touched_later
        self.spans: dict[ir.Stmt, tuple[int, int]] = {}
        self.end_of_block: dict[ir.Stmt, int] = {}  # The lines up to there run only after this one.
        self.assigned_at: dict[Var, list[int]] = defaultdict(list)
        self.definition: dict[Var, ir.Stmt] = {}
        self.last_touch: dict[Site | None, int] = {}  # None stands for anything that unread code can reach.
        self.block_of: dict[ir.Stmt, int] = {}  # Only where all of a block runs or none of it.
        self.computed: dict[tuple[int, Expr], list[ir.Stmt]] = defaultdict(list)
        self.copies: dict[tuple[Scope, Var, int], Var] = {}
        end = self._number(function.body, 0)
        self.scopes = [Scope(0, end)]
        self.lists: list[Var] = []

    def _number(self, block: ir.Block, position: int, *, in_try: bool = False) -> int:
        start = position
        for stmt in block:
            first = position = position + 1
            if isinstance(stmt, ir.Primitive) and not in_try:
                self.block_of[stmt] = start
                self.computed[start, expressions(stmt)[0]].append(stmt)
            for var in targets(stmt):
                self.assigned_at[var].append(position)
                self.definition[var] = stmt
            if isinstance(stmt, ir.Touch):
                self.last_touch.update(dict.fromkeys(_touched(stmt), position))
            for inner in blocks(stmt):
                position = self._number(
                    inner, position + 1, in_try=in_try or isinstance(stmt, ir.Try | ir.With)
                )
            self.spans[stmt] = first, position
        self.end_of_block.update(dict.fromkeys(block, position))
        return position

    def is_assigned(self, var: Var, first: int, last: int) -> bool:
        """Tells whether a statement numbered from `first` to `last` assigns the variable."""
        # A shadow changes with its variable.
        positions = self.assigned_at.get(var.primal, [])
        index = bisect_left(positions, first)
        return index < len(positions) and positions[index] <= last

    def may_change(self, value: Value, position: int) -> bool:
        """Tells whether a value's contents may change between this position and the reverse sweep."""
        since = self.scopes[1].first if len(self.scopes) > 1 else position
        sites = reachable(value.sites)  # Even what passes for an array may be a sparse matrix, with parts.
        exposed = not value.sites or any(site.path or site.escaped or site.opaque for site in sites)
        places: list[Site | None] = [*sites, None] if exposed else [*sites]
        return any(place in self.touched_later or self.last_touch.get(place, -1) >= since for place in places)

    def keep(self, var: Var) -> Var:
        """Records a variable that is assigned in the current scope and is final when the scope ends."""
        self.scopes[-1].recorded[var] = None
        return var

    def at(self, stmt: ir.Stmt) -> "Needs":
        return Needs(self, stmt)


def _touched(stmt: ir.Touch) -> list[Site | None]:
    return [*stmt.sites, None] if stmt.anything_outside else [*stmt.sites]


def touched_anywhere(program: ir.Program) -> set[Site | None]:
    """Returns the storage that any line may change. None stands for all that unread code reaches."""
    touches = (
        stmt for each in program.functions.values() for stmt in walk(each.body) if isinstance(stmt, ir.Touch)
    )
    return {place for touch in touches for place in _touched(touch)}


class Needs:
    """Collects what the reverse of one statement reads from the forward sweep."""

    def __init__(self, tape: Tape, stmt: ir.Stmt) -> None:
        self.tape, self.program, self.stmt = tape, tape.program, stmt
        self.position = tape.spans.get(stmt, (0, 0))[0]
        self.depth = len(tape.scopes)
        self.before: list[ir.Stmt] = []
        self.after: list[ir.Stmt] = []
        self._held: dict[tuple[Expr, bool], Expr] = {}

    def values(self, expr: Expr) -> Expr:
        """Rewrites an expression for the reverse sweep, recording whatever it reads.

        Operands are read as they were before the statement, and RESULT as it was after.
        """
        match expr:
            case Op("shape" | "dtype_of", (Var() as operand,)):
                after = operand == RESULT
                var = targets(self.stmt)[0] if after else operand
                held = Value(kinds.TUPLE, rank=self.program.value(var).rank if expr.name == "shape" else None)
                shape = spell_shapes(self.program, replace(expr, args=(var,)))
                return shape if isinstance(shape, Op) else self.hold(shape, held, after=after)
            case Op("shape" | "dtype_of"):
                return spell_shapes(self.program, map_children(expr, self.values))
            case Op("early", (inner,)):
                return self._early(inner)
            case Var() if expr == RESULT:
                return self._value(targets(self.stmt)[0], after=True)
            case Var() if expr in self.program.values:
                return self._value(expr, after=False)
            case Call(Ref("math"), (Var() as operand,)) if known := self._computed_nearby(expr, operand):
                return known
        return map_children(expr, self.values)

    def _value(self, var: Var, *, after: bool) -> Expr:
        value = self.program.value(var)
        if not value.is_scalar and self.tape.may_change(value, self.position):
            return self.hold(
                method(var, "copy") if value.kinds == kinds.ARRAY else helpers.snapshot(var),
                value,
                after=after,
            )
        return (None if after else self._recomputed(var)) or self.variable(var, after=after)

    def _early(self, expr: Expr) -> Expr:
        """Evaluates part of an adjoint straight after the statement, while its operands are as they were."""
        if (expr, True) not in self._held:
            (target,) = targets(self.stmt)
            old, held = fresh(), fresh()
            if target in variables(expr):
                self.before.append(ir.Assign(old, target, pure=True))
            spelled = substitute(expr, {target: old, RESULT: target})
            self.after += quietly((ir.Assign(held, spelled, pure=True),))
            self.tape.scopes[self.depth - 1].recorded[held] = None
            self._held[expr, True] = held
        return self._held[expr, True]

    def _computed_nearby(self, call: Expr, operand: Var) -> Expr | None:
        """Returns a variable that holds this call already, if there is one.

        The slope of a sine is often a cosine that the function computes too.
        """
        tape = self.tape
        for other in tape.computed.get((tape.block_of.get(self.stmt, -1), call), ()):
            first, last = sorted((self.position, tape.spans[other][0]))
            (result,) = targets(other)
            if len(tape.assigned_at[result]) == 1 and not tape.is_assigned(operand, first, last - 1):
                return tape.keep(result) if self.program.value(operand).is_scalar else None
        return None

    def _recomputed(self, var: Var) -> Expr | None:
        """Returns the expression for an index such as `i + 1`, which costs less than a record of it."""
        definition = self.tape.definition.get(var)
        if (
            len(self.tape.scopes) == 1
            or len(self.tape.assigned_at[var]) != 1
            or not isinstance(definition, ir.Assign)
        ):
            return None
        match definition.value:
            case Op("add" | "sub", (Var() as index, Const(int()))) if self.program.value(index).only(
                kinds.INT
            ):
                made = self.tape.spans[definition][0]
                in_this_loop = self.tape.scopes[-1].first < made
                has_run = made < self.position <= self.tape.end_of_block[definition]
                if in_this_loop and has_run and not self.tape.is_assigned(index, made, self.position):
                    return self.values(definition.value)
        return None

    def variable(self, var: Var, *, after: bool = False) -> Expr:
        """Records the object that a variable is bound to, whatever becomes of its contents."""
        scopes = self.tape.scopes[: self.depth]
        depth = max(
            k for k, each in enumerate(scopes) if not k or self.tape.is_assigned(var, each.first, each.last)
        )
        if not self.tape.is_assigned(var, self.position + after, scopes[depth].last):
            scopes[depth].recorded[var] = None
            return var
        # It is overwritten later. Inner loops leave it alone, so one copy before them is enough.
        outer = scopes[depth + 1].entry if depth + 1 < len(scopes) else None
        value = self.program.value_in_output(var)
        return (outer or self).hold(var, None if value is kinds.UNKNOWN else value, after=after)

    def hold(self, expr: Expr, value: Value | None = None, *, after: bool = False) -> Expr:
        """Evaluates an expression in the forward sweep, and returns the variable that keeps the outcome."""
        if (expr, after) not in self._held:
            held = self._copy_of(expr, after=after) if isinstance(expr, Var) else fresh()
            if value:
                (self.program.added if held.is_derivative else self.program.values)[held] = value
            (self.after if after else self.before).append(ir.Assign(held, expr, pure=True))
            self.tape.scopes[self.depth - 1].recorded[held] = None
            self._held[expr, after] = held
        return self._held[expr, after]

    def _copy_of(self, var: Var, *, after: bool) -> Var:
        """Returns the variable for a copy, which lines with no assignment between them share."""
        assignments = bisect_left(self.tape.assigned_at.get(var.primal, []), self.position + after)
        key = self.tape.scopes[self.depth - 1], var, assignments
        return self.tape.copies.setdefault(key, fresh(var.name).in_role(var.role))
