"""Defines more marks, mostly for solvers' rules. Use them only in a helper that also mentions `constant`."""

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


def parameters_of(problem: Any) -> Any:
    """A tuple of the differentiated values that are in this tuple, or are captured by a function in it."""
    raise TypeError("this function exists only inside differentiated code")


def by_parameters(name: str, places: Any, function: Any, /, *args: Any) -> Any:
    """As `specialised`, and also by the last argument. That is `parameters_of` the one before it.

    The generated function takes it, but `function` does not. `places` may be None.
    """
    raise TypeError("this function exists only inside differentiated code")


def may_jump(kernel: Any) -> bool:
    """Whether the function behind a kernel may be discontinuous in what it is differentiated by."""
    raise TypeError("this function exists only inside differentiated code")


def seeded_by(problem: Any, parameters: Any, holder: Any) -> Any:
    """`problem`, with the derivatives of `parameters`. Only analysis writes this one."""
    raise TypeError("this function exists only inside differentiated code")


def amended(record: Any, /, **fields: Any) -> Any:
    """A copy of one of SciPy's result objects, in which only these fields have derivatives."""
    copied = copy.copy(record)
    copied.update(fields)
    return copied
