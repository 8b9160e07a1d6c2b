"""Which variables can be moved in one call of `fun`, and where the entries of J then go.

Entries are kept in one flat array, a column after another.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from ..linalg.arrays import Indices, Vector
from ._differences import Quotients
from .bounds import Box
from .detection import detect_pattern
from .residuals import Residuals
from .sparsity import ColumnPattern, asks_for_detection, colour_columns


class Layout(ABC):
    """The entries that may be nonzero.

    Attributes
    ----------
    starts : ndarray
        Where each column's entries begin, and at the end their number.
    rows : ndarray or None
        The row of each entry, or None if every column is full.
    """

    starts: Indices
    rows: Indices | None

    @abstractmethod
    def sample(
        self, residuals: Residuals, x: Any, targets: Any, columns: list[int], out: Vector
    ) -> None:
        """Fill each of the columns of `out` with f at x, with that variable at its target."""

    @abstractmethod
    def matrix(self, entries: Vector) -> Any:
        """Return the matrix with these entries."""

    def quotients(self, box: Box, baseline: Vector, given: Vector | None) -> Quotients:
        """Return the steps for differences. `baseline` is that of the `Residuals`."""
        return Quotients(
            len(baseline), self.starts, self.rows, box.lower, box.upper, baseline, given
        )


class FullColumns(Layout):
    """A dense Jacobian, at one call a column."""

    def __init__(self, m: int, n: int) -> None:
        self._shape = n, m
        self.starts, self.rows = np.arange(0, m * n + 1, m), None

    def sample(
        self, residuals: Residuals, x: Any, targets: Any, columns: list[int], out: Vector
    ) -> None:
        table = out.reshape(self._shape)
        for j, values in zip(columns, residuals.at_moves(x, targets, columns), strict=True):
            table[j] = values

    def matrix(self, entries: Vector) -> Any:
        return entries.reshape(self._shape).T


class ColouredColumns(Layout):
    """A sparse Jacobian, at one call for each group of columns that share no row."""

    def __init__(self, pattern: ColumnPattern) -> None:
        self._pattern, self._colours = pattern, colour_columns(pattern)
        self.starts, self.rows = pattern.indptr.astype(np.intp), pattern.indices.astype(np.intp)

    def sample(
        self, residuals: Residuals, x: Any, targets: Any, columns: list[int], out: Vector
    ) -> None:
        chosen = np.array(columns)
        chosen = chosen[np.argsort(self._colours[chosen], kind="stable")]
        groups = np.split(chosen, np.flatnonzero(np.diff(self._colours[chosen])) + 1)
        for group, values in zip(groups, residuals.at_moves(x, targets, groups), strict=True):
            entries = self._entries_of(group)
            out[entries] = values[self._pattern.indices[entries]]

    def matrix(self, entries: Vector) -> Any:
        return csc_array(
            (entries, self._pattern.indices, self._pattern.indptr), self._pattern.shape
        )

    def _entries_of(self, columns: Indices) -> Indices:
        firsts = self.starts[columns]
        counts = self.starts[columns + 1] - firsts
        ends = counts.cumsum()
        entries: Indices = np.arange(ends[-1]) + np.repeat(firsts - (ends - counts), counts)
        return entries


def layout_for(jac_sparsity: Any, residuals: Residuals, x: Vector, box: Box) -> Layout:
    """Return the layout for the caller's `jac_sparsity`."""
    shape = len(residuals.first), len(x)
    if jac_sparsity is None:
        return FullColumns(*shape)
    if asks_for_detection(jac_sparsity):
        return ColouredColumns(detect_pattern(residuals, x, residuals.first, _probes(x, box)))
    return ColouredColumns(residuals.matching_pattern(jac_sparsity, len(x)))


def _probes(x: Vector, box: Box) -> Vector:
    """Return steps that are long enough for any dependence to show, and stay in bounds."""
    # A variable near zero says nothing of its size, and too long a step here does no harm.
    steps = np.copysign(0.01 * np.maximum(np.abs(x), 1.0), x)
    ahead, behind = box.project(x + steps) - x, box.project(x - steps) - x
    return 0.999 * np.where(np.abs(ahead) >= np.abs(behind), ahead, behind)
