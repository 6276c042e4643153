"""Gives integers, truth values and rounding in a kernel the meaning that they have in Python.

Numba computes on every small integer in 64 bits, lets Python's integers overflow, and has one boolean type
where Python and NumPy have two that differ. So the kernel is told which types each operand may have in the
user's code, and asks NumPy itself what type the result then has.

An operand's **origin** is one source, or a tuple of alternatives. An alternative is one source, or a tuple of
sources that arithmetic has mixed. A source is `int`, `()` for Python's bool, a NumPy type, or what
`number_type` or `truth_type` found of an input.
"""

# mypy: allow-untyped-decorators

import itertools
import math
import operator
from typing import Any

import numpy as np
from numba.core import errors, types
from numba.extending import register_jitable

from codelist.templates.helpers.compiled.compiled import by_type
from codelist.templates.helpers.core.refusal import Refusal

INTEGER_LIMIT = 2.0**63


def number_type(value: Any) -> Any:
    """Returns a source for an input or its items: a NumPy number of their type, or else None or ()."""
    while isinstance(value, list | tuple) and value:
        value = value[0]
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufc":
        return value.dtype.type(0)
    return () if type(value) is bool else None


def truth_type(value: Any) -> Any:
    """Returns a source for the outcome of a comparison with an input."""
    return np.False_ if isinstance(number_type(value), np.generic) else ()


def element_type(kind: Any) -> Any:
    """Returns the Numba type of a number, of an array's elements, or that a NumPy class stands for."""
    return types.unliteral(kind.dtype if isinstance(kind, types.Array | types.NumberClass) else kind)


def examples_of(kind: Any, origin: Any) -> list[Any]:
    """Returns a one of each type that an operand may have in the user's code. `kind` is its Numba type."""

    def listed(part: Any) -> Any:
        return list(part) if isinstance(part, types.BaseTuple) else [part]

    own, is_array = np.dtype(str(element_type(kind))), isinstance(kind, types.Array)
    may_be_widened = own.kind in "iu" and own.itemsize == 8
    found = []
    for alternative in listed(origin) or [origin]:
        sources = [element_type(each) for mixed in listed(alternative) for each in listed(mixed)]
        dtypes = [str(each) for each in sources if isinstance(each, types.Number | types.Boolean)]
        # What was found of a container holds for its first item, and another may be narrow.
        may_be_pythons = may_be_widened or own.kind == "b" or types.none not in sources
        if not dtypes and not is_array and may_be_pythons:
            found.append(own.type(1).item())
            continue
        found.append(own.type(1))
        if dtypes and may_be_widened:
            mixed = np.result_type(*dtypes, *[1] * (len(dtypes) < len(sources)))
            if mixed.kind in "iu" or (mixed.kind == "b" and not is_array):
                found.append(mixed.type(1))
    return found


def result_types(operation: Any, operands: Any, origins: Any) -> set[type]:
    """Returns each type that an operation's result may have in the user's code."""
    found = set()
    for examples in itertools.product(*map(examples_of, operands, origins)):
        try:
            with np.errstate(all="ignore"):
                is_deprecated = operation is operator.invert and type(examples[0]) is bool
                found.add(int if is_deprecated else type(operation(*examples)))
        except TypeError as error:
            failure = str(error)
    if not found:
        raise errors.TypingError(failure)
    return found


@by_type
def in_dtype(value: Any, dtype: Any) -> Any:
    if element_type(value) == element_type(dtype):
        return lambda value, dtype: value
    if isinstance(value, types.Array):
        return lambda value, dtype: value.astype(dtype)
    return lambda value, dtype: dtype(value)


