"""Lowers products of arrays. Nearly all are one contraction, written with a letter for each axis."""

import operator
import string
from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from codelist.backends.loops.lower.arithmetic import by_numpy, cast
from codelist.backends.loops.lower.broadcasting import (
    as_array,
    broadcast_shape,
    element,
    guard_size,
    known_flag,
    known_integer,
    listed,
    one_or_more,
)
from codelist.backends.loops.lower.functions.elementwise import UFUNCS, by_ufunc, operate
from codelist.backends.loops.lower.functions.joining import array_to_hold, joined
from codelist.backends.loops.lower.functions.reductions import accumulated, as_result, exact_term, finished
from codelist.backends.loops.lower.functions.views import at_least, flattened, moved, window, with_axes
from codelist.backends.loops.lower.nest_writer import NestWriter
from codelist.backends.loops.lower.symbolic import FLOAT, Array, Number, Value, is_small, known_axis, require
from codelist.backends.loops.lower.table import call, lowers
from codelist.backends.loops.nodes import Indices, Node, whole

_ONE = whole(1)
_HIGHEST_POWER = 1024
_FOR_ELLIPSIS = "0123456789"


def contracted(
    writer: NestWriter, operands: Sequence[tuple[Array, str]], result: str, *, is_strict: bool = False
) -> Value:
    """Multiply arrays, and sum over each letter that the result lacks.

    An axis of length one is stretched, unless it is summed over and `is_strict` is set.
    """
    lengths: dict[str, Node] = {}
    for array, letters in operands:
        require(len(letters) == array.rank, "subscripts that do not fit an operand")
        for letter, length in zip(letters, array.shape):
            if letter in lengths and (letters.count(letter) > 1 or (is_strict and letter not in result)):
                writer.same_length(lengths[letter], length)
            (lengths[letter],) = broadcast_shape(writer, [(lengths.get(letter, _ONE),), (length,)])
    require(set(result) <= lengths.keys() and len(set(result)) == len(result), "these subscripts")
    dtype = np.result_type(*(array.dtype for array, _ in operands))
    require(dtype.kind in "ifc", "a product of truth values or unsigned integers")
    order = [*result, *(letter for letter in lengths if letter not in result)]
    is_product = _is_matrix_product(operands, result, lengths)

    def term(at: Indices) -> Number:
        index_for = dict(zip(order, at))
        factors = (element(array, tuple(index_for[letter] for letter in own)) for array, own in operands)
        numbers = (each if is_product else cast(writer, each, dtype) for each in factors)
        return reduce(lambda x, y: by_numpy(writer, np.multiply, (x, y)), numbers)

    shape = tuple(lengths[letter] for letter in order)
    if len(order) == len(result):
        return as_result(writer, writer.tabulate(shape, term))
    if is_product:  # BLAS rounds no term, and has no use for a float32's own rounding either.
        operands = [(as_array(writer, array, FLOAT), letters) for array, letters in operands]
    summed = tuple(range(len(result), len(order)))
    sums = accumulated(writer, shape, summed, lambda at: exact_term(writer, term(at)), is_product=is_product)
    is_real = any(array.buffer.kind == "real" for array, _ in operands)
    return as_result(writer, finished(writer, sums, dtype, is_held_as_real=is_real))


def _is_matrix_product(operands: Sequence[tuple[Array, str]], result: str, lengths: dict[str, Node]) -> bool:
    """Tell whether a contraction of real arrays has long rows, long columns and a long sum."""
    kinds = [array.dtype.kind for array, _ in operands]
    if len(operands) != 2 or "c" in kinds or "f" not in kinds:
        return False
    left, right = ({letter for letter in letters if not is_small(lengths[letter])} for _, letters in operands)
    kept = set(result)
    return all(((left - right) & kept, (right - left) & kept, (left & right) - kept))


@lowers("op.matmul", operator.matmul, np.matmul, np.linalg.matmul)
def matmul(writer: NestWriter, a: Value, b: Value, /) -> Value:
    left, right = as_array(writer, a), as_array(writer, b)
    require(left.rank and right.rank, "a matrix product with a scalar")
    stack = _FOR_ELLIPSIS[: max(left.rank, right.rank, 2) - 2]
    rows, columns = "i" * (left.rank > 1), "j" * (right.rank > 1)
    operands = [(left, f"{stack}{rows}k"[-left.rank :]), (right, f"{stack}k{columns}"[-right.rank :])]
    return contracted(writer, operands, stack + rows + columns, is_strict=True)


