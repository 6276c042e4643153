"""Computes sparse Jacobians and Hessians: finds the pattern, colours its columns, checks it at every call."""

from typing import Any

import numpy as np
from scipy import sparse

from codelist.templates.helpers.matrices.jacobians import Sweeps

PATTERNS: dict[int, Any] = {}  # By the count of inputs.


def colour_columns(rows: Any, columns: Any, count: int) -> Any:
    """Columns of one colour share no row. Each takes the lowest colour that none of its rows has seen."""
    order = np.argsort(columns, kind="stable")
    ends = np.cumsum(np.bincount(columns, minlength=count)).tolist()
    listed, seen = rows[order].tolist(), [0] * (rows.max(initial=0) + 1)
    colours = []
    for start, end in zip([0, *ends], ends):
        taken = 0
        for row in listed[start:end]:
            taken |= seen[row]
        free = ~taken & (taken + 1)
        for row in listed[start:end]:
            seen[row] |= free
        colours.append(free.bit_length() - 1)
    return np.array(colours, int)


def find_entries(sweeps: Sweeps, marker: float) -> tuple[Any, Any, Any]:
    """The rows and columns of the entries, and the few rows that are too full to be worth colouring.

    A NaN in a direction reaches every output that depends on that input, even through a partial derivative
    that happens to be zero. Blocks of columns are split in eight, until each is a single column.
    """
    size, every_column = 8, np.arange(sweeps.count)
    while size < sweeps.count:
        size *= 8
    rows, blocks, full, colours = None, np.zeros(0, int), np.zeros(0, int), np.zeros(1, int)
    while size > 1:
        lanes = 8 * colours[every_column // size] + every_column // (size // 8) % 8
        is_reached = sweeps.summed_columns(lanes, 8 * colours.max(initial=0) + 8, marker) != 0
        if rows is None:
            rows, blocks = np.arange(len(is_reached)), np.zeros(len(is_reached), int)
        entry, part = np.nonzero(is_reached[rows[:, None], 8 * colours[blocks, None] + np.arange(8)])
        size //= 8
        rows, blocks = rows[entry], 8 * blocks[entry] + part
        lengths = np.bincount(rows)
        is_full = lengths > 32
        if 2 * is_full.sum() >= lengths.max(initial=0) or sweeps.dtype.kind == "c":
            is_full[:] = False
        full = np.concatenate([full, np.flatnonzero(is_full)])
        is_kept = ~is_full[rows] & (blocks * size < sweeps.count)
        rows, blocks = rows[is_kept], blocks[is_kept]
        if size > 1:
            colours = colour_columns(rows, blocks, -(-sweeps.count // size))
    return rows, blocks, full


class Pattern:
    def __init__(self, sweeps: Sweeps, marker: float, earlier: Any) -> None:
        """It keeps the entries of an earlier pattern, so that calls may alternate between paths."""
        rows, columns, self.full = find_entries(sweeps, marker)
        self.shape = sweeps.outputs, sweeps.count
        if earlier and earlier.shape == self.shape:
            rows, columns = np.append(rows, earlier.rows), np.append(columns, earlier.columns)
            self.full = np.union1d(self.full, earlier.full)
        is_kept = ~np.isin(rows, self.full)
        entries = sparse.csr_array((np.ones(is_kept.sum()), (rows[is_kept], columns[is_kept])), self.shape)
        entries.sum_duplicates()  # SciPy 1.13.0 leaves them.
        self.columns, self.starts = entries.indices, entries.indptr
        self.rows = np.repeat(np.arange(self.shape[0]), np.diff(self.starts))
        self.colours = colour_columns(self.rows, self.columns, sweeps.count)
        self.width = self.colours.max(initial=0) + 1
        self.places = self.colours[self.columns] * self.shape[0] + self.rows
        self.probe = np.random.default_rng(len(self.rows)).uniform(1, 2, sweeps.count)
        self.directions = None
        if self.width < sweeps.widest:
            self.directions = np.vstack([np.arange(self.width)[:, None] == self.colours, self.probe]).T
        # What rounding has been seen to do to the check, relative to the largest finite entry.
        self.noise = 0.0

    def matrix(self, sweeps: Sweeps) -> tuple[Any, float]:
        """With the entries of the pattern, and how far that is from the whole: zero if all is well."""
        if self.directions is None:
            probed = sweeps.times(self.probe[:, None])
            lanes = np.hstack([sweeps.summed_columns(self.colours, self.width), probed]).T
        else:
            lanes = sweeps.times(self.directions).T
        if lanes.shape[1] != self.shape[0]:
            return None, np.inf
        lanes = np.require(lanes, sweeps.dtype, ["C", "W"])
        lanes[:, self.full] = 0
        values = lanes.take(self.places)
        matrix = sparse.csr_array((values, self.columns.copy(), self.starts.copy()), self.shape)
        if np.count_nonzero(lanes[:-1] != 0) != np.count_nonzero(values != 0):
            return matrix, np.inf
        with np.errstate(all="ignore"):
            gaps = np.abs(matrix @ self.probe - lanes[-1])
            if not np.isfinite(gaps.sum()):
                is_unchecked = ~np.isfinite(gaps)
                if not self._holds_in(np.flatnonzero(is_unchecked), sweeps):
                    return matrix, np.inf
                gaps[is_unchecked] = 0
            return matrix, self._mismatch(matrix, gaps, lanes[-1])

    def _holds_in(self, rows: Any, sweeps: Sweeps) -> bool:
        """Checks rows in which an infinity or a NaN drowns the probe.

        Each gets a lane that moves only the columns outside its pattern, and must not move with them.
        """
        rows = rows[np.diff(self.starts)[rows] < sweeps.count]
        if not len(rows):
            return True
        if len(rows) > 16:  # It is then cheaper to search for every entry.
            return self._has_every_entry(sweeps)
        directions = np.tile(self.probe, (len(rows), 1))
        for direction, row in zip(directions, rows):
            direction[self.columns[self.starts[row] : self.starts[row + 1]]] = 0
        return not sweeps.times(directions.T)[rows, np.arange(len(rows))].any()

    def _has_every_entry(self, sweeps: Sweeps) -> bool:
        rows, columns, full = find_entries(sweeps, np.nan)
        is_known = np.isin(rows * sweeps.count + columns, self.rows * sweeps.count + self.columns)
        return bool(np.all(is_known | np.isin(rows, self.full)) and np.isin(full, self.full).all())

    def _mismatch(self, matrix: Any, gaps: Any, probed: Any) -> float:
        """A new entry may hide in the colour of an old one, but then changes the product with the probe."""
        rounding = 256 * np.finfo(matrix.dtype).eps
        suspects = np.flatnonzero(gaps > rounding * np.abs(probed))
        if not len(suspects):
            return 0.0
        worst = np.max(gaps[suspects] - rounding * (abs(matrix[suspects]) @ self.probe), initial=0.0)
        sizes = np.abs(matrix.data)
        return float(worst and worst / np.max(sizes, initial=0.0, where=np.isfinite(sizes)))


def sparse_matrix(sweeps: Sweeps) -> Any:
    pattern = PATTERNS.get(sweeps.count)
    matrix: Any
    matrix, mismatch = pattern.matrix(sweeps) if pattern else (None, np.inf)
    if pattern is None or mismatch > pattern.noise:
        pattern = Pattern(sweeps, np.nan, pattern)
        matrix, mismatch = pattern.matrix(sweeps)
        if mismatch > 1e-8:  # Some operation may have swallowed the NaN.
            pattern = Pattern(sweeps, np.pi, pattern)
            matrix, mismatch = pattern.matrix(sweeps)
        pattern.noise = min(16 * mismatch, 1e-12)
        PATTERNS[sweeps.count] = pattern
    for start in range(0, len(pattern.full), sweeps.widest):
        chosen = pattern.full[start : start + sweeps.widest]
        rows = sparse.coo_array(sweeps.rows(chosen).astype(matrix.dtype))
        matrix = matrix + sparse.csr_array((rows.data, (chosen[rows.row], rows.col)), matrix.shape)
    return matrix
