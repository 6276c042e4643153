"""Looks for a jump that moves with the parameters of an integrand or of a differential equation.

Such a jump adds a term to an integral's derivative which no derivative under the integral has.
"""

import itertools
from typing import Any

import numpy as np
from scipy import integrate

from codelist.templates.helpers.core.refusal import refuse


def jump_between(curve: Any, low: float, high: float, scale: Any) -> float | None:
    """Follows the half that bends most. A bend shrinks with the interval, and a jump does not."""
    places = np.linspace(low, high, 3)
    values = [curve(place) / scale for place in places]
    for _ in range(50):
        places = np.linspace(places[0], places[2], 5)
        values = [values[0], curve(places[1]) / scale, values[1], curve(places[3]) / scale, values[2]]
        bends = [np.abs(values[k] - 2 * values[k + 1] + values[k + 2]).max(initial=0.0) for k in (0, 2)]
        if not max(bends) > 1e-6:
            return None
        start = 2 * int(bends[1] > bends[0])
        places, values = places[start : start + 3], values[start : start + 3]
    return float(places[1])


def require_continuous(curve: Any, places: Any, what: str, line: str) -> None:
    with np.errstate(all="ignore"):
        scale = np.abs([curve(place) for place in places]).max(axis=0, initial=1e-300)
        for low, high in itertools.pairwise(places):
            if (place := jump_between(curve, low, high, scale)) is not None:
                reason = f"the {what} jumps at {place:.6g}, a place that may move with the parameters"
                refuse(line, f"{reason}; split the range there")


def require_steady_integrand(function: Any, a: Any, b: Any, problem: Any, options: Any, line: str) -> None:
    places = set()

    def size(x: float) -> Any:
        places.add(x)
        return np.abs(function(x, problem)).sum()

    integrate.quad(size, a, b, full_output=1, **options)
    inside = sorted(places - {a, b})  # A weight has quad look at the limits themselves.
    if inside:
        require_continuous(lambda x: function(x, problem), inside, "integrand", line)


def require_steady_rate(rate: Any, problem: Any, t0: float, y0: Any, end: float, stepper: Any) -> None:
    if end != t0:
        atol = np.resize(stepper.atol, len(y0))
        path = stepper.solve(lambda t, y: rate(t, y, problem), (t0, end), y0, atol, dense_output=True)
        margin = 1e-9 * (end - t0)  # What happens at the ends belongs to the ranges beyond them.
        low, high = sorted((t0 + margin, end - margin))
        times = np.clip(path.t, low, high)
        require_continuous(lambda t: rate(t, path.sol(t), problem), times, "rate", stepper.line)
