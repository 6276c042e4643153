"""Deals with the outcome of a test that may have found a result which an earlier call remembered.

The test compared `first` with `second`, and its outcome is `says_same` where they passed for the same.
`tolerance` is None for a test of equality, and may be a tuple of several.
"""

from typing import Any, NoReturn

import numpy as np

from codelist.templates.helpers.core.refusal import refuse
from codelist.templates.helpers.core.shadows import is_array, is_number, is_sequence

WIDEST_ROUNDING = 1e-4
KEPT_VALUE = (
    "a differentiated value equals one that was kept, so a remembered result may be used; use "
    "functools.lru_cache, or do without the cache; if this is a state and no cache, test a distance that is "
    "computed on a line marked '# codelist: constant'"
)


def is_tight(tolerance: Any) -> bool:
    """Says whether a tolerance is one for rounding. A wider one is part of the model, as a dead band is."""
    parts = tolerance if isinstance(tolerance, tuple) else (tolerance,)
    return all(part is None or bool(np.all(np.less_equal(part, WIDEST_ROUNDING))) for part in parts)


def hits_among(outcome: Any, says_same: bool, tolerance: Any) -> Any:
    """Returns which elements of an outcome are hits."""
    return np.equal(outcome, says_same) & is_tight(tolerance)


def as_a_miss(outcome: Any, says_same: bool, first: Any, second: Any, tolerance: Any, line: str) -> Any:
    """Returns the outcome that the test has at any point nearby, so that the result is computed again."""
    hits = hits_among(outcome, says_same, tolerance)
    if not np.any(hits):
        return outcome
    if tolerance is not None:
        is_exact = np.equal(first, second)
        if np.shape(hits) == np.shape(is_exact):
            is_exact = is_exact | ~hits
        if not np.all(is_exact):  # The remembered value is another point's, so a miss would change it.
            refuse_hit(line)
    if isinstance(outcome, np.ndarray):
        return np.full_like(outcome, not says_same)
    return type(outcome)(not says_same)


def unless_hit(outcome: Any, says_same: bool, first: Any, second: Any, tolerance: Any, line: str) -> Any:
    """Returns the outcome, or refuses if it is a hit."""
    if np.any(hits_among(outcome, says_same, tolerance)):
        refuse_hit(line)
    return outcome


def unless_all_hit(outcome: Any, says_same: bool, first: Any, second: Any, tolerance: Any, line: str) -> Any:
    """Returns the outcome, or refuses if each of its elements is a hit."""
    if np.all(hits_among(outcome, says_same, tolerance)):
        refuse_hit(line)
    return outcome


def unless_equal(first: Any, second: Any, line: str) -> None:
    """Refuses if any elements are equal."""
    if np.any(np.equal(first, second)):
        refuse_hit(line)


def refuse_hit(line: str) -> NoReturn:
    refuse(line, KEPT_VALUE)


def has_converged(outcome: Any, says_converged: bool, sizes: tuple[Any, ...]) -> bool:
    """Says whether a loop's test is met. `sizes` has its two sides if they may be too large for rounding."""
    return bool(np.all(hits_among(outcome, says_converged, sizes)))


def has_hardly_moved(before: Any, after: Any, tests_met: tuple[bool, ...]) -> bool:
    """Says whether an iteration converged so near its start that its derivative may not have converged."""
    if not any(tests_met):
        return False
    if is_sequence(before) and is_sequence(after) and len(before) == len(after):
        return all(has_hardly_moved(old, new, tests_met) for old, new in zip(before, after))
    if not all(is_number(each) or is_array(each) for each in (before, after)):
        return True
    size = np.max(np.abs(after), initial=0.0)
    return bool(np.max(np.abs(after - before), initial=0.0) <= WIDEST_ROUNDING * size)


def has_hardly_run(passes: int, tests_met: tuple[bool, ...]) -> bool:
    """Says whether an iteration converged in its first pass."""
    return any(tests_met) and passes <= 1
