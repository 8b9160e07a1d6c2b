"""The Cauchy point, which minimizes Q along −g in the ball.

A trust-region method converges if every step keeps a fixed share of that point's decrease. So a
method that cannot promise as much falls back on it.
"""

from ..linalg._operator import Symmetric, norm
from ..linalg.arrays import Vector
from .interface import Step, Subproblem

# The least share of the decrease that the Krylov steps with no bound of their own must keep.
QUARTER = 0.25


class Cauchy:
    """The Cauchy point for any radius. It costs a product, unless the `curvature` is given."""

    def __init__(
        self, hessian: Symmetric, gradient: Vector, curvature: float | None = None
    ) -> None:
        self._size = norm(gradient)
        self._down = gradient / -(self._size or 1.0)
        self._curvature = hessian.curvature(self._down) if curvature is None else curvature

    def guard(self, step: Step, radius: float, share: float) -> Step:
        """Return `step`, or the Cauchy point if the step has less than `share` of its decrease."""
        size, curvature = self._size, self._curvature
        length = min(size / curvature, radius) if curvature > 0 else radius
        value = length * (length * curvature / 2 - size)
        if not size or step.value <= share * value:
            return step
        multiplier = max(0.0, size / radius - curvature)
        return Step(
            length * self._down, value, multiplier, step.on_boundary or length == radius, length
        )


class Guarded(Subproblem):
    """Another method's steps, which are held to a share of the Cauchy point's decrease."""

    def __init__(self, steps: Subproblem, cauchy: Cauchy, share: float) -> None:
        self._steps, self._cauchy, self._share = steps, cauchy, share

    def step(self, radius: float) -> Step:
        return self._cauchy.guard(self._steps.step(radius), radius, self._share)

    def solve(self, vector: Vector) -> Vector | None:
        return self._steps.solve(vector)
