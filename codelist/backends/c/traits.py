"""Says what kernels assume of an argument beyond its kind. A call with other traits gets other kernels."""

import numpy as np

from codelist.backends.loops import SMALL

_DEPTH = 3


def traits_of(argument: object, depth: int = 0) -> object:
    if type(argument) is np.ndarray:
        return argument.dtype.str, tuple(min(length, SMALL + 1) for length in argument.shape)
    if isinstance(argument, int | float | complex | np.generic):
        return type(argument).__name__
    if depth == _DEPTH or isinstance(argument, list):
        return None
    parts = argument if isinstance(argument, tuple | dict) else getattr(argument, "__dict__", None)
    if not isinstance(parts, tuple | dict) or len(parts) > 32 or callable(argument):
        return None
    return tuple(
        traits_of(part, depth + 1) for part in (parts.values() if isinstance(parts, dict) else parts)
    )
