"""Defines lazy towers, each of which is a value with all its derivatives."""

import functools
import itertools
import threading
from typing import Any

from codelist.arithmetic.series import PowerSeries
from codelist.templates.helpers.lifted.series import is_exact_zero

_extending = threading.RLock()  # One for all, since towers share the towers that they were made from.


@functools.lru_cache(maxsize=1024)
def _binomials(k: int) -> tuple[int, ...]:
    return tuple(itertools.accumulate(range(k), lambda last, j: last * (k - j) // (j + 1), initial=1))


class Tower(PowerSeries):
    """A value with all its derivatives. `t[k]` is the k-th, computed when it is first asked for.

    It stores derivatives, since Taylor coefficients of high order underflow where those do not.
    """

    __slots__ = ()
    nesting = 0

    def _extend(self, wanted: int) -> None:
        with _extending:
            super()._extend(wanted)

    @staticmethod
    def weighted_sum(products: Any, k: int, first: int) -> Any:
        """Adds up the products for term k with binomial weights, as in Leibniz's rule."""
        weighted = zip(_binomials(k)[first:], products)
        return sum([product if is_exact_zero(product) else product * weight for weight, product in weighted])

    @staticmethod
    def lowered(term: Any, k: int) -> Any:
        return term

    @staticmethod
    def raised(term: Any, k: int) -> Any:
        return term
