"""The exact step for a diagonal B (Algorithm 3.1 of Gould and Nocedal).

With B = diag(θ), the step is dᵢ = −gᵢ/(θᵢ + λ), and Newton's method on 1/‖d‖ = 1/Δ climbs to λ
from the left. The unknown here is the excess of λ over max(0, −θmin), so that the leftmost θᵢ + λ
keeps all its digits however near the hard case is.
"""

from math import sqrt

import numpy as np

from ..linalg._operator import dot, norm
from ..linalg.arrays import EPSILON, Vector
from .interface import Step

# Beside a pole, the excess grows by only half at each step, until the pole's share is lost in ‖d‖.
MOST_STEPS = 100
TINY = float(np.finfo(np.float64).tiny)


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
