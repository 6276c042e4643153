"""Numba's versions of the helpers. `compiled_x` takes the place of `x` inside a kernel.

A number's shadow is an array of rank zero here, since Numba has no cheap mutable objects.
"""

import linecache
import re
from typing import Any

import numba
import numpy as np
from numba.core import errors, types
from numba.extending import overload, register_jitable

from codelist.templates.helpers.refusal import refuse
from codelist.templates.helpers.slopes import digamma


def kernel(function: Any) -> Any:
    """Compiles a function on its first call. Its comments name the lines that it came from."""
    options = {"boundscheck": True, "error_model": "numpy"}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # There is nowhere to keep a cache.
        compiled = numba.njit(**options)(function)

    def run(*args: Any) -> Any:
        try:
            return compiled(*args)
        except (errors.NumbaError, errors.UnsupportedBytecodeError) as error:
            failure: Exception = error
        except NotImplementedError as error:
            if "lowering" not in str(error):  # The function's own, or a refusal.
                raise
            failure = error
        code = function.__code__
        line = getattr(getattr(failure, "loc", None), "line", None) or code.co_firstlineno
        nearest = [*range(line, code.co_firstlineno, -1), *range(line, line + 100)]
        texts = (linecache.getline(code.co_filename, number) for number in nearest)
        cited = (re.match(r" *# (\S+:\d+): ", text) for text in texts)
        place = next((match[1] for match in cited if match), function.__name__)
        reasons = [
            text.strip() for text in str(failure).splitlines() if text.strip() and "pipeline" not in text
        ]
        refuse(place, f"Numba cannot compile this line ({reasons[0]}); use the python back end")

    return run


def by_type(choose: Any) -> Any:
    """A function for kernels, whose body `choose` picks from the types of the arguments."""

    def chosen(*args: Any) -> Any:
        raise TypeError("this function exists only inside compiled code")

    overload(chosen, strict=False)(choose)
    return chosen


@register_jitable
def compiled_Cell() -> Any:
    return np.zeros(())


@by_type
def compiled_cells(value: Any) -> Any:
    if isinstance(value, types.Array):
        dtype = value.dtype if isinstance(value.dtype, types.Float | types.Complex) else types.float64
        return lambda value: np.zeros(value.shape, dtype)
    if isinstance(value, types.List):
        return lambda value: [compiled_cells(item) for item in value]
    if isinstance(value, types.BaseTuple):
        if not len(value):
            return lambda value: ()
        return lambda value: (compiled_cells(value[0]),) + compiled_cells(value[1:])
    return lambda value: np.zeros(())


@by_type
def compiled_zeros(value: Any) -> Any:
    if isinstance(value, types.Array):
        return lambda value: compiled_cells(value)
    if isinstance(value, types.List):
        return lambda value: [compiled_zeros(item) for item in value]
    if isinstance(value, types.BaseTuple):
        if not len(value):
            return lambda value: ()
        return lambda value: (compiled_zeros(value[0]),) + compiled_zeros(value[1:])
    return lambda value: 0.0


@by_type
def compiled_total(shadow: Any) -> Any:
    if isinstance(shadow, types.Array):
        return (lambda shadow: shadow) if shadow.ndim else (lambda shadow: shadow[()])
    return lambda shadow: np.array([part[()] for part in shadow])


@by_type
def compiled_accumulate(shadow: Any, adjoint: Any) -> Any:
    def into_cell(shadow: Any, adjoint: Any) -> None:
        shadow[()] += adjoint

    def into_array(shadow: Any, adjoint: Any) -> None:
        shadow += adjoint

    def into_list(shadow: Any, adjoint: Any) -> None:
        for position in range(len(shadow)):
            compiled_accumulate(shadow[position], adjoint[position])

    def into_tuple(shadow: Any, adjoint: Any) -> None:
        compiled_accumulate(shadow[0], adjoint[0])
        compiled_accumulate(shadow[1:], adjoint[1:])

    if isinstance(shadow, types.Array):
        return into_array if shadow.ndim else into_cell
    if isinstance(shadow, types.BaseTuple):
        return into_tuple if len(shadow) else lambda shadow, adjoint: None
    return into_list


@by_type
def compiled_as_shadow(given: Any, value: Any, name: Any) -> Any:
    def checked(given: Any, value: Any, name: Any) -> Any:
        if np.shape(given) != np.shape(value):
            raise ValueError("the seed must have the shape of the result")
        return compiled_own(np.asarray(given), value)

    return checked if isinstance(value, types.Array) else lambda given, value, name: given


@register_jitable
def compiled_add_seed(shadow: Any, seed: Any, value: Any) -> None:
    compiled_accumulate(shadow, compiled_as_shadow(seed, value, "seed"))


@by_type
def compiled_own(tangent: Any, value: Any) -> Any:
    def copied(tangent: Any, value: Any) -> Any:
        shadow = compiled_cells(value)
        shadow += tangent
        return shadow

    return copied if isinstance(value, types.Array) else lambda tangent, value: tangent


@by_type
def compiled_numeric(value: Any, line: Any) -> Any:
    if isinstance(value, types.List | types.BaseTuple):
        return lambda value, line: np.array(value)
    return lambda value, line: value


@by_type
def compiled_scale(seed: Any, partial: Any) -> Any:
    if isinstance(seed, types.Array):
        return lambda seed, partial: np.where(seed == 0, 0.0, seed * partial)
    if isinstance(partial, types.Array):
        return lambda seed, partial: seed * partial if seed else seed * np.zeros_like(partial)
    return lambda seed, partial: seed * partial if seed else 0.0


