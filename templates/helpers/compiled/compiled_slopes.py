"""Defines Numba's versions of the slopes that are helpers only for the sake of a second derivative."""

from typing import Any

import numpy as np
from numba.extending import register_jitable


@register_jitable  # type: ignore[untyped-decorator]
def compiled_sech_squared(x: Any) -> Any:
    return (1 / np.cosh(x)) ** 2
