"""Works out what a program reads that an earlier call of it may have stored."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property

from codelist.analysis.hidden_state.point_tests import assignments, is_magnitude, operands
from codelist.analysis.hidden_state.value_flows import Line, Node, Place, ValueFlows, operation
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Expr, Var
from codelist.ir.values import Site, reachable
from codelist.ir.walk import reads, targets

_SUBTRACTIONS = ("sub", "numpy.subtract")
_ROUNDINGS = {"builtins.round", "numpy.round", "numpy.around", "round"}  # The last is the method.


def may_remember(program: ir.Program, seeded: set[Site]) -> bool:
    """Says whether the result depends on storage that the program changes, and that outlives the call."""
    return any(site.path and site.written for site in program.active_sites - seeded)


class Memory:
    """Indexes the places that outlive the call, by the lines that store into them and load from them."""

    def __init__(self, program: ir.Program, seeded: set[Site]) -> None:
        self.program, self.flows = program, ValueFlows(program)
        self.order = {line: position for position, line in enumerate(self.flows.lines)}
        self.stores: dict[Place, list[Line]] = defaultdict(list)
        self.loads: dict[Place, list[Line]] = defaultdict(list)
        for line in self.flows.lines:
            for place in self.flows.stores.get(line, ()):
                if place[0].path and place[0] not in seeded:
                    self.stores[place].append(line)
        for line in self.flows.lines:
            for place in filter(self.stores.__contains__, self.flows.loads.get(line, ())):
                self.loads[place].append(line)

    def old_loads(self, place: Place) -> list[Line]:
        """Returns the loads of a place before which no store into all of it is certain to have run."""
        whole = self.stores[place] if place[1] is not None else []
        return [load for load in self.loads[place] if not any(self._dominates(each, load) for each in whole)]

    def _dominates(self, store: Line, load: Line) -> bool:
        """Says whether a store comes before a load, in a block that holds the load too."""
        return self.order[store] < self.order[load] and load.within[: len(store.within)] == store.within

    def results_of(self, lines: Iterable[Line]) -> set[Node]:
        """Returns the variables and places that these lines give a value."""
        return {node for line in lines for node in [*targets(line.stmt), *self.flows.stores.get(line, ())]}

    def stores_point(self, line: Line) -> bool:
        """Says whether a store keeps something that depends on the point."""
        return self.depends_on_point(self.flows.stored[line])

    def depends_on_point(self, operand: Expr) -> bool:
        """Says whether an operand is differentiated, or is the text, hash or rounding of one that is."""
        return self.program.value(operand).is_varied or operand in self._digests

    @cached_property
    def arguments(self) -> list[Var]:
        """Returns the target's parameters, except those that hold a lasting place, as `self` may."""
        owners = {site for site, _ in self.stores}
        parameters = self.program.functions[0].parameters
        return [var for var in parameters if owners.isdisjoint(reachable(self.program.value(var).sites))]

    @cached_property
    def remembered(self) -> set[Node]:
        """Returns the nodes that may hold what a lasting place held."""
        return self.flows.moved_from(self.stores)

    @cached_property
    def needed(self) -> set[Node]:
        """Returns the nodes whose values the result may depend on."""
        return self.flows.leading_to(self.flows.parts_of(self.program.functions[0].result))

    @cached_property
    def magnitudes(self) -> list[tuple[Line, Node]]:
        """Returns each line that drops a sign, with its result."""
        return [
            (line, var) for line, var, expr in assignments(self.flows) if is_magnitude(self.program, expr)
        ]

    def sizes_at_point(self, old: set[Node], *, of_differences: bool) -> set[Node]:
        """Returns the magnitudes that depend both on these old values and on the new point.

        With `of_differences`, a subtraction must lie on the way, as it does for a residual.
        """
        flows, kept = self.flows, self.flows.reached_from(old)
        computed = [
            (line, var, expr)
            for line, var, expr in assignments(flows)
            if line in flows.computing and var in kept
        ]
        met = flows.reached_from(
            var
            for line, var, _ in computed
            if any(self.depends_on_point(each) and each not in kept for each in reads(line.stmt))
        )
        if of_differences:
            differences = (var for _, var, expr in computed if operation(self.program, expr) in _SUBTRACTIONS)
            met = flows.reached_from(met.intersection(differences))
        return flows.reached_from(var for _, var in self.magnitudes if var in met)

    @cached_property
    def _digests(self) -> set[Node]:
        """Returns the nodes that tell one point from another, although they have no derivative."""
        made = (var for line, var, expr in assignments(self.flows) if self._makes_digest(line, var, expr))
        return self.flows.reached_from(made)

    def _makes_digest(self, line: Line, target: Expr, expr: Expr) -> bool:
        name = operation(self.program, expr)
        # A whole number more often picks a bin than a remembered result.
        has_digits = name in _ROUNDINGS and len(operands(expr)) + len(getattr(expr, "keywords", ())) > 1
        is_of_varied = any(self.program.value(var).is_varied for var in reads(line.stmt))
        is_text = self.program.value(target).may_be(kinds.PRINTED)
        return is_text or (is_of_varied and (has_digits or name == "builtins.hash"))

    def iterates(self, loop: ir.Stmt, operand: Expr) -> set[Node]:
        """Returns the values behind an operand that each pass of a loop computes from their last ones."""
        inside = [line for line in self.flows.lines if any(arm.owner is loop for arm in line.within)]
        behind = self.results_of(inside) & self.flows.leading_to(self.flows.parts_of(operand))
        outside = self.results_of(self.flows.lines) - self.results_of(inside)
        return {node for node in behind if self._is_varied(node) and self.flows.feeds_itself(node, outside)}

    def _is_varied(self, node: Node) -> bool:
        return self.program.value(node).is_varied if isinstance(node, Expr) else node[0].varied
