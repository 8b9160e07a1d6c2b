"""The exact step within the span of a few vectors, and the two-dimensional subspace method.

With an orthonormal basis V of the span, d = Vy turns the subproblem into a small one with VᵀBV and
Vᵀg, which an eigendecomposition makes diagonal.

For B = diag(θ) the step is dᵢ = −gᵢ/(θᵢ + λ), and Newton's method on 1/‖d‖ = 1/Δ climbs to λ from
the left (Algorithm 3.1 of Gould and Nocedal). The unknown here is the excess of λ over
max(0, −θmin), so that the leftmost θᵢ + λ keeps all its digits however near the hard case is.

The two-dimensional method takes the span of g and the Newton step s = −(B + E)⁻¹g, with B + E
factored by Gill and Murray's method. That plane holds the whole dogleg path, so the step is never
worse than the dogleg's, for the same single factorization.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from math import sqrt
from typing import NamedTuple

import numpy as np

from ..linalg._operator import Symmetric, dot, norm
from ..linalg.arrays import EPSILON, TINY, Vector, combination, unit_vector
from ..linalg.eigen import Eigenvectors, eigendecomposition
from ..linalg.modified_cholesky import modified_inverse
from ..linalg.operator import require_matrix
from .interface import Step, StepMethod, Subproblem, no_step

# Less than this share of a vector outside the span is rounding.
DEPENDENT = 16 * EPSILON
# Beside a pole, the excess grows by only half at each step, until the pole's share is lost in ‖d‖.
MOST_STEPS = 100


@dataclass(frozen=True)
class Subspace2D(StepMethod):
    """The best step in the plane of the gradient and the Newton step, ``"subspace"``.

    It needs a matrix.
    """

    name = "subspace"

    def prepare(
        self, hessian: Symmetric, gradient: Vector, accuracy: float, multiplier: float = 0.0
    ) -> Subproblem:
        require_matrix(hessian)
        return PlaneSteps(hessian, gradient)


class PlaneSteps(Subproblem):
    """The plane is found once, and a radius costs no further product."""

    def __init__(self, hessian: Symmetric, gradient: Vector) -> None:
        self._inverse = modified_inverse(hessian)
        # The Newton step goes first, so that its curvature, which can be tiny beside the
        # gradient's, has an entry of its own and is not a difference of large ones.
        self._plane = Span(hessian, gradient, [self._inverse(gradient), gradient])

    def step(self, radius: float) -> Step:
        return self._plane.step(radius)

    def solve(self, vector: Vector) -> Vector:
        return self._inverse(vector)


class SpanSolution(NamedTuple):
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

    def add_powers(self, dimension: int) -> None:
        """Take in Bv, B²v and so on for the last vector v, up to this dimension."""
        while 0 < len(self.basis) < dimension and self.add(self.images[-1]):
            pass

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

    def solution(self, radius: float, rounding: float) -> SpanSolution:
        """Solve in a span that is not empty, with every curvature raised by `rounding`."""
        spectrum, values, slopes = self._diagonalized()
        step = diagonal_step(values + rounding, slopes, radius)
        vector, image = self._with_image(spectrum.backward(step.vector))
        eigenvector, eigen_image = self._with_image(spectrum.backward(unit_vector(len(values))))
        return SpanSolution(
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
            spectrum = eigendecomposition(0.5 * small + 0.5 * small.T)
            values = np.abs(spectrum.values) if self._hessian.semidefinite else spectrum.values
            slopes = np.array([dot(unit, self._gradient) for unit in self.basis])
            self._diagonal = spectrum, values, spectrum.forward(slopes)
        return self._diagonal

    def _with_image(self, weights: Vector) -> tuple[Vector, Vector]:
        return combination(self.basis, weights), combination(self.images, weights)


def diagonal_step(values: Vector, gradient: Vector, radius: float) -> Step:
    """Return the minimizer of Q in the ball, for B = diag(values)."""
    least = max(0.0, -float(values.min()))
    excess, vector = _excess(values + least, gradient, radius)
    multiplier = least + excess
    if excess > 0:
        vector *= radius / norm(vector)
    elif least > 0:
        share = min(norm(vector) / radius, 1.0)
        vector[values.argmin()] = radius * sqrt((1 - share) * (1 + share))
    value = dot(vector, gradient + values * vector / 2)
    return Step(vector, value, multiplier, multiplier > 0, norm(vector))


def _excess(gaps: Vector, gradient: Vector, radius: float) -> tuple[float, Vector]:
    """Return the least μ ≥ 0 that puts d = −g/(gaps + μ) in the ball, and that d."""
    # From this start no entry of d exceeds the radius, so nothing overflows.
    excess = max(0.0, float((np.abs(gradient) / radius - gaps).max()))
    for _ in range(MOST_STEPS):
        shifted = np.maximum(gaps + excess, TINY)
        vector = -gradient / shifted
        length = norm(vector)
        if length <= radius * (1 + 4 * EPSILON):
            break
        unit = vector / length
        excess += (length / radius - 1) / dot(unit, unit / shifted)
    return excess, vector
