"""The generalized Lanczos method of Gould, Lucidi, Roma and Toint (1999, Algorithm 5.1).

The step minimizes Q on a growing Krylov space, in the ball of the preconditioner's norm √(dᵀMd).
While CG's iterate is inside, it is that minimizer. After that the minimizer is Qy, where y solves
the subproblem for Lanczos's T. Newton's method on λ (their Algorithm 5.2) finds y, starting from
the λ of the space before, and the last entry of y gives the residual without forming Qy.

In the hard case the Krylov space of g never meets the leftmost eigenvector u, with eigenvalue −θ.
A restart from a random vector finds it. If θ exceeds λ, the step is the solution for the shift θ,
plus the multiple of u that reaches the boundary (their Theorem 5.8).
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from math import copysign

import numpy as np

from ..linalg._operator import Symmetric, dot
from ..linalg.arrays import Vector, unit_vector
from ..linalg.preconditioners import Precondition
from .conjugate_gradient import distance_to_boundary
from .interface import Step, Subproblem, measured, no_step, require_count, require_share
from .krylov_path import MEMORY
from .lanczos import Unit, reduced_step
from .lanczos_basis import ORTHOGONAL_SIZE, LanczosBasis
from .preconditioned import Preconditioned

# The restart ends after this many steps, or at a relative residual between these limits.
RESTART_STEPS = 1000
TIGHTEST, LOOSEST = 1e-8, 1e-2


@dataclass(frozen=True)
class GLTR(Preconditioned):
    """The generalized Lanczos step, ``"gltr"``. It needs only products.

    Parameters
    ----------
    stored_vectors : int, optional
        The most Lanczos vectors to keep. A step that needs more makes them again in a second pass.
        The default is as many as fit in 32 MB.
    share : float
        Take the step from the smallest space that gives this share of the best decrease found,
        which shortens the second pass. The paper's "90%" rule is 0.9.
    extra_steps : int, optional
        Stop this many steps after the Steihaug–Toint point, as in the paper's "ST+k".
    restart : bool, optional
        Whether to look for the hard case. By default that is done where g is zero, or where n is
        at most 500 and an accuracy of 1e-8 or better is asked for, with no early stop.
    preconditioner : str, matrix, LinearOperator or callable, optional
        The name of a preconditioner M, or M⁻¹ in the variables of the subproblem. M gives the
        trust region its norm.
    """

    name = "gltr"
    stored_vectors: int | None = None
    share: float = 1.0
    extra_steps: int | None = None
    restart: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for setting in ("stored_vectors", "extra_steps"):
            if getattr(self, setting) is not None:
                require_count(getattr(self, setting), setting, 0)
        require_share(self.share, "share")

    def prepare(
        self, hessian: Symmetric, gradient: Vector, accuracy: float, multiplier: float = 0.0
    ) -> Subproblem:
        inverse = self._norm_inverse_for(hessian, multiplier)
        return LanczosSteps(self, hessian, gradient, accuracy, inverse)


class LanczosSteps(Subproblem):
    """The Krylov space grows only as far as the radii so far have needed it."""

    def __init__(
        self,
        method: GLTR,
        hessian: Symmetric,
        gradient: Vector,
        accuracy: float,
        inverse: Precondition | None,
    ) -> None:
        self._method, self._hessian, self._gradient = method, hessian, gradient
        self._accuracy = accuracy
        capacity = method.stored_vectors
        if capacity is None:
            capacity = MEMORY // (hessian.size * (1 if inverse is None else 2))
        self._basis = LanczosBasis(hessian, gradient, inverse, capacity)
        self._restarted: LanczosBasis | None = None
        if self._wants_restart():
            start = np.random.default_rng(0).standard_normal(hessian.size)
            self._restarted = LanczosBasis(hessian, start, inverse, capacity)

    def step(self, radius: float) -> Step:
        step, self.exhausted = no_step(self._hessian.size), False
        if self._basis.size:
            step = self._krylov_step(radius)
        if self._restarted is not None:
            return self._hard_case(self._restarted, step, radius)
        return step

    def _wants_restart(self) -> bool:
        if self._hessian.semidefinite:
            return False
        if self._method.restart is not None:
            return self._method.restart
        early = self._method.extra_steps is not None or self._method.share < 1
        thorough = (
            self._hessian.size <= ORTHOGONAL_SIZE and self._accuracy <= TIGHTEST and not early
        )
        return thorough or not self._basis.size

    def _krylov_step(self, radius: float) -> Step:
        basis = self._basis
        while basis.iterate is not None and basis.reach < radius:
            if basis.remainder <= self._accuracy * basis.size or not self._grow(basis):
                vector = basis.iterate.copy()
                return measured(self._hessian, self._gradient, vector, False, basis.reach)
        best = self._reduced_solution(radius)
        return self._measured(basis.combine(best.vector), best.on_boundary, radius)

    def _reduced_solution(self, radius: float) -> Step:
        """Grow the space until its solution is accurate enough, or an early stop applies."""
        basis, extra, share, guess = self._basis, self._method.extra_steps, self._method.share, 0.0

        def on_space(steps: int) -> Step:
            return reduced_step(basis.matrix(steps), basis.size, radius, guess)

        def least_space(suffices: Callable[[Step], bool]) -> int:
            return bisect_left(range(len(basis)), True, lo=1, key=lambda k: suffices(on_space(k)))

        while True:
            best = on_space(len(basis))
            guess = best.multiplier
            if extra is not None and best.on_boundary:
                limit = least_space(lambda found: found.on_boundary) + extra
                if limit <= len(basis):
                    best = on_space(limit)
                    break
            if basis.settled(best.vector, self._accuracy * basis.size) or not self._grow(basis):
                break
        if share == 1 or not best.on_boundary:
            return best
        # A space whose solution is inside could do worse than the Steihaug–Toint point.
        enough = share * best.value
        return on_space(least_space(lambda found: found.on_boundary and found.value <= enough))

    def _hard_case(self, restarted: LanczosBasis, step: Step, radius: float) -> Step:
        """Return the better of `step` and one that adds the leftmost eigenvector."""
        least, weights = self._leftmost(restarted, step.multiplier)
        if -least <= step.multiplier:
            return step
        basis, eigenvector = self._basis, restarted.combine(weights)
        inner = Unit(step.vector, step.vector)
        if basis.size:
            matrix = basis.matrix()
            right = -basis.size * unit_vector(matrix.size)
            inner = basis.combine(matrix.solve(right, matrix.definite_shift(-least)))
        along = dot(inner.vector, eigenvector.dual) / eigenvector.length()
        distance = distance_to_boundary(inner.length(), abs(along), radius)
        weight = copysign(distance, along) / eigenvector.length()
        whole = Unit(*(a + weight * b for a, b in zip(inner, eigenvector, strict=True)))
        found = self._measured(whole, True, radius)
        return min(step, found, key=lambda candidate: candidate.value)

    def _leftmost(self, basis: LanczosBasis, multiplier: float) -> tuple[float, Vector]:
        """Return the least Ritz value, or zero if rounding hides it, and its vector for T."""
        accuracy = min(max(self._accuracy, TIGHTEST), LOOSEST)
        while True:
            least, weights = basis.matrix().leftmost()
            settled = basis.settled(weights, accuracy * abs(least))
            if settled or len(basis) >= RESTART_STEPS or not basis.grow():
                # A rough Ritz value will do, if its error cannot take it left of −λ.
                self.exhausted |= not (settled or basis.settled(weights, least + multiplier))
                return least if abs(least) > basis.noise else 0.0, weights

    def _grow(self, basis: LanczosBasis) -> bool:
        """Extend a basis that is not yet good enough, and return whether that could be done."""
        if basis.is_cut_off():
            self.exhausted = True
            return False
        return basis.grow()

    def _measured(self, found: Unit, on_boundary: bool, radius: float) -> Step:
        """Return the `Step`. Where Q has lost its orthogonality, Qy needs scaling to the ball."""
        length = found.length()
        stretch = radius / length if length > radius or (on_boundary and length) else 1.0
        vector, length = stretch * found.vector, min(stretch * length, radius)
        return measured(self._hessian, self._gradient, vector, on_boundary, length)
