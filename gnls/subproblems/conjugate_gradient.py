"""The conjugate gradient recurrence on (B + λI)d = −g, and the geometry of leaving the ball.

The residual r and the direction p are divided by ‖r‖, in the norm of M⁻¹ if there is a
preconditioner. That keeps them in range however large or small g is, and makes the residuals the
Lanczos vectors. With c = pᵀ(B + λI)p and ρ = ‖r₊‖/‖r‖, the next direction is ρp − M⁻¹r₊/‖r₊‖, and
Lanczos's T has c₊ + ρ²c on its diagonal and −ρc below it.
"""

from collections.abc import Iterator
from math import hypot, inf, sqrt
from typing import NamedTuple

import numpy as np

from ..linalg._operator import Symmetric, dot, norm
from ..linalg.arrays import Vector
from .lanczos import Column, Normalize, normalized

# A leg longer than this could overflow, and is taken to have no end.
FARTHEST = 1e280


class Leg(NamedTuple):
    """One CG step, from `start` along `direction`.

    Attributes
    ----------
    end : ndarray or None
        None where the curvature is not positive, so that the leg runs on for ever.
    residual : float
        The size of the gradient of Q at `end`, in the dual of the ball's norm.
    curvature : float
        The curvature along `direction`.
    inside, reach : float
        The norms of `start` and `end`.
    dual : ndarray or None
        M times `direction`, where the ball is in the norm of M.
    column : Column
        The Lanczos step that this one amounts to.
    """

    start: Vector
    direction: Vector
    end: Vector | None
    residual: float
    curvature: float
    inside: float
    reach: float
    dual: Vector | None
    column: Column

    def leaves(self, radius: float) -> bool:
        """Whether this leg reaches the boundary."""
        return self.end is None or self.reach >= radius

    def crossing(self, radius: float) -> Vector:
        """Return the point where it does."""
        if self.dual is None:
            return to_boundary(self.start, self.direction, radius)
        length = sqrt(dot(self.direction, self.dual))
        distance = distance_to_boundary(self.inside, dot(self.start, self.dual) / length, radius)
        return self.start + (distance / length) * self.direction


def legs(
    hessian: Symmetric,
    gradient: Vector,
    accuracy: float = 0.0,
    shift: float = 0.0,
    normalize: Normalize = normalized,
    m_norm: bool = False,
) -> Iterator[Leg]:
    """Yield CG's steps from zero, until the residual falls by `accuracy` or the curvature fails.

    `normalize` applies the preconditioner M. With `m_norm`, lengths are measured in its norm.
    """
    size, unit = normalize(gradient)
    residual = size if m_norm else norm(gradient)
    target = min(accuracy, 0.5) * residual
    point, inside, carried = np.zeros_like(gradient), 0.0, 0.0
    direction, dual = -unit.vector, -unit.dual if m_norm and unit.dual is not unit.vector else None
    while residual > target:
        image = hessian.matvec(direction)
        if shift:
            image = image + shift * direction
        curvature = dot(direction, image)
        coupling, following = normalize(image + curvature * unit.dual)
        column = Column(unit, curvature + carried, -coupling, following)
        if not curvature > size / FARTHEST:
            yield Leg(point, direction, None, residual, curvature, inside, inf, dual, column)
            return
        distance, ratio = size / curvature, coupling / curvature
        end = point + distance * direction
        size, unit, carried = ratio * size, following, ratio * coupling
        if dual is None:
            reach = norm(end)
            residual = size if unit.dual is unit.vector else size * norm(unit.dual)
        else:
            reach, residual = _m_norm_of_end(point, inside, direction, dual, distance), size
        yield Leg(point, direction, end, residual, curvature, inside, reach, dual, column)
        point, inside, direction = end, reach, ratio * direction - unit.vector
        dual = None if dual is None else ratio * dual - unit.dual


def _m_norm_of_end(
    start: Vector, inside: float, direction: Vector, dual: Vector, distance: float
) -> float:
    """Return ‖s + αp‖ from ‖s‖² + 2αsᵀMp + α²pᵀMp, the (5.11) of Gould, Lucidi, Roma and Toint.

    Their (5.12) and (5.13) recur the two products as numbers. Recurring Mp itself needs no more of
    M, and stays true when rounding has spoilt the orthogonality that those rest on.
    """
    length = sqrt(dot(direction, dual))
    along = dot(start, dual) / length
    across = sqrt(max(inside - along, 0.0)) * sqrt(max(inside + along, 0.0))
    return hypot(along + distance * length, across)


def distance_to_boundary(inside: float, along: float, radius: float) -> float:
    """Return how far the boundary is from a point of norm `inside`, in a unit direction.

    `along` is the inner product of the point with that direction.
    """
    along, inside = along / radius, min(inside / radius, 1.0)
    room = (1 - inside) * (1 + inside)
    root = hypot(along, sqrt(room))
    return radius * (room / (along + root) if along > 0 else root - along)  # neither form cancels


def to_boundary(start: Vector, direction: Vector, radius: float) -> Vector:
    """Return the point where the ray from `start`, inside the ball, meets the boundary."""
    unit = direction / norm(direction)
    return start + distance_to_boundary(norm(start), dot(start, unit), radius) * unit
