"""Proves inequalities between whole numbers, so that most indices need no check when the kernel runs."""

from codelist.backends.loops.nodes import FIRST, Node, apply, select, terms_of, whole

_DEPTH = 6  # Of substitutions. Each may split into two cases.
LONGEST = 2**40  # No axis is longer.

# Coefficients and a constant. Proofs use these and not nodes, whose arithmetic wraps round at 64 bits.
_Sum = tuple[dict[Node, int], int]


def _plus(total: _Sum, number: Node, weight: int) -> _Sum:
    """Add a multiple of a whole number, exactly."""
    terms, (added, offset) = dict(total[0]), terms_of(number)
    for atom, coefficient in added.items():
        terms[atom] = terms.get(atom, 0) + weight * coefficient
    return {atom: each for atom, each in terms.items() if each}, total[1] + weight * offset


class Bounds:
    """Knows limits for some atoms: counters, lengths, and what a check has already confined."""

    def __init__(self) -> None:
        self.lowest: dict[Node, Node] = {}
        self.highest: dict[Node, Node] = {}
        self.facts: list[Node] = []  # Each is at least zero wherever the code that is being built runs.

    def confine(self, atom: Node, lowest: Node, highest: Node) -> None:
        """Note limits that hold wherever the atom has a value."""
        self.lowest[atom], self.highest[atom] = lowest, highest

    def is_nonnegative(self, number: Node) -> bool:
        total = terms_of(number)
        if self._holds(total, _DEPTH):
            return True
        related = (fact for fact in reversed(self.facts) if not total[0].keys().isdisjoint(terms_of(fact)[0]))
        return any(self._holds(_plus(total, fact, -1), _DEPTH // 2) for fact in related)

    def _holds(self, total: _Sum, depth: int) -> bool:
        terms, offset = total
        if not terms or not depth:
            return not terms and offset >= 0
        # The newest atom goes first, since its limits are stated in older ones, which may then cancel.
        atom = max(terms, key=lambda each: each.serial)
        weight = terms[atom]
        rest = _plus(total, atom, -weight)

        def holds_at(value: Node) -> bool:
            return self._holds(_plus(rest, value, weight), depth - 1)

        if atom.op in ("minimum", "maximum"):
            needs_both = (atom.op == "minimum") == (weight > 0)
            return (all if needs_both else any)(map(holds_at, atom.args))
        if atom.op == "select":
            return all(map(holds_at, atom.args[1:]))
        return any(map(holds_at, self._limits(atom, is_lower=weight > 0, depth=depth - 1)))

    def _limits(self, atom: Node, *, is_lower: bool, depth: int) -> list[Node]:
        if atom in self.lowest:
            return [(self.lowest if is_lower else self.highest)[atom]]
        if atom.op not in ("remainder", "floor_divide", "multiply"):
            return []
        left, right = atom.args

        def is_at_least(number: Node, least: int) -> bool:
            return self._holds(_plus(({}, -least), number, 1), depth)

        if atom.op == "remainder":
            # A zero divisor has already made the kernel decline.
            return [FIRST if is_lower else right - 1] if is_at_least(right, 0) else []
        if not (is_at_least(left, 0) and is_at_least(right, 0)):
            return []
        if is_lower:
            return [FIRST]
        if atom.op == "multiply":
            return []
        shrinks = is_at_least(right, 2) and is_at_least(left, 1)
        return [left - 1 if shrinks else left]

    def smaller(self, first: Node, second: Node) -> Node:
        if self.is_nonnegative(second - first):
            return first
        return second if self.is_nonnegative(first - second) else apply("minimum", first, second)

    def larger(self, first: Node, second: Node) -> Node:
        if self.is_nonnegative(first - second):
            return first
        return second if self.is_nonnegative(second - first) else apply("maximum", first, second)

    def from_the_end(self, index: Node, length: Node) -> Node:
        """Count a negative index from the end, as Python does."""
        if self.is_nonnegative(index):
            return index
        if self.is_nonnegative(-1 - index):
            return index + length
        return select(index < 0, index + length, index)

    def magnitude(self, number: Node) -> float:
        """Bound the absolute value of a whole number, without regard to overflow."""
        terms, offset = terms_of(number)
        return abs(offset) + sum(abs(weight) * self._magnitude_of(atom) for atom, weight in terms.items())

    def _magnitude_of(self, atom: Node) -> float:
        if atom in self.lowest:
            return max(self.magnitude(self.lowest[atom]), self.magnitude(self.highest[atom]))
        match atom.op:
            case "multiply":
                return self.magnitude(atom.args[0]) * self.magnitude(atom.args[1])
            case "minimum" | "maximum" | "select":
                return max(map(self.magnitude, atom.args[-2:]))
            case "floor_divide" | "remainder":
                return self.magnitude(atom.args[atom.op == "remainder"])
        return 2**63

    def confine_to_size(self, atom: Node, limit: int) -> None:
        self.confine(atom, whole(-limit), whole(limit))
