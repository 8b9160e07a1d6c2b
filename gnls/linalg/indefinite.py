"""The factorization PLBLᵀPᵀ of a symmetric matrix that may be indefinite, with a bounded L.

B is block diagonal, with blocks of order one and two. LAPACK's Bunch–Kaufman pivoting lets the
entries of L grow without limit. Here each is at most 2 for a dense matrix, by rook pivoting, and at
most 10 for a sparse one, where a looser threshold keeps more of the fill-reducing order.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.linalg.lapack import dtrtrs
from scipy.sparse import csc_array, eye_array, tril

from ..sparse._loops import sparse_factors, substitute
from ..sparse.csr import Sparse, canonical
from ..sparse.ordering import low_fill
from ._kernels import dense_factors
from .arrays import Indices, Matrix, Vector
from .memory import memory_limit, too_large

DENSE_THRESHOLD, SPARSE_THRESHOLD = 0.5, 0.1
# A value and a row for each entry, which are all copied once at the end.
BYTES_PER_ENTRY = 32


class Indefinite(NamedTuple):
    """The factors in ``a[perm][:, perm] == L @ B @ L.T``.

    L is unit lower triangular, as an array or a CSC array. B has `diagonal` on its diagonal, and
    ``below[j]`` at (j + 1, j), which is zero unless a 2×2 pivot starts at j.
    """

    L: Any
    diagonal: Vector
    below: Vector
    perm: Indices

    def solve_lower(self, vector: Vector, transposed: bool = False) -> Vector:
        """Solve with L, or with Lᵀ."""
        if isinstance(self.L, np.ndarray):
            solution: Vector = dtrtrs(self.L.T, vector, trans=int(not transposed), unitdiag=1)[0]
        else:
            solution = substitute(*_arrays(self.L), vector, transposed)
        if np.isfinite(vector).all() and not np.isfinite(solution).all():
            raise np.linalg.LinAlgError(
                "A solve with the indefinite factor overflowed: the matrix is nearly singular in a "
                'way that its pivots do not show. Use a Euclidean method, such as "ostr".'
            )
        return solution


def factor_dense(matrix: Matrix) -> Indefinite:
    """Factor a symmetric array in C order."""
    return Indefinite(*dense_factors(matrix, DENSE_THRESHOLD))


def factor_from_root(root: Matrix) -> Indefinite:
    """Factor ``root @ root.T`` without forming it, by a QR that takes the largest pivot first."""
    upper, perm = qr(root.T, mode="r", pivoting=True, check_finite=False)
    pivots = np.asarray(upper.diagonal(), np.float64)
    return Indefinite(
        upper.T / pivots, np.square(pivots), np.zeros(len(root)), perm.astype(np.intp)
    )


def factor_sparse(matrix: Sparse) -> Indefinite:
    """Factor a symmetric sparse array, in an order of low fill wherever its pivots are safe."""
    identity = eye_array(matrix.shape[0], dtype=bool, format="csr")
    plan = low_fill(canonical(matrix.astype(bool) + identity))
    _require_room(plan.entries())
    order = plan.order
    lower = tril(matrix[order][:, order], format="csc")
    columns, diagonal, below, perm = sparse_factors(
        *_arrays(lower), SPARSE_THRESHOLD, _require_room
    )
    return Indefinite(csc_array(columns, shape=matrix.shape), diagonal, below, order[perm])


def _require_room(entries: int) -> None:
    if BYTES_PER_ENTRY * entries > memory_limit():
        raise too_large(f"A sparse factor with {entries:,} entries", BYTES_PER_ENTRY * entries)


def _arrays(matrix: Any) -> tuple[Indices, Indices, Vector]:
    return np.asarray(matrix.indptr, np.intp), np.asarray(matrix.indices, np.intp), matrix.data
