"""Defines what the code that `enclose` generates calls, beside the helpers of all lifted code."""

from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from codelist.arithmetic.interval_gradients import as_sloped, larger, smaller
from codelist.arithmetic.intervals import around
from codelist.templates.helpers.lifted.lifted import is_foreign
from codelist.templates.helpers.lifted.lifted_structures import map_items, map_numbers


def enclosed(operand: Any, keeps_integers: bool) -> Any:
    """Returns the operand with intervals for its plain numbers, so that no arithmetic is done in floats."""

    def convert(number: Any) -> Any:
        if isinstance(number, np.ndarray):
            stays = keeps_integers and number.dtype.kind in "iub"
            return number if stays else map_items(number, convert)
        is_whole = isinstance(number, int | np.integer | np.bool_)
        if hasattr(number, "__codelist_apply__") or (is_whole and keeps_integers):
            return number
        return around(number)

    if hasattr(operand, "tocsr"):
        operand = operand.toarray()
    return map_numbers(np.asarray(operand) if isinstance(operand, range) else operand, convert)


def extreme(items: Any, is_largest: bool, axis: Any, keepdims: bool) -> Any:
    """Reduces as `np.max` or `np.min` does, but without comparing, since intervals may overlap."""
    array = np.asarray(items)
    if array.dtype != object:
        return (np.max if is_largest else np.min)(array, axis, keepdims=keepdims)
    choose = larger if is_largest else smaller
    of_two = np.frompyfunc(choose, 2, 1)
    found = map_items(array, as_sloped)
    axes = normalize_axis_tuple(range(array.ndim) if axis is None else axis, array.ndim)
    for each in axes:
        found = of_two.reduce(found, each, keepdims=True)
    return (found if keepdims else np.squeeze(found, axes))[()]


def finite(operand: Any) -> Any:
    """Puts zeros in the place of intervals, for `isnan` and its kin: an interval's numbers are finite."""
    if isinstance(operand, np.ndarray) and operand.dtype == object:
        return map_items(operand, finite).astype(float)
    return 0.0 if is_foreign(operand) else operand
