"""The embedded supernodal Cholesky factorization, PAPᵀ = LDLᵀ.

Neighbouring columns of L often have the same rows. A run of them is a supernode, and is stored as a
*panel*: one list of rows and one dense block, so that BLAS does most of the work. The symbolic
analysis lays the panels out. It depends only on the pattern, and so is done once.
"""

from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.sparse import csc_array

from ..linalg._kernels import safely_positive
from ..linalg.arrays import Indices, Mask, Vector
from ._loops import PanelCholesky, place_entries
from .csr import Index32, Sparse
from .memory import memory_limit, require_room
from .ordering import Elimination
from .prices import factor_work

# Work inside a panel goes a column at a time, so wider runs are split.
WIDEST = 96
# Two factors can be alive at once, and panels hold some zeros.
BYTES_PER_ENTRY = 20
# A factor that is chosen, and not asked for, leaves this share of the memory alone.
SPARE_MEMORY = 0.5


class Factorization(Protocol):
    """A factored matrix."""

    def solve(self, b: Vector) -> Vector:
        """Solve with the matrix."""


class SparseFactor(Factorization, Protocol):
    """The LDLᵀ of a positive definite matrix, from either back end."""

    @property
    def pivots(self) -> Vector:
        """D, in the order of elimination."""

    def is_safe(self, diagonal: Vector) -> bool:
        """Whether Gill and Murray would keep these pivots, for the diagonal in the same order."""

    def unit_lower(self) -> Any:
        """Return L as a CSC array."""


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
    """The factor L√D of a positive definite matrix, and D in the order of elimination."""

    panels: Panels
    values: Vector
    pivots: Vector

    def solve(self, b: Vector) -> Vector:
        """Solve with the matrix."""
        return PanelCholesky(self.panels, self.values).solve(b)

    def is_safe(self, diagonal: Vector) -> bool:
        """See `SparseFactor`."""
        return safely_positive(self.pivots, diagonal)

    def inverse_diagonal(self) -> Vector:
        """Return the diagonal of the inverse, for about the cost of a few factorizations."""
        return PanelCholesky(self.panels, self.values.copy()).invert()

    def unit_lower(self) -> Any:
        """Return L as a CSC array."""
        _, first, owner, row_start, rows, value_start = self.panels
        offset, height = np.arange(len(owner)) - first[owner], np.diff(row_start)[owner]
        indptr = _starts(height - offset)

        def runs(starts: Indices) -> Indices:
            return np.arange(indptr[-1]) + np.repeat(starts - indptr[:-1], height - offset)

        values = self.values[runs(value_start[owner] + offset * (height + 1))]
        lower = csc_array((values, rows[runs(row_start[owner] + offset)], indptr))
        return unit_columns(lower)


