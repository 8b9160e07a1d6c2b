"""Hager's sequential subspace method, as Lukšan, Matonoha and Vlček (2004) describe it.

It finds the optimal step by products alone. Each round solves the subproblem exactly on a small
span: the last step d, the last estimate v of B's leftmost eigenvector, the residual
r = (B + λI)d + g, and new directions. Inside the ball the new direction is Newton's, by CG. On the
boundary it is that of sequential quadratic programming (SQP), which converges quadratically:

    (B + λI)z + νd = −r,    dᵀz = 0.

CG finds z in the plane orthogonal to d. It needs B + λI definite there, so λ is kept above
‖Bv − σv‖ − σ, where σ = vᵀBv. That bound binds near the hard case, where v must converge too, and
then the same kind of correction to v joins the span. A few Lanczos steps give the first d.

A small r shows only that d is stationary. It is the global minimizer if B + λI ⪰ 0 too, and in the
hard case nothing built from g can tell. So CG is then run on B + λI from a random vector. It cannot
converge while that vector has a part of negative curvature, and a direction that has such curvature
joins the span.

A step that is wanted to k digits may spend about (1 + k²)(n + 100) products. Only a large and
very ill-conditioned B needs them all, and the best step so far is then returned.

Sorensen's method in `bordered` shares these rounds, with its own directions on the boundary.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from math import inf, log, log10, sqrt

import numpy as np

from ..linalg._operator import Symmetric, norm
from ..linalg.arrays import EPSILON, LinearMap, Vector
from ..linalg.conjugate_gradient import CGIterate, cg_iterates
from ..linalg.lanczos import StoredVectors
from .interface import Step, Subproblem, require_count
from .krylov import Preconditioned
from .subspace import Span, SpanSolution

# The length of the random part of the Lanczos start, beside the gradient's.
RANDOM_SHARE = 0.01
# A preconditioner for B + λI is kept until λ has changed by this factor.
STALE = 10.0
# A small problem is allowed the products of one with this many more variables.
SPARE_SIZE = 100
# After this many rounds in a row that lower neither Q nor the residual, rounding is at fault.
MOST_STAGNANT = 3
# The error of a curvature that comes from a product, relative to ‖B‖.
ROUNDING = 8 * EPSILON
# The most that a Newton solve may leave of its residual.
FORCING = 0.1
# The test for negative curvature may always take this many steps.
FEWEST_PROBES = 5
# Up to this size, n vectors are cheap to hold: 8 MB.
DENSE_SIZE = 1000


@dataclass(frozen=True)
class SequentialSubspace(Preconditioned):
    """The optimal step by Hager's method, ``"ssm"``. It needs only products.

    Parameters
    ----------
    lanczos_steps : int
        The dimension of the Krylov space that gives the first step.
    preconditioner : str, matrix, LinearOperator or callable, optional
        The name of a preconditioner M, or M⁻¹ in the variables of the subproblem. It speeds up CG,
        and leaves the ball Euclidean.
    """

    name = "ssm"
    lanczos_steps: int = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count(self.lanczos_steps, "lanczos_steps", 1)

    def prepare(
        self, hessian: Symmetric, gradient: Vector, accuracy: float, multiplier: float = 0.0
    ) -> Subproblem:
        inverse_for = partial(self._inverse_for, hessian)
        return SQPSteps(hessian, gradient, accuracy, self.lanczos_steps, inverse_for)


class SpanIteration(Subproblem):
    """Steps that are refined until they are optimal. A later radius starts from the last step."""

    def __init__(self, hessian: Symmetric, gradient: Vector, accuracy: float) -> None:
        self._hessian, self._gradient = hessian, gradient
        self._accuracy = max(accuracy, EPSILON)
        self._allowance = int((1 + log10(self._accuracy) ** 2) * (hessian.size + SPARE_SIZE))
        self._limit = 0
        self._random = np.random.default_rng(0)
        self._rounding = ROUNDING * norm(hessian.matvec(self._random_unit()))
        self._last: SpanSolution | None = None

    def step(self, radius: float) -> Step:
        self._limit = self._hessian.work.products + self._allowance
        if self._last is not None:
            span = self._span(self._last, [self._gradient])
        elif self._gradient.any():
            span = self._first_span()
        else:
            span = Span(self._hessian, self._gradient, [self._random_unit()])
        found = self._stationary(self._minimize(span, radius), radius)
        while (direction := self._missed_curvature(found.step, radius)) is not None:
            lower = self._minimize(self._span(found, [direction]), radius)
            if not lower.step.value < found.step.value:
                break
            found = self._stationary(lower, radius)
        self._last, self.exhausted = found, not self._products_left()
        return found.step._replace(vector=found.step.vector.copy())

    @abstractmethod
    def _first_span(self) -> Span:
        """Return a span to start from. It holds g, so that no step is worse than Cauchy's."""

    @abstractmethod
    def _boundary_directions(self, found: SpanSolution, radius: float) -> list[Vector]:
        """Return the new directions for a step that is on the boundary."""

    def _preconditioner(self, shift: float) -> LinearMap | None:
        """Return an approximate inverse of B + shift·I, if the method has one."""
        return None

    def _products_left(self) -> int:
        return max(0, self._limit - self._hessian.work.products)

    def _stationary(self, found: SpanSolution, radius: float) -> SpanSolution:
        """Refine a step until it is stationary, or can be improved no further."""
        least_value, least_residual, stagnant = inf, inf, 0
        while self._products_left():
            value, residual = found.step.value, norm(found.residual)
            gained = least_value - value > self._accuracy * -value or residual < least_residual / 2
            stagnant = 0 if gained else stagnant + 1
            if residual <= self._tolerance(found.step) or stagnant == MOST_STAGNANT:
                break
            least_value, least_residual = min(least_value, value), min(least_residual, residual)
            if found.step.on_boundary:
                new = self._boundary_directions(found, radius)
            else:
                new = self._newton(found, 0.0, radius)
            found = self._minimize(self._span(found, [*new, found.residual]), radius)
        return found

    def _tolerance(self, step: Step) -> float:
        """The residual that counts as zero: a share of its terms, and the rounding in Bd."""
        terms = max(norm(self._gradient), step.multiplier * step.norm)
        return (self._accuracy + ROUNDING) * terms + 2 * self._rounding * step.norm

    def _newton(self, found: SpanSolution, shift: float, radius: float) -> list[Vector]:
        """Solve (B + shift·I)z = −r, with z tangent to the boundary if the step is on it."""
        step = found.step
        accuracy = self._tolerance(step) / norm(found.residual) / 2
        if step.on_boundary:
            # λ is not yet right, so a solve need not do more than square the relative residual.
            accuracy = max(accuracy, min(FORCING, self._accuracy / accuracy))
        normal = step.vector if step.on_boundary else None
        return self._correction(found.residual, shift, normal, accuracy, 2 * radius)

    def _correction(
        self, residual: Vector, shift: float, normal: Vector | None, accuracy: float, limit: float
    ) -> list[Vector]:
        """Return CG's solution, or its last point and direction if it goes beyond `limit`."""
        found = []
        for iterate in self._projected_cg(residual, shift, normal, accuracy):
            if iterate.end is None or iterate.end_norm >= limit:
                return [iterate.start, iterate.direction]
            found = [iterate.end]
        return found

    def _missed_curvature(self, step: Step, radius: float) -> Vector | None:
        """Look for curvature far enough below −λ to matter at the accuracy wanted."""
        if self._hessian.semidefinite:
            return None
        size, share = self._hessian.size, sqrt(self._accuracy)
        shift = step.multiplier - self._accuracy * step.value / radius / radius + self._rounding
        # A random unit vector has about 1/√n along an eigenvector, and k Krylov steps find the
        # leftmost eigenvalue to about (ln n / k)² of the spectrum's width.
        path = self._projected_cg(self._random_unit(), shift, None, FORCING * share / sqrt(size))
        path = islice(path, FEWEST_PROBES + int(log(size) / share))
        return next((iterate.direction for iterate in path if iterate.end is None), None)

    def _projected_cg(
        self, residual: Vector, shift: float, normal: Vector | None, accuracy: float
    ) -> Iterator[CGIterate]:
        """Yield CG's steps on (B + shift·I)z = −residual, with z orthogonal to any `normal`.

        Taking the normal's part out of every residual, in the inner product of M⁻¹, keeps the
        iterates in that plane. Taking out the earlier residuals in the same way, where there is
        room to keep them all, makes CG end in n steps however ill-conditioned B is.
        """
        size, constraints = self._hessian.size, int(normal is not None)
        capacity, steps = constraints, self._products_left()
        if size <= DENSE_SIZE:
            capacity, steps = size, min(steps, size - constraints)
        stored = StoredVectors(size, capacity, self._preconditioner(shift), sweeps=1)
        if normal is not None:
            stored.normalize(normal)
        shift += self._rounding
        path = cg_iterates(self._hessian, residual, accuracy, shift, stored.normalize)
        return islice(path, steps)

    def _span(self, found: SpanSolution, directions: Iterable[Vector]) -> Span:
        vectors = [found.step.vector, found.eigenvector, *directions]
        return Span(self._hessian, self._gradient, vectors)

    def _minimize(self, span: Span, radius: float) -> SpanSolution:
        self._rounding = max(self._rounding, ROUNDING * max(map(norm, span.images)))
        return span.solution(radius, self._rounding)

    def _random_unit(self) -> Vector:
        vector = self._random.standard_normal(self._hessian.size)
        return vector / norm(vector)


