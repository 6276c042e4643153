"""Lowers `solve`, `inv` and `det`. Tiny matrices are eliminated in straight-line code."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from codelist.backends.loops.lower.broadcasting import as_array, broadcast_shape, element
from codelist.backends.loops.lower.functions.creation import eye
from codelist.backends.loops.lower.functions.elementwise import of_floats, operate
from codelist.backends.loops.lower.functions.reductions import accumulated, as_result
from codelist.backends.loops.lower.functions.views import with_axes, without_axes
from codelist.backends.loops.lower.nest_writer import Builder
from codelist.backends.loops.lower.symbolic import (
    FLOAT,
    INT,
    Array,
    Number,
    Value,
    is_small,
    python_int,
    require,
)
from codelist.backends.loops.lower.table import call, lowers
from codelist.backends.loops.nodes import ONE, ZERO, Indices, Node, apply, load, select, total_of, whole
from codelist.backends.loops.statements import Factorise, Solve

Rows = list[list[Node]]
_SignedLogarithm = type(np.linalg.slogdet([[1.0]]))  # NumPy's own named tuple.


def in_doubles(builder: Builder, value: Value) -> Array:
    """Take an operand for which LAPACK would work in real doubles."""
    array = as_array(builder, value)
    require(array.dtype in (FLOAT, INT), "a factorisation in this dtype")
    return as_array(builder, array, FLOAT)


def square_matrix(builder: Builder, a: Value) -> tuple[Array, Node]:
    """Take a square matrix that is not empty, or a stack of them, and give its size too."""
    matrix = in_doubles(builder, a)
    require(matrix.rank >= 2, "a factorisation of a vector")
    size = builder.same_length(*matrix.shape[-2:])
    builder.guard_at_most(whole(1), size)
    return matrix.view((*matrix.shape[:-2], size, size), lambda at: at), size


def _rows_of(matrix: Array, stack: Indices) -> Rows:
    """Read all the elements of one tiny matrix of a stack."""
    rows, columns = (range(length.data) for length in matrix.shape[-2:])
    return [[element(matrix, (*stack, whole(i), whole(j))).node for j in columns] for i in rows]


def _eliminated(builder: Builder, rows: Rows) -> tuple[Rows, Node]:
    """Bring rows to triangular form with partial pivoting, and give the sign of the permutation."""
    rows, sign = [list(row) for row in rows], ONE
    for k in range(len(rows)):
        for i in range(k + 1, len(rows)):
            is_larger = apply("absolute", rows[i][k]) > apply("absolute", rows[k][k])
            pairs = list(zip(rows[k][k:], rows[i][k:]))
            rows[k][k:] = [select(is_larger, lower, upper) for upper, lower in pairs]
            rows[i][k:] = [select(is_larger, upper, lower) for upper, lower in pairs]
            sign = select(is_larger, -sign, sign)
        # At a singular matrix Python raises, or has a derivative that elimination would miss.
        builder.check(apply("absolute", rows[k][k]) > 0)
        for i in range(k + 1, len(rows)):
            factor = rows[i][k] / rows[k][k]
            for j in range(k + 1, len(rows[i])):
                rows[i][j] -= factor * rows[k][j]
    return rows, sign


def _solved_in_line(builder: Builder, matrix: Array, right: Array) -> Array:
    """Solve a stack of tiny systems, with one point of a nest for each column of each."""
    stack, size = broadcast_shape(builder, [matrix.shape[:-2], right.shape[:-2]]), matrix.shape[-1].data
    result = builder.new_array((*stack, whole(size), right.shape[-1]), FLOAT)
    with builder.nest((*stack, right.shape[-1])) as (*at, column):
        sides = [element(right, (*at, whole(i), column)).node for i in range(size)]
        augmented = [[*row, side] for row, side in zip(_rows_of(matrix, tuple(at)), sides)]
        rows, _ = _eliminated(builder, augmented)
        unknowns: dict[int, Node] = {}
        for i in reversed(range(size)):
            rest = rows[i][size]
            for j, unknown in unknowns.items():
                rest = rest - rows[i][j] * unknown
            unknowns[i] = rest / rows[i][i]
            builder.store(result, (*at, whole(i), column), Number(unknowns[i], FLOAT))
    return result


def _factorised(builder: Builder, matrix: Array) -> Factorise:
    require(matrix.rank == 2, "a stack of large matrices")
    factors, pivots = builder.new_array(matrix.shape, FLOAT), builder.new_array(matrix.shape[:1], INT)
    system = Factorise(builder.copy(matrix).buffer, factors.buffer, pivots.buffer, origins=builder.origins)
    builder.emit(system)
    return system


def _solved(builder: Builder, system: Factorise, right: Array) -> Array:
    require(right.rank == 2, "a stack of large systems")
    solution = builder.new_array(right.shape, FLOAT)
    builder.emit(Solve(system, builder.copy(right).buffer, solution.buffer, origins=builder.origins))
    return solution


@lowers(np.linalg.solve)
def _solve(builder: Builder, a: Value, b: Value) -> Value:
    (matrix, size), given = square_matrix(builder, a), in_doubles(builder, b)
    require(given.rank, "a system with a scalar right-hand side")
    right = with_axes(given, [1]) if given.rank == 1 else given
    size = builder.same_length(size, right.shape[-2])
    matrix = matrix.view((*matrix.shape[:-2], size, size), lambda at: at)
    builder.guard_at_most(
        whole(1), right.shape[-1]
    )  # Without a column, nothing would find a singular matrix.
    right = right.view((*right.shape[:-2], size, right.shape[-1]), lambda at: at)
    if is_small(size):
        solution = _solved_in_line(builder, matrix, right)
    else:
        solution = _solved(builder, _factorised(builder, matrix), right)
    return without_axes(solution, [solution.rank - 1]) if given.rank == 1 else solution


@lowers(np.linalg.inv)
def _inverse(builder: Builder, a: Value) -> Value:
    matrix, size = square_matrix(builder, a)
    return _solve(builder, matrix, eye(builder, python_int(size)))


def _of_pivots(builder: Builder, matrix: Array, formula: Callable[[Node, list[Node]], Node]) -> Value:
    """Compute a number for each tiny matrix of a stack, from the sign and the pivots of its elimination."""

    def entry(at: Indices) -> Number:
        rows, sign = _eliminated(builder, _rows_of(matrix, at))
        return Number(formula(sign, [row[k] for k, row in enumerate(rows)]), FLOAT)

    return as_result(builder, builder.tabulate(matrix.shape[:-2], entry))


@lowers(np.linalg.det)
def _determinant(builder: Builder, a: Value) -> Value:
    matrix, size = square_matrix(builder, a)
    if is_small(size):
        return _of_pivots(builder, matrix, lambda sign, pivots: math.prod(pivots, start=sign))
    sign, logarithm = _signed_logarithm(builder, matrix)
    return operate("mul", builder, sign, call(builder, np.exp, [logarithm]))


@lowers(np.linalg.slogdet)
def _slogdet(builder: Builder, a: Value) -> Value:
    matrix, size = square_matrix(builder, a)
    if not is_small(size):
        return _SignedLogarithm(*_signed_logarithm(builder, matrix))

    def logarithm(_: Node, pivots: list[Node]) -> Node:
        return total_of(apply("log", apply("absolute", pivot)) for pivot in pivots)

    def sign(of_permutation: Node, pivots: list[Node]) -> Node:
        return math.prod((apply("sign", pivot) for pivot in pivots), start=of_permutation)

    return _SignedLogarithm(_of_pivots(builder, matrix, sign), _of_pivots(builder, matrix, logarithm))


def _signed_logarithm(builder: Builder, matrix: Array) -> tuple[Value, Value]:
    """Find the sign and the logarithm of a large determinant, whose slopes are those of the inverse."""
    system, size = _factorised(builder, matrix), matrix.shape[:1]
    builder.is_first_order = True  # The inverse is taken for a constant.

    def flips(at: Indices) -> Number:
        is_negative, is_swapped = load(system.factors, at * 2) < 0, ~load(system.pivots, at).equals(at[0])
        return Number(select(is_negative, ONE, ZERO) + select(is_swapped, ONE, ZERO), FLOAT)

    def log_pivot(at: Indices) -> Number:
        return Number(apply("log", apply("absolute", load(system.factors, at * 2))), FLOAT)

    inverse = _solved(builder, system, eye(builder, python_int(size[0])))

    def linear_term(at: Indices) -> Number:
        return Number(inverse.at(at[::-1]).stopped().node * matrix.at(at).node, FLOAT)

    linear = accumulated(builder, matrix.shape, (0, 1), linear_term)
    sign = of_floats(builder, lambda count: 1 - count % 2 * 2, accumulated(builder, size, (0,), flips))
    value = accumulated(builder, size, (0,), log_pivot)
    return sign, of_floats(builder, partial(apply, "follow"), value, linear)
