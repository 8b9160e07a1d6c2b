"""The residuals of a global fit.

The unknowns are the shared parameters and then those of each curve in turn. A residual depends on
the shared ones and on its own curve's, so J is block diagonal with a dense border. Its columns fall
into one group for each parameter, and a group's differences take one call of the model.
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ...linalg.arrays import Mask, Matrix, Vector
from ...problem.residuals import Residuals
from ...solver.batch import Stack
from .traced import Evaluator


class StackedResiduals:
    """The residuals of all the curves as one vector, without the points that do not count."""

    def __init__(self, model: Evaluator, stack: Stack, shared: Mask) -> None:
        y, weights = stack.y, stack.weights
        self._model, self._stack = model, stack
        self._weights = np.ones_like(y) if weights is None else weights
        self._used = self._weights > 0
        count, common = len(y), int(shared.sum())
        self.places = np.empty((count, len(shared)), np.intp)
        self.places[:, shared] = np.arange(common)
        self.places[:, ~shared] = common + np.arange(count * (~shared).sum()).reshape(count, -1)
        self.owners = np.nonzero(self._used)[0]
        self._order = np.argsort(~shared, kind="stable")

    def __call__(self, x: Vector) -> Vector:
        return (self._stack.misfits(self._model, x[self.places.T]) * self._weights)[self._used]

    def means(self, x: Vector) -> Matrix:
        """Return the model for each curve, and infinity at the points that do not count."""
        return np.where(self._used, self._model.values(x[self.places.T], self._stack.x), np.inf)

    def jacobian(self, x: Vector) -> Any:
        """Return J from the model's own derivatives."""
        slopes = (self._stack.slopes(self._model, x[self.places.T]) * self._weights)[:, self._used]
        return self._matrix(slopes[self._order].T)

    def pattern(self) -> Any:
        """Return the entries of J that may be nonzero."""
        return self._matrix(np.ones((len(self.owners), len(self._order)), bool))

    def unknowns(self, rows: Matrix) -> Vector:
        """Return x, given a row of parameters for each curve in which the shared ones agree."""
        x = np.empty(self.places.max() + 1)
        x[self.places] = rows
        return x

    def inform(self, residuals: Residuals) -> None:
        """Tell the solver how large the data are, since their rounding is in every residual."""
        residuals.note_data((self._stack.sizes * self._weights)[self._used], self._model.precision)

    def _matrix(self, entries: Any) -> Any:
        (m, n), indices = entries.shape, self.places[:, self._order][self.owners]
        starts = np.arange(0, m * n + 1, n)
        return csr_array((entries.ravel(), indices.ravel(), starts), (m, self.places.max() + 1))
