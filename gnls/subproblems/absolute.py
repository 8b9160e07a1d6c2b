"""The optimal step in a norm that is B with the signs of its curvatures taken away.

A factorization gives B = W diag(θ) Wᵀ. The region is dᵀMd ≤ Δ², where M = W diag(γ) Wᵀ and
γ = max(|θ|, δ). In the variables √γ Wᵀd it is a ball and B is diagonal, so each further radius
costs one solve with W. Gould and Nocedal's δ is √ε. To be free of units, it is here √ε times the
largest |θ|.

In their spectral norm (section 3.1), W holds the eigenvectors of B, so that M = |B|. Their modified
absolute-value norm (Algorithm 4.1) imitates that for the price of one indefinite factorization:
W = PLQ, for a bounded L and the eigenvectors Q of the pivots. It hangs on the order of the pivots.
"""

from abc import abstractmethod
from dataclasses import dataclass
from math import sqrt

import numpy as np

from ..linalg._operator import Symmetric, dot
from ..linalg.arrays import EPSILON, Vector
from ..linalg.eigen import Congruence, by_eigenvectors
from ..sparse.indefinite import by_pivots
from .interface import Step, StepMethod, Subproblem, norm_damping, require_share
from .subspace import diagonal_step


@dataclass(frozen=True)
class AbsoluteValueMethod(StepMethod):
    """A method whose norm is that of B with the signs of its curvatures taken away."""

    floor: float = sqrt(EPSILON)

    def __post_init__(self) -> None:
        require_share(self.floor, "floor")

    def prepare(
        self, hessian: Symmetric, gradient: Vector, accuracy: float, multiplier: float = 0.0
    ) -> Subproblem:
        floor = max(self.floor, norm_damping(hessian, multiplier))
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


@dataclass(frozen=True)
class SpectralNorm(AbsoluteValueMethod):
    """The optimal step in the norm of |B|, ``"spectral"``. It needs a dense matrix.

    Parameters
    ----------
    floor : float
        In the norm, no eigenvalue counts for less than this share of the largest.
    """

    name = "spectral"

    def _diagonalized(self, hessian: Symmetric) -> Congruence:
        return by_eigenvectors(hessian)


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
