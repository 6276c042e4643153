"""States the rules for operators, `math`, `cmath` and NumPy's elementwise functions.

One line of partials serves all of them.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

from codelist.ir.values import REAL, SCALAR, Value
from codelist.rules.conditions import may_be_short_integer
from codelist.rules.model import Condition, Dtype, Rule, elementwise, linear


def _function(name: str, partial: str, libraries: str = "math cmath numpy", **options: Any) -> list[Rule]:
    names = " ".join(f"{library}.{name}" for library in libraries.split())
    return elementwise(names, "x, /", partial, **options)


def _exponent_is(test: Callable[[float], bool]) -> Condition:
    def condition(arguments: Mapping[str, Value]) -> bool:
        exponent = arguments["y"]
        return exponent.constant is not None and exponent.only(REAL) and test(exponent.constant.value)

    return condition


def _may_be_complex(arguments: Mapping[str, Value]) -> bool:
    return arguments["x"].may_be_complex


def _may_overflow(arguments: Mapping[str, Value]) -> bool:
    return may_be_short_integer(arguments["x"])


def _with_branch_cut(name: str, real: str, anywhere: str) -> list[Rule]:
    """Returns the rules for a function that has one partial for real arguments and another for any.

    Off the real domain, the result says which side of the cut the argument is on.
    """
    return [
        *_function(name, anywhere, "cmath"),
        *_function(name, anywhere, "numpy", when=_may_be_complex),
        *_function(name, real, _REAL),
    ]


def _are_scalars(arguments: Mapping[str, Value]) -> bool:
    return all(value.only(SCALAR) for value in arguments.values())


def _conversion(names: str, dtype: Dtype, **options: Any) -> list[Rule]:
    """Returns the rules for scalar types that are called to convert a value.

    Given an array, NumPy's scalar types act as `asarray`, and so may return it as it is.
    """
    adjoints = {"x": "seed"}
    tangents = {"x": "np.asarray(seed, dtype_of(result))[()]"}
    return [
        *elementwise(names, "x, /", "1", dtype=dtype, when=_are_scalars, **options),
        *linear(names, "x, /", "same", adjoints, tangents=tangents, dtype=dtype, view=True),
    ]


def _both_scalar(arguments: Mapping[str, Value]) -> bool:
    return all(value.only(REAL) for value in arguments.values())


_XY = "x, y, /"
_FLOAT_POWERS = "math.pow numpy.float_power"
_POWERS = f"op.pow builtins.pow numpy.power operator.pow {_FLOAT_POWERS}"
_SUMLIKE: dict[str, Any] = {"tame": True, "spreads": ("x", "y"), "dtype": "promote"}
_SPREADS: dict[str, Any] = {"tame": True, "spreads": ("x",)}
_PICKS: dict[str, Any] = {"selects": True, "dtype": "promote"}
_REAL = "math numpy"
_BEATS = "({0} > {1}) + 0.5 * ({0} == {1})"
_HOLDS = "1.0 - ({0}) - 0.5 * (x == y)"  # Python keeps `x` unless this test passes, even against NaN.
_WINS = "({0} == result) * (1.0 - 0.5 * ({1} == result))"

# A pole counts as a jump, since `u / abs(u)` and `atan(1 / u)` make one of it.
# An operand may be one of NumPy's short integers, so a partial brings in a float before it can overflow.
RULES: list[Rule] = [
    *elementwise("op.add numpy.add operator.add", _XY, "1", "1", **_SUMLIKE),
    *elementwise("op.sub numpy.subtract operator.sub", _XY, "1", "-1", **_SUMLIKE),
    *elementwise("op.mul numpy.multiply operator.mul", _XY, "y", "x", **_SUMLIKE),
    *elementwise(
        "op.truediv numpy.divide operator.truediv", _XY, "1 / y", "-result / y", jumps=("y",), **_SPREADS
    ),
    *elementwise("op.neg numpy.negative operator.neg", "x, /", "-1", dtype="promote", **_SPREADS),
    *elementwise("op.pos numpy.positive operator.pos", "x, /", "1", dtype="promote", **_SPREADS),
    *elementwise(
        "op.mod math.fmod math.remainder numpy.remainder numpy.fmod operator.mod",
        _XY,
        "1",
        "(result - x) / y",
        jumps=("*",),
        dtype="promote",
    ),
    *elementwise(_POWERS, _XY, "0", when=_exponent_is(lambda y: y == 0)),
    *elementwise(_FLOAT_POWERS, _XY, "y * x ** (y - 1.0)", when=_exponent_is(lambda y: y >= 1), **_SPREADS),
    *elementwise(_POWERS, _XY, "y * x ** (y - 1)", when=_exponent_is(lambda y: y >= 1), **_SPREADS),
    *elementwise(_POWERS, _XY, "y * ieee_power(x, y - 1)", when=_exponent_is(lambda y: y < 0), jumps=("x",)),
    *elementwise(_POWERS, _XY, "y * ieee_power(x, y - 1)", when=_exponent_is(lambda y: y < 1)),
    *elementwise(_POWERS, _XY, "slope_in_base(x, y)", "slope_in_exponent(x, result)", jumps=("x",)),
    *elementwise("builtins.float", "x, /", "1", **_SPREADS),
    *_conversion("numpy.float64 numpy.float32 numpy.float16 numpy.longdouble", "float", **_SPREADS),
    *elementwise("builtins.complex", "real, imag=0", "1", "1j", dtype="complex"),
    *_conversion("numpy.complex128 numpy.complex64", "complex"),
    *elementwise(
        "builtins.abs math.fabs numpy.absolute numpy.fabs operator.abs", "x, /", "sign(x)", dtype="real"
    ),
    *elementwise(
        "builtins.max", _XY, _HOLDS.format("y > x"), _BEATS.format("y", "x"), when=_both_scalar, **_PICKS
    ),
    *elementwise(
        "builtins.min", _XY, _HOLDS.format("y < x"), _BEATS.format("x", "y"), when=_both_scalar, **_PICKS
    ),
    *elementwise("numpy.maximum", _XY, _BEATS.format("x", "y"), _BEATS.format("y", "x"), **_PICKS),
    *elementwise("numpy.minimum", _XY, _BEATS.format("y", "x"), _BEATS.format("x", "y"), **_PICKS),
    *elementwise("numpy.fmax numpy.fmin", _XY, _WINS.format("x", "y"), _WINS.format("y", "x"), **_PICKS),
    *elementwise("math.copysign numpy.copysign", _XY, "sign(x) * copysign(1.0, y)", "0", jumps=("y",)),
    *elementwise("math.nextafter numpy.nextafter", _XY, "1", "0"),
    *elementwise("math.ldexp numpy.ldexp", "x, i, /", "ieee_power(2.0, i)", indices=("i",)),
    *elementwise("math.fma", "x, y, z, /", "y", "x", "1", tame=True),
    *elementwise("numpy.heaviside", _XY, "0", "1.0 * (x == 0)", jumps=("x",)),
    *elementwise("numpy.square", "x, /", "2 * x", dtype="promote", **_SPREADS),
    *elementwise("numpy.reciprocal", "x, /", "-result * result", jumps=("x",)),
    *_function("sqrt", "over(0.5, result)", spreads=("x",)),
    *_function("cbrt", "over(1.0, 3 * result * result)", _REAL, spreads=("x",)),
    *_function("exp", "result", tame=True),
    *_function("exp2", f"result * {math.log(2)}", _REAL, tame=True),
    *_function("expm1", "exp(x)", _REAL, tame=True),
    *_function("log", "1 / x", **_SPREADS),
    *elementwise("math.log cmath.log", "x, base, /", "1 / x / log(base)", "-result / base / log(base)"),
    *_function("log2", f"{1 / math.log(2)} / x", _REAL, **_SPREADS),
    *_function("log10", f"{1 / math.log(10)} / x", **_SPREADS),
    *_function("log1p", "1 / (1.0 + x)", _REAL, **_SPREADS),
    *elementwise("numpy.logaddexp", _XY, "share_of_sum(x, y, 1.0)", "share_of_sum(y, x, 1.0)"),
    *elementwise(
        "numpy.logaddexp2", _XY, f"share_of_sum(x, y, {math.log(2)})", f"share_of_sum(y, x, {math.log(2)})"
    ),
    *_function("sin", "cos(x)", **_SPREADS),
    *_function("cos", "-sin(x)", **_SPREADS),
    *_function("tan", "1 + result * result", jumps=("x",), **_SPREADS),
    *_with_branch_cut(
        "asin", "over(1.0, sqrt((1 - x) * (1 + x)))", "1 / root_on_branch(1 - x, 1 + x, np.cos(result))"
    ),
    *_with_branch_cut(
        "acos", "-over(1.0, sqrt((1 - x) * (1 + x)))", "-1 / root_on_branch(1 - x, 1 + x, np.sin(result))"
    ),
    *_function("atan", "0.5 / (0.5 + 0.5 * x * x)", "math numpy", tame=True, when=_may_overflow),
    *_function("atan", "1 / (1 + x * x)", tame=True),
    *elementwise(
        "math.atan2 numpy.atan2",
        "y, x, /",
        "ratio(ratio(x, hypot(x, y)), hypot(x, y))",
        "-ratio(ratio(y, hypot(x, y)), hypot(x, y))",
        jumps=("*",),
    ),
    *elementwise("math.hypot numpy.hypot", _XY, "ratio(x, result)", "ratio(y, result)"),
    *_function("sinh", "cosh(x)", **_SPREADS),
    *_function("cosh", "sinh(x)", **_SPREADS),
    *_function("tanh", "sech2(x)", tame=True),
    *_function("asinh", "1 / hypot1(x)", **_SPREADS),
    *_with_branch_cut(
        "acosh",
        "over(1.0, sqrt(x - 1.0) * sqrt(x + 1.0))",
        "1 / root_on_branch(x - 1.0, x + 1.0, np.sinh(result))",
    ),
    *_function("atanh", "1 / ((1 - x) * (1 + x))", tame=True),
    *elementwise("math.degrees numpy.degrees numpy.rad2deg", "x, /", repr(180 / math.pi), **_SPREADS),
    *elementwise("math.radians numpy.radians numpy.deg2rad", "x, /", repr(math.pi / 180), **_SPREADS),
    *_function(
        "erf", f"{2 / math.sqrt(math.pi)} * exp(-0.5 * x * x * 2)", "math", tame=True, when=_may_overflow
    ),
    *_function(
        "erfc", f"-{2 / math.sqrt(math.pi)} * exp(-0.5 * x * x * 2)", "math", tame=True, when=_may_overflow
    ),
    *_function("erf", f"{2 / math.sqrt(math.pi)} * exp(-x * x)", "math", tame=True),
    *_function("erfc", f"-{2 / math.sqrt(math.pi)} * exp(-x * x)", "math", tame=True),
    *_function("gamma", "result * digamma(x)", "math"),
    *_function("lgamma", "digamma(x)", "math"),
    *elementwise("numpy.real", "val", "1", dtype="real", complex_part=True, tame=True, when=_are_scalars),
    *elementwise("numpy.imag", "val", "-1j", dtype="real", complex_part=True, tame=True, when=_are_scalars),
    *elementwise("cmath.phase", "z, /", "ratio(-1j, z)", dtype="real", jumps=("z",), complex_part=True),
    *elementwise(
        "numpy.angle",
        "z, deg=False",
        f"ratio(-1j, z) * ({180 / math.pi} if deg else 1.0)",
        jumps=("z",),
        dtype="real",
        complex_part=True,
    ),
    *elementwise("cmath.rect", "r, phi, /", "exp(1j * phi)", "1j * result", dtype="complex"),
]
