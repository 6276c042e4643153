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
from codelist.backends.loops.lower.nest_writer import NestWriter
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


def in_doubles(writer: NestWriter, value: Value) -> Array:
    """Take an operand for which LAPACK would work in real doubles."""
    array = as_array(writer, value)
    require(array.dtype in (FLOAT, INT), "a factorisation in this dtype")
    return as_array(writer, array, FLOAT)


def square_matrix(writer: NestWriter, a: Value) -> tuple[Array, Node]:
    """Take a square matrix that is not empty, or a stack of them, and give its size too."""
    matrix = in_doubles(writer, a)
    require(matrix.rank >= 2, "a factorisation of a vector")
    size = writer.same_length(*matrix.shape[-2:])
    writer.guard_at_most(whole(1), size)
    return matrix.view((*matrix.shape[:-2], size, size), lambda at: at), size


def _rows_of(matrix: Array, stack: Indices) -> Rows:
    """Read all the elements of one tiny matrix of a stack."""
    rows, columns = (range(length.data) for length in matrix.shape[-2:])
    return [[element(matrix, (*stack, whole(i), whole(j))).node for j in columns] for i in rows]


def _eliminated(writer: NestWriter, rows: Rows) -> tuple[Rows, Node]:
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
        writer.check(apply("absolute", rows[k][k]) > 0)
        for i in range(k + 1, len(rows)):
            factor = rows[i][k] / rows[k][k]
            for j in range(k + 1, len(rows[i])):
                rows[i][j] -= factor * rows[k][j]
    return rows, sign


def _solved_in_line(writer: NestWriter, matrix: Array, right: Array) -> Array:
    """Solve a stack of tiny systems, with one point of a nest for each column of each."""
    stack, size = broadcast_shape(writer, [matrix.shape[:-2], right.shape[:-2]]), matrix.shape[-1].data
    result = writer.new_array((*stack, whole(size), right.shape[-1]), FLOAT)
    with writer.nest((*stack, right.shape[-1])) as (*at, column):
        sides = [element(right, (*at, whole(i), column)).node for i in range(size)]
        augmented = [[*row, side] for row, side in zip(_rows_of(matrix, tuple(at)), sides)]
        rows, _ = _eliminated(writer, augmented)
        unknowns: dict[int, Node] = {}
        for i in reversed(range(size)):
            rest = rows[i][size]
            for j, unknown in unknowns.items():
                rest = rest - rows[i][j] * unknown
            unknowns[i] = rest / rows[i][i]
            writer.store(result, (*at, whole(i), column), Number(unknowns[i], FLOAT))
    return result


def _factorised(writer: NestWriter, matrix: Array) -> Factorise:
    require(matrix.rank == 2, "a stack of large matrices")
    factors, pivots = writer.new_array(matrix.shape, FLOAT), writer.new_array(matrix.shape[:1], INT)
    system = Factorise(writer.copy(matrix).buffer, factors.buffer, pivots.buffer, origins=writer.origins)
    writer.emit(system)
    return system


def _solved(writer: NestWriter, system: Factorise, right: Array) -> Array:
    require(right.rank == 2, "a stack of large systems")
    solution = writer.new_array(right.shape, FLOAT)
    writer.emit(Solve(system, writer.copy(right).buffer, solution.buffer, origins=writer.origins))
    return solution


@lowers(np.linalg.solve)
def _solve(writer: NestWriter, a: Value, b: Value) -> Value:
    (matrix, size), given = square_matrix(writer, a), in_doubles(writer, b)
    require(given.rank, "a system with a scalar right-hand side")
    right = with_axes(given, [1]) if given.rank == 1 else given
    size = writer.same_length(size, right.shape[-2])
    matrix = matrix.view((*matrix.shape[:-2], size, size), lambda at: at)
    writer.guard_at_most(whole(1), right.shape[-1])  # Without a column, nothing would find a singular matrix.
    right = right.view((*right.shape[:-2], size, right.shape[-1]), lambda at: at)
    if is_small(size):
        solution = _solved_in_line(writer, matrix, right)
    else:
        solution = _solved(writer, _factorised(writer, matrix), right)
    return without_axes(solution, [solution.rank - 1]) if given.rank == 1 else solution


@lowers(np.linalg.inv)
def _inverse(writer: NestWriter, a: Value) -> Value:
    matrix, size = square_matrix(writer, a)
    return _solve(writer, matrix, eye(writer, python_int(size)))


def _of_pivots(writer: NestWriter, matrix: Array, formula: Callable[[Node, list[Node]], Node]) -> Value:
    """Compute a number for each tiny matrix of a stack, from the sign and the pivots of its elimination."""

    def entry(at: Indices) -> Number:
        rows, sign = _eliminated(writer, _rows_of(matrix, at))
        return Number(formula(sign, [row[k] for k, row in enumerate(rows)]), FLOAT)

    return as_result(writer, writer.tabulate(matrix.shape[:-2], entry))


@lowers(np.linalg.det)
def _determinant(writer: NestWriter, a: Value) -> Value:
    matrix, size = square_matrix(writer, a)
    if is_small(size):
        return _of_pivots(writer, matrix, lambda sign, pivots: math.prod(pivots, start=sign))
    sign, logarithm = _signed_logarithm(writer, matrix)
    return operate("mul", writer, sign, call(writer, np.exp, [logarithm]))


@lowers(np.linalg.slogdet)
def _slogdet(writer: NestWriter, a: Value) -> Value:
    matrix, size = square_matrix(writer, a)
    if not is_small(size):
        return _SignedLogarithm(*_signed_logarithm(writer, matrix))

    def logarithm(_: Node, pivots: list[Node]) -> Node:
        return total_of(apply("log", apply("absolute", pivot)) for pivot in pivots)

    def sign(of_permutation: Node, pivots: list[Node]) -> Node:
        return math.prod((apply("sign", pivot) for pivot in pivots), start=of_permutation)

    return _SignedLogarithm(_of_pivots(writer, matrix, sign), _of_pivots(writer, matrix, logarithm))


def _signed_logarithm(writer: NestWriter, matrix: Array) -> tuple[Value, Value]:
    """Find the sign and the logarithm of a large determinant, whose slopes are those of the inverse."""
    system, size = _factorised(writer, matrix), matrix.shape[:1]
    writer.is_first_order = True  # The inverse is taken for a constant.

    def flips(at: Indices) -> Number:
        is_negative, is_swapped = load(system.factors, at * 2) < 0, ~load(system.pivots, at).equals(at[0])
        return Number(select(is_negative, ONE, ZERO) + select(is_swapped, ONE, ZERO), FLOAT)

    def log_pivot(at: Indices) -> Number:
        return Number(apply("log", apply("absolute", load(system.factors, at * 2))), FLOAT)

    inverse = _solved(writer, system, eye(writer, python_int(size[0])))

    def linear_term(at: Indices) -> Number:
        return Number(inverse.at(at[::-1]).stopped().node * matrix.at(at).node, FLOAT)

    linear = accumulated(writer, matrix.shape, (0, 1), linear_term)
    sign = of_floats(writer, lambda count: 1 - count % 2 * 2, accumulated(writer, size, (0,), flips))
    value = accumulated(writer, size, (0,), log_pivot)
    return sign, of_floats(writer, partial(apply, "follow"), value, linear)
