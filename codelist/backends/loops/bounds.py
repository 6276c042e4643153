"""Proves inequalities between whole numbers, so that most indices need no check when the kernel runs."""

from codelist.backends.loops.nodes import FIRST, Node, apply, select, terms_of, whole

_DEPTH = 6  # Of substitutions. Each may split into two cases.
LONGEST = 2**40  # No axis is longer.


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
        if self._holds(number, _DEPTH):
            return True
        atoms = terms_of(number)[0].keys()
        related = (fact for fact in reversed(self.facts) if not atoms.isdisjoint(terms_of(fact)[0]))
        return any(self._holds(number - fact, _DEPTH // 2) for fact in related)

    def _holds(self, number: Node, depth: int) -> bool:
        terms, offset = terms_of(number)
        if not terms or not depth:
            return not terms and offset >= 0
        # The newest atom goes first, since its limits are stated in older ones, which may then cancel.
        atom = max(terms, key=lambda each: each.serial)
        weight = terms[atom]
        rest = number - atom * weight

        def holds_at(value: Node) -> bool:
            would_wrap = abs(offset + terms_of(value)[1] * weight) >= 2**63
            return not would_wrap and self._holds(rest + value * weight, depth - 1)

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
        if atom.op == "remainder":
            # A zero divisor has already made the kernel decline.
            return [FIRST if is_lower else right - 1] if self._holds(right, depth) else []
        if not (self._holds(left, depth) and self._holds(right, depth)):
            return []
        if is_lower:
            return [FIRST]
        if atom.op == "multiply":
            return []
        shrinks = self._holds(right - 2, depth) and self._holds(left - 1, depth)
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
