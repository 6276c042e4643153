"""Guards against caches that outlive the call, whose hits give numbers without their derivatives.

A cache has a key, which is a place that keeps the point, and a test that compares it with the new point.
Where that test governs the store of a result, the derivative takes the way of a miss, as it would at any
point nearby, and so computes the result again:

    T1 = np.array_equal(x, self.last)      ->      T2 = np.array_equal(x, self.last)
                                                   T1 = as_a_miss(T2, ...)

That is only done where `repeated_misses.py` finds that a miss gives the same value. Otherwise a hit is
refused.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from codelist.analysis.hidden_state.earlier_calls import Memory
from codelist.analysis.hidden_state.point_tests import (
    PointTest,
    assignments,
    distance_tests,
    equality_tests,
    follow_outcome,
    implied_tests,
    needs_every_element,
    operands,
    two_way_tests,
)
from codelist.analysis.hidden_state.repeated_misses import RepeatedMisses
from codelist.analysis.hidden_state.value_flows import Line, Place, operation
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Call, Const, Expr, Op, variables
from codelist.ir.position import Problem
from codelist.ir.walk import map_targets, placed, reads, rewrite

_WAY_OUT = "use functools.lru_cache, or do without the cache"
_DIFFERENCES = ("sub", "truediv", "numpy.subtract", "math.dist")


def guard_caches(memory: Memory) -> None:
    """Makes each test of a cache miss, or refuses its hits. A look-up by a differentiated key is refused."""
    program, misses = memory.program, RepeatedMisses(memory)
    guards = dict(_guarded_look_ups(memory))
    for place in list(memory.stores):
        if _is_key(memory, place):
            guards = dict(_Cache(memory, misses, place).guards()) | guards
    for place in list(memory.stores):
        guards = dict(_guarded_skips(memory, place)) | guards
    for number, function in program.functions.items():
        body = rewrite(function.body, lambda stmt: guards.get(stmt, [stmt]))
        program.functions[number] = replace(function, body=body)


def _guarded_look_ups(memory: Memory) -> Iterator[tuple[ir.Stmt, ir.Block]]:
    """Refuses each look-up by the point in a lasting dict."""
    program = memory.program
    for line, target, expr in assignments(memory.flows):
        if isinstance(expr, Op) and expr.name == "getitem" and target in program.active:
            base, index = expr.args
            tables = (site for site in program.value(base).sites if site.kinds == kinds.DICT)
            is_kept = any((site, None) in memory.stores for site in tables)
            if is_kept and any(map(memory.depends_on_point, variables(index))):
                message = "a result is looked up by a differentiated value in a dict that outlives the call"
                where = line.stmt.where
                yield line.stmt, (ir.Unsupported(line.plain, Problem(message, _WAY_OUT, where), where=where),)


def _is_key(memory: Memory, place: Place) -> bool:
    """Says whether a place keeps the point from one call to the next.

    Unlike a key, a state is computed from what it held, and a work array is filled before it is read.
    """
    keeping = [memory.order[line] for line in memory.stores[place] if memory.stores_point(line)]
    is_read_first = any(memory.order[line] < min(keeping, default=0) for line in memory.loads[place])
    return is_read_first and place not in memory.flows.computed_from([place])


def _guarded_skips(memory: Memory, place: Place) -> Iterator[tuple[ir.Stmt, ir.Block]]:
    """Refuses the hits of a test that keeps an old solution if its residual is small at the new point."""
    flows = memory.flows
    old = memory.results_of(memory.old_loads(place))
    if memory.program.active.isdisjoint(old):
        return
    for test in distance_tests(flows, memory.sizes_at_point(old, of_differences=True)):
        if not any(isinstance(arm.owner, ir.For | ir.While) for arm in test.line.within):
            follow_outcome(flows, test)
            if place in _skipped_places(memory, test):
                yield test.line.stmt, _guarded(memory, test, may_miss=False)


def _skipped_places(memory: Memory, test: PointTest) -> list[Place]:
    """Returns the places where a hit may leave what an earlier call stored, for the derivative to read."""
    flows = memory.flows
    cleared = {site for line in test.governed for site in flows.removals.get(line, ())}
    decided = flows.moved_from(memory.results_of(test.governed))
    places = [place for place in memory.stores if place[0] in cleared or place in decided]
    return [place for place in places if _may_stay_old(memory, test, place)]


def _may_stay_old(memory: Memory, test: PointTest, place: Place) -> bool:
    """Says whether a place keeps a result that the derivative reads, and that a hit does not store anew."""
    stores = [line for line in memory.stores[place] if memory.stores_point(line)]
    at_a_hit = filter(test.arm_of, stores)
    is_renewed = any(memory.remembered.isdisjoint(reads(line.stmt)[:1]) for line in at_a_hit)
    is_read = not memory.program.active.isdisjoint(memory.results_of(memory.old_loads(place)))
    return bool(stores) and is_read and not is_renewed


def _guarded(memory: Memory, test: PointTest, *, may_miss: bool) -> ir.Block:
    """Returns the lines that run a test as written, and pass its outcome through a helper."""
    stmt, line = test.line.stmt, Const(str(test.line.stmt.where))
    if test.is_implied:
        return placed([stmt, ir.Assign(None, helpers.unless_equal(*test.sides, line))], stmt)
    refusing = helpers.unless_all_hit if needs_every_element(memory.flows, test) else helpers.unless_hit
    guard = helpers.as_a_miss if may_miss else refusing
    as_written = memory.program.new_variable(memory.program.value(test.outcome))
    outcome = guard(as_written, Const(test.says_same), *test.sides, test.tolerance, line)
    return placed(
        [map_targets(test.line.plain, lambda _: as_written), ir.Assign(test.outcome, outcome)], stmt
    )


class _Cache:
    """Finds the tests on one key, and decides what becomes of their hits."""

    def __init__(self, memory: Memory, misses: RepeatedMisses, key: Place) -> None:
        self.misses = misses
        self.memory, self.flows, self.program = memory, memory.flows, memory.program
        self.kept = self.flows.moved_from([key])
        meetings = {
            line: var for line, var, expr in assignments(self.flows) if self._takes_difference(line, expr)
        }
        self.differences = self.flows.reached_from(meetings.values())
        sizes = [var for line, var in memory.magnitudes if var in self.differences]
        sizes += [var for line, var in meetings.items() if isinstance(line.stmt, ir.Unsupported)]
        self.distances = self.flows.reached_from(sizes)

    def guards(self) -> Iterator[tuple[ir.Stmt, ir.Block]]:
        """Yields each statement that has to be guarded, with the lines that take its place."""
        tests = [
            *filter(self._compares_key, equality_tests(self.flows)),
            *distance_tests(self.flows, self.distances),
            *implied_tests(self.flows, self.differences),
            *filter(self._compares_key, two_way_tests(self.flows, self._is_kept)),
        ]
        for test in tests:
            follow_outcome(self.flows, test)
        tests = [test for test in tests if not self._ends_an_iteration(test)]
        deciding = [test for test in tests if _skipped_places(self.memory, test)]
        searches = [line for line, _, expr in assignments(self.flows) if self._searches(expr)]
        others = [test for test in tests if test not in deciding and self._steers_the_result(test)]
        # After a miss, a second search would still find the old entry.
        may_miss = bool(deciding) and not searches and not others and self.misses.give_the_same(deciding)
        for test in deciding:
            yield test.line.stmt, _guarded(self.memory, test, may_miss=may_miss)
        if not tests:  # `index` raises at a miss, so the line after it is reached only at a hit.
            for line in searches:
                found = ir.Assign(None, helpers.refuse_hit(Const(str(line.stmt.where))))
                yield line.stmt, placed([line.stmt, found], line.stmt)

    def _is_kept(self, operand: Expr) -> bool:
        return not self.kept.isdisjoint(self.flows.parts_of(operand))

    def _meet(self, given: Iterable[Expr]) -> bool:
        """Says whether some operand is the old key, and another is of this call's point."""
        of_point = [self._is_kept(each) for each in given if self.memory.depends_on_point(each)]
        return True in of_point and False in of_point

    def _takes_difference(self, line: Line, expr: Expr) -> bool:
        """Says whether a line may measure how far the point is from the key, as unread code may."""
        is_unread = isinstance(line.stmt, ir.Unsupported) and isinstance(expr, Call)
        is_difference = operation(self.program, expr) in _DIFFERENCES
        return (is_unread or is_difference) and self._meet(operands(expr))

    def _compares_key(self, test: PointTest) -> bool:
        """Says whether a test compares the key with the point, or their difference with zero."""
        first, second = test.sides
        constant = self.program.value(second).constant
        is_zero = constant is not None and constant.value == 0
        return first in self.differences if is_zero else self._meet(test.sides)

    def _searches(self, expr: Expr) -> bool:
        """Says whether an expression looks for the point among the keys, as `points.index(x)` does."""
        is_index = isinstance(expr, Call) and operation(self.program, expr) == "index"
        return is_index and self._meet(operands(expr))

    def _ends_an_iteration(self, test: PointTest) -> bool:
        """Says whether a test is one of convergence, which compares each pass of a loop with the last."""
        return any(self.memory.iterates(loop, side) for loop in test.loops_ended() for side in test.sides)

    def _steers_the_result(self, test: PointTest) -> bool:
        return not self.memory.needed.isdisjoint(self.memory.results_of(test.governed))
