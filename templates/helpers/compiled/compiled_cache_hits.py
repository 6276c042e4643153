"""Defines Numba's versions of the helpers in `core/cache_hits.py`."""

# mypy: allow-untyped-decorators

from typing import Any

import numpy as np
from numba.core import types
from numba.extending import register_jitable

from codelist.templates.helpers.compiled.compiled import by_type
from codelist.templates.helpers.core.cache_hits import KEPT_VALUE, WIDEST_ROUNDING
from codelist.templates.helpers.core.refusal import Refusal


@by_type
def compiled_is_tight(tolerance: Any) -> Any:
    if isinstance(tolerance, types.BaseTuple) and len(tolerance):
        return lambda tolerance: compiled_is_tight(tolerance[0]) and compiled_is_tight(tolerance[1:])
    if isinstance(tolerance, types.BaseTuple | types.NoneType | types.Omitted):
        return lambda tolerance: True
    return lambda tolerance: np.all(np.asarray(tolerance) <= WIDEST_ROUNDING)


@register_jitable
def compiled_refuse_hit(line: str) -> None:
    raise Refusal(line + ": " + KEPT_VALUE)


@register_jitable
def compiled_unless_hit(
    outcome: Any, says_same: bool, first: Any, second: Any, tolerance: Any, line: str
) -> Any:
    if np.any(np.asarray(outcome) == says_same) and compiled_is_tight(tolerance):
        compiled_refuse_hit(line)
    return outcome


@register_jitable
def compiled_unless_all_hit(
    outcome: Any, says_same: bool, first: Any, second: Any, tolerance: Any, line: str
) -> Any:
    if compiled_has_converged(outcome, says_same, tolerance):
        compiled_refuse_hit(line)
    return outcome


@register_jitable
def compiled_unless_equal(first: Any, second: Any, line: str) -> None:
    if np.any(np.asarray(first) == np.asarray(second)):
        compiled_refuse_hit(line)


@register_jitable
def compiled_as_a_miss(
    outcome: Any, says_same: bool, first: Any, second: Any, tolerance: Any, line: str
) -> Any:
    if not np.any(np.asarray(outcome) == says_same) or not compiled_is_tight(tolerance):
        return outcome
    if tolerance is not None and np.any((np.asarray(first) != np.asarray(second)) & (outcome == says_same)):
        compiled_refuse_hit(line)
    return outcome == outcome if not says_same else outcome != outcome  # All true or all false, in its shape.


@register_jitable
def compiled_has_converged(outcome: Any, says_converged: bool, sizes: Any) -> bool:
    return bool(np.all(np.asarray(outcome) == says_converged)) and bool(compiled_is_tight(sizes))


@register_jitable
def compiled_has_hardly_run(passes: int, tests_met: tuple[bool, ...]) -> bool:
    return passes <= 1 and True in tests_met
