"""A Jacobian held as a full array. How it is factored is in `_root`."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ._dense import DenseSymmetric, TriangularFactor, factor_of
from ._operator import Work
from .array_products import ArrayProducts
from .arrays import Indices, Mask, Matrix, Vector, unit_vector
from .jacobian import Jacobian


class DenseJacobian(ArrayProducts, Jacobian):
    """J as an array, which is kept and not copied.

    It shares the `earlier` root of another J, if that `serves` for this one. Its norms and its
    JᵀJ are then those of the other.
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
            self.root = earlier
        else:
            self.root = factor_of(array, errors, work)
        self.norms = self.root.norms

    def reweighted(self, rows: Vector | None, free: Mask | None) -> "DenseJacobian":
        return DenseJacobian(self._weighted_array(rows, free), self._work, self.errors)

    def normal(self, scale: Vector, truncate: bool) -> DenseSymmetric:
        return self.root.normal(scale, truncate)

    def newton(self, gradient: Vector) -> Vector:
        return self.root.newton(gradient)

    def null_directions(self) -> Iterator[Vector]:
        live = self.norms > 0
        for index in np.flatnonzero(~live):
            yield unit_vector(len(live), index)
        if self.rank() < live.sum():
            values, limits, vectors = self.root.spectrum()
            for vector in vectors[values <= limits]:
                direction = np.zeros(len(live))
                direction[live] = vector / self.norms[live]
                yield direction

    def inverse_block(self, indices: Indices) -> Matrix:
        return self._inverse.take(indices, 0).take(indices, 1)

    def inverse_diagonal(self) -> Vector:
        return self._inverse.diagonal()

    def rank(self) -> int:
        return self.root.rank()

    def has_weak_direction(self) -> bool:
        return bool(self.root.is_weak())

    @cached_property
    def _inverse(self) -> Matrix:
        inverse = self.root.inverse()
        return self._partial_inverse() if inverse is None else inverse

    def _partial_inverse(self) -> Matrix:
        """Return the pseudoinverse, but infinite for each variable that a null direction moves."""
        values, limits, vectors = self.root.spectrum()
        null, live = values <= limits, np.flatnonzero(self.norms)
        # An error in J turns a null vector by up to that error over the gap in the spectrum.
        turn = limits[null].max(initial=0.0) / values[~null].min(initial=1.0)
        sure = np.linalg.norm(vectors[null], axis=0) <= min(turn, 0.1 / len(self.norms) ** 0.5)
        spread = vectors[~null][:, sure] / values[~null, None]
        inverse, known = np.full((len(self.norms),) * 2, np.inf), live[sure]
        inverse[np.ix_(known, known)] = (
            spread.T @ spread / self.norms[known] / self.norms[known, None]
        )
        return inverse
