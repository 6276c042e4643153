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
from codelist.backends.loops.lower.nest_writer import Builder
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


def _by_formula(formula: Callable[[Node], Node], builder: Builder, x: Value, /) -> Value:
    return of_floats(builder, formula, x)


for _function, _formula in _FORMULAS.items():
    lowers(_function)(partial(_by_formula, _formula))


@lowers(special.xlogy)
def _xlogy(builder: Builder, x: Value, y: Value, /) -> Value:
    def formula(factor: Node, operand: Node) -> Node:
        builder.check((operand > 0) & is_finite(operand))  # The conventions for a zero factor are Python's.
        return factor * apply("log", operand)

    return of_floats(builder, formula, x, y)


def _below_peaks(builder: Builder, x: Value, axis: Value) -> tuple[Array, Array]:
    """Split an array into its maxima along some axes, without a derivative, and what is left."""
    array = as_array(builder, x)
    require(array.dtype == FLOAT and array.rank, "exponentials of this array")
    axes = known_axes(axis, array.rank)
    peaks = with_axes(peaks_of(builder, array, axes, "maximum"), axes)
    with builder.nest(peaks.shape) as at:
        builder.check(is_finite(peaks.at(at).node))
    return peaks, operate("sub", builder, array, peaks)


def _log_of_sums(builder: Builder, gaps: Array, axis: Value) -> Value:
    """Compute the logarithm of the sum of exponentials, keeping the digits of terms far below the peak."""

    def excess(gap: Node) -> Node:
        return apply("exp", gap) - convert(gap.equals(0), "real")

    rest = total(builder, of_floats(builder, excess, gaps), axis, keepdims=True)
    ties = total(builder, operate("eq", builder, gaps, number_of(0.0)), axis, keepdims=True)
    return of_floats(builder, lambda small, count: apply("log1p", small + (count - 1)), rest, ties)


@lowers(special.logsumexp)
def _logsumexp(builder: Builder, a: Value, axis: Value = None, *, keepdims: Value = False) -> Value:
    peaks, gaps = _below_peaks(builder, a, axis)
    result = operate("add", builder, _log_of_sums(builder, gaps, axis), peaks)
    axes = known_axes(axis, gaps.rank)
    return as_result(builder, without_axes(result, axes), axes, keepdims)


@lowers(special.softmax)
def _softmax(builder: Builder, x: Value, axis: Value = None) -> Value:
    terms = by_ufunc(np.exp, builder, _below_peaks(builder, x, axis)[1])
    return operate("truediv", builder, terms, total(builder, terms, axis, keepdims=True))


@lowers(special.log_softmax)
def _log_softmax(builder: Builder, x: Value, axis: Value = None) -> Value:
    _, gaps = _below_peaks(builder, x, axis)
    return operate("sub", builder, gaps, _log_of_sums(builder, gaps, axis))
