"""Everything that the solver asks of a Jacobian, done with products by J and Jᵀ alone.

Systems with JᵀJ are solved by CG, with the columns of J at unit length. Where JᵀJ is singular, any
part of the right side that is outside its range, be it only rounding, stops the residual from
falling and then turns the search direction into a null vector of J. That is watched for.

A `LinearOperator` shows no entries, so sizes are estimated. For z with independent entries of mean
zero and variance one, the expected square of (Jᵀz)ⱼ is the squared norm of column j.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ._operator import Symmetric, Work, dot, norm
from .arrays import Indices, LinearMap, Mask, Matrix, Vector, require_finite, unit_vector
from .conjugate_gradient import conjugate_gradient
from .jacobian import RANK_MARGIN, Jacobian
from .operator import PROBES, MatrixFree, checked_product, probes

# The relative residual that ends CG.
TOLERANCE = 1e-10
# Rounding makes CG take more than n steps: many times more, when n is small.
STEPS_PER_VARIABLE, SPARE_STEPS = 10, 10_000
# The relative error of an exact column, as an iteration sees it after rounding many products.
PRODUCT_ERROR = 1e-12
# The most variables for which one CG solve each is a fair thing to start without being asked.
MOST_SOLVES = 500
# A variable with this share in a null vector is undetermined, however large the errors of J.
CLEAR_SHARE = 1e-3
# The size of the terms in Jv is needed only roughly.
TERM_PROBES = 4


class CGSolution(NamedTuple):
    """Where CG ended, with the residual relative to the right side, and any null vector met."""

    vector: Vector
    residual: float
    null: Vector | None = None

    @property
    def unfinished(self) -> bool:
        """Whether CG neither converged nor met a null vector."""
        return self.null is None and not self.residual <= TOLERANCE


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
        zero = self._unit_vectors(np.flatnonzero((self.norms == 0) & self._free))
        return chain(zero, (vector / self._units for vector in self._null))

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
        resolved = self._divisors < np.inf
        size = len(resolved)
        probe = resolved * np.random.default_rng(0).standard_normal(size)
        if self._inverse_times(probe) is not None:
            return int(resolved.sum())
        # The rank is the trace of the projection onto the range of JᵀJ.
        vectors = self._unit_vectors(range(size)) if size <= MOST_SOLVES else probes(size)
        images = ((z, self._unit_product(z)[0]) for z in vectors)
        trace = sum(dot(z, self._solve(image).vector) for z, image in images)
        return min(round(trace), int(resolved.sum()) - 1)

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

    def _unit_product(self, vector: Vector) -> tuple[Vector, float]:
        """Return JᵀJv and ‖Jv‖² for unit columns. The latter is zero if J's errors explain it."""
        self._work.products += 1
        image, square = self._product_and_square(vector / self._divisors)
        if self.errors is None:
            error = PRODUCT_ERROR * norm(vector)
        else:
            error = norm(self._column_errors * vector)
        return image / self._divisors, square if square > (RANK_MARGIN * error) ** 2 else 0.0

    def _product_and_square(self, vector: Vector) -> tuple[Vector, float]:
        image = self.matvec(vector)
        return self.rmatvec(image), dot(image, image)

    def _unit_vectors(self, indices: Iterable[int | np.integer]) -> Iterator[Vector]:
        return (unit_vector(len(self.norms), index) for index in indices)

    def _solve(
        self,
        right: Vector,
        tolerance: float = TOLERANCE,
        gives_up: Callable[[int, float], bool] = lambda steps, residual: False,
    ) -> CGSolution:
        """Solve with the equilibrated JᵀJ, unless it `gives_up` at the least residual so far."""
        size = norm(right)
        if size == 0:
            return CGSolution(right.copy(), 0.0)
        point = best = np.zeros_like(right)
        residual = least = 1.0
        path = conjugate_gradient(self._unit_product, right / -size, tolerance)
        for k, iterate in enumerate(islice(path, STEPS_PER_VARIABLE * len(right) + SPARE_STEPS), 1):
            if iterate.end is None:
                return CGSolution(size * best, least, residual * iterate.direction)
            point, residual = iterate.end, iterate.residual
            if residual < least:
                best, least = point, residual
            if gives_up(k, least):
                break
        return CGSolution(size * point, residual)

    def _newton_from(self, found: CGSolution, gradient: Vector) -> Vector:
        self._null = [] if found.null is None else [found.null]
        if found.unfinished:
            # CG's iterates only lengthen, so one that is cut short could pass for a short step.
            # It does point where J is too weak to be resolved, which the cost itself can explore.
            self._null = [found.vector]
            return np.where(gradient == 0, 0.0, np.copysign(np.inf, -gradient))
        return found.vector / -self._units

    def _inverse_times(self, right: Vector) -> Vector | None:
        """Solve with the equilibrated JᵀJ, or return None if `right` is outside its range."""
        found = self._solve(right)
        if found.unfinished:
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


