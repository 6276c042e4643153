"""Lowers what takes only single numbers: `math`, `cmath`, conversions, and the builtins `max` and `min`."""

import cmath
import math
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from codelist.backends.loops.lower.arithmetic import by_cmath, by_math, cast, truth_of
from codelist.backends.loops.lower.broadcasting import (
    listed,
    origins_of,
    require_one_precision,
    scalar_operand,
)
from codelist.backends.loops.lower.functions.elementwise import angle, operate
from codelist.backends.loops.lower.nest_writer import NestWriter
from codelist.backends.loops.lower.symbolic import (
    BOOL,
    COMPLEX,
    FLOAT,
    INT,
    Array,
    Items,
    Number,
    Value,
    number_of,
    require,
)
from codelist.backends.loops.lower.table import ABSENT, call, lowers
from codelist.backends.loops.nodes import TRUE, ZERO, Node, apply, convert, select, total_of, truth
from codelist.ir.values import NUMPY, PYTHON

_MATH = "sqrt cbrt exp exp2 expm1 log2 log10 log1p sin cos tan asin acos sinh cosh acosh atanh fmod"
_MATH_THAT_NEVER_RAISES = "tanh atan atan2 asinh erf erfc fabs copysign degrees radians isnan isinf isfinite"
_WITH_TWO_OPERANDS = ("atan2", "copysign", "fmod", "power", "hypot")
_CMATH = "exp log sqrt sin cos tan sinh cosh tanh"
_ROUNDINGS = {int: "trunc", round: "rint", math.floor: "floor", math.ceil: "ceil", math.trunc: "trunc"}
_SCALAR_TYPES = np.float64, np.float32, np.complex128, np.complex64, np.int64, np.int32


def _by_math(name: str, writer: NestWriter, /, *operands: Value) -> Value:
    require(len(operands) == 1 + (name in _WITH_TWO_OPERANDS), f"this call of {name}")
    numbers = [scalar_operand(writer, each) for each in operands]
    may_raise = name not in _MATH_THAT_NEVER_RAISES.split()
    return writer.scalar(lambda: by_math(writer, name, numbers, may_raise=may_raise))


def _by_cmath(name: str, writer: NestWriter, operand: Value, /) -> Value:
    number = scalar_operand(writer, operand)
    return writer.scalar(lambda: by_cmath(writer, name, number))


def _to_integer(function: Value, writer: NestWriter, operand: Value, /) -> Value:
    number = scalar_operand(writer, operand)
    require(not number.is_complex, "a complex number rounded to an integer")
    # NumPy's other types lack some of the methods that these functions call, or go through a float.
    is_plain = isinstance(operand, Number) and (number.origins != NUMPY or number.dtype == FLOAT)
    is_floored = function in (math.floor, math.ceil) and number.dtype.kind == "f"
    require(function is int or is_plain or is_floored, "this rounding")
    if number.dtype.kind == "f":
        number = replace(number, node=apply(_ROUNDINGS[function], number.node))
    elif number.node.kind == "real":
        number = replace(number, node=convert(number.node, "whole"))
    return writer.scalar(lambda: replace(cast(writer, number, INT), origins=PYTHON))


def _to_scalar_type(scalar_type: type, writer: NestWriter, operand: Value, /) -> Value:
    number = scalar_operand(writer, operand)
    return writer.scalar(lambda: replace(cast(writer, number, np.dtype(scalar_type)), origins=NUMPY))


lowers(math.pow)(partial(_by_math, "power"))
for _name in f"{_MATH} {_MATH_THAT_NEVER_RAISES}".split():
    lowers(getattr(math, _name))(partial(_by_math, _name))
for _name in _CMATH.split():
    lowers(getattr(cmath, _name))(partial(_by_cmath, _name))
for _function in _ROUNDINGS:
    lowers(_function)(partial(_to_integer, _function))
for _scalar_type in _SCALAR_TYPES:
    lowers(_scalar_type)(partial(_to_scalar_type, _scalar_type))


@lowers(math.log)
def _logarithm(writer: NestWriter, x: Value, base: Value = ABSENT, /) -> Value:
    logarithm = _by_math("log", writer, x)
    return logarithm if base is ABSENT else operate("truediv", writer, logarithm, _logarithm(writer, base))


@lowers(math.hypot)
def _hypotenuse(writer: NestWriter, first: Value, second: Value, /, *others: Value) -> Value:
    return reduce(partial(_by_math, "hypot", writer), (second, *others), first)


