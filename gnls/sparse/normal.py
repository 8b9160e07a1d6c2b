"""The normal equations of a sparse Jacobian whose columns have unit length.

The pattern of JᵀJ is worked out once for as long as that of J stays the same. One dense row of J
makes all of JᵀJ dense, so a few such rows are left out of it where that saves work.

JᵀJ may be singular, and then whether Cholesky succeeds is up to rounding. So it is always factored
with a *ridge* on its diagonal, about as large as its own errors. Where rows are missing, or a
solution shows that the ridge mattered, the solution is refined against J itself.

A factor of JᵀJ is blind to singular values of J below about √ε, so it cannot tell a null direction
from one that is only weak. J itself can. In refinement the factor therefore just proposes
directions, each from the residual so far, and the problem is solved exactly on their span by an SVD
of their images under J. As for a dense J, what is no larger than J's own error is left out. CG has
no such means of truncating, which is why it is not used here.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import svd
from scipy.sparse import csr_array

from ..linalg._operator import Work, dot, norm
from ..linalg.arrays import EPSILON, Mask, Vector, combination
from ..linalg.jacobian import RANK_MARGIN
from ._loops import ColumnWalk, absolute_row_sums, normal_product, scaled_entries
from .cholesky import SparseFactor
from .csr import MOST_ENTRIES, Sparse, canonical, same_pattern, with_values
from .lagged import LaggedFactor
from .memory import memory_limit, too_large
from .pattern import Pattern, Patterns, Triangle
from .prices import factor_work, step_work

# For a method that asks for JᵀJ, and for the covariance, it is formed whole if its triangle has at
# most this many entries for each in J, beyond a number that any machine can afford.
MOST_GROWTH, FREE_ENTRIES = 15, 1_000_000
# A row that is left out costs a point about so many steps of CG, in refinement.
REFINING = 15
# What an entry of the triangle costs, with its indices, its mirror image and its scaled copies.
BYTES_PER_ENTRY = 100
# The ridge, in units of the rounding of JᵀJ, and its growth each time that is not enough.
RIDGE, RIDGE_GROWTH = 2.0, 8.0
# A solution stands as it is if the ridge makes up less than this share of its curvature.
HARMLESS_SHARE = 1e-3
MOST_DIRECTIONS = 40
# Refinement ends when a direction changes the solution, and its image, by less than this share.
TOLERANCE = 1e-4


class NormalPattern(NamedTuple):
    """How to fill in JᵀJ for each J that has one pattern, and which rows of J it leaves out."""

    walk: ColumnWalk
    pattern: Pattern
    dense_rows: Mask
    missing: int


class NormalPatterns:
    """Remembers the last pattern of a run, and what the run has spent on products.

    With `explicit`, all of JᵀJ is formed whenever it fits. With `thrifty`, the method has no need
    of its entries, so rows are left out wherever that is cheaper.

    Attributes
    ----------
    factors : bool
        Whether a factor has beaten products, as it is then taken to do for the rest of the run.
    products, slope : int, float
        The products of the run, and the norm of the gradient, at the last point planned for.
    lagged : LaggedFactor or None
        An earlier point's factor, for a thrifty method.
    """

    def __init__(self, explicit: bool, thrifty: bool = False) -> None:
        self.explicit, self._thrifty, self._patterns = explicit, thrifty, Patterns()
        self._last: tuple[Sparse, NormalPattern | None] | None = None
        self.factors, self.products, self.slope = False, 0, np.inf
        self._counted = 0, 0.0  # the entries of the last J, and its pairs
        self.lagged = LaggedFactor() if thrifty else None

    @property
    def may_factor(self) -> bool:
        """Whether the run is free to choose a factor, or has asked for the entries of JᵀJ."""
        return self._thrifty or self.explicit or self._last is not None

    @property
    def is_priced(self) -> bool:
        """Whether a factor has been looked into."""
        return self._last is not None and (self._last[1] is None or self._last[1].pattern.is_priced)

    def of(self, matrix: Sparse) -> NormalPattern | None:
        """Return the pattern for a canonical J, or None if JᵀJ is too dense to be worth forming."""
        last = self._last
        if last is None or not same_pattern(last[0], matrix):
            kept = with_values(matrix, np.ones(matrix.nnz, bool)).copy()
            last = self._last = kept, self._whole(kept) if self.explicit else self._affordable(kept)
        return last[1]

    def pairs(self, matrix: Sparse) -> float:
        """Return about how many products of two entries go into JᵀJ."""
        if self._counted[0] != matrix.nnz:
            self._counted = matrix.nnz, float(_pairs(matrix)[~self._dense_rows(matrix)].sum())
        return self._counted[1]

    def _whole(self, matrix: Sparse) -> NormalPattern:
        least, most = _pairs(matrix).max(), _most_entries()
        found = self._find(matrix, np.zeros(matrix.shape[0], bool), most) if least <= most else None
        if found is None:
            raise too_large('JᵀJ for normal_matrix="explicit"', BYTES_PER_ENTRY * max(least, most))
        return found

    def _affordable(self, matrix: Sparse) -> NormalPattern | None:
        dense_rows = self._dense_rows(matrix)
        most = min(FREE_ENTRIES + MOST_GROWTH * matrix.nnz + matrix.shape[1], _most_entries())
        least = _pairs(matrix)[~dense_rows].max(initial=0)
        return self._find(matrix, dense_rows, most) if least <= most else None

    def _dense_rows(self, matrix: Sparse) -> Mask:
        """Mark the longest rows, as many as save the most work if refinement makes up for them."""
        pairs, marks = _pairs(matrix), np.zeros(matrix.shape[0], bool)
        each = REFINING * step_work(matrix, 2)
        if self.explicit or (not self._thrifty and pairs.max() <= FREE_ENTRIES + matrix.nnz):
            return marks
        if factor_work(pairs.max(), pairs.max() ** 1.5) > each:
            longest = np.argsort(-pairs)[: MOST_DIRECTIONS * 3 // 4]
            left = np.append(pairs[longest], pairs[longest[-1]] * (len(longest) < len(pairs)))
            works = each * np.arange(len(left)) + [factor_work(p, p**1.5) for p in left]
            marks[longest[: works.argmin()]] = True
        return marks

    def _find(self, matrix: Sparse, dense_rows: Mask, most: int) -> NormalPattern | None:
        size = matrix.shape[1]
        walk = ColumnWalk(matrix.indptr, matrix.indices, size, dense_rows)
        found = walk.pattern(min(most, size + int(_pairs(matrix).sum())))
        if found is None:
            return None
        indptr, indices = found
        upper = csr_array((np.ones(len(indices), bool), indices, indptr), shape=(size, size))
        pattern = self._patterns.covering(canonical(upper))
        return NormalPattern(walk, pattern, dense_rows, int(dense_rows.sum()))


def _pairs(matrix: Sparse) -> Vector:
    """Return how many entries of the triangle each row touches."""
    lengths = np.diff(matrix.indptr).astype(np.float64)
    return lengths * (lengths + 1) / 2


def _most_entries() -> int:
    # A pattern can double as it grows, and is also held with both its triangles.
    return min(memory_limit() // BYTES_PER_ENTRY, MOST_ENTRIES // 4)


class RidgeFactor(NamedTuple):
    """The factor of JᵀJ + diag(damping), to which a ridge had to be added."""

    cholesky: SparseFactor
    damping: Vector | float
    ridge: Vector


class NormalEquations:
    """JᵀJ for a finite canonical `unit`, whose columns have length one or zero, and these errors.

    `norms` are those that the columns had in J.

    Attributes
    ----------
    nonzero : ndarray
        Which columns are not zero.
    rounding : ndarray
        A diagonal that bounds the rounding in JᵀJ, by Gershgorin's theorem.
    """

    def __init__(
        self,
        unit: Sparse,
        errors: Vector,
        norms: Vector,
        layout: NormalPattern,
        work: Work,
        lagged: LaggedFactor | None = None,
    ) -> None:
        self._unit, self._errors, self._missing, self._work = unit, errors, layout.missing, work
        self._layout, self._norms, self._lagged, self.nonzero = layout, norms, lagged, norms > 0
        self.rounding = EPSILON * absolute_row_sums(unit, layout.dense_rows)
        if lagged is not None:
            lagged.move_on()

    @cached_property
    def triangle(self) -> Triangle:
        """The entries, without the dense rows of J that the pattern leaves out."""
        walk, pattern = self._layout.walk, self._layout.pattern
        values = walk.multiply(self._unit.data, pattern.upper.indptr, pattern.upper.indices)
        return Triangle(pattern, values, self._work)

    def ridges(self, multiple: float = RIDGE) -> Iterator[Vector]:
        """Yield ever larger diagonals that cover the errors of JᵀJ and fill its zero columns."""
        noise = (RANK_MARGIN * self._errors) ** 2  # the curvature that J's errors could account for
        while True:
            yield np.where(self.nonzero, multiple * self.rounding + noise, 1.0)
            multiple *= RIDGE_GROWTH

    def scaled(self, lengths: Vector) -> Triangle:
        """Return JᵀJ for columns of these lengths. A zero column gets just its diagonal entry."""
        pattern = self.triangle.pattern
        values, zero = scaled_entries(pattern.upper, self.triangle.values, lengths), ~self.nonzero
        values[pattern.diagonal[zero]] = lengths[zero] ** 2
        return Triangle(pattern, values, self._work)

    @cached_property
    def undamped(self) -> RidgeFactor:
        """The factor with the least ridge that gives one."""
        return next(filter(None, (self._factor(0.0, ridge) for ridge in self.ridges())))

    def damped(self, damping: Vector) -> RidgeFactor | None:
        """Return the factor of JᵀJ + diag(damping), if the first ridge gives one."""
        return self._factor(damping, next(self.ridges()))

    def solve(self, factor: RidgeFactor, right: Vector) -> Vector:
        """Solve with the factored matrix, as if it had no ridge."""
        rough = factor.cholesky.solve(right)
        if self._stands(rough, right, factor.ridge):
            return rough
        return np.where(self.nonzero, self.refine(factor, right, rough)[0], rough)

    def solve_undamped(self, right: Vector) -> Vector:
        """Solve with JᵀJ, by way of an earlier point's factor while that is the cheaper."""
        lagged = self._lagged
        if lagged is not None and "undamped" not in vars(self):
            found = lagged.solve(self._product, self._norms, self.nonzero * right)
            if found is not None and self._stands(found, right, next(self.ridges())):
                return np.where(self.nonzero, found, right)
        solution = self.solve(self.undamped, right)
        if lagged is not None and self._stands(solution, right, self.undamped.ridge):
            analysis = self.triangle.pattern.analysis
            each = step_work(self._unit, 2) + analysis.solve_work
            lagged.keep(self.undamped.cholesky, self._norms, analysis.work / each)
        return solution

    def _product(self, vector: Vector) -> tuple[Vector, float]:
        self._work.products += 1
        return normal_product(self._unit, vector)

    def _stands(self, solution: Vector, right: Vector, ridge: Vector) -> bool:
        """Whether a solution needs no refinement."""
        size = norm(solution) or 1.0
        unit = solution / size
        from_ridge = size * dot(unit, self.nonzero * ridge * unit)
        return from_ridge <= HARMLESS_SHARE * dot(unit, right) and not self._missing

    def refine(
        self, factor: RidgeFactor, right: Vector, rough: Vector
    ) -> tuple[Vector, list[Vector]]:
        """Refine a solve in the columns that are not zero. Return it and the null vectors met."""
        jacobian, damping, errors = self._unit, factor.damping, self._errors
        right, rough = self.nonzero * right, self.nonzero * rough
        size = norm(right)
        if size == 0:
            return np.zeros_like(right), []
        right, rough, solution = right / size, rough / size, np.zeros_like(right)
        # The basis is orthonormal in units of J's error, so a null vector's image is about one.
        basis: list[Vector] = []
        images: list[Vector] = []
        triangle, slopes = np.zeros((MOST_DIRECTIONS, MOST_DIRECTIONS)), np.zeros(MOST_DIRECTIONS)
        weights, null = np.zeros(0), np.zeros((0, 0))
        for k in range(MOST_DIRECTIONS):
            parts = _extend(basis, errors * rough)
            if not parts[-1] > EPSILON * norm(parts):
                basis.pop()
                break
            direction = basis[k] / errors
            image = jacobian @ direction
            self._work.products += 1
            if np.any(damping):
                image = np.r_[image, damping**0.5 * direction]
            triangle[: k + 1, k], slopes[k] = _extend(images, image), dot(right, direction)

            _, values, vectors = svd(triangle[: k + 1, : k + 1], lapack_driver="gesvd")
            kept = values > RANK_MARGIN
            along = vectors[kept] @ slopes[: k + 1] / values[kept]
            last, weights = np.r_[weights, 0.0], along / values[kept] @ vectors[kept]
            solution, null = combination(basis, weights) / errors, vectors[~kept]
            # A proposal that is mostly null can hide a useful part with this long an image.
            hidden, change = RANK_MARGIN * norm(parts), weights - last
            if (
                k > self._missing  # each missing row can take a direction that changes little
                and norm(change) <= TOLERANCE * norm(weights)
                and max(norm(values * (vectors @ change)), hidden) <= TOLERANCE * norm(along)
            ):
                break

            residual = (right - normal_product(jacobian, solution)[0] - damping * solution) / errors
            self._work.products += 1
            if len(null):
                coordinates = [dot(unit, residual) for unit in basis]
                residual -= combination(basis, null @ coordinates @ null)
            rough = factor.cholesky.solve(residual * errors)
        return size * solution, [combination(basis, vector) / errors for vector in null]

    def _factor(self, damping: Vector | float, ridge: Vector) -> RidgeFactor | None:
        cholesky = self.triangle.cholesky(damping + ridge)
        return None if cholesky is None else RidgeFactor(cholesky, damping, ridge)


def _extend(basis: list[Vector], vector: Vector) -> Vector:
    """Add a vector of our own to an orthonormal basis, and return its coordinates in that."""
    parts = np.zeros(len(basis) + 1)
    for _ in range(2):  # one pass leaves too much where nearly everything cancels
        for i, known in enumerate(basis):
            part = dot(known, vector)
            vector -= part * known
            parts[i] += part
    parts[-1] = norm(vector)
    basis.append(vector / (parts[-1] or 1.0))
    return parts
