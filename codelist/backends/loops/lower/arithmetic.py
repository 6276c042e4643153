"""One operation on single numbers, with the types and the exceptions that Python and NumPy give it."""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from codelist.backends.loops.lower import complex_parts
from codelist.backends.loops.lower.nest_writer import NestWriter
from codelist.backends.loops.lower.symbolic import (
    BOOL,
    COMPLEX,
    FLOAT,
    INT,
    Dtype,
    Inexpressible,
    Number,
    is_supported,
    kind_of,
    require,
)
from codelist.backends.loops.nodes import (
    ONE,
    ZERO,
    Kind,
    Node,
    apply,
    convert,
    real,
    select,
    terms_of,
    truth,
    whole,
)
from codelist.backends.loops.opcodes import OPCODES
from codelist.ir.values import NUMPY, PYTHON

EXACT = 2**53  # A double holds every integer up to this.
_ROOM = 2**62
_PYTHON_TYPES: dict[str, Dtype | type] = {"b": BOOL, "i": int, "f": float, "c": complex}
_Formula = Callable[..., Node]
_COMPARISONS: dict[str, _Formula] = {
    "less": lambda x, y: x < y,
    "less_equal": lambda x, y: x <= y,
    "greater": lambda x, y: x > y,
    "greater_equal": lambda x, y: x >= y,
    "equal": lambda x, y: x.equals(y),
    "not_equal": lambda x, y: ~x.equals(y),
}
_LOGICAL = ("logical_and", "logical_or", "logical_xor", "logical_not")
_BITWISE = ("bitwise_and", "bitwise_or", "bitwise_xor")
_PREDICATES = ("isnan", "isinf", "isfinite")
_ON_TRUTHS: dict[str, _Formula] = {
    **dict.fromkeys(("logical_and", "bitwise_and", "multiply", "minimum"), operator.and_),
    **dict.fromkeys(("logical_or", "bitwise_or", "add", "maximum"), operator.or_),
    **dict.fromkeys(("logical_not", "invert"), operator.invert),
    "logical_xor": lambda x, y: select(x, ~y, y),
    "bitwise_xor": lambda x, y: select(x, ~y, y),
    "absolute": lambda x: x,
}
_FORMULAS: dict[str, _Formula] = {
    **dict.fromkeys(("positive", "conjugate"), lambda x: x),
    **dict.fromkeys(("degrees", "rad2deg"), lambda x: x * (180 / math.pi)),
    **dict.fromkeys(("radians", "deg2rad"), lambda x: x * (math.pi / 180)),
    "square": lambda x: apply("power", x, real(2)),
    "reciprocal": lambda x: 1 / x,
    "fabs": lambda x: apply("absolute", x),
    "float_power": lambda x, y: apply("power", x, y),
    "isnan": lambda x: ~x.equals(x),
    "isinf": lambda x: apply("absolute", x).equals(math.inf),
    "isfinite": lambda x: is_finite(x),
    "logaddexp": lambda x, y: _log_of_sum(x, y),
    "heaviside": lambda x, y: _step(x, y),
}


def is_finite(node: Node) -> Node:
    return apply("absolute", node) < math.inf


def truth_of(number: Number) -> Node:
    found = convert(number.node, "truth")
    return found | convert(number.imag, "truth") if number.is_complex else found


def promoted(*operands: Any) -> Dtype:
    """Find the dtype that NumPy gives numbers and arrays together. Python's own numbers give way."""

    def model(operand: Any) -> Any:
        is_weak = isinstance(operand, Number) and operand.origins == PYTHON
        return operand.dtype.type().item() if is_weak else operand.dtype

    return np.result_type(*map(model, operands))


def cast(writer: NestWriter, number: Number, dtype: Dtype) -> Number:
    """Convert as `astype` does. An integer that does not fit makes the kernel decline."""
    if number.dtype == dtype:
        return number
    if dtype.kind == "b":
        return Number(truth_of(number), dtype, number.origins)
    require(dtype.kind == "c" or not number.is_complex, "a complex number cast to a real one")
    node = number.node
    if dtype.kind in "iu" and number.dtype.kind == "f":
        writer.guard(apply("absolute", node) < _ROOM)
        node = _fitted(writer, convert(node, "whole"), dtype)
    elif dtype.kind in "iu":
        node = _fitted(writer, convert(node, "whole") if node.kind == "truth" else node, dtype)
    else:
        node = convert(node, kind_of(dtype))
    return _rounded(Number(node, dtype, number.origins, number.imag))


def _rounded(number: Number) -> Number:
    is_single = number.dtype.char in "fF"
    return number.with_parts(lambda part: apply("single", part)) if is_single else number


def _fitted(writer: NestWriter, node: Node, dtype: Dtype) -> Node:
    """Decline where NumPy's short integers would wrap round, or a double would lose digits."""
    if dtype != INT:
        writer.check((node >= int(np.iinfo(dtype).min)) & (node <= int(np.iinfo(dtype).max)))
    elif node.kind == "real":
        writer.check(apply("absolute", node) < EXACT)
    return node


