"""A Jacobian held as a sparse array, and its JᵀJ, which is formed only when entries are asked for.

A Newton step is first sought by CG, which gives way to a factor as soon as its measured rate says
that it would cost more. The covariance comes from a factor wherever one is affordable.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..linalg._operator import Symmetric, Work, dot, norm
from ..linalg.arrays import EPSILON, TINY, Indices, LinearMap, Mask, Matrix, Vector, require_finite
from ..linalg.implicit import TOLERANCE, ImplicitJacobian, ImplicitNormal
from ..linalg.operator import USE_PRODUCTS
from ._loops import absolute_row_sums, column_norms, divided_columns, normal_product
from .cholesky import Factorization
from .covariance import SparseInverse
from .csr import Sparse, per_entry, with_values
from .normal import NormalEquations, NormalPattern, NormalPatterns
from .pattern import LastFactor, Triangle
from .prices import FIRST_STEPS, FORMING_PAIR, LONG_SOLVE, PATTERN_PAIR, projected_steps, step_work

# The relative residual of a step from CG is the square of the gradient's last fall, after Eisenstat
# and Walker, within these limits. A run's first is the tightest: a loose one says little of B.
TIGHTEST, LOOSEST = 1e-6, 1e-2
# Up to this many columns, one CG solve for each is a small price for a sure rank.
FEW_COLUMNS = 100
# A column this short beside the root of the shift has no effect, and a shorter one could overflow.
SHORTEST = EPSILON**2
# A solution's curvature must be right to the first share, and above the second of its diagonal's.
AGREEMENT, RESOLVED = 0.01, 100 * EPSILON


class SparseJacobian(ImplicitJacobian):
    """J as a canonical CSR array, which is kept. Without `patterns`, JᵀJ is never formed."""

    def __init__(
        self, matrix: Sparse, patterns: NormalPatterns | None, work: Work, errors: Vector | None
    ) -> None:
        self._matrix, self._transposed, self._patterns = matrix, matrix.T, patterns
        super().__init__(column_norms(matrix), errors, work)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Leave the analysis and the factors out of a pickle, since they can be found again."""
        patterns = None if self._patterns is None else NormalPatterns(self._patterns.explicit)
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
        return normal_product(self._matrix, vector, target)[0]

    def _product_and_square(self, vector: Vector) -> tuple[Vector, float]:
        return normal_product(self._matrix, vector)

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
        return SparseNormal(self, scale, truncate, self._patterns.explicit, self._work)

    def newton(self, gradient: Vector) -> Vector:
        if self._patterns is None or not (self._patterns.factors and self.can_factor()):
            found = self._solve(gradient / self._divisors, TOLERANCE, self._loses)
            if found.residual <= TOLERANCE or not (self._patterns and self.can_factor()):
                return self._newton_from(found, gradient)
        factor, right = self.equations.undamped, gradient / self._units
        step, self._null = self.equations.refine(factor, right, factor.cholesky.solve(right))
        return step / -self._units

    def plan(self, gradient: Vector) -> Vector | bool:
        """See `MatrixFree.plan`. Once a factor is known to be dear, steps need not be tight."""
        patterns, products = self._patterns, self._work.products
        assert patterns is not None
        last, patterns.products = products - patterns.products, products
        if patterns.factors or patterns.is_priced:
            return self._prefers_factor(last)

        def gives_up(steps: int, residual: float) -> bool:
            return self._loses(steps, residual) or patterns.is_priced

        right = gradient / self._divisors
        before, patterns.slope = patterns.slope, norm(right)
        tolerance = float(np.clip((patterns.slope / before) ** 2, TIGHTEST, LOOSEST))
        patterns.slope = patterns.slope or np.inf
        found = self._solve(right, tolerance, gives_up)
        if found.residual <= tolerance:
            return found.vector / -self._units
        return self._prefers_factor(0 if found.null is None else LONG_SOLVE)

    def _loses(self, steps: int, residual: float) -> bool:
        """Whether a factor would cost less than CG, which has come this far."""
        needed = min(projected_steps(steps, residual), max(LONG_SOLVE, 2 * steps))
        # A method that was named for its products is spared the memory, unless CG is very slow.
        is_spared = self._patterns and not self._patterns.may_factor and needed < LONG_SOLVE
        return not is_spared and self._prefers_factor(needed)

    def _prefers_factor(self, steps: float) -> bool:
        patterns, each = self._patterns, step_work(self._matrix, 2)
        if patterns is None or patterns.factors:
            return patterns is not None and self.can_factor()
        if steps < FIRST_STEPS:
            return False
        pairs = patterns.pairs(self._matrix)
        work = steps * each - FORMING_PAIR * pairs
        if work < PATTERN_PAIR * pairs or self.normal_pattern is None:
            return False
        patterns.factors = self.normal_pattern.pattern.costs_less(work)
        return patterns.factors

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
        if self.normal_pattern is None:
            return False
        pattern, is_chosen = self.normal_pattern.pattern, self._patterns and self._patterns.factors
        return pattern.affordable or bool(is_chosen and pattern.is_analysed)

    def is_whole(self) -> bool:
        """Whether JᵀJ is to be formed from every row of J."""
        return self.normal_pattern is not None and not self.normal_pattern.missing

    @cached_property
    def normal_pattern(self) -> NormalPattern | None:
        """The pattern of JᵀJ, or None if that is not to be formed."""
        return None if self._patterns is None else self._patterns.of(self._matrix)

    @cached_property
    def equations(self) -> NormalEquations:
        """JᵀJ for columns of unit length."""
        assert self._patterns is not None
        assert self.normal_pattern is not None
        require_finite(self.norms, "the column norms of jac")
        unit, lagged = self._divided(self._units), self._patterns.lagged
        return NormalEquations(
            unit, self._column_errors, self.norms, self.normal_pattern, self._work, lagged
        )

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
        return SparseInverse(self.equations)