class ImplicitNormal(MatrixFree):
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
        length, filled = norm(self._jacobian.matvec(vector / self._scale)), vector[self._filled]
        return length * length + dot(filled, filled)

    def diagonal(self) -> Vector:
        return self._lengths**2

    @cached_property
    def _lengths(self) -> Vector:
        lengths = self._jacobian.norms / self._scale
        lengths[self._filled] = 1.0
        return lengths


class OperatorJacobian(ImplicitJacobian):
    """J as a `LinearOperator`, whose products are checked."""

    def __init__(self, operator: Any, work: Work, errors: Vector | None = None) -> None:
        rows, columns = operator.shape
        self.stored = operator
        self._matvec = checked_product(operator.matvec, rows, "(jac @ v)")
        self._rmatvec = checked_product(operator.rmatvec, columns, "(jac.T @ v)")
        super().__init__(self._estimated_norms(), errors, work)
        self._finite = bool(np.isfinite(self.norms).all())

    def matvec(self, vector: Vector) -> Vector:
        return self._checked(self._matvec(vector), vector, "(jac @ v)")

    def rmatvec(self, vector: Vector) -> Vector:
        return self._checked(self._rmatvec(vector), vector, "(jac.T @ v)")

    def absolute_matvec(self, vector: Vector) -> Vector:
        if not np.isfinite(vector).all():  # the caller's product need not cope with that
            return np.full(self.stored.shape[0], np.inf)
        return _typical_size(lambda z: self._matvec(z * vector), len(vector), TERM_PROBES)

    def _weighted(self, rows: Vector | None, free: Mask | None) -> "OperatorJacobian":
        left = np.ones(1) if rows is None else rows.copy()
        right = np.ones(1) if free is None else free.astype(np.float64)
        operator = LinearOperator(
            self.stored.shape,
            matvec=lambda v: left * self._matvec(right * v.ravel()),
            rmatvec=lambda v: right * self._rmatvec(left * v.ravel()),
            dtype=np.float64,
        )
        return OperatorJacobian(operator, self._work, self.errors)

    def _estimated_norms(self) -> Vector:
        rows, columns = self.stored.shape
        if columns <= PROBES:
            return np.array([norm(self._matvec(unit)) for unit in np.eye(columns)])
        return _typical_size(self._rmatvec, rows, PROBES)

    def _checked(self, image: Vector, vector: Vector, name: str) -> Vector:
        # A Jacobian that was never finite has said so through its norms, and the solver decides.
        if self._finite and not np.isfinite(image).all() and np.isfinite(vector).all():
            require_finite(image, name)
        return image


def _typical_size(product: LinearMap, size: int, count: int) -> Vector:
    """Estimate the norm of each row of the matrix behind `product`."""
    images = map(product, _rough_signs(size, count))
    total = np.abs(next(images))
    for image in images:
        np.hypot(total, image, out=total)
    total /= count**0.5
    return total


def _rough_signs(size: int, count: int) -> Iterator[Vector]:
    """Yield seeded signs of slightly uneven size, since exact ones could cancel every time."""
    generator = np.random.default_rng(0)
    for _ in range(count):
        spread = generator.uniform(-0.2, 0.2, size)
        yield np.copysign(0.9, spread) + spread
