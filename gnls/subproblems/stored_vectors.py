"""Room for Lanczos vectors, which can also keep each new one orthogonal to those before it."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg.blas import dgemv

from ..linalg.arrays import Vector
from ..linalg.preconditioners import Precondition
from .lanczos import Unit, normalized


class StoredVectors:
    """The first `capacity` Lanczos vectors that `normalize` makes.

    Each residual first loses its part along them, in the inner product of M⁻¹, in so many `sweeps`.
    A second sweep matters where most of the residual cancels.
    """

    def __init__(
        self, size: int, capacity: int, precondition: Precondition | None, sweeps: int
    ) -> None:
        self._precondition, self._sweeps, self._count = precondition, sweeps, 0
        self._vectors = np.empty((capacity, size))
        self._duals = self._vectors if precondition is None else np.empty((capacity, size))

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Unit]:
        return map(Unit, self._vectors[: self._count], self._duals)

    def normalize(self, residual: Vector) -> tuple[float, Unit]:
        """Return the size of what is new in a residual, and its Lanczos vector."""
        count = self._count
        for _ in range(self._sweeps if count else 0):
            parts = dgemv(1.0, self._vectors[:count].T, residual, trans=1)
            residual = residual - dgemv(1.0, self._duals[:count].T, parts)
        size, unit = normalized(residual, self._precondition)
        if count < len(self._vectors):
            self._vectors[count], self._duals[count] = unit
            self._count += 1
        return size, unit
