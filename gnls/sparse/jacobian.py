"""A Jacobian held as a sparse array.

Where JᵀJ has an affordable factor, the Newton step and the covariance come from that. Elsewhere
they come from products, as for an operator.
"""

from functools import cached_property

import numpy as np

from ..linalg._operator import Symmetric, Work
from ..linalg.arrays import Indices, Mask, Matrix, Vector, require_finite
from ..linalg.implicit_jacobian import ImplicitJacobian
from ..linalg.normal_cg import TOLERANCE
from ._loops import absolute_row_sums, column_norms, divided_columns, normal_product
from .csr import Sparse, per_entry, with_values
from .gram import Gram
from .gram_pattern import GramPattern, GramPatterns
from .inverse import SparseInverse
from .normal import SparseNormal

# A run that has done without JᵀJ so far gives CG this many steps before it pays for an analysis.
TRIAL_STEPS = 100
# Up to this many columns, one CG solve for each is a small price for a sure rank.
FEW_COLUMNS = 100


class SparseJacobian(ImplicitJacobian):
    """J as a canonical CSR array, which is kept. Without `patterns`, JᵀJ is never formed."""

    def __init__(
        self, matrix: Sparse, patterns: GramPatterns | None, work: Work, errors: Vector | None
    ) -> None:
        self._matrix, self._transposed, self._patterns = matrix, matrix.T, patterns
        super().__init__(column_norms(matrix), errors, work)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Leave the analysis and the factors out of a pickle, since they can be found again."""
        patterns = None if self._patterns is None else GramPatterns(self._patterns.insist)
        return SparseJacobian, (self._matrix, patterns, Work(), self.errors)

    @cached_property
    def stored(self) -> Sparse:
        """A copy, so that nothing the caller does to it can reach a kernel."""
        return self._matrix.copy()

    def matvec(self, vector: Vector) -> Vector:
        return np.asarray(self._matrix @ vector)

    def rmatvec(self, vector: Vector) -> Vector:
        return np.asarray(self._transposed @ vector)

    def normal_product(self, vector: Vector, target: Vector | None = None) -> Vector:
        return normal_product(self._matrix, vector, target)

    def absolute_matvec(self, vector: Vector) -> Vector:
        return np.asarray(with_values(self._matrix, np.abs(self._matrix.data)) @ np.abs(vector))

    def _weighted(self, rows: Vector | None, free: Mask | None) -> "SparseJacobian":
        matrix = self._matrix
        data = matrix.data if rows is None else matrix.data * per_entry(matrix, rows)
        data = data if free is None else np.where(free[matrix.indices], data, 0.0)
        return SparseJacobian(with_values(matrix, data), self._patterns, self._work, self.errors)

    def normal(self, scale: Vector, truncate: bool) -> Symmetric:
        if self._patterns is None:
            return super().normal(scale, truncate)
        return SparseNormal(self, scale, truncate, self._patterns.insist, self._work)

    def newton(self, gradient: Vector) -> Vector:
        if self._patterns is not None and not self._patterns.in_use:
            found = self._solve(gradient / self._divisors, TRIAL_STEPS)
            if found.residual <= TOLERANCE:
                return self._newton_from(found, gradient)
        if not self.can_factor():
            return super().newton(gradient)
        factor, right = self.gram.undamped, gradient / self._units
        step, self._null = self.gram.refine(factor, right, factor.root.solve(right))
        return step / -self._units

    def inverse_block(self, indices: Indices) -> Matrix:
        if not self._can_invert():
            return super().inverse_block(indices)
        block = np.empty((len(indices), len(indices)))
        for row, index in zip(block, indices, strict=True):
            row[:] = self._inverse.row(int(index), indices)
        return self._in_units(block, indices)

    def inverse_diagonal(self) -> Vector:
        if not self._can_invert():
            return super().inverse_diagonal()
        return self._inverse.diagonal() / self._units / self._units

    def rank(self) -> int:
        return self._inverse.rank() if self._can_invert() else super().rank()

    def row_sums(self, scale: Vector) -> Vector:
        """Return the row sums of |J|ᵀ|J| in the variables scale·x."""
        return absolute_row_sums(self._divided(scale), np.zeros(self._matrix.shape[0], bool))

    def can_factor(self) -> bool:
        """Whether JᵀJ is to be formed, and has an affordable factor."""
        return self.gram_pattern is not None and self.gram_pattern.pattern.affordable

    def is_whole(self) -> bool:
        """Whether JᵀJ is to be formed from every row of J."""
        return self.gram_pattern is not None and not self.gram_pattern.missing

    @cached_property
    def gram_pattern(self) -> GramPattern | None:
        """The pattern of JᵀJ, or None if that is not to be formed."""
        return None if self._patterns is None else self._patterns.of(self._matrix)

    @cached_property
    def gram(self) -> Gram:
        """JᵀJ for columns of unit length."""
        assert self.gram_pattern is not None
        require_finite(self.norms, "the column norms of jac")
        unit = self._divided(self._units)
        return Gram(unit, self._column_errors, self.norms > 0, self.gram_pattern, self._work)

    def _divided(self, divisors: Vector) -> Sparse:
        return with_values(self._matrix, divided_columns(self._matrix, divisors))

    def _can_invert(self) -> bool:
        if not (self.is_whole() and self.can_factor()):
            return False
        # The factor takes a weak direction for a null one. CG can tell them apart, at a price.
        few = len(self.norms) <= FEW_COLUMNS
        return not (few and self._inverse.rank() < int(np.count_nonzero(self.norms)))

    @cached_property
    def _inverse(self) -> SparseInverse:
        return SparseInverse(self.gram)
