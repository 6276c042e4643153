"""Handles arrays of lifted numbers, which NumPy holds as objects, and adds the algorithms that it lacks."""

import itertools
import operator
from typing import Any

import numpy as np

from codelist.templates.helpers.core.numbers import as_scalar
from codelist.templates.helpers.core.refusal import is_formula, refuse
from codelist.templates.helpers.core.separation import storage_of
from codelist.templates.helpers.lifted.lifted import bare, has_objects, is_complex_number, is_foreign
from codelist.templates.helpers.lifted.lifted_structures import map_items, map_numbers, numbers_in, plain


def whole_if_possible(item: Any) -> Any:
    """The zeros of a buffer must not turn the fractions that are added to them into floats."""
    return int(item) if type(item) is float and item in (0, 1, -1) else item


def as_objects(value: Any) -> Any:
    if value is None or has_objects(value):
        return value
    array = value.toarray() if hasattr(value, "tocsr") else as_array(value)
    return array if has_objects(array) else map_items(array.astype(object), whole_if_possible)


def as_array(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value
    array = np.asarray(value)
    return map_items(array, as_scalar) if has_objects(array) else array  # It keeps those of rank zero whole.


def as_operand(value: Any) -> Any:
    return as_array(value) if isinstance(value, list | tuple | range) else value


def object_dtype(dtype: Any, line: str) -> Any:
    if dtype is not None and np.dtype(dtype).kind not in "fcO":
        refuse(line, "an integer dtype has no derivative here; use a float dtype")
    return object


def with_room(value: Any) -> Any:
    """Something newly made, with arrays that can hold any number in place of its arrays of floats."""

    def is_narrow(part: Any) -> bool:
        return isinstance(part, np.ndarray) and part.dtype.kind in "fc"

    if not isinstance(value, np.ndarray):
        arrays = filter(is_narrow, numbers_in(value))
        if any(itertools.starmap(np.may_share_memory, itertools.combinations(arrays, 2))):
            return value  # Copies would no longer share, so a store is refused instead.
    return map_numbers(value, lambda part: as_objects(part) if is_narrow(part) else part)


def require_objects(base: Any, value: Any, line: str) -> None:
    if isinstance(base, np.ndarray) and base.dtype != object:
        found = numbers_in(value)
        if any(map(is_foreign, found)) or (base.dtype.kind != "c" and any(map(np.iscomplexobj, found))):
            refuse(line, "this array cannot hold a lifted number; make it, or copy it, in this function")


def stand_in_for(argument: Any) -> Any:
    return with_room(argument) if isinstance(argument, np.ndarray) else argument


def write_back(argument: Any, stand_in: Any) -> None:
    """Leaves in the caller's array the values that the function stored."""
    if stand_in is not argument:
        values = plain(stand_in)
        if any(map(is_foreign, numbers_in(values))):
            refuse(
                "lift", "the function stores lifted numbers in an argument's array; give that dtype=object"
            )
        argument[...] = values


def reached(found: Any, steps: Any) -> Any:
    """Each step is to an attribute, an item, or the cell of a captured variable."""
    for kind, key in steps:
        if kind == "cell":
            found = found.__closure__[found.__code__.co_freevars.index(key)]
        else:
            found = getattr(found, key) if kind == "attribute" else found[key]
    return found


def lend_stand_in(root: Any, steps: Any) -> Any:
    """Swaps the array at the end of these steps. The result undoes that."""
    owner, found, (kind, key) = reached(root, steps[:-1]), reached(root, steps), steps[-1]
    others = storage_of(reached(root, steps[:1]))
    sharing = [each for each in others if isinstance(each, np.ndarray) and np.shares_memory(each, found)]
    if isinstance(owner, tuple) or len(sharing) > 1:
        return None  # A stand-in would not be seen under every name, so a store is refused instead.
    read: Any = getattr if kind == "attribute" else operator.getitem
    store: Any = object.__setattr__ if kind == "attribute" else operator.setitem
    stand_in = stand_in_for(found)
    store(owner, key, stand_in)

    def undo() -> None:
        write_back(found, stand_in)
        if read(owner, key) is stand_in:
            store(owner, key, found)

    return undo


def end_loan(undo: Any) -> None:
    if undo:
        undo()


def parts_of(value: Any, name: str) -> Any:
    """The real or the imaginary parts, which NumPy does not take of objects."""
    if name == "real" and not any(is_complex_number(bare(item)) for item in value.flat):
        return value[()] if value.ndim == 0 else value
    return map_items(value, lambda item: getattr(item, name))[()]


def by_weights(operand: Any, function: Any, /, *arguments: Any, **keywords: Any) -> Any:
    """A linear function, through what it makes of each element alone. `...` stands for the operand."""

    def linear(unit: Any) -> Any:
        named = {name: unit if each is ... else each for name, each in keywords.items()}
        return function(*[unit if each is ... else each for each in arguments], **named)

    items, units = as_objects(operand), np.eye(np.size(operand))
    parts = [(parts_of(items, "real"), 1.0)]
    if any(is_complex_number(bare(item)) for item in items.flat):
        parts.append((parts_of(items, "imag"), 1j))  # type: ignore[arg-type]
    terms = []
    for part, factor in parts:
        weights = np.array([linear(factor * unit.reshape(items.shape)) for unit in units])
        terms.append(np.tensordot(np.ravel(part), as_objects(weights), 1))
    return sum(terms)


def shared_extreme(items: Any, extreme: Any, axis: Any, keepdims: bool) -> Any:
    """Equal elements share the derivatives evenly."""
    values = plain(items)
    best = extreme(values, axis=axis, keepdims=True)
    is_best = (values == best) | (values != values)
    ties = np.sum(is_best, axis=axis, keepdims=keepdims)
    total = np.sum(np.where(is_best, items, 0), axis=axis, keepdims=keepdims)
    return total if np.all(ties == 1) else total / as_objects(ties)


def squared_moduli(items: Any) -> Any:
    return map_items(items, lambda x: x * x if is_formula(bare(x)) else (x * x.conjugate()).real)


def sum_of_squares(items: Any, kind: Any, axis: Any, keepdims: bool, line: str) -> Any:
    is_vector = items.ndim == 1 or np.size(axis) == 1 and axis is not None
    if kind not in (None, 2 if is_vector else "fro"):
        refuse(line, "only the Euclidean norm can be lifted; write this one with abs, sum and max")
    return np.sum(squared_moduli(items), axis=axis, keepdims=keepdims)


def variance_of(items: Any, axis: Any, lost: Any, keepdims: bool) -> Any:
    deviations = items - np.mean(items, axis=axis, keepdims=True)
    total = np.sum(squared_moduli(deviations), axis=axis, keepdims=keepdims)
    return total / (items.size // np.size(total) - lost)


def peak_of(items: Any, axis: Any) -> Any:
    """A constant to subtract before taking exponentials, where the values can be compared."""
    values = plain(items)
    return 0 if has_objects(values) else np.max(np.real(values), axis=axis, keepdims=True)


def pivot_size(item: Any) -> Any:
    value = bare(item)
    if is_formula(value):
        return int(value.simplify() != 0)
    size = abs(value)
    return getattr(size, "lo", size)  # Of an interval, the least that it may be.


def eliminated(matrix: Any, right: Any, line: str) -> tuple[Any, Any]:
    """The solution for columns on the right, and the determinant, by Gaussian elimination."""
    if matrix.ndim != 2 or right.ndim != 2:
        refuse(line, "a stack of matrices cannot be lifted; loop over it")
    size = len(matrix)
    if matrix.shape != (size, size) or len(right) != size:
        raise np.linalg.LinAlgError("the matrix must be square, with one row for each on the right")
    rows, determinant = np.concatenate([matrix, right], axis=1), 1
    for k in range(size):
        sizes = [pivot_size(item) for item in rows[k:, k]]
        # An interval that merely contains zero cannot answer the second test, and is refused.
        if not max(sizes) and all(is_formula(bare(item)) or bare(item) == 0 for item in rows[k:, k]):
            raise np.linalg.LinAlgError("Singular matrix")
        pivot = k + sizes.index(max(sizes))
        rows[[k, pivot]] = rows[[pivot, k]]
        determinant = determinant * rows[k, k] * (1 if pivot == k else -1)
        rows[k, k + 1 :] = divided_exactly(rows[k, k + 1 :], rows[k, k])
        others = np.arange(size) != k
        rows[others, k + 1 :] -= np.outer(rows[others, k], rows[k, k + 1 :])
    return rows[:, size:], determinant


def divided_exactly(items: Any, divisor: Any) -> Any:
    """An integer that is divided by one would become a float."""
    if type(divisor) is int and abs(divisor) == 1:
        return items * divisor
    return items / divisor


def solved(matrix: Any, right: Any, line: str) -> Any:
    if right.ndim == 1:
        return eliminated(matrix, right[:, None], line)[0][:, 0]
    return eliminated(matrix, right, line)[0]


def determinant_of(matrix: Any, line: str) -> Any:
    try:
        return eliminated(matrix, matrix[..., :0], line)[1]
    except np.linalg.LinAlgError:
        if matrix.shape[0] != matrix.shape[1]:
            raise
    # The value is zero but its derivatives need not be. Faddeev and LeVerrier divide by integers only.
    identity = as_objects(np.eye(len(matrix)))
    adjugate, coefficient = 0 * identity, 1
    for k in range(1, len(matrix) + 1):
        adjugate = matrix @ adjugate + identity * coefficient
        coefficient = -np.trace(matrix @ adjugate) / k
    return coefficient * (-1) ** len(matrix)


def cholesky_factor(matrix: Any, upper: bool, root: Any, line: str) -> Any:
    if matrix.ndim != 2:
        refuse(line, "a stack of matrices cannot be lifted; loop over it")
    if upper:
        return cholesky_factor(matrix.T, False, root, line).T
    if not has_objects(values := plain(matrix)):
        np.linalg.cholesky(values)  # For its error.
    factor = np.zeros(matrix.shape, object)
    for k in range(len(matrix)):
        column = matrix[k:, k] - factor[k:, :k] @ np.conj(factor[k, :k])
        factor[k, k] = root(column[0].real if np.iscomplexobj(values) else column[0], line)
        factor[k + 1 :, k] = column[1:] / factor[k, k]
    return factor


def added_in_copy(items: Any, indices: Any, more: Any) -> Any:
    total = items.copy()
    np.add.at(total, indices, more)
    return total


def interpolated(x: Any, knots: Any, values: Any) -> Any:
    """As `np.interp`. On a knot, the piece to its right counts."""
    if len(knots) == 1:
        return np.full(x.shape, values[0, ...])[()]
    at, edges = plain(x), plain(knots)
    piece = np.clip(np.searchsorted(edges, at, side="right") - 1, 0, len(knots) - 2)
    slopes = (values[piece + 1] - values[piece]) / (knots[piece + 1] - knots[piece])
    inside = as_objects(values[piece] + slopes * (x - knots[piece]))
    return np.where(at < edges[0], values[0, ...], np.where(at > edges[-1], values[-1, ...], inside))[()]
