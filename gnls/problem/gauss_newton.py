"""The Gauss–Newton model, with what only a doubtful end asks of it.

The model itself is in `kernels/gauss_newton.pxi`.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..linalg.arrays import EPSILON, Vector
from ..linalg.jacobian import RANK_MARGIN
from ..sparse.conversion import full_array
from ._model import CompiledGaussNewton

# Beyond this many entries or columns in J, the time that Python takes is of no account.
MOST_ENTRIES, MOST_COLUMNS = 100_000, 200


class GaussNewton(CompiledGaussNewton):
    """The model of a sum of squares. It keeps J small and dense if the first one is."""

    def has_room_for_jacobian(self) -> bool:
        """Whether a dense J would be small, and its JᵀJ is to be formed."""
        m, n = self.work.shape
        return m * n <= MOST_ENTRIES and n <= MOST_COLUMNS and not self.storage.is_implicit

    def take(self, matrix: Any, errors: Vector | None) -> None:
        """Take J at the point, and the relative errors of its columns or None."""
        if self.is_new and isinstance(matrix, np.ndarray) and self.has_room_for_jacobian():
            self.keep_small()
        self.take_jacobian(full_array(matrix) if self.is_small else matrix, errors)

    def slope_errors(self) -> Vector:
        """Return how far each entry of the gradient may be off."""
        plain = self.jacobians()[0]
        # Even an exact J leaves a slope of pure rounding along a direction in which it vanishes.
        errors = RANK_MARGIN * EPSILON if plain.errors is None else plain.errors
        return self.influence_length * errors * plain.norms

    def null_space(self) -> Iterator[Vector]:
        """Yield the free directions of which the model knows nothing."""
        free = self.variables()[0]
        for direction in self.jacobians()[1].null_directions():
            if free is None or direction[free].any():
                yield direction
