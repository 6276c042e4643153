"""Computes the terms of series inside a Numba kernel, where a series is an array of its coefficients."""

# mypy: allow-untyped-decorators

from typing import Any

import numpy as np
from numba.extending import register_jitable


@register_jitable
def compiled_constant_series(value: float, size: int) -> Any:
    terms = np.zeros(size)
    terms[0] = value
    return terms


@register_jitable(fastmath={"reassoc"})
def compiled_product_term(left: Any, right: Any, k: int) -> Any:
    total = 0.0
    for j in range(k + 1):
        total += left[np.uintp(j)] * right[np.uintp(k - j)]
    return total


@register_jitable(fastmath={"reassoc"}, error_model="numpy")
def compiled_quotient_term(numerator: Any, divisor: Any, quotient: Any, k: int) -> Any:
    total = 0.0
    for j in range(1, k + 1):
        total += divisor[np.uintp(j)] * quotient[np.uintp(k - j)]
    return (numerator[k] - total) / divisor[0]


@register_jitable(fastmath={"reassoc"})
def compiled_chain_term(partial: Any, operand: Any, k: int) -> Any:
    """Term k of the integral of partial * operand'."""
    if k == 1 and operand[1] == 0:  # A first derivative of zero stays zero, even against infinity.
        return 0.0
    total = 0.0
    for j in range(1, k + 1):
        total += j * operand[np.uintp(j)] * partial[np.uintp(k - j)]
    return total / k


@register_jitable
def compiled_scaled_term(partial: float, operand: Any, k: int) -> Any:
    """As above, for a constant partial. One of zero discards the operand."""
    return 0.0 if partial == 0 or (k == 1 and operand[1] == 0) else partial * operand[k]


@register_jitable(error_model="numpy")
def compiled_whole_power(base: Any, exponent: Any) -> Any:
    """By products, which are right at zero too."""
    size, remaining = len(base), abs(int(exponent))
    power, square = compiled_constant_series(1.0, size), base
    while remaining:
        if remaining % 2:
            power = np.array([compiled_product_term(power, square, k) for k in range(size)])
        remaining //= 2
        if remaining:
            square = np.array([compiled_product_term(square, square, k) for k in range(size)])
    if exponent >= 0:
        return power
    one, inverse = compiled_constant_series(1.0, size), np.empty(size)
    for k in range(size):
        inverse[k] = compiled_quotient_term(one, power, inverse, k)
    return inverse
