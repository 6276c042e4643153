"""Lowers operators, ufuncs, and the functions of `math` and `cmath`."""

import cmath
import math
import operator
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from codelist.backends.loops.lower.arithmetic import (
    by_cmath,
    by_math,
    by_numpy,
    by_operator,
    cast,
    chosen,
    promoted,
    truth_of,
    zero_of,
)
from codelist.backends.loops.lower.builder import Builder
from codelist.backends.loops.lower.operands import as_array, listed, mapped, numeric
from codelist.backends.loops.lower.table import lowers
from codelist.backends.loops.lower.values import (
    BOOL,
    COMPLEX,
    FLOAT,
    INT,
    Array,
    Items,
    Number,
    Value,
    known,
    known_dtype,
    number_of,
    require,
)
from codelist.backends.loops.nodes import ZERO, Node, apply, convert, select, total_of, truth, whole
from codelist.ir.values import NUMPY, PYTHON

OPERATORS: dict[str, np.ufunc] = {
    **{"add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide, "pow": np.power},
    **{"floordiv": np.floor_divide, "mod": np.remainder, "neg": np.negative, "pos": np.positive},
    **{"lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal},
    **{"eq": np.equal, "ne": np.not_equal, "abs": np.absolute, "invert": np.invert},
    **{"bitand": np.bitwise_and, "bitor": np.bitwise_or, "xor": np.bitwise_xor},
}
_UFUNCS = """
    add subtract multiply divide power float_power floor_divide remainder fmod negative positive reciprocal
    absolute fabs sign copysign square sqrt cbrt hypot exp exp2 expm1 log log2 log10 log1p logaddexp
    sin cos tan arcsin arccos arctan arctan2 sinh cosh tanh arcsinh arccosh arctanh conjugate
    degrees radians rad2deg deg2rad floor ceil trunc rint maximum minimum fmax fmin isnan isinf isfinite
    less less_equal greater greater_equal equal not_equal invert bitwise_and bitwise_or bitwise_xor
    logical_and logical_or logical_xor logical_not
""".split()
_MATH = "sqrt cbrt exp exp2 expm1 log2 log10 log1p sin cos tan asin acos sinh cosh acosh atanh fmod".split()
_MATH_THAT_NEVER_RAISES = "tanh atan atan2 asinh erf erfc fabs copysign degrees radians isnan isinf isfinite"


def _by_ufunc(ufunc: np.ufunc, builder: Builder, /, *operands: Value) -> Value:
    require(len(operands) == ufunc.nin, "a ufunc with an output argument")
    return mapped(builder, lambda *numbers: by_numpy(builder, ufunc, numbers), *operands)


def operate(name: str, builder: Builder, /, *operands: Value) -> Value:
    """Apply an operator to numbers and arrays, or join or repeat sequences."""
    if not any(isinstance(each, Array) for each in operands) and not all(
        isinstance(each, Number) for each in operands
    ):
        return _on_sequences(name, builder, *operands)
    return mapped(builder, lambda *numbers: by_operator(builder, OPERATORS[name], numbers), *operands)


def _on_sequences(name: str, builder: Builder, first: Value, second: Value = None) -> Value:
    if name in ("eq", "ne"):
        is_equal = _are_equal(builder, first, second)
        return builder.scalar(lambda: Number(is_equal if name == "eq" else ~is_equal, BOOL, PYTHON))
    if name == "mul" and isinstance(first, Number):
        first, second = second, first
    require(isinstance(first, tuple | Items), f"the operator {name} on these objects")
    if name == "add" and type(first) is type(second):
        items = listed(builder, first) + listed(builder, second)
    else:
        is_count = isinstance(second, Number) and second.dtype == INT and second.origins == PYTHON
        require(name == "mul" and is_count and known(second) <= 64, f"the operator {name} on a sequence")
        items = listed(builder, first) * known(second)
    return tuple(items) if isinstance(first, tuple) else Items(items, builder.scope)


def _are_equal(builder: Builder, first: Value, second: Value) -> Node:
    if isinstance(first, tuple) and isinstance(second, tuple):
        pairs = (_are_equal(builder, one, other) for one, other in zip(first, second))
        return reduce(operator.and_, pairs, truth(len(first) == len(second)))
    if isinstance(first, Number) and isinstance(second, Number):
        return truth_of(operate("eq", builder, first, second))
    are_plain = all(each is None or isinstance(each, str | type | np.dtype) for each in (first, second))
    require(are_plain, "a comparison of these objects")
    return truth(first == second)


def scalar_operand(builder: Builder, value: Value) -> Number:
    if isinstance(value, Array) and not value.rank:
        return builder.snapshot(value)
    require(isinstance(value, Number), "an array or an object where a number is needed")
    return value  # type: ignore[no-any-return]


def _by_math(name: str, may_raise: bool, builder: Builder, /, *operands: Value) -> Value:
    require(len(operands) == 1 + (name in ("atan2", "copysign", "fmod", "power")), f"this call of {name}")
    numbers = [scalar_operand(builder, each) for each in operands]
    return builder.scalar(lambda: by_math(builder, name, numbers, may_raise=may_raise))


def _by_cmath(name: str, builder: Builder, operand: Value, /) -> Value:
    number = scalar_operand(builder, operand)
    return builder.scalar(lambda: by_cmath(builder, name, number))


def _to_integer(rounding: str, builder: Builder, operand: Value, /) -> Value:
    number = scalar_operand(builder, operand)
    if number.dtype.kind == "f":
        number = replace(number, node=apply(rounding, number.node))
    elif number.node.kind == "real":
        number = replace(number, node=convert(number.node, "whole"))
    return builder.scalar(lambda: replace(cast(builder, number, INT), origins=PYTHON))


def _to_scalar_type(dtype: type, builder: Builder, operand: Value, /) -> Value:
    number = scalar_operand(builder, operand)
    return builder.scalar(lambda: replace(cast(builder, number, np.dtype(dtype)), origins=NUMPY))


def _register() -> None:
    for name in _UFUNCS:
        lowers(getattr(np, name))(partial(_by_ufunc, getattr(np, name)))
    for name in OPERATORS:
        lowers(f"op.{name}", *([getattr(operator, name)] if hasattr(operator, name) else []))(
            partial(operate, name)
        )
    for name in [*_MATH, *_MATH_THAT_NEVER_RAISES.split()]:
        lowers(getattr(math, name))(partial(_by_math, name, name in _MATH))
    for name in ("exp", "log", "sqrt", "sin", "cos", "sinh", "cosh"):
        lowers(getattr(cmath, name))(partial(_by_cmath, name))
    roundings = {int: "trunc", round: "rint", math.floor: "floor", math.ceil: "ceil", math.trunc: "trunc"}
    for function, rounding in roundings.items():
        lowers(function)(partial(_to_integer, rounding))
    for dtype in (np.float64, np.float32, np.complex128, np.complex64, np.int64, np.int32):
        lowers(dtype)(partial(_to_scalar_type, dtype))
    lowers(abs)(partial(operate, "abs"))
    lowers(pow)(lambda builder, base, exponent, /: operate("pow", builder, base, exponent))
    lowers(math.pow)(partial(_by_math, "power", True))


_register()


@lowers(math.log)
def _logarithm(builder: Builder, x: Value, base: Value = None, /) -> Value:
    logarithm = _by_math("log", True, builder, x)
    return logarithm if base is None else operate("truediv", builder, logarithm, _logarithm(builder, base))


@lowers(math.hypot)
def _hypotenuse(builder: Builder, first: Value, second: Value, /, *others: Value) -> Value:
    def joined(length: Value, side: Value) -> Value:
        sides = [scalar_operand(builder, each) for each in (length, side)]
        return builder.scalar(lambda: by_math(builder, "hypot", sides))

    return reduce(joined, (second, *others), first)


@lowers(float)
def _to_float(builder: Builder, x: Value, /) -> Value:
    if isinstance(x, str) and x.lstrip("+-").lower() in ("inf", "infinity", "nan"):
        return number_of(float(x))
    number = scalar_operand(builder, x)
    return builder.scalar(lambda: replace(cast(builder, number, FLOAT), origins=PYTHON))


@lowers(complex)
def _to_complex(builder: Builder, real: Value, imag: Value = None) -> Value:
    number = cast(builder, scalar_operand(builder, real), COMPLEX if imag is None else FLOAT)
    part = number.imag if imag is None else cast(builder, scalar_operand(builder, imag), FLOAT).node
    return Number(number.node, COMPLEX, PYTHON, part)


def condition_of(builder: Builder, value: Value) -> Node:
    """Take a value as `if` takes it."""
    if value is None or isinstance(value, str | tuple):
        return truth(bool(value))
    if isinstance(value, Items):
        return truth(bool(listed(builder, value)))
    return truth_of(scalar_operand(builder, value))


@lowers(bool)
def _to_bool(builder: Builder, x: Value, /) -> Value:
    return Number(condition_of(builder, x), BOOL, PYTHON)


@lowers("op.not")
def _negation(builder: Builder, x: Value, /) -> Value:
    return Number(~condition_of(builder, x), BOOL, PYTHON)


def _extreme(name: str, builder: Builder, /, *operands: Value) -> Value:
    """Lower Python's `max` or `min`. Equal numbers share the derivative evenly."""
    given = listed(builder, operands[0]) if len(operands) == 1 else operands
    numbers = [scalar_operand(builder, each) for each in given]
    require(numbers and not any(each.is_complex for each in numbers), f"this call of {name}")
    dtype = np.result_type(*(each.dtype for each in numbers))
    origins = reduce(operator.or_, (each.origins for each in numbers))
    if all(each.node.kind == "whole" for each in numbers):
        pick = builder.bounds.larger if name == "max" else builder.bounds.smaller
        return builder.scalar(lambda: Number(reduce(pick, (each.node for each in numbers)), dtype, origins))
    require(dtype != BOOL, f"{name} of truth values")
    nodes = [convert(each.node, "real") for each in numbers]
    best = reduce(partial(apply, f"python_{name}"), nodes)
    if len(nodes) > 2:
        ties = [node.equals(best) for node in nodes]
        ties[0] = ties[0] | ~best.equals(best)
        shared = total_of(select(tie, node, ZERO) for tie, node in zip(ties, nodes))
        best = apply("follow", best, shared / total_of(convert(tie, "real") for tie in ties))
    return builder.scalar(lambda: Number(best, dtype, origins))


lowers(max)(partial(_extreme, "max"))
lowers(min)(partial(_extreme, "min"))


def where(builder: Builder, condition: Value, x: Value, y: Value, /) -> Value:
    def choose(test: Number, first: Number, second: Number) -> Number:
        return chosen(builder, truth_of(test), first, second, promoted(first, second))

    return as_array(builder, mapped(builder, choose, condition, x, y))


@lowers(np.clip, "ndarray.clip")
def _clip(builder: Builder, a: Value, a_min: Value = None, a_max: Value = None) -> Value:
    require(a_min is not None or a_max is not None, "a clip without bounds")
    raised = a if a_min is None else _by_ufunc(np.maximum, builder, a, a_min)
    return raised if a_max is None else _by_ufunc(np.minimum, builder, raised, a_max)


@lowers(np.round, np.around, "ndarray.round")
def _round(builder: Builder, a: Value) -> Value:
    require(numeric(builder, a).dtype.kind == "f", "rounding of integers")
    return _by_ufunc(np.rint, builder, a)


def _part(builder: Builder, value: Value, position: int) -> Value:
    operand = numeric(builder, value)
    if operand.dtype.kind != "c":
        require(not position or isinstance(operand, Number), "the imaginary part of a real array")
        return replace(zero_of(operand.dtype), origins=operand.origins) if position else operand
    dtype = np.dtype(operand.dtype.char.lower())
    if isinstance(operand, Number):
        return Number(operand.parts[position], dtype, operand.origins)
    return replace(
        operand, dtype=dtype, locate=lambda at: (*operand.locate(at), whole(position)), is_row_major=False
    )


lowers(np.real, "ndarray:real")(lambda builder, val: _part(builder, val, 0))
lowers(np.imag, "ndarray:imag")(lambda builder, val: _part(builder, val, 1))


@lowers("ndarray.conj", "ndarray.conjugate")
def _conjugate(builder: Builder, a: Value, /) -> Value:
    if isinstance(a, Number):
        return replace(a, imag=-a.imag) if a.is_complex else a
    return _by_ufunc(np.conjugate, builder, a) if a.dtype.kind == "c" else a


@lowers(np.angle)
def _angle(builder: Builder, z: Value) -> Value:
    require(numeric(builder, z).dtype.kind == "c", "the angle of a real number")
    return _by_ufunc(np.arctan2, builder, _part(builder, z, 1), _part(builder, z, 0))


@lowers(cmath.phase)
def _phase(builder: Builder, z: Value, /) -> Value:
    return replace(_angle(builder, _to_complex(builder, z)), origins=PYTHON)


@lowers("ndarray.astype")
def _astype(builder: Builder, a: Value, dtype: Value) -> Value:
    require(isinstance(a, Array), "astype on a scalar")
    wanted = known_dtype(dtype, FLOAT)
    return (
        replace(builder.copy(a), is_row_major=a.is_row_major)
        if wanted == a.dtype
        else as_array(builder, a, wanted)
    )
