"""Assembles dense Jacobians and Hessians from sweeps that carry many directions."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from codelist.templates.helpers.core.refusal import refuse
from codelist.templates.helpers.core.shadows import is_array, is_number, mirrored
from codelist.templates.helpers.matrices.lanes import Lanes, count_numbers, numeric_leaves, shadow_from

OUTPUT_COUNTS: dict[int, int] = {}  # What the last call with that many inputs had.


def flat_numbers(value: Any) -> Any:
    return np.concatenate([np.zeros(0, np.float16), *(np.ravel(leaf) for leaf, _ in numeric_leaves(value))])


def like_value(flat: Any, value: Any) -> Any:
    """A direction or a seed with the structure of `value`."""
    taken = 0

    def take(leaf: Any) -> Any:
        nonlocal taken
        start, taken = taken, taken + np.size(leaf)
        return flat[start:taken].reshape(leaf.shape) if is_array(leaf) else flat[start]

    return mirrored(shadow_from(value, take), value)


def flat_shape(value: Any) -> tuple[int, ...]:
    return np.shape(value) if is_array(value) or is_number(value) else (count_numbers(value),)


def unit_rows(chosen: Any) -> Callable[[int], Any]:
    return lambda count: 1.0 * (np.arange(count)[:, None] == chosen)


class Sweeps:
    """Runs the sweeps of one call. Only the first of them changes the caller's arguments.

    `forward` and `reverse` take the lanes, the directions or the seed, and the arguments. `wrt` and `changed`
    are positions among those.
    """

    def __init__(
        self, forward: Any, reverse: Any, arguments: Any, wrt: Any, changed: Any, line: str, skip: int = 0
    ) -> None:
        self.forward, self.reverse, self.line = forward, reverse, line
        self.skip = skip  # Numbers at the start of the result that are left out.
        self.arguments, self.changed = arguments, changed
        self.pristine = self._copied(arguments)
        self.inputs = [self.pristine[position] for position in wrt]
        self.ends = np.cumsum([count_numbers(each) for each in self.inputs])
        self.count = int(self.ends[-1])
        self.values: list[Any] = []

    def _copied(self, arguments: Any) -> list[Any]:
        """A list or a dict may also be added to by code that was not read."""
        copies = {id(each): each.copy() for each in arguments if type(each) in (list, dict)}
        return [
            copy.deepcopy(each) if k in self.changed else copies.get(id(each), each)
            for k, each in enumerate(arguments)
        ]

    def run(self, sweep: Any, *leading: Any) -> Any:
        value, derivative = sweep(*leading, *(self._copied(self.pristine) if self.values else self.arguments))
        if not self.values:
            self.values.append(value)
        elif not np.array_equal(flat_numbers(value), flat_numbers(self.values[0]), equal_nan=True):
            refuse(self.line, "the function had to run again, and gave another value; make it repeatable")
        return derivative

    @property
    def outputs(self) -> int:
        """Known once a sweep has run."""
        return count_numbers(self.values) - self.skip

    @property
    def widest(self) -> int:
        """Beyond this many lanes, a sweep costs too much memory."""
        return max(16, 2**22 // max(self.count, 1))

    def split(self, rows: Any) -> Any:
        return np.split(rows, self.ends[:-1]) if len(self.ends) > 1 else [rows]

    def times(self, directions: Any) -> Any:
        """The Jacobian times a matrix."""
        parts = [lambda count, rows=rows: rows for rows in self.split(directions)]
        given = parts if len(parts) > 1 else parts[0]
        return self.run(self.forward, Lanes(directions.shape[1]), given)[self.skip :]

    def rows(self, chosen: Any) -> Any:
        """Rows of the Jacobian. One that is past its end is zero."""
        if self.reverse is None:  # It is symmetric.
            return self.times(unit_rows(chosen)(self.count)).T
        columns = self.run(self.reverse, Lanes(len(chosen)), unit_rows(chosen))
        return (np.concatenate(columns) if len(self.inputs) > 1 else columns).T

    def summed_columns(self, lane_of_column: Any, width: int, weight: float = 1.0) -> Any:
        """For each lane, `weight` times the sum of the columns that it has."""
        blocks = []
        for start in range(0, max(width, 1), self.widest):
            lanes = np.arange(start, min(start + self.widest, max(width, 1)))
            blocks.append(self.times(np.where(lanes[:, None] == lane_of_column, weight, 0.0).T))
        return np.concatenate(blocks, axis=1)[:, :width]

    @property
    def dtype(self) -> Any:
        leaves = [leaf for leaf, _ in numeric_leaves((self.inputs, self.values))]
        letters = {leaf.dtype.char if hasattr(leaf, "dtype") else type(leaf) for leaf in leaves}
        is_complex = any(np.iscomplexobj(leaf) for leaf, _ in numeric_leaves(self.values))
        is_single = bool(letters) and letters <= {"e", "f", "F"}
        return np.dtype(("F" if is_single else "D") if is_complex else ("f" if is_single else "d"))


class SingleSweeps(Sweeps):
    """The same from a `jvp` and a `vjp`, which take one direction at a time."""

    def times(self, directions: Any) -> Any:
        point = tuple(self.inputs) if len(self.inputs) > 1 else self.inputs[0]
        tangents = [self.run(self.forward, like_value(direction, point)) for direction in directions.T]
        return np.array([flat_numbers(tangent)[self.skip :] for tangent in tangents]).T

    def rows(self, chosen: Any) -> Any:
        if self.reverse is None:
            return super().rows(chosen)
        if not self.values and self.forward:  # A seed needs the structure of the value.
            self.times(np.zeros((self.count, 1)))
        value = self.values[0] if self.values else 0.0
        seeds = unit_rows(chosen)(count_numbers(value)).T
        return np.array([flat_numbers(self.run(self.reverse, like_value(seed, value))) for seed in seeds])


def by_rows(sweeps: Sweeps, expected: int) -> Any:
    """None if the result turns out to be one for forward sweeps."""
    blocks: list[Any] = []
    done = 0
    while not blocks or done < expected:
        chosen = np.arange(done, min(max(expected, 1), done + sweeps.widest))
        blocks.append(sweeps.rows(chosen))
        done, expected = done + len(chosen), sweeps.outputs
        if sweeps.forward and (sweeps.dtype.kind == "c" or 2 * (expected - done) >= sweeps.count):
            return None
    return np.concatenate(blocks)[:expected]


def dense_matrix(sweeps: Sweeps) -> Any:
    """A reverse sweep costs about two forward ones, and the outputs can be counted only by running one."""
    count, matrix = sweeps.count, None
    expected = OUTPUT_COUNTS.get(count, 1 if count > 16 else count)
    has_complex = any(np.iscomplexobj(leaf) for leaf, _ in numeric_leaves(sweeps.inputs))
    if sweeps.forward is None or (sweeps.reverse and 2 * expected < count and not has_complex):
        matrix = by_rows(sweeps, expected if sweeps.forward else 1)
    if matrix is None:
        matrix = sweeps.summed_columns(np.arange(count), count)
    OUTPUT_COUNTS[count] = len(matrix)
    return np.ascontiguousarray(matrix, sweeps.dtype)


def dense_jacobian(sweeps: Sweeps) -> Any:
    matrix = dense_matrix(sweeps)
    if len(sweeps.inputs) > 1:
        return matrix
    return matrix.reshape(flat_shape(sweeps.values[0]) + flat_shape(sweeps.inputs[0]))[()]


def dense_hessian(sweeps: Sweeps) -> Any:
    matrix = dense_matrix(sweeps)
    return matrix if len(sweeps.inputs) > 1 else matrix.reshape(flat_shape(sweeps.inputs[0]) * 2)[()]


def unit_directions(point: Any) -> list[Any]:
    return [like_value(unit, point) for unit in np.eye(count_numbers(point))]


def flat_parts(value: Any) -> list[Any]:
    if isinstance(value, dict):
        return flat_parts([value[key] for key in value])
    if isinstance(value, list | tuple):
        return [part for item in value for part in flat_parts(item)]
    return [] if value is None else [np.ravel(value)]


def add_column(columns: list[Any], tangent: Any) -> None:
    columns.append(np.concatenate(flat_parts(tangent)))


def shape_of_jacobian(tangent: Any, point: Any, has_several: bool) -> tuple[int, ...]:
    return (
        (count_numbers(tangent), count_numbers(point))
        if has_several
        else flat_shape(tangent) + flat_shape(point)
    )


def from_tangents(columns: list[Any], tangent: Any, point: Any, has_several: bool) -> Any:
    return np.reshape(np.array(columns).T, shape_of_jacobian(tangent, point, has_several))[()]
