"""Defines the helpers that change nothing but the speed."""

import math
from typing import Any

import numpy as np

# Freeing one large block, never touched, teaches glibc's allocator to keep that much memory rather than
# return it after each call. The page faults for a tape can otherwise cost more than the arithmetic.
HEAP_HEADROOM = np.empty(2**25 - 2**13, np.uint8).size


def is_double(value: Any) -> bool:
    """Whether arithmetic on it comes out the same with a Python float as with NumPy's float64."""
    if isinstance(value, np.ndarray | np.generic):
        return bool(value.dtype.char == "d" or value.dtype.kind in "iub")
    if isinstance(value, list | tuple):
        return all(type(item) is float or is_double(item) for item in value)
    return not isinstance(value, dict)


def float_elements(array: Any) -> Any:
    """Indexed like the array, but gives Python floats, which are three times as quick to compute with."""
    return array.data if type(array) is np.ndarray and array.dtype.char == "d" else array


def own_elements(array: Any) -> Any:
    return array


def as_numpy_gives(value: Any) -> Any:
    """Raises for an infinity or a NaN, about which NumPy would have had something to say."""
    if type(value) in (tuple, list):
        return type(value)(map(as_numpy_gives, value))
    if isinstance(value, np.ndarray) and np.isfinite(value).all():
        return value
    if math.isfinite(value):
        return np.float64(value) if type(value) is float else value
    raise FloatingPointError


def on_floats(sweeps: Any, arguments: tuple[Any, ...], constants: tuple[Any, ...] = ()) -> Any:
    """Runs sweeps that have no effects on Python floats. If anything unusual happens, NumPy's run decides."""
    if is_double(arguments + constants):
        try:
            value, derivative = sweeps(float_elements, math.pow, *arguments)
            return as_numpy_gives(value), derivative
        except Exception:
            pass
    return sweeps(own_elements, pow, *arguments)


def is_plain_real(value: Any) -> bool:
    return isinstance(value, float | int)


def is_real_array(value: Any, kinds: str, rank: int | None = None) -> bool:
    return type(value) is np.ndarray and value.dtype.kind in kinds and rank in (None, value.ndim)
