"""The factorization PLDLᵀPᵀ of a symmetric matrix that may be indefinite, with a bounded L.

D is block diagonal, with blocks of order one and two. LAPACK's Bunch–Kaufman pivoting lets the
entries of L grow without limit. Rook pivoting keeps each to at most 2.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import qr
from scipy.linalg.lapack import dtrtrs

from ._kernels import dense_factors
from .arrays import Indices, Matrix, Vector

ROOK_THRESHOLD = 0.5


@dataclass(frozen=True, eq=False)
class LDL:
    """The factors in ``a[perm][:, perm] == L @ D @ L.T``.

    L is unit lower triangular. D has `diagonal` on its diagonal, and ``below[j]`` at (j + 1, j),
    which is zero unless a 2×2 pivot starts at j.
    """

    L: Any
    diagonal: Vector
    below: Vector
    perm: Indices

    def solve_lower(self, vector: Vector, transposed: bool = False) -> Vector:
        """Solve with L, or with Lᵀ."""
        solution = self._substitute(vector, transposed)
        if np.isfinite(vector).all() and not np.isfinite(solution).all():
            raise np.linalg.LinAlgError(
                "A solve with the indefinite factor overflowed: the matrix is nearly singular in a "
                'way that its pivots do not show. Use a Euclidean method, such as "ostr".'
            )
        return solution

    def _substitute(self, vector: Vector, transposed: bool) -> Vector:
        solution: Vector = dtrtrs(self.L.T, vector, trans=int(not transposed), unitdiag=1)[0]
        return solution


def dense_ldl(matrix: Matrix) -> LDL:
    """Factor a symmetric array in C order."""
    return LDL(*dense_factors(matrix, ROOK_THRESHOLD))


def ldl_from_factor(lower: Matrix) -> LDL:
    """Factor ``lower @ lower.T`` without forming it, by a QR that takes the largest pivot first."""
    upper, perm = qr(lower.T, mode="r", pivoting=True, check_finite=False)
    pivots = np.asarray(upper.diagonal(), np.float64)
    return LDL(upper.T / pivots, np.square(pivots), np.zeros(len(lower)), perm.astype(np.intp))
