"""Marks for the rules of solvers. Use them only in a helper that also mentions `constant`."""

import copy
from typing import Any, NoReturn


def calling_line() -> str:
    """The user's file and line, for a refusal."""
    raise TypeError("this function exists only inside differentiated code")


def has_derivative(value: Any) -> bool:
    raise TypeError("this function exists only inside differentiated code")


def varied_zero() -> float:
    """It counts as differentiated. A result that adds it keeps the checks that were made on the way."""
    raise TypeError("this function exists only inside differentiated code")


def not_handled(reason: str, way_out: str) -> NoReturn:
    """Refuses the call, during generation if every path leads here."""
    raise TypeError("this function exists only inside differentiated code")


def amended(record: Any, /, **fields: Any) -> Any:
    """A copy of one of SciPy's result objects, in which only these fields have derivatives."""
    copied = copy.copy(record)
    copied.update(fields)
    return copied
