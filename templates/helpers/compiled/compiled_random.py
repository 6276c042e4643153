"""Makes a kernel draw from the random streams of NumPy and Python, where Numba would use its own."""

# mypy: allow-untyped-decorators

import ctypes
import random
from typing import Any

import numba
import numpy as np
from numba import _helperlib
from numba.core import types

from codelist.templates.helpers.compiled.compiled import by_type
from codelist.templates.helpers.core.refusal import refuse


class TwisterState(ctypes.Structure):
    """Lays out the state of Numba's Mersenne Twister. Its own setter would drop the spare normal number."""

    _fields_ = (
        ("position", ctypes.c_int),
        ("key", ctypes.c_uint32 * 624),
        ("has_spare", ctypes.c_int),
        ("spare", ctypes.c_double),
    )


def on_numpy_stream(line: str, function: Any, *arguments: Any) -> Any:
    """Calls a kernel with Numba's generator in the state of NumPy's, and hands the new state back."""
    if np.random.get_state(legacy=False)["bit_generator"] != "MT19937":
        refuse(line, "Numba draws only from NumPy's default bit generator; pass a np.random.Generator")
    state = TwisterState.from_address(_helperlib.rnd_get_np_state_ptr())
    key, own = np.ctypeslib.as_array(state.key), bytes(state)
    _, key[:], state.position, state.has_spare, state.spare = np.random.get_state()
    try:
        return function(*arguments)
    finally:
        np.random.set_state(("MT19937", key.copy(), state.position, state.has_spare, state.spare))
        ctypes.memmove(ctypes.addressof(state), own, len(own))


@by_type
def compiled_python_draw(name: Any, arguments: Any) -> Any:
    """Leaves the kernel to call a function of Python's `random`, whose algorithms Numba does not share."""
    if not isinstance(name, types.StringLiteral):
        return None  # Numba tries again with the literal.

    def of_float(name: Any, arguments: Any) -> Any:
        with numba.objmode(drawn="float64"):
            drawn = getattr(random, name)(*arguments) or 0.0  # `seed` gives None.
        return drawn

    def of_integer(name: Any, arguments: Any) -> Any:
        with numba.objmode(drawn="int64"):
            drawn = getattr(random, name)(*arguments)
        return drawn

    return of_integer if name.literal_value in ("randint", "randrange", "getrandbits") else of_float
