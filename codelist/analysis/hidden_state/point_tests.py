"""Recognises the tests that ask whether two values are the same, and finds the lines that each one governs.

    x == last        np.allclose(x, last)        x in seen
    norm(x - last) < tolerance                   np.any(x - last)

A test that says "same" is a hit. Its outcome may reach a branch through `not`, `all`, a flag or a callee.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from codelist.analysis.hidden_state.value_flows import Line, Node, ValueFlows, operation
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir.expressions import NONE, ZERO, Attr, Call, Const, Expr, Op, Var, children
from codelist.ir.walk import reads, targets

# Whether each is true for values that are the same.
_EQUALITIES = {
    **dict.fromkeys("eq is in numpy.equal numpy.array_equal numpy.array_equiv".split(), True),
    **dict.fromkeys("ne is_not not_in numpy.not_equal".split(), False),
}
_CLOSENESS = ("math.isclose", "cmath.isclose", "numpy.isclose", "numpy.allclose")
_BELOW = ("lt", "le", "numpy.less", "numpy.less_equal")
_ABOVE = ("gt", "ge", "numpy.greater", "numpy.greater_equal")
_ANY_NONZERO = ("any", "numpy.any", "builtins.any", "numpy.count_nonzero")
_ALL_TRUE = ("all", "numpy.all", "builtins.all")
_TRUTH_TESTS = ("not", "builtins.bool", "nonzero", "numpy.nonzero", "numpy.flatnonzero", "numpy.argwhere")
_MAGNITUDES = frozenset(
    """
    builtins.abs math.fabs math.hypot math.dist numpy.absolute numpy.fabs numpy.square numpy.hypot
    numpy.linalg.norm numpy.linalg.vector_norm scipy.linalg.norm
    """.split()
)
_PRODUCTS = ("mul", "matmul", "dot", "numpy.dot", "numpy.vdot", "numpy.inner")
_NEGATIONS = ("not", "invert", "numpy.logical_not", "numpy.invert")
# Each of these is true at a hit if its operand is, and false if that is false.
_KEEPING_SENSE = (
    *_ANY_NONZERO,
    *_ALL_TRUE,
    *"builtins.bool builtins.len is_not bitand bitor getitem".split(),
)


@dataclass(eq=False)
class PointTest:
    """Describes one test, by the two sides that it compares and its tolerance, if it has one."""

    line: Line
    outcome: Var
    says_same: bool  # What the outcome is at a hit.
    sides: tuple[Expr, Expr]
    tolerance: Expr = NONE
    is_implied: bool = False  # The line is no test itself, so a hit can only be refused.
    # `follow_outcome` fills in the rest.
    steering: set[Node] = field(default_factory=set)  # What the outcome decides: flags, masks and positions.
    senses: dict[Node, bool] = field(default_factory=dict)  # Whether each is true at a hit, if known.
    governed: set[Line] = field(default_factory=set)

    def governs(self, line: Line) -> bool:
        """Says whether the outcome decides if a line runs, or which elements it takes."""
        return not self.steering.isdisjoint([*line.heads, *reads(line.stmt)])

    def arm_of(self, line: Line) -> bool | None:
        """Returns True if a line runs only at a hit, False if only at a miss, and otherwise None."""
        for arm in reversed(line.within):
            if isinstance(arm.owner, ir.If) and arm.owner.test in self.senses:
                return self.senses[arm.owner.test] == (arm.position == 0)
        return None

    def may_run_only_at_a_hit(self, line: Line) -> bool:
        """Says whether a line lies in the arm of a hit, or in one whose sense is not known."""
        branches = [arm.owner.test for arm in line.within if isinstance(arm.owner, ir.If)]
        known = self.arm_of(line)
        return not self.steering.isdisjoint(branches) if known is None else known

    def loops_ended(self) -> list[ir.For | ir.While]:
        """Returns the loops around the test that its outcome may end, from the innermost out."""
        loops = [arm.owner for arm in reversed(self.line.within) if isinstance(arm.owner, ir.For | ir.While)]
        return [
            loop for loop in loops if not self.steering.isdisjoint([loop.stop, getattr(loop, "test", None)])
        ]


def operands(expr: Expr) -> list[Expr]:
    """Returns the operands that are given by position, with a method's receiver first."""
    if isinstance(expr, Call):
        return [expr.function.base, *expr.args] if isinstance(expr.function, Attr) else list(expr.args)
    return list(children(expr))


