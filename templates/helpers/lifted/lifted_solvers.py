"""Carries series through equations that are solved by iteration, where each order takes further steps."""

import contextvars
import math
from typing import Any

import numpy as np

from codelist.templates.helpers.core.refusal import refuse
from codelist.templates.helpers.lifted.lifted import is_complex_number, is_foreign
from codelist.templates.helpers.lifted.lifted_structures import numbers_in
from codelist.templates.helpers.marks import constant, stop_derivative, with_derivative
from codelist.templates.helpers.solver_marks import calling_line, varied_zero

ORDER_OF_CALL: contextvars.ContextVar[int | None] = contextvars.ContextVar("order_of_call", default=None)


def note_order(*arguments: Any) -> None:
    """There is one only if every lifted number is a truncated series of floats."""
    lifted = [each for each in numbers_in(arguments) if is_foreign(each) or is_complex_number(each)]
    orders = [getattr(each, "order", None) for each in lifted]
    is_known = None not in orders and all(isinstance(each.terms[0], float) for each in lifted)
    ORDER_OF_CALL.set(max(orders, default=0) if is_known else None)  # type: ignore[type-var]


def order_of_call(line: str) -> int:
    order = ORDER_OF_CALL.get()
    if order is None:
        refuse(line, "a solver can be expanded to a fixed order only, at a float; use codelist.taylor")
    return order


def steps_for_order(steps: int, line: str) -> int:
    """`steps` is twice what a first derivative takes to fall by exp(-39).

    Term k settles like a sum of k waits of 1 / (1 - rate) steps each, so allow two such for each order.
    """
    return steps + math.ceil(2 * order_of_call(line) * (1 + steps / 78))


def repeated_chord_steps(root: Any, residual: Any, problem: Any, slope: Any, is_system: bool) -> Any:
    """Differentiated in place of `chord_step`. With the exact slope, each step gains one order."""
    value, fixed = stop_derivative(root), stop_derivative(slope)
    inverse = np.linalg.inv(fixed) if is_system else 1 / fixed
    x = with_derivative(value, value + varied_zero())
    for _ in range(order_of_call(calling_line())):
        error = residual(x, problem)
        change = np.reshape(inverse @ np.ravel(error), np.shape(value)) if is_system else inverse * error
        x = with_derivative(constant(value), x - change)
    return x
