"""The truncated conjugate gradient method of Steihaug and Toint. Lukšan calls it CGTR.

CG runs on Bd = −g from d = 0 until the residual is ω‖g‖, for at most n + 3 steps unless ω is
tight. Q falls and ‖d‖ grows all along its path, so the step ends where the path leaves the ball. A
direction whose curvature is not positive is followed to the boundary.

With a preconditioner M it is √(dᵀMd) that grows. The ball may be taken in that norm, or left
Euclidean. Then the path may leave it early, but the region keeps its shape as M changes. Such a
path need not start anywhere near −g, so a step with under a quarter of the Cauchy point's decrease
gives way to that point, and a named M is built for B + λI with the last step's λ.
"""

from dataclasses import dataclass
from typing import Literal

from ..linalg._operator import Symmetric
from ..linalg.arrays import Vector
from .interface import Cauchy, Guarded, Subproblem
from .krylov import CAUCHY_SHARE, CGPath, Preconditioned


@dataclass(frozen=True)
class SteihaugToint(Preconditioned):
    """The Steihaug–Toint step, ``"cgtr"``. It needs only products.

    Parameters
    ----------
    norm : {"euclidean", "preconditioner"}
        The norm of the trust region, where there is a preconditioner.
    preconditioner : str, matrix, LinearOperator or callable, optional
        The name of a preconditioner M, or M⁻¹ in the variables of the subproblem.
    """

    name = "cgtr"
    norm: Literal["euclidean", "preconditioner"] = "euclidean"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.norm not in ("euclidean", "preconditioner"):
            raise ValueError(f'`norm` must be "euclidean" or "preconditioner", not {self.norm!r}.')

    def prepare(
        self, hessian: Symmetric, gradient: Vector, accuracy: float, multiplier: float = 0.0
    ) -> Subproblem:
        if self.preconditioner is None or self.norm == "preconditioner":
            inverse = self._norm_inverse_for(hessian, multiplier)
            return CGPath(hessian, gradient, accuracy, precondition=inverse, m_norm=True)
        inverse = self._inverse_for(hessian, multiplier)
        path = CGPath(hessian, gradient, accuracy, precondition=inverse)
        return Guarded(path, Cauchy(hessian, gradient), CAUCHY_SHARE)
