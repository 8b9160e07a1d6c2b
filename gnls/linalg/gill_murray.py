"""Gill and Murray's modified Cholesky factorization, A + E = LDLᵀ.

Column by column, the pivot is dⱼ = max(|cⱼⱼ|, θⱼ²/β², δ), where cⱼⱼ is the pivot so far and θⱼ the
largest entry below it. β² bounds the growth of L√D, and δ is ε|Aⱼⱼ|. The diagonal E makes up the
difference, and is zero for a matrix that is safely positive definite. That case is the common one,
so a library's Cholesky is tried first.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtrs
from scipy.sparse import issparse

from ..sparse.analysis import general_analysis
from ..sparse.csr import Sparse, symmetric_sparse
from ..sparse.panels import PanelFactor, from_columns
from ..sparse.pattern import Patterns
from ..sparse.triangle import upper_triangle
from ._kernels import dense_columns, safely_positive
from ._operator import Work
from .arrays import Indices, Matrix, Vector, real_array, require_finite, symmetric_array


@dataclass(frozen=True, eq=False)
class GillMurray:
    """The factors in ``(a + diag(E))[perm][:, perm] == L @ diag(D) @ L.T``.

    Attributes
    ----------
    L : ndarray or csc_array
        Unit lower triangular, and sparse if `a` is.
    D : ndarray
        The pivots, all positive.
    E : ndarray
        What was added to the diagonal of `a`, in the order of `a`. Never negative.
    perm : ndarray
        The order of elimination.
    backend : str
        ``"dense"``; or for a sparse matrix ``"cholmod"`` if CHOLMOD analysed its pattern, and
        ``"embedded"`` if scikit-sparse is not installed.
    """

    L: Any = field(repr=False)
    D: Vector
    E: Vector
    perm: Indices
    backend: str

    def solve(self, b: ArrayLike) -> Vector:
        """Solve ``(a + diag(E)) @ x == b``, for a vector `b` or for each column of a matrix."""
        right, size = real_array(b, "b"), len(self.D)
        if right.ndim not in (1, 2) or len(right) != size:
            raise ValueError(f"`b` must have {size} rows, but has shape {right.shape}.")
        require_finite(right, "b")
        if issparse(self.L):
            return self._solve_sparse(right)
        half = dtrtrs(self.L.T, right, trans=1, unitdiag=1)[0]
        solution: Vector = dtrtrs(self.L.T, (half.T / self.D).T, unitdiag=1)[0]
        return solution

    def _solve_sparse(self, right: Vector) -> Vector:
        solution = np.empty_like(right)
        for column in np.ndindex(right.shape[1:]):
            solution[:, *column] = self._panels.solve(right[:, *column])
        return solution

    @cached_property
    def _panels(self) -> PanelFactor:
        return from_columns(self.L, self.D, self.perm)


@dataclass(frozen=True, eq=False)
class Unmodified:
    """Solves with E = 0 by a lower triangular root, whose diagonal may be too small to square."""

    root: Matrix

    def solve(self, b: Vector) -> Vector:
        solution: Vector = dpotrs(self.root.T, b)[0]
        return solution


def factor_dense(matrix: Matrix) -> GillMurray:
    """Factor a symmetric array in C order."""
    upper, failed = dpotrf(matrix.T)
    roots, order = upper.diagonal(), np.arange(len(matrix))
    if not failed and safely_positive(roots**2, matrix.diagonal().copy()):
        return GillMurray(upper.T / roots, roots**2, np.zeros(len(matrix)), order, "dense")
    return GillMurray(*dense_columns(matrix), order, "dense")


def factor_sparse(matrix: Sparse) -> GillMurray:
    """Factor a canonical sparse matrix, in an order that keeps the fill low."""
    triangle = upper_triangle(matrix, Patterns(), Work())
    analysis = general_analysis(triangle.pattern.upper, triangle.pattern.full)
    factor, added = analysis.gill_murray(triangle.values)
    return GillMurray(factor.unit_lower(), factor.pivots, added, analysis.order, analysis.backend)


def gill_murray(a: Any) -> GillMurray:
    """Factor a symmetric matrix, adding to its diagonal what makes it positive definite.

    Parameters
    ----------
    a : array_like or sparse matrix
        A real symmetric matrix, which may be singular or indefinite.

    Returns
    -------
    GillMurray
        `L`, `D`, `E` and `perm` with ``(a + diag(E))[perm][:, perm] == L @ diag(D) @ L.T``, and
        a `solve` method. `E` is zero when `a` is safely positive definite.

    Raises
    ------
    MemoryError
        If the factor of a sparse matrix would not fit in memory. Nothing large has been allocated.

    Examples
    --------
    >>> factor = gill_murray([[4.0, 2.0], [2.0, -1.0]])
    >>> factor.D, factor.E
    (array([4., 2.]), array([0., 4.]))
    """
    if issparse(a):
        return factor_sparse(symmetric_sparse(a, "a"))
    return factor_dense(symmetric_array(a, "a"))
