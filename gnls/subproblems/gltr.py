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
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from math import copysign, hypot

import numpy as np

from ..linalg._operator import Symmetric, dot, norm
from ..linalg.arrays import LinearMap, Vector, unit_vector
from ..linalg.conjugate_gradient import CGIterate, cg_iterates
from ..linalg.lanczos import (
    LanczosStep,
    LanczosVector,
    Normalize,
    StoredVectors,
    Tridiagonal,
    lanczos_steps,
    normalized,
)
from .interface import Step, Subproblem, measured, no_step, require_count, require_share
from .krylov import MEMORY, Preconditioned, distance_to_boundary, tridiagonal_step

# The restart ends after this many steps, or at a relative residual between these limits.
RESTART_STEPS = 1000
TIGHTEST, LOOSEST = 1e-8, 1e-2
# Tiny curvature makes CG's next direction long beside its residual, and the T that is read off CG
# has errors of ε times that ratio squared. Past this ratio, Lanczos's own recurrence takes over.
LONGEST_DIRECTION = 100.0
# Up to this n, a basis that is stored whole is kept orthogonal. It then ends within n steps.
ORTHOGONAL_SIZE = 500
# Otherwise rounding delays the end, and the process is cut off at this multiple of n. JᵀJ gets n
# steps, as in the papers: the outer loop goes on from there, for less than more steps would cost.
MOST_SWEEPS = 10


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
        return GLTRSteps(self, hessian, gradient, accuracy, inverse)


