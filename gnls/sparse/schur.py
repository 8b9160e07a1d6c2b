"""The Schur factorization, for a matrix of many independent blocks and a small border.

Columns with equal patterns form a *block*, as the coordinates of a point do in bundle adjustment,
or the parameters of one curve in a global fit. Blocks that share no entry are chosen greedily, the
sparsest first, and the columns left over are the *border*. In that order the matrix is

    A  Eᵀ
    E  C

with A block diagonal. Each block is eliminated alone, and the Schur complement C − EA⁻¹Eᵀ is
factored as a dense matrix. The result is an ordinary factor in panels, one for each block and one
for the border, so solves, inversion and Gill and Murray's pivots need nothing of their own.
"""

from functools import cached_property

import numpy as np

from ..linalg.arrays import Mask, Vector
from ._loops import block_leaders, factor_blocks
from .cholesky import PanelFactor, SymbolicAnalysis, offsets_in_panels
from .csr import Index32, Sparse
from .ordering import Elimination

# The most columns in the border, outright and as a share of all. LAPACK takes about a second for
# that many, and cannot be interrupted.
MOST_BORDER, BORDER_SHARE = 4000, 0.25
# Wider blocks are better left to BLAS, in a general factorization.
WIDEST_BLOCK = 16
# The complement may be sparse, so it must not take longer than the blocks do. Its flops are about
# this many times as fast as theirs.
DENSE_SPEED = 10


class SchurAnalysis(SymbolicAnalysis):
    """An order that puts the blocks first. `is_first` marks where each, and the border, begins."""

    def __init__(
        self, upper: Sparse, full: Sparse, elimination: Elimination, is_first: Mask
    ) -> None:
        super().__init__(upper, full, elimination)
        self._is_first = is_first

    def panel_cholesky(self, values: Vector, shift: Vector | float) -> PanelFactor | None:
        panels = self._layout[0]
        found = factor_blocks(panels, self._sources, values, self._diagonal(values, shift))
        return None if found is None else PanelFactor(panels, *found)

    def _plain(self, values: Vector) -> PanelFactor | None:
        return self.panel_cholesky(values, 0.0)

    @cached_property
    def _sources(self) -> Index32:
        panels, destination = self._layout
        sources = np.full(panels.value_start[-1], -1, np.int32)
        sources[destination] = np.arange(len(destination), dtype=np.int32)
        return sources

    def _first_columns(self) -> Mask:
        return self._is_first


def schur_analysis(upper: Sparse, full: Sparse) -> SchurAnalysis | None:
    """Return the analysis of a pattern, or None if it lacks the structure."""
    size, degrees = full.shape[0], np.diff(full.indptr)
    most = min(MOST_BORDER, int(BORDER_SHARE * size))
    leaders = block_leaders(full.indptr, full.indices, degrees.argsort(kind="stable"), most)
    if leaders is None or leaders.max() < size:
        return None
    order, column = leaders.argsort(kind="stable"), np.arange(size)
    is_first, in_border = np.diff(leaders[order], prepend=-1) > 0, leaders[order] == size
    offset = offsets_in_panels(is_first)
    counts = np.where(in_border, size - column, degrees[order] - offset)
    flops = np.square(counts, dtype=np.float64)
    if offset[~in_border].max() >= WIDEST_BLOCK:
        return None
    if flops[in_border].sum() > DENSE_SPEED * flops[~in_border].sum():
        return None
    # The border is one panel, so its first column can stand for any of them as a block's parent.
    parent = np.where(np.r_[is_first[1:], False], in_border.argmax(), column + 1)
    return SchurAnalysis(upper, full, Elimination(order, parent, counts), is_first)
