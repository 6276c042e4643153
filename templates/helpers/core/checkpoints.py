"""Reverses a long loop from a few snapshots of its state, by Griewank's binomial schedule."""

import copy
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from codelist.templates.helpers.core.object_shadows import attribute_shadow
from codelist.templates.helpers.core.refusal import refuse
from codelist.templates.helpers.core.shadows import (
    Cell,
    Fields,
    is_array,
    is_dict,
    is_sequence,
    layout,
    snapshot,
    stored_attributes,
    total,
)
from codelist.templates.helpers.core.storage import accumulate


def steps_to_snapshot(steps: int, snapshots: int) -> int:
    """How far to go before the next snapshot, so that reversing the steps repeats the fewest."""
    repeats = 0
    while math.comb(snapshots + repeats, snapshots) < steps:
        repeats += 1
    too_many = steps - math.comb(snapshots - 1 + repeats, repeats)
    return max(1, too_many, math.comb(snapshots + repeats - 2, snapshots))


def parts_by_key(value: Any) -> dict[Any, Any]:
    if is_sequence(value):
        return dict(enumerate(value))
    return value if is_dict(value) else {} if isinstance(value, float | Cell) else stored_attributes(value)


def paired(first: Any, second: Any, seen: set[int]) -> Iterator[tuple[Any, Any]]:
    """Each part of `first`, once, with the part of `second` that stands in the same place."""
    if id(first) not in seen:
        seen.add(id(first))
        yield first, second
        others = parts_by_key(second)
        for key, part in parts_by_key(first).items():
            yield from paired(part, others.get(key), seen)


def is_same_leaf(first: Any, second: Any) -> bool:
    if is_array(first) or isinstance(first, float):
        return bool(np.array_equal(first, second, equal_nan=True))
    return True


class NotedItems:
    """Notes each item as it is taken, since the loop may change what it runs over, or stop early."""

    def __init__(self, iterable: Any, may_change: bool) -> None:
        self.iterable, self.may_change = iterable, may_change
        self.items: list[Any] = []

    def __iter__(self) -> Iterator[Any]:
        for item in self.iterable:
            self.items.append(snapshot(item) if self.may_change else item)
            yield item

    def __getitem__(self, position: int) -> Any:
        return self.items[position]


def repeatable(iterable: Any, may_change: bool) -> Any:
    return iterable if isinstance(iterable, range) else NotedItems(iterable, may_change)


class Checkpoints:
    """The state is a tuple of variables. Those with shadows come first.

    Each step that is reversed gets new shadows, which take over the adjoints from those of the step after it.
    """

    def __init__(
        self, snapshots: int, state: Any, shadows: Any, blank: Callable[[Any], Any], line: str
    ) -> None:
        self.snapshots, self.blank, self.line = snapshots, blank, line
        self.known: dict[int, tuple[Any, Any]] = {}  # The shadow of each thing that the loop was given.
        for value, shadow in zip(state, shadows):
            self._note(value, shadow)
        # The loop may change a part of its state and then drop it, while other code still holds that part.
        outermost = set(map(id, state))
        parts = [pair for key, pair in self.known.items() if key not in outermost]
        self.pinned = tuple(value for value, _ in parts)
        self.pinned_shadows = tuple(shadow for _, shadow in parts)
        self.stack = [(0, self._copied(state))]
        self.first = layout((self.pinned_shadows, *shadows))
        self.index = self.goal = self.remaining = 0

    def _copied(self, state: Any) -> Any:
        state = (self.pinned, *state)
        arrays = [part for part, _ in paired(state, None, set()) if isinstance(part, np.ndarray)]
        views = [array for array in arrays if array.base is not None]
        if any(view is not other and np.shares_memory(view, other) for view in views for other in arrays):
            refuse(
                self.line, "this loop keeps a view of an array that it changes; take the view inside the loop"
            )
        return copy.deepcopy(state)

    def _note(self, value: Any, shadow: Any) -> None:
        if id(value) not in self.known and not isinstance(shadow, Cell | None):
            self.known[id(value)] = value, shadow
            for key, part in parts_by_key(value).items():
                is_object = isinstance(shadow, Fields)
                self._note(
                    part,
                    attribute_shadow(shadow, value, key, part, self.blank, "") if is_object else shadow[key],
                )

    def _shadow(self, value: Any, made: dict[int, Any], known: dict[int, tuple[Any, Any]]) -> Any:
        """One for each thing, however often the state holds it. A known thing keeps the one that it has."""
        if id(value) in made:
            return made[id(value)]
        if is_sequence(value) and not isinstance(value, list):
            return tuple(self._shadow(item, made, known) for item in value)
        shadow = known[id(value)][1] if id(value) in known else self.blank(value)
        if not isinstance(shadow, Cell):
            made[id(value)] = shadow
        parts = {key: self._shadow(part, made, known) for key, part in parts_by_key(value).items()}
        if isinstance(shadow, list):
            shadow[:] = parts.values()
        elif isinstance(shadow, dict | Fields):
            entries = shadow if isinstance(shadow, dict) else vars(shadow)
            entries.clear()
            entries.update(parts)
        return shadow

    def after_loop(self, steps: int, state: Any) -> Any:
        """The shadows for the rest of the forward sweep."""
        self.remaining, self.outcome = steps, self._copied(state)
        shadows = self._shadow((self.pinned, *state)[: len(self.first)], {}, self.known)
        self.later = layout(shadows)
        return shadows[1:]

    def restored(self) -> Any:
        if self.stack[-1][0] >= self.remaining:
            self.stack.pop()
        self.index, state = self.stack[-1]
        self.goal = self.index
        state = copy.deepcopy(state)
        self.pinned = state[0]
        return state[1:]

    def advances(self, state: Any) -> bool:
        """Whether the step at `index` is only on the way to the one that is to be reversed."""
        if self.index == self.remaining - 1:
            return False
        if self.index == self.goal:
            if self.index > self.stack[-1][0]:
                self.stack.append((self.index, self._copied(state)))
            free, steps = self.snapshots - len(self.stack), self.remaining - self.index
            self.goal += steps_to_snapshot(steps, free + 1) if free else steps
        return True

    def before_step(self, state: Any) -> Any:
        if any(getattr(part, "base", None) is not None for part in state):
            self._copied(state)
        shadows = self._shadow((self.pinned, *state)[: len(self.first)], {}, {})
        self.earlier, self.pinned_shadows = layout(shadows), shadows[0]
        return shadows[1:]

    def after_step(self, state: Any, shadows: Any) -> None:
        if self.outcome is not None:
            if not all(is_same_leaf(*pair) for pair in paired(self.outcome[1:], state, set())):
                refuse(self.line, "this loop gave other values when it was run again; make it repeatable")
            self.outcome = None
        self.hand_over((self.pinned_shadows, *shadows))
        self.later, self.remaining = self.earlier, self.remaining - 1

    def hand_over(self, shadows: Any) -> None:
        moves = []
        for source, target in paired(self.later, shadows, set()):
            if isinstance(source, Cell | np.ndarray) and source is not target:
                moves.append((target, copy.copy(total(source))))
            if isinstance(source, np.ndarray) and source is not target:
                source[...] = 0  # It may be the loop's first shadow too.
        for target, adjoint in moves:
            accumulate(target, adjoint)

    def before_loop(self) -> None:
        self.hand_over(self.first)