class LanczosBasis:
    """The Lanczos process from `start`, read off CG for as long as CG's curvature allows.

    Up to `capacity` vectors are stored. A longer basis is made again by a second pass.

    Attributes
    ----------
    size : float
        The norm of `start` in M⁻¹.
    point : ndarray or None
        The CG iterate on the whole space so far, unless CG has ended.
    point_norm, residual : float
        That iterate's norm in M, and its residual's in M⁻¹.
    noise : float
        The rounding in T.
    """

    def __init__(
        self,
        hessian: Symmetric,
        start: Vector,
        precondition: LinearMap | None,
        capacity: int,
    ) -> None:
        self._hessian, self._start, self._precondition = hessian, start, precondition
        self._orthogonal = hessian.size <= min(capacity, ORTHOGONAL_SIZE)
        ends_in_n = self._orthogonal or hessian.semidefinite
        self._limit = hessian.size * (1 if ends_in_n else MOST_SWEEPS)
        sweeps = 2 if self._orthogonal else 0
        self._stored = StoredVectors(hessian.size, min(capacity, self._limit), precondition, sweeps)
        self._diagonal: list[float] = []
        self._couplings: list[float] = []
        self._further = self._process(self._stored.normalize)
        self.size = normalized(start, precondition)[0]
        self.point: Vector | None = None
        self.point_norm, self.residual, self.noise = 0.0, self.size, 0.0
        if self.size:
            self.grow()

    def __len__(self) -> int:
        return len(self._diagonal)

    def grow(self) -> bool:
        """Take more steps, and return whether any were left to take.

        A long basis grows by a few percent at once, or the solves with T would cost the most.
        """
        before = len(self)
        for step, iterate in islice(self._further, min(1 + before // 32, self._limit - before)):
            self._diagonal.append(step.diagonal)
            self._couplings.append(step.coupling)
            self.noise = max(self.noise, step.noise())
            self.point = None if iterate is None else iterate.end
            if iterate is not None:
                self.point_norm, self.residual = iterate.end_norm, iterate.residual
        return len(self) > before

    def is_cut_off(self) -> bool:
        """Whether the process has reached its limit, with rounding to blame."""
        return len(self) == self._limit and not self._orthogonal

    def matrix(self, steps: int | None = None) -> Tridiagonal:
        """Return T, or the part of it from the first few steps."""
        semidefinite = self._hessian.semidefinite
        return Tridiagonal(self._diagonal[:steps], self._couplings[:steps], semidefinite)

    def converged(self, weights: Vector, tolerance: float) -> bool:
        """Whether the part of BQy outside the space is within `tolerance`, or only rounding."""
        outside = abs(self._couplings[-1] * float(weights[-1]))
        return outside <= tolerance + self.noise * norm(weights)

    def combine(self, weights: Vector) -> LanczosVector:
        """Return Qy and MQy."""
        units = iter(self._stored)
        if len(weights) > len(self._stored):
            again = self._process(partial(normalized, precondition=self._precondition))
            units = (step.unit for step, _ in again)
        vector = np.zeros_like(self._start)
        dual = vector if self._precondition is None else vector.copy()
        for weight, unit in zip(weights, units, strict=False):
            vector += weight * unit.vector
            if dual is not vector:
                dual += weight * unit.dual
        return LanczosVector(vector, dual)

    def _process(self, normalize: Normalize) -> Iterator[tuple[LanczosStep, CGIterate | None]]:
        length = 1.0
        for iterate in cg_iterates(self._hessian, self._start, normalize=normalize, m_norm=True):
            step = iterate.lanczos
            yield step, iterate
            if iterate.end is not None:
                length = hypot(1, length * step.coupling / iterate.curvature)
            if length > LONGEST_DIRECTION:
                break
        del iterate
        for later in lanczos_steps(self._hessian, step, normalize):
            yield later, None


class GLTRSteps(Subproblem):
    """The Krylov space grows only as far as the radii so far have needed it."""

    def __init__(
        self,
        method: GLTR,
        hessian: Symmetric,
        gradient: Vector,
        accuracy: float,
        inverse: LinearMap | None,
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
        thorough = self._hessian.size <= ORTHOGONAL_SIZE and self._accuracy <= TIGHTEST
        return (thorough and not early) or not self._basis.size

    def _krylov_step(self, radius: float) -> Step:
        basis = self._basis
        while basis.point is not None and basis.point_norm < radius:
            if basis.residual <= self._accuracy * basis.size or not self._grow(basis):
                vector = basis.point.copy()
                return measured(self._hessian, self._gradient, vector, False, basis.point_norm)
        best = self._reduced_solution(radius)
        return self._measured(basis.combine(best.vector), best.on_boundary, radius)

    def _reduced_solution(self, radius: float) -> Step:
        """Grow the space until its solution is accurate enough, or an early stop applies."""
        basis, extra, share, guess = self._basis, self._method.extra_steps, self._method.share, 0.0

        def solution_on(steps: int) -> Step:
            return tridiagonal_step(basis.matrix(steps), basis.size, radius, guess)

        def least_space(suffices: Callable[[Step], bool]) -> int:
            return bisect_left(
                range(len(basis)), True, lo=1, key=lambda k: suffices(solution_on(k))
            )

        while True:
            best = solution_on(len(basis))
            guess = best.multiplier
            if extra is not None and best.on_boundary:
                limit = least_space(lambda found: found.on_boundary) + extra
                if limit <= len(basis):
                    best = solution_on(limit)
                    break
            if basis.converged(best.vector, self._accuracy * basis.size) or not self._grow(basis):
                break
        if share == 1 or not best.on_boundary:
            return best
        # A space whose solution is inside could do worse than the Steihaug–Toint point.
        enough = share * best.value
        return solution_on(least_space(lambda found: found.on_boundary and found.value <= enough))

    def _hard_case(self, restarted: LanczosBasis, step: Step, radius: float) -> Step:
        """Return the better of `step` and one that adds the leftmost eigenvector."""
        least, weights = self._leftmost(restarted, step.multiplier)
        if -least <= step.multiplier:
            return step
        basis, eigenvector = self._basis, restarted.combine(weights)
        inner = LanczosVector(step.vector, step.vector)
        if basis.size:
            matrix = basis.matrix()
            right = -basis.size * unit_vector(matrix.size)
            inner = basis.combine(matrix.solve(right, matrix.definite_shift(-least)))
        along = dot(inner.vector, eigenvector.dual) / eigenvector.length()
        distance = distance_to_boundary(inner.length(), abs(along), radius)
        weight = copysign(distance, along) / eigenvector.length()
        whole = LanczosVector(*(a + weight * b for a, b in zip(inner, eigenvector, strict=True)))
        found = self._measured(whole, True, radius)
        return min(step, found, key=lambda candidate: candidate.value)

    def _leftmost(self, basis: LanczosBasis, multiplier: float) -> tuple[float, Vector]:
        """Return the least Ritz value, or zero if rounding hides it, and its vector for T."""
        accuracy = min(max(self._accuracy, TIGHTEST), LOOSEST)
        while True:
            least, weights = basis.matrix().leftmost()
            converged = basis.converged(weights, accuracy * abs(least))
            if converged or len(basis) >= RESTART_STEPS or not basis.grow():
                # A rough Ritz value will do, if its error cannot take it left of −λ.
                self.exhausted |= not (converged or basis.converged(weights, least + multiplier))
                return least if abs(least) > basis.noise else 0.0, weights

    def _grow(self, basis: LanczosBasis) -> bool:
        """Extend a basis that is not yet good enough, and return whether that could be done."""
        if basis.is_cut_off():
            self.exhausted = True
            return False
        return basis.grow()

    def _measured(self, found: LanczosVector, on_boundary: bool, radius: float) -> Step:
        """Return the `Step`. Where Q has lost its orthogonality, Qy needs scaling to the ball."""
        length = found.length()
        stretch = radius / length if length > radius or (on_boundary and length) else 1.0
        vector, length = stretch * found.vector, min(stretch * length, radius)
        return measured(self._hessian, self._gradient, vector, on_boundary, length)
