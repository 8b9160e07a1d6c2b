"""The optimal step in the modified absolute-value norm (Algorithm 4.1 of Gould and Nocedal).

One indefinite factorization gives B = W diag(θ) Wᵀ, with W = PLQ for a bounded L and the
eigenvectors Q of the pivots. The region is dᵀMd ≤ Δ², where M = W diag(γ) Wᵀ and γ = max(|θ|, δ).
In the variables √γ Wᵀd it is a ball and B is diagonal, so each further radius costs one
triangular solve. The paper's δ is √ε. To be free of units, it is here √ε times the largest |θ|.
"""

from abc import abstractmethod
from dataclasses import dataclass
from math import sqrt

import numpy as np

from ..linalg._operator import Symmetric, dot
from ..linalg.arrays import EPSILON, Vector
from ..linalg.congruence import Congruence, by_pivots
from .damping import damping
from .diagonal import diagonal_step
from .interface import Step, StepMethod, Subproblem, require_share


@dataclass(frozen=True)
class AbsoluteValueMethod(StepMethod):
    """A method whose norm is that of B with the signs of its curvatures taken away."""

    floor: float = sqrt(EPSILON)

    def __post_init__(self) -> None:
        require_share(self.floor, "floor")

    def prepare(
        self, hessian: Symmetric, gradient: Vector, accuracy: float, multiplier: float = 0.0
    ) -> Subproblem:
        floor = max(self.floor, damping(hessian, multiplier))
        return AbsoluteValueSteps(hessian, gradient, self._diagonalized(hessian), floor)

    @abstractmethod
    def _diagonalized(self, hessian: Symmetric) -> Congruence:
        """Return the W and θ of this method's norm."""


@dataclass(frozen=True)
class AbsoluteValueNorm(AbsoluteValueMethod):
    """The optimal step in the norm of PL|B|LᵀPᵀ, ``"absolute"``. It needs a matrix.

    Parameters
    ----------
    floor : float
        In the norm, no pivot counts for less than this share of the largest.
    """

    name = "absolute"

    def _diagonalized(self, hessian: Symmetric) -> Congruence:
        return by_pivots(hessian)


class AbsoluteValueSteps(Subproblem):
    """The diagonal subproblem. Its multiplier is the λ in (B + λM)d = −g."""

    def __init__(
        self, hessian: Symmetric, gradient: Vector, congruence: Congruence, floor: float
    ) -> None:
        self._hessian, self._gradient, self._congruence = hessian, gradient, congruence
        sizes = np.abs(congruence.values)
        # A zero B has no shape to offer, and gets the Euclidean norm.
        self._weights = np.maximum(sizes, floor * sizes.max() or 1.0)
        self._roots = np.sqrt(self._weights)
        self._values = (sizes if hessian.semidefinite else congruence.values) / self._weights
        self._slopes = self._forward(gradient)
        self._multiplier = 0.0

    def step(self, radius: float) -> Step:
        step = diagonal_step(self._values, self._slopes, radius)
        vector, self._multiplier = self._backward(step.vector), step.multiplier
        value = dot(self._gradient, vector) + self._hessian.curvature(vector) / 2
        return step._replace(vector=vector, value=value)

    def first_radius(self) -> float:
        """The paper's Δ₀ = ‖M‖∞."""
        return self._congruence.row_sum(self._weights)

    def solve(self, vector: Vector) -> Vector | None:
        shifted = self._values + self._multiplier
        return self._backward(self._forward(vector) / shifted) if shifted.min() > 0 else None

    def _forward(self, vector: Vector) -> Vector:
        return self._congruence.forward(vector) / self._roots

    def _backward(self, vector: Vector) -> Vector:
        return self._congruence.backward(vector / self._roots)
