"""What the values of F say about a line through a point, where the model cannot be trusted.

F is sampled on both sides, ever further out. If it rises on both so steeply that the gradient could
gain no more than a threshold, the point is a minimum along the line. The walk ends at the latest
where the gradient promises many times that threshold.
"""

from collections.abc import Iterator
from enum import Enum, auto
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from ..linalg._vectors import dot
from ..linalg.arrays import Vector
from ..problem.objective import Model, Objective, Point

# The distances to try, as shares of a variable's size. The far ones serve single variables only.
NEAR = (1e-3, 0.03, 0.5)
FAR = (3.0, 15.0, 255.0, 4095.0)
PROMISE = 100.0
BISECTIONS = 5


class Shape(Enum):
    """How F looks along a line."""

    BOWL = auto()  # it rises on both sides, as a parabola would
    MINIMUM = auto()  # it rises on both sides
    LEVEL = auto()  # it does not change
    PLATEAU = auto()  # it does not change nearby, and only rises further out
    LOWER = auto()
    KINK = auto()  # it rises on both sides, though the gradient is not small
    EDGE = auto()  # it is undefined on the downhill side
    CONTRARY = auto()  # it does not follow the gradient


class Sighting(NamedTuple):
    """A shape, and the lower point if one was found."""

    shape: Shape
    lower: Point | None = None


class Survey:
    """Walks along lines through the point of a model.

    Parameters
    ----------
    sizes : ndarray
        A typical size for each variable.
    threshold : float
        The least change in F that counts.
    """

    def __init__(self, objective: Objective, model: Model, sizes: Vector, threshold: float) -> None:
        self._objective, self._model = objective, model
        self._sizes, self._threshold = sizes, threshold

    def along(self, direction: Vector) -> Sighting:
        """Return what lies along a direction."""
        threshold, direction = self._threshold, self._outward(direction)
        signed = dot(self._model.gradient, direction)
        slope = max(abs(signed) - self._model.slope_error(direction), 0.0)
        shape, level = Shape.LEVEL, [0.0, 0.0]
        for distance in self._distances(direction, slope):
            (ahead, first), (behind, second) = (
                self._rise(direction, t) for t in (distance, -distance)
            )
            down, up = (behind, ahead) if signed > 0 else (ahead, behind)
            promise, rise = slope * distance, min(ahead, behind)
            if rise < -threshold:
                if promise > threshold and down > 0:
                    return Sighting(Shape.CONTRARY)
                return Sighting(Shape.LOWER, first if ahead < behind else second)
            for side, (t, change) in enumerate(((distance, ahead), (-distance, behind))):
                if change <= threshold:
                    level[side] = t
                elif level[side] and promise < threshold:
                    shape, lower = Shape.PLATEAU, self._dip_between(direction, level[side], t)
                    if lower is not None:
                        return Sighting(Shape.LOWER, lower)
                    level[side] = 0.0
            if rise > threshold and promise * promise <= 4 * rise * threshold:
                symmetric = abs(up - down - 2 * promise) < 0.01 * rise
                return Sighting(Shape.BOWL if symmetric else Shape.MINIMUM)
            if promise > 0.99 * PROMISE * threshold:
                kind = Shape.KINK if rise > threshold else Shape.CONTRARY
                return Sighting(Shape.EDGE if down == inf else kind)
        return Sighting(shape)

    def _outward(self, direction: Vector) -> Vector:
        """Scale a direction to take the variable that it moves most away from zero, by its size."""
        shares = direction / self._sizes
        j = np.abs(shares).argmax()
        outward: Vector = direction / shares[j] * np.copysign(1.0, self._model.point.x[j])
        return outward

    def _distances(self, direction: Vector, slope: float) -> Iterator[float]:
        furthest = PROMISE * self._threshold / slope if slope else inf
        for distance in NEAR + FAR if np.count_nonzero(direction) == 1 else NEAR:
            yield min(distance, furthest)
            if distance >= furthest:
                return

    def _rise(self, direction: Vector, distance: float) -> tuple[float, Point | None]:
        here = self._model.point
        if distance < -NEAR[-1] and (np.abs(here.x) >= self._sizes)[direction != 0].all():
            distance /= 1 - distance  # toward zero and not past it, since a sign often matters
        target = here.x + distance * direction
        x = self._objective.box.project(target)
        if (x == here.x).all():  # a bound is in the way, and is as good as a wall
            return (0.0 if (target == here.x).all() else self._model.size + self._threshold), None
        point = self._objective.evaluate(x)
        return -self._objective.decrease(here, point), point

    def _dip_between(self, direction: Vector, level: float, risen: float) -> Point | None:
        """Search the rim of a plateau, where F may fall before it rises."""
        for _ in range(BISECTIONS):
            middle = sqrt(level * risen) * (1 if level > 0 else -1)
            change, point = self._rise(direction, middle)
            if change < -self._threshold:
                return point
            level, risen = (level, middle) if change > self._threshold else (middle, risen)
        return None
