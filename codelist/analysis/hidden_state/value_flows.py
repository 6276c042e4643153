"""Follows where a program's values go, whether or not their derivatives go with them.

A value is either moved, as by a copy, a store or a call, or something is computed from it. The outcome of a
test is neither: it only steers, so no flow leads through one, nor through an index.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Set
from dataclasses import dataclass
from functools import cached_property

from codelist.analysis.core.frame import subject_of
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Attr, Call, Const, Expr, Op, Ref, Var, variables
from codelist.ir.opcodes import COMPARISON
from codelist.ir.values import Site
from codelist.ir.walk import blocks, reads, targets
from codelist.rules.registry import name_of

Place = tuple[Site, Hashable]  # With an attribute, a key or a position. None stands for any item.
Node = Var | Place

_COPYING = frozenset(
    """
    copy tolist astype ravel flatten reshape item pop get builtins.float builtins.list builtins.tuple
    numpy.array numpy.asarray numpy.copy numpy.ravel numpy.reshape numpy.atleast_1d numpy.where numpy.vstack
    numpy.append numpy.concatenate copy.copy copy.deepcopy helpers.indexable helpers.numeric
    """.split()
)
_DESCRIBING = frozenset("shape size ndim dtype builtins.len numpy.shape numpy.size numpy.ndim".split())


@dataclass(frozen=True)
class Arm:
    """Names one block of a branch, a loop or a `try`."""

    owner: ir.Stmt
    position: int  # Among the owner's blocks.


@dataclass(frozen=True, eq=False)
class Line:
    """Holds one statement, with the blocks that it lies in, from the target's body inwards through calls."""

    stmt: ir.Stmt
    within: tuple[Arm, ...]

    @property
    def plain(self) -> ir.Stmt:
        """Returns the statement without what it means for derivatives."""
        return self.stmt.primal if isinstance(self.stmt, ir.Wrapper) else self.stmt

    @cached_property
    def heads(self) -> list[Var]:
        """Returns the variables that decide whether, or how often, the line runs."""
        owners = (arm.owner for arm in self.within if isinstance(arm.owner, ir.If | ir.For | ir.While))
        return [var for owner in owners for var in reads(owner)]


def operation(program: ir.Program, expr: Expr) -> str:
    """Returns the name of an operator, a method, an attribute or a function with a rule, or else ""."""
    match expr:
        case Op(name) | Call(Attr(_, name)) | Attr(_, name):
            return name
        case Call(function):
            return name_of(subject_of(program.value(function))) or ""
    return ""


def _in_running_order(
    program: ir.Program, block: ir.Block, seen: set[int], within: tuple[Arm, ...]
) -> Iterator[Line]:
    """Yields the lines of a block, with those of each callee before its first call."""
    for stmt in block:
        if isinstance(stmt, ir.Choice):
            yield from _in_running_order(program, stmt.body, seen, within)
            continue
        if isinstance(stmt, ir.Invoke) and stmt.callee not in seen:
            seen.add(stmt.callee)
            yield from _in_running_order(program, program.functions[stmt.callee].body, seen, within)
        yield Line(stmt, within)
        for position, inner in enumerate(blocks(stmt)):
            yield from _in_running_order(program, inner, seen, (*within, Arm(stmt, position)))


