"""Tight solves with JᵀJ by conjugate gradients, for when there is no factor of it.

The columns of J are taken at unit length. Where JᵀJ is singular, any part of the right side that is
outside its range, be it only rounding, stops the residual from falling and then turns the search
direction into a null vector of J. That is watched for.
"""

from typing import NamedTuple

import numpy as np

from ._operator import norm
from .arrays import Vector
from .implicit import Product
from .jacobian import RANK_MARGIN

TOLERANCE = 1e-10
# Rounding makes CG take more than n steps: many times more, when n is small.
STEPS_PER_VARIABLE, SPARE_STEPS = 10, 10_000


class Solution(NamedTuple):
    """Where CG ended, with the residual relative to the right side, and any null vector met."""

    vector: Vector
    residual: float
    null: Vector | None = None


def solve_normal(
    matvec: Product, rmatvec: Product, errors: Vector, right: Vector, steps: int | None = None
) -> Solution:
    """Solve JᵀJx = `right`, for a J whose columns have these errors, in at most `steps`."""
    size = norm(right)
    if size == 0:
        return Solution(right.copy(), 0.0)
    point, residual, length = np.zeros_like(right), right / size, 1.0
    best, direction = Solution(point, length), residual
    for _ in range(steps or STEPS_PER_VARIABLE * len(right) + SPARE_STEPS):
        image = matvec(direction)
        reach = norm(image)
        if not reach > RANK_MARGIN * norm(errors * direction):
            return Solution(size * best.vector, best.residual, direction)
        distance = (length / reach) ** 2
        point, residual = point + distance * direction, residual - distance * rmatvec(image)
        last, length = length, norm(residual)
        if length < best.residual:
            best = Solution(point, length)
        if length <= TOLERANCE:
            break
        direction = residual + (length / last) ** 2 * direction
    return Solution(size * point, length)
