"""Following a kink that lies across the variables, by gradient sampling.

On a kink F has a gradient for each side, and every step that either suggests runs into the other.
The way down is against the shortest vector in their convex hull, measured by B⁻¹, and a point at
which that vector vanishes is a minimum. Gilbert's iteration finds it, one sample at a time.
"""

import numpy as np

from ..linalg._vectors import dot
from ..problem.objective import Model, Objective, Point

MOST_SAMPLES = 25
# The samples lie a little way off, so the decrease that they promise never falls much below this.
SETTLED = 100.0
SHARES = (1.0, 0.25, 0.03, 1e-3)


def follow_ridge(objective: Objective, model: Model, threshold: float) -> Point | None:
    """Return a lower point, or the model's own if that is a minimum, or None if neither shows."""
    here, step = model.point, model.newton().step
    promise, gradient, reach = model.newton().decrease, None, threshold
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
        toward = model.step_against(sampled)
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