@lowers(float)
def _to_float(writer: NestWriter, x: Value, /) -> Value:
    if isinstance(x, str) and x.lower() in ("inf", "+inf", "-inf", "infinity", "-infinity", "nan"):
        return number_of(float(x))
    return replace(_to_scalar_type(np.float64, writer, x), origins=PYTHON)


@lowers(complex)
def _to_complex(writer: NestWriter, real: Value, imag: Value = ABSENT) -> Value:
    if imag is ABSENT:
        return replace(cast(writer, scalar_operand(writer, real), COMPLEX), origins=PYTHON)
    return Number(_to_float(writer, real).node, COMPLEX, PYTHON, _to_float(writer, imag).node)


@lowers(cmath.phase)
def _phase(writer: NestWriter, z: Value, /) -> Value:
    return replace(angle(writer, _to_complex(writer, z)), origins=PYTHON)


def condition_of(writer: NestWriter, value: Value) -> Node:
    """Take a value as `if` takes it."""
    if value is None or isinstance(value, str | tuple):
        return truth(value=bool(value))
    if isinstance(value, Items):
        return truth(value=bool(listed(writer, value)))
    return truth_of(scalar_operand(writer, value))


lowers(bool)(lambda writer, x, /: Number(condition_of(writer, x), BOOL, PYTHON))
lowers("op.not")(lambda writer, x, /: Number(~condition_of(writer, x), BOOL, PYTHON))


@lowers(isinstance)
def _isinstance(writer: NestWriter, value: Value, classes: Value, /) -> Value:
    wanted = classes if isinstance(classes, tuple) else (classes,)
    require(all(isinstance(each, type) for each in wanted), "isinstance with these classes")
    answers = {issubclass(each, wanted) for each in _possible_classes(value)}
    require(len(answers) == 1, "isinstance of a value whose class is not known")
    return number_of(answers.pop())


def _possible_classes(value: Value) -> list[type]:
    if isinstance(value, Array):
        return [np.ndarray]
    if not isinstance(value, Number):
        return [type(value)] if value is None or isinstance(value, str) else []
    # Where paths meet, a number takes the widest of their types, so it may really have a narrower one.
    kinds = "bifc"
    is_certain = value.node.op == "const" or any(buffer.role == "input" for buffer in value.node.buffers)
    is_certain = is_certain and value.origins in (PYTHON, NUMPY)
    narrower = [] if is_certain else [BOOL, INT, FLOAT][: kinds.find(value.dtype.kind.replace("u", "i"))]
    samples = [dtype.type() for dtype in (value.dtype, *narrower)]
    own = [type(each.item()) for each in samples] if value.origins & PYTHON else []
    return own + ([type(each) for each in samples] if value.origins & NUMPY else [])


def _extreme(name: str, writer: NestWriter, /, *operands: Value) -> Value:
    """Lower Python's `max` or `min`. Equal numbers share the derivative evenly."""
    if len(operands) == 1 and isinstance(vector := operands[0], Array) and vector.rank == 1:
        extreme = call(writer, f"ndarray.{name}", [vector])
        writer.check(extreme.node.equals(extreme.node) if extreme.dtype.kind == "f" else TRUE)
        return extreme  # Without a NaN, whose effect depends on its position, NumPy agrees.
    given = listed(writer, operands[0]) if len(operands) == 1 else operands
    require(given and all(isinstance(each, Number) for each in given), f"this call of {name}")
    require_one_precision(given)
    dtype, origins = np.result_type(*(each.dtype for each in given)), origins_of(given)
    require(dtype.kind not in "bc", f"{name} of truth values or complex numbers")
    if all(each.node.kind == "whole" for each in given):
        pick = writer.bounds.larger if name == "max" else writer.bounds.smaller
        return writer.scalar(lambda: Number(reduce(pick, (each.node for each in given)), dtype, origins))
    nodes = [convert(each.node, "real") for each in given]
    best = reduce(partial(apply, f"python_{name}"), nodes)
    if len(nodes) > 2:
        ties = [node.equals(best) for node in nodes]
        ties[0] = ties[0] | ~best.equals(best)
        shared = total_of(select(tie, node, ZERO) for tie, node in zip(ties, nodes))
        best = apply("follow", best, shared / total_of(convert(tie, "real") for tie in ties))
    return writer.scalar(lambda: Number(best, dtype, origins))


lowers(max)(partial(_extreme, "max"))
lowers(min)(partial(_extreme, "min"))
