"""Samples a function and its derivative along a range, for `codelist plot`."""

import copy
import math
import sys
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

import codelist
from codelist.cli.points import bind_point, parse_point
from codelist.errors import CodelistError, refusal
from codelist.ir.position import Problem
from codelist.request import Request

Floats = NDArray[np.float64]

_MOST_POINTS = 1_000_000
_MOST_CURVES = 10
_RANGE_HELP = "name a parameter and two increasing numbers, as in --range 'x=-1:4' or --range 't=0:2*pi'"


@dataclass(frozen=True)
class Curves:
    """Holds the samples, with a row for each point and a column for each component. NaN leaves a gap."""

    function: str
    variable: str
    grid: Floats
    values: Floats
    slopes: Floats


def parse_range(text: str, count: int) -> tuple[str, Floats]:
    name, _, ends = text.partition("=")
    try:
        (bounds,) = parse_point(f"{name}=[{ends.replace(':', ',')}]").values()
        low, high = map(float, bounds)  # type: ignore[call-overload]
    except (CodelistError, TypeError, ValueError, OverflowError):
        raise refusal(Problem(f"cannot read the range {text!r}", _RANGE_HELP)) from None
    if not 0 < high - low < math.inf:
        raise refusal(Problem(f"the range {text!r} is empty or endless", _RANGE_HELP))
    if not 2 <= count <= _MOST_POINTS:
        raise refusal(Problem(f"cannot draw {count} points", f"give --points from 2 to {_MOST_POINTS}"))
    return name.strip(), np.linspace(low, high, count)


def sample(request: Request, others: dict[str, object], grid: Floats) -> Curves:
    """Evaluates the function and its slope on the grid, except at points where it raises or is not real."""
    (name,) = request.wrt
    if name in others:
        raise refusal(Problem(f"'{name}' is in both --range and --at", "leave it out of --at"))
    arguments = bind_point(others | {name: float(grid[len(grid) // 2])}, request)
    jvp = codelist.jvp(request.function, name)
    found: dict[int, Floats] = {}
    failures: list[str] = []
    for position, x in enumerate(grid.tolist()):
        arguments.arguments[name] = x
        args, keywords = copy.deepcopy((arguments.args, arguments.kwargs))  # The function may change them.
        try:
            with np.errstate(all="ignore"):
                pair = jvp(1.0, *args, **keywords)
        except CodelistError:
            raise
        except Exception as error:
            failures.append(f"at {name}={x:g} it raises {type(error).__name__}: {error}")
            continue
        if (components := _components(request, pair)) is not None:
            found[position] = components
        else:
            failures.append(f"at {name}={x:g} it is not a finite real number")
    if not found:
        message = f"{request.label} has no value in this range: {failures[0]}"
        raise refusal(Problem(message, "choose another --range, or other arguments with --at"))
    if len({each.shape for each in found.values()}) > 1:
        raise refusal(Problem(f"the size of the result changes with {name}", "return one element of it"))
    if failures:
        print(f"warning: {len(failures)} of {len(grid)} points are left out; {failures[0]}", file=sys.stderr)
    table = np.full((len(grid), *next(iter(found.values())).shape), np.nan)
    table[list(found)] = list(found.values())
    return Curves(request.label.rpartition(".")[2].rpartition(":")[2], name, *_broken_at_jumps(grid, table))


def _components(request: Request, pair: object) -> Floats | None:
    """Returns the value in a row above the derivative, or None if the value is not finite and real."""
    try:
        both = np.array(pair)
    except ValueError:
        both = np.array(None)
    if both.dtype.kind not in "biufc" or not 0 < both.size <= 2 * _MOST_CURVES:
        message = f"{request.label} must return a number, or at most {_MOST_CURVES} of them, to be drawn"
        raise refusal(Problem(message, "return one element of its result"))
    if np.any(both.imag) or not np.any(np.isfinite(both[0])):
        return None
    return np.where(np.isfinite(both), both.real, np.nan).astype(float).reshape(2, -1)


def _broken_at_jumps(grid: Floats, table: Floats) -> tuple[Floats, Floats, Floats]:
    """Returns the grid, the values and the slopes, with a gap at each pole or step.

    Those lie where the rise between two points is none that the slopes explain.
    """
    values, slopes = table[:, 0], table[:, 1]
    width = grid[1] - grid[0]
    with np.errstate(all="ignore"):
        rise = np.diff(values, axis=0)
        least = width * np.minimum(slopes[:-1], slopes[1:])
        most = width * np.maximum(slopes[:-1], slopes[1:])
        unexplained = np.maximum(least - rise, rise - most)
        typical = np.median(np.nan_to_num(abs(rise)), axis=0)
        noise = 1e-9 * np.maximum(abs(values[:-1]), abs(values[1:]))
        jumps = unexplained > np.minimum(abs(least), abs(most)) + typical + noise
    after = np.flatnonzero(jumps.any(axis=1)) + 1
    gaps = np.where(jumps[after - 1, None], np.nan, table[after])
    table = np.insert(table, after, gaps, axis=0)
    return np.insert(grid, after, grid[after]), table[:, 0], table[:, 1]
