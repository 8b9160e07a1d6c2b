"""The default step method, which picks whatever has measured best for the operator at hand.

Where a factor of B costs less than products, that is the optimal step: solved closely while a
factorization is cheap, and from about one factorization a point when it is not. Otherwise it is a
Krylov step. For JᵀJ the shifted Steihaug–Toint step does best, with the diagonal as its
preconditioner: an incomplete factor saves products, but costs as much as it saves. A B that may be
indefinite gets GLTR, which finds negative curvature even at a saddle point.

The one factorization is of B + σI, for the last step's multiplier σ. With A its inverse, the
optimal step for a multiplier λ is a power series in (σ − λ)A applied to −Ag. So while λ is near σ,
that step lies close to the span of Ag, A²g and A³g, and Q is minimized there. A rejected step costs
no new solve.

As in Nielsen's rule for Levenberg and Marquardt's method, λ may fall only threefold in a step,
which then ends inside the ball. Moré and Sorensen's iteration takes over where λ rises far above σ,
and where the damping has stopped mattering, so that the last steps are Newton's.

With σ = 0 there is no guide to λ, and that iteration would creep up on it. So σ is taken from the
span of g, Bg, B²g and, if those leave it at zero, the Newton step. Where the first three already
hold a nearly optimal step, no factor is needed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

from ..linalg._operator import Symmetric, dot, norm
from ..linalg.arrays import Vector
from ..linalg.operator import MatrixFree
from .gltr import GLTR
from .interface import Step, StepMethod, Subproblem
from .krylov import Preconditioned
from .luksan import ShiftedSteihaugToint
from .more_sorensen import MoreSorensen, OptimalSteps
from .subspace import Span

# Up to this n, a factorization is cheap beside the Jacobian that a poor step costs. So the
# tolerance is tighter than the usual tenth.
SMALL, SMALL_TOLERANCE = 200, 0.01
# Beyond that n, the share of the radius by which Moré and Sorensen's iteration may miss it.
TOLERANCE = 0.25
# Three vectors give about nine tenths of the optimal decrease, or more, until λ is ten times σ.
VECTORS, MOST_RISE, MOST_FALL = 3, 10.0, 3.0
# Damping matters while the step would be this many times as long without it.
DAMPED = 2.0
# Powers of B seldom reach the boundary unless the Cauchy step covers this share of the way.
WITHIN_REACH = 0.1
# A step from products alone is taken if it lacks at most this share of the optimal decrease.
SHORTFALL = 0.1
# Where products are known to converge quickly, no step is solved less closely than this.
CLOSE = 1e-2


@dataclass(frozen=True)
class Automatic(Preconditioned):
    """``"auto"``: the optimal step where a factorization is affordable, else a Krylov step.

    Parameters
    ----------
    preconditioner : str, matrix, LinearOperator or callable, optional
        If one is given, the step is always that of ``"sst"`` with it.
    """

    name = "auto"

    def prepare(
        self, hessian: Symmetric, gradient: Vector, accuracy: float, multiplier: float = 0.0
    ) -> Subproblem:
        plan = self.preconditioner is None and _plan(hessian, gradient)
        if plan is True:
            subproblem = _optimal_steps(hessian, gradient, multiplier)
            subproblem.chosen = MoreSorensen.name
            return subproblem
        method = self._krylov_method(hessian)
        if plan is False:
            subproblem = method.prepare(hessian, gradient, accuracy, multiplier)
        else:
            shorter = partial(method.prepare, hessian, gradient, min(accuracy, CLOSE), multiplier)
            subproblem = KnownNewton(gradient, plan, shorter)
        subproblem.chosen = method.name
        return subproblem

    def _krylov_method(self, hessian: Symmetric) -> StepMethod:
        if self.preconditioner is not None:
            return ShiftedSteihaugToint(preconditioner=self.preconditioner)
        return ShiftedSteihaugToint(preconditioner="jacobi") if hessian.semidefinite else GLTR()


def _plan(hessian: Symmetric, gradient: Vector) -> Vector | bool:
    if isinstance(hessian, MatrixFree) and hessian.size > SMALL:
        return hessian.plan(gradient)
    return hessian.can_factor()


class KnownNewton(Subproblem):
    """The Newton step from CG, or if that is too long, the steps that `prepare` gives."""

    def __init__(self, gradient: Vector, newton: Vector, prepare: Callable[[], Subproblem]) -> None:
        self._newton = Step(newton, dot(gradient, newton) / 2, 0.0, False, norm(newton))
        self._shorter = cache(prepare)

    def step(self, radius: float) -> Step:
        return self._newton if self._newton.norm <= radius else self._shorter().step(radius)


def _optimal_steps(hessian: Symmetric, gradient: Vector, multiplier: float) -> Subproblem:
    if hessian.size <= SMALL:
        return OptimalSteps(hessian, gradient, SMALL_TOLERANCE, multiplier)
    if hessian.semidefinite:
        return OneFactorSteps(hessian, gradient, multiplier)
    return OptimalSteps(hessian, gradient, TOLERANCE, multiplier)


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
            self._span = _inverse_powers(hessian, gradient, shift)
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
            span.add_powers(VECTORS)
            step, residual = span.solution(radius, 0.0)[:2]
            self._multiplier = step.multiplier
            # The Lagrangian's curvature is at least λ, so Q is within ‖r‖²/2λ of its least.
            if dot(residual, residual) < 2 * step.multiplier * SHORTFALL * -step.value:
                return step
        if self._multiplier > 0 or not hessian.factor(0.0):
            return None
        newton = -hessian.solve(gradient, 0.0)
        length = norm(newton)
        if length <= radius:
            return Step(newton, dot(gradient, newton) / 2, 0.0, False, length)
        span.add_powers(VECTORS)
        span.add(newton)
        step = span.step(radius)
        if length <= DAMPED * radius:
            return step._replace(multiplier=0.0)  # so that the next point tries Newton's first
        self._multiplier = step.multiplier
        return None


def _inverse_powers(hessian: Symmetric, gradient: Vector, shift: float) -> Span:
    """Return the span of Ag, A²g and so on."""
    span, vector = Span(hessian, gradient, []), gradient / norm(gradient)
    while len(span.basis) < VECTORS and span.add(hessian.solve(vector, shift)):
        vector = span.basis[-1]
    return span
