"""Differentiates the functions on polynomials that are given by their coefficients."""

from typing import Any

import numpy as np

from codelist.templates.helpers.core.refusal import refuse


def horner_descending(p: Any, x: Any) -> Any:
    points = np.asarray(x)
    value = np.zeros_like(points)
    for coefficient in np.asarray(p):
        value = value * points + coefficient
    return value


def horner_ascending(x: Any, c: Any, tensor: bool = True) -> Any:
    points, coefficients = np.asarray(x), np.atleast_1d(c) * 1.0
    if tensor:
        coefficients = np.reshape(coefficients, coefficients.shape + (1,) * points.ndim)
    value = coefficients[-1] + np.zeros_like(points)
    for coefficient in coefficients[-2::-1] if len(coefficients) > 1 else coefficients[:0]:
        value = coefficient + value * points
    return value


def polynomial_derivative(p: Any, m: int = 1) -> Any:
    if m < 0:
        raise ValueError("Order of derivative must be positive (see polyint)")
    coefficients = np.asarray(p)
    for _ in range(int(m)):
        coefficients = coefficients[:-1] * np.arange(len(coefficients) - 1, 0, -1)
    return coefficients


def polynomial_integral(p: Any, m: int = 1, k: Any = None) -> Any:
    if m < 0:
        raise ValueError("Order of integral must be positive (see polyder)")
    coefficients, constants = np.asarray(p), np.zeros(1) if k is None else np.atleast_1d(k)
    for order in range(int(m)):
        added = constants[0 if len(constants) == 1 else order]
        coefficients = np.append(coefficients / np.arange(len(coefficients), 0, -1), added)
    return coefficients


def of_full_degree(coefficients: Any, derivative: Any, line: str) -> Any:
    """The derivative, unless NumPy has dropped a leading zero that it belongs to."""
    if np.size(coefficients) > 1 and coefficients[0] == 0:
        refuse(line, "a differentiated polynomial has a leading coefficient of zero, which NumPy drops")
    return derivative


def without_leading_zeros(coefficients: Any) -> Any:
    flat = np.ravel(coefficients)
    return flat[np.argmax(flat != 0) :] if np.any(flat) else flat[-1:]


def vander_slopes(x: Any, count: int, increasing: bool) -> Any:
    lower = np.vander(x, max(count - 1, 0), increasing=True) * np.arange(1, count)
    slopes = np.concatenate((np.zeros((len(x), min(count, 1))), lower), axis=1)
    return slopes if increasing else slopes[:, ::-1]


def root_jacobian(p: Any, roots: Any) -> Any:
    """A row for each root, of NaN for one that cannot be told from its neighbour within rounding."""
    slopes = np.polyval(np.polyder(p), roots)
    rounding = 100 * np.finfo(roots.dtype).eps * np.polyval(np.abs(p), np.abs(roots))
    gaps = np.abs(roots[:, None] - roots) + np.diag(np.full(len(roots), np.inf))
    is_simple = np.min(gaps, axis=1, initial=np.inf) * np.abs(slopes) > rounding
    return -np.vander(roots, len(p)) / np.where(is_simple, slopes, np.nan)[:, None]


def fitted_polynomial(x: Any, y: Any, deg: int, rcond: Any = None, *, w: Any = None) -> Any:
    design, targets = np.vander(np.multiply(x, 1.0), int(deg) + 1), np.multiply(y, 1.0)
    cutoff = len(design) * np.finfo(design.dtype).eps if rcond is None else rcond
    if w is not None:
        design, targets = design * np.asarray(w)[:, None], (targets.T * np.asarray(w)).T
    lengths = np.sqrt(np.sum(design * design, axis=0))
    return (np.linalg.lstsq(design / lengths, targets, cutoff)[0].T / lengths).T
