"""Guards stores whose source overlaps their destination, since NumPy does not always copy such a source."""

from typing import Any

import numpy as np

from codelist.templates.helpers.core.refusal import refuse
from codelist.templates.helpers.core.storage import is_basic


def is_shift(array: Any, index: Any, value: Any) -> bool:
    """Which NumPy copies in the safe direction."""
    return is_basic(index) and array[index].strides == value.strides


def require_plain_store(array: Any, index: Any, value: Any, line: str) -> None:
    """Tries the store on numbered elements, laid out alike, to see if one is overwritten too soon."""
    if not (isinstance(array, np.ndarray) and isinstance(value, np.ndarray)):
        return
    if not np.may_share_memory(array, value) or is_shift(array, index, value):
        return
    bounds = [np.lib.array_utils.byte_bounds(each) for each in (array, value)]
    start = min(low for low, _ in bounds)
    memory = np.empty(max(high for _, high in bounds) - start, np.uint8)
    place, source = (
        np.ndarray(each.shape, each.dtype, memory, each.ctypes.data - start, each.strides)
        for each in (array, value)
    )
    numbers = np.arange(value.size).reshape(value.shape)
    outcomes = []
    for is_copied in (False, True):
        source[...] = numbers
        place[index] = source.copy() if is_copied else source
        outcomes.append(np.array(place[index]))
    if (outcomes[0] != outcomes[1]).any():
        refuse(line, "NumPy overwrites part of this value before it has read it; store a copy instead")
