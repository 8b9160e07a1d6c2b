"""The shifted Steihaug–Toint method of Lukšan, Matonoha and Vlček (2004, Algorithm 2.1).

A few Lanczos steps with no preconditioner reduce B to a tridiagonal T, and Moré and Sorensen's
method finds the multiplier λ of the subproblem for T. It never exceeds the true multiplier, so it
is zero where the optimal step is inside. Preconditioned CG then runs on B + λI, until it converges
or leaves the Euclidean ball.
"""

from dataclasses import dataclass

from ..linalg._operator import Symmetric
from ..linalg.arrays import Vector
from ..linalg.tridiagonal import Tridiagonal
from .interface import Subproblem, require_count
from .krylov_path import KrylovPath
from .lanczos import reduced_step
from .lanczos_shift import ShiftedSteps
from .preconditioned import Preconditioned


@dataclass(frozen=True)
class ShiftedSteihaugToint(Preconditioned):
    """The shifted Steihaug–Toint step, ``"sst"``. It needs only products.

    Parameters
    ----------
    lanczos_steps : int
        The number of Lanczos steps that λ is estimated from.
    preconditioner : str, matrix, LinearOperator or callable, optional
        The name of a preconditioner M, or M⁻¹ in the variables of the subproblem. A named one is
        built for B + λI.
    """

    name = "sst"
    lanczos_steps: int = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count(self.lanczos_steps, "lanczos_steps", 1)

    def prepare(
        self, hessian: Symmetric, gradient: Vector, accuracy: float, multiplier: float = 0.0
    ) -> Subproblem:
        def path_for(shift: float) -> KrylovPath:
            return KrylovPath(hessian, gradient, accuracy, shift, self._inverse_for(hessian, shift))

        return ShiftedSteps(hessian, gradient, self.lanczos_steps, _multiplier, path_for)


def _multiplier(matrix: Tridiagonal, pull: float) -> float:
    return reduced_step(matrix, pull, 1.0).multiplier