class ValueFlows:
    """Holds the graph of all flows between a program's variables and places."""

    def __init__(self, program: ir.Program) -> None:
        self.program = program
        self.lines = list(_in_running_order(program, program.functions[0].body, {0}, ()))
        self.loads: dict[Line, list[Place]] = defaultdict(list)
        self.stores: dict[Line, list[Place]] = defaultdict(list)
        self.stored: dict[Line, Expr] = {}  # The value of each store.
        self.removals: dict[Line, frozenset[Site]] = {}  # What each line deletes from.
        self.computing: set[Line] = set()
        self.testing: set[Line] = set()  # They give a truth value, a size or a shape.
        self._moves: dict[Node, set[Node]] = defaultdict(set)
        self._computations: dict[Node, set[Node]] = defaultdict(set)
        self._move_sources: dict[Node, set[Node]] = defaultdict(set)
        self._sources: dict[Node, set[Node]] = defaultdict(set)
        for line in self.lines:
            self._follow(line)

    def moved_from(self, starts: Iterable[Node]) -> set[Node]:
        """Returns the nodes that may hold these very values, or parts or copies of them."""
        return _closure(starts, [self._moves])

    def reached_from(self, starts: Iterable[Node], avoiding: Set[Node] = frozenset()) -> set[Node]:
        """Returns the nodes that these values reach by any flow that avoids some others."""
        return _closure(starts, [self._moves, self._computations], avoiding)

    def computed_from(self, starts: Iterable[Node]) -> set[Node]:
        """Returns the nodes that these values reach through at least one computation."""
        return self.reached_from(
            end for node in self.reached_from(starts) for end in self._computations[node]
        )

    def feeds_itself(self, node: Node, avoiding: Set[Node]) -> bool:
        """Says whether a node is computed from its own earlier value, by a way that avoids some others."""
        computed = (end for each in self.reached_from([node], avoiding) for end in self._computations[each])
        return node in self.reached_from(computed, avoiding)

    def leading_to(self, ends: Iterable[Node]) -> set[Node]:
        """Returns the nodes from which some flow leads to these."""
        return _closure(ends, [self._sources])

    def influences_on(self, ends: Iterable[Node], avoiding: Set[Node]) -> set[Node]:
        """Returns the nodes that lead to these by flows, or as a test or an index, avoiding some others."""
        return _closure(ends, [self._sources, self._controls], avoiding)

    @cached_property
    def _controls(self) -> dict[Node, set[Node]]:
        """Maps each node to all that its lines read, and to the heads of the blocks around them."""
        controls: dict[Node, set[Node]] = defaultdict(set)
        for line in self.lines:
            given = [] if isinstance(line.stmt, ir.Invoke) else [*reads(line.stmt), *self.loads.get(line, ())]
            for end in [*targets(line.stmt), *self.stores.get(line, ())]:
                controls[end].update(given, line.heads)
        return controls

    def moved_into(self, ends: Iterable[Node]) -> set[Node]:
        """Returns the nodes whose very values these may hold."""
        return _closure(ends, [self._move_sources])

    def parts_of(self, operand: Expr) -> set[Node]:
        """Returns the nodes that an operation reads when it takes this operand whole."""
        sites = self.program.value(operand).sites
        sequences = [site for site in sites if site.kinds & (kinds.ARRAY | kinds.SEQUENCE)]
        return {*variables(operand), *((site, key) for site in sequences for key in (None, *site.fields))}

    def _follow(self, line: Line) -> None:
        """Adds the flows, loads and stores of one line."""
        stmt = line.plain
        match stmt:
            case ir.Delete(Attr(base) | Op(_, (base, _))) | ir.Assign(_, Call(Attr(base, "clear" | "pop"))):
                self.removals[line] = self.program.value(base).sites
        match stmt:
            case ir.Invoke(target, key, arguments):
                callee = self.program.functions[key]
                for argument, parameter in zip(arguments, callee.parameters):
                    self._link(self._moves, variables(argument), [parameter])
                self._link(self._moves, [callee.result], targets(stmt))
            case ir.Update(None, _, place, value):
                self.loads[line] = self.stores[line] = places = self._places(place)
                self.stored[line] = value
                self._compute(line, [*places, *self.parts_of(value)], places)
            case ir.Store(place, value):
                self._store(line, value, self._places(place))
            case ir.Assign(_, Call(Attr(base, "append" | "insert"), (*_, value))) if self._is_list(base):
                self._store(line, value, [(site, None) for site in self.program.value(base).sites])
            case ir.Assign(Var() as target, Op("tuple" | "list" | "dict") as display):
                self._display(target, display)
            case ir.Assign(Var() as target, value) if self._only_steers(target, value):
                self.testing.add(line)
                self.loads[line] = self._items(reads(stmt))
            case ir.Assign(Var() as target, Attr() | Ref() | Op("getitem") as place):
                self.loads[line] = [each for own in self._places(place) for each in _with_other_keys(own)]
                self._link(self._moves, [*self.loads[line], *reads(stmt)[:1]], [target])
            case ir.Assign(Var() as target, Var() | Op("constant") as value):
                self._link(self._moves, variables(value), [target])
            case ir.Assign(Var() as target, value):
                self.loads[line] = self._items(reads(stmt))
                sources: list[Node] = [*reads(stmt), *self.loads[line]]
                if isinstance(line.stmt, ir.Mirror) or operation(self.program, value) in _COPYING:
                    self._link(self._moves, sources, [target])
                else:
                    self._compute(line, sources, [target])
            case ir.For(target, iterable):
                self.loads[line] = self._items(variables(iterable))
                if operation(self.program, iterable) != "builtins.range":
                    self._link(self._moves, [*variables(iterable), *self.loads[line]], [target])
            case ir.Update() | ir.Unpack():
                self._compute(line, [*reads(stmt), *self._items(reads(stmt))], targets(stmt))

    def _is_list(self, base: Expr) -> bool:
        return self.program.value(base).may_be(kinds.LIST)

    def _only_steers(self, target: Var, value: Expr) -> bool:
        """Says whether an expression is a test, or gives a size or a shape."""
        result = self.program.value(target)
        is_truth = result.only(kinds.BOOL | kinds.ARRAY) and not result.dtype & ~kinds.BOOL
        is_test = is_truth or (isinstance(value, Op) and value.name in COMPARISON)
        is_load = isinstance(value, Var | Ref | Attr) or operation(self.program, value) == "getitem"
        return (is_test and not is_load) or operation(self.program, value) in _DESCRIBING

    def _display(self, target: Var, display: Op) -> None:
        """Links each item to its own place, so that the two halves of a pair are not confused."""
        for site in self.program.value(target).sites:
            for position, item in enumerate(display.args):
                if site.path is None and (display.name != "dict" or position % 2):
                    index = display.args[position - 1] if display.name == "dict" else Const(position)
                    key = self._key(site, index)
                    self._link(self._moves, variables(item), [(site, key)])

    def _places(self, place: Expr) -> list[Place]:
        match place:
            case Ref(module, name):
                return self._places(Attr(Ref(module), name))
            case Attr(base, name):
                return [(site, name) for site in self.program.value(base).sites]
            case Op("getitem", (base, index)):
                return [(site, self._key(site, index)) for site in self.program.value(base).sites]
        return []

    def _key(self, site: Site, index: Expr) -> Hashable:
        known = self.program.value(index).constant
        key = known.value if known else None
        if site.kinds == kinds.TUPLE and isinstance(key, int) and site.length:
            return key % site.length
        return key if isinstance(key, str) else None

    def _items(self, operands: Iterable[Expr]) -> list[Place]:
        return [node for operand in operands for node in self.parts_of(operand) if not isinstance(node, Var)]

    def _store(self, line: Line, value: Expr, places: list[Place]) -> None:
        self.stores[line], self.stored[line] = places, value
        self._link(self._moves, variables(value), places)

    def _compute(self, line: Line, sources: Iterable[Node], ends: Iterable[Node]) -> None:
        self.computing.add(line)
        self._link(self._computations, sources, ends)

    def _link(self, edges: dict[Node, set[Node]], sources: Iterable[Node], ends: Iterable[Node]) -> None:
        for source in sources:
            for end in ends:
                edges[source].add(end)
                self._sources[end].add(source)
                if edges is self._moves:
                    self._move_sources[end].add(source)


def _with_other_keys(place: Place) -> list[Place]:
    """Returns the places that one may be. In a dict or a tuple, a key that is not known may be any other."""
    site, key = place
    if site.kinds not in (kinds.DICT, kinds.TUPLE):
        return [place]
    return [place, *((site, other) for other in site.fields)] if key is None else [place, (site, None)]


def _closure(
    starts: Iterable[Node], graphs: list[dict[Node, set[Node]]], avoiding: Set[Node] = frozenset()
) -> set[Node]:
    found = set(starts) - avoiding
    pending = list(found)
    while pending:
        node = pending.pop()
        added = {end for edges in graphs for end in edges.get(node, ()) if end not in found} - avoiding
        found |= added
        pending += added
    return found