@by_type
def compiled_spread(tangent: Any, shape: Any) -> Any:
    return (
        (lambda tangent, shape: tangent + np.zeros(shape)) if len(shape) else (lambda tangent, shape: tangent)
    )


@by_type
def compiled_unbroadcast(adjoint: Any, shape: Any) -> Any:
    def summed(adjoint: Any, shape: Any) -> Any:
        result = np.zeros(shape, adjoint.dtype)
        if adjoint.size == result.size:
            return adjoint.copy().reshape(shape)
        slots = np.broadcast_to(np.arange(result.size).reshape(shape), adjoint.shape)
        flat = result.reshape(result.size)
        for index in np.ndindex(adjoint.shape):
            flat[slots[index]] += adjoint[index]
        return result

    if not isinstance(adjoint, types.Array):
        return lambda adjoint, shape: adjoint
    return summed if len(shape) else lambda adjoint, shape: adjoint.sum()


@by_type
def compiled_restore_axes(reduced: Any, axis: Any, keepdims: Any) -> Any:
    if isinstance(reduced, types.Array):
        return lambda reduced, axis, keepdims: np.expand_dims(reduced, axis)
    return lambda reduced, axis, keepdims: reduced


@by_type
def compiled_take_stored(shadow: Any, index: Any) -> Any:
    def taken(shadow: Any, index: Any) -> Any:
        part = shadow[index] + 0.0
        shadow[index] = 0.0
        return part

    parts = index if isinstance(index, types.BaseTuple) else [index]
    return None if any(isinstance(part, types.Array | types.List) for part in parts) else taken


@by_type
def compiled_snapshot(value: Any) -> Any:
    return (
        (lambda value: value.copy()) if isinstance(value, types.Array | types.List) else (lambda value: value)
    )


@by_type
def compiled_require_room(array: Any, value: Any, line: Any) -> Any:
    is_float = isinstance(getattr(value, "dtype", value), types.Float)
    if is_float and not isinstance(array.dtype, types.Float | types.Complex):
        raise errors.TypingError("a differentiated float is stored in an array of integers")
    return lambda array, value, line: None


@register_jitable
def compiled_require_length(items: Any, length: int) -> None:
    if len(items) != length:
        raise ValueError("wrong number of values to unpack")


@register_jitable
def compiled_as_scalar(value: Any) -> Any:
    return value


@register_jitable
def compiled_divide(numerator: Any, denominator: Any) -> Any:
    return np.divide(numerator, denominator)


@register_jitable
def compiled_ieee_power(base: Any, exponent: Any) -> Any:
    return np.power(base, 1.0 * exponent)


@register_jitable
def compiled_slope_in_base(base: Any, exponent: Any) -> Any:
    return exponent * np.power(base, (exponent - 1.0) * (exponent != 0))


@register_jitable
def compiled_slope_in_exponent(base: Any, power: Any) -> Any:
    return compiled_scale(np.log(base + (base == 0)), power)


@by_type
def compiled_digamma(x: Any) -> Any:
    return digamma


@register_jitable
def compiled_copy_of(value: Any) -> Any:
    return +value


@register_jitable
def compiled_stop_derivative(value: Any) -> Any:
    return value


@by_type
def compiled_count_of(shape: Any, axis: Any) -> Any:
    if isinstance(axis, types.NoneType):
        return lambda shape, axis: np.prod(np.array(shape))
    return lambda shape, axis: shape[axis]


@by_type
def compiled_tie_weights(values: Any, extreme: Any, axis: Any) -> Any:
    def shared(values: Any, extreme: Any, axis: Any) -> Any:
        ties = (values == extreme) | ((values != values) & (extreme != extreme))
        return ties / np.sum(ties)

    return shared if isinstance(axis, types.NoneType) else None


@by_type
def compiled_product(seed: Any, other: Any) -> Any:
    """`seed @ other` for vectors and matrices, with zeros of the seed absorbing infinities and NaNs."""

    def of_matrices(seed: Any, other: Any) -> Any:
        result = np.zeros((seed.shape[0], other.shape[1]))
        for row, inner in np.ndindex(seed.shape):
            if seed[row, inner]:
                for column in range(other.shape[1]):
                    result[row, column] += seed[row, inner] * other[inner, column]
        return result

    if other.ndim == 1:
        return lambda seed, other: compiled_scale(seed, other).sum(axis=-1)
    return of_matrices if seed.ndim == 2 else lambda seed, other: compiled_product(seed[None, :], other)[0]


@by_type
def compiled_matmul_tangent(tangent: Any, other: Any, tangent_first: Any) -> Any:
    if not isinstance(tangent_first, types.BooleanLiteral):
        return None  # Numba tries again with the literal.
    if tangent_first.literal_value:
        return lambda tangent, other, tangent_first: compiled_product(tangent, other)
    if tangent.ndim == other.ndim == 1:
        return lambda tangent, other, tangent_first: compiled_product(tangent, other)
    return lambda tangent, other, tangent_first: compiled_product(tangent.T, other.T).T


@by_type
def compiled_matmul_left(seed: Any, right: Any, shape: Any) -> Any:
    if right.ndim == 2:
        return lambda seed, right, shape: compiled_product(seed, right.T)
    if len(shape) == 2:
        return lambda seed, right, shape: compiled_product(seed[:, None], right[None, :])
    return lambda seed, right, shape: compiled_scale(seed, right)


@by_type
def compiled_matmul_right(seed: Any, left: Any, shape: Any) -> Any:
    if left.ndim == 2:
        return lambda seed, left, shape: compiled_product(seed.T, left).T
    if len(shape) == 2:
        return lambda seed, left, shape: compiled_product(seed[:, None], left[None, :]).T
    return lambda seed, left, shape: compiled_scale(seed, left)
