"""Lowers products of arrays. Nearly all are one contraction, written with a letter for each axis."""

import string
from collections.abc import Sequence
from functools import reduce

import numpy as np

from codelist.backends.loops.lower.arithmetic import by_numpy
from codelist.backends.loops.lower.builder import Builder
from codelist.backends.loops.lower.elementwise import operate
from codelist.backends.loops.lower.joining import joined, window
from codelist.backends.loops.lower.operands import as_array, broadcast_shape, listed
from codelist.backends.loops.lower.reductions import accumulated, as_result, finished
from codelist.backends.loops.lower.table import call, lowers
from codelist.backends.loops.lower.values import Array, Number, Value, is_small, known, known_axis, require
from codelist.backends.loops.lower.views import moved, ravel, with_axes
from codelist.backends.loops.nodes import FIRST, Indices, Node, whole

_ONE = whole(1)
_FOR_ELLIPSIS = "0123456789"


def contracted(
    builder: Builder, operands: Sequence[tuple[Array, str]], result: str, *, is_strict: bool = False
) -> Value:
    """Multiply arrays, and sum over each letter that the result lacks.

    An axis of length one is stretched, unless it is summed over and `is_strict` is set.
    """
    lengths: dict[str, Node] = {}
    for array, letters in operands:
        require(len(letters) == array.rank, "subscripts that do not fit an operand")
        for letter, length in zip(letters, array.shape):
            if letter in lengths and (letters.count(letter) > 1 or (is_strict and letter not in result)):
                builder.same_length(lengths[letter], length)
            (lengths[letter],) = broadcast_shape(builder, [(lengths.get(letter, _ONE),), (length,)])
    require(set(result) <= lengths.keys() and len(set(result)) == len(result), "these subscripts")
    dtype = np.result_type(*(array.dtype for array, _ in operands))
    require(dtype.kind in "ifc", "a product of truth values or unsigned integers")
    order = [*result, *(letter for letter in lengths if letter not in result)]

    def term(at: Indices) -> Number:
        factors = [
            array.at(tuple(FIRST if n is _ONE else at[order.index(x)] for x, n in zip(letters, array.shape)))
            for array, letters in operands
        ]
        return reduce(lambda x, y: by_numpy(builder, np.multiply, (x, y)), factors)

    shape = tuple(lengths[letter] for letter in order)
    if len(order) == len(result):
        return as_result(builder, builder.tabulate(shape, term))
    is_product = _is_matrix_product(operands, result, lengths)
    if is_product:  # BLAS rounds no term, and has no use for a float32's own rounding either.
        operands = [(as_array(builder, array, np.dtype(float)), letters) for array, letters in operands]
    sums = accumulated(builder, shape, tuple(range(len(result), len(order))), term, is_product=is_product)
    is_real = any(array.buffer.kind == "real" for array, _ in operands)
    return as_result(builder, finished(builder, sums, dtype, is_held_as_real=is_real))


def _is_matrix_product(operands: Sequence[tuple[Array, str]], result: str, lengths: dict[str, Node]) -> bool:
    kinds = [array.dtype.kind for array, _ in operands]
    if len(operands) != 2 or "c" in kinds or "f" not in kinds:
        return False
    left, right = ({letter for letter in letters if not is_small(lengths[letter])} for _, letters in operands)
    return (
        bool(left - right & set(result))
        and bool(right - left & set(result))
        and bool(left & right - set(result))
    )


@lowers("op.matmul", np.matmul)
def matmul(builder: Builder, a: Value, b: Value, /) -> Value:
    left, right = as_array(builder, a), as_array(builder, b)
    require(left.rank and right.rank, "a matrix product with a scalar")
    stack = _FOR_ELLIPSIS[: max(left.rank, right.rank, 2) - 2]
    rows, columns = "i" * (left.rank > 1), "j" * (right.rank > 1)
    operands = [(left, f"{stack}{rows}k"[-left.rank :]), (right, f"{stack}k{columns}"[-right.rank :])]
    return contracted(builder, operands, stack + rows + columns, is_strict=True)


def _over_axes(builder: Builder, left: Array, right: Array, pairs: Sequence[tuple[int, int]]) -> Value:
    own, other = list(string.ascii_lowercase[: left.rank]), list(string.ascii_uppercase[: right.rank])
    for first, second in pairs:
        other[second] = own[first]
    result = "".join(letter for letter in own + other if (own + other).count(letter) == 1)
    return contracted(builder, [(left, "".join(own)), (right, "".join(other))], result, is_strict=True)