class SymbolicAnalysis:
    """The order and fill of one pattern, and the embedded factorizations of matrices that have it.

    Parameters
    ----------
    upper : csr_array
        The upper triangle, with all its diagonal. Values are given in the order of its entries.
    full : csr_array
        Both triangles, holding for each entry its position in `upper`.
    elimination : Elimination
        The order to follow.

    Attributes
    ----------
    order : ndarray
        The order of elimination.
    backend : str
        ``"cholmod"`` or ``"embedded"``.
    work, solve_work : float
        That of a factorization, or infinity if it would not fit, and of a solve. See `prices`.
    """

    backend = "embedded"

    def __init__(self, upper: Sparse, full: Sparse, elimination: Elimination) -> None:
        self._full, self._elimination = full, elimination
        self.order, self._on_diagonal = elimination.order, upper.indptr[:-1]
        self._entries, self._limit = elimination.entries(), memory_limit()
        fits = BYTES_PER_ENTRY * self._entries <= (1 - SPARE_MEMORY) * self._limit
        self.work = factor_work(self._entries, elimination.flops()) if fits else np.inf
        self.solve_work = 2.0 * self._entries

    def cholesky(self, values: Vector, shift: Vector | float) -> SparseFactor | None:
        """Factor A + diag(shift), or return None if that is not positive definite."""
        return self.panel_cholesky(values, shift)

    def panel_cholesky(self, values: Vector, shift: Vector | float) -> PanelFactor | None:
        """Do the same with the embedded kernel, whose factors can be inverted."""
        found = self._factor(values, self._diagonal(values, shift), None)
        return None if found is None else found[0]

    def gill_murray(self, values: Vector) -> tuple[SparseFactor, Vector]:
        """Return the factor of A + diag(E), and E, which is zero if a plain factor is safe."""
        factor = self._plain(values)
        if factor is not None and factor.is_safe(self._diagonal(values)):
            return factor, np.zeros(len(self.order))
        return self._modified(values, 0.0, False)

    def schnabel_eskow(self, values: Vector, shift: Vector) -> tuple[SparseFactor, Vector]:
        """Return the factor of A + diag(shift + E), and E."""
        return self._modified(values, shift, True)

    def _plain(self, values: Vector) -> SparseFactor | None:
        """Return Cholesky's factor, if there is a quicker way to it than by the modified one."""
        return None

    def _modified(
        self, values: Vector, shift: Vector | float, schnabel_eskow: bool
    ) -> tuple[SparseFactor, Vector]:
        off_diagonal = np.abs(np.delete(values, self._on_diagonal)).max(initial=0.0)
        found = self._factor(values, self._diagonal(values, shift), off_diagonal, schnabel_eskow)
        assert found is not None
        added = np.empty(len(self.order))
        added[self.order] = found[1]
        return found[0], added

    def _factor(
        self,
        values: Vector,
        diagonal: Vector,
        off_diagonal: float | None,
        schnabel_eskow: bool = False,
    ) -> tuple[PanelFactor, Vector] | None:
        panels, destination = self._layout
        blocks = np.zeros(panels.value_start[-1])
        blocks[destination] = values
        found = PanelCholesky(panels, blocks).factor(diagonal, off_diagonal, schnabel_eskow)
        return None if found is None else (PanelFactor(panels, blocks, found[0]), found[1])

    def _first_columns(self) -> Mask:
        """Mark the columns that begin a panel."""
        _, parent, counts = self._elimination
        joins = (parent[:-1] == np.arange(1, len(parent))) & (counts[:-1] == counts[1:] + 1)
        is_first: Mask = offsets_in_panels(np.r_[True, ~joins]) % WIDEST == 0
        return is_first

    def _diagonal(self, values: Vector, shift: Vector | float = 0.0) -> Vector:
        """Return the shifted diagonal, in the order of elimination."""
        return (values[self._on_diagonal] + shift)[self.order]

    def _require_room(self) -> None:
        require_room(self._entries, BYTES_PER_ENTRY, self._limit)

    @cached_property
    def _layout(self) -> tuple[Panels, Indices]:
        """The panels, and the place in them of each entry of the triangle."""
        self._require_room()
        full, (order, parent, counts) = self._full, self._elimination
        is_first = self._first_columns()
        first, heights = np.flatnonzero(np.r_[is_first, True]), counts[is_first]
        owner, rows = is_first.cumsum(dtype=np.intp) - 1, np.full(heights.sum(), -1, np.int32)
        sizes = heights * np.diff(first)
        panels = Panels(order, first, owner, _starts(heights), rows, _starts(sizes))
        return panels, place_entries(full.indptr, full.indices, full.data, parent, panels)


def offsets_in_panels(is_first: Mask) -> Indices:
    """Return how far each column is from the last one that is marked."""
    column = np.arange(len(is_first))
    return column - np.maximum.accumulate(np.where(is_first, column, 0))


def from_columns(lower: Any, pivots: Vector, order: Indices) -> PanelFactor:
    """Return the factor with a given sorted CSC array L, with one column to a panel."""
    starts, columns = lower.indptr.astype(np.intp), np.arange(len(order) + 1)
    panels = Panels(
        order.copy(), columns, columns[:-1], starts, lower.indices.astype(np.int32), starts
    )
    return PanelFactor(panels, lower.data * np.repeat(np.sqrt(pivots), np.diff(starts)), pivots)


def unit_columns(lower: Any) -> Any:
    """Divide each column of a lower triangular CSC array of our own by its diagonal entry."""
    lower.sort_indices()
    lower.data = lower.data / np.repeat(lower.diagonal(), np.diff(lower.indptr))
    lower.eliminate_zeros()
    return lower


def _starts(lengths: Indices) -> Indices:
    starts = np.zeros(len(lengths) + 1, np.intp)
    np.cumsum(lengths, out=starts[1:])
    return starts
