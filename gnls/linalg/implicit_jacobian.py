"""Everything that the solver asks of a Jacobian, done with products by J and Jᵀ alone."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import chain

import numpy as np

from ._operator import Symmetric, Work, dot, norm
from .arrays import Indices, Mask, Matrix, Vector, unit_vector
from .implicit import ProductsOnly, probes
from .jacobian import RANK_MARGIN, Jacobian
from .normal_cg import TOLERANCE, Solution, solve_normal

# The relative error of an exact column, as an iteration sees it after rounding many products.
PRODUCT_ERROR = 1e-12
# The most variables for which one CG solve each is a fair thing to start without being asked.
MOST_SOLVES = 500
# A variable with this share in a null vector is undetermined, however large the errors of J.
CLEAR_SHARE = 1e-3


class ImplicitJacobian(Jacobian):
    """A Jacobian that never forms JᵀJ. A subclass gives the products and the column norms."""

    dense = False

    def __init__(self, norms: Vector, errors: Vector | None, work: Work) -> None:
        self.norms, self.errors, self._work = norms, errors, work
        self._null: list[Vector] = []
        self._free: Mask | bool = True

    @abstractmethod
    def _weighted(self, rows: Vector | None, free: Mask | None) -> "ImplicitJacobian":
        """Return the new Jacobian for `reweighted`."""

    def reweighted(self, rows: Vector | None, free: Mask | None) -> "ImplicitJacobian":
        weighted = self._weighted(rows, free)
        weighted._free = self._free if free is None else free & self._free
        return weighted

    def normal(self, scale: Vector, truncate: bool) -> Symmetric:
        return ImplicitNormal(self, scale, truncate, self._work)

    def newton(self, gradient: Vector) -> Vector:
        return self._newton_from(self._solve(gradient / self._divisors), gradient)

    def null_directions(self) -> Iterator[Vector]:
        # Each vector costs n, and there can be nearly n held variables, so those are passed over.
        dead = self._unit_vectors(np.flatnonzero((self.norms == 0) & self._free))
        return chain(dead, (vector / self._units for vector in self._null))

    def inverse_block(self, indices: Indices) -> Matrix:
        block = np.empty((len(indices), len(indices)))
        for row, vector in zip(block, self._unit_vectors(indices), strict=True):
            column = self._inverse_times(vector)
            row[:] = np.inf if column is None else column[indices]
        return self._in_units(block, indices)

    def inverse_diagonal(self) -> Vector:
        size = len(self.norms)
        if size > MOST_SOLVES:
            raise ValueError(
                f"There is no affordable factor of JᵀJ, so each standard error takes an iterative "
                f"solve, and {size:,} are too many. Use `covariance(indices)` for those you need."
            )
        return np.array([self.inverse_block(np.array([j]))[0, 0] for j in range(size)])

    def rank(self) -> int:
        """Return the rank. It is an estimate if J is both large and short of rank."""
        live = self._divisors < np.inf
        size = len(live)
        if self._inverse_times(live * np.random.default_rng(0).standard_normal(size)) is not None:
            return int(live.sum())
        # The rank is the trace of the projection onto the range of JᵀJ.
        vectors = self._unit_vectors(range(size)) if size <= MOST_SOLVES else probes(size)
        images = ((z, self._unit_rmatvec(self._unit_matvec(z))) for z in vectors)
        trace = sum(dot(z, self._solve(image).vector) for z, image in images)
        return min(round(trace), int(live.sum()) - 1)

    @cached_property
    def _units(self) -> Vector:
        return np.where(self.norms > 0, self.norms, 1.0)

    @cached_property
    def _column_errors(self) -> Vector:
        errors = np.zeros(len(self.norms)) if self.errors is None else self.errors
        return np.fmin(errors, 1.0) + PRODUCT_ERROR

    @cached_property
    def _divisors(self) -> Vector:
        """The norms, but infinite for a column that is all error, at which CG would stop."""
        known = (self.norms > 0) & (RANK_MARGIN * self._column_errors < 1)
        return np.where(known, self.norms, np.inf)

    def _unit_matvec(self, vector: Vector) -> Vector:
        self._work.products += 1
        return self.matvec(vector / self._divisors)

    def _unit_rmatvec(self, vector: Vector) -> Vector:
        return self.rmatvec(vector) / self._divisors

    def _unit_vectors(self, indices: Iterable[int | np.integer]) -> Iterator[Vector]:
        return (unit_vector(len(self.norms), index) for index in indices)

    def _solve(self, right: Vector, steps: int | None = None) -> Solution:
        return solve_normal(
            self._unit_matvec, self._unit_rmatvec, self._column_errors, right, steps
        )

    def _newton_from(self, found: Solution, gradient: Vector) -> Vector:
        self._null = [] if found.null is None else [found.null]
        if found.null is None and found.residual > TOLERANCE:
            # CG's iterates only lengthen, so one that is cut short could pass for a short step.
            # It does point where J is too weak to be resolved, which the cost itself can explore.
            self._null = [found.vector]
            return np.where(gradient == 0, 0.0, np.copysign(np.inf, -gradient))
        return found.vector / -self._units

    def _inverse_times(self, right: Vector) -> Vector | None:
        """Solve with the equilibrated JᵀJ, or return None if `right` is outside its range."""
        found = self._solve(right)
        if found.null is None and found.residual > TOLERANCE:
            raise np.linalg.LinAlgError(
                "JᵀJ is too ill-conditioned to invert by products: the relative residual is still "
                f"{found.residual:.2g}."
            )
        share = min(self._column_errors.max() ** 0.5, CLEAR_SHARE)
        return found.vector if found.residual <= share else None

    def _in_units(self, block: Matrix, indices: Indices) -> Matrix:
        """Take equilibrated rows of the inverse, some infinite, to a symmetric block."""
        units = self._units[indices]
        return (block + block.T) / 2 / units / units[:, None]


class ImplicitNormal(ProductsOnly):
    """JᵀJ in the variables scale·x. With `truncate`, a zero column gets a unit curvature."""

    def __init__(self, jacobian: Jacobian, scale: Vector, truncate: bool, work: Work) -> None:
        super().__init__(len(scale), True, work)
        self._jacobian, self._scale = jacobian, scale.copy()
        self._filled = np.flatnonzero((jacobian.norms == 0) & truncate)

    def matvec(self, vector: Vector) -> Vector:
        self.work.products += 1
        image = self._jacobian.normal_product(vector / self._scale) / self._scale
        image[self._filled] = vector[self._filled]
        return image

    def curvature(self, vector: Vector) -> float:
        self.work.products += 1
        reach, filled = norm(self._jacobian.matvec(vector / self._scale)), vector[self._filled]
        return reach * reach + dot(filled, filled)

    def diagonal(self) -> Vector:
        return self._lengths**2

    @cached_property
    def _lengths(self) -> Vector:
        lengths = self._jacobian.norms / self._scale
        lengths[self._filled] = 1.0
        return lengths
