"""The setting that every step method with a preconditioner shares."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

from ..linalg._operator import Symmetric
from ..linalg.given_inverse import checked_inverse
from ..linalg.preconditioners import PRECONDITIONERS, Precondition
from .damping import damping
from .interface import StepMethod


@dataclass(frozen=True)
class Preconditioned(StepMethod):
    """A step method that takes a preconditioner M.

    Parameters
    ----------
    preconditioner : str, matrix, LinearOperator or callable, optional
        ``"jacobi"``, ``"band"``, ``"ichol"``, ``"modified-cholesky"``, or M⁻¹ in the variables of
        the operator that the method is prepared with.
    """

    preconditioner: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if isinstance(self.preconditioner, str) and self.preconditioner not in PRECONDITIONERS:
            raise ValueError(
                f"`preconditioner` must be one of {', '.join(map(repr, PRECONDITIONERS))}, or an "
                f"operator that applies the inverse of your own, but is {self.preconditioner!r}."
            )

    def with_preconditioner(self, preconditioner: str | Precondition) -> Self:
        return replace(self, preconditioner=preconditioner)

    def _inverse_for(self, hessian: Symmetric, shift: float = 0.0) -> Precondition | None:
        """Return the function that applies M⁻¹, if any. A named M approximates B + shift·I."""
        if self.preconditioner is None:
            return None
        if isinstance(self.preconditioner, str):
            return PRECONDITIONERS[self.preconditioner](hessian, shift)
        return checked_inverse(self.preconditioner, hessian.size)

    def _norm_inverse_for(self, hessian: Symmetric, multiplier: float) -> Precondition | None:
        """Return M⁻¹ for a method whose ball is in the norm of M, given its last multiplier."""
        share = damping(hessian, multiplier) if isinstance(self.preconditioner, str) else 0.0
        return self._inverse_for(hessian, share and share * float(hessian.diagonal().max()))
