"""Bounds what one operation rounds, for each element of its result, and tallies those bounds."""

import math
import numbers
from typing import Any

import numpy as np

from codelist.templates.helpers.core.refusal import refuse
from codelist.templates.helpers.core.shadows import is_array, is_number


class Bound(float):
    """A first-order bound on rounding error.

    `lines` gives the part of it that each `(file, line number, text)` causes. `gradient` is the function's.
    """

    lines: dict[tuple[str, int, str], float]
    gradient: Any


def precision_of(result: Any, line: str) -> tuple[float, float]:
    """The unit roundoff of its type, and the error of an underflow. Both are zero for an exact type."""
    if type(result) is float:
        return 2.0**-53, 2.0**-1074
    if isinstance(result, numbers.Rational):
        return 0.0, 0.0
    dtype = np.asarray(result).dtype
    if dtype.kind in "iub":
        return 0.0, 0.0
    if dtype.kind != "f":
        kind = "complex numbers" if dtype.kind == "c" else type(result).__name__
        refuse(line, f"no bound is known for the rounding error of {kind}; compute with real floats")
    return float(np.finfo(dtype).eps) / 2, float(np.finfo(dtype).smallest_subnormal)


def magnitudes_of(value: Any) -> Any:
    """In double precision, where a sum of narrower floats neither overflows nor stalls."""
    return abs(value if hasattr(value, "tocsr") else np.asarray(value)) * np.float64(1.0)


def indicators_of(value: Any) -> Any:
    return (magnitudes_of(value) != 0) * np.float64(1.0)


def relative_error(result: Any, units: Any, line: str) -> Any:
    unit, _ = precision_of(result, line)
    if type(result) is float:
        return units * unit * abs(result)
    with np.errstate(all="ignore"):
        return units * unit * magnitudes_of(result) if unit else 0.0


def operation_error(result: Any, units: int, line: str, *operands: Any) -> Any:
    """A result of zero is an underflow unless an operand is zero too."""
    unit, underflow = precision_of(result, line)
    if not unit:
        return 0.0
    has_zero: Any = False
    for operand in operands:
        has_zero = has_zero | (operand == 0 if is_number(operand) else np.equal(operand, 0))
        if type(operand) is int and abs(operand) > 2**53:
            units += 1  # Its conversion to a float.
    is_exact_zero = (result == 0) & has_zero
    return relative_error(result, units, line) + units * underflow * (1 - is_exact_zero)


def summation_error(result: Any, magnitudes: Any, terms: Any, factors: int, line: str) -> Any:
    """In whatever order the terms are added, each goes through its own product and at most every sum."""
    unit, underflow = precision_of(result, line)
    roundings = np.maximum(terms - 1, 0) + (factors - 1)
    with np.errstate(all="ignore"):
        return roundings * unit * magnitudes + terms * (factors - 1) * underflow


def reduction_error(result: Any, magnitudes: Any, operand: Any, line: str) -> Any:
    """Of a mean, a product or a norm: one rounding for each element that goes in, and one more."""
    unit, _ = precision_of(result, line)
    count = np.size(operand) / max(np.size(result), 1)
    with np.errstate(all="ignore"):
        return (count + 1) * unit * magnitudes_of(magnitudes)


def dispersion_error(result: Any, operand: Any, is_root: bool, line: str) -> Any:
    """The error of the mean enters a variance only squared, but is all there is where the data are equal."""
    unit, _ = precision_of(result, line)
    count = np.size(operand) / max(np.size(result), 1)
    with np.errstate(all="ignore"):
        shift = 2 * count * unit * np.max(magnitudes_of(operand), initial=0.0)
        from_mean = np.fmin(shift, shift**2 / result) if is_root else shift**2
        return relative_error(result, count + 4, line) + from_mean


def linspace_error(result: Any, start: Any, stop: Any, line: str) -> Any:
    """The width, the step and its multiple each round, and then their sum with the start."""
    unit, _ = precision_of(result, line)
    width = np.max(magnitudes_of(start) + magnitudes_of(stop), initial=0.0)
    return 4 * unit * width + relative_error(result, 1, line)


def arange_error(result: Any, line: str) -> Any:
    """NumPy takes its step from the first two elements, so that their errors grow along the array."""
    unit, _ = precision_of(result, line)
    of_step = 3 * unit * np.sum(magnitudes_of(result[:2]))
    return np.arange(len(result)) * of_step + relative_error(result, 1, line)


def conversion_error(value: Any, dtype: Any) -> Any:
    """What is lost when the value is converted to a narrower float."""
    given = np.asarray(value)
    if dtype.kind != "f" or given.dtype.kind not in "fiu" or np.can_cast(given.dtype, dtype):
        return 0.0
    with np.errstate(all="ignore"):
        return np.where(np.isfinite(given), abs(given.astype(dtype) - given * np.float64(1.0)), 0.0)[()]


def cast_error(result: Any, line: str, *operands: Any) -> Any:
    """Of an operation that only moves numbers, but may narrow them. A list may hold any float."""
    if not precision_of(result, line)[0]:
        return 0.0
    dtype = np.asarray(result).dtype
    for operand in operands:
        if is_number(operand):
            fits = float(dtype.type(operand)) == operand
        else:
            fits = operand is None or np.can_cast(getattr(operand, "dtype", float), dtype)
        if not fits:
            return operation_error(result, 1, line, result)
    return 0.0


def operand_error(operand: Any, *others: Any) -> Any:
    """NumPy gives a Python number the precision of the operands that it meets."""
    dtypes = [other.dtype for other in others if isinstance(other, np.ndarray | np.generic)]
    if type(operand) not in (int, float) or not dtypes:
        return 0.0
    return conversion_error(operand, np.result_type(operand, *dtypes))


def storage_error(value: Any, container: Any) -> Any:
    return conversion_error(value, container.dtype) if is_array(container) else 0.0


def weighted_error(adjoint: Any, error: Any) -> float:
    """Iri's term for one operation. A zero on either side wins against an infinity."""
    if type(error) is float and isinstance(adjoint, float):
        return abs(adjoint) * error if adjoint and error else 0.0
    with np.errstate(all="ignore"):
        terms = magnitudes_of(adjoint) * error
    return float(np.sum(np.where((adjoint == 0) | (error == 0), 0.0, terms)))


def tallied(outcome: Any, lines: Any) -> tuple[Any, Bound]:
    """From the value, and the adjoints of the tally and of the arguments. A NaN leaves no bound."""
    value, (tally, *gradient) = outcome
    parts = {line: math.inf if math.isnan(part) else float(part) for line, part in zip(lines, tally) if part}
    bound = Bound(sum(parts.values()) if abs(value) < math.inf else math.inf)
    bound.lines = parts
    bound.gradient = gradient[0] if len(gradient) == 1 else tuple(gradient)
    return value, bound
