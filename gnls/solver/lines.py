"""Line probes: what the values of F say along a line, where the model cannot be trusted.

F is sampled on both sides, ever further out. If it rises on both so steeply that the gradient could
gain no more than a threshold, the point is a minimum along the line. The walk ends at the latest
where the gradient promises many times that threshold.
"""

from enum import Enum, auto
from itertools import combinations
from math import copysign, inf, sqrt
from typing import NamedTuple

import numpy as np

from ..linalg._operator import dot, norm
from ..linalg.arrays import Vector
from .probes import WALL, Probe, Site

# The distances to try, as shares of a variable's size. Only single variables go far.
NEAR = (1e-3, 0.03, 0.5)
FAR = (3.0, 15.0, 255.0, 4095.0, 1e6, 1e12)
PROMISE = 100.0
BISECTIONS = 8
STRIDE, STRIDES = 8.0, 12
# A rise of so many thresholds at the rim of a plateau is a jump.
SHEER = 1e4


class Shape(Enum):
    """How F looks along a line."""

    BOWL = auto()  # it rises on both sides, as a parabola would
    MINIMUM = auto()  # it rises on both sides
    TREAD = auto()  # it is level between two jumps up
    LEVEL = auto()  # it does not change
    PLATEAU = auto()  # it does not change nearby, and rises further out on one side
    LOWER = auto()
    KINK = auto()  # it rises on both sides, though the gradient is not small
    EDGE = auto()  # it is undefined on the downhill side
    CONTRARY = auto()  # it does not follow the gradient


class Profile(NamedTuple):
    """A shape, the lower point if one was found, and the variable if the line moves only one."""

    shape: Shape
    lower: Probe | None = None
    variable: int | None = None

    def __str__(self) -> str:
        return "the step" if self.variable is None else f"x[{self.variable}]"


def having(found: list[Profile], *shapes: Shape) -> list[Profile]:
    """Return the profiles with any of these shapes."""
    return [each for each in found if each.shape in shapes]


def variables_of(found: list[Profile]) -> list[int]:
    """Return the variables of those profiles that move only one."""
    return sorted({each.variable for each in found if each.variable is not None})


def probe_line(
    site: Site,
    direction: Vector,
    sizes: Vector | None = None,
    distances: tuple[float, ...] = (),
    follows_valley: bool = False,
) -> Profile:
    """Return what lies along a direction.

    `sizes` stand in for the site's. `distances` say how far to go where the gradient promises
    nothing, if not as far as there is reason to. A null direction `follows_valley`, as that curves.
    """
    line = Line(site, direction, site.sizes if sizes is None else sizes, follows_valley)
    enough = PROMISE * site.threshold / line.slope if line.slope and site.threshold else inf
    profile = line.test_slope(enough) if enough <= NEAR[-1] else line.explore(enough, distances)
    if line.is_level_valley and profile.shape in (Shape.BOWL, Shape.MINIMUM, Shape.PLATEAU):
        profile = Profile(Shape.LEVEL)  # further out, it only bent more than corrections follow
    return profile._replace(variable=line.variable)


def probe_saddle(site: Site) -> Probe | None:
    """Return a lower point along the null direction in which F curves down most, if there is one.

    The way down from a saddle is curved, so each probe is brought back to the valley.
    """
    if not site.null_space:
        return None
    units = np.array([each / np.abs(each / site.sizes).max() for each in site.null_space])
    loss, k = site.model.position()[3], len(units)
    influence = np.ones(1) if site.is_general else site.values * (1 if loss is None else loss[1])

    def curvature(direction: Vector) -> float:
        ahead, behind = (site.at(site.x + way * direction).values for way in (0.01, -0.01))
        return dot(influence, ahead + behind - 2 * site.values)

    reduced = np.diag([curvature(unit) for unit in units])
    for i, j in combinations(range(k), 2):
        reduced[i, j] = reduced[j, i] = (
            curvature(units[i] + units[j]) - reduced[i, i] - reduced[j, j]
        ) / 2
    values, vectors = np.linalg.eigh(np.nan_to_num(reduced, posinf=0.0, neginf=0.0))
    for distance in (0.3, -0.3, 0.03, -0.03, 0.003) if values[0] < -site.threshold else ():
        probe = site.back_to_valley(site.at(site.x + distance * (vectors[:, 0] @ units)))
        if probe.rise < -site.threshold:
            return probe
    return None


