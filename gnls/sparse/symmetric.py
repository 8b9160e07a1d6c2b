"""A sparse symmetric operator."""

from functools import cached_property

import numpy as np

from ..linalg._operator import Symmetric, Work, dot
from ..linalg.arrays import Vector
from .analysis import SparseFactor
from .csr import Sparse
from .last_factor import LastFactor
from .pattern import Patterns
from .triangle import Triangle, upper_triangle


class SparseSymmetric(Symmetric):
    """B as a canonical CSR array that holds both triangles. It is kept, not copied.

    Operators that share their `patterns` share the analysis of one too.
    """

    def __init__(
        self, matrix: Sparse, semidefinite: bool, work: Work, patterns: Patterns | None = None
    ) -> None:
        super().__init__(matrix.shape[0], semidefinite, work)
        self._matrix, self._patterns = matrix, patterns or Patterns()

    def matvec(self, vector: Vector) -> Vector:
        self.work.products += 1
        return np.asarray(self._matrix @ vector)

    def curvature(self, vector: Vector) -> float:
        return dot(vector, self.matvec(vector))

    def diagonal(self) -> Vector:
        return self._matrix.diagonal()

    def norm_bound(self) -> float:
        return float(abs(self._matrix).sum(axis=1).max())

    def to_matrix(self) -> Sparse:
        return self._matrix

    def can_factor(self) -> bool:
        return self._triangle.pattern.affordable

    def factor(self, shift: float) -> bool:
        return self._factors.at(shift) is not None

    def solve(self, vector: Vector, shift: float) -> Vector:
        return self._factors.solve(vector, shift)

    def gill_murray(self) -> SparseFactor:
        return self._triangle.gill_murray()[0]

    @cached_property
    def _factors(self) -> LastFactor:
        return LastFactor(self._triangle.cholesky)

    @cached_property
    def _triangle(self) -> Triangle:
        return upper_triangle(self._matrix, self._patterns, self.work)