@by_type
def applied_in(dtype: Any, operation: Any, operands: Any) -> Any:
    """Applies an operation to operands that are converted to one type."""

    def shifted_right(dtype: Any, operation: Any, operands: Any) -> Any:
        count = in_dtype(operands[1], dtype)
        half = count >> dtype(1)  # A processor shifts by 63 places at most.
        return (
            in_dtype(operands[0], dtype) >> np.minimum(half, dtype(32)) >> np.minimum(count - half, dtype(32))
        )

    if len(operands) == 1:
        return lambda dtype, operation, operands: operation(in_dtype(operands[0], dtype))
    if operation.typing_key is operator.rshift:
        return shifted_right
    return lambda dtype, operation, operands: operation(
        in_dtype(operands[0], dtype), in_dtype(operands[1], dtype)
    )


@by_type
def overflows(operation: Any, operands: Any) -> Any:
    """Tells whether an operation on single integers leaves 64 bits, or gives a fraction."""

    def of_power(operation: Any, operands: Any) -> Any:
        base, exponent = abs(float(operands[0])), np.int64(operands[1])
        return base > 1 and (exponent < 0 or base**exponent >= INTEGER_LIMIT)

    def of_shift(operation: Any, operands: Any) -> Any:
        return abs(math.ldexp(float(operands[0]), min(operands[1], 64))) >= INTEGER_LIMIT

    def of_others(operation: Any, operands: Any) -> Any:
        return abs(applied_in(np.float64, operation, operands)) >= INTEGER_LIMIT

    def of_operands(operation: Any, operands: Any) -> Any:
        return max(float(operands[0]), float(operands[-1])) >= INTEGER_LIMIT

    if any(isinstance(each, types.Array) for each in operands):
        return lambda operation, operands: False
    growing = dict.fromkeys((operator.add, operator.sub, operator.mul), of_others)
    if found := (growing | {operator.pow: of_power, operator.lshift: of_shift}).get(operation.typing_key):
        return found
    return of_operands if types.uint64 in operands else lambda operation, operands: False


@by_type
def leaves_range(value: Any, lowest: Any, highest: Any) -> Any:
    if isinstance(value, types.Array):
        return lambda value, lowest, highest: np.any((value < lowest) | (value > highest))
    return lambda value, lowest, highest: value < lowest or value > highest


@by_type
def compiled_operate(operation: Any, operands: Any, origins: Any, line: Any) -> Any:
    """Applies an operation as Python or NumPy would. Where their results differ, it must know which."""
    if not isinstance(line, types.StringLiteral):
        return None  # Numba tries again with the literal.
    if not all(isinstance(element_type(each), types.Integer | types.Boolean) for each in operands):
        if len(operands) == 1:
            return lambda operation, operands, origins, line: operation(operands[0])
        return lambda operation, operands, origins, line: operation(operands[0], operands[1])
    results = result_types(operation.typing_key, operands, origins)
    if results <= {bool, np.bool_} or (len(results) == 1 and int not in results):
        dtype = np.dtype(results.pop()).type
        return lambda operation, operands, origins, line: in_dtype(
            applied_in(dtype, operation, operands), dtype
        )

    ranges = [np.iinfo(each) for each in (np.int64, *results) if issubclass(each, np.integer)]
    lowest, highest = max(each.min for each in ranges), min(each.max for each in ranges)
    too_large = (
        f"{line.literal_value}: this result is no integer of 64 bits, which is all that Numba has; "
        "make an operand a float, or use the python back end"
    )
    ambiguous = (
        f"{line.literal_value}: this result overflows a small integer type that Numba may have widened; "
        "convert the operands with int()"
    )
    if np.bool_ in results:
        lowest, highest = 0, 1
        ambiguous = (
            f"{line.literal_value}: Python's and NumPy's booleans differ here, and Numba cannot tell which "
            "these are; convert them with int(), or write 'or' and 'not'"
        )

    def checked(operation: Any, operands: Any, origins: Any, line: Any) -> Any:
        if overflows(operation, operands):
            raise Refusal(too_large)
        result = applied_in(np.int64, operation, operands)
        if leaves_range(result, lowest, highest):
            raise Refusal(ambiguous)
        return result

    return checked


@by_type
def compiled_widened(value: Any) -> Any:
    """Gives an integer 64 bits and a sign. Numba's `int` and `item` leave its type as it is."""
    return (lambda value: np.int64(value)) if isinstance(value, types.Integer) else lambda value: value


