"""A symmetric tridiagonal operator, which is what the Lanczos process reduces B to."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.linalg.lapack import dpbtrf, dpbtrs

from ._operator import Symmetric, Work
from .arrays import Matrix, Vector, unit_vector


class Tridiagonal(Symmetric):
    """T, which factors and solves in linear time. That work is too slight to count as a run's.

    Parameters
    ----------
    diagonal : sequence of float
        The diagonal of T.
    couplings : sequence of float
        The entry below each of those. The last lies outside T, and is ignored.
    """

    def __init__(
        self, diagonal: Sequence[float], couplings: Sequence[float], semidefinite: bool = False
    ) -> None:
        super().__init__(len(diagonal), semidefinite, Work())
        self._bands = np.array([diagonal, couplings], dtype=np.float64, order="F")
        self._bands[1, -1] = 0.0
        rows = np.abs(self._bands[0]) + np.abs(self._bands[1])
        rows[1:] += np.abs(self._bands[1, :-1])
        self._norm = float(rows.max())
        self._shift: float | None = None
        self._root: Matrix | None = None

    def diagonal(self) -> Vector:
        return np.array(self._bands[0])

    def norm_bound(self) -> float:
        return self._norm

    def can_factor(self) -> bool:
        return True

    def factor(self, shift: float) -> bool:
        if shift != self._shift:
            shifted = self._bands.copy(order="F")
            shifted[0] += shift
            root, failed = dpbtrf(shifted, lower=1, overwrite_ab=1)
            self._shift, self._root = shift, None if failed else root
        return self._root is not None

    def solve(self, vector: Vector, shift: float) -> Vector:
        if not self.factor(shift):
            raise np.linalg.LinAlgError(f"T + {shift}·I is not positive definite.")
        solution: Vector = dpbtrs(self._root, vector, lower=1)[0]
        return solution

    def leftmost(self) -> tuple[float, Vector]:
        """Return the least eigenvalue and its unit eigenvector."""
        if self.size == 1 or self._norm == 0:
            return float(self._bands[0, 0]), unit_vector(self.size)
        diagonal, couplings = self._bands / self._norm  # LAPACK's bisection squares them
        values, vectors = eigh_tridiagonal(
            diagonal, couplings[:-1], select="i", select_range=(0, 0)
        )
        return float(values[0]) * self._norm, np.asarray(vectors[:, 0], dtype=np.float64)

    def definite_shift(self, shift: float) -> float:
        """Return `shift`, raised by as little as rounding needs for T + shift·I to factor."""
        margin = float(np.spacing(self._norm))
        while not self.factor(shift):
            shift, margin = shift + margin, 2 * margin
        return shift
