"""What a Jacobian held as a full array can do without forming JᵀJ."""

import numpy as np

from ._dense import absolute_image
from .arrays import Mask, Matrix, Vector


class ArrayProducts:
    """The products of a `Jacobian` whose `stored` is a contiguous float64 array in either order."""

    stored: Matrix

    def matvec(self, vector: Vector) -> Vector:
        return np.asarray(self.stored @ vector)

    def rmatvec(self, vector: Vector) -> Vector:
        return np.asarray(vector @ self.stored)

    def absolute_matvec(self, vector: Vector) -> Vector:
        return absolute_image(self.stored, vector)

    def _weighted_array(self, rows: Vector | None, free: Mask | None) -> Matrix:
        array = self.stored if rows is None else self.stored * rows[:, None]
        return array if free is None else np.where(free, array, 0.0)
