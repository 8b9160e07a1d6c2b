"""CG for accurate solves, perhaps within the plane orthogonal to a given normal.

Taking the normal's part out of every residual, in the inner product of M⁻¹, keeps the iterates in
that plane. Taking out the earlier residuals in the same way, where there is room to keep them all,
makes CG end in n steps however ill-conditioned B is.
"""

from collections.abc import Iterator
from itertools import islice

from ..linalg._operator import Symmetric
from ..linalg.arrays import Vector
from ..linalg.preconditioners import Precondition
from .conjugate_gradient import Leg, legs
from .stored_vectors import StoredVectors

# Up to this size, n vectors are cheap to hold: 8 MB.
DENSE_SIZE = 1000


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
    stored = StoredVectors(
        size, size if size <= DENSE_SIZE else constraints, precondition, sweeps=1
    )
    if normal is not None:
        stored.normalize(normal)
    path = legs(hessian, residual, accuracy, shift, stored.normalize)
    return islice(path, size - constraints) if size <= DENSE_SIZE else path
