"""Runs and checks the steps that give a loop marked `fixed-point` its derivative."""

from typing import Any, NoReturn

import numpy as np

from codelist.templates.helpers.core.refusal import is_unchanged, refuse
from codelist.templates.helpers.core.shadows import (
    is_array,
    is_dict,
    is_number,
    is_sequence,
    same_sequence,
    snapshot,
)
from codelist.templates.helpers.marks import stop_derivative
from codelist.templates.helpers.matrices.jacobians import flat_numbers, like_value
from codelist.templates.helpers.matrices.lanes import count_numbers, numeric_leaves


class Trial:
    """Carries one direction through the steps of a loop."""

    def __init__(self, step: Any, state: Any, counters: Any, inputs: Any, line: str) -> None:
        self.step, self.inputs, self.line = step, inputs, line
        self.state, self.counters = snapshot((state, counters))

    def moved(self, direction: Any) -> Any:
        parts = like_value(direction, self.state)
        try:
            (self.state, self.counters), (parts, _) = self.step(
                parts if len(parts) > 1 else parts[0], *self.state, *self.counters, *self.inputs
            )
        except ArithmeticError:
            self.give_up()
        return flat_numbers(parts)

    def give_up(self) -> NoReturn:
        refuse(self.line, "the derivative of this loop does not converge; use @codelist.implicit")


def steps_to_settle(step: Any, first: Any, state: Any, counters: Any, inputs: Any, line: str) -> int:
    """Twice as many as a trial direction takes to die away, since higher derivatives lag behind the first."""
    trial = Trial(step, state, counters, inputs, line)
    start = direction = flat_numbers(
        like_value(np.random.default_rng(0).uniform(1, 2, count_numbers(state)), state)
    )
    for _ in range(len(state) + 1):
        direction = trial.moved(direction)

    # Elements that no step computes, such as boundary values, keep the derivatives that they came with.
    is_given = np.isin(start, direction)
    as_it_came = [
        flat_numbers(old) == flat_numbers(new) if are_alike(old, new) else np.zeros(count_numbers(new), bool)
        for old, new in zip(first, state)
    ]
    if is_given.all() or (is_given & ~np.concatenate(as_it_came)).any():
        trial.give_up()

    direction, steps, size, earlier = np.where(is_given, 0.0, start), 0, 1.0, np.inf
    while not size < 1e-17:
        direction, steps = trial.moved(direction), steps + 1
        size = np.abs(direction).max()
        if not size < 1e100 or (steps % 10_000 == 0 and size > 0.9 * earlier):
            trial.give_up()
        earlier = earlier if steps % 10_000 else size
    return 2 * steps + 8


def are_alike(first: Any, second: Any) -> bool:
    """Whether both are arrays or containers, with a number in each of the same places."""
    shapes = [[np.shape(leaf) for leaf, _ in numeric_leaves(each)] for each in (first, second)]
    return type(first) is type(second) and not is_number(first) and shapes[0] == shapes[1]


def resumed(value: Any, first: Any) -> Any:
    """A copy of what a loop ended with, with the derivatives that it started with."""
    if is_number(value):
        return stop_derivative(value)
    return settled(value, first, False) if are_alike(first, value) else snapshot(stop_derivative(value))


def settled(value: Any, moving: Any, in_place: bool) -> Any:
    """`value`, with the derivatives of every order that `moving` has."""
    if is_number(value):
        return stop_derivative(value) + (moving - stop_derivative(moving))
    if is_array(value):
        finite = np.where(np.isfinite(moving), moving, 0)
        result = np.asarray(stop_derivative(value) + (finite - stop_derivative(finite)))
        if in_place:
            value[...] = result
            return value
        return result
    if is_dict(value):
        entries = {key: settled(value[key], moving[key], in_place) for key in value}
        if in_place:
            value.update(entries)
            return value
        return entries
    if is_sequence(value):
        parts = [settled(item, other, in_place) for item, other in zip(value, moving, strict=True)]
        if in_place and isinstance(value, list):
            value[:] = parts
            return value
        return same_sequence(value, parts)
    return value


def require_kept(given: Any, before: Any, state: tuple[Any, ...], line: str) -> None:
    if not is_unchanged(given, before) and not any(given is part for part in state):
        refuse(line, "this loop changes an array and then lets go of it; copy it before the loop")
