"""Guards the points where a first derivative is a convention, so that a second one would mislead.

Each guard returns its value, and has a rule that refuses at such a point.
"""

from typing import Any

import numpy as np

from codelist.templates.helpers.core.refusal import refuse


def at_tip_of_cone(value: Any, is_tip: Any) -> Any:
    return value


def require_no_tip(derivative: Any, is_tip: Any, line: str) -> Any:
    if np.any(is_tip):
        refuse(line, "a norm or a deviation is zero here, and has no second derivative; use a sum of squares")
    return derivative


def require_still(tangent: Any, is_tip: Any, line: str) -> Any:
    """A length that stays zero, such as a point's distance from itself, does no harm."""
    return require_no_tip(tangent, is_tip & (np.abs(tangent) > 0), line)


def per_length(parts: Any, length: Any) -> Any:
    """The slopes of a length, from half those of its square. They are zero where it is."""
    is_zero = np.equal(length, 0)
    if not is_zero.any():
        return parts / length
    return at_tip_of_cone(parts, is_zero) / np.where(is_zero, np.inf, length)[()]


def at_repeated_values(value: Any, is_repeated: Any) -> Any:
    return value


def require_simple(derivative: Any, is_repeated: Any, line: str) -> Any:
    if np.any(is_repeated):
        refuse(
            line,
            "no second derivative exists through repeated eigenvalues, or repeated or zero singular values; "
            "use trace, slogdet, expm or products of the matrix",
        )
    return derivative
