"""The two-dimensional subspace step.

Q is minimized exactly over the part of the ball in the span of g and the Newton step
s = −(B + E)⁻¹g, with B + E factored by Gill and Murray's method. That plane holds the whole dogleg
path, so the step is never worse than the dogleg's, for the same single factorization.
"""

from dataclasses import dataclass

from ..linalg._operator import Symmetric
from ..linalg.arrays import Vector
from ..linalg.implicit import require_matrix
from ..linalg.modified_inverse import modified_inverse
from .interface import Step, StepMethod, Subproblem
from .span import Span


@dataclass(frozen=True)
class Subspace2D(StepMethod):
    """The best step in the plane of the gradient and the Newton step, ``"subspace"``.

    It needs a matrix.
    """

    name = "subspace"

    def prepare(
        self, hessian: Symmetric, gradient: Vector, accuracy: float, multiplier: float = 0.0
    ) -> Subproblem:
        require_matrix(hessian)
        return PlaneSteps(hessian, gradient)


class PlaneSteps(Subproblem):
    """The plane is found once, and a radius costs no further product."""

    def __init__(self, hessian: Symmetric, gradient: Vector) -> None:
        self._inverse = modified_inverse(hessian)
        # The Newton step goes first, so that its curvature, which can be tiny beside the
        # gradient's, has an entry of its own and is not a difference of large ones.
        self._plane = Span(hessian, gradient, [self._inverse(gradient), gradient])

    def step(self, radius: float) -> Step:
        return self._plane.step(radius)

    def solve(self, vector: Vector) -> Vector:
        return self._inverse(vector)
