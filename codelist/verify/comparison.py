"""Compares a tangent, an adjoint and differences of the function itself, input by input."""

import functools
import inspect
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from codelist.errors import refusal
from codelist.ir.position import Problem
from codelist.verify.at_point import AtPoint
from codelist.verify.differences import Estimate, Vector, estimate, slope_of_stairs
from codelist.verify.findings import KINK, MODES_DIFFER, UNSETTLED, WRONG, Comparison, Row
from codelist.verify.flattening import Layout

TOLERANCE = 1e-6
_MOST_SINGLY = 64  # More entries than this are moved in groups, and a group that fails is halved.
_GROUPS = 16


def compare(
    function: Callable[..., Any],
    jvp: Callable[..., Any],
    vjp: Callable[..., Any],
    arguments: inspect.BoundArguments,
    wrt: Sequence[str],
    tolerance: float = TOLERANCE,
) -> Comparison:
    """Compares `jvp`, `vjp` and the function's differences at one point. It changes no argument."""
    if not 0 < tolerance < 1:
        raise refusal(
            Problem(f"a relative tolerance of {tolerance} checks nothing", "choose one such as 1e-6")
        )
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        subject = AtPoint(function, arguments, wrt)
        try:
            return _Comparer(subject, jvp, vjp, tolerance).run()
        except _OtherValue as error:
            return Comparison([], subject.inputs.size, str(error))


class _OtherValue(Exception):
    """Says that a derivative returned another value, or another structure, than the function."""

    pass


