"""Extrapolates finite differences, with an error bar. They check derivatives, and never stand in for one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
_RATIO = 4.0
_SMALLEST, _LARGEST = 2.0**-23, 2.0**-3  # Steps, as shares of the input's size.
_SETTLED = 1e-3


@dataclass(frozen=True)
class Estimate:
    slope: Vector  # NaN where the function is not defined nearby.
    error: Vector
    is_settled: NDArray[np.bool_]


def estimate(moved: Callable[[float], Vector], size: float, precision: float, side: int = 0) -> Estimate:
    """Estimates the slope of `moved` at zero: from both sides, or with a `side` of 1 or -1 from that one.

    `size` is the magnitude of the input, and `precision` the relative rounding error of the results.
    """
    centre = moved(0.0)
    unit = 2.0 ** np.ceil(np.log2(max(size, 2.0**-990)))  # With a power of two, most steps are exact.
    step = max(min(unit, 1.0) * _SMALLEST, unit * 2.0**-40)
    quotients: list[Vector] = []
    roundings: list[Vector] = []
    variation = np.zeros_like(centre)
    while step <= max(unit, 1.0) * _LARGEST:
        ahead, behind = (moved(step * sign) if side != -sign else centre for sign in (1, -1))
        quotients.append((ahead - behind) / (step if side else 2 * step))
        roundings.append(4 * precision * np.maximum(abs(ahead), abs(behind)) / step)
        variation = np.fmax(variation, np.fmax(abs(ahead - centre), abs(behind - centre)) / max(unit, step))
        step *= _RATIO
        # Steps longer than the input itself change its sign, so they are the last resort.
        if step > unit * _LARGEST:
            slope, error, rounding = _best(quotients, roundings, side)
            if np.max(error, initial=0.0) <= 1e-8 * np.max(abs(slope), initial=0.0):
                break
    slope, error, rounding = _best(quotients, roundings, side)
    noise = 1e3 * np.fmax(rounding, precision * np.nanmax(variation, initial=0.0))
    allowed = np.fmax(_SETTLED * np.fmax(abs(slope), variation), noise)
    return Estimate(slope, error, np.isfinite(slope) & (error <= allowed))


def slope_of_stairs(moved: Callable[[float], Vector], size: float) -> Vector:
    """Returns the slope that long steps to the left and to the right both find, and elsewhere zero."""
    step = size / 64
    left, right = ((moved(sign * step) - moved(0.0)) / (sign * step) for sign in (-1, 1))
    return np.where(abs(left - right) < 0.1 * abs(left + right), (left + right) / 2, 0.0)


def _best(quotients: list[Vector], roundings: list[Vector], side: int) -> tuple[Vector, Vector, Vector]:
    """Returns Richardson's extrapolation, its error and its rounding, at the step whose error is smallest."""
    table = np.array(quotients)
    for order in (1, 2) if side else (2, 4):
        table = table[:-1] + (table[:-1] - table[1:]) / (_RATIO**order - 1)
    gaps = abs(np.diff(table, axis=0))
    slope, error, rounding = (np.full(table.shape[1], start) for start in (np.nan, np.inf, 0.0))
    for k in range(1, len(gaps)):
        own_error = np.maximum(gaps[k], gaps[k - 1] / _RATIO) + roundings[k]
        # A long step may jump a narrow feature and look exact, so it must agree with the shorter ones.
        is_better = (own_error < error) & ~(abs(table[k] - slope) > 10 * error)
        slope[is_better], error[is_better] = table[k][is_better], own_error[is_better]
        rounding[is_better] = roundings[k][is_better]
    return slope, error, rounding
