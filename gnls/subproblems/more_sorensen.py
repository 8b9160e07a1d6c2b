"""The optimal step, by the method of Moré and Sorensen (1983). Lukšan calls it OSTR.

The minimizer of Q in the ball solves (B + λI)d = −g, with B + λI ⪰ 0, λ ≥ 0 and λ(Δ − ‖d‖) = 0.
A safeguarded Newton iteration on 1/‖d(λ)‖ = 1/Δ finds λ, at one Cholesky factorization a trial. In
the hard case no such λ reaches the boundary, and a multiple of the leftmost eigenvector is added.
"""

from dataclasses import dataclass

from ..linalg._operator import Symmetric
from ..linalg.arrays import Vector
from ..linalg.operator import require_matrix
from ._more_sorensen import optimal_step
from .interface import Step, StepMethod, Subproblem


@dataclass(frozen=True)
class MoreSorensen(StepMethod):
    """The optimal step, ``"ostr"``. It needs a matrix.

    Parameters
    ----------
    tolerance : float
        A step on the boundary may miss the radius by this share of it, or by the accuracy that is
        asked for if that is less.
    """

    name = "ostr"
    tolerance: float = 0.1

    def __post_init__(self) -> None:
        if not 0 < self.tolerance < 1:
            raise ValueError(f"`tolerance` must lie between 0 and 1, but is {self.tolerance}.")

    def prepare(
        self, hessian: Symmetric, gradient: Vector, accuracy: float, multiplier: float = 0.0
    ) -> Subproblem:
        require_matrix(hessian)
        return OptimalSteps(hessian, gradient, min(accuracy, self.tolerance), multiplier, True)


class OptimalSteps(Subproblem):
    """Each search for λ starts from the one before. If `guarded`, no step is below Cauchy's."""

    def __init__(
        self,
        hessian: Symmetric,
        gradient: Vector,
        tolerance: float,
        multiplier: float,
        guarded: bool = False,
    ) -> None:
        self._hessian, self._gradient, self._guarded = hessian, gradient, guarded
        self._tolerance, self._multiplier = tolerance, multiplier

    def step(self, radius: float) -> Step:
        hessian, gradient, guess = self._hessian, self._gradient, self._multiplier
        step = Step(*optimal_step(hessian, gradient, radius, guess, self._tolerance, self._guarded))
        self._multiplier = step.multiplier
        return step

    def solve(self, vector: Vector) -> Vector | None:
        if not self._hessian.factor(self._multiplier):
            return None
        return self._hessian.solve(vector, self._multiplier)
