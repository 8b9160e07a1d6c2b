"""Factorizations of a symmetric matrix that may be indefinite, whether it is dense or sparse.

`linalg.modified_cholesky` and `linalg.ldl` state the two methods, and hold their dense forms. The
sparse forms follow a fill-reducing order. To keep more of that order, the sparse LDLᵀ has a looser
threshold for its pivots, which lets the entries of L reach 10.
"""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array, eye_array, issparse, tril

from ..linalg._operator import Symmetric, Work
from ..linalg.arrays import Indices, Vector, real_array, require_finite, symmetric_array
from ..linalg.eigen import Pivots, known_factor, raised_by_rounding
from ..linalg.ldl import LDL, dense_ldl, ldl_from_factor
from ..linalg.modified_cholesky import ModifiedCholesky, factor_dense
from ..linalg.operator import entries_of
from ._loops import sparse_factors, substitute
from .cholesky import SparseFactor, from_columns
from .cholmod import general_analysis
from .csr import Sparse, canonical, symmetric_sparse
from .memory import require_room
from .ordering import low_fill
from .pattern import Patterns, upper_triangle

PIVOT_THRESHOLD = 0.1
# A value and a row for each entry, which are all copied once at the end.
BYTES_PER_ENTRY = 32


@dataclass(frozen=True, eq=False)
class GillMurray:
    """The factors in ``(a + diag(E))[perm][:, perm] == L @ diag(D) @ L.T``.

    Attributes
    ----------
    L : ndarray or csc_array
        Unit lower triangular, and sparse if `a` is. It is then built when it is first read.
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
        right, size = real_array(b, "b"), len(self.E)
        if right.ndim not in (1, 2) or len(right) != size:
            raise ValueError(f"`b` must have {size} rows, but has shape {right.shape}.")
        require_finite(right, "b")
        if self.backend == "dense":
            return ModifiedCholesky(self.L, self.D, self.E).solve(right)
        solution = np.empty_like(right)
        for column in np.ndindex(right.shape[1:]):
            solution[:, *column] = self._panels.solve(right[:, *column])
        return solution

    @cached_property
    def _panels(self) -> SparseFactor:
        return from_columns(self.L, self.D, self.perm)

    def __getattr__(self, name: str) -> Any:
        """Copy L or D out of a sparse factor, which takes longer than it took to make."""
        if name not in ("L", "D") or "_panels" not in vars(self):
            raise AttributeError(f"'GillMurray' object has no attribute {name!r}")
        value = self._panels.unit_lower() if name == "L" else self._panels.pivots.copy()
        return vars(self).setdefault(name, value)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return GillMurray, (self.L, self.D, self.E, self.perm, self.backend)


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
    if not issparse(a):
        dense = factor_dense(symmetric_array(a, "a"))
        return GillMurray(*dense, np.arange(len(dense.D)), "dense")
    triangle = upper_triangle(symmetric_sparse(a, "a"), Patterns(), Work())
    analysis = general_analysis(triangle.pattern.upper, triangle.pattern.full)
    factor, added = analysis.gill_murray(triangle.values)
    result = object.__new__(GillMurray)
    vars(result).update(
        _panels=factor, E=added, perm=analysis.order.copy(), backend=analysis.backend
    )
    return result


class SparseLDL(LDL):
    """L is a CSC array."""

    def _substitute(self, vector: Vector, transposed: bool) -> Vector:
        return substitute(*_arrays(self.L), vector, transposed)


def sparse_ldl(matrix: Sparse) -> SparseLDL:
    """Factor a symmetric sparse array, in an order of low fill wherever its pivots are safe."""
    check_room = partial(require_room, bytes_per_entry=BYTES_PER_ENTRY)
    identity = eye_array(matrix.shape[0], dtype=bool, format="csr")
    elimination = low_fill(canonical(matrix.astype(bool) + identity))
    check_room(elimination.entries())
    order = elimination.order
    lower = tril(matrix[order][:, order], format="csc")
    columns, diagonal, below, perm = sparse_factors(*_arrays(lower), PIVOT_THRESHOLD, check_room)
    return SparseLDL(csc_array(columns, shape=matrix.shape), diagonal, below, order[perm])


def by_pivots(hessian: Symmetric) -> Pivots:
    """Diagonalize a dense or sparse operator by an LDLᵀ factorization with a bounded L."""
    matrix = entries_of(hessian)
    hessian.work.factorizations += 1
    if (lower := known_factor(hessian)) is not None:
        return Pivots(ldl_from_factor(lower))
    factor = dense_ldl if isinstance(matrix, np.ndarray) else sparse_ldl
    return Pivots(factor(raised_by_rounding(matrix)))


def _arrays(matrix: Any) -> tuple[Indices, Indices, Vector]:
    return np.asarray(matrix.indptr, np.intp), np.asarray(matrix.indices, np.intp), matrix.data
