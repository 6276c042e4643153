"""Converts and checks the values that the C runtime does not handle itself. None makes the call decline."""

import os
import warnings
from typing import Any

import numpy as np

from codelist.templates.helpers.core.refusal import Refusal

STORED_DTYPES = {"real": "float64", "whole": "int64", "complex": "complex128"}
PYTHON_TYPES = {"b": bool, "i": int, "u": int, "f": float, "c": complex}


def stored_input(form: str, dtype: Any, rank: int, stored: Any, value: Any) -> Any:
    """Returns an argument as a contiguous array of the dtype that the kernel stores."""
    if not has_input_form(form, dtype, value):
        return None
    try:
        array = np.asarray(value)
        if array.ndim != rank or (form == "derivative" and not np.can_cast(array.dtype, stored)):
            return None
        if not is_held_exactly(array, stored):
            return None
        converted = array.astype(stored, order="C", copy=False)
        return converted if converted.flags.aligned else converted.copy()
    except (ValueError, MemoryError):  # A list is ragged, or a broadcast view is too large to copy.
        return None


def stored_points(form: str, dtype: Any, rank: int, stored: Any, value: Any) -> Any:
    """Does the same for an argument that has a first axis for many points."""
    if form == "sequence" and type(value) in (list, tuple):
        is_fit = all(has_input_form(form, dtype, point) for point in value)
        return stored_input("derivative", dtype, rank + 1, stored, value) if is_fit else None
    array = stored_input(form if form == "derivative" else "array", dtype, rank + 1, stored, value)
    stands_for_ints = form in ("python", "sequence") and dtype.kind in "iu"
    if array is not None and stands_for_ints and not is_within(value, 2**53):
        return None
    return array


def has_input_form(form: str, dtype: Any, value: Any) -> bool:
    if form in ("array", "changed"):
        return type(value) is np.ndarray and value.dtype == dtype
    if form == "derivative":
        return holds_plain_numbers(value)
    if form == "real":
        return type(value) in (float, np.float64, int, np.int64) and holds_plain_numbers(value)
    python_type = PYTHON_TYPES[dtype.kind]
    if form == "sequence":
        if type(value) not in (list, tuple):
            return False
        types = set(map(type, value))
        is_mixture = python_type is float and types == {int, float}
        return (types == {python_type} or is_mixture) and (int not in types or holds_plain_numbers(value))
    if isinstance(value, np.generic):
        return form != "python" and type(value) is value.dtype.type and value.dtype == dtype
    return form != "numpy" and type(value) is python_type and holds_plain_numbers(value)


def holds_plain_numbers(value: Any, depth: int = 0) -> bool:
    if type(value) in (list, tuple):
        return depth < 10 and all(holds_plain_numbers(item, depth + 1) for item in value)
    if type(value) is int:
        return abs(value) <= 2**53
    return type(value) in (float, bool, complex, np.ndarray) or isinstance(value, np.number | np.bool_)


def is_within(integers: Any, bound: int) -> bool:
    return not integers.size or (-bound <= int(integers.min()) and int(integers.max()) <= bound)


def is_held_exactly(array: Any, stored: Any) -> bool:
    if array.dtype.kind not in "iu" or array.dtype.itemsize < 8 or array.dtype == stored:
        return bool(np.can_cast(array.dtype, stored))
    if stored.kind == "i":
        return is_within(array, 2**63 - 1)
    # Python compares an int with a float exactly, where NumPy would round it first.
    return is_within(array, 2**53) or all(float(item) == item for item in array.ravel().tolist())


def converted_output(form: str, dtype: Any, stored: Any) -> Any:
    try:
        array = stored.astype(dtype, copy=False)
    except (FloatingPointError, RuntimeWarning):  # It overflows a narrower type, and that is to raise.
        return None
    if form == "array":
        return array
    return array.item() if form == "python" else array[()]


def changeable_arguments(changed: list[int], arguments: tuple[Any, ...]) -> Any:
    """Returns the arguments if copying results into those at `changed` is the same as changing them."""
    for position in changed:
        array = arguments[position]
        if not array.flags.writeable or may_overlap_itself(array):
            return None
        for other_position, other in enumerate(arguments):
            if other_position != position and type(other) is np.ndarray:
                try:
                    if np.shares_memory(array, other, 10_000):  # type: ignore[arg-type, unused-ignore]
                        return None
                except np.exceptions.TooHardError:
                    return None
    return arguments


def may_overlap_itself(array: Any) -> bool:
    if array.flags.forc:
        return False
    span = array.itemsize
    for stride, extent in sorted(zip(map(abs, array.strides), array.shape)):
        if extent > 1 and stride < span:
            return True
        span += stride * (extent - 1)
    return False


def numpy_minds_flags(flags: int) -> bool:
    """Says whether NumPy would do more than warn about the floating-point exceptions with these bits."""
    settings = dict(np.geterr())
    names = "invalid", "over", "divide", "under"
    actions = {settings[name] for bit, name in enumerate(names) if flags >> bit & 1}
    if actions - {"ignore", "warn"}:
        return True
    return "warn" in actions and may_raise_runtime_warning()


def may_raise_runtime_warning() -> bool:
    # From Python 3.14, a context may have filters of its own.
    filters = getattr(warnings, "_get_filters", lambda: warnings.filters)()
    for action, message, category, module, line in filters:
        if issubclass(RuntimeWarning, category):
            if action == "error":
                return True
            if not (message or module or line):
                return False
    return getattr(warnings, "defaultaction", "") == "error"


def count_kernel_threads(_: int) -> int:
    if chosen := os.environ.get("CODELIST_THREADS", "").strip():
        if not chosen.isdecimal() or int(chosen) < 1:
            raise Refusal(f"CODELIST_THREADS must be a whole number from 1 up, but is {chosen!r}")
        return min(int(chosen), 1024)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
