"""Lowers the functions of `scipy.special` that are short formulas in elementary ones."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from codelist.backends.loops.lower.arithmetic import is_finite
from codelist.backends.loops.lower.broadcasting import as_array
from codelist.backends.loops.lower.functions.elementwise import by_ufunc, of_floats, operate
from codelist.backends.loops.lower.functions.reductions import as_result, peaks_of, total
from codelist.backends.loops.lower.functions.views import with_axes, without_axes
from codelist.backends.loops.lower.nest_writer import NestWriter
from codelist.backends.loops.lower.symbolic import FLOAT, Array, Value, known_axes, number_of, require
from codelist.backends.loops.lower.table import lowers
from codelist.backends.loops.nodes import ZERO, Node, apply, convert, select


def _decay(x: Node) -> Node:
    """Compute exp(-|x|). At zero it has the slope from the right, to suit formulas that branch on `x < 0`."""
    return apply("exp", select(x < 0, x, -x))


def _expit(x: Node) -> Node:
    # The second form is the first's complement, so that the slope keeps its digits in both tails.
    tail = _decay(x) / (_decay(x) + 1)
    return select(x < 0, tail, 1 - tail)


def _log_expit(x: Node) -> Node:
    return select(x < 0, x, ZERO) - apply("log1p", _decay(x))


_FORMULAS: dict[np.ufunc, Callable[[Node], Node]] = {
    special.erf: lambda x: apply("erf", x),
    special.erfc: lambda x: apply("erfc", x),
    special.ndtr: lambda x: apply("erfc", x * -math.sqrt(0.5)) * 0.5,
    special.expit: _expit,
    special.log_expit: _log_expit,
}


def _by_formula(formula: Callable[[Node], Node], writer: NestWriter, x: Value, /) -> Value:
    return of_floats(writer, formula, x)


for _function, _formula in _FORMULAS.items():
    lowers(_function)(partial(_by_formula, _formula))


@lowers(special.xlogy)
def _xlogy(writer: NestWriter, x: Value, y: Value, /) -> Value:
    def formula(factor: Node, operand: Node) -> Node:
        writer.check((operand > 0) & is_finite(operand))  # The conventions for a zero factor are Python's.
        return factor * apply("log", operand)

    return of_floats(writer, formula, x, y)


def _below_peaks(writer: NestWriter, x: Value, axis: Value) -> tuple[Array, Array]:
    """Split an array into its maxima along some axes, without a derivative, and what is left."""
    array = as_array(writer, x)
    require(array.dtype == FLOAT and array.rank, "exponentials of this array")
    axes = known_axes(axis, array.rank)
    peaks = with_axes(peaks_of(writer, array, axes, "maximum"), axes)
    with writer.nest(peaks.shape) as at:
        writer.check(is_finite(peaks.at(at).node))
    return peaks, operate("sub", writer, array, peaks)


def _log_of_sums(writer: NestWriter, gaps: Array, axis: Value) -> Value:
    """Compute the logarithm of the sum of exponentials, keeping the digits of terms far below the peak."""

    def excess(gap: Node) -> Node:
        return apply("exp", gap) - convert(gap.equals(0), "real")

    rest = total(writer, of_floats(writer, excess, gaps), axis, keepdims=True)
    ties = total(writer, operate("eq", writer, gaps, number_of(0.0)), axis, keepdims=True)
    return of_floats(writer, lambda small, count: apply("log1p", small + (count - 1)), rest, ties)


@lowers(special.logsumexp)
def _logsumexp(writer: NestWriter, a: Value, axis: Value = None, *, keepdims: Value = False) -> Value:
    peaks, gaps = _below_peaks(writer, a, axis)
    result = operate("add", writer, _log_of_sums(writer, gaps, axis), peaks)
    axes = known_axes(axis, gaps.rank)
    return as_result(writer, without_axes(result, axes), axes, keepdims)


@lowers(special.softmax)
def _softmax(writer: NestWriter, x: Value, axis: Value = None) -> Value:
    terms = by_ufunc(np.exp, writer, _below_peaks(writer, x, axis)[1])
    return operate("truediv", writer, terms, total(writer, terms, axis, keepdims=True))


@lowers(special.log_softmax)
def _log_softmax(writer: NestWriter, x: Value, axis: Value = None) -> Value:
    _, gaps = _below_peaks(writer, x, axis)
    return operate("sub", writer, gaps, _log_of_sums(writer, gaps, axis))
