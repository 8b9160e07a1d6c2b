"""The conjugate gradient recurrence on (B + λI)d = −g, and the geometry of leaving the ball."""

from collections.abc import Iterator
from math import hypot, sqrt
from typing import NamedTuple

import numpy as np

from ..linalg._symmetric import Symmetric
from ..linalg._vectors import dot, norm
from ..linalg.arrays import Vector


class Leg(NamedTuple):
    """One CG step, from `start` along `direction`.

    `end` is None where the curvature is not positive, so that the leg runs on for ever.
    `residual` is the norm of the gradient of Q at `end`.
    """

    start: Vector
    direction: Vector
    end: Vector | None
    residual: float

    def leaves(self, radius: float) -> bool:
        """Whether this leg reaches the boundary."""
        return self.end is None or norm(self.end) >= radius


def legs(hessian: Symmetric, gradient: Vector) -> Iterator[Leg]:
    """Yield CG's steps from zero, until the residual or the curvature gives out."""
    point, residual, direction = np.zeros_like(gradient), gradient, -gradient
    size = norm(residual)
    while size > 0:
        # Unit directions keep the curvature in range however large or small g is.
        reach = norm(direction)
        unit = direction / reach
        image = hessian.matvec(unit)
        curvature = dot(unit, image)
        if not curvature > 0:
            yield Leg(point, unit, None, size)
            return
        distance = size / reach * size / curvature
        start, point, residual = point, point + distance * unit, residual + distance * image
        last, size = size, norm(residual)
        yield Leg(start, unit, point, size)
        direction = (size / last) * (size / last) * direction - residual


def to_boundary(start: Vector, direction: Vector, radius: float) -> Vector:
    """Return the point where the ray from `start`, inside the ball, meets the boundary."""
    unit = direction / norm(direction)
    along, inside = dot(start, unit) / radius, min(norm(start) / radius, 1.0)
    room = (1 - inside) * (1 + inside)
    root = hypot(along, sqrt(room))
    distance = room / (along + root) if along > 0 else root - along  # neither form cancels
    return start + (distance * radius) * unit
