"""Restates `max` and `min` of three numbers without any list, since a table of costs asks at every cell."""

from typing import Any

from codelist.templates.helpers.marks import constant, with_derivative


def shared_among_three(best: Any, x: Any, y: Any, z: Any) -> Any:
    """Equal numbers share the derivative evenly. Python picks a NaN only if it comes first."""
    total, count = 0, 0
    if x == best or x != x:
        total, count = total + x, count + 1
    if y == best:
        total, count = total + y, count + 1
    if z == best:
        total, count = total + z, count + 1
    return with_derivative(best, total / count)


def largest_of_three(x: Any, y: Any, z: Any, /) -> Any:
    return shared_among_three(max(max(constant(x), constant(y)), constant(z)), x, y, z)


def smallest_of_three(x: Any, y: Any, z: Any, /) -> Any:
    return shared_among_three(min(min(constant(x), constant(y)), constant(z)), x, y, z)
