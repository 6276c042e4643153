"""Proves that an equation has exactly one root in an interval, and closes in on it.

By the mean value theorem, each root in a box X lies in N = m - f(m) / f'(X), for any m in X. If N lies
strictly inside X and f'(X) does not hold zero, then X holds exactly one root.
"""

import math

import codelist
from codelist import Interval


def kepler(anomaly, eccentricity=0.5, mean_anomaly=1.0):
    return anomaly - eccentricity * math.sin(anomaly) - mean_anomaly


def rall(x):
    return (x - 1) * (x + 3) / (x + 2)


def prove_root(f, box):
    """Returns a narrow interval around the only root in the box, or None if that could not be proved."""
    bounds, is_proved = codelist.enclose(f), False
    while True:
        _, slope = bounds(box)
        if 0 in slope:
            return None
        middle = Interval((box.lo + box.hi) / 2)
        value, _ = bounds(middle)
        newton = middle - value / slope
        is_proved = is_proved or box.lo < newton.lo <= newton.hi < box.hi
        lo, hi = max(box.lo, newton.lo), min(box.hi, newton.hi)
        if lo > hi:  # The box holds no root.
            return None
        if (lo, hi) == (box.lo, box.hi):
            return box if is_proved else None
        box = Interval(lo, hi)


def main():
    for f, box in ((kepler, Interval(1, 2)), (rall, Interval(0.8, 1.3)), (rall, Interval(2, 3))):
        root = prove_root(f, box)
        print(f"{f.__name__} over {box}:", "no root proved" if root is None else f"one root, in {root}")


if __name__ == "__main__":
    main()
