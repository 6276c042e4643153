"""Runs and checks the steps that give a loop marked `fixed-point` its derivative."""

import contextlib
import sys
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

LINE_SEARCH_HELP = "skip a line search once the residual is small, or use @codelist.implicit"


class OutOfLines(BaseException):
    """Stops a step that runs for too long. A handler of the user's for `Exception` lets it pass."""


class LineCount:
    """Counts the lines of Python that run in a `with` block, in any function, and stops them at a limit."""

    def __init__(self, limit: int) -> None:
        self.limit, self.count = limit, 0

    def __enter__(self) -> None:
        self.earlier = sys.gettrace()
        sys.settrace(self.note)

    def __exit__(self, *exception: Any) -> None:
        sys.settrace(self.earlier)

    def note(self, frame: Any, event: str, argument: Any) -> Any:
        self.count += 1
        if self.count > self.limit and frame.f_code.co_name != "__exit__":
            raise OutOfLines
        return self.note


class Trial:
    """Carries one direction through the steps of a loop."""

    def __init__(self, step: Any, state: Any, counters: Any, inputs: Any, line: str) -> None:
        self.step, self.inputs, self.line = step, inputs, line
        self.state, self.counters = snapshot((state, counters))
        self.most_lines = 0  # That one step may run. Zero is no limit.

    def starting_from(self, state: Any) -> "Trial":
        other = Trial(self.step, state, self.counters, self.inputs, self.line)
        other.most_lines = self.most_lines
        return other

    def advance(self, direction: Any) -> Any:
        """Takes one step, and returns what has become of the direction."""
        parts = like_value(direction, self.state)
        with LineCount(self.most_lines) if self.most_lines else contextlib.nullcontext():
            (self.state, self.counters), (parts, _) = self.step(
                parts if len(parts) > 1 else parts[0], *self.state, *self.counters, *self.inputs
            )
        return flat_numbers(parts)

    def moved(self, direction: Any) -> Any:
        """Does as `advance`, and refuses a step that fails."""
        try:
            return self.advance(direction)
        except ArithmeticError:
            self.give_up()
        except OutOfLines:
            refuse(self.line, f"an inner loop does not end once this one has converged; {LINE_SEARCH_HELP}")

    def give_up(self) -> NoReturn:
        refuse(self.line, "the derivative of this loop does not converge; use @codelist.implicit")

    def limit_lines(self, first: Any) -> None:
        """Allows each step many times the lines that it takes from the state that the loop began with."""
        lines = LineCount(5_000_000 + 1000 * count_numbers(first))
        try:
            with contextlib.suppress(Exception), lines:  # The loop itself may have left before this step.
                self.starting_from(first).advance(np.zeros(count_numbers(first)))
        except OutOfLines:
            refuse(
                self.line, f"an inner loop of this one takes too long, or does not end; {LINE_SEARCH_HELP}"
            )
        self.most_lines = 300_000 + 20 * lines.count

    def require_full_steps(self, direction: Any) -> None:
        """Refuses a step that gets much further from a point beside the fixed point than from that point.

        A line search does so: at the fixed point it finds no descent, and shrinks the step to almost nothing.
        """
        here = flat_numbers(self.state)
        beside = here + 1e-5 * direction * np.where(here == 0, 1.0, here)
        try:
            at_rest, nearby = (
                np.abs(self.starting_from(state).advance(direction) - direction).max()
                for state in (self.state, like_value(beside, self.state))
            )
        except (Exception, OutOfLines):  # The step need not be defined there.
            return
        if nearby > 200 * at_rest:
            refuse(
                self.line, f"this loop's steps shrink to nothing once it has converged; {LINE_SEARCH_HELP}"
            )


def steps_to_settle(
    step: Any, may_hang: bool, first: Any, state: Any, counters: Any, inputs: Any, line: str
) -> int:
    """Returns twice as many steps as a trial direction takes to die away, since higher derivatives lag.

    `may_hang` says that the step has a `while` loop, which may rely on the exits that were left out.
    """
    trial = Trial(step, state, counters, inputs, line)
    if may_hang:
        trial.limit_lines(first)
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
        if steps == 100 and size > 0.5:
            trial.require_full_steps(np.where(is_given, 0.0, start))
        earlier = earlier if steps % 10_000 else size
    for _ in range(steps + 8 if may_hang else 0):  # The steps that count are not watched, so try them all.
        before = flat_numbers(trial.state)
        trial.moved(np.zeros_like(direction))
        if not counters and np.array_equal(before, flat_numbers(trial.state)):
            break
    return 2 * steps + 8


def are_alike(first: Any, second: Any) -> bool:
    """Whether both are arrays or containers, with a number in each of the same places."""
    shapes = [[np.shape(leaf) for leaf, _ in numeric_leaves(each)] for each in (first, second)]
    return type(first) is type(second) and not is_number(first) and shapes[0] == shapes[1]


def resumed(value: Any, first: Any) -> Any:
    """A copy of what a loop ended with, with the derivatives that it started with."""
    if is_number(value):
        return constant_copy(value)
    return settled(value, first, False) if are_alike(first, value) else constant_copy(value)


# Without types, analysis takes every arm below for any value. A sum or a `copy()` might then be a list's, and
# share its items with the constant, which must not be changed. A difference or `np.array` shares nothing.


def constant_copy(value: Any) -> Any:
    """Returns a copy without derivatives, which the steps may change in place."""
    if is_number(value):
        return stop_derivative(value) - 0
    if is_array(value):
        return np.array(stop_derivative(value))
    if is_dict(value):
        return {key: constant_copy(value[key]) for key in value}
    if is_sequence(value):
        return same_sequence(value, [constant_copy(item) for item in value])
    return value


def settled(value: Any, moving: Any, in_place: bool) -> Any:
    """`value`, with the derivatives of every order that `moving` has."""
    if is_number(value):
        return stop_derivative(value) - (stop_derivative(moving) - moving)
    if is_array(value):
        finite = np.where(np.isfinite(moving), moving, 0)
        result = np.asarray(stop_derivative(value) - (stop_derivative(finite) - finite))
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
