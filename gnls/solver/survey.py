"""What the values of F say about a line through a point, where the model cannot be trusted.

F is sampled on both sides, ever further out. If it rises on both so steeply that the gradient could
gain no more than a threshold, the point is a minimum along the line. The walk ends at the latest
where the gradient promises many times that threshold.
"""

from enum import Enum, auto
from math import copysign, inf, sqrt
from typing import NamedTuple

import numpy as np

from ..linalg._operator import dot
from ..linalg.arrays import Vector
from .probes import Model, Objective, Point

# The distances to try, as shares of a variable's size. The last serve single variables only.
NEAR = (1e-3, 0.03, 0.5)
FAR = (3.0, 15.0, 255.0, 4095.0, 1e6)
PROMISE = 100.0
BISECTIONS = 5
STRIDE, STRIDES = 8.0, 12
WALL = 1e300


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


class Line(NamedTuple):
    """A direction, the sign that leads down it, and the least slope along it with its error."""

    direction: Vector
    downhill: float
    slope: float
    error: float


class Sample(NamedTuple):
    """A point on the line, and how much higher F is there."""

    distance: float
    rise: float
    point: Point


class Survey:
    """Walks along lines through the point of a model.

    Parameters
    ----------
    sizes : ndarray
        A typical size for each variable.
    threshold : float
        The least change in F that counts.
    distances : tuple
        How far out to go where the gradient promises nothing, if not as far as there is reason to.

    Attributes
    ----------
    first_pair : (Point, Point) or None
        The first two points that were sampled, on opposite sides.
    """

    def __init__(
        self,
        objective: Objective,
        model: Model,
        sizes: Vector,
        threshold: float,
        distances: tuple[float, ...] = (),
    ) -> None:
        self._objective, self._model = objective, model
        self._sizes, self._threshold, self._distances = sizes, threshold, distances
        self.first_pair: tuple[Point, Point] | None = None

    def along(self, direction: Vector) -> Sighting:
        """Return what lies along a direction."""
        direction = self._outward(direction)
        signed, error = dot(self._model.gradient, direction), self._model.slope_error(direction)
        line = Line(direction, -1.0 if signed > 0 else 1.0, max(abs(signed) - error, 0.0), error)
        enough = PROMISE * self._threshold / line.slope if line.slope and self._threshold else inf
        return self._test_slope(line, enough) if enough <= NEAR[-1] else self._explore(line, enough)

    def _test_slope(self, line: Line, enough: float) -> Sighting:
        """Go out to where the gradient promises a clear gain, and see whether it is kept."""
        threshold = self._threshold
        for distance in (*(t for t in NEAR if t < enough), enough, 30 * enough, 1000 * enough):
            down, up = self._pair(line, distance)
            promise = line.slope * distance
            if up.rise < -threshold < down.rise and promise > threshold:
                return Sighting(Shape.CONTRARY)
            if sighting := self._settled(line, down, up):
                return sighting
            if distance < enough:
                continue
            if down.rise > threshold < up.rise or down.rise == inf:
                return Sighting(Shape.EDGE if down.rise == inf else Shape.KINK)
            if up.rise < promise / 4:  # else the gradient is right uphill, of a kink's steep side
                return Sighting(Shape.CONTRARY)
        return Sighting(Shape.KINK)

    def _explore(self, line: Line, enough: float) -> Sighting:
        """Go far out along a line on which the gradient promises next to nothing."""
        shape, level = Shape.LEVEL, {1.0: 0.0, -1.0: 0.0}
        for distance in self._distances or NEAR + (FAR if _is_single(line.direction) else FAR[:2]):
            down, up = self._pair(line, distance)
            if distance == NEAR[0] and self._has_unforeseen_slope(line, down, up):
                return Sighting(Shape.CONTRARY)
            if sighting := self._settled(line, down, up):
                return sighting
            for sample in (down, up):
                side, risen = copysign(1.0, sample.distance), sample.rise > self._threshold
                if risen and level[side]:
                    shape = Shape.PLATEAU
                    if dip := self._dip(line.direction, level[side], sample.distance):
                        return Sighting(Shape.LOWER, dip)
                level[side] = 0.0 if risen else sample.distance
        if shape is Shape.LEVEL and enough < inf and not self._distances:
            return self._beyond_size(line, enough)
        return Sighting(shape)

    def _beyond_size(self, line: Line, enough: float) -> Sighting:
        """Go as far as the gradient asks, since a variable near zero has a misleading size."""
        down = self._at(line.direction, line.downhill * enough)
        if down.rise < -self._threshold:
            return Sighting(Shape.LOWER, self._bottom(line.direction, down))
        if down.rise > self._threshold:
            up, promise = self._at(line.direction, -line.downhill * enough), line.slope * enough
            if abs(up.rise - promise) < promise / 4:  # so F is straight all the way up
                return Sighting(Shape.EDGE if down.rise == inf else Shape.KINK)
        return Sighting(Shape.LEVEL)

    def _has_unforeseen_slope(self, line: Line, down: Sample, up: Sample) -> bool:
        """Whether F runs straight through the point, far more steeply than the gradient allows."""
        allowed = PROMISE * max((line.slope + line.error) * abs(down.distance), self._threshold)
        if not (abs(down.rise) > allowed and abs(up.rise + down.rise) < 0.2 * abs(down.rise)):
            return False
        half = self._sample(line.direction, down.distance / 2)  # an inflection is odd too
        return abs(2 * half.rise - down.rise) < 0.2 * abs(down.rise)

    def _settled(self, line: Line, down: Sample, up: Sample) -> Sighting | None:
        """Return a lower point or a minimum, if a pair of samples shows either."""
        threshold, promise = self._threshold, line.slope * abs(down.distance)
        least = min(down, up, key=lambda sample: sample.rise)
        if least.rise < -threshold:
            return Sighting(Shape.LOWER, self._bottom(line.direction, least))
        if not least.rise > threshold:
            return None
        tilt, bend = abs(up.rise - down.rise), up.rise + down.rise
        if tilt * tilt > 4 * bend * threshold and bend < WALL:  # the parabola's own vertex is lower
            vertex = self._sample(line.direction, least.distance * tilt / (2 * bend))
            if vertex.rise < -threshold / 4:
                return Sighting(Shape.LOWER, vertex.point)
        if promise * promise > 4 * least.rise * threshold:
            return None
        symmetric = abs(up.rise - down.rise - 2 * promise) < 0.01 * least.rise
        return Sighting(Shape.BOWL if symmetric else Shape.MINIMUM)

    def _pair(self, line: Line, distance: float) -> tuple[Sample, Sample]:
        down = self._sample(line.direction, line.downhill * distance)
        up = self._sample(line.direction, -line.downhill * distance)
        self.first_pair = self.first_pair or (down.point, up.point)
        return down, up

    def _outward(self, direction: Vector) -> Vector:
        """Scale a direction to take the variable that it moves most away from zero, by its size."""
        shares = direction / self._sizes
        j = np.abs(shares).argmax()
        outward: Vector = direction / shares[j] * np.copysign(1.0, self._model.point.x[j])
        return outward

    def _sample(self, direction: Vector, distance: float) -> Sample:
        """Sample F, taking a single variable toward zero but not past it: its sign may matter."""
        x = self._model.point.x
        away = _is_single(direction) and (np.abs(x) >= self._sizes)[direction != 0].all()
        if distance < -NEAR[-1] and away:
            return self._at(direction, distance / (1 - distance))._replace(distance=distance)
        return self._at(direction, distance)

    def _at(self, direction: Vector, distance: float) -> Sample:
        here = self._model.point
        target = here.x + distance * direction
        x = self._objective.box.project(target)
        if (x == here.x).all():  # a bound in the way is as good as a wall
            return Sample(distance, 0.0 if (target == x).all() else WALL, here)
        point = self._objective.evaluate(x)
        return Sample(distance, -self._objective.decrease(here, point), point)

    def _bottom(self, direction: Vector, sample: Sample) -> Point:
        """Follow a descent for as long as it keeps its pace."""
        for _ in range(STRIDES):
            further = self._sample(direction, STRIDE * sample.distance)
            if not further.rise < 2 * sample.rise:
                break
            sample = further
        return sample.point

    def _dip(self, direction: Vector, level: float, risen: float) -> Point | None:
        """Search the rim of a plateau, where F may fall before it rises."""
        for _ in range(BISECTIONS):
            middle, rise, point = self._sample(direction, copysign(sqrt(level * risen), level))
            if rise < -self._threshold:
                return point
            level, risen = (level, middle) if rise > self._threshold else (middle, risen)
        return None


def _is_single(direction: Vector) -> bool:
    return bool(np.count_nonzero(direction) == 1)