def _over_axes(writer: NestWriter, left: Array, right: Array, pairs: Sequence[tuple[int, int]]) -> Value:
    """Sum the products over pairs of axes. The result has the others, those of `left` first."""
    own, other = list(string.ascii_lowercase[: left.rank]), list(string.ascii_uppercase[: right.rank])
    for first, second in pairs:
        other[second] = own[first]
    result = "".join(letter for letter in own + other if (own + other).count(letter) == 1)
    return contracted(writer, [(left, "".join(own)), (right, "".join(other))], result, is_strict=True)


def _factor(writer: NestWriter, value: Value) -> Array:
    array = as_array(writer, value)
    # NumPy's releases differ in the dtype that `dot` and `inner` give to such a list.
    require(isinstance(value, Array) or whole(0) not in set(array.shape), "a product with an empty list")
    return array


@lowers(np.dot)
def _dot(writer: NestWriter, a: Value, b: Value) -> Value:
    left, right = _factor(writer, a), _factor(writer, b)
    return _over_axes(writer, left, right, [(-1, -min(2, right.rank))] if left.rank and right.rank else [])


@lowers("ndarray.dot")
def _dot_method(writer: NestWriter, a: Value, b: Value, /) -> Value:
    require(isinstance(a, Array), "the method dot of a scalar")
    return _dot(writer, a, b)


@lowers(np.inner)
def _inner(writer: NestWriter, a: Value, b: Value, /) -> Value:
    left, right = _factor(writer, a), _factor(writer, b)
    return _over_axes(writer, left, right, [(-1, -1)] if left.rank and right.rank else [])


@lowers(np.tensordot)
def _tensordot(writer: NestWriter, a: Value, b: Value, axes: Value = 2) -> Value:
    left, right = as_array(writer, a), as_array(writer, b)
    if isinstance(axes, Number | int):
        count = known_integer(axes)
        require(0 <= count <= left.rank, "these axes")
        axes = tuple(range(-count, 0)), tuple(range(count))
    sides = listed(writer, axes)
    require(len(sides) == 2, "these axes")
    first, second = (one_or_more(writer, side) for side in sides)
    pairs = [(known_axis(x, left.rank), known_axis(y, right.rank)) for x, y in zip(first, second)]
    require(len(first) == len(second) == len(dict(pairs)) == len(set(dict(pairs).values())), "these axes")
    return as_array(writer, _over_axes(writer, left, right, pairs))


@lowers(np.outer)
def _outer(writer: NestWriter, a: Value, b: Value) -> Value:
    return _over_axes(writer, flattened(writer, a), flattened(writer, b), [])


@lowers(np.vdot)
def _vdot(writer: NestWriter, a: Value, b: Value, /) -> Value:
    return _dot(writer, call(writer, "ndarray.conj", [flattened(writer, a)]), flattened(writer, b))


@lowers(np.linalg.multi_dot)
def _multi_dot(writer: NestWriter, arrays: Value) -> Value:
    factors = [as_array(writer, each) for each in listed(writer, arrays)]
    # NumPy chooses the cheapest order, which for matrices this small makes no difference.
    require(all(is_small(length) for each in factors for length in each.shape), "a chain of large matrices")
    are_matrices = all(each.rank == 2 for each in factors[1:-1]) and all(
        each.rank in (1, 2) for each in factors
    )
    require(len(factors) > 1 and are_matrices, "a chain of anything but matrices")
    return reduce(lambda left, right: _dot(writer, left, right), factors)


@lowers(np.linalg.matrix_power)
def _matrix_power(writer: NestWriter, a: Value, n: Value) -> Value:
    matrix, exponent = as_array(writer, a), known_integer(n)
    require(matrix.rank >= 2 and 2 <= exponent <= _HIGHEST_POWER, "this power of a matrix")
    power = matrix
    for bit in f"{exponent:b}"[1:]:
        power = matmul(writer, power, power)
        power = matmul(writer, power, matrix) if bit == "1" else power
    return power


