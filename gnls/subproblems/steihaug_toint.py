"""The truncated conjugate gradient method of Steihaug and Toint. Lukšan calls it CGTR.

CG runs on Bd = −g from d = 0 until the residual is ω‖g‖, for at most n + 3 steps. Q falls and ‖d‖
grows all along its path, so the step ends where the path leaves the ball. A direction whose
curvature is not positive is followed to the boundary.
"""

from dataclasses import dataclass

from ..linalg._symmetric import Symmetric
from ..linalg.arrays import Vector
from .interface import StepMethod, Subproblem
from .krylov_path import KrylovPath


@dataclass(frozen=True)
class SteihaugToint(StepMethod):
    """The Steihaug–Toint step, ``"cgtr"``. It needs only products."""

    name = "cgtr"

    def prepare(
        self, hessian: Symmetric, gradient: Vector, accuracy: float, multiplier: float = 0.0
    ) -> Subproblem:
        return KrylovPath(hessian, gradient, accuracy)
