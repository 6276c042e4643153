"""Defines Numba's versions of the basic helpers. `compiled_x` takes the place of `x` inside a kernel.

A number's shadow is an array of rank zero here, since Numba has no cheap mutable objects.
"""

import contextlib
import linecache
import re
from typing import Any

import numba
import numpy as np
from numba.core import errors, types
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import overload, register_jitable

from codelist.templates.helpers.compiled.compiled_cache import KernelCache
from codelist.templates.helpers.compiled.compiled_loops import compiled_mapped, compiled_update
from codelist.templates.helpers.core.refusal import refuse
from codelist.templates.helpers.core.slopes import digamma


@contextlib.contextmanager
def jit_enabled() -> Any:
    """Overrides NUMBA_DISABLE_JIT, since a kernel's helpers exist only as compiled code."""
    with global_compiler_lock:
        setting, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, 0
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = setting


def kernel(function: Any, nogil: bool = False) -> Any:
    """Compiles a function on its first call. Its comments name the lines that it came from."""
    with jit_enabled():
        compiled = numba.njit(boundscheck=True, error_model="numpy", nogil=nogil)(function)
    with contextlib.suppress(RuntimeError, OSError):  # There is nowhere to keep a cache.
        compiled._cache = KernelCache(function)
    compile_for = compiled.compile
    bad_bytecode = getattr(errors, "UnsupportedBytecodeError", errors.NumbaError)  # From Numba 0.61 on.

    def compile_or_refuse(signature: Any) -> Any:
        try:
            with jit_enabled():
                return compile_for(signature)
        except (errors.NumbaError, bad_bytecode, NotImplementedError) as error:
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
        causes = [text.removeprefix("TypingError: ") for text in reasons if text.startswith("TypingError: ")]
        refuse(place, f"Numba cannot compile this line ({(causes or reasons)[0]}); use the python back end")

    compiled.compile = compile_or_refuse  # A wrapper round each call would cost as much as a short kernel.
    return compiled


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
        compiled_update(lambda total, a: total + a, shadow, (adjoint,), ())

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
        compiled_accumulate(shadow, tangent)
        return shadow

    return copied if isinstance(value, types.Array) else lambda tangent, value: tangent


@by_type
def compiled_numeric(value: Any, line: Any) -> Any:
    if isinstance(value, types.List | types.BaseTuple):
        return lambda value, line: np.array(value)
    return lambda value, line: value


@by_type
def compiled_scale(seed: Any, partial: Any) -> Any:
    if isinstance(seed, types.Array) or isinstance(partial, types.Array):
        return lambda seed, partial: compiled_mapped(lambda a, b: compiled_scale(a, b), (seed, partial), ())
    return lambda seed, partial: seed * partial if seed else 0.0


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


@by_type
def compiled_layout(value: Any) -> Any:
    if isinstance(value, types.List):
        return lambda value: [compiled_layout(item) for item in value]
    holds_lists = isinstance(value, types.BaseTuple) and any(isinstance(each, types.List) for each in value)
    return None if holds_lists else lambda value: value


@by_type
def compiled_require_scalar(value: Any, line: Any) -> Any:
    if not isinstance(value, types.Float | types.Integer | types.Boolean):
        raise errors.TypingError(f"a gradient needs a real scalar result, but this is {value}")
    return lambda value, line: None


@by_type
def compiled_require_number(value: Any, line: Any) -> Any:
    if isinstance(value, types.List | types.BaseTuple):
        raise errors.TypingError("lists are joined or repeated where arithmetic was expected")
    return lambda value, line: None


@register_jitable
def compiled_require_real_power(power: Any, line: Any) -> None:
    """Compiled code makes such a power NaN, and never complex."""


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
def compiled_one_less(exponent: Any) -> Any:
    return exponent - 1.0


@register_jitable
def compiled_slope_in_exponent(base: Any, power: Any) -> Any:
    return compiled_scale(np.log(base + (base == 0)), power)


@by_type
def compiled_share_of_sum(own: Any, other: Any, unit: Any) -> Any:
    if isinstance(own, types.Array) or isinstance(other, types.Array):
        return lambda own, other, unit: compiled_mapped(
            lambda a, b, c: compiled_share_of_sum(a, b, c), (own, other, unit), ()
        )
    return lambda own, other, unit: 0.5 if own == other else 1 / (1 + np.exp(unit * (other - own)))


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
def compiled_mirrored_array(value: Any, shadow: Any) -> Any:
    return lambda value, shadow: compiled_own(shadow, value)


@by_type
def compiled_as_float(value: Any) -> Any:
    return (lambda value: float(value)) if isinstance(value, types.Integer) else (lambda value: value)


@register_jitable
def compiled_mirrored_real(number: Any, value: Any) -> Any:
    return float(number.real)


@register_jitable
def compiled_require_plain_store(array: Any, index: Any, value: Any, line: Any) -> None:
    """A kernel copies every source that overlaps."""