@lowers(np.einsum)
def _einsum(writer: NestWriter, subscripts: Value, /, *operands: Value, optimize: Value = False) -> Value:
    require(isinstance(subscripts, str), "einsum without a constant string of subscripts")
    arrays = [as_array(writer, each) for each in operands]
    terms, result = _spelled_out(subscripts, arrays)
    require(len(terms) > 1 or set(terms[0]) != set(result), "an einsum that gives a view")
    pending = list(zip(arrays, terms))
    is_optimised = optimize in ("greedy", "optimal") or known_flag(optimize)
    while is_optimised and len(pending) > 2:
        # Taken all at once, a chain would cost the product of all its lengths.
        needed = set(result).union(*(letters for _, letters in pending[2:]))
        letters = "".join(x for x in dict.fromkeys(pending[0][1] + pending[1][1]) if x in needed)
        pending[:2] = [(as_array(writer, contracted(writer, pending[:2], letters)), letters)]
    return contracted(writer, pending, result)


def _spelled_out(subscripts: str, arrays: Sequence[Array]) -> tuple[list[str], str]:
    """Give the letters of each operand and of the result, with digits in the place of an ellipsis."""
    stated, arrow, result = subscripts.replace(" ", "").partition("->")
    terms = stated.split(",")
    require(len(terms) == len(arrays), "subscripts that do not fit the operands")
    require(set(stated + result) <= {*string.ascii_letters, ",", "."}, "these subscripts")
    hidden = [array.rank - len(term) + 3 if "..." in term else 0 for array, term in zip(arrays, terms)]
    stack = _FOR_ELLIPSIS[: max(hidden)]
    terms = [term.replace("...", stack[len(stack) - count :]) for term, count in zip(terms, hidden)]
    if not arrow:
        result = "..." + "".join(sorted(x for x in stated if x.isalpha() and stated.count(x) == 1))
    require("..." in result or not stack, "an ellipsis that the result lacks")
    result = result.replace("...", stack)
    require("." not in "".join(terms) + result and min(hidden) >= 0, "these subscripts")
    return terms, result


@lowers(np.cross, np.linalg.cross)
def _cross(writer: NestWriter, a: Value, b: Value, *, axis: Value = -1) -> Value:
    left, right = (as_array(writer, each) for each in (a, b))
    left, right = (moved(each, known_axis(axis, each.rank), -1) for each in (left, right))
    for each in (left, right):
        writer.same_length(each.shape[-1], whole(3))

    def product(first: int, second: int) -> Value:
        x = window(left, left.rank - 1, whole(first % 3), _ONE)
        y = window(right, right.rank - 1, whole(second % 3), _ONE)
        return operate("mul", writer, x, y)

    parts = [operate("sub", writer, product(k + 1, k + 2), product(k + 2, k + 1)) for k in range(3)]
    result = joined(writer, parts, parts[0].rank - 1)
    return moved(result, -1, known_axis(axis, result.rank))


@lowers(np.kron)
def _kron(writer: NestWriter, a: Value, b: Value) -> Value:
    rank = max(as_array(writer, each).rank for each in (a, b))
    left, right = (at_least(writer, each, rank) for each in (a, b))
    require(as_array(writer, a).rank and as_array(writer, b).rank, "np.kron with a scalar")
    guard_size(writer, (*left.shape, *right.shape))
    result = array_to_hold(writer, tuple(map(operator.mul, left.shape, right.shape)), [left, right])
    with writer.nest((*left.shape, *right.shape)) as at:
        block, within = at[:rank], at[rank:]
        place = tuple(outer * length + inner for outer, length, inner in zip(block, right.shape, within))
        writer.store(result, place, by_numpy(writer, np.multiply, (left.at(block), right.at(within))))
    return replace(result, is_row_major=False)


@lowers(np.vecdot, np.linalg.vecdot)
def _vecdot(writer: NestWriter, x1: Value, x2: Value, /, *, axis: Value = -1) -> Value:
    left, right = (as_array(writer, each) for each in (x1, x2))
    left, right = (moved(each, known_axis(axis, each.rank), -1) for each in (left, right))
    letters = _FOR_ELLIPSIS[: max(left.rank, right.rank) - 1] + "k"
    operands = [(each, letters[-each.rank :]) for each in (call(writer, "ndarray.conj", [left]), right)]
    return contracted(writer, operands, letters[:-1], is_strict=True)


def _all_pairs(ufunc: np.ufunc, writer: NestWriter, a: Value, b: Value, /) -> Value:
    left, right = as_array(writer, a), as_array(writer, b)
    return by_ufunc(ufunc, writer, with_axes(left, range(left.rank, left.rank + right.rank)), right)


for _ufunc in UFUNCS:
    if _ufunc.nin == 2:
        lowers(f"numpy.{_ufunc.__name__}.outer")(partial(_all_pairs, _ufunc))
