"""Looks for a jump that moves with the parameters of an integrand or of a differential equation.

Such a jump adds a term to an integral's derivative which no derivative under the integral has.
"""

import contextlib
import itertools
from typing import Any

import numpy as np
from scipy import integrate

from codelist.templates.helpers.core.refusal import refuse
from codelist.templates.helpers.matrices.lanes import numeric_leaves
from codelist.templates.helpers.solvers.parameters import frozen


class Replacements(dict[int, Any]):
    """Gives `frozen` other numbers to put into its copy, and notes which of them it has taken."""

    def __init__(self) -> None:
        self.taken: set[int] = set()

    def __getitem__(self, key: int) -> Any:
        self.taken.add(key)
        return super().__getitem__(key)


def nudged(value: Any, random: Any) -> Any:
    """Returns a number or an array that is a little away from this one, in no particular direction."""
    moved = value + 1e-5 * random.uniform(1, 2, np.shape(value)) * np.where(value == 0, 1.0, value)
    return moved if isinstance(value, np.ndarray) else float(moved)


def nudged_problem(problem: Any, parameters: Any) -> Any:
    """Returns a copy with every parameter nudged, and raises LookupError if one cannot be reached."""
    random, copies = np.random.default_rng(0), Replacements()
    copies.update({id(leaf): nudged(leaf, random) for leaf, _ in numeric_leaves(parameters)})
    wanted = set(copies)
    copy = frozen(problem, copies)
    if not wanted <= copies.taken:
        raise LookupError
    return copy


def value_near(curve: Any, place: float) -> Any:
    """Steps aside from a single point without a value, such as `u / abs(u)` has."""
    for nearby in (place, place + 4 * np.spacing(place)):
        with contextlib.suppress(ArithmeticError, ValueError):
            if np.isfinite(value := curve(nearby)).all():
                return value
    return np.nan


def bend_of(values: Any) -> Any:
    return values[0] - 2 * values[1] + values[2]


def jump_between(curve: Any, low: float, high: float, scale: Any) -> Any:
    """Returns three close places around a jump, or None.

    It follows the half that bends most. A bend shrinks with the interval, and a jump does not. The middle
    half counts too, since a jump that takes its mean value at the centre of a half does not bend that one.
    """
    places = np.linspace(low, high, 3)
    values = [value_near(curve, place) / scale for place in places]
    for _ in range(50):
        places = np.linspace(places[0], places[2], 5)
        left, right = (value_near(curve, places[k]) / scale for k in (1, 3))
        values = [values[0], left, values[1], right, values[2]]
        bends = [np.abs(bend_of(values[k:])).max(initial=0.0) for k in range(3)]
        if not np.max(bends) > 1e-6:
            return None
        start = int(np.argmax(bends))
        places, values = places[start : start + 3], values[start : start + 3]
        if places[2] - places[0] <= 32 * np.spacing(np.abs(places).max()):
            break
    return places


def stays_in_place(curve: Any, nudged_curve: Any, around: Any, scale: Any) -> bool:
    """Says whether the jump is between the same places after the parameters have been nudged."""
    try:
        before, after = (
            bend_of([value_near(each, x) / scale for x in around]) for each in (curve, nudged_curve)
        )
    except Exception:  # The function need not take other parameters.
        return False
    return bool(np.all(np.abs(after - before) <= 1e-2 * np.abs(before) + 1e-7))


def require_continuous(curve: Any, nudged_curve: Any, places: Any, what: str, line: str) -> None:
    """Refuses a jump, unless `nudged_curve` has it at the same place."""
    with np.errstate(all="ignore"):
        scale: Any = 1e-300
        for place in places:
            scale = np.fmax(scale, np.abs(value_near(curve, place)))
        for start, end in itertools.pairwise(places):
            pending, fixed_jumps = [(start, end)], 0
            while pending:
                low, high = sorted(pending.pop())
                if (around := jump_between(curve, low, high, scale)) is None:
                    continue
                if fixed_jumps > 1000 or not stays_in_place(curve, nudged_curve, around, scale):
                    reason = f"the {what} jumps at {around[1]:.6g}, a place that may move with the parameters"
                    refuse(line, f"{reason}; split the range there")
                fixed_jumps, margin = fixed_jumps + 1, 1e-9 * abs(end - start)
                sides = [(low, around[0] - margin), (around[2] + margin, high)]
                pending += [(first, last) for first, last in sides if first < last]


def require_steady_integrand(
    function: Any, a: Any, b: Any, problem: Any, parameters: Any, options: Any, line: str
) -> None:
    places = set()

    def size(x: float) -> Any:
        places.add(x)
        return np.abs(function(x, problem)).sum()

    def nudged_curve(x: float) -> Any:
        return function(x, nudged_problem(problem, parameters))

    integrate.quad(size, a, b, full_output=1, **options)
    inside = sorted(places - {a, b})  # A weight has quad look at the limits themselves.
    require_continuous(lambda x: function(x, problem), nudged_curve, inside, "integrand", line)


def require_steady_rate(
    rate: Any, problem: Any, parameters: Any, t0: float, y0: Any, end: float, stepper: Any
) -> None:
    if end == t0:
        return
    atol = np.resize(stepper.atol, len(y0))
    path = stepper.solve(lambda t, y: rate(t, y, problem), (t0, end), y0, atol, dense_output=True)

    def nudged_curve(t: float) -> Any:
        state = nudged(path.sol(t), np.random.default_rng(1)) + 1e-9 * np.abs(path.y).max(axis=1)
        return rate(t, state, nudged_problem(problem, parameters))

    margin = 1e-9 * (end - t0)  # What happens at the ends belongs to the ranges beyond them.
    low, high = sorted((t0 + margin, end - margin))
    times = np.clip(path.t, low, high)
    require_continuous(lambda t: rate(t, path.sol(t), problem), nudged_curve, times, "rate", stepper.line)