def _loop_types(ufunc: np.ufunc, operands: Sequence[Number], weak: Sequence[bool]) -> tuple[Dtype, ...]:
    """Find the types of the inputs and the output of the loop that a ufunc chooses."""
    stated = [
        _PYTHON_TYPES.get(each.dtype.kind, each.dtype) if is_weak and not all(weak) else each.dtype
        for each, is_weak in zip(operands, weak)
    ]
    try:
        return ufunc.resolve_dtypes((*stated, None))
    except TypeError:
        raise Inexpressible(f"{ufunc.__name__} on these types") from None


def by_numpy(writer: NestWriter, ufunc: np.ufunc, operands: Sequence[Number]) -> Number:
    """Apply a ufunc to single numbers."""
    types = _loop_types(ufunc, operands, [each.origins == PYTHON for each in operands])
    require(
        types == _loop_types(ufunc, operands, [each.origins != NUMPY for each in operands]),
        "a number that may be Python's or NumPy's, where that decides a dtype",
    )
    *inputs, output = types
    require(all(map(is_supported, types)), f"{ufunc.__name__} on these types")
    converted = [cast(writer, each, dtype) for each, dtype in zip(operands, inputs)]
    return _compute(writer, ufunc.__name__, converted, output)


def by_operator(writer: NestWriter, ufunc: np.ufunc, operands: Sequence[Number]) -> Number:
    """Apply one of Python's operators, which acts as a ufunc as soon as one operand is NumPy's."""
    name = ufunc.__name__
    if any(each.origins == NUMPY for each in operands):
        return by_numpy(writer, ufunc, operands)
    origins = PYTHON if all(each.origins == PYTHON for each in operands) else PYTHON | NUMPY
    keeps_truth = name in _COMPARISONS or name in _BITWISE
    if all(each.dtype == BOOL for each in operands) and not keeps_truth:
        require(origins == PYTHON, "arithmetic on truth values that may be Python's or NumPy's")
        operands = [cast(writer, each, INT) for each in operands]
    if name in _COMPARISONS and any(each.dtype.kind in "fc" for each in operands):
        for each in operands:
            check_exact_as_real(writer, each)  # Python compares an int with a float without rounding it.
    if name == "power" and operands[0].dtype.kind in "ib" and _is_written_negative(operands[1]):
        # A negative exponent makes the result a float. Unless it is written so, the kernel declines one.
        operands = [cast(writer, each, FLOAT) for each in operands]
        writer.check(operands[1].node <= 0)
    result = replace(by_numpy(writer, ufunc, operands), origins=origins)
    if name in ("divide", "floor_divide", "remainder"):
        writer.check(truth_of(operands[1]))
    elif (name == "power" and result.dtype.kind in "fc") or (name == "absolute" and operands[0].is_complex):
        for part in result.parts:
            writer.check(is_finite(part))
    return result


def _is_written_negative(exponent: Number) -> bool:
    """Tell whether an integer is a negative constant, or has the form of `-n` or `-n - 1`."""
    if exponent.dtype.kind != "i":
        return False
    terms, offset = terms_of(exponent.node)
    return offset <= 0 and all(weight < 0 for weight in terms.values()) if terms else offset < 0


def check_exact_as_real(writer: NestWriter, number: Number) -> None:
    """Decline at an integer that a double would round."""
    if number.node.kind == "whole" and writer.bounds.magnitude(number.node) > EXACT:
        writer.check(apply("absolute", convert(number.node, "real")) < EXACT)


def by_math(writer: NestWriter, name: str, operands: Sequence[Number], *, may_raise: bool = True) -> Number:
    """Apply a function of `math`, which raises where NumPy's gives an infinity or a NaN."""
    output = BOOL if name in _PREDICATES else FLOAT
    result = _compute(writer, name, [cast(writer, each, FLOAT) for each in operands], output)
    if may_raise:
        writer.check(is_finite(result.node))
    return replace(result, origins=PYTHON)


def by_cmath(writer: NestWriter, name: str, operand: Number) -> Number:
    """Apply a function of `cmath`, which raises rather than give an infinity."""
    result = _compute(writer, name, [cast(writer, operand, COMPLEX)], COMPLEX)
    writer.check(is_finite(result.node) & is_finite(result.imag))
    return replace(result, origins=PYTHON)


