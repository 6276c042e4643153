"""Decides whether the way of a miss may be taken at a hit, which it may only if the value stays the same.

That tells a cache from a state that reacts to a change of its input. A controller that clears its integral at
a new set point has the same test as a cache, but to clear it again would change what the controller does.
"""

import random
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from codelist.analysis.core.frame import subject_of
from codelist.analysis.hidden_state.earlier_calls import Memory
from codelist.analysis.hidden_state.point_tests import PointTest, assignments, equality_tests, operands
from codelist.analysis.hidden_state.value_flows import Line, Node, Place, operation
from codelist.frontend.source.importing import module_name_of
from codelist.ir import statements as ir
from codelist.ir.expressions import Attr, Call, Const, Expr
from codelist.ir.values import Site, reachable
from codelist.ir.walk import reads, targets

_CLOCKS_AND_DICE = ("numpy.random", "time")
_GENERATORS = (random.Random, np.random.Generator, np.random.RandomState)


class RepeatedMisses:
    """Judges the tests of one program by what a miss would do at the point that was kept."""

    def __init__(self, memory: Memory) -> None:
        self.memory, self.flows, self.program = memory, memory.flows, memory.program
        self._result = self.flows.parts_of(self.program.functions[0].result)

    def give_the_same(self, tests: list[PointTest]) -> bool:
        """Says whether a miss of these tests, which share a key, would compute and leave what a hit finds."""
        governed = {line for test in tests for line in test.governed}
        steering = {node for test in tests for node in test.steering}
        influences = self.flows.influences_on(self._result, avoiding=steering)
        return not (
            any(self._computes_otherwise(test, influences) for test in tests)
            or self._has_a_result_that_is_not_kept(governed, steering)
            or self._is_changed_between_misses(governed, influences)
            or self._counts_every_entry(governed)
        )

    def _computes_otherwise(self, test: PointTest, influences: set[Node]) -> bool:
        """Says whether a hit does more than hand on what was kept, or a miss takes more than the point."""
        if test.is_implied:
            return True
        needed = self._giving(self.memory.needed - test.steering, test.governed)
        return (
            any(self._makes_a_value(line) and test.may_run_only_at_a_hit(line) for line in needed)
            or any(map(self._uses_more_than_the_point, needed))
            or self._uses_what_was_kept(test, needed, self._giving(influences, test.governed))
        )

    def _giving(self, nodes: set[Node], lines: set[Line]) -> list[Line]:
        """Returns those of the lines that give one of these nodes a value."""
        return [line for line in lines if not nodes.isdisjoint(self.memory.results_of([line]))]

    def _makes_a_value(self, line: Line) -> bool:
        """Says whether a line computes or writes out a value, rather than handing one on."""
        value = getattr(line.plain, "value", None)
        return line in self.flows.computing or (isinstance(value, Const) and value.value is not None)

    def _uses_what_was_kept(self, test: PointTest, needed: list[Line], influential: list[Line]) -> bool:
        """Says whether a miss computes from what an earlier point left, or stores it elsewhere.

        Such are `x - self.last`, `self.stage += 1`, `self.on = not self.on` and `self.older = self.last`.
        """
        memory, flows = self.memory, self.flows
        computed = memory.results_of(line for line in needed if line in flows.computing) - test.steering
        storing = [line for line in influential if line in flows.stored and not test.arm_of(line)]
        for place, stores in memory.stores.items():
            if not any(memory.stores_point(line) or line in test.governed for line in stores):
                continue
            loads = (line for line in memory.old_loads(place) if not self._is_renewed(test, place, line))
            old = flows.reached_from(memory.results_of(loads), avoiding=memory.stores.keys())
            if not old.isdisjoint(computed) or any(self._keeps_anew(line, place, old) for line in storing):
                return True
        return False

    def _keeps_anew(self, store: Line, place: Place, old: set[Node]) -> bool:
        """Says whether a store keeps a place's old values elsewhere, or something that is made from them."""
        flows, value = self.flows, self.flows.stored[store]
        if self.memory.stores.keys().isdisjoint(flows.stores[store]):
            return False
        is_same_place = place in flows.stores[store]
        if (is_same_place and store in flows.computing) or (not is_same_place and value in old):
            return True
        makers = (line for line in self._makers.get(value, ()) if not self._hands_on(line))
        return any(not old.isdisjoint(reads(line.stmt)) for line in makers)

    @cached_property
    def _makers(self) -> dict[Expr, list[Line]]:
        """Maps each variable to the lines that assign it."""
        makers: dict[Expr, list[Line]] = defaultdict(list)
        for line, var, _ in assignments(self.flows):
            makers[var].append(line)
        return makers

    def _hands_on(self, line: Line) -> bool:
        return line not in self.flows.computing and line not in self.flows.testing

    def _has_a_result_that_is_not_kept(self, governed: set[Line], steering: set[Node]) -> bool:
        """Says whether a miss makes a value that reaches the result without being stored for the next hit."""
        memory, flows = self.memory, self.flows
        stored = (flows.stored[line] for lines in memory.stores.values() for line in lines)
        holders = reachable(self._sites_of(stored))
        inside = [(site, key) for site in holders for key in (None, *site.fields)]
        kept = flows.moved_into([*memory.stores, *inside])
        made = memory.results_of(filter(self._makes_a_value, governed)) - steering
        return not self._result.isdisjoint(flows.reached_from(made, avoiding=kept))

    def _is_renewed(self, test: PointTest, place: Place, load: Line) -> bool:
        """Says whether a miss has stored into a place before this load, which then reads nothing old."""
        order = self.memory.order
        earlier = (line for line in self.memory.stores[place] if order[line] < order[load])
        return any(line in test.governed and line not in self.flows.computing for line in earlier)

    def _uses_more_than_the_point(self, line: Line) -> bool:
        """Says whether a line takes a value that may differ between two calls at one point."""
        if line not in self.flows.computing and line not in self.flows.stored:
            return False
        return not self._unsteady.isdisjoint([*reads(line.stmt), *targets(line.stmt)])

    @cached_property
    def _unsteady(self) -> set[Node]:
        """Returns all that follows from a counter, a clock, a random draw or an argument with no key."""
        flows, memory = self.flows, self.memory
        counters = [place for place in memory.stores if place in flows.computed_from([place])]
        passive = [place for place in counters if not any(map(memory.stores_point, memory.stores[place]))]
        draws = [var for _, var, expr in assignments(flows) if self._is_a_draw(expr)]
        with_key = [test for test in equality_tests(flows) if not memory.remembered.isdisjoint(test.sides)]
        compared = {side for test in with_key for side in test.sides}
        unkeyed = [
            var
            for var in memory.arguments
            if not memory.depends_on_point(var) and compared.isdisjoint(flows.moved_from([var]))
        ]
        return flows.reached_from([*passive, *draws, *unkeyed])

    def _is_a_draw(self, expr: Expr) -> bool:
        """Says whether an expression draws a random number or reads the clock."""
        if not isinstance(expr, Call):
            return False
        if isinstance(expr.function, Attr):
            is_named_so = expr.function.name in vars(np.random.Generator)
            receivers = self.program.value(expr.function.base).sites
            return any(is_named_so if site.opaque else site.cls in _GENERATORS for site in receivers)
        function = subject_of(self.program.value(expr.function))
        owner = getattr(function, "__self__", None)  # `random.random` is a method of a hidden generator.
        return isinstance(owner, _GENERATORS) or module_name_of(function).startswith(_CLOCKS_AND_DICE)

    def _is_changed_between_misses(self, governed: set[Line], influences: set[Node]) -> bool:
        """Says whether what a miss stores is changed by other lines too, so that a miss would reset it."""
        memory, flows = self.memory, self.flows
        renewed = {
            place
            for place, stores in memory.stores.items()
            if place in influences and not governed.isdisjoint(stores)
        }
        held = self._sites_of(memory.results_of(line for place in renewed for line in memory.loads[place]))
        for line in flows.lines:
            if line in governed:
                continue
            places = flows.stores.get(line, [])
            changed = {site for site, _ in places}
            if isinstance(line.plain, ir.Update) and not places:  # As `u *= 0.9` changes an array.
                changed = self._sites_of([line.plain.place])
            is_lasting = any(site.path for site in held & changed)
            if is_lasting or not renewed.isdisjoint(places):
                return True
        return False

    def _sites_of(self, nodes: Iterable[Node | Expr]) -> set[Site]:
        return {site for node in nodes if isinstance(node, Expr) for site in self.program.value(node).sites}

    def _counts_every_entry(self, governed: set[Line]) -> bool:
        """Says whether a miss adds to a list that is summed or counted, where a second entry would show."""
        memory, flows = self.memory, self.flows
        appending = {line for line in governed if isinstance(line.plain, ir.Assign)}
        lists = [place for place, stores in memory.stores.items() if not appending.isdisjoint(stores)]
        loads = [line for place in lists for line in memory.loads[place] if not self._takes_the_last(line)]
        entries = flows.reached_from(memory.results_of(loads), avoiding=memory.results_of(governed))
        computed = memory.results_of(flows.computing)
        return not memory.needed.isdisjoint(entries & computed)

    def _takes_the_last(self, line: Line) -> bool:
        value = getattr(line.plain, "value", None)
        if value is None or operation(self.program, value) != "getitem":
            return False
        index = self.program.value(operands(value)[1]).constant
        return index is not None and index.value == -1