class Sample(NamedTuple):
    """A probe at a distance along a line."""

    distance: float
    rise: float
    probe: Probe


class Line:
    """A line through a site, on which a unit step takes some variable away from zero by its size.

    Attributes
    ----------
    slope, error : float
        The least slope of F along it that the gradient implies, and the error in that.
    downhill : float
        The sign that leads down.
    is_level_valley : bool
        Whether F has stayed level for a good way along a null direction of several variables.
    """

    def __init__(self, site: Site, direction: Vector, sizes: Vector, follows_valley: bool) -> None:
        shares = direction / sizes
        j = int(np.abs(shares).argmax())
        self._site, self._threshold = site, site.threshold
        self._direction = direction / shares[j] * copysign(1.0, site.x[j])
        self.variable = j if np.count_nonzero(direction) == 1 else None
        self._curves = follows_valley and self.variable is None
        self.is_level_valley = False
        self._keeps_sign = self.variable is not None and abs(site.x[j]) >= sizes[j]
        signed, self.error = dot(site.gradient, self._direction), site.slope_error(self._direction)
        self.downhill, self.slope = -1.0 if signed > 0 else 1.0, max(abs(signed) - self.error, 0.0)

    def test_slope(self, enough: float) -> Profile:
        """Go out to where the gradient promises a clear gain, and see whether it is kept."""
        threshold = self._threshold
        for distance in (*(t for t in NEAR if t < enough), enough, 30 * enough, 1000 * enough):
            down, up = self._pair(distance)
            promise = self.slope * distance
            if up.rise < -threshold < down.rise and promise > threshold:
                return Profile(Shape.CONTRARY)
            if profile := self._settled(down, up):
                return profile
            if distance < enough:
                continue
            if down.rise > threshold < up.rise or down.rise == inf:
                return Profile(Shape.EDGE if down.rise == inf else Shape.KINK)
            if up.rise < promise / 4:  # else the gradient is right uphill, of a kink's steep side
                return Profile(Shape.CONTRARY)
        return Profile(Shape.KINK)

    def explore(self, enough: float, distances: tuple[float, ...]) -> Profile:
        """Go far out along a line on which the gradient promises next to nothing."""
        level, rims = {1.0: 0.0, -1.0: 0.0}, []
        for distance in distances or (NEAR if self.variable is None else NEAR + FAR):
            down, up = self._pair(distance)
            if distance == NEAR[0] and self._has_unforeseen_slope(down, up):
                return Profile(Shape.CONTRARY)
            for sample in (down, up) if min(down.rise, up.rise) >= -self._threshold else ():
                side, risen = copysign(1.0, sample.distance), sample.rise > self._threshold
                if risen and level[side]:
                    rims.append(self._rim(level[side], sample))
                    if rims[-1].rise < 0:
                        return Profile(Shape.LOWER, rims[-1].probe)
                level[side] = 0.0 if risen else sample.distance
            self.is_level_valley |= self._curves and distance == NEAR[1] and all(level.values())
            if profile := self._settled(down, up):
                if profile.lower is None and not distances:
                    return self._at_close_range(profile, rims, max(down, up, key=_rise))
                return profile
        beyond = self._beyond_size(enough) if enough < inf and not distances else None
        return beyond or Profile(Shape.PLATEAU if rims or not all(level.values()) else Shape.LEVEL)

    def _at_close_range(self, minimum: Profile, rims: list[Sample], higher: Sample) -> Profile:
        """Tell a smooth minimum from one between jumps or at a corner, which differences miss."""
        if rims:
            sheer = any(SHEER * self._threshold < rim.rise < WALL for rim in rims)
            return Profile(Shape.TREAD) if sheer else minimum
        if self._site.is_general or higher.rise >= WALL or abs(higher.distance) > NEAR[0]:
            return minimum
        nearer = self._sample(higher.distance / 1000)  # a parabola rises a millionth as much there
        kinked = nearer.rise > 3e-5 * higher.rise + self._threshold
        if self.variable is not None and self._site.norms[self.variable] == 0:
            near, far = (norm(each.probe.values - self._site.values) for each in (nearer, higher))
            kinked |= near > 3e-5 * far and nearer.rise > self._threshold
        return Profile(Shape.KINK) if kinked else minimum

    def _beyond_size(self, enough: float) -> Profile | None:
        """Go as far as the gradient asks, since a variable near zero has a misleading size."""
        if enough * min(np.abs(self._direction).max(), 1.0) > FAR[-1]:
            return None
        down = self._at(self.downhill * enough)
        if down.rise < -self._threshold:
            return Profile(Shape.LOWER, self._bottom(down))
        if down.rise > self._threshold:
            up, promise = self._at(-self.downhill * enough), self.slope * enough
            if abs(up.rise - promise) < promise / 4:  # so F is straight all the way up
                return Profile(Shape.EDGE if down.rise == inf else Shape.KINK)
        return None

    def _has_unforeseen_slope(self, down: Sample, up: Sample) -> bool:
        """Whether F runs straight through the point, far more steeply than the gradient allows."""
        allowed = PROMISE * max((self.slope + self.error) * abs(down.distance), self._threshold)
        if not (abs(down.rise) > allowed and abs(up.rise + down.rise) < 0.2 * abs(down.rise)):
            return False
        half = self._sample(down.distance / 2)  # an inflection is odd too
        return abs(2 * half.rise - down.rise) < 0.2 * abs(down.rise)

    def _settled(self, down: Sample, up: Sample) -> Profile | None:
        """Return a lower point or a minimum, if a pair of samples shows either."""
        threshold, promise = self._threshold, self.slope * abs(down.distance)
        least = min(down, up, key=_rise)
        if least.rise < -threshold:
            return Profile(Shape.LOWER, self._bottom(least))
        if not least.rise > threshold:
            return None
        tilt, bend = abs(up.rise - down.rise), up.rise + down.rise
        if tilt * tilt > 4 * bend * threshold and bend < WALL:  # the parabola's own vertex is lower
            vertex = self._sample(least.distance * tilt / (2 * bend))
            if vertex.rise < -threshold / 4:
                return Profile(Shape.LOWER, vertex.probe)
        if promise * promise > 4 * least.rise * threshold:
            return None
        symmetric = abs(up.rise - down.rise - 2 * promise) < 0.01 * least.rise
        return Profile(Shape.BOWL if symmetric else Shape.MINIMUM)

    def _pair(self, distance: float) -> tuple[Sample, Sample]:
        return self._sample(self.downhill * distance), self._sample(-self.downhill * distance)

    def _sample(self, distance: float) -> Sample:
        """Sample F, taking a single variable toward zero but not past it: its sign may matter."""
        if distance < -NEAR[-1] and self._keeps_sign:
            return self._at(distance / (1 - distance))._replace(distance=distance)
        return self._at(distance)

    def _at(self, distance: float) -> Sample:
        probe = self._site.at(self._site.x + distance * self._direction)
        if self._curves:
            probe = self._site.back_to_valley(probe)
        return Sample(distance, probe.rise, probe)

    def _bottom(self, sample: Sample) -> Probe:
        """Follow a descent for as long as it keeps its pace."""
        for _ in range(STRIDES):
            further = self._sample(STRIDE * sample.distance)
            if not further.rise < 2 * sample.rise:
                break
            sample = further
        return sample.probe

    def _rim(self, level: float, risen: Sample) -> Sample:
        """Return the first sample off a plateau, where F may fall before it rises."""
        for _ in range(BISECTIONS // 3 if self._curves else BISECTIONS):  # those cost corrections
            middle = self._sample(copysign(sqrt(level * risen.distance), level))
            if middle.rise < -self._threshold:
                return middle
            if middle.rise > self._threshold:
                risen = middle
            else:
                level = middle.distance
        return risen


def _rise(sample: Sample) -> float:
    return sample.rise