@by_type
def compiled_fitting(value: Any, line: Any) -> Any:
    """Returns a number that is about to become one of Python's integers, if 64 bits can hold it."""
    if not isinstance(line, types.StringLiteral):
        return None  # Numba tries again with the literal.
    reason = (
        f"{line.literal_value}: this number is no integer of 64 bits, which is all that Numba has; "
        "keep it a float with np.floor, np.trunc or np.rint, or use the python back end"
    )

    def checked(value: Any, line: Any) -> Any:
        if not abs(float(value)) < INTEGER_LIMIT:
            raise Refusal(reason)
        return compiled_widened(value)

    may_be_huge = isinstance(value, types.Float) or value == types.uint64
    return checked if may_be_huge else lambda value, line: compiled_widened(value)


@by_type
def compiled_none_of(value: Any, dtypes: Any) -> Any:
    """Returns an argument, unless it has one of the types that Numba's version of the callee gets wrong."""
    if not isinstance(dtypes, types.StringLiteral):
        return None  # Numba tries again with the literal.
    if str(element_type(value)) in dtypes.literal_value.split():
        raise errors.TypingError(f"its result differs from NumPy's on {element_type(value)}, so pass floats")
    return lambda value, dtypes: value


@register_jitable
def product_error(left: float, right: float) -> float:
    """Returns what rounding takes from a product, by Dekker's splitting of each factor into two halves."""
    left_high = 134217729.0 * left - (134217729.0 * left - left)
    right_high = 134217729.0 * right - (134217729.0 * right - right)
    left_low, right_low = left - left_high, right - right_high
    leading = left_high * right_high - left * right
    return leading + left_high * right_low + left_low * right_high + left_low * right_low


@register_jitable
def python_round(value: float, digits: int) -> float:
    """Rounds the exact value, as Python does. NumPy rounds a product, which may be a tie by accident."""
    scale = 10.0 ** abs(digits)
    scaled = value * scale if digits >= 0 else value / scale
    if not abs(scaled) < 2.0**52:
        return value
    whole = np.rint(scaled)
    if abs(scaled - whole) == 0.5:
        excess = product_error(value, scale)
        if digits < 0:
            excess = (value - scaled * scale) - product_error(scaled, scale)
        if excess:
            whole = scaled + math.copysign(0.5, excess)
    return float(whole / scale if digits >= 0 else whole * scale)


@by_type
def compiled_round(value: Any, digits: Any, origin: Any, line: Any) -> Any:
    """Stands for `round(value, digits)`, which differs between Python's floats and NumPy's."""
    if not isinstance(line, types.StringLiteral):
        return None  # Numba tries again with the literal.
    reason = (
        f"{line.literal_value}: Python's and NumPy's floats round differently here, and Numba cannot tell "
        "which this is; write round(float(x), n) or np.round(x, n)"
    )

    def of_integer(value: Any, digits: Any, origin: Any, line: Any) -> Any:
        unit = 10 ** min(max(-digits, 0), 18)
        quotient, rest = divmod(np.int64(value), unit)
        return (quotient + (2 * rest + quotient % 2 > unit)) * unit

    def of_either(value: Any, digits: Any, origin: Any, line: Any) -> Any:
        result = python_round(value, digits)
        if abs(result - np.round(value, digits)) > 0.5 * 10.0**-digits:
            raise Refusal(reason)
        return result

    if not isinstance(value, types.Float):
        return of_integer
    are_pythons = {type(each) is int for each in examples_of(types.int64, origin)}
    if value != types.float64 or are_pythons == {False}:
        return lambda value, digits, origin, line: np.round(value, digits)
    return (
        of_either if False in are_pythons else lambda value, digits, origin, line: python_round(value, digits)
    )


@register_jitable
def compiled_median(values: Any) -> Any:
    """Numba's own median passes over a NaN."""
    return np.nan if np.any(np.isnan(np.asarray(values))) else np.median(values)
