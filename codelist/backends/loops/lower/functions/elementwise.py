"""Lowers operators, ufuncs, and the other functions that NumPy applies to each element."""

import math
import operator
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from codelist.backends.loops.lower.arithmetic import (
    by_numpy,
    by_operator,
    cast,
    chosen,
    is_finite,
    promoted,
    truth_of,
    zero_of,
)
from codelist.backends.loops.lower.broadcasting import (
    as_array,
    known_flag,
    known_integer,
    listed,
    mapped,
    numeric,
    scalar_operand,
)
from codelist.backends.loops.lower.indexing import assign
from codelist.backends.loops.lower.nest_writer import NestWriter
from codelist.backends.loops.lower.symbolic import (
    BOOL,
    FLOAT,
    INT,
    Array,
    Items,
    Number,
    Value,
    known_dtype,
    number_of,
    python_int,
    require,
    shape_of,
)
from codelist.backends.loops.lower.table import ABSENT, call, lowers
from codelist.backends.loops.nodes import FALSE, ONE, ZERO, Node, apply, convert, select, truth, whole
from codelist.ir.values import PYTHON

OPERATORS: dict[str, np.ufunc] = {
    **{"add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide, "pow": np.power},
    **{"floordiv": np.floor_divide, "mod": np.remainder, "neg": np.negative, "pos": np.positive},
    **{"lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal},
    **{"eq": np.equal, "ne": np.not_equal, "abs": np.absolute, "invert": np.invert},
    **{"bitand": np.bitwise_and, "bitor": np.bitwise_or, "xor": np.bitwise_xor},
}
_UFUNC_NAMES = """
    add subtract multiply divide power float_power floor_divide remainder fmod negative positive reciprocal
    absolute fabs sign copysign square sqrt cbrt hypot exp exp2 expm1 log log2 log10 log1p logaddexp
    sin cos tan arcsin arccos arctan arctan2 sinh cosh tanh arcsinh arccosh arctanh conjugate
    degrees radians rad2deg deg2rad floor ceil trunc rint maximum minimum fmax fmin isnan isinf isfinite
    less less_equal greater greater_equal equal not_equal invert bitwise_and bitwise_or bitwise_xor
    logical_and logical_or logical_xor logical_not heaviside
"""
UFUNCS: list[np.ufunc] = [getattr(np, name) for name in _UFUNC_NAMES.split()]
_MOST_REPEATS = 64  # Of a sequence, whose items are all lowered one by one.


def by_ufunc(ufunc: np.ufunc, writer: NestWriter, /, *operands: Value, out: Value = ABSENT) -> Value:
    """Apply a ufunc to numbers and arrays."""
    if len(operands) == ufunc.nin + 1 and out is ABSENT:
        operands, out = operands[:-1], operands[-1]
    require(len(operands) == ufunc.nin, f"{ufunc.__name__} with these arguments")
    result = mapped(writer, lambda *numbers: by_numpy(writer, ufunc, numbers), *operands)
    return result if out is None or out is ABSENT else stored_in(writer, out, result)


def stored_in(writer: NestWriter, out: Value, result: Number | Array) -> Value:
    """Put a result in the array that an `out` argument names, and give that array."""
    require(isinstance(out, Array), "an output that is no array")
    require(np.can_cast(result.dtype, out.dtype, "same_kind"), "an output of this dtype")
    require(len(shape_of(result)) <= out.rank, "an output with too few axes")
    assign(writer, out, result)
    return out


def operate(name: str, writer: NestWriter, /, *operands: Value) -> Value:
    """Apply an operator to numbers and arrays, or join or repeat sequences."""
    ufunc = OPERATORS[name]
    require(len(operands) == ufunc.nin, f"the operator {name} with these arguments")
    has_array = any(isinstance(each, Array) for each in operands)
    if not has_array and not all(isinstance(each, Number) for each in operands):
        return _on_sequences(name, writer, *operands)
    if name == "pow" and has_array:
        # NumPy squares an array of truth values in another dtype than it has for other powers.
        require(numeric(writer, operands[0]).dtype != BOOL, "a power of truth values")
    return mapped(writer, lambda *numbers: by_operator(writer, ufunc, numbers), *operands)


def _on_sequences(name: str, writer: NestWriter, first: Value, second: Value = None) -> Value:
    if name in ("eq", "ne"):
        is_equal = are_equal(writer, first, second)
        return writer.scalar(lambda: Number(is_equal if name == "eq" else ~is_equal, BOOL, PYTHON))
    if name == "mul" and isinstance(first, Number):
        first, second = second, first
    require(isinstance(first, tuple | Items), f"the operator {name} on these objects")
    if name == "add" and type(first) is type(second):
        items = listed(writer, first) + listed(writer, second)
    else:
        is_count = isinstance(second, Number) and second.dtype == INT and second.origins == PYTHON
        require(name == "mul" and is_count, f"the operator {name} on a sequence")
        require(known_integer(second) <= _MOST_REPEATS, "a long repetition of a sequence")
        items = listed(writer, first) * known_integer(second)
    return tuple(items) if isinstance(first, tuple) else Items(items, writer.scope)


def are_equal(writer: NestWriter, first: Value, second: Value) -> Node:
    """Compare numbers, text, None, dtypes, or tuples of those."""
    if isinstance(first, tuple) and isinstance(second, tuple):
        pairs = (_are_equal_items(writer, one, other) for one, other in zip(first, second))
        return reduce(operator.and_, pairs, truth(value=len(first) == len(second)))
    if isinstance(first, Number) and isinstance(second, Number):
        return truth_of(operate("eq", writer, first, second))
    are_plain = all(each is None or isinstance(each, str | type | np.dtype) for each in (first, second))
    require(are_plain, "a comparison of these objects")
    return truth(value=first == second)


def _are_equal_items(writer: NestWriter, first: Value, second: Value) -> Node:
    """Compare as a container does, for which a NaN equals itself if it is the very same object."""
    if isinstance(first, Number) and isinstance(second, Number):
        writer.check(are_equal(writer, first, first) | are_equal(writer, second, second))
    return are_equal(writer, first, second)


def _membership(writer: NestWriter, item: Value, container: Value, /, *, is_negated: bool) -> Value:
    require(isinstance(container, tuple | Items), "a test of membership in this kind of object")
    tests = (_are_equal_items(writer, item, each) for each in listed(writer, container))
    is_found = reduce(operator.or_, tests, FALSE)
    return writer.scalar(lambda: Number(~is_found if is_negated else is_found, BOOL, PYTHON))


lowers("op.in")(partial(_membership, is_negated=False))
lowers("op.not_in")(partial(_membership, is_negated=True))
lowers(abs)(partial(operate, "abs"))
lowers(pow)(partial(operate, "pow"))
for _ufunc in UFUNCS:
    lowers(_ufunc)(partial(by_ufunc, _ufunc))
for _name in OPERATORS:
    lowers(f"op.{_name}")(partial(operate, _name))
    if hasattr(operator, _name):
        lowers(getattr(operator, _name))(partial(operate, _name))


@lowers(divmod)
def _divmod(writer: NestWriter, x: Value, y: Value, /) -> Value:
    return operate("floordiv", writer, x, y), operate("mod", writer, x, y)


@lowers(np.divmod)
def _numpy_divmod(writer: NestWriter, x: Value, y: Value, /) -> Value:
    return by_ufunc(np.floor_divide, writer, x, y), by_ufunc(np.remainder, writer, x, y)


def where(writer: NestWriter, condition: Value, x: Value, y: Value, /) -> Array:
    def choose(test: Number, first: Number, second: Number) -> Number:
        return chosen(writer, truth_of(test), first, second, promoted(first, second))

    return as_array(writer, mapped(writer, choose, condition, x, y))


@lowers(np.select)
def _select(writer: NestWriter, condlist: Value, choicelist: Value, default: Value = ABSENT) -> Value:
    conditions = [numeric(writer, each) for each in listed(writer, condlist)]
    choices = [numeric(writer, each) for each in listed(writer, choicelist)]
    require(len(conditions) == len(choices) > 0, "conditions that do not fit the choices")
    require(all(each.dtype == BOOL for each in conditions), "conditions that are not truth values")
    otherwise = python_int(0) if default is ABSENT else numeric(writer, default)
    dtype = promoted(*choices, otherwise)
    result = as_array(writer, otherwise, dtype)
    for condition, choice in zip(reversed(conditions), reversed(choices)):
        result = where(writer, condition, as_array(writer, choice, dtype), result)
    return result


@lowers(np.copyto)
def _copyto(writer: NestWriter, dst: Value, src: Value, *, where: Value = ABSENT) -> Value:
    require(isinstance(dst, Array), "np.copyto on this kind of object")
    source = numeric(writer, src)
    require(np.can_cast(source.dtype, dst.dtype, "same_kind"), "np.copyto between these dtypes")
    if where is not ABSENT:
        mask = numeric(writer, where)
        require(mask.dtype == BOOL, "a mask that does not hold truth values")
        source = call(writer, np.where, [mask, as_array(writer, source, dst.dtype), dst])
    stored_in(writer, dst, source)


@lowers(np.clip)
def _clip(writer: NestWriter, a: Value, a_min: Value, a_max: Value, out: Value = None) -> Value:
    require(a_min is not None or a_max is not None, "a clip without bounds")
    result: Number | Array = as_array(writer, a)
    dtype = promoted(result, *(numeric(writer, each) for each in (a_min, a_max) if each is not None))
    result = as_array(writer, result, dtype)
    for ufunc, bound in ((np.maximum, a_min), (np.minimum, a_max)):
        if bound is not None:
            result = by_ufunc(ufunc, writer, result, bound)
    return result if out is None else stored_in(writer, out, result)


lowers("ndarray.clip")(lambda writer, a, /, min=None, max=None: _clip(writer, a, min, max))


def of_floats(writer: NestWriter, formula: Callable[..., Node], *values: Value) -> Number | Array:
    """Apply a formula to each element of arrays of doubles, or of integers that are taken for doubles."""
    operands = [numeric(writer, each) for each in values]
    require(all(each.dtype in (FLOAT, INT) for each in operands), "this function in this dtype")

    def compute(*numbers: Number) -> Number:
        node = formula(*(convert(each.node, "real") for each in numbers))
        return Number(node, BOOL if node.kind == "truth" else FLOAT)

    return mapped(writer, compute, *operands)


@lowers(np.round, np.around, "ndarray.round")
def _round(writer: NestWriter, a: Value, decimals: Value = 0) -> Value:
    operand, digits = numeric(writer, a), known_integer(decimals)
    require(operand.dtype.kind == "f" and 0 <= digits <= 15, "this rounding")
    if not digits:
        return by_ufunc(np.rint, writer, operand)
    return of_floats(writer, lambda x: apply("rint", x * 10**digits) / 10**digits, operand)


@lowers(np.sinc)
def _sinc(writer: NestWriter, x: Value) -> Value:
    def formula(point: Node) -> Node:
        # Near zero the slopes of the quotient cancel, so the series stands in.
        angle = point * math.pi
        is_near = apply("absolute", angle) < 0.5
        near, far, series = select(is_near, angle, ZERO), select(is_near, ONE, angle), ONE
        for k in range(8, 0, -1):
            series = 1 - series * (near * near) * (1 / (2 * k * (2 * k + 1)))
        return select(is_near, series, apply("sin", far) / far)

    return of_floats(writer, formula, x)


@lowers(np.isclose)
def _isclose(writer: NestWriter, a: Value, b: Value, rtol: Value = ABSENT, atol: Value = ABSENT) -> Value:
    def formula(x: Node, y: Node, relative: Node, absolute: Node) -> Node:
        is_near = apply("absolute", x - y) <= absolute + relative * apply("absolute", y)
        return (is_near & is_finite(y)) | x.equals(y)

    tolerances = number_of(1e-5) if rtol is ABSENT else rtol, number_of(1e-8) if atol is ABSENT else atol
    return of_floats(writer, formula, a, b, *tolerances)


@lowers(np.allclose)
def _allclose(writer: NestWriter, a: Value, b: Value, rtol: Value = ABSENT, atol: Value = ABSENT) -> Value:
    return replace(call(writer, np.all, [_isclose(writer, a, b, rtol, atol)]), origins=PYTHON)


@lowers(np.nan_to_num)
def _nan_to_num(
    writer: NestWriter, x: Value, *, nan: Value = ABSENT, posinf: Value = None, neginf: Value = None
) -> Value:
    operand = numeric(writer, x)
    require(operand.dtype == FLOAT, "np.nan_to_num in this dtype")
    substitutes = (
        number_of(0.0) if nan is ABSENT else nan,
        number_of(sys.float_info.max) if posinf is None else posinf,
        number_of(-sys.float_info.max) if neginf is None else neginf,
    )

    def formula(value: Node, for_nan: Node, highest: Node, lowest: Node) -> Node:
        substitute = select(value.equals(value), select(value > 0, highest, lowest), for_nan)
        return select(is_finite(value), value, substitute)

    return of_floats(writer, formula, operand, *(scalar_operand(writer, each) for each in substitutes))


def part_of(writer: NestWriter, value: Value, position: int) -> Value:
    """Take the real part, at position 0, or the imaginary one. That of an array is a view."""
    operand = numeric(writer, value)
    require(operand.dtype != BOOL, "a part of a truth value")
    if operand.dtype.kind != "c" and not position:
        return operand
    if isinstance(operand, Number) and not operand.is_complex:
        return replace(zero_of(operand.dtype), origins=operand.origins)
    if isinstance(operand, Number):
        return Number(operand.parts[position], np.dtype(operand.dtype.char.lower()), operand.origins)
    if operand.dtype.kind != "c":
        return replace(writer.tabulate(operand.shape, lambda _: zero_of(operand.dtype)), is_read_only=True)
    return replace(
        operand,
        dtype=np.dtype(operand.dtype.char.lower()),
        locate=lambda at: (*operand.locate(at), whole(position)),
        is_row_major=False,
    )


lowers(np.real, "ndarray:real")(lambda writer, val: part_of(writer, val, 0))
lowers(np.imag, "ndarray:imag")(lambda writer, val: part_of(writer, val, 1))
lowers(np.iscomplexobj)(lambda writer, x: number_of(numeric(writer, x).dtype.kind == "c"))
lowers(np.isrealobj)(lambda writer, x: number_of(numeric(writer, x).dtype.kind != "c"))


@lowers("ndarray.conj", "ndarray.conjugate")
def _conjugate(writer: NestWriter, a: Value, /) -> Value:
    require(a.dtype != BOOL, "the conjugate of a truth value")
    if a.dtype.kind != "c":
        return a
    return replace(a, imag=-a.imag) if isinstance(a, Number) else by_ufunc(np.conjugate, writer, a)


@lowers(np.angle)
def angle(writer: NestWriter, z: Value, deg: Value = False) -> Value:
    array = as_array(writer, z)
    radians = by_ufunc(np.arctan2, writer, part_of(writer, array, 1), part_of(writer, array, 0))
    return by_ufunc(np.degrees, writer, radians) if known_flag(deg) else radians


@lowers("ndarray.astype")
def _astype(writer: NestWriter, a: Value, dtype: Value) -> Value:
    wanted = known_dtype(dtype, FLOAT)
    if isinstance(a, Number):
        return writer.scalar(lambda: cast(writer, a, wanted))
    if wanted != a.dtype:
        return as_array(writer, a, wanted)
    return replace(writer.copy(a), is_row_major=a.is_row_major)
