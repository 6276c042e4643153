"""Looks inside the functions that Numba has compiled, without importing Numba."""

import sys
from types import FunctionType
from typing import Any


def _is_numbas(subject: object, class_name: str) -> bool:
    return any(
        each.__name__ == class_name and each.__module__.startswith("numba.") for each in type(subject).__mro__
    )


def is_vectorized(subject: object) -> bool:
    """Tells whether `numba.vectorize` made it."""
    return _is_numbas(subject, "DUFunc")


def is_jitted(subject: object) -> bool:
    """Tells whether Numba compiled it from the Python function that is its `__wrapped__`."""
    is_compiled = _is_numbas(subject, "Dispatcher") or is_vectorized(subject)
    return is_compiled and isinstance(getattr(subject, "__wrapped__", None), FunctionType)


def is_parallel_range(subject: object) -> bool:
    """Tells whether it is `numba.prange`, which outside compiled code is `range`."""
    return subject is getattr(sys.modules.get("numba"), "prange", ...)


def stated_signatures(subject: Any) -> list[Any]:
    """Returns the signatures that a compiled function was given, to which it converts what it is passed."""
    if not is_jitted(subject):
        return []
    if is_vectorized(subject):
        return [each.signature for each in subject._dispatcher.overloads.values()] if subject._frozen else []
    return [] if subject._can_compile else list(subject.nopython_signatures)