class SQPSteps(SpanIteration):
    """Refinement by SQP steps."""

    def __init__(
        self,
        hessian: Symmetric,
        gradient: Vector,
        accuracy: float,
        lanczos_steps: int,
        inverse_for: Callable[[float], LinearMap | None],
    ) -> None:
        super().__init__(hessian, gradient, accuracy)
        self._lanczos_steps, self._inverse_for = lanczos_steps, inverse_for
        self._inverse_shift = inf
        self._inverse: LinearMap | None = None

    def _preconditioner(self, shift: float) -> LinearMap | None:
        if not shift / STALE <= self._inverse_shift <= shift * STALE:
            self._inverse = self._inverse_for(shift)
            self._inverse_shift = shift
        return self._inverse

    def _first_span(self) -> Span:
        start = self._gradient / norm(self._gradient)
        if not self._hessian.semidefinite:  # or the hard case's eigenvector would never enter
            start += RANDOM_SHARE * self._random_unit()
        span = Span(self._hessian, self._gradient, [start])
        span.add_powers(self._lanczos_steps)
        span.add(self._gradient)
        return span

    def _boundary_directions(self, found: SpanSolution, radius: float) -> list[Vector]:
        safe = norm(found.eigen_residual) - found.eigenvalue
        if found.eigenvalue >= 0 or found.step.multiplier >= safe:
            return self._newton(found, found.step.multiplier, radius)
        rotation = self._correction(found.eigen_residual, safe, found.eigenvector, FORCING, inf)
        return [*self._newton(found, safe, radius), *rotation]
