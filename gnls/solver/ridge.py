"""Following a kink that lies across the variables, by gradient sampling.

On a kink F has a gradient for each side, and every step that either suggests runs into the other.
The way down is against the shortest vector in their convex hull, measured by B⁻¹, and a point at
which that vector vanishes is a minimum. Gilbert's iteration finds it, one sample at a time.

Differences that straddle the kink mix the two sides, and can make that vector vanish anywhere. So
the values of F have the last word: each variable is moved, and another brings the point back onto
the kink.
"""

import numpy as np

from ..linalg._operator import dot
from ..linalg.arrays import Vector, unit_vector
from .probes import Model, Objective, Point

MOST_SAMPLES = 25
# The samples lie a little way off, so the decrease that they promise never falls much below this.
SETTLED = 100.0
SHARES = (1.0, 0.25, 0.03, 1e-3)
# The share of its size by which a variable is moved, and the multiples that follow up a gain.
NUDGE, STRIDES = 1e-5, 8.0 ** np.arange(1, 7)
MOST_VARIABLES = 30


def follow_ridge(
    objective: Objective, model: Model, threshold: float, sizes: Vector
) -> Point | None:
    """Return a lower point, or the model's own if that is a minimum, or None if neither shows."""
    here, step = model.point, model.newton().step
    promise, gradient, reach = model.newton().decrease, None, threshold
    # Differences across a kink may leave a column empty, and B⁻¹ must not pass over its variable.
    blind = np.where(model.norms == 0, sizes * sizes / model.size, 0.0)
    for _ in range(MOST_SAMPLES):
        if not 0 < promise < np.inf:
            return None
        # Just far enough that differences there do not straddle the kink.
        beside = objective.evaluate(objective.box.project(here.x + (reach / promise) ** 0.5 * step))
        sampled = objective.gradient_at(beside) if beside.cost < np.inf else None
        if sampled is None:
            return None
        if model.free is not None:
            sampled = np.where(model.free, sampled, 0.0)
        toward = model.step_against(sampled) - blind * sampled
        if gradient is None:  # the model's own gradient may be a mixture of both sides
            gradient, step = sampled, toward
        else:
            span = dot(gradient - sampled, toward - step)
            share = min(max(dot(gradient, toward - step) / span, 0.0), 1.0) if span > 0 else 0.0
            gradient, step = gradient + share * (sampled - gradient), step + share * (toward - step)
        promise, last = -0.5 * dot(gradient, step), promise
        if 0.9 * last < promise <= last:  # the sample fell short of the kink
            reach *= 10
        if promise <= SETTLED * threshold:
            return here
        for share in SHARES:
            trial = objective.evaluate(objective.box.project(here.x + share * step))
            if objective.decrease(here, trial) > max(threshold, 0.1 * share * promise):
                return trial
    return None


def probe_ridge(objective: Objective, here: Point, threshold: float, sizes: Vector) -> Point | None:
    """Return a lower point on a kink that runs through this one, if the values show any."""

    def visit(move: Vector) -> Point:
        return objective.evaluate(objective.box.project(here.x + move))

    def rises(move: Vector, across: Vector) -> Vector:
        return -np.array([objective.decrease(here, visit(move + way)) for way in (across, -across)])

    n = len(sizes)
    moves = [NUDGE * sizes[j] * unit_vector(n, j) for j in range(min(n, MOST_VARIABLES))]
    sides = np.array([rises(np.zeros(n), move) for move in moves])
    # A smooth F bends too little over so short a move for both of its sides to rise like this.
    (kinked,) = np.nonzero((sides.min(axis=1) > threshold) & np.isfinite(sides).all(axis=1))
    if not len(kinked):
        return None
    pivot = kinked[sides[kinked].min(axis=1).argmax()]
    across, (ahead, behind) = moves[pivot], sides[pivot]
    for k in kinked[kinked != pivot]:
        reach = 2 * sides[k].sum() / (ahead + behind)  # twice as far as the kink has shifted
        far_ahead, far_behind = rises(moves[k], reach * across)
        shift = (far_behind - far_ahead + reach * (ahead - behind)) / (ahead + behind)
        for along in (moves[k] + shift * across, -moves[k] - shift * across):
            if np.isfinite(shift) and objective.decrease(here, best := visit(along)) > threshold:
                return min([best, *(visit(t * along) for t in STRIDES)], key=lambda each: each.cost)
    return None
