"""The formed JᵀJ of a sparse Jacobian whose columns have unit length, and solves with it.

JᵀJ may be singular, and then whether Cholesky succeeds is up to rounding. So it is always factored
with a *ridge* on its diagonal, about as large as its own errors. Where a solution shows that the
ridge mattered, it is refined against J itself.
"""

from functools import cached_property

import numpy as np

from .._symmetric import Work
from .._vectors import dot, norm
from ..arrays import EPSILON, Mask, Vector
from ..jacobian import RANK_MARGIN
from ._gram import absolute_row_sums, scaled_entries
from .csr import Sparse
from .gram_pattern import GramPattern
from .refinement import Equations, refine
from .triangle import Triangle

# The ridge, in units of the rounding of JᵀJ, and its growth each time that is not enough.
RIDGE, RIDGE_GROWTH = 2.0, 8.0
# A solution stands as it is if the ridge makes up less than this share of its curvature.
HARMLESS_SHARE = 1e-3


class Gram:
    """JᵀJ for a finite canonical `unit`, whose columns have length one or zero, and these errors.

    Attributes
    ----------
    missing : int
        How many dense rows of J are left out of `values`.
    live : ndarray
        Which columns are not zero.
    rounding : ndarray
        A diagonal that bounds the rounding in JᵀJ, by Gershgorin's theorem.
    noise : ndarray
        The curvature that the errors in the columns of J could account for.
    """

    def __init__(
        self, unit: Sparse, errors: Vector, live: Mask, layout: GramPattern, work: Work
    ) -> None:
        self._unit, self._work = unit, work
        self.pattern, self.missing, self.live = layout.pattern, layout.missing, live
        upper = self.pattern.upper
        self.values = layout.walk.multiply(unit.data, upper.indptr, upper.indices)
        self._errors = errors
        self.rounding = EPSILON * absolute_row_sums(
            unit.indptr, unit.indices, unit.data, len(live), layout.dense_rows
        )
        self.noise = (RANK_MARGIN * self._errors) ** 2

    def ridge(self, multiple: float = RIDGE) -> Vector:
        """Return a diagonal that covers the errors of JᵀJ, and fills in for its zero columns."""
        return np.where(self.live, multiple * self.rounding + self.noise, 1.0)

    def scaled(self, lengths: Vector, truncate: bool) -> Triangle:
        """Return JᵀJ for columns of other lengths. With `truncate` it gets its ridge."""
        upper = self.pattern.upper
        values = scaled_entries(upper.indptr, upper.indices, self.values, lengths)
        if not truncate:
            return Triangle(self.pattern, values, self._work)
        values[self.pattern.diagonal[~self.live]] = 1.0
        return Triangle(self.pattern, values, self._work, self.live * self.ridge() * lengths**2)

    @cached_property
    def undamped(self) -> Triangle:
        """JᵀJ with the least ridge that lets it factor."""
        multiple = RIDGE
        while True:
            triangle = Triangle(self.pattern, self.values, self._work, self.ridge(multiple))
            if triangle.cholesky(0.0) is not None:
                return triangle
            multiple *= RIDGE_GROWTH

    def solve(self, triangle: Triangle, lengths: Vector, right: Vector, shift: float) -> Vector:
        """Solve with a `triangle` of JᵀJ for columns of these lengths, plus shift·I."""
        rough = triangle.solve(right, shift)
        size = norm(rough) or 1.0
        unit = rough / size
        from_ridge = size * dot(unit, self.live * triangle.ridge * unit)
        if from_ridge <= HARMLESS_SHARE * dot(unit, right) and not self.missing:
            return rough
        refined = self.refine(triangle, lengths, right, shift, rough)[0]
        return np.where(self.live, refined, rough)

    def refine(
        self, triangle: Triangle, lengths: Vector, right: Vector, shift: float, rough: Vector
    ) -> tuple[Vector, list[Vector]]:
        """Refine a solve in the columns that are not zero. Return it and the null vectors met."""

        def matvec(vector: Vector) -> Vector:
            self._work.products += 1
            return np.asarray(self._unit @ (lengths * vector))

        equations = Equations(
            matvec,
            lambda vector: lengths * (self._unit.T @ vector),
            shift,
            self._errors * np.maximum(lengths, shift**0.5 * EPSILON),  # lest its inverse overflow
            lambda vector: triangle.solve(vector, shift),
            self.missing,
        )
        return refine(equations, self.live * right, self.live * rough)
