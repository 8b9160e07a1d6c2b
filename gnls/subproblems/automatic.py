"""The default step method, which picks whatever has measured best for the operator at hand.

Where B can be factored, that is the optimal step: solved closely while a factorization is cheap,
and from one factorization a point when it is not. Otherwise it is a Krylov step. For JᵀJ the
shifted Steihaug–Toint step does best, with the diagonal as its preconditioner: an incomplete factor
saves products, but costs as much as it saves. A B that may be indefinite gets GLTR, which finds
negative curvature even at a saddle point.
"""

from dataclasses import dataclass

from ..linalg._operator import Symmetric
from ..linalg.arrays import Vector
from .gltr import GLTR
from .interface import StepMethod, Subproblem
from .more_sorensen import MoreSorensen, OptimalSteps
from .one_factor import TOLERANCE, OneFactorSteps
from .preconditioned import Preconditioned
from .shifted_steihaug_toint import ShiftedSteihaugToint

# Up to this n, a factorization is cheap beside the Jacobian that a poor step costs. So the
# tolerance is tighter than the usual tenth.
SMALL, SMALL_TOLERANCE = 200, 0.01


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
        if self.preconditioner is None and hessian.can_factor():
            subproblem = _optimal_steps(hessian, gradient, multiplier)
            subproblem.chosen = MoreSorensen.name
        else:
            method = self._krylov_method(hessian)
            subproblem = method.prepare(hessian, gradient, accuracy, multiplier)
            subproblem.chosen = method.name
        return subproblem

    def _krylov_method(self, hessian: Symmetric) -> StepMethod:
        if self.preconditioner is not None:
            return ShiftedSteihaugToint(preconditioner=self.preconditioner)
        return ShiftedSteihaugToint(preconditioner="jacobi") if hessian.semidefinite else GLTR()


def _optimal_steps(hessian: Symmetric, gradient: Vector, multiplier: float) -> Subproblem:
    if hessian.size <= SMALL:
        return OptimalSteps(hessian, gradient, SMALL_TOLERANCE, multiplier)
    if hessian.semidefinite:
        return OneFactorSteps(hessian, gradient, multiplier)
    return OptimalSteps(hessian, gradient, TOLERANCE, multiplier)
