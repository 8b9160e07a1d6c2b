"""The inverse of a sparse JᵀJ that may be singular, from two factorizations.

With a ridge μ, an eigenvalue λ of JᵀJ adds to the inverse in proportion to 1/(λ + μ). Doubling μ
halves that for a null direction, and hardly changes it otherwise. So a variable is undetermined if
that clearly lowers its variance, and for the others 2Z(μ) − Z(2μ) takes the ridge out again. The
determinant doubles once for each null direction, which gives the rank.

Selected inversion loses digits to the huge entries that a null direction gives the inverse. So for
the variances that are determined, each null direction is first pinned at the pivot that shows it.
"""

import numpy as np

from ..linalg.arrays import Indices, Mask, Vector, unit_vector
from .cholesky import PanelFactor
from .normal import NormalEquations

# In units of the rounding of JᵀJ, which it must drown for the doubling to show.
RIDGE = 16.0
# A variance that falls by this share when the ridge is doubled owes too much to the ridge.
UNDETERMINED_SHARE = 0.05
# A pivot that grows by this power of two stands for one whole null direction.
WHOLE = 0.9


class SparseInverse:
    """The inverse of an equilibrated JᵀJ, infinite for the variables that it does not determine."""

    def __init__(self, equations: NormalEquations) -> None:
        self._equations, self._nonzero = equations, equations.nonzero
        self._factors = _two_factors(equations, 0.0)
        self._doublings = np.log2(self._factors[1].pivots / self._factors[0].pivots)

    def diagonal(self) -> Vector:
        """Return the diagonal, by selected inversion."""
        single, double = (factor.inverse_diagonal() for factor in self._factors)
        undetermined, pins = _is_undetermined(single, double), np.zeros(len(single))
        pins[self._factors[0].panels.order] = self._doublings > WHOLE
        if (pins * self._nonzero).any() and not undetermined.all():
            pinned = _two_factors(self._equations, pins)
            single, double = (factor.inverse_diagonal() for factor in pinned)
        return np.where(undetermined, np.inf, 2 * single - double)

    def row(self, index: int, indices: Indices) -> Vector:
        """Return some entries of one row."""
        unit = unit_vector(len(self._nonzero), index)
        single, double = (factor.solve(unit) for factor in self._factors)
        if _is_undetermined(single[index], double[index]):
            return np.full(len(indices), np.inf)
        return 2 * single[indices] - double[indices]

    def rank(self) -> int:
        """Return the number of eigenvalues that are well above the ridge."""
        nullity = np.where(self._doublings > WHOLE, 1.0, self._doublings).sum()
        return len(self._nonzero) - round(float(nullity))


def _is_undetermined(single: Vector, double: Vector) -> Mask:
    return double < (1 - UNDETERMINED_SHARE) * single


def _two_factors(
    equations: NormalEquations, pins: Vector | float
) -> tuple[PanelFactor, PanelFactor]:
    ridges = equations.ridges(RIDGE)
    while True:
        ridge = next(ridges)
        single, double = (equations.triangle.panel_cholesky(pins + k * ridge) for k in (1, 2))
        if single is not None and double is not None:
            return single, double
