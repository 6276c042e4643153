"""Applies functions in the arithmetic of their operands, which is what lifted code runs on.

A number type takes part through `__codelist_apply__` and `__codelist_value__`; see docs/series.md.
"""

import cmath
import math
import numbers
import operator
import sys
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from codelist.templates.helpers.core.numbers import as_scalar
from codelist.templates.helpers.core.refusal import is_formula, refuse
from codelist.templates.helpers.core.shadows import is_number


class Elementary(NamedTuple):
    """A function with a rule, as a number type is given it."""

    name: str
    original: Callable[..., Any]
    partials: tuple[Any, ...]  # For each argument, None or a function of the arguments, result and line.
    line: str

    def at(self, *arguments: Any) -> Any:
        """Its result, for numbers of any type."""
        return apply_lifted(self, *arguments)


BY_OPERATORS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "truediv": operator.truediv,
    "neg": operator.neg,
    "float": lambda x: x,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "fma": lambda x, y, z: x * y + z,
    "complex": lambda real, imag: real + 1j * imag,
}
BY_METHODS: dict[str, Callable[..., Any]] = {
    "pow": operator.pow,
    "mod": operator.mod,
    "abs": abs,
    "max": max,
    "min": min,
    "real": lambda x: x.real,
    "imag": lambda x: x.imag,
    "copysign": lambda x, y: abs(x) if y >= 0 else -abs(x),
}
IN_BOTH_LIBRARIES = (
    "exp log sqrt sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh "
    "erf erfc erfi erfinv gamma polygamma beta"
)


def is_foreign(value: Any) -> bool:
    """A number that NumPy can hold only as an object."""
    if isinstance(value, float | int | complex | np.generic):
        return False
    return hasattr(type(value), "__codelist_apply__") or is_number(value) or hasattr(value, "_mpi_")


def is_complex_number(value: Any) -> bool:
    return isinstance(value, numbers.Complex) and not isinstance(value, numbers.Real)