class SparseNormal(ImplicitNormal):
    """JᵀJ in the variables scale·x. With `explicit`, products use the formed matrix too."""

    def __init__(
        self, jacobian: SparseJacobian, scale: Vector, truncate: bool, explicit: bool, work: Work
    ) -> None:
        super().__init__(jacobian, scale, truncate, work)
        self._sparse, self._truncate, self._explicit = jacobian, truncate, explicit

    def matvec(self, vector: Vector) -> Vector:
        if not self._explicit:
            return super().matvec(vector)
        self.work.products += 1
        return np.asarray(self._triangle.matrix @ vector)

    def norm_bound(self) -> float:
        return self._row_sum

    def to_matrix(self) -> "Sparse | None":
        return self._triangle.matrix if self._sparse.is_whole() else None

    def can_factor(self) -> bool:
        return self._is_formed() and self._sparse.can_factor()

    def plan(self, gradient: Vector) -> Vector | bool:
        if self._explicit or not self._truncate:
            return self.can_factor()
        found = self._sparse.plan(gradient * self._scale)
        return found if isinstance(found, bool) else found * self._scale

    def require_matrix(self) -> None:
        if not self._is_formed():
            raise ValueError(
                "This method factors JᵀJ, which has far more entries than J, as it does when J has "
                f'dense rows. {USE_PRODUCTS} Or pass normal_matrix="explicit" to form it anyway.'
            )

    def factor(self, shift: float) -> bool:
        return self._factors.at(shift) is not None

    def solve(self, vector: Vector, shift: float) -> Vector:
        return self._factors.solve(vector, shift)

    def gill_murray(self) -> Factorization:
        if self._truncate and not self._sparse.is_whole():
            return self._ridged()
        factor = self._triangle.gill_murray()[0]
        return CheckedFactor(factor, self, self._ridged) if self._truncate else factor

    def schnabel_eskow(self, scale: Vector, shift: float) -> Factorization:
        """Return Schnabel and Eskow's factor for JᵀJ + shift·I, in scaled variables."""
        return self._triangle.schnabel_eskow(scale, shift)[0]

    def _ridged(self) -> Factorization:
        factor = self._factors.at(0.0)
        assert factor is not None
        return factor

    def _is_formed(self) -> bool:
        # Only the solves of a truncated operator are refined, and so can make up for missing rows.
        if self._truncate:
            return self._sparse.normal_pattern is not None
        return self._sparse.is_whole()

    @property
    def _equations(self) -> NormalEquations:
        self.require_matrix()
        return self._sparse.equations

    @cached_property
    def _triangle(self) -> Triangle:
        return self._equations.scaled(self._lengths)

    @cached_property
    def _factors(self) -> LastFactor:
        return LastFactor(partial(_scaled_factor, self._equations, self._lengths, self._truncate))

    @cached_property
    def _row_sum(self) -> float:
        sums = self._sparse.row_sums(self._scale)
        return max(float(sums.max()), 1.0 if len(self._filled) else 0.0)


class CheckedFactor(NamedTuple):
    """Gill and Murray's factor of JᵀJ, with the `ridged` one to fall back on.

    Their least pivot is of the size of rounding, so it can turn the rounding of the right side into
    a long step that J does not see. A solution stands if J itself bears out its curvature.
    """

    factor: Factorization
    hessian: Symmetric
    ridged: Callable[[], Factorization]

    def solve(self, b: Vector) -> Vector:
        solution = self.factor.solve(b)
        slope, curvature = dot(solution, b), self.hessian.curvature(solution)
        floor = RESOLVED * dot(solution, self.hessian.diagonal() * solution)
        is_sound = abs(slope - curvature) <= AGREEMENT * slope and curvature >= floor
        return solution if is_sound else self.ridged().solve(b)


class ScaledFactor(NamedTuple):
    """Solves with LAL for L = diag(lengths), given a way to solve with A."""

    unscaled: LinearMap
    lengths: Vector

    def solve(self, b: Vector) -> Vector:
        return self.unscaled(b / self.lengths) / self.lengths


def _scaled_factor(
    equations: NormalEquations, lengths: Vector, truncate: bool, shift: float
) -> ScaledFactor | None:
    """Factor LGL + shift·I as L(G + shift·L⁻²)L, which spares a scaled copy of G."""
    lengths = np.maximum(lengths, max(SHORTEST * abs(shift) ** 0.5, TINY))
    damping = shift / lengths / lengths
    if not truncate:
        cholesky = equations.triangle.cholesky(damping)
        return None if cholesky is None else ScaledFactor(cholesky.solve, lengths)
    if not shift:
        return ScaledFactor(equations.solve_undamped, lengths)
    factor = equations.damped(damping)
    return None if factor is None else ScaledFactor(partial(equations.solve, factor), lengths)
