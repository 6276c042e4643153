"""Gives an iteration that may have started at its answer the derivative of that answer.

The loop runs as written. If it converges with a state that has hardly moved, its derivative has not yet.
So that is taken as the derivative of a loop marked `fixed-point`, which takes no more steps for the value:

    while error > tolerance:      ->      before = as_it_was(u)
        u = step(u, p)                    while error > tolerance:
                                              u = step(u, p)
                                          if has_hardly_moved(before, u):
                                              for _ in range(0):  # codelist: fixed-point
                                                  u = step(u, p)

A loop that runs out of steps has not converged. It may be a few short steps in time, and is left as it is.
"""

from dataclasses import dataclass, replace

from codelist.analysis.core.frame import Frame, Residual
from codelist.analysis.core.progress import GrowingSet, Progress
from codelist.analysis.core.state import Findings
from codelist.analysis.nested.fixed_points import Exits, Loop, variables_in_order
from codelist.frontend.lower.exposure import exposed_in
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import FALSE, Call, Const, Op, Var, builtin, children, fresh, op
from codelist.ir.opcodes import ORDERING
from codelist.ir.position import Position
from codelist.ir.walk import map_blocks, placed, rewrite, walk


@dataclass(frozen=True)
class Convergence:
    """Names the line of a loop that tests whether it has converged, or that calls such a test."""

    where: Position  # NOWHERE if no line is known to hold the outcome.
    says_converged: bool  # What the outcome then is.
    is_doubtful: bool  # Only the call tells whether the tolerance is one for rounding.


@dataclass(frozen=True)
class WarmLoop:
    """Names a loop that starts warm."""

    where: Position
    solution: frozenset[str]  # The variables that it keeps for the next call.
    test: Convergence


@dataclass(frozen=True)
class _Spelling:
    """Holds the blocks that take the place of one loop, in the order in which they run."""

    copying: ir.Block  # Keeps the state as it was before the loop.
    running: ir.Block
    has_hardly_moved: ir.Block  # This or the next assigns `is_near`.
    has_hardly_run: ir.Block
    is_near: Var
    settling: ir.Block
    leaving: ir.Block  # The arms that ended the loop, which must see the settled state.


class WarmLoops(Findings):
    """Lists the loops that were found to start from an earlier call's solution."""

    def __init__(self, progress: Progress) -> None:
        self.found = GrowingSet[WarmLoop](progress)
        self.spellings: dict[object, _Spelling] = {}


def warm_loop(frame: Frame, loop: Loop) -> Residual:
    """Analyses a loop that starts warm. Returns nothing for any other."""
    listed = [each for each in frame.analysis.findings(WarmLoops).found if each.where == loop.where]
    if not listed or loop not in walk(frame.function.body):  # Its own copies have the same position.
        return []
    given = variables_in_order(exposed_in((loop,)))
    solution = [var for var in given if any(var.name in each.solution for each in listed)]
    numbers = tuple(var for var in solution or given if _holds_varied_numbers(frame, var))
    tests = {each.test for each in listed}
    findings, key = frame.analysis.findings(WarmLoops), (frame, loop, numbers)
    if key not in findings.spellings:
        findings.spellings[key] = _spelled(loop, numbers, tests)
    spelling = findings.spellings[key]
    can_settle = frame.analysis.settings.has_fixed_points
    lines = frame.run((*spelling.copying, *spelling.running) if can_settle else spelling.running)
    test, tail = spelling.has_hardly_moved, frame.run(spelling.settling) if can_settle else ()
    if not can_settle or (tail and isinstance(tail[-1], ir.Refuse)):
        message = "this iteration may have started at an earlier call's solution, which has no derivative"
        way_out = (
            "solve in a function that has @codelist.implicit" if can_settle else "use the python back end"
        )
        refusal = ir.Refuse(frame.problem(loop, message, way_out), where=loop.where)
        test, tail = spelling.has_hardly_run, (refusal,)
    branch = ir.If(spelling.is_near, tail, where=loop.where)
    return [*lines, *frame.run(test), branch, *frame.run(spelling.leaving)]


def _holds_varied_numbers(frame: Frame, var: Var) -> bool:
    return frame.value(var).is_varied and frame.value(var).may_be(kinds.NUMERIC | kinds.SEQUENCE)


def _spelled(loop: Loop, numbers: tuple[Var, ...], tests: set[Convergence]) -> _Spelling:
    exits = Exits(loop)
    state, before, after, passes, converged, near = (fresh() for _ in range(6))
    step = exits.left_out((*getattr(loop, "prelude", ()), *loop.body))
    counted: ir.Stmt = replace(
        loop, body=(ir.Assign(passes, op("add", passes, Const(1))), *exits.moved_out(loop.body))
    )
    flags = {test: fresh() for test in sorted(tests, key=repr)}
    counted = map_blocks(counted, lambda block: rewrite(block, lambda stmt: _noting(stmt, flags)))
    places = {stmt.where for stmt in walk((counted,)) if _is_a_test(stmt)}
    copying = [ir.Assign(state, op("tuple", *numbers)), ir.Assign(before, helpers.as_it_was(state))]
    comparing = [
        ir.Assign(after, op("tuple", *numbers)),
        ir.Assign(near, helpers.has_hardly_moved(before, after, converged)),
    ]
    running = [
        ir.Assign(passes, Const(0)),
        # A test whose outcome cannot be seen is taken to have ended the loop.
        *(ir.Assign(flag, Const(test.where not in places)) for test, flag in flags.items()),
        *(ir.Assign(taken, FALSE) for taken, _ in exits.moved),
        counted,
        ir.Assign(converged, op("tuple", *flags.values())),
    ]
    no_steps = ir.For(fresh("_"), builtin("range", Const(0)), step, None, ir.LoopMark(is_fixed_point=True))
    return _Spelling(
        copying=placed(copying, loop),
        running=placed(running, loop),
        has_hardly_moved=placed(comparing, loop),
        has_hardly_run=placed([ir.Assign(near, helpers.has_hardly_run(passes, converged))], loop),
        is_near=near,
        settling=placed([no_steps], loop),
        leaving=placed([ir.If(taken, arm) for taken, arm in exits.moved], loop),
    )


def _is_a_test(stmt: ir.Stmt) -> bool:
    return isinstance(stmt, ir.Assign) and stmt.target is not None and isinstance(stmt.value, Op | Call)


def _noting(stmt: ir.Stmt, flags: dict[Convergence, Var]) -> list[ir.Stmt]:
    """Follows a test of convergence by lines that note in its flag whether the loop has converged."""
    lines = [stmt]
    for test, flag in flags.items():
        if test.where == stmt.where and isinstance(stmt, ir.Assign) and stmt.target and _is_a_test(stmt):
            is_ordering = isinstance(stmt.value, Op) and stmt.value.name in ORDERING
            sides = children(stmt.value) if test.is_doubtful and is_ordering else ()
            lines.append(ir.Assign(sizes := fresh(), op("tuple", *sides)))
            lines.append(
                ir.Assign(flag, helpers.has_converged(stmt.target, Const(test.says_converged), sizes))
            )
    return lines
