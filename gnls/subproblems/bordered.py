"""Sorensen's method, which finds the optimal step from eigenvectors of a bordered matrix.

In units where Δ = 1, the leftmost eigenpair (θ, (ν, u)) of [[α, gᵀ], [g, B]] gives d = u/ν with
(B − θI)d = −g and B − θI ⪰ 0. So d is the optimal step for the radius ‖d‖, with λ = −θ. That radius
grows with α, and is 1 for an α within ‖g‖ of λmin(B), which rational interpolation finds.

In the hard case ν vanishes and u becomes B's leftmost eigenvector, while the second eigenpair holds
the rest of the step. So the step is always the exact one on a span that has the u and the last d.
A step inside the ball, where θ would be positive, comes from CG.
"""

from dataclasses import dataclass
from math import inf

import numpy as np

from ..linalg._operator import Symmetric, dot, norm
from ..linalg.arrays import Vector
from .bordered_matrix import BorderedMatrix
from .interface import StepMethod, Subproblem
from .span import Estimate, Span
from .span_iteration import Search, SpanIteration

# The case looks hard if λ + λmin(B) is below this share of λ, or |ν| below this share of ‖u‖.
NEARLY_HARD = 0.01


@dataclass(frozen=True)
class BorderedEigenvalue(StepMethod):
    """The optimal step by Sorensen's method, ``"bordered"``. It needs only products."""

    name = "bordered"

    def prepare(
        self, hessian: Symmetric, gradient: Vector, accuracy: float, multiplier: float = 0.0
    ) -> Subproblem:
        return BorderedSteps(hessian, gradient, accuracy)


class Corner:
    """The search for α, with the bracket that safeguards it."""

    def __init__(self, border: Vector) -> None:
        self.border, self._pull = border, norm(border)
        self._low, self._high, self._proposed = -inf, inf, inf

    def choose(self, found: Estimate) -> float:
        """Return the interpolated α, or else the one that fits the step so far, or else bisect."""
        step = found.step
        fitting = -step.multiplier - dot(self.border, step.vector) / step.norm
        self._high = min(self._high, found.eigenvalue + self._pull)
        for alpha in (self._proposed, fitting):
            if self._low < alpha < self._high:
                return alpha
        return (self._low + self._high) / 2 if self._low > -inf else self._high

    def learn(self, alpha: float, theta: float, eigenvector: Vector) -> None:
        """Narrow the bracket, and interpolate, from the leftmost eigenpair at `alpha`."""
        head, tail = abs(float(eigenvector[0])), norm(eigenvector[1:].copy())
        if tail < head:
            self._low = alpha
        else:
            self._low, self._high = max(self._low, theta - self._pull), alpha
        self._proposed = inf
        if min(head, tail) > NEARLY_HARD * max(head, tail):
            length = tail / head
            self._proposed = alpha + (alpha - theta) * (1 - length) * (1 + 1 / length) / length


class BorderedSteps(SpanIteration):
    """Refinement by the eigenvectors of one bordered matrix after another."""

    def __init__(self, hessian: Symmetric, gradient: Vector, accuracy: float) -> None:
        super().__init__(hessian, gradient, accuracy)
        self._matrix, self._failed = BorderedMatrix(hessian), False

    def _first_span(self) -> Span:
        return Span(self._hessian, self._gradient, [self._gradient])

    def _search(self, radius: float) -> Search:
        corner = Corner(self._gradient / radius)
        return lambda found: self._eigenvectors(found, corner, radius)

    def _eigenvectors(self, found: Estimate, corner: Corner, radius: float) -> list[Vector]:
        step = found.step
        if not self._failed:
            alpha = corner.choose(found)
            hard = step.multiplier + found.eigenvalue < NEARLY_HARD * step.multiplier
            pairs = self._matrix.leftmost(
                alpha,
                corner.border,
                start=np.append(1.0, step.vector / radius),
                count=2 if hard else 1,
                scale=max(step.multiplier, norm(corner.border)),
                error=self._tolerance(step) / radius / 2,
            )
            if pairs is not None:
                values, vectors = pairs
                corner.learn(alpha, float(values[0]), vectors[:, 0])
                return list(vectors[1:].T.copy())
        # Eigenvalues too crowded for ARPACK at one α will be so at the next.
        self._failed = True
        return self._newton(found, step.multiplier, radius)