def is_magnitude(program: ir.Program, expr: Expr) -> bool:
    """Says whether an operation drops the sign of its operand, as `abs`, a norm or a square does."""
    name, given = operation(program, expr), operands(expr)
    is_square = name == "pow" and given[1] in (Const(2), Const(2.0))
    is_times_itself = name in _PRODUCTS and len(set(given)) == 1
    return is_square or is_times_itself or name in _MAGNITUDES


def _unguarded(flows: ValueFlows) -> Iterator[tuple[Line, Var, Expr]]:
    """Yields the assignments, except tests that have a guard already, as those in a derivative do."""
    calls = [expr for _, _, expr in assignments(flows) if isinstance(expr, Call)]
    guards = {*helpers.STEERING, helpers.has_converged}
    guarded = {call.args[0] for call in calls if call.function in guards}
    return (each for each in assignments(flows) if each[1] not in guarded)


def equality_tests(flows: ValueFlows) -> Iterator[PointTest]:
    """Yields each comparison of two values for equality or closeness."""
    for line, target, expr in _unguarded(flows):
        name, given = operation(flows.program, expr), operands(expr)
        if name in _EQUALITIES and len(given) == 2:
            yield PointTest(line, target, _EQUALITIES[name], (given[0], given[1]))
        elif name in _CLOSENESS and isinstance(expr, Call) and len(given) >= 2:
            stated = [*given[2:4], *(value for keyword, value in expr.keywords if keyword != "equal_nan")]
            yield PointTest(line, target, True, (given[0], given[1]), Op("tuple", tuple(stated)))
        elif name in _ANY_NONZERO and len(given) == 1:
            yield PointTest(line, target, False, (given[0], ZERO))


def distance_tests(flows: ValueFlows, distances: set[Node]) -> Iterator[PointTest]:
    """Yields each comparison of one of these distances with a tolerance."""
    for line, target, expr in _unguarded(flows) if distances else ():
        name, given = operation(flows.program, expr), operands(expr)
        if (
            name in (*_BELOW, *_ABOVE)
            and len(given) == 2
            and (given[0] in distances) != (given[1] in distances)
        ):
            is_first = given[0] in distances
            distance, tolerance = given if is_first else reversed(given)
            if flows.program.value(distance).is_varied:  # A mark of `constant` opts out.
                yield PointTest(line, target, (name in _BELOW) == is_first, (distance, ZERO), tolerance)


def implied_tests(flows: ValueFlows, differences: set[Node]) -> Iterator[PointTest]:
    """Yields each of these differences that is itself taken for a truth value, as in `if norm(x - last):`."""
    tested = {line.stmt.test for line in flows.lines if isinstance(line.stmt, ir.If | ir.While)}
    for _, _, expr in assignments(flows):
        tested.update(operands(expr) if operation(flows.program, expr) in _TRUTH_TESTS else ())
    for line, target, _ in _unguarded(flows):
        if target in tested and target in differences:
            yield PointTest(line, target, False, (target, ZERO), is_implied=True)


def two_way_tests(flows: ValueFlows, is_kept: Callable[[Expr], bool]) -> Iterator[PointTest]:
    """Yields the tests `x < last` and `x > last` if there are both, since together they ask for a change."""
    tests = [
        PointTest(line, target, False, _in_order(expr), is_implied=True)
        for line, target, expr in _unguarded(flows)
        if operation(flows.program, expr) in ("lt", "gt")
    ]
    with_key = [test for test in tests if is_kept(test.sides[0]) != is_kept(test.sides[1])]
    if len({is_kept(test.sides[0]) for test in with_key}) == 2:
        yield from with_key


