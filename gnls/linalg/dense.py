"""Jacobians held as full arrays.

`DenseJacobian` works through a triangular factor of JᵀJ, with the columns of J at unit length: by
Cholesky while the condition allows, and otherwise by a QR of J. An SVD of that factor gives the
null space, where J may lack rank. `ArrayJacobian` only multiplies, and so never forms JᵀJ.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ._dense import DenseSymmetric, TriangularFactor, absolute_image, factor_of
from ._operator import Work, norm
from .arrays import Indices, Mask, Matrix, Vector, unit_vector
from .implicit import ImplicitJacobian
from .jacobian import Jacobian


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


class DenseJacobian(ArrayProducts, Jacobian):
    """J as an array, which is kept and not copied.

    It shares the `earlier` triangular factor of another J, if that `serves` for this one. Its norms
    and its JᵀJ are then those of the other.
    """

    dense = True

    def __init__(
        self,
        array: Matrix,
        work: Work,
        errors: Vector | None = None,
        earlier: TriangularFactor | None = None,
    ) -> None:
        self.stored, self.errors, self._work = array, errors, work
        if earlier is not None and errors is None and earlier.serves(array):
            self.factor = earlier
        else:
            self.factor = factor_of(array, errors, work)
        self.norms = self.factor.norms

    def reweighted(self, rows: Vector | None, free: Mask | None) -> "DenseJacobian":
        return DenseJacobian(self._weighted_array(rows, free), self._work, self.errors)

    def normal(self, scale: Vector, truncate: bool) -> DenseSymmetric:
        return self.factor.normal(scale, truncate)

    def newton(self, gradient: Vector) -> Vector:
        return self.factor.newton(gradient)

    def null_directions(self) -> Iterator[Vector]:
        nonzero = self.norms > 0
        for index in np.flatnonzero(~nonzero):
            yield unit_vector(len(nonzero), index)
        if self.rank() < nonzero.sum():
            values, limits, vectors = self.factor.spectrum()
            for vector in vectors[values <= limits]:
                direction = np.zeros(len(nonzero))
                direction[nonzero] = vector / self.norms[nonzero]
                yield direction

    def inverse_block(self, indices: Indices) -> Matrix:
        return self._inverse.take(indices, 0).take(indices, 1)

    def inverse_diagonal(self) -> Vector:
        return self._inverse.diagonal()

    def rank(self) -> int:
        return self.factor.rank()

    def has_weak_direction(self) -> bool:
        return bool(self.factor.is_weak())

    @cached_property
    def _inverse(self) -> Matrix:
        return self.factor.inverse()


class ArrayJacobian(ArrayProducts, ImplicitJacobian):
    """J as an array that is only multiplied by. It is kept and not copied."""

    def __init__(self, array: Matrix, work: Work, errors: Vector | None = None) -> None:
        self.stored = array
        norms = np.array([norm(np.ascontiguousarray(column)) for column in array.T])
        super().__init__(norms, errors, work)

    def _weighted(self, rows: Vector | None, free: Mask | None) -> "ArrayJacobian":
        return ArrayJacobian(self._weighted_array(rows, free), self._work, self.errors)
