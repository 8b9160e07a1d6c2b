"""CG for accurate solves, perhaps within the plane orthogonal to a given normal.

Taking the normal's part out of every residual, in the inner product of M⁻¹, keeps the iterates in
that plane. Taking out the earlier residuals in the same way, where there is room to keep them all,
makes CG end in n steps however ill-conditioned B is.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.linalg.blas import dgemv

from ..linalg._symmetric import Symmetric
from ..linalg.arrays import Vector
from ..linalg.preconditioners import Precondition
from .conjugate_gradient import Leg, legs
from .lanczos import Unit, normalized

# Up to this size, n vectors are cheap to hold: 8 MB.
SMALL = 1000


def projected_legs(
    hessian: Symmetric,
    residual: Vector,
    accuracy: float,
    shift: float,
    normal: Vector | None,
    precondition: Precondition | None,
) -> Iterator[Leg]:
    """Yield CG's steps on (B + shift·I)z = −residual, with z orthogonal to `normal` if given."""
    size, constraints = hessian.size, int(normal is not None)
    projector = Projector(size, size if size <= SMALL else constraints, precondition)
    if normal is not None:
        projector.normalize(normal)
    path = legs(hessian, residual, accuracy, shift, projector.normalize)
    return islice(path, size - constraints) if size <= SMALL else path


class Projector:
    """Makes each residual orthogonal to the first `capacity` that it has seen."""

    def __init__(self, size: int, capacity: int, precondition: Precondition | None) -> None:
        self._precondition, self._count = precondition, 0
        self._vectors = np.empty((capacity, size))
        self._duals = self._vectors if precondition is None else np.empty((capacity, size))

    def normalize(self, residual: Vector) -> tuple[float, Unit]:
        """Return the size of what is new in a residual, and its Lanczos vector."""
        count = self._count
        if count:
            parts = dgemv(1.0, self._vectors[:count].T, residual, trans=1)
            residual = residual - dgemv(1.0, self._duals[:count].T, parts)
        size, unit = normalized(residual, self._precondition)
        if count < len(self._vectors):
            self._vectors[count], self._duals[count] = unit
            self._count += 1
        return size, unit
