"""The formed JᵀJ of a sparse Jacobian whose columns have unit length, and solves with it.

JᵀJ may be singular, and then whether Cholesky succeeds is up to rounding. So it is always factored
with a *ridge* on its diagonal, about as large as its own errors. Where a solution shows that the
ridge mattered, it is refined against J itself.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..linalg._operator import Work, dot, norm
from ..linalg.arrays import EPSILON, Mask, Vector
from ..linalg.jacobian import RANK_MARGIN
from ._loops import absolute_row_sums, scaled_entries
from .analysis import SparseFactor
from .csr import Sparse
from .gram_pattern import GramPattern
from .refinement import Equations, refine
from .triangle import Triangle

# The ridge, in units of the rounding of JᵀJ, and its growth each time that is not enough.
RIDGE, RIDGE_GROWTH = 2.0, 8.0
# A solution stands as it is if the ridge makes up less than this share of its curvature.
HARMLESS_SHARE = 1e-3


class GramFactor(NamedTuple):
    """The factor of JᵀJ + diag(damping), to which a ridge had to be added."""

    root: SparseFactor
    damping: Vector | float
    ridge: Vector


class Gram:
    """JᵀJ for a finite canonical `unit`, whose columns have length one or zero, and these errors.

    Attributes
    ----------
    triangle : Triangle
        The entries, without the dense rows of J that the pattern leaves out.
    live : ndarray
        Which columns are not zero.
    rounding : ndarray
        A diagonal that bounds the rounding in JᵀJ, by Gershgorin's theorem.
    """

    def __init__(
        self, unit: Sparse, errors: Vector, live: Mask, layout: GramPattern, work: Work
    ) -> None:
        self._unit, self._errors, self._missing, self._work = unit, errors, layout.missing, work
        upper = layout.pattern.upper
        values = layout.walk.multiply(unit.data, upper.indptr, upper.indices)
        self.triangle, self.live = Triangle(layout.pattern, values, work), live
        self.rounding = EPSILON * absolute_row_sums(unit, layout.dense_rows)

    def ridges(self, multiple: float = RIDGE) -> Iterator[Vector]:
        """Yield ever larger diagonals that cover the errors of JᵀJ and fill its zero columns."""
        noise = (RANK_MARGIN * self._errors) ** 2  # the curvature that J's errors could account for
        while True:
            yield np.where(self.live, multiple * self.rounding + noise, 1.0)
            multiple *= RIDGE_GROWTH

    def scaled(self, lengths: Vector) -> Triangle:
        """Return JᵀJ for columns of these lengths. A zero column gets just its diagonal entry."""
        pattern = self.triangle.pattern
        values, dead = scaled_entries(pattern.upper, self.triangle.values, lengths), ~self.live
        values[pattern.diagonal[dead]] = lengths[dead] ** 2
        return Triangle(pattern, values, self._work)

    @cached_property
    def undamped(self) -> GramFactor:
        """The factor with the least ridge that gives one."""
        return next(filter(None, (self._factor(0.0, ridge) for ridge in self.ridges())))

    def damped(self, damping: Vector) -> GramFactor | None:
        """Return the factor of JᵀJ + diag(damping), if the first ridge gives one."""
        return self._factor(damping, next(self.ridges()))

    def solve(self, factor: GramFactor, right: Vector) -> Vector:
        """Solve with the factored matrix, as if it had no ridge."""
        rough = factor.root.solve(right)
        size = norm(rough) or 1.0
        unit = rough / size
        from_ridge = size * dot(unit, self.live * factor.ridge * unit)
        if from_ridge <= HARMLESS_SHARE * dot(unit, right) and not self._missing:
            return rough
        return np.where(self.live, self.refine(factor, right, rough)[0], rough)

    def refine(
        self, factor: GramFactor, right: Vector, rough: Vector
    ) -> tuple[Vector, list[Vector]]:
        """Refine a solve in the columns that are not zero. Return it and the null vectors met."""
        equations = Equations(
            self._unit, factor.damping, self._errors, factor.root.solve, self._missing
        )
        return refine(equations, self.live * right, self.live * rough, self._work)

    def _factor(self, damping: Vector | float, ridge: Vector) -> GramFactor | None:
        root = self.triangle.cholesky(damping + ridge)
        return None if root is None else GramFactor(root, damping, ridge)
