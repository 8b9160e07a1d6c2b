"""The values of a sparse symmetric matrix on a `Pattern`, and its last factorization."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, eye_array, triu

from .._symmetric import Work
from ..arrays import Indices, Vector
from .analysis import SparseFactor
from .csr import Sparse, canonical, per_entry, with_values
from .pattern import Pattern, Patterns


class Triangle:
    """A symmetric matrix A, as one value for each entry of `pattern.upper`.

    `ridge` is added to the diagonal in Cholesky factorizations, and nowhere else.
    """

    def __init__(
        self, pattern: Pattern, values: Vector, work: Work, ridge: Vector | float = 0.0
    ) -> None:
        self.pattern, self.values, self.ridge, self._work = pattern, values, ridge, work
        self._shift = np.nan
        self._factor: SparseFactor | None = None

    @cached_property
    def matrix(self) -> Sparse:
        """A with both its triangles."""
        return with_values(self.pattern.full, self.values[self.pattern.full.data])

    def shifted(self, shift: Vector | float) -> Vector:
        """Return the values of A with `shift` added to its diagonal."""
        values = self.values.copy()
        values[self.pattern.diagonal] += shift
        return values

    def cholesky(self, shift: float) -> SparseFactor | None:
        """Return the factor of A + shift·I, or None if that is not positive definite."""
        if shift != self._shift:
            self._shift, self._factor = np.nan, None  # free the old one first
            self._work.factorizations += 1
            self._factor = self.pattern.analysis.cholesky(self.shifted(self.ridge + shift))
            self._shift = shift
        return self._factor

    def solve(self, vector: Vector, shift: float) -> Vector:
        """Solve with A + shift·I, which must be positive definite."""
        factor = self.cholesky(shift)
        if factor is None:
            raise np.linalg.LinAlgError(f"B + {shift}·I is not positive definite.")
        return factor.solve(vector)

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
