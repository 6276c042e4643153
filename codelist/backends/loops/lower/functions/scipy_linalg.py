"""Lowers SciPy's functions for Cholesky's factorisation and for triangular systems."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from codelist.backends.loops.lower.arithmetic import is_finite
from codelist.backends.loops.lower.broadcasting import known_flag, known_integer
from codelist.backends.loops.lower.functions.linalg import in_doubles, square_matrix
from codelist.backends.loops.lower.functions.triangular import cholesky_factor, substituted
from codelist.backends.loops.lower.functions.views import swapped
from codelist.backends.loops.lower.nest_writer import NestWriter
from codelist.backends.loops.lower.symbolic import FLOAT, Array, Number, Value, number_of, require
from codelist.backends.loops.lower.table import lowers
from codelist.backends.loops.nodes import Indices, select

# From SciPy 1.18 on, `cho_factor` clears the triangle that it does not use.
_KEEPS_OTHER_TRIANGLE = bool(linalg.cho_factor(np.array([[2.0, 1.0], [1.0, 2.0]]))[0][1, 0])
_TRANSPOSES = {0: False, "N": False, 1: True, "T": True, 2: True, "C": True}


def _checked(writer: NestWriter, array: Array, check_finite: Value) -> Array:
    """Decline where SciPy raises for a number that is not finite."""
    if known_flag(check_finite):
        with writer.nest(array.shape) as at:
            writer.check(is_finite(array.at(at).node))
    return array


def _matrix(writer: NestWriter, a: Value, check_finite: Value) -> Array:
    matrix, _ = square_matrix(writer, a)
    require(matrix.rank == 2, "a stack of matrices")
    return _checked(writer, matrix, check_finite)


@lowers(linalg.cholesky)
def _cholesky(writer: NestWriter, a: Value, lower: Value = False, *, check_finite: Value = True) -> Array:
    return cholesky_factor(writer, _matrix(writer, a, check_finite), is_lower=known_flag(lower))


@lowers(linalg.cho_factor)
def _cho_factor(writer: NestWriter, a: Value, lower: Value = False, *, check_finite: Value = True) -> Value:
    matrix, is_lower = _matrix(writer, a, check_finite), known_flag(lower)
    factor = cholesky_factor(writer, matrix, is_lower=is_lower)

    def entry(at: Indices) -> Number:
        is_in_factor = at[0] >= at[1] if is_lower else at[0] <= at[1]
        return Number(select(is_in_factor, factor.at(at).node, matrix.at(at).node), FLOAT)

    packed = writer.tabulate(matrix.shape, entry) if _KEEPS_OTHER_TRIANGLE else factor
    return replace(packed, is_row_major=False), lower if isinstance(lower, Number) else number_of(lower)


@lowers(linalg.cho_solve)
def _cho_solve(writer: NestWriter, c_and_lower: Value, b: Value, *, check_finite: Value = True) -> Value:
    require(isinstance(c_and_lower, tuple) and len(c_and_lower) == 2, "factors that are not a pair")
    factor = _matrix(writer, c_and_lower[0], check_finite)
    lower = factor if known_flag(c_and_lower[1]) else swapped(factor, 0, 1)
    right = _checked(writer, in_doubles(writer, b), check_finite)
    halfway = substituted(writer, lower, right, is_lower=True)
    return substituted(writer, swapped(lower, 0, 1), halfway, is_lower=False)


@lowers(linalg.solve_triangular)
def _solve_triangular(
    writer: NestWriter,
    a: Value,
    b: Value,
    trans: Value = 0,
    lower: Value = False,
    unit_diagonal: Value = False,
    *,
    check_finite: Value = True,
) -> Value:
    matrix, right = _matrix(writer, a, check_finite), _checked(writer, in_doubles(writer, b), check_finite)
    form = trans if isinstance(trans, str) else known_integer(trans)
    require(form in _TRANSPOSES, "this form of a triangular system")
    is_lower = known_flag(lower) != _TRANSPOSES[form]
    matrix = swapped(matrix, 0, 1) if _TRANSPOSES[form] else matrix
    return substituted(writer, matrix, right, is_lower=is_lower, is_unit=known_flag(unit_diagonal))
