"""Lukšan's LCTR (Algorithm 3.1 of *Combined trust region methods*, 1996).

A few Lanczos steps reduce B to a tridiagonal T, and a few Newton steps on the subproblem for T
estimate the multiplier λ. The step is then the Steihaug–Toint one for B + λI, which is better
conditioned than B and has its minimizer near the boundary. No Lanczos vector is kept.
"""

from dataclasses import dataclass
from functools import partial
from numbers import Real

from ..linalg._operator import Symmetric
from ..linalg.arrays import Vector
from ..linalg.tridiagonal import Tridiagonal
from .interface import StepMethod, Subproblem, require_count
from .krylov_path import KrylovPath
from .lanczos_shift import ShiftedSteps, rough_solution

# The paper's cap on λ, here in units of ‖T‖.
RELATIVE_CAP = 1e6


@dataclass(frozen=True)
class LanczosCG(StepMethod):
    """Lukšan's Lanczos and conjugate gradient step, ``"lctr"``. It needs only products.

    Parameters
    ----------
    lanczos_steps : int
        The number of Lanczos steps that λ is estimated from.
    max_multiplier : float, optional
        A cap on λ. The paper's is 1e6. The default is 1e6·‖T‖, which holds in any units.
    """

    name = "lctr"
    lanczos_steps: int = 5
    max_multiplier: float | None = None

    def __post_init__(self) -> None:
        require_count(self.lanczos_steps, "lanczos_steps", 1)
        cap = self.max_multiplier
        if not (cap is None or (isinstance(cap, Real) and cap > 0)):
            raise ValueError(f"`max_multiplier` must be positive, but is {cap!r}.")

    def prepare(
        self, hessian: Symmetric, gradient: Vector, accuracy: float, multiplier: float = 0.0
    ) -> Subproblem:
        path_for = partial(KrylovPath, hessian, gradient, accuracy)
        return ShiftedSteps(hessian, gradient, self.lanczos_steps, self._shift, path_for)

    def _shift(self, matrix: Tridiagonal, pull: float) -> float:
        cap = self.max_multiplier or RELATIVE_CAP * matrix.norm_bound()
        return min(rough_solution(matrix, pull)[0], cap)
