"""Lowers Cholesky's factorisation and triangular systems, as loops over rows."""

import math
from dataclasses import replace

import numpy as np

from codelist.backends.loops.lower.arithmetic import is_finite, zero_of
from codelist.backends.loops.lower.broadcasting import known_flag
from codelist.backends.loops.lower.functions.joining import copy_into
from codelist.backends.loops.lower.functions.linalg import square_matrix
from codelist.backends.loops.lower.functions.views import layer, swapped
from codelist.backends.loops.lower.nest_writer import NestWriter
from codelist.backends.loops.lower.symbolic import FLOAT, Array, Number, Value, require
from codelist.backends.loops.lower.table import lowers
from codelist.backends.loops.nodes import FIRST, ONE, Node, apply, convert

# Beyond this many multiplications, LAPACK's blocked routines win back more than the rest of a kernel saves.
_MOST_WORK = 2**27


def _guard_work(writer: NestWriter, *lengths: Node) -> None:
    writer.guard(math.prod((convert(length, "real") for length in lengths), start=ONE) <= _MOST_WORK)


def upper_factor(writer: NestWriter, matrix: Array) -> Array:
    """Factorise each matrix of a stack as U^T U, from its upper triangle. Decline if one is not definite."""
    stack, size = matrix.shape[:-2], matrix.shape[-1]
    _guard_work(writer, size, size, size // 8)  # Near enough to the true sixth of the cube.
    factor = writer.new_array(matrix.shape, FLOAT)
    copy_into(writer, factor, zero_of(FLOAT))

    def find_row(row: Node) -> None:
        rest = writer.new_array((*stack, size), FLOAT)
        copy_into(writer, rest, layer(matrix, len(stack), row))
        with writer.nest((*stack, row, size - row)) as (*at, above, offset):
            term = factor.at((*at, above, row)).node * factor.at((*at, above, row + offset)).node
            writer.store(rest, (*at, row + offset), Number(-term, FLOAT), "add")
        with writer.nest((*stack, size - row)) as (*at, offset):
            pivot = rest.at((*at, row)).node
            writer.check((pivot > 0) & is_finite(pivot))
            entry = rest.at((*at, row + offset)).node / apply("sqrt", pivot)
            writer.store(factor, (*at, row, row + offset), Number(entry, FLOAT))

    writer.repeat(size, find_row)
    return factor


def cholesky_factor(writer: NestWriter, matrix: Array, *, is_lower: bool) -> Array:
    """Give one of the two factors, from the same triangle of the matrix."""
    if not is_lower:
        return replace(upper_factor(writer, matrix), is_row_major=False)
    factor = upper_factor(writer, swapped(matrix, -1, -2))
    return replace(writer.copy(swapped(factor, -1, -2)), is_row_major=False)


@lowers(np.linalg.cholesky)
def _cholesky(writer: NestWriter, a: Value, /, *, upper: Value = False) -> Value:
    return cholesky_factor(writer, square_matrix(writer, a)[0], is_lower=not known_flag(upper))


def substituted(
    writer: NestWriter, matrix: Array, right: Array, *, is_lower: bool, is_unit: bool = False
) -> Array:
    """Solve a triangular system for a vector or for each column of a matrix. Decline if it is singular."""
    require(matrix.rank == 2 and right.rank in (1, 2), "a stack of triangular systems")
    size, columns = writer.same_length(matrix.shape[0], right.shape[0]), right.shape[1:]
    _guard_work(writer, size, size, *columns)
    solution = writer.new_array((size, *columns), FLOAT)

    def find_row(step: Node) -> None:
        row, first_known = (step, FIRST) if is_lower else (size - 1 - step, size - step)
        rest = writer.copy(layer(right, 0, row))
        with writer.nest((step, *columns)) as (offset, *at):
            known_row = first_known + offset
            term = matrix.at((row, known_row)).node * solution.at((known_row, *at)).node
            writer.store(rest, tuple(at), Number(-term, FLOAT), "add")
        pivot = ONE if is_unit else writer.snapshot(matrix, (row, row)).node
        writer.check(apply("absolute", pivot) > 0)
        with writer.nest(columns) as place:
            writer.store(solution, (row, *place), Number(rest.at(place).node / pivot, FLOAT))

    copy_into(writer, solution, zero_of(FLOAT))
    writer.repeat(size, find_row)
    return replace(solution, is_row_major=False)
