"""The embedded sparse factor, stored in dense panels so that BLAS does most of the work.

Neighbouring columns of a Cholesky factor often have the same rows. A run of them is a *panel* (a
supernode), which is kept as one list of rows and one dense block.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array

from ..linalg.arrays import Indices, Mask, Vector
from ._loops import PanelCholesky
from .csr import Index32

# Work inside a panel goes a column at a time, so wider runs are split.
WIDEST = 96


class Panels(NamedTuple):
    """The layout of a factor. Each array of starts has one more entry, for the end.

    Attributes
    ----------
    order : ndarray
        The variable that each column belongs to.
    first, owner : ndarray
        The first column of each panel, and the panel of each column.
    row_start, rows : ndarray
        The rows of each panel, in rising order.
    value_start : ndarray
        Where each panel's block begins.
    """

    order: Indices
    first: Indices
    owner: Indices
    row_start: Indices
    rows: Index32
    value_start: Indices


class PanelFactor(NamedTuple):
    """The root L√D of a positive definite matrix, and D in the order of elimination."""

    panels: Panels
    values: Vector
    pivots: Vector

    def solve(self, b: Vector) -> Vector:
        """Solve with the matrix."""
        return PanelCholesky(self.panels, self.values).solve(b)

    def inverse_diagonal(self) -> Vector:
        """Return the diagonal of the inverse, for about the cost of a few factorizations."""
        return PanelCholesky(self.panels, self.values.copy()).invert()

    def unit_lower(self) -> Any:
        """Return L as a CSC array."""
        _, first, owner, row_start, rows, value_start = self.panels
        inset, height = np.arange(len(owner)) - first[owner], np.diff(row_start)[owner]
        indptr = _starts(height - inset)

        def runs(starts: Indices) -> Indices:
            return np.arange(indptr[-1]) + np.repeat(starts - indptr[:-1], height - inset)

        values = self.values[runs(value_start[owner] + inset * (height + 1))]
        root = csc_array((values, rows[runs(row_start[owner] + inset)], indptr))
        return unit_columns(root)


def panel_openings(parent: Indices, counts: Indices) -> Mask:
    """Mark the columns that begin a panel, given an elimination tree and its column counts."""
    joins = (parent[:-1] == np.arange(1, len(parent))) & (counts[:-1] == counts[1:] + 1)
    opens: Mask = insets(np.r_[True, ~joins]) % WIDEST == 0
    return opens


def insets(opens: Mask) -> Indices:
    """Return how far each column is from the last one that is marked."""
    column = np.arange(len(opens))
    return column - np.maximum.accumulate(np.where(opens, column, 0))


def empty_panels(order: Indices, opens: Mask, counts: Indices) -> Panels:
    """Lay out the panels that begin at the marked columns, with their rows still to find."""
    first, heights = np.flatnonzero(np.r_[opens, True]), counts[opens]
    rows = np.full(heights.sum(), -1, np.int32)
    owner = opens.cumsum(dtype=np.intp) - 1
    return Panels(order, first, owner, _starts(heights), rows, _starts(heights * np.diff(first)))


def from_columns(lower: Any, pivots: Vector, order: Indices) -> PanelFactor:
    """Return the factor with a given sorted CSC array L, with one column to a panel."""
    starts, columns = lower.indptr.astype(np.intp), np.arange(len(order) + 1)
    panels = Panels(
        order.copy(), columns, columns[:-1], starts, lower.indices.astype(np.int32), starts
    )
    return PanelFactor(panels, lower.data * np.repeat(np.sqrt(pivots), np.diff(starts)), pivots)


def unit_columns(root: Any) -> Any:
    """Divide each column of a lower triangular CSC array of our own by its diagonal entry."""
    root.sort_indices()
    root.data = root.data / np.repeat(root.diagonal(), np.diff(root.indptr))
    root.eliminate_zeros()
    return root


def _starts(lengths: Indices) -> Indices:
    starts = np.zeros(len(lengths) + 1, np.intp)
    np.cumsum(lengths, out=starts[1:])
    return starts
