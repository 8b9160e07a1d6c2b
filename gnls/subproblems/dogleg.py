"""Lukšan's multiple dogleg, MDTR (Algorithm 2.1 of *Combined trust region methods*, 1996).

A few CG steps lead from 0 to a point d. If they stay inside the ball, B + E is factored by Gill and
Murray's method for the Newton step s, and the path goes on from d toward τs. The basic strategy has
τ = 1, and the modified one τ = max(dᵀg/sᵀg, Δ/‖s‖). Q falls all along this path, and the step is
its end or the point where it leaves the ball. One CG step gives the ordinary dogleg.
"""

from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from ..linalg._operator import Symmetric, dot, norm
from ..linalg.arrays import LinearMap, Vector
from ..linalg.modified_cholesky import modified_inverse
from ..linalg.operator import require_matrix
from .interface import Step, StepMethod, Subproblem, measured, require_count
from .krylov import CGPath, crossing, to_boundary

# The paper's ω₂ and ω₁: residuals, relative to ‖g‖, that end CG and that make its point the answer.
CONVERGED, EXACT = 1e-16, 1e-18


@dataclass(frozen=True)
class MultipleDogleg(StepMethod):
    """Lukšan's multiple dogleg step, ``"mdtr"``. It needs a matrix.

    Parameters
    ----------
    cg_steps : int
        The most CG steps to take before turning toward the Newton step.
    modified : bool
        Whether to aim at a shortened Newton step (the modified strategy) or the whole of it.
    """

    name = "mdtr"
    cg_steps: int = 3
    modified: bool = True

    def __post_init__(self) -> None:
        require_count(self.cg_steps, "cg_steps", 1)

    def prepare(
        self, hessian: Symmetric, gradient: Vector, accuracy: float, multiplier: float = 0.0
    ) -> Subproblem:
        require_matrix(hessian)
        return DoglegPath(hessian, gradient, min(self.cg_steps, hessian.size), self.modified)


@dataclass(frozen=True)
class Dogleg(MultipleDogleg):
    """The dogleg step through the Cauchy point, ``"dogleg"``. It needs a matrix.

    Parameters
    ----------
    modified : bool
        True for Dennis and Mei's double dogleg, False for Powell's.
    """

    name = "dogleg"
    cg_steps: int = field(default=1, init=False, repr=False)


class DoglegPath(Subproblem):
    """The path, built only as far as the radii so far have needed it."""

    def __init__(self, hessian: Symmetric, gradient: Vector, cg_steps: int, modified: bool) -> None:
        self._hessian, self._gradient, self._modified = hessian, gradient, modified
        self._cg_path, self._cg_steps = CGPath(hessian, gradient, CONVERGED), cg_steps
        self._inverse: LinearMap | None = None
        self._newton: Vector | None = None

    def step(self, radius: float) -> Step:
        corner, residual = np.zeros_like(self._gradient), 0.0
        for iterate in islice(self._cg_path.iterates(), self._cg_steps):
            if iterate.end is None or iterate.end_norm >= radius:
                return self._measured(crossing(iterate, radius), True)
            corner, residual = iterate.end, iterate.residual
        if residual <= EXACT * norm(self._gradient):
            return self._measured(corner, False)
        step = self._toward_newton(corner, radius)
        # Where E is not zero the last segment can climb, which the paper's B ⪰ 0 leaves out.
        return min(step, self._measured(corner, False), key=lambda found: found.value)

    def solve(self, vector: Vector) -> Vector | None:
        return None if self._inverse is None else self._inverse(vector)

    def _toward_newton(self, corner: Vector, radius: float) -> Step:
        if self._newton is None:
            self._inverse = modified_inverse(self._hessian)
            self._newton = -self._inverse(self._gradient)
        newton, length = self._newton, norm(self._newton)
        if length <= radius:
            return self._measured(newton, False)
        slope = dot(newton, self._gradient)
        tau = 1.0
        if self._modified and slope < 0:
            tau = max(min(dot(corner, self._gradient) / slope, 1.0), radius / length)
        return self._measured(to_boundary(corner, tau * newton - corner, radius), True)

    def _measured(self, vector: Vector, on_boundary: bool) -> Step:
        return measured(self._hessian, self._gradient, vector, on_boundary)
