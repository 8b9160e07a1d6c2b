"""Nearly optimal steps for about one factorization a point, where factorizations are dear.

B + σI is factored for the last step's multiplier σ. With A its inverse, the optimal step for a
multiplier λ is a power series in (σ − λ)A applied to −Ag. So while λ is near σ, that step lies
close to the span of Ag, A²g and A³g, and Q is minimized there. A rejected step costs no new solve.

As in Nielsen's rule for Levenberg and Marquardt's method, λ may fall only threefold in a step,
which then ends inside the ball. Moré and Sorensen's iteration takes over where λ rises far above σ,
and where the damping has stopped mattering, so that the last steps are Newton's.

With σ = 0 there is no guide to λ, and that iteration would creep up on it. So σ is taken from the
span of g, Bg, B²g and, if those leave it at zero, the Newton step.
"""

from ..linalg._operator import Symmetric, dot, norm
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
# Powers of B seldom reach the boundary unless the Cauchy step covers this share of the way.
WITHIN_REACH = 0.1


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
        hessian, gradient = self._hessian, self._gradient
        if self._multiplier == 0 and gradient.any() and (found := self._undamped(radius)):
            return found
        shift = self._multiplier
        if self._span is None and shift > 0 and gradient.any() and hessian.factor(shift):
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

    def _undamped(self, radius: float) -> Step | None:
        """Return a step that needs no damped factor, or else choose σ."""
        hessian, gradient = self._hessian, self._gradient
        span = Span(hessian, gradient, [gradient])
        if span.step(radius).norm > WITHIN_REACH * radius:
            self._multiplier = _with_powers(span).step(radius).multiplier
        if self._multiplier > 0 or not hessian.factor(0.0):
            return None
        newton = -hessian.solve(gradient, 0.0)
        length = norm(newton)
        if length <= radius:
            return Step(newton, dot(gradient, newton) / 2, 0.0, False, length)
        _with_powers(span).add(newton)
        step = span.step(radius)
        if length <= DAMPED * radius:
            return step._replace(multiplier=0.0)  # so that the next point tries Newton's first
        self._multiplier = step.multiplier
        return None


def _with_powers(span: Span) -> Span:
    """Extend the span of g by Bg, B²g and so on."""
    while 0 < len(span.basis) < VECTORS and span.add(span.images[-1]):
        pass
    return span