def has_objects(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def apply_lifted(function: Elementary, *arguments: Any) -> Any:
    """Elementwise on arrays. Of several number types, the one with the highest rank is asked."""
    if any(isinstance(each, np.ndarray | list | tuple) for each in arguments):
        arrays = [np.asarray(each) for each in arguments]
        if not any(map(has_objects, arrays)):
            return as_scalar(function.original(*arguments))
        return np.frompyfunc(lambda *items: apply_lifted(function, *items), len(arrays), 1)(*arrays)
    foreign = [each for each in arguments if is_foreign(each)]
    if not foreign:
        return apply_to_builtins(function, arguments)
    if function.name == "truediv" and isinstance(function.original, np.ufunc):
        return ieee_quotient(*arguments)
    if function.name in BY_OPERATORS:
        return BY_OPERATORS[function.name](*arguments)
    owner = max(foreign, key=precedence_of)
    if hasattr(type(owner), "__codelist_apply__"):
        result = owner.__codelist_apply__(function, *arguments)
    elif isinstance(owner, Fraction):
        result = apply_to_fractions(function, arguments)
    else:
        result = apply_in_library(owner, function.name, arguments)
    if result is NotImplemented:
        refuse(function.line, f"{type(owner).__name__} has no {function.name}; write it with other functions")
    return result


def ieee_quotient(numerator: Any, divisor: Any) -> Any:
    """With infinity or NaN where Python's floats would raise."""
    try:
        return numerator / divisor
    except ZeroDivisionError:
        if not isinstance(bare(numerator), float | int) or not isinstance(bare(divisor), float | int):
            raise
    zero = np.float64(bare(divisor))
    return numerator / divisor.moved_to(zero) if is_foreign(divisor) else numerator * float(1 / zero)


def precedence_of(number: Any) -> tuple[int, bool, bool]:
    return getattr(number, "nesting", 0), hasattr(number, "__codelist_apply__"), type(number) is not Fraction


def apply_to_builtins(function: Elementary, arguments: tuple[Any, ...]) -> Any:
    name, original = function.name, function.original
    if not any(map(is_complex_number, arguments)):
        return as_scalar(original(*arguments))
    if original is not float and getattr(original, "__module__", "") != "math":
        try:
            return as_scalar(original(*arguments))
        except TypeError:
            refuse(function.line, f"this needs {name} of a complex number, which its library lacks")
    for_complex = BY_OPERATORS.get(name) or BY_METHODS.get(name) or getattr(cmath, name, None)
    if for_complex is None and name not in ("expm1", "log1p", "exp2", "log2"):
        refuse(function.line, f"math.{name} has no complex form here; use SciPy's or mpmath's numbers")
    return (for_complex or getattr(np, name))(*arguments)


def apply_to_fractions(function: Elementary, arguments: tuple[Any, ...]) -> Any:
    """Exact for a square's root and for whole results at 0 and 1. Any other result is a float."""
    name, first = function.name, arguments[0]
    if name in BY_METHODS and (name != "pow" or arguments[1] % 1 == 0):
        return BY_METHODS[name](*arguments) if name != "pow" else first ** int(arguments[1])
    if name == "sqrt" and first >= 0:
        root = Fraction(math.isqrt(first.numerator), math.isqrt(first.denominator))
        if root * root == first:
            return root
    result = as_scalar(function.original(*[float(x) if type(x) is Fraction else x for x in arguments]))
    is_special = first in (0, 1) and (len(arguments) == 1 or name == "pow")
    return Fraction(result) if is_special and result in (0, 1) else result


def apply_in_library(owner: Any, name: str, arguments: tuple[Any, ...]) -> Any:
    """For SymPy's expressions and mpmath's numbers."""
    if is_formula(owner):
        library: Any = sys.modules["sympy"]
        spelled = {
            "max": "Max",
            "min": "Min",
            "real": "re",
            "imag": "im",
            "phase": "arg",
            "binom": "binomial",
        }
    else:
        library = getattr(owner, "context", None) or getattr(owner, "ctx", None)
        spelled = {"expm1": "expm1", "log1p": "log1p", "phase": "arg", "binom": "binomial"}
        arguments = tuple(map(library.convert, arguments)) if library else arguments
    spelled |= {"psi": "digamma", "jv": "besselj", "yv": "bessely", "iv": "besseli", "kv": "besselk"}
    if library is not None and (name in spelled or name in IN_BOTH_LIBRARIES.split()):
        found = getattr(library, spelled.get(name, name), None)
        return found(*arguments) if found else NotImplemented
    if name in BY_METHODS:
        return BY_METHODS[name](*arguments)
    return NotImplemented if library is None else from_simpler(library, name, *arguments)


def from_simpler(library: Any, name: str, x: Any, y: Any = None, *others: Any) -> Any:
    definitions: dict[str, Callable[[], Any]] = {
        "expm1": lambda: library.exp(x) - 1,
        "angle": lambda: library.arg(x) * (180 / library.pi if y else 1),
        "exp2": lambda: 2**x,
        "log1p": lambda: library.log(1 + x),
        "log2": lambda: library.log(x, 2),
        "log10": lambda: library.log(x, 10),
        "cbrt": lambda: library.sign(x) * library.cbrt(abs(x)),
        "hypot": lambda: library.sqrt(x * x + y * y),
        "degrees": lambda: x * 180 / library.pi,
        "radians": lambda: x * library.pi / 180,
        "lgamma": lambda: library.log(abs(library.gamma(x))),
        "expit": lambda: 1 / (1 + library.exp(-x)),
        "logaddexp": lambda: library.log(library.exp(x) + library.exp(y)),
    }
    return definitions[name]() if name in definitions else NotImplemented


def bare(value: Any) -> Any:
    """A number without its derivatives. Anything else is left as it is."""
    while hasattr(type(value), "__codelist_value__"):
        value = value.__codelist_value__()
    return value


def with_value(value: Any, source: Any, line: str) -> Any:
    """`source`, moved by a constant so that it has that value."""
    if value is None:
        return source
    if isinstance(value, np.ndarray) or isinstance(source, np.ndarray):
        return np.frompyfunc(lambda one, other: with_value(one, other, line), 2, 1)(value, source)
    if hasattr(source, "moved_to"):
        return source.moved_to(bare(value))
    if is_foreign(source) and not is_foreign(value) and value != source:
        refuse(
            line, f"this function cannot be computed on {type(source).__name__}; write it with simpler ones"
        )
    return source if is_foreign(source) and not is_foreign(value) else value


def exact_like(constant: float, number: Any) -> Any:
    """A constant of a rule, which must not turn fractions and formulas into floats."""
    value = bare(number)
    return Fraction(constant) if isinstance(value, numbers.Rational) or is_formula(value) else constant


def slope_of_modulus(number: Any, modulus: Any) -> Any:
    value = bare(number)
    if is_formula(value) or is_complex_number(value):
        return number.conjugate() / modulus if bare(modulus) else 0
    return 1 if value > 0 else -1 if value < 0 else 0


def at_one_point(slope: Any, tested: Any, line: str) -> Any:
    """A slope that a rule states for one value of `tested`, which says nothing of higher derivatives."""
    return tested.known_only_as(bare(slope), line) if hasattr(tested, "known_only_as") else slope
