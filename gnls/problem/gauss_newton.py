"""The Gauss–Newton model, with what only a doubtful end asks of it.

The model itself is in `kernels/gauss_newton.pxi`.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..linalg._operator import norm
from ..linalg.arrays import EPSILON, Vector
from ..linalg.dense import DenseJacobian
from ..linalg.jacobian import RANK_MARGIN
from ..sparse.conversion import full_array
from ._model import CompiledGaussNewton

# Beyond this many entries or columns in J, the time that Python takes is of no account.
MOST_ENTRIES, MOST_COLUMNS = 100_000, 200
# Up to this many columns, a product for each is a small price for a sure null space.
FEW_COLUMNS = 20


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

    def signal(self) -> float:
        """Return the size of what is fitted: the data if they are known, or else the terms."""
        return self.baseline_length or norm(self.terms())

    def cancellation(self) -> float:
        """Return how many times their sum the terms of the residuals are."""
        image = self.jacobians()[0].matvec(self.position()[0])
        return norm(self.terms()) / (norm(image) + self.length)

    def compensation(self) -> Callable[[Vector], Vector]:
        """Return what gives the step that undoes as much as it can of a change in the residuals."""
        plain, free = self.jacobians()[0], self.variables()[0]
        jacobian = plain if free is None else plain.reweighted(None, free)
        return lambda change: np.nan_to_num(
            jacobian.newton(jacobian.rmatvec(change)), posinf=0.0, neginf=0.0
        )

    def null_space(self) -> Iterator[Vector]:
        """Yield the free directions of which the model knows nothing."""
        free, jacobian, (m, n) = self.variables()[0], self.jacobians()[1], self.work.shape
        if not jacobian.dense and n <= FEW_COLUMNS and m * n <= MOST_ENTRIES:
            columns = np.transpose([jacobian.matvec(unit) for unit in np.eye(n)])
            jacobian = DenseJacobian(columns, self.work.counts, jacobian.errors)
        for direction in jacobian.null_directions():
            if free is None or direction[free].any():
                yield direction
