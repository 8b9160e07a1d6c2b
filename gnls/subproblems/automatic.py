"""The default step method, which picks whatever has measured best for the operator at hand."""

from dataclasses import dataclass

from ..linalg._symmetric import Symmetric
from ..linalg.arrays import Vector
from .interface import StepMethod, Subproblem
from .more_sorensen import OptimalSteps

# Tighter than the usual tenth: a factorization is cheap beside the Jacobian that a poor step costs.
DENSE_TOLERANCE = 0.01


@dataclass(frozen=True)
class Automatic(StepMethod):
    """``"auto"``: the optimal step."""

    name = "auto"

    def prepare(
        self, hessian: Symmetric, gradient: Vector, accuracy: float, multiplier: float = 0.0
    ) -> Subproblem:
        return OptimalSteps(hessian, gradient, DENSE_TOLERANCE, multiplier)