def _in_order(comparison: Expr) -> tuple[Expr, Expr]:
    """Returns the sides of `<` or `>`, with the one that is asked to be smaller first."""
    first, second = operands(comparison)
    return (first, second) if isinstance(comparison, Op) and comparison.name == "lt" else (second, first)


def assignments(flows: ValueFlows) -> Iterator[tuple[Line, Var, Expr]]:
    """Yields each line that assigns a variable, with that variable and its expression."""
    for line in flows.lines:
        if isinstance(stmt := line.plain, ir.Assign) and stmt.target:
            yield line, stmt.target, stmt.value


def needs_every_element(flows: ValueFlows, test: PointTest) -> bool:
    """Says whether only a hit in all elements counts, as in `np.all(x == last)` and `(x != last).any()`."""
    reductions = _ALL_TRUE if test.says_same else _ANY_NONZERO
    values = [
        getattr(line.plain, "value", ZERO) for line in test.governed if test.outcome in reads(line.stmt)
    ]
    return all(
        isinstance(value, Call)
        and operation(flows.program, value) in reductions
        and (operands(value), value.keywords) == ([test.outcome], ())
        for value in values
    )


def follow_outcome(flows: ValueFlows, test: PointTest) -> None:
    """Fills in what a test's outcome steers, in which sense, and which lines it thereby governs."""
    test.steering.add(test.outcome)
    test.senses[test.outcome] = test.says_same
    known = 0
    while known < len(test.steering):
        known = len(test.steering)
        for line in flows.lines:
            _steer(flows, test, line)
    test.governed.update(filter(test.governs, flows.lines))


def _steer(flows: ValueFlows, test: PointTest, line: Line) -> None:
    """Adds what one line makes of the values that the outcome steers so far."""
    program, stmt = flows.program, line.plain
    if isinstance(stmt, ir.Invoke):
        callee = program.functions[stmt.callee]
        for source, end in [*zip(stmt.arguments, callee.parameters), (callee.result, stmt.target)]:
            if isinstance(source, Var) and source in test.steering and end:
                _mark(test, [end], sense=test.senses.get(source))
        return
    value: Expr = flows.stored.get(line) or getattr(stmt, "value", None) or ZERO
    ends: list[Node] = [*targets(stmt), *flows.stores.get(line, ())]
    if isinstance(value, Const) and isinstance(value.value, bool | None):
        if test.governs(line):  # A flag is set.
            is_at_hit = test.arm_of(line)
            _mark(test, ends, sense=None if is_at_hit is None else bool(value.value) == is_at_hit)
        return
    is_appended = isinstance(stmt, ir.Assign) and line in flows.stored and not _is_lasting(flows, line)
    if is_appended and (is_at_hit := test.arm_of(line)) is not None:  # Whether the list is empty is a flag.
        _mark(test, [reads(stmt)[0]], sense=is_at_hit)
    sources = [node for node in [*reads(stmt), *flows.loads.get(line, ())] if node in test.steering]
    results = [value] if line in flows.stored else targets(stmt)
    name = operation(program, value)
    is_truth = isinstance(value, Var) or (name in (*_KEEPING_SENSE, *_NEGATIONS) and name != "getitem")
    # A differentiated number that is picked by the outcome steers nothing further.
    if sources and (is_truth or not any(program.value(each).is_varied for each in results)):
        sense = test.senses.get(sources[0])
        if name in _NEGATIONS or (name == "is" and NONE in operands(value)):
            sense = None if sense is None else not sense
        elif not isinstance(value, Var | Attr) and name not in _KEEPING_SENSE:
            sense = None
        _mark(test, ends, sense=sense)


def _is_lasting(flows: ValueFlows, store: Line) -> bool:
    return any(site.path for site, _ in flows.stores[store])


def _mark(test: PointTest, nodes: list[Node], *, sense: bool | None) -> None:
    test.steering.update(nodes)
    for node in nodes if sense is not None else ():
        test.senses.setdefault(node, bool(sense))
