"""The leftmost eigenpairs of the bordered matrix [[α, gᵀ], [g, B]], from products with B.

ARPACK finds them. A small B is read in full, by n products, as soon as ARPACK has spent that many,
and LAPACK serves from then on.
"""

from inspect import signature
from typing import Any

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from ..linalg._operator import Symmetric, dot
from ..linalg.arrays import Matrix, Vector
from .projected_cg import DENSE_SIZE

LANCZOS_VECTORS = 20
MOST_RESTARTS = 300
# Where it draws random vectors from NumPy, ARPACK must be told a seed.
SEEDED: dict[str, Any] = {"rng": 0} if "rng" in signature(eigsh).parameters else {}


class BorderedMatrix:
    """B, with whatever border and corner are asked for."""

    def __init__(self, hessian: Symmetric) -> None:
        self._hessian, self._spent = hessian, 0
        self._array: Matrix | None = None

    def leftmost(
        self, corner: float, border: Vector, start: Vector, count: int, scale: float, error: float
    ) -> tuple[Vector, Matrix] | None:
        """Return at least `count` eigenvalues and their vectors as columns, or None on failure.

        The search begins at the vector `start`. The eigenvalues are expected between −`scale` and
        zero, and their residuals may be as large as `error`.
        """
        size = self._hessian.size
        restarts = (
            (size - self._spent) // LANCZOS_VECTORS - 1 if size <= DENSE_SIZE else MOST_RESTARTS
        )
        if restarts > 0 and self._array is None:
            try:
                return self._by_arpack(corner, border, start, count, scale, error, restarts)
            except ArpackError:
                pass
        return self._by_lapack(corner, border) if size <= DENSE_SIZE else None

    def _by_arpack(
        self,
        corner: float,
        border: Vector,
        start: Vector,
        count: int,
        scale: float,
        error: float,
        restarts: int,
    ) -> tuple[Vector, Matrix]:
        # ARPACK's tolerance is relative to the eigenvalue, so that is moved to between −2 and −1.
        def product(vector: Vector) -> Vector:
            self._spent += 1
            head, tail = vector[0], vector[1:].copy()
            image = self._hessian.matvec(tail) + head * border
            whole: Vector = np.append(corner * head + dot(border, tail), image)
            return whole / scale - vector

        operator = LinearOperator((len(start), len(start)), product, dtype=np.float64)
        values, vectors = eigsh(
            operator,
            count,
            which="SA",
            v0=start,
            ncv=LANCZOS_VECTORS,
            maxiter=restarts,
            tol=error / scale / 2,
            **SEEDED,
        )
        order = values.argsort()
        return (values[order] + 1) * scale, vectors[:, order]

    def _by_lapack(self, corner: float, border: Vector) -> tuple[Vector, Matrix]:
        if self._array is None:
            self._array = np.zeros((len(border) + 1, len(border) + 1))
            self._array[1:, 1:] = [self._hessian.matvec(unit) for unit in np.eye(len(border))]
        self._array[0, 0], self._array[1:, 0] = corner, border
        self._hessian.work.factorizations += 1
        return eigh(self._array, subset_by_index=(0, 1), check_finite=False)
