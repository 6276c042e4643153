"""Gives an iteration that may have started at its answer the derivative of that answer.

The loop runs as written. If its state has hardly moved, its derivative has not converged, and so it is taken
as that of a loop marked `fixed-point`, which needs no more steps for the value:

    while error > tolerance:      ->      before = as_it_was(u)
        u = step(u, p)                    while error > tolerance:
                                              u = step(u, p)
                                          if has_hardly_moved(before, u):
                                              for _ in range(0):  # codelist: fixed-point
                                                  u = step(u, p)
"""

from dataclasses import dataclass, replace

from codelist.analysis.core.frame import Frame, Residual
from codelist.analysis.core.progress import GrowingSet, Progress
from codelist.analysis.core.state import Findings
from codelist.analysis.nested.fixed_points import Exits, Loop
from codelist.frontend.lower.exposure import exposed_in
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import FALSE, TRUE, Const, Expr, Op, Var, builtin, fresh, op
from codelist.ir.opcodes import ORDERING
from codelist.ir.position import Position
from codelist.ir.walk import map_blocks, placed, rewrite, walk


@dataclass(frozen=True)
class WarmLoop:
    """Names a loop that starts warm."""

    where: Position
    solution: frozenset[str]  # The variables that it keeps for the next call.
    doubtful_test: (
        Position | None
    )  # Its test of convergence, if only the call tells how wide the tolerance is.


@dataclass(frozen=True)
class _Spelling:
    """Holds the blocks that take the place of one loop, in the order in which they run."""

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
    given = sorted(exposed_in((loop,)), key=lambda var: (var.version, var.name))
    solution = [var for var in given if any(var.name in each.solution for each in listed)]
    numbers = tuple(var for var in solution or given if _holds_varied_numbers(frame, var))
    doubtful = {each.doubtful_test for each in listed}
    findings, key = frame.analysis.findings(WarmLoops), (frame, loop, numbers)
    if key not in findings.spellings:
        findings.spellings[key] = _spelled(loop, numbers, doubtful)
    spelling = findings.spellings[key]
    lines, test = frame.run(spelling.running), spelling.has_hardly_moved
    tail = frame.run(spelling.settling)
    if tail and isinstance(tail[-1], ir.Refuse):
        message = "this iteration may have started at an earlier call's solution, which has no derivative"
        problem = frame.problem(loop, message, "solve in a function that has @codelist.implicit")
        test, tail = spelling.has_hardly_run, (ir.Refuse(problem, where=loop.where),)
    branch = ir.If(spelling.is_near, tail, where=loop.where)
    return [*lines, *frame.run(test), branch, *frame.run(spelling.leaving)]


def _holds_varied_numbers(frame: Frame, var: Var) -> bool:
    return frame.value(var).is_varied and frame.value(var).may_be(kinds.NUMERIC | kinds.SEQUENCE)


def _spelled(loop: Loop, numbers: tuple[Var, ...], doubtful: set[Position | None]) -> _Spelling:
    exits, (state, before, passes, tight, near) = Exits(loop), (fresh() for _ in range(5))
    step = exits.left_out((*getattr(loop, "prelude", ()), *loop.body))
    counted: ir.Stmt = replace(
        loop, body=(ir.Assign(passes, op("add", passes, Const(1))), *exits.moved_out(loop.body))
    )
    if None not in doubtful:
        counted = map_blocks(
            counted, lambda block: rewrite(block, lambda stmt: _noting(stmt, doubtful, tight))
        )
    head = [
        ir.Assign(state, op("tuple", *numbers)),
        ir.Assign(before, helpers.as_it_was(state)),
        ir.Assign(passes, Const(0)),
        ir.Assign(tight, TRUE),
        *(ir.Assign(taken, FALSE) for taken, _ in exits.moved),
        counted,
        ir.Assign(after := fresh(), op("tuple", *numbers)),
    ]
    no_steps = ir.For(fresh("_"), builtin("range", Const(0)), step, None, ir.LoopMark(is_fixed_point=True))
    return _Spelling(
        running=placed(head, loop),
        has_hardly_moved=placed([ir.Assign(near, helpers.has_hardly_moved(before, after, tight))], loop),
        has_hardly_run=placed([ir.Assign(near, helpers.has_hardly_run(passes, tight))], loop),
        is_near=near,
        settling=placed([no_steps], loop),
        leaving=placed([ir.If(taken, arm) for taken, arm in exits.moved], loop),
    )


def _noting(stmt: ir.Stmt, tests: set[Position | None], tight: Var) -> list[ir.Stmt]:
    """Follows a test of convergence by a line that notes whether both its sides are tiny."""
    test: Expr | None = getattr(stmt, "value", None)
    if stmt.where in tests and isinstance(test, Op) and test.name in ORDERING:
        sides = fresh()
        return [stmt, ir.Assign(sides, op("tuple", *test.args)), ir.Assign(tight, helpers.is_tight(sides))]
    return [stmt]
