"""Inlines small callees, and larger ones where a back end or an enclosing `try` needs that.

Before                After
T1 = invoke g(x)      T1 = x * x
T2 = T1 + 1           T2 = T1 + 1

def g(a):
    T1 = a * a
    return T1
"""

import math
from dataclasses import dataclass, replace
from functools import partial

from codelist.dataflow.activity import changed_sites
from codelist.errors import refusal
from codelist.ir import statements as ir
from codelist.ir.expressions import Expr, Var, fresh
from codelist.ir.position import Problem
from codelist.ir.values import reachable
from codelist.ir.walk import all_variables, assigned_in, blocks, map_blocks, rename, walk

_SMALL = 25  # Lines, with those of its own callees.
_SMALL_IN_A_LOOP = 150
_MOST_ADDED = 20_000  # Lines, by all the callees that are not small but have to be inlined.
_DEEPEST = 8  # Python allows 20 nested loops and try statements, and the adjoint may double them.


def inline_calls(program: ir.Program, *, whatever_their_size: bool = False) -> None:
    """Inlines calls in place, and drops the functions that are no longer called."""
    inliner = _Inliner(program, whatever_their_size=whatever_their_size)
    if whatever_their_size:
        inliner.require_room()
    inlined: dict[int, ir.Function] = {}
    pending = [0]
    while pending:
        if (key := pending.pop()) not in inlined:
            function = program.functions[key]
            only_call = key == 0 and not any(stmt.where.line for stmt in function.body)
            inlined[key] = replace(function, body=inliner.block(function.body, _Place(), always=only_call))
            pending += [call.callee for call in _calls(inlined[key])]
    program.functions = inlined


def changes_its_callers_data(program: ir.Program, key: int) -> bool:
    """Tells whether a derivative is left half updated if the function raises."""
    visible = reachable(
        site for var in program.functions[key].parameters for site in program.value(var).sites
    )
    seen, pending = {key}, [key]
    while pending:
        for stmt in walk(program.functions[pending.pop()].body):
            if any(site in visible or site.path for site in changed_sites(program, stmt)):
                return True
            if isinstance(stmt, ir.Invoke) and stmt.callee not in seen:
                seen.add(stmt.callee)
                pending.append(stmt.callee)
    return False


def _calls(function: ir.Function) -> list[ir.Invoke]:
    return [stmt for stmt in walk(function.body) if isinstance(stmt, ir.Invoke)]


def _own_size(function: ir.Function) -> int:
    """Returns the number of lines, but at least 1, so that calls of calls count."""
    return max(1, sum(not isinstance(stmt, ir.Touch | ir.Invoke) for stmt in walk(function.body)))


def _nesting(block: ir.Block) -> int:
    depths = (_nesting(inner) + (not isinstance(stmt, ir.If)) for stmt in block for inner in blocks(stmt))
    return max(depths, default=0)


@dataclass(frozen=True)
class _Place:
    """Describes what surrounds a call."""

    depth: int = 0
    in_loop: bool = False
    in_try: bool = False

    def inside(self, stmt: ir.Stmt) -> "_Place":
        catches = isinstance(stmt, ir.Try) or (isinstance(stmt, ir.With) and stmt.suppresses)
        repeats = isinstance(stmt, ir.For | ir.While)
        return _Place(
            self.depth + (not isinstance(stmt, ir.If)), self.in_loop or repeats, self.in_try or catches
        )


class _Inliner:
    """Decides which calls to inline, within a limit on the lines that this adds."""

    def __init__(self, program: ir.Program, *, whatever_their_size: bool) -> None:
        self.program, self.whatever_their_size = program, whatever_their_size
        self.sizes: dict[int, float] = {}
        self.own_sizes = {key: _own_size(function) for key, function in program.functions.items()}
        self.room = sum(self.own_sizes.values()) + _MOST_ADDED

    def require_room(self) -> None:
        """Refuses at the outset if inlining every call would add too much.

        Recursion is left for the back end to refuse.
        """
        calls = [call for call in _calls(self.program.functions[0]) if self.size(call.callee) < math.inf]
        if sum(self.size(call.callee) for call in calls) > self.room:
            largest = max(calls, key=lambda call: self.size(call.callee))
            where = largest.where if largest.where.line else self.program.functions[largest.callee].where
            message = f"Numba needs every call inlined, which would add more than {_MOST_ADDED:,} operations"
            raise refusal(
                Problem(message, "use the python back end, or make repeated calls in a loop", where)
            )

    def size(self, key: int) -> float:
        """Returns a function's size with its callees', which is infinite if it leads to recursion."""
        if key not in self.sizes:
            self.sizes[key] = math.inf
            called = [self.size(call.callee) for call in _calls(self.program.functions[key])]
            self.sizes[key] = self.own_sizes[key] + sum(called)
        return self.sizes[key]

    def block(self, block: ir.Block, place: _Place, *, always: bool = False) -> ir.Block:
        result: list[ir.Stmt] = []
        for stmt in block:
            if isinstance(stmt, ir.Invoke) and (always or self._is_worth_it(stmt.callee, place)):
                result += self.block(self._body(stmt, in_try=place.in_try), place)
            else:
                result.append(map_blocks(stmt, partial(self.block, place=place.inside(stmt))))
        return tuple(result)

    def _is_worth_it(self, key: int, place: _Place) -> bool:
        size = self.size(key)
        if size == math.inf or place.depth + _nesting(self.program.functions[key].body) > _DEEPEST:
            return False
        if size <= (_SMALL_IN_A_LOOP if place.in_loop else _SMALL):
            return True
        if size > self.room:
            return False
        is_needed = self.whatever_their_size or (place.in_try and changes_its_callers_data(self.program, key))
        self.room -= self.own_sizes[key] if is_needed else 0
        return is_needed

    def _body(self, call: ir.Invoke, *, in_try: bool) -> ir.Block:
        """Returns the callee's lines with variables of their own, to stand in place of the call."""
        program, callee = self.program, self.program.functions[call.callee]
        own = {var: fresh(var.name) for var in all_variables(callee)}
        program.values.update({new: program.value(old) for old, new in own.items()})
        program.active.update(new for old, new in own.items() if old in program.active)

        def is_alike(var: Var, other: Expr | None) -> bool:
            same_activity = (var in program.active) == (other in program.active)
            return other is not None and same_activity and program.value(var) == program.value(other)

        names: dict[Var, Expr] = dict(own)
        rebound = assigned_in(callee.body)
        before, after = [], []
        for parameter, argument in zip(callee.parameters, call.arguments):
            if parameter not in rebound and is_alike(parameter, argument):
                names[parameter] = argument
            else:
                before.append(ir.Assign(own[parameter], argument, pure=True, where=call.where))
        if (
            call.target
            and is_alike(callee.result, call.target)
            and call.target not in call.arguments
            and not in_try
        ):
            names[callee.result] = call.target
        elif call.target:
            after.append(ir.Assign(call.target, own[callee.result], pure=True, where=call.where))
        return (*before, *rename(callee.body, names), *after)