def _compute(writer: NestWriter, name: str, operands: Sequence[Number], output: Dtype) -> Number:
    """Compute on operands that have the types of one of the ufunc's own loops."""
    name = name.replace("arc", "a")
    if name in _LOGICAL:
        return Number(_ON_TRUTHS[name](*map(truth_of, operands)), BOOL)
    if operands[0].is_complex:
        node, *imag = complex_parts.compute(writer, name, operands)
        return _rounded(Number(node, output, NUMPY, *imag))
    nodes = [each.node for each in operands]
    if name in _COMPARISONS:
        kind: Kind = "real" if any(node.kind == "real" for node in nodes) else "whole"
        return Number(_COMPARISONS[name](*(convert(node, kind) for node in nodes)), BOOL)
    if operands[0].dtype.kind == "f":
        return _rounded(Number(_on_reals(name, nodes), output))
    if name in _PREDICATES:
        return Number(truth(value=name == "isfinite"), BOOL)
    if output == BOOL:
        require(name in _ON_TRUTHS, f"{name} on truth values")
        return Number(_ON_TRUTHS[name](*nodes), BOOL)
    require(output.kind in "iu" and name != "reciprocal", f"{name} on integers")
    if name in ("floor_divide", "remainder"):
        writer.guard(~nodes[1].equals(0))
    if name == "power":
        writer.check(nodes[1] >= 0)
    if any(node.kind == "real" for node in nodes):
        node = _on_reals(name, [convert(each, "real") for each in nodes])
    else:
        node = _on_wholes(writer, name, *nodes)
    return Number(_fitted(writer, node, output), output)


def _on_reals(name: str, nodes: Sequence[Node]) -> Node:
    if name in _FORMULAS:
        return _FORMULAS[name](*nodes)
    require(name in OPCODES, name)
    return apply(name, *nodes)


def _step(x: Node, at_zero: Node) -> Node:
    return select(
        x.equals(0), at_zero, select(x < 0, ZERO, apply("sign", x))
    )  # The sign of a NaN is one too.


def _log_of_sum(x: Node, y: Node) -> Node:
    """Compute log(exp(x) + exp(y)), without a kink where the two are equal."""
    is_first = x > y
    larger, smaller = select(is_first, x, y), select(is_first, y, x)
    # Equal infinities have no difference, and share the derivative evenly like any other tie.
    tie = apply("follow", x + math.log(2), (x + y) * 0.5)
    return select(x.equals(y) & ~is_finite(x), tie, larger + apply("log1p", apply("exp", smaller - larger)))


def _on_wholes(writer: NestWriter, name: str, x: Node, y: Node | None = None) -> Node:
    """Compute on 64-bit integers, and decline well before they would wrap round."""
    bounds = writer.bounds
    match name:
        case "positive" | "conjugate" | "floor" | "ceil" | "trunc":
            return x
        case "absolute":
            return bounds.larger(x, _on_wholes(writer, "negative", x))
        case "sign":
            return convert(x > 0, "whole") - convert(x < 0, "whole")
        case "invert":
            return -1 - x
        case "negative":
            return _on_wholes(writer, "subtract", whole(0), x)
        case "square":
            return _on_wholes(writer, "multiply", x, x)
    if y is None:
        raise Inexpressible(f"{name} on integers")
    match name:
        case "minimum" | "fmin":
            return bounds.smaller(x, y)
        case "maximum" | "fmax":
            return bounds.larger(x, y)
        case "floor_divide" | "remainder":
            return apply(name, x, y)
        case "power":
            return _whole_power(writer, x, y)
        case "add" | "subtract" | "multiply":
            sizes = bounds.magnitude(x), bounds.magnitude(y)
            if (math.prod(sizes) if name == "multiply" else sum(sizes)) >= _ROOM:
                estimate = apply(name, convert(x, "real"), convert(y, "real"))
                writer.guard(apply("absolute", estimate) < _ROOM)
            return apply(name, x, y)
    raise Inexpressible(f"{name} on integers")


def _whole_power(writer: NestWriter, base: Node, exponent: Node) -> Node:
    if exponent.op == "const" and 0 <= exponent.data <= 4:
        power = whole(1)
        for _ in range(exponent.data):
            power = _on_wholes(writer, "multiply", power, base)
        return power
    writer.check(exponent < EXACT)  # The sign of a power of -1 depends on the last bit.
    estimate = apply("power", convert(base, "real"), convert(exponent, "real"))
    writer.guard(apply("absolute", estimate) < EXACT / 64)  # So small that rounding gives the exact power.
    return convert(apply("rint", estimate), "whole")


def chosen(writer: NestWriter, test: Node, first: Number, second: Number, dtype: Dtype) -> Number:
    """Choose between two numbers, both taken to this dtype."""
    x, y = cast(writer, first, dtype), cast(writer, second, dtype)
    kind = x.node.kind if x.node.kind == y.node.kind else "real"
    node = select(test, convert(x.node, kind), convert(y.node, kind))
    return Number(node, dtype, NUMPY, select(test, x.imag, y.imag))


def zero_of(dtype: Dtype) -> Number:
    return Number(convert(ZERO, kind_of(dtype)), dtype)


def one_of(dtype: Dtype) -> Number:
    return Number(convert(ONE, kind_of(dtype)), dtype)