class _Comparer:
    """Takes the adjoints once, and then a tangent and differences for each input or group of inputs."""

    def __init__(
        self, subject: AtPoint, jvp: Callable[..., Any], vjp: Callable[..., Any], tolerance: float
    ) -> None:
        self.subject, self.jvp, self.inputs, self.outputs = subject, jvp, subject.inputs, subject.outputs
        self.tolerance = max(tolerance, 100 * self.outputs.precision)
        random = np.random.default_rng(0)
        self.sizes = np.where(np.isfinite(subject.point) & (subject.point != 0), abs(subject.point), 1.0)
        self.weights = random.uniform(0.5, 1, self.inputs.size) * random.choice((-1, 1), self.inputs.size)
        count = self.outputs.size
        self.seeds_singly = count <= _MOST_SINGLY
        self.seeds = np.eye(count) if self.seeds_singly else random.uniform(-1, 1, (2, count))
        self.adjoints = np.array([self._adjoint(vjp, seed) for seed in self.seeds])

    def run(self) -> Comparison:
        groups: list[Any] = []
        for root in self.inputs.values:
            spans = [leaf.span for leaf in self.inputs.leaves if leaf.route[0] == root]
            entries = np.arange(spans[0].start, spans[-1].stop) if spans else np.arange(0)
            if len(entries):
                groups += np.array_split(entries, len(entries) if len(entries) <= _MOST_SINGLY else _GROUPS)
        return Comparison([self._narrowed(group) for group in groups], self.inputs.size)

    def _adjoint(self, vjp: Callable[..., Any], seed: Vector) -> Vector:
        value, adjoint = self.subject.call(vjp, "the adjoint", self.outputs.filled(seed)["result"])
        self._check_value(value)
        names = list(self.inputs.values)
        return _vector(self.inputs, dict(zip(names, adjoint if len(names) > 1 else [adjoint])), "adjoint")

    def _tangent(self, direction: Vector) -> Vector:
        parts = tuple(self.inputs.filled(direction).values())
        value, tangent = self.subject.call(self.jvp, "the tangent", parts if len(parts) > 1 else parts[0])
        self._check_value(value)
        return _vector(self.outputs, {"result": tangent}, "tangent")

    def _check_value(self, value: object) -> None:
        expected = self.subject.value
        found = _vector(self.outputs, {"result": value}, "value")
        floor = 1e3 * self.outputs.precision * np.max(abs(expected), where=np.isfinite(expected), initial=0.0)
        is_close = np.isclose(found, expected, self.tolerance, floor, equal_nan=True)
        if not is_close.all():
            entry = int(np.argmin(is_close))
            raise _OtherValue(f"{self.outputs.name(entry)} is {found[entry]}, not {expected[entry]}")

    def _narrowed(self, group: Any) -> Row:
        """Returns the row of a group of inputs or, if the group fails, that of one input which does."""
        row = self._row(group)
        if not row.fault or len(group) == 1:
            return row
        for half in np.array_split(group, 2):
            if (narrower := self._narrowed(half)).fault:
                return narrower
        # Moved together, inputs can leave the domain or cross a kink, where alone they do not.
        return replace(row, fault="", remark="checked in parts")

    def _row(self, group: Any) -> Row:
        """Moves a group of inputs together, and reports the first faulty result, or else the steepest."""
        direction = np.zeros(self.inputs.size)
        direction[group] = 1.0 if len(group) == 1 else (self.weights * self.sizes)[group]
        size = self.sizes[group[0]] if len(group) == 1 else 1.0

        @functools.cache
        def moved(step: float) -> Vector:
            return self.subject.at(self.subject.point + step * direction) if step else self.subject.value

        def differences(side: int) -> Estimate:
            return estimate(moved, size, self.outputs.precision, side)

        tangent, adjoint = self._tangent(direction), self.adjoints[:, group] @ direction[group]
        found = differences(0)
        for side in (1, -1):  # At the edge of the domain.
            if np.isnan(found.slope).all():
                found = differences(side)
        is_discrete = len(group) == 1 and self.inputs.may_be_discrete(group[0])
        is_fixed = is_discrete and not found.is_settled.all()
        # A search to a coarse tolerance is exactly flat over short steps, like its derivative.
        is_flat = (found.slope == 0) & (tangent == 0)
        if is_flat.any() and not is_discrete:
            found = replace(found, slope=np.where(is_flat, slope_of_stairs(moved, size), found.slope))
        can_refute = found.is_settled | (found.error < abs(found.slope) / 50)
        faults = {
            MODES_DIFFER: self._modes_differ(tangent, adjoint, group, direction, found),
            WRONG: can_refute & self._differ(tangent, found.slope, 4 * found.error) & (not is_fixed),
            UNSETTLED: ~found.is_settled & (not is_fixed),
        }
        fault = next((fault for fault, where in faults.items() if where.any()), "")
        entry = int(np.argmax(faults[fault] if fault else abs(tangent)))
        remark = "an integer: not moved" if is_fixed else ""
        if not (fault or remark) and 4 * found.error[entry] > 100 * self.tolerance * abs(tangent[entry]) > 0:
            remark = f"only to within {4 * found.error[entry]:.1g}"
        if fault == WRONG and not is_flat[entry]:
            left, right = differences(-1), differences(1)
            # At a kink, central differences find the mean of the two slopes.
            doubt = left.error + right.error + abs(found.slope - (left.slope + right.slope) / 2)
            if abs(left.slope - right.slope)[entry] > 4 * doubt[entry]:
                fault = KINK
                remark = f"{left.slope[entry]:.6g} from the left, {right.slope[entry]:.6g} from the right"
        first, last = self.inputs.name(group[0]), self.inputs.name(group[-1])
        name = first if first == last else f"{first} to {last}"
        own_adjoint = adjoint[entry] if self.seeds_singly else None
        return Row(
            name, self.outputs.name(entry), tangent[entry], own_adjoint, found.slope[entry], fault, remark
        )

    def _modes_differ(
        self, tangent: Vector, adjoint: Vector, group: Any, direction: Vector, found: Estimate
    ) -> Any:
        """Says for each output whether the tangent and the adjoint disagree.

        Near zero, two right answers differ by what the differences cannot resolve either.
        """
        floor = np.where(found.is_settled, 4 * found.error, 0.0)
        cancelled = 1e3 * self.outputs.precision * (abs(self.adjoints[:, group]) @ abs(direction[group]))
        if self.seeds_singly:
            return self._differ(tangent, adjoint, floor + cancelled)
        floor = abs(self.seeds) @ (floor + 1e3 * self.outputs.precision * abs(tangent))
        return np.full(len(tangent), self._differ(self.seeds @ tangent, adjoint, floor + cancelled).any())

    def _differ(self, first: Vector, second: Vector, floor: Vector) -> Any:
        """Says for each entry whether two vectors differ by more than the tolerance and `floor` allow."""
        gap = abs(first - second)
        largest = np.max(abs(first), where=np.isfinite(first), initial=0.0)
        allowed = self.tolerance * np.minimum(abs(first), abs(second)) + floor + 1e-13 * largest
        return ~((first == second) | (np.isfinite(gap) & (gap <= allowed)))


def _vector(layout: Layout, values: dict[str, Any], role: str) -> Vector:
    try:
        return layout.vector(values)
    except ValueError as error:
        raise _OtherValue(f"in its {role}, {error}") from None
