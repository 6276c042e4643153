"""Draws curves with Matplotlib."""

import io
from typing import Any

import numpy as np

from codelist.cli.curves import Curves, Floats
from codelist.errors import refusal
from codelist.ir.position import Problem

FORMATS = ("png", "svg", "pdf")

_OUTLYING = 8  # Times the spread of most of a curve.


def figure_of(curves: Curves, form: str, *, phase: bool) -> bytes:
    try:
        from matplotlib.figure import Figure  # Without pyplot, which would look for a display.
    except ImportError:
        raise refusal(Problem("plots need Matplotlib", "pip install 'codelist[plots]'")) from None
    figure = Figure(figsize=(6.4, 4.8), dpi=120, layout="constrained")
    value, slope = (f"{curves.function}{prime}({curves.variable})" for prime in ("", "\N{PRIME}"))
    if phase:
        first = figure.subplots()
        _draw(first, curves.values, curves.slopes)
        _mark_direction(first)
        span = f"{curves.variable} from {curves.grid[0]:g} to {curves.grid[-1]:g}"
        first.set(xlabel=value, ylabel=slope, title=span, xlim=_limits(curves.values))
    else:
        first, second = figure.subplots(2, sharex=True)
        _draw(first, curves.grid, curves.values)
        _draw(second, curves.grid, curves.slopes)
        first.set(ylabel=value, xlim=(curves.grid[0], curves.grid[-1]))
        second.set(xlabel=curves.variable, ylabel=slope)
    if (count := curves.values.shape[1]) > 1:
        first.legend(first.lines[:count], [f"[{k}]" for k in range(count)])
    picture = io.BytesIO()
    figure.savefig(picture, format=form)
    return picture.getvalue()


def _draw(axes: Any, across: Floats, up: Floats) -> None:
    axes.plot(across, up)
    axes.grid(alpha=0.3)
    axes.set(ylim=_limits(up))


def _mark_direction(axes: Any) -> None:
    """Draws arrows that point the way in which the variable grows."""
    for line in list(axes.lines):
        points = line.get_xydata()
        for position in np.linspace(0, len(points) - 2, 7).astype(int)[1:-1]:
            tail, head = points[position : position + 2]
            if np.all(np.isfinite([tail, head])) and np.any(tail != head):
                axes.annotate(
                    "",
                    head,
                    tail,
                    arrowprops={"arrowstyle": "-|>", "color": line.get_color(), "shrinkA": 0, "shrinkB": 0},
                )


def _limits(numbers: Floats) -> tuple[float, float] | None:
    """Returns limits for an axis that keep a pole from flattening the rest of a curve, or None to show all.

    A curve without a gap has no pole.
    """
    finite = numbers[np.isfinite(numbers)]
    if finite.size in (0, numbers.size):
        return None
    low, high = np.quantile(finite, [0.1, 0.9])
    spread = high - low
    if not 0 < _OUTLYING * spread < np.ptp(finite):
        return None
    return max(low - spread, finite.min() - spread / 10), min(high + spread, finite.max() + spread / 10)
