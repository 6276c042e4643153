"""Assembles matrices from compiled sweeps, which are so quick that the Python between them is what counts."""

from typing import Any

import numpy as np

from codelist.templates.helpers.core.shadows import is_array
from codelist.templates.helpers.matrices.jacobians import SingleSweeps, flat_numbers


def put_in_row(row: Any, start: int, derivative: Any) -> int:
    """Returns where it ended."""
    if type(derivative) is float:
        row[start] = derivative
        return start + 1
    if type(derivative) is tuple:
        for part in derivative:
            start = put_in_row(row, start, part)
        return start
    flat = derivative.ravel() if type(derivative) is np.ndarray else flat_numbers(derivative)
    row[start : start + len(flat)] = flat
    return start + len(flat)


class QuickSweeps(SingleSweeps):
    """Where the inputs are arrays and numbers, only the first and the last sweep go the long way."""

    def times(self, directions: Any) -> Any:
        are_plain = all(is_array(each) or type(each) is float for each in self.inputs)
        if self.changed or not are_plain or directions.shape[1] < 3:
            return super().times(directions)
        ends = super().times(directions[:, [0, -1]])
        columns = np.empty((directions.shape[1], self.skip + len(ends)), ends.dtype)
        columns[[0, -1], self.skip :] = ends.T
        parts = [
            1.0 * rows.T.reshape(directions.shape[1], *np.shape(given))
            for rows, given in zip(self.split(directions), self.inputs)
        ]
        for column, given in list(zip(columns, zip(*parts) if len(parts) > 1 else parts[0]))[1:-1]:
            put_in_row(column, 0, self.forward(given, *self.arguments)[1])
        return columns[:, self.skip :].T
