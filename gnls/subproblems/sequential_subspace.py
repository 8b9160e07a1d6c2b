"""Hager's sequential subspace method, as Lukšan, Matonoha and Vlček (2004) describe it.

A few Lanczos steps give the first step d. Each round then solves the subproblem on the span of four
vectors: d, the gradient of Q at d, an estimate v of B's leftmost eigenvector, and the iterate d + z
of sequential quadratic programming (SQP), which makes the convergence quadratic:

    (B + λI)z + νd = −((B + λI)d + g),    dᵀz = 0.

CG finds z in the plane orthogonal to d. It needs B + λI definite there, so λ is kept above
‖Bv − σv‖ − σ, where σ = vᵀBv. That bound binds near the hard case, where v must converge too, and
then the same kind of correction to v joins the span.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import inf

from ..linalg._operator import Symmetric, norm
from ..linalg.arrays import Vector
from ..linalg.preconditioners import Precondition
from .interface import Subproblem, require_count
from .preconditioned import Preconditioned
from .span import Estimate, Span
from .span_iteration import FORCING, Search, SpanIteration

# The length of the random part of the Lanczos start, beside the gradient's.
RANDOM_SHARE = 0.01
# A preconditioner for B + λI is kept until λ has changed by this factor.
STALE = 10.0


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
        return SubspaceSequence(hessian, gradient, accuracy, self.lanczos_steps, inverse_for)


class SubspaceSequence(SpanIteration):
    """Refinement by SQP steps."""

    def __init__(
        self,
        hessian: Symmetric,
        gradient: Vector,
        accuracy: float,
        lanczos_steps: int,
        inverse_for: Callable[[float], Precondition | None],
    ) -> None:
        super().__init__(hessian, gradient, accuracy)
        self._lanczos_steps, self._inverse_for = lanczos_steps, inverse_for
        self._inverse_shift = inf
        self._inverse: Precondition | None = None

    def _preconditioner(self, shift: float) -> Precondition | None:
        if not shift / STALE <= self._inverse_shift <= shift * STALE:
            self._inverse = self._inverse_for(shift)
            self._inverse_shift = shift
        return self._inverse

    def _first_span(self) -> Span:
        start = self._gradient / norm(self._gradient)
        if not self._hessian.semidefinite:  # or the hard case's eigenvector would never enter
            start += RANDOM_SHARE * self._random_unit()
        span = Span(self._hessian, self._gradient, [start])
        while len(span.images) < self._lanczos_steps and span.add(span.images[-1]):
            pass
        span.add(self._gradient)
        return span

    def _search(self, radius: float) -> Search:
        return partial(self._sqp_directions, radius=radius)

    def _sqp_directions(self, found: Estimate, radius: float) -> list[Vector]:
        safe = norm(found.eigen_residual) - found.eigenvalue
        if found.eigenvalue >= 0 or found.step.multiplier >= safe:
            return self._newton(found, found.step.multiplier, radius)
        turn = self._correction(found.eigen_residual, safe, found.eigenvector, FORCING, inf)
        return [*self._newton(found, safe, radius), *turn]
