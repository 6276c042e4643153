"""Defines the marks that steer differentiation from inside a composite rule."""

from typing import Any

import numpy as np

from codelist.templates.helpers.core.numbers import scale, unbroadcast
from codelist.templates.helpers.core.refusal import refuse


def constant(value: Any) -> Any:
    """The value, without its derivative at this level. A higher derivative sees through it."""
    return value


def stop_derivative(value: Any) -> Any:
    """The value, as a constant for derivatives of every order."""
    return value


def copy_of(value: Any) -> Any:
    """What is left of a mark in generated code. The caller may change the result in place."""
    return value.copy("K") if isinstance(value, np.ndarray) else value


def zeros_for(value: Any) -> Any:
    return np.zeros(np.shape(value), np.result_type(value, 1.0))


def derivative_of_call(name: str, places: Any, /, *args: Any, **keywords: Any) -> Any:
    """`codelist.name(function, places)(...)`. After any seed, `args` are the function and its arguments."""
    raise TypeError("this function exists only inside differentiated code")


def specialised(name: str, places: Any, function: Any, /, *args: Any) -> Any:
    """A generated jvp or vjp for arguments like these. It takes a seed, the function and its arguments."""
    raise TypeError("this function exists only inside differentiated code")


def perturbation(value: Any) -> Any:
    """Zero, with the derivative of `value`."""
    return zeros_for(value)


def with_derivative(value: Any, source: Any) -> Any:
    """`value`, with the derivative of `source`."""
    return copy_of(value)


def add_derivative(value: Any, operand: Any, partial: Any) -> Any:
    """`value`, with `partial` times the derivative of `operand` added to its own."""
    return copy_of(value)


def pick_partial(partials: Any, position: int, count: int, line: str) -> Any:
    is_bare = count == 1 and not isinstance(partials, tuple)
    if not is_bare and (not isinstance(partials, tuple | list) or len(partials) != count):
        refuse(
            line, f"the rule for this call must return {count} partial derivatives, one for each parameter"
        )
    partial = partials if is_bare else partials[position]
    if partial is None:
        refuse(line, f"the rule for this call gives no derivative for parameter {position + 1}")
    return np.asarray(partial) if isinstance(partial, list | tuple) else partial


def is_jacobian(partial: Any, result_shape: Any, shape: Any, line: str) -> bool:
    if shape and np.shape(partial) == result_shape + shape:
        return True
    try:
        if np.broadcast_shapes(np.shape(partial), shape, result_shape) == result_shape:
            return False
    except ValueError:
        pass
    refuse(
        line, f"a partial derivative of shape {np.shape(partial)} fits neither the result nor its Jacobian"
    )


def push_partial(tangent: Any, partial: Any, result_shape: Any, line: str) -> Any:
    if is_jacobian(partial, result_shape, np.shape(tangent), line):
        return np.sum(scale(tangent, partial), axis=tuple(range(len(result_shape), np.ndim(partial))))
    return scale(tangent, partial) + np.zeros(result_shape, np.result_type(tangent))


def pull_partial(seed: Any, partial: Any, shape: Any, line: str) -> Any:
    if is_jacobian(partial, np.shape(seed), shape, line):
        seed = np.reshape(seed, np.shape(seed) + (1,) * len(shape))
    return unbroadcast(scale(seed, partial), shape)
