"""Changes of variables that make a symmetric operator diagonal: B = W diag(θ) Wᵀ.

W holds the eigenvectors of B, or comes from an LDLᵀ factorization and those of its pivots.

Rounding turns the zeros of a singular B into small θ of either sign, and a step would run to the
boundary after a negative one. So the diagonal of B is first raised by about its rounding error.
A triangular factor of B has no such fault, and keeps the small θ that forming JᵀJ loses, so it is
used where there is one.
"""

from abc import ABC, abstractmethod
from math import sqrt
from typing import Any

import numpy as np
from scipy.linalg import eigh, svd
from scipy.linalg.blas import dgemm, dgemv
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import aslinearoperator, onenormest

from ._dense import DenseSymmetric
from ._operator import Symmetric
from .arrays import EPSILON, Matrix, Vector
from .ldl import LDL
from .operator import entries_of

# The relative error that a factorization leaves in a row, over the root of its number of entries.
ROUNDING = 4 * EPSILON


class Congruence(ABC):
    """The matrix W, and the `values` θ."""

    values: Vector

    @abstractmethod
    def forward(self, vector: Vector) -> Vector:
        """Solve with W, which takes a gradient into the new variables."""

    @abstractmethod
    def backward(self, vector: Vector) -> Vector:
        """Solve with Wᵀ, which brings a step back from them."""

    @abstractmethod
    def row_sum(self, values: Vector) -> float:
        """Return the ∞-norm of W diag(values) Wᵀ. Where W is sparse, it is an estimate."""


class Eigenvectors(Congruence):
    """W is orthogonal."""

    def __init__(self, values: Vector, vectors: Matrix) -> None:
        self.values, self._vectors = values, np.asfortranarray(vectors)

    def forward(self, vector: Vector) -> Vector:
        return dgemv(1.0, self._vectors, vector, trans=1)

    def backward(self, vector: Vector) -> Vector:
        return dgemv(1.0, self._vectors, vector)

    def row_sum(self, values: Vector) -> float:
        return _row_sum(self._vectors, values)


class Pivots(Congruence):
    """W = PLQ, where Q holds the eigenvectors of the pivots."""

    def __init__(self, factor: LDL) -> None:
        self.factor, self.values = factor, factor.diagonal.copy()
        pairs = np.flatnonzero(factor.below)[:, None] + np.arange(2)
        blocks = np.zeros((len(pairs), 2, 2))
        blocks[:, [0, 1], [0, 1]], blocks[:, 1, 0] = self.values[pairs], factor.below[pairs[:, 0]]
        self.values[pairs], rotations = np.linalg.eigh(blocks)
        singles = np.delete(np.arange(len(self.values)), pairs)
        rows, columns = np.append(pairs.repeat(2), singles), np.append(np.tile(pairs, 2), singles)
        self._rotation = csr_array((np.append(rotations, np.ones(len(singles))), (rows, columns)))

    def forward(self, vector: Vector) -> Vector:
        return np.asarray(self._rotation.T @ self.factor.solve_lower(vector[self.factor.perm]))

    def backward(self, vector: Vector) -> Vector:
        solution, rotated = np.empty_like(vector), self._rotation @ vector
        solution[self.factor.perm] = self.factor.solve_lower(rotated, transposed=True)
        return solution

    def row_sum(self, values: Vector) -> float:
        return _row_sum(self.factor.L @ self._rotation, values)


def by_eigenvectors(hessian: Symmetric) -> Eigenvectors:
    """Diagonalize a dense operator by its spectral decomposition."""
    matrix = entries_of(hessian)
    if not isinstance(matrix, np.ndarray):
        raise ValueError(
            "An eigendecomposition needs a dense matrix, but this one is sparse. "
            'Use "absolute", its counterpart for sparse matrices, or pass a dense array.'
        )
    hessian.work.factorizations += 1
    if (lower := known_factor(hessian)) is None:
        return eigendecomposition(matrix)
    vectors, singular_values, _ = svd(lower, check_finite=False, lapack_driver="gesvd")
    return Eigenvectors(singular_values**2, vectors)


def eigendecomposition(matrix: Matrix) -> Eigenvectors:
    """Diagonalize a symmetric array by its spectral decomposition."""
    return Eigenvectors(*eigh(raised_by_rounding(matrix), driver="evd", check_finite=False))


def known_factor(hessian: Symmetric) -> Matrix | None:
    """Return a nonsingular lower triangular factor of B, if one is at hand."""
    return hessian.triangle if isinstance(hessian, DenseSymmetric) else None


def raised_by_rounding(matrix: Any) -> Any:
    """Return an array or a sparse array with about its rounding error added to its diagonal."""
    sizes = np.abs(matrix.diagonal())
    if not sizes.all():
        # Exact zeros on the diagonal would let L⁻¹ grow from row to row until it overflowed.
        sizes = np.where(sizes > 0, sizes, abs(matrix).sum(axis=1))
    if isinstance(matrix, np.ndarray):
        return matrix + np.diag(ROUNDING * sqrt(len(matrix)) * sizes)
    return matrix + diags_array(ROUNDING * sqrt(np.diff(matrix.indptr).max()) * sizes)


def _row_sum(half: Any, values: Vector) -> float:
    if isinstance(half, np.ndarray):
        return float(np.abs(dgemm(1.0, half * values, half, trans_b=1)).sum(axis=1).max())
    # A sparse product would cost far more than the factorization. One column needs nothing random.
    product = aslinearoperator(half @ diags_array(values)) @ aslinearoperator(half.T)
    return float(onenormest(product, t=1))
