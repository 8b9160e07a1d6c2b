"""A sparse symmetric operator."""

import numpy as np

from ._symmetric import Symmetric, Work
from ._vectors import dot
from .arrays import Vector
from .sparse_arrays import Sparse


class SparseSymmetric(Symmetric):
    """B as a canonical CSR array that holds both triangles. It is kept, not copied."""

    def __init__(self, matrix: Sparse, semidefinite: bool, work: Work) -> None:
        super().__init__(matrix.shape[0], semidefinite, work)
        self._matrix = matrix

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
