"""Takes seeds in and hands derivatives out, for numbers, arrays and nested lists of those.

The general helpers in shadows.py would bring all the code for dicts and objects into a module.
"""

from typing import Any, NoReturn

import numpy as np

from codelist.templates.helpers.core.numbers import as_scalar
from codelist.templates.helpers.core.refusal import refuse
from codelist.templates.helpers.core.shadows import (
    is_array,
    is_number,
    is_sequence,
    mirrored_array,
    mirrored_real,
    require_shape,
    same_sequence,
    scaled_number,
    zero_array,
)


def numeric_shadow(given: Any, value: Any, name: str) -> Any:
    """A private copy of a direction or a seed, checked against the value that it belongs to."""
    if value is None:
        return None
    if is_array(value):
        shadow = zero_array(value)
        if given is not None:
            require_shape(given, value, name)
            shadow[...] = given
        return shadow
    if is_number(value):
        if given is None:
            return 0.0
        require_shape(given, value, name)
        return as_scalar(given)
    if is_sequence(value):
        if given is None:
            return [numeric_shadow(None, item, name) for item in value]
        require_shape(given, value, name)
        return [numeric_shadow(part, item, name) for part, item in zip(given, value)]
    if isinstance(value, list | range) or hasattr(value, "__array__"):
        refuse_as_numbers(value, name)
    return ...  # Refused by the first arithmetic on it, which can name its line.


def mirrored_numbers(shadow: Any, value: Any) -> Any:
    """A derivative for the caller: new, and of the value's own structure."""
    if is_array(value):
        return mirrored_array(value, shadow)
    if is_number(value):
        number = 0.0 if shadow is None else shadow
        is_complex = isinstance(value, complex | np.complexfloating)
        return complex(number) if is_complex else mirrored_real(number, value)
    if is_sequence(value):
        if shadow is None:
            return same_sequence(value, [mirrored_numbers(None, item) for item in value])
        return same_sequence(value, [mirrored_numbers(part, item) for part, item in zip(shadow, value)])
    if value is not None:
        refuse_as_numbers(value, "a result or argument")
    return None


def scaled_arrays(gradient: Any, seed: Any) -> Any:
    """A gradient times a scalar, and zero if that is."""
    if isinstance(gradient, tuple):
        return tuple([scaled_arrays(part, seed) for part in gradient])
    return mirrored_numbers(scaled_number(seed, gradient), gradient)


def refuse_as_numbers(value: Any, name: str) -> NoReturn:
    refuse(name, f"a {type(value).__name__} cannot carry a derivative; use a plain array or a list")
