"""Does arithmetic on derivatives, for scalars and arrays alike."""

import math
import numbers
from typing import Any

import numpy as np

from codelist.templates.helpers.core.refusal import is_formula, refuse


def numeric(value: Any, line: str) -> Any:
    """A number or an array, from anything that NumPy would treat as one."""
    if value is None or isinstance(value, float | int | np.generic | numbers.Number):
        return value
    if type(value) is np.ndarray or isinstance(value, list | tuple | range):
        array = np.asarray(value)
        if array.dtype != object:
            return array
    if is_formula(value):
        return value
    kind = "an object of this class" if type(value).__name__.endswith("Fields") else type(value).__name__
    refuse(line, f"arithmetic on {kind} cannot be differentiated; convert it with np.asarray first")


def numeric_or_sparse(value: Any, line: str) -> Any:
    return value if hasattr(value, "tocsr") else numeric(value, line)


def has_nan(array: Any) -> bool:
    """May also say so of an array that holds infinities. A dot product is the quickest pass over one."""
    flat = array.ravel("K")
    square = flat.dot(flat)
    return bool(square != square)


def scale(seed: Any, partial: Any) -> Any:
    """`seed * partial`, but zero wherever the seed is, even against infinity or NaN."""
    if not isinstance(seed, np.ndarray):
        if seed or not isinstance(partial, np.ndarray):
            return seed and seed * partial
        return np.zeros(partial.shape, np.result_type(seed, partial))
    product = seed * partial
    return np.where(seed == 0, 0, product) if has_nan(product) else product


def times(seed: Any, partial: Any) -> Any:
    """As `scale`, where NumPy's warnings have not been turned off."""
    if isinstance(seed, float) and not isinstance(partial, np.ndarray):
        return seed and seed * partial
    with np.errstate(all="ignore"):
        return scale(seed, partial)


def unbroadcast(adjoint: Any, shape: tuple[int, ...]) -> Any:
    """Sum over the axes along which an operand of this shape was broadcast."""
    found = getattr(adjoint, "shape", ())
    if found == shape:
        return adjoint
    extra = len(found) - len(shape)
    axes = tuple(axis for axis in range(len(found)) if axis < extra or shape[axis - extra] == 1)
    summed = np.add.reduce(adjoint, axis=axes)
    return summed.reshape(shape) if shape else summed


def spread(tangent: Any, shape: tuple[int, ...]) -> Any:
    if getattr(tangent, "shape", ()) == shape:
        return tangent
    full = np.empty(shape, getattr(tangent, "dtype", type(tangent)))
    full[...] = tangent
    return full


def restore_axes(reduced: Any, axis: Any, keepdims: Any) -> Any:
    """Give the result of a reduction the axes that it lost, at length one."""
    return reduced if axis is None or keepdims else np.expand_dims(reduced, axis)


def add_to(adjoint: Any, term: Any) -> Any:
    return term if adjoint is None else adjoint + term


def as_scalar(value: Any) -> Any:
    return value[()] if isinstance(value, np.ndarray) else value


def as_float(value: Any) -> Any:
    if type(value) is float:
        return value
    return float(value) if isinstance(value, numbers.Integral) and not is_formula(value) else value


def with_methods(value: Any) -> Any:
    return value if isinstance(value, np.ndarray | np.generic) else np.asarray(value)[()]


def divide(numerator: Any, denominator: Any) -> Any:
    """With infinity or NaN where Python would raise."""
    try:
        return numerator / denominator
    except ZeroDivisionError:
        return numerator * math.copysign(math.inf, denominator.real)
