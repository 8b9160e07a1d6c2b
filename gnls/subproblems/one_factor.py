"""Nearly optimal steps for about one factorization a point, where factorizations are dear.

B + σI is factored for the last step's multiplier σ. With A its inverse, the optimal step for a
multiplier λ is a power series in (σ − λ)A applied to −Ag. So while λ is near σ, that step lies
close to the span of Ag, A²g and A³g, and Q is minimized there. A rejected step costs no new solve.

As in Nielsen's rule for Levenberg and Marquardt's method, λ may fall only threefold in a step,
which then ends inside the ball. Moré and Sorensen's iteration takes over where λ rises far above σ,
and where the damping has stopped mattering, so that the last steps are Newton's.
"""

from math import inf

import numpy as np

from ..linalg._symmetric import Symmetric, Work
from ..linalg._vectors import dot, norm
from ..linalg.arrays import EPSILON, Vector
from ..linalg.storage import symmetric_operator
from .interface import Step
from .lanczos import TIGHT
from .more_sorensen import OptimalSteps

# Three vectors give about nine tenths of the optimal decrease, or more, until λ is ten times σ.
VECTORS, MOST_RISE, MOST_FALL = 3, 10.0, 3.0
# Damping matters while the step would be this many times as long without it.
DAMPED = 2.0
# The share of the radius by which Moré and Sorensen's iteration may miss it.
TOLERANCE = 0.25


class Span:
    """The subproblem on an orthonormal basis of Ag, A²g and so on."""

    def __init__(self, hessian: Symmetric, gradient: Vector, shift: float) -> None:
        self._basis: list[Vector] = []
        vector = gradient / norm(gradient)
        for _ in range(VECTORS):
            vector = hessian.solve(vector, shift)
            whole = norm(vector)
            for earlier in 2 * self._basis:  # twice, since most of the vector may cancel
                vector = vector - dot(vector, earlier) * earlier
            if not norm(vector) > EPSILON**0.5 * whole:
                break
            vector = vector / norm(vector)
            self._basis.append(vector)
        images = map(hessian.matvec, self._basis)
        matrix = np.array([[dot(image, other) for other in self._basis] for image in images])
        self._hessian = symmetric_operator((matrix + matrix.T) / 2, "hessian", Work())
        self._gradient = np.array([dot(gradient, other) for other in self._basis])

    def step(self, radius: float, guess: float) -> Step:
        """Return the optimal step in the span."""
        step = OptimalSteps(self._hessian, self._gradient, TIGHT, guess).step(radius)
        terms = (weight * vector for weight, vector in zip(step.vector, self._basis, strict=True))
        return step._replace(vector=sum(terms, np.zeros_like(self._basis[0])))

    def length_for(self, multiplier: float) -> float:
        """Return the radius at which the optimal step in the span has this multiplier."""
        if not self._hessian.factor(multiplier):
            return inf
        return norm(self._hessian.solve(self._gradient, multiplier))


class OneFactorSteps(OptimalSteps):
    """Steps for a semidefinite B. The multiplier that it holds is σ."""

    def __init__(self, hessian: Symmetric, gradient: Vector, multiplier: float) -> None:
        super().__init__(hessian, gradient, TOLERANCE, multiplier)
        self._span: Span | None = None

    def step(self, radius: float) -> Step:
        hessian, gradient, shift = self._hessian, self._gradient, self._multiplier
        if self._span is None and shift > 0 and gradient.any() and hessian.factor(shift):
            self._span = Span(hessian, gradient, shift)
        if self._span is not None:
            step = self._span.step(radius, shift)
            longest = self._span.length_for(shift / MOST_FALL)
            if step.on_boundary or step.norm > DAMPED * longest:
                if step.norm > longest:
                    return self._span.step(longest, shift / MOST_FALL)
                if step.multiplier <= MOST_RISE * shift:
                    return step
            self._multiplier, self._span = step.multiplier, None
        return super().step(radius)
