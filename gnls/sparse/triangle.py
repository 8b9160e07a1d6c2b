"""The values of a sparse symmetric matrix on a `Pattern`."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, eye_array, triu

from ..linalg._operator import Work
from ..linalg.arrays import Indices, Vector
from .analysis import SparseFactor
from .csr import Sparse, canonical, per_entry, with_values
from .panels import PanelFactor
from .pattern import Pattern, Patterns


class Triangle:
    """A symmetric matrix A, as one value for each entry of `pattern.upper`."""

    def __init__(self, pattern: Pattern, values: Vector, work: Work) -> None:
        self.pattern, self.values, self._work = pattern, values, work

    @cached_property
    def matrix(self) -> Sparse:
        """A with both its triangles."""
        return with_values(self.pattern.full, self.values[self.pattern.full.data])

    def cholesky(self, shift: Vector | float) -> SparseFactor | None:
        """Return the factor of A + diag(shift), or None if that is not positive definite."""
        self._work.factorizations += 1
        return self.pattern.analysis.cholesky(self.values, shift)

    def panel_cholesky(self, shift: Vector | float) -> PanelFactor | None:
        """Do the same with the embedded kernel, whose factors can be inverted."""
        self._work.factorizations += 1
        return self.pattern.analysis.panel_cholesky(self.values, shift)

    def gill_murray(self) -> tuple[SparseFactor, Vector]:
        """Return Gill and Murray's factor of A + diag(E), and E."""
        self._work.factorizations += 1
        return self.pattern.analysis.gill_murray(self.values)


def upper_triangle(matrix: Sparse, patterns: Patterns, work: Work) -> Triangle:
    """Put a canonical symmetric matrix on a pattern that covers it."""
    upper = canonical(csr_array(triu(matrix, format="csr")))
    stored = with_values(upper, np.ones(upper.nnz, bool))
    identity = eye_array(upper.shape[0], dtype=bool, format="csr")
    pattern = patterns.covering(canonical(stored + identity))
    values = np.zeros(pattern.upper.nnz)
    values[np.searchsorted(_flat_indices(pattern.upper), _flat_indices(upper))] = upper.data
    return Triangle(pattern, values, work)


def _flat_indices(matrix: Sparse) -> Indices:
    size = matrix.shape[0]
    flat: Indices = per_entry(matrix, size * np.arange(size, dtype=np.int64)) + matrix.indices
    return flat
