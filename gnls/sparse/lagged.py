"""The factor of an earlier point's JᵀJ, as the preconditioner for CG at later ones.

As a run converges J changes little, and a few solves with the old factor cost less than a new one.
They serve only for steps. A verdict on convergence always has a factor of its own point.
"""

from collections.abc import Callable

import numpy as np

from ..linalg.arrays import Vector
from ..linalg.conjugate_gradient import conjugate_gradient
from ..linalg.lanczos import normalized
from .cholesky import SparseFactor

# The error that is left, in the norm of JᵀJ and beside the solution's.
ACCURACY = 1e-6
# CG may spend this share of a factorization's work at one point. It needs at least so many steps.
SHARE, FEWEST_STEPS = 0.75, 3


class LaggedFactor:
    """Holds one factor of JᵀJ for unit columns, with the norms that those columns had."""

    def __init__(self) -> None:
        self._factor: SparseFactor | None = None
        self._norms: Vector = np.zeros(0)
        self._most_steps = self._left = 0

    def keep(self, factor: SparseFactor, norms: Vector, worth: float) -> None:
        """Take a new factor, which is `worth` so many steps of CG."""
        self._most_steps = int(SHARE * worth)
        self._factor, self._norms = factor if self._most_steps >= FEWEST_STEPS else None, norms

    def move_on(self) -> None:
        """Begin a new point."""
        self._left = self._most_steps

    def solve(
        self, product: Callable[[Vector], tuple[Vector, float]], norms: Vector, right: Vector
    ) -> Vector | None:
        """Solve for unit columns that had these norms. Or let the factor go, and return None."""
        factor, self._factor = self._factor, None
        if factor is None or not np.array_equal(norms > 0, self._norms > 0):
            return None
        ratios = np.where(norms > 0, norms / self._norms, 0.0)

        def inverse(vector: Vector) -> Vector:
            return ratios * factor.solve(ratios * vector)

        allowed, first = self._left, 0.0
        path = conjugate_gradient(product, -right, 0.0, lambda r: normalized(r, inverse), True)
        for steps, iterate in enumerate(path, 1):
            if iterate.end is None:
                break
            first = first or iterate.curvature * iterate.end_norm  # the residual at the start
            share = iterate.residual / first
            if share <= ACCURACY:
                self._factor, self._left = factor, allowed - steps
                return iterate.end
            # The first steps are the slowest, since they remove the outlying eigenvalues.
            if steps >= allowed or not share <= ACCURACY ** ((steps - 2) / allowed):
                break
        return None
