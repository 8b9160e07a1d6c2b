"""The work of a sparse factorization that depends only on the pattern, and so is done once.

CHOLMOD orders the pattern if scikit-sparse imports, and SciPy's SuperLU otherwise. The fill is then
counted without being stored, so that a factor can be judged, or refused, before it exists.
"""

from functools import cached_property
from typing import TypeAlias

import numpy as np

from ..linalg._kernels import safely_positive
from ..linalg.arrays import Indices, Mask, Vector
from ..linalg.memory import memory_limit, too_large
from . import cholmod
from ._loops import PanelCholesky, place_entries
from .csr import Sparse
from .ordering import Elimination, eliminate, low_fill
from .panels import PanelFactor, Panels, empty_panels, panel_openings

SparseFactor: TypeAlias = PanelFactor | cholmod.CholmodFactor

# Two factors can be alive at once, and panels hold some zeros.
BYTES_PER_ENTRY = 20
# A factor that is chosen, and not asked for, leaves this share of the memory alone.
SPARE_MEMORY = 0.5
# A factorization is worth its work up to that of a few thousand products, which a Krylov method
# can need on an ill-conditioned problem. Its flops are also about ten times as fast as theirs.
FLOPS_PER_ENTRY = 5e4
# This many take a few hundredths of a second, which is never worth avoiding.
FREE_FLOPS = 1e9
# CHOLMOD cannot be interrupted, so it gets no factorization of more than a few seconds.
MOST_CHOLMOD_FLOPS = 1e11
# Between these flops for each entry of the factor, CHOLMOD's supernodes are narrow. Its calls of
# BLAS and OpenMP for each one then make it take about twice as long as the embedded kernel.
NARROW = 40, 500


def affordable_flops(upper: Sparse) -> float:
    """Return the most work that a factorization of this triangle is worth."""
    return FREE_FLOPS + FLOPS_PER_ENTRY * upper.nnz


class Analysis:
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
    affordable : bool
        Whether a factorization is likely to be a better buy than products.
    """

    backend = "embedded"

    def __init__(self, upper: Sparse, full: Sparse, elimination: Elimination) -> None:
        self._full, self._elimination = full, elimination
        self.order, self._on_diagonal = elimination.order, upper.indptr[:-1]
        self._bytes, self._limit = BYTES_PER_ENTRY * elimination.entries(), memory_limit()
        fits = self._bytes <= (1 - SPARE_MEMORY) * self._limit
        self.affordable = fits and elimination.flops() <= affordable_flops(upper)

    def cholesky(self, values: Vector, shift: Vector | float) -> SparseFactor | None:
        """Factor A + diag(shift), or return None if that is not positive definite."""
        return self.panel_cholesky(values, shift)

    def panel_cholesky(self, values: Vector, shift: Vector | float) -> PanelFactor | None:
        """Do the same with the embedded kernel, whose factors can be inverted."""
        found = self._factor(values, self._diagonal(values, shift), None)
        return None if found is None else found[0]

    def gill_murray(self, values: Vector) -> tuple[SparseFactor, Vector]:
        """Return the factor of A + diag(E), and E."""
        off_diagonal = np.abs(np.delete(values, self._on_diagonal)).max(initial=0.0)
        found = self._factor(values, self._diagonal(values), off_diagonal)
        assert found is not None
        added = np.empty(len(self.order))
        added[self.order] = found[1]
        return found[0], added

    def _factor(
        self, values: Vector, diagonal: Vector, off_diagonal: float | None
    ) -> tuple[PanelFactor, Vector] | None:
        panels, destination = self._layout
        blocks = np.zeros(panels.value_start[-1])
        blocks[destination] = values
        found = PanelCholesky(panels, blocks).factor(diagonal, off_diagonal)
        return None if found is None else (PanelFactor(panels, blocks, found[0]), found[1])

    def _panel_openings(self) -> Mask:
        return panel_openings(self._elimination.parent, self._elimination.counts)

    def _diagonal(self, values: Vector, shift: Vector | float = 0.0) -> Vector:
        """Return the shifted diagonal, in the order of elimination."""
        return (values[self._on_diagonal] + shift)[self.order]

    def _require_room(self) -> None:
        if self._bytes > self._limit:
            entries = self._elimination.entries()
            raise too_large(f"A sparse factor with {entries:,} entries", self._bytes)

    @cached_property
    def _layout(self) -> tuple[Panels, Indices]:
        self._require_room()
        full, (order, parent, counts) = self._full, self._elimination
        panels = empty_panels(order, self._panel_openings(), counts)
        return panels, place_entries(full.indptr, full.indices, full.data, parent, panels)


class CholmodAnalysis(Analysis):
    """CHOLMOD's order, and its factorization wherever the embedded kernel would not do better."""

    backend = "cholmod"

    def __init__(self, upper: Sparse, full: Sparse, analysed: cholmod.Cholmod) -> None:
        super().__init__(upper, full, eliminate(full, analysed.order))
        # CHOLMOD's subtrees are contiguous already, so its factors and ours share one order.
        assert np.array_equal(self.order, analysed.order)
        flops = self._elimination.flops()
        self._cholmod, self._too_long = analysed, flops > MOST_CHOLMOD_FLOPS
        self._narrow = NARROW[0] <= flops / self._elimination.entries() < NARROW[1]

    def cholesky(self, values: Vector, shift: Vector | float) -> SparseFactor | None:
        if self._narrow or self._too_long:
            return self.panel_cholesky(values, shift)
        values = values.copy()
        values[self._on_diagonal] += shift
        return self._by_cholmod(values)

    def gill_murray(self, values: Vector) -> tuple[SparseFactor, Vector]:
        factor = None if self._too_long else self._by_cholmod(values)
        if factor is not None and safely_positive(factor.pivots, self._diagonal(values)):
            return factor, np.zeros(len(self.order))
        return super().gill_murray(values)

    def _by_cholmod(self, values: Vector) -> SparseFactor | None:
        self._require_room()
        return self._cholmod.cholesky(values)


def general_analysis(upper: Sparse, full: Sparse) -> Analysis:
    """Analyse a pattern of any structure."""
    module = cholmod.library()
    if module is None:
        return Analysis(upper, full, low_fill(full))
    return CholmodAnalysis(upper, full, cholmod.Cholmod(module, upper))
