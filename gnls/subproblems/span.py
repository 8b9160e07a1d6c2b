"""The exact step within the span of a few vectors.

With an orthonormal basis V of the span, d = Vy turns the subproblem into a small one with VᵀBV and
Vᵀg, which an eigendecomposition makes diagonal.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..linalg._operator import Symmetric, dot, norm
from ..linalg.arrays import EPSILON, Vector, unit_vector
from ..linalg.combination import combination
from ..linalg.congruence import Eigenvectors, of_array
from .diagonal import diagonal_step
from .interface import Step, no_step

# Less than this share of a vector outside the span is rounding.
DEPENDENT = 16 * EPSILON


class Estimate(NamedTuple):
    """What a span knows of the optimal step, and of B's leftmost eigenpair (σ, v).

    `residual` is (B + λI)d + g, and `eigen_residual` is Bv − σv.
    """

    step: Step
    residual: Vector
    eigenvalue: float
    eigenvector: Vector
    eigen_residual: Vector


class Span:
    """An orthonormal `basis` and its `images` under B, at one product a vector."""

    def __init__(self, hessian: Symmetric, gradient: Vector, vectors: Iterable[Vector]) -> None:
        self._hessian, self._gradient = hessian, gradient
        self.basis: list[Vector] = []
        self.images: list[Vector] = []
        self._diagonal: tuple[Eigenvectors, Vector, Vector] | None = None
        for vector in vectors:
            self.add(vector)

    def add(self, vector: Vector) -> bool:
        """Take in a vector, and return whether the span grew."""
        size = norm(vector)
        if len(self.basis) == len(vector) or not 0 < size < np.inf:
            return False
        vector = vector / size
        for _ in range(2):  # the second sweep removes the rounding of the first
            for unit in self.basis:
                vector -= dot(unit, vector) * unit
            size = norm(vector)
            if size <= DEPENDENT:
                return False
            vector /= size
        self.basis.append(vector)
        self.images.append(self._hessian.matvec(vector))
        self._diagonal = None
        return True

    def step(self, radius: float) -> Step:
        """Return the optimal step in the span."""
        if not self.basis:
            return no_step(self._hessian.size)
        spectrum, values, slopes = self._diagonalized()
        step = diagonal_step(values, slopes, radius)
        return step._replace(vector=combination(self.basis, spectrum.backward(step.vector)))

    def length_for(self, multiplier: float) -> float:
        """Return the radius at which the step for a semidefinite B has this positive multiplier."""
        _, values, slopes = self._diagonalized()
        return norm(slopes / (values + multiplier))

    def estimate(self, radius: float, rounding: float) -> Estimate:
        """Solve in a span that is not empty, with every curvature raised by `rounding`."""
        spectrum, values, slopes = self._diagonalized()
        step = diagonal_step(values + rounding, slopes, radius)
        vector, image = self._with_image(spectrum.backward(step.vector))
        eigenvector, eigen_image = self._with_image(spectrum.backward(unit_vector(len(values))))
        return Estimate(
            step._replace(vector=vector, value=dot(vector, self._gradient + image / 2)),
            image + step.multiplier * vector + self._gradient,
            float(values[0]),
            eigenvector,
            eigen_image - values[0] * eigenvector,
        )

    def _diagonalized(self) -> tuple[Eigenvectors, Vector, Vector]:
        """Return the eigenvectors of VᵀBV, and the curvature and slope along each."""
        if self._diagonal is None:
            small = np.array([[dot(unit, image) for image in self.images] for unit in self.basis])
            spectrum = of_array(0.5 * small + 0.5 * small.T)
            values = np.abs(spectrum.values) if self._hessian.semidefinite else spectrum.values
            slopes = np.array([dot(unit, self._gradient) for unit in self.basis])
            self._diagonal = spectrum, values, spectrum.forward(slopes)
        return self._diagonal

    def _with_image(self, weights: Vector) -> tuple[Vector, Vector]:
        return combination(self.basis, weights), combination(self.images, weights)
