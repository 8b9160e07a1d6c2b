"""Nearly optimal steps for about one factorization a point, where factorizations are dear.

B + σI is factored for the last step's multiplier σ. With A its inverse, the optimal step for a
multiplier λ is a power series in (σ − λ)A applied to −Ag. So while λ is near σ, that step lies
close to the span of Ag, A²g and A³g, and Q is minimized there. A rejected step costs no new solve.

As in Nielsen's rule for Levenberg and Marquardt's method, λ may fall only threefold in a step,
which then ends inside the ball. Moré and Sorensen's iteration takes over where λ rises far above σ,
and where the damping has stopped mattering, so that the last steps are Newton's. From σ = 0 that
iteration would creep up on a large λ, so it starts from the λ of the span of Ag, g, Bg and B²g.
"""

from ..linalg._symmetric import Symmetric
from ..linalg._vectors import dot, norm
from ..linalg.arrays import Vector
from .interface import Step
from .more_sorensen import OptimalSteps
from .span import Span

# Three vectors give about nine tenths of the optimal decrease, or more, until λ is ten times σ.
VECTORS, MOST_RISE, MOST_FALL = 3, 10.0, 3.0
# Damping matters while the step would be this many times as long without it.
DAMPED = 2.0
# The share of the radius by which Moré and Sorensen's iteration may miss it.
TOLERANCE = 0.25


def inverse_powers(hessian: Symmetric, gradient: Vector, shift: float) -> Span:
    """Return the span of Ag, A²g and so on."""
    span, vector = Span(hessian, gradient, []), gradient / norm(gradient)
    while len(span.basis) < VECTORS and span.add(hessian.solve(vector, shift)):
        vector = span.basis[-1]
    return span


class OneFactorSteps(OptimalSteps):
    """Steps for a semidefinite B. The multiplier that it holds is σ."""

    def __init__(self, hessian: Symmetric, gradient: Vector, multiplier: float) -> None:
        super().__init__(hessian, gradient, TOLERANCE, multiplier)
        self._span: Span | None = None

    def step(self, radius: float) -> Step:
        hessian, gradient, shift = self._hessian, self._gradient, self._multiplier
        if self._span is None and gradient.any() and hessian.factor(shift):
            if shift == 0:
                return self._from_newton(radius)
            self._span = inverse_powers(hessian, gradient, shift)
        if self._span is not None and self._span.basis:
            step = self._span.step(radius)
            longest = self._span.length_for(shift / MOST_FALL)
            if step.on_boundary or step.norm > DAMPED * longest:
                if step.norm > longest:
                    return self._span.step(longest)
                if step.multiplier <= MOST_RISE * shift:
                    return step
            self._multiplier, self._span = step.multiplier, None
        return super().step(radius)

    def _from_newton(self, radius: float) -> Step:
        hessian, gradient = self._hessian, self._gradient
        newton = -hessian.solve(gradient, 0.0)
        length = norm(newton)
        if length <= radius:
            return Step(newton, dot(gradient, newton) / 2, 0.0, False, length)
        if length > (1 + TOLERANCE) * radius:
            span, power = Span(hessian, gradient, [newton]), gradient
            while len(span.basis) <= VECTORS and span.add(power):
                power = span.images[-1]
            self._multiplier = span.step(radius).multiplier
        return super().step(radius)
