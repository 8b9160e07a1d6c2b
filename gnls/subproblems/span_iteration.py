"""The loop that ``"ssm"`` and ``"bordered"`` share, which finds the optimal step by products alone.

Each round solves the subproblem exactly on a small span: the last step d, the last estimate v of
B's leftmost eigenvector, the residual r = (B + λI)d + g, and new directions. Inside the ball the
new direction is Newton's, by CG. On the boundary each method has its own.

A small r shows only that d is stationary. It is the global minimizer if B + λI ⪰ 0 too, and in the
hard case nothing built from g can tell. So CG is then run on B + λI from a random vector. It cannot
converge while that vector has a part of negative curvature, and a direction that has such curvature
joins the span.

A step that is wanted to k digits may spend about (1 + k²)(n + 100) products. Only a large and
very ill-conditioned B needs them all, and the best step so far is then returned.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from math import inf, log, log10, sqrt
from typing import TypeAlias

import numpy as np

from ..linalg._operator import Symmetric, norm
from ..linalg.arrays import EPSILON, Vector
from ..linalg.preconditioners import Precondition
from .conjugate_gradient import Leg
from .interface import Step, Subproblem
from .projected_cg import projected_legs
from .span import Estimate, Span

Search: TypeAlias = Callable[[Estimate], list[Vector]]

# A small problem is allowed the products of one with this many more variables.
SPARE_SIZE = 100
# After this many rounds in a row that lower neither Q nor the residual, rounding is at fault.
PATIENCE = 3
# The error of a curvature that comes from a product, relative to ‖B‖.
ROUNDING = 8 * EPSILON
# The most that a Newton solve may leave of its residual.
FORCING = 0.1
# The test for negative curvature may always take this many steps.
FEWEST_PROBES = 5


class SpanIteration(Subproblem):
    """Steps that are refined until they are optimal. A later radius starts from the last step."""

    def __init__(self, hessian: Symmetric, gradient: Vector, accuracy: float) -> None:
        self._hessian, self._gradient = hessian, gradient
        self._accuracy = max(accuracy, EPSILON)
        self._allowance = int((1 + log10(self._accuracy) ** 2) * (hessian.size + SPARE_SIZE))
        self._limit = 0
        self._random = np.random.default_rng(0)
        self._rounding = ROUNDING * norm(hessian.matvec(self._random_unit()))
        self._last: Estimate | None = None

    def step(self, radius: float) -> Step:
        self._limit = self._hessian.work.products + self._allowance
        if self._last is not None:
            span = self._span(self._last, [self._gradient])
        elif self._gradient.any():
            span = self._first_span()
        else:
            span = Span(self._hessian, self._gradient, [self._random_unit()])
        found = self._stationary(self._minimize(span, radius), radius)
        while (bend := self._missed_curvature(found.step, radius)) is not None:
            lower = self._minimize(self._span(found, [bend]), radius)
            if not lower.step.value < found.step.value:
                break
            found = self._stationary(lower, radius)
        self._last, self.exhausted = found, not self._products_left()
        return found.step._replace(vector=found.step.vector.copy())

    @abstractmethod
    def _first_span(self) -> Span:
        """Return a span to start from. It holds g, so that no step is worse than Cauchy's."""

    @abstractmethod
    def _search(self, radius: float) -> Search:
        """Return a function that gives the new directions for a step on this boundary."""

    def _preconditioner(self, shift: float) -> Precondition | None:
        """Return an approximate inverse of B + shift·I, if the method has one."""
        return None

    def _products_left(self) -> int:
        return max(0, self._limit - self._hessian.work.products)

    def _stationary(self, found: Estimate, radius: float) -> Estimate:
        search, idle = self._search(radius), 0
        least_value, least_residual = inf, inf
        while self._products_left():
            value, residual = found.step.value, norm(found.residual)
            gained = least_value - value > self._accuracy * -value or residual < least_residual / 2
            idle = 0 if gained else idle + 1
            if residual <= self._tolerance(found.step) or idle == PATIENCE:
                break
            least_value, least_residual = min(least_value, value), min(least_residual, residual)
            new = search(found) if found.step.on_boundary else self._newton(found, 0.0, radius)
            found = self._minimize(self._span(found, [*new, found.residual]), radius)
        return found

    def _tolerance(self, step: Step) -> float:
        """The residual that counts as zero: a share of its terms, and the rounding in Bd."""
        terms = max(norm(self._gradient), step.multiplier * step.norm)
        return (self._accuracy + ROUNDING) * terms + 2 * self._rounding * step.norm

    def _newton(self, found: Estimate, shift: float, radius: float) -> list[Vector]:
        """Solve (B + shift·I)z = −r, with z tangent to the boundary if the step is on it."""
        step = found.step
        accuracy = self._tolerance(step) / norm(found.residual) / 2
        if step.on_boundary:
            # λ is not yet right, so a solve need not do more than square the relative residual.
            accuracy = max(accuracy, min(FORCING, self._accuracy / accuracy))
        normal = step.vector if step.on_boundary else None
        return self._correction(found.residual, shift, normal, accuracy, 2 * radius)

    def _correction(
        self, residual: Vector, shift: float, normal: Vector | None, accuracy: float, reach: float
    ) -> list[Vector]:
        """Return CG's solution, or its last point and direction if it goes beyond `reach`."""
        found = []
        for leg in self._legs(residual, shift, normal, accuracy):
            if leg.end is None or leg.leaves(reach):
                return [leg.start, leg.direction]
            found = [leg.end]
        return found

    def _missed_curvature(self, step: Step, radius: float) -> Vector | None:
        """Look for curvature far enough below −λ to matter at the accuracy wanted."""
        if self._hessian.semidefinite:
            return None
        size, share = self._hessian.size, sqrt(self._accuracy)
        shift = step.multiplier - self._accuracy * step.value / radius / radius + self._rounding
        # A random unit vector has about 1/√n along an eigenvector, and k Krylov steps find the
        # leftmost eigenvalue to about (ln n / k)² of the spectrum's width.
        path = self._legs(self._random_unit(), shift, None, FORCING * share / sqrt(size))
        path = islice(path, FEWEST_PROBES + int(log(size) / share))
        return next((leg.direction for leg in path if leg.end is None), None)

    def _legs(
        self, residual: Vector, shift: float, normal: Vector | None, accuracy: float
    ) -> Iterator[Leg]:
        inverse = self._preconditioner(shift)
        path = projected_legs(
            self._hessian, residual, accuracy, shift + self._rounding, normal, inverse
        )
        return islice(path, self._products_left())

    def _span(self, found: Estimate, directions: Iterable[Vector]) -> Span:
        vectors = [found.step.vector, found.eigenvector, *directions]
        return Span(self._hessian, self._gradient, vectors)

    def _minimize(self, span: Span, radius: float) -> Estimate:
        self._rounding = max(self._rounding, ROUNDING * max(map(norm, span.images)))
        return span.estimate(radius, self._rounding)

    def _random_unit(self) -> Vector:
        vector = self._random.standard_normal(self._hessian.size)
        return vector / norm(vector)
