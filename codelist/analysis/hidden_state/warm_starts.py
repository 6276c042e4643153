"""Finds the iterations that start from the solution which an earlier call left behind.

    u = self.last_root
    while abs(residual(u, p)) > 1e-12:
        u = step(u, p)
    self.last_root = u

Called twice at one point, such a loop takes no step, and its result has no derivative. `nested/warm_loops.py`
mends that. An old value that the equation itself uses, as a step in time does, is a state and no warm start.
So is one that the call advances before the loop, which then only corrects it, as a projection does.
"""

from collections.abc import Iterator

from codelist.analysis.hidden_state.earlier_calls import Memory
from codelist.analysis.hidden_state.point_tests import (
    PointTest,
    assignments,
    distance_tests,
    equality_tests,
    follow_outcome,
    operands,
)
from codelist.analysis.hidden_state.value_flows import Node, Place, operation
from codelist.analysis.nested.warm_loops import Convergence, WarmLoop
from codelist.ir import statements as ir
from codelist.ir.expressions import NONE, ZERO, Attr, Expr, Op, Ref, Var, variables
from codelist.ir.position import NOWHERE
from codelist.ir.walk import reads, targets, walk
from codelist.templates.helpers.core.cache_hits import is_tight


def find_warm_loops(memory: Memory) -> Iterator[WarmLoop]:
    """Yields each loop that a test of convergence ends, and that may start where it last ended."""
    flows = memory.flows
    old = memory.results_of(line for place in memory.stores for line in memory.old_loads(place))
    kept = flows.reached_from(old)
    candidates = [
        *distance_tests(flows, memory.sizes_at_point(old, of_differences=False)),
        *equality_tests(flows),
    ]
    for test in candidates:
        is_in_a_loop = any(isinstance(arm.owner, ir.For | ir.While) for arm in test.line.within)
        is_of_values = all(side == ZERO or memory.depends_on_point(side) for side in test.sides)
        if not is_in_a_loop or not is_of_values or kept.isdisjoint(variables(test.sides[0])):
            continue
        follow_outcome(flows, test)
        for loop in test.loops_ended():
            state = set().union(*(memory.iterates(loop, side) for side in test.sides))
            is_plain = loop.mark == ir.LoopMark() and loop.where.line
            if is_plain and state and _starts_warm(memory, loop, test, state):
                tightness = _tightness(memory, test.tolerance)
                if tightness is not False:
                    convergence = _convergence(memory, loop, test, is_doubtful=tightness is None)
                    yield WarmLoop(loop.where, _solution(memory, state), convergence)


def _convergence(memory: Memory, loop: ir.Stmt, test: PointTest, *, is_doubtful: bool) -> Convergence:
    """Describes the first line of the loop's own function that holds the outcome of its test."""
    own = set(walk((loop,)))
    for line in memory.flows.lines[memory.order[test.line] :]:
        for var in targets(line.stmt) if line.stmt in own else ():
            if var in test.senses:
                return Convergence(line.stmt.where, test.senses[var], is_doubtful and line is test.line)
    return Convergence(NOWHERE, says_converged=True, is_doubtful=False)


def _solution(memory: Memory, state: set[Node]) -> frozenset[str]:
    """Returns the names of the state's variables that are kept, as against those that measure its error."""
    named = (var for var in state if isinstance(var, Var) and var.name)
    return frozenset(
        var.name for var in named if not memory.flows.moved_from([var]).isdisjoint(memory.stores)
    )


def _starts_warm(memory: Memory, loop: ir.Stmt, test: PointTest, state: set[Node]) -> bool:
    """Says whether the state goes into a lasting place, whose old value is tested only as that state."""
    flows = memory.flows
    tested = {node for side in test.sides for node in flows.parts_of(side)}
    for place in filter(flows.reached_from(state).__contains__, memory.stores):
        loads = memory.old_loads(place)
        before = memory.results_of(
            each for each in loads if all(arm.owner is not loop for arm in each.within)
        )
        is_start = not state.isdisjoint(flows.reached_from(memory.results_of(loads)))
        starting = flows.reached_from(before, avoiding=state)
        if is_start and tested.isdisjoint(starting) and not _is_advanced(memory, loop, state, place, before):
            return True
    return False


def _is_advanced(memory: Memory, loop: ir.Stmt, state: set[Node], place: Place, old: set[Node]) -> bool:
    """Says whether a loop starts from the old value plus a step that the point decides.

    A step that uses the last point too is taken for a guess at the new solution, and does not count.
    """
    flows = memory.flows
    point = [var for var in memory.arguments if memory.depends_on_point(var)]
    last_point = flows.moved_from(point).intersection(memory.stores) - {place}
    steps = flows.reached_from(point, avoiding={place}) - flows.reached_from(last_point, avoiding={place})
    from_old = flows.reached_from(old, avoiding={place})
    # If the solution is kept as it is, that tells it from the residual, which also starts as a difference.
    solution = {place} if place in flows.moved_from(state) else state
    for line in flows.lines:
        if any(arm.owner is loop for arm in line.within):
            break
        stmt = line.plain
        name = stmt.operator if isinstance(stmt, ir.Update) else ""
        if isinstance(stmt, ir.Assign):
            name = operation(memory.program, stmt.value)
        is_a_step = not from_old.isdisjoint(reads(stmt)) and not steps.isdisjoint(reads(stmt))
        if name in ("add", "sub") and is_a_step and not solution.isdisjoint(flows.moved_from(targets(stmt))):
            return True
    return False


def _tightness(memory: Memory, tolerance: Expr) -> bool | None:
    """Says whether the numbers behind a tolerance make it one for rounding, or None if unknown."""
    if tolerance == NONE:
        return True
    parts = tolerance.args if isinstance(tolerance, Op) else (tolerance,)
    numbers = [number for part in parts for number in _numbers_behind(memory, part, set())]
    if any(number is not None and is_tight(number) for number in numbers) or not numbers:
        return True
    return None if None in numbers else False


def _numbers_behind(memory: Memory, operand: Expr, seen: set[Expr]) -> list[float | None]:
    """Returns the factors and terms of a number as they are now, with None for each that is not known."""
    program = memory.program
    if constant := program.value(operand).constant:
        return [constant.value if isinstance(constant.value, int | float) else None]
    if isinstance(operand, Ref):
        operand = Attr(Ref(operand.module), operand.name)
    if isinstance(operand, Attr):
        owners = [subject for site in program.value(operand.base).sites for subject in site.subjects]
        found = [getattr(owner, "__dict__", {}).get(operand.name) for owner in owners]
        return [each if isinstance(each, int | float) else None for each in found] or [None]
    if operation(program, operand) in ("mul", "add", "builtins.max"):
        return [number for part in operands(operand) for number in _numbers_behind(memory, part, seen)]
    sources = [expr for _, var, expr in assignments(memory.flows) if var == operand and var not in seen]
    seen = seen | {operand}
    found = [number for expr in sources for number in _numbers_behind(memory, expr, seen)]
    return found if found and isinstance(operand, Var) else [None]