@lowers(np.dot, "ndarray.dot")
def _dot(builder: Builder, a: Value, b: Value) -> Value:
    left, right = as_array(builder, a), as_array(builder, b)
    return _over_axes(builder, left, right, [(-1, -min(2, right.rank))] if left.rank and right.rank else [])


@lowers(np.inner)
def _inner(builder: Builder, a: Value, b: Value, /) -> Value:
    left, right = as_array(builder, a), as_array(builder, b)
    return _over_axes(builder, left, right, [(-1, -1)] if left.rank and right.rank else [])


@lowers(np.tensordot)
def _tensordot(builder: Builder, a: Value, b: Value, axes: Value = 2) -> Value:
    left, right, given = as_array(builder, a), as_array(builder, b), known(axes)
    sides = (range(-given, 0), range(given)) if isinstance(given, int) else given
    require(len(sides) == 2, "these axes")
    first, second = ([side] if isinstance(side, int) else list(side) for side in sides)
    pairs = [(known_axis(x, left.rank), known_axis(y, right.rank)) for x, y in zip(first, second)]
    require(len(first) == len(second) == len(dict(pairs)) == len(set(dict(pairs).values())), "these axes")
    return as_array(builder, _over_axes(builder, left, right, pairs))


@lowers(np.outer)
def _outer(builder: Builder, a: Value, b: Value) -> Value:
    return _over_axes(builder, ravel(builder, a), ravel(builder, b), [])


@lowers(np.vdot)
def _vdot(builder: Builder, a: Value, b: Value, /) -> Value:
    return _dot(builder, call(builder, "ndarray.conj", [ravel(builder, a)]), ravel(builder, b))


@lowers(np.linalg.multi_dot)
def _multi_dot(builder: Builder, arrays: Value) -> Value:
    factors = [as_array(builder, each) for each in listed(builder, arrays)]
    # NumPy chooses the cheapest order, which for matrices this small makes no difference.
    require(
        len(factors) > 1 and all(is_small(n) for each in factors for n in each.shape),
        "a long chain of products",
    )
    return reduce(lambda left, right: _dot(builder, left, right), factors)


@lowers(np.einsum)
def _einsum(builder: Builder, subscripts: Value, /, *operands: Value, optimize: Value = False) -> Value:
    require(isinstance(subscripts, str), "einsum without a constant string of subscripts")
    arrays = [as_array(builder, each) for each in operands]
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
    result, pending = result.replace("...", stack), list(zip(arrays, terms))
    require("." not in "".join(terms) + result, "these subscripts")
    require(len(pending) > 1 or set(terms[0]) != set(result), "an einsum that gives a view")
    while known(optimize) and len(pending) > 2:
        # Taken all at once, a chain would cost the product of all its lengths.
        needed = set(result).union(*(letters for _, letters in pending[2:]))
        letters = "".join(x for x in dict.fromkeys(pending[0][1] + pending[1][1]) if x in needed)
        pending[:2] = [(as_array(builder, contracted(builder, pending[:2], letters)), letters)]
    return contracted(builder, pending, result)


@lowers(np.cross, np.linalg.cross)
def _cross(builder: Builder, a: Value, b: Value, *, axis: Value = -1) -> Value:
    left, right = (as_array(builder, each) for each in (a, b))
    left, right = (moved(each, known_axis(axis, each.rank), -1) for each in (left, right))
    for each in (left, right):
        builder.same_length(each.shape[-1], whole(3))

    def product(first: int, second: int) -> Value:
        x, y = (
            window(each, each.rank - 1, whole(k % 3), _ONE) for each, k in ((left, first), (right, second))
        )
        return operate("mul", builder, x, y)

    parts = [operate("sub", builder, product(k + 1, k + 2), product(k + 2, k + 1)) for k in range(3)]
    result = joined(builder, parts, parts[0].rank - 1)
    return moved(result, -1, known_axis(axis, result.rank))


def _all_pairs(ufunc: np.ufunc, builder: Builder, a: Value, b: Value) -> Value:
    left, right = as_array(builder, a), as_array(builder, b)
    return call(builder, ufunc, [with_axes(left, range(left.rank, left.rank + right.rank)), right])


lowers("numpy.add.outer")(lambda builder, a, b, /: _all_pairs(np.add, builder, a, b))
lowers("numpy.subtract.outer")(lambda builder, a, b, /: _all_pairs(np.subtract, builder, a, b))
lowers("numpy.multiply.outer")(lambda builder, a, b, /: _all_pairs(np.multiply, builder, a, b))
