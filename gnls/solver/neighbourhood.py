"""Where to look around a point, for a decrease that the model does not rule out."""

from collections.abc import Iterator
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from ..linalg._operator import dot
from ..linalg.arrays import EPSILON, Vector, unit_vector
from ._minimizer import History as Path
from .probes import Model, Objective, Point
from .survey import NEAR, Shape, Sighting, Survey

# A lower point counts only if it gains this share of F, and is well clear of the noise.
WORTHWHILE, CLEAR = 1e-10, 10.0
IDLE = (Shape.LEVEL, Shape.PLATEAU)
MOST_SUSPECTS, MOST_FLATS = 30, 10
# A staircase can look straight by chance, but hardly so again at this multiple of the distance.
FURTHER = 3.7
# The multiples of its value at which a variable that a bound has silenced is tried.
REVIVALS = (-1.0, 0.5, 2.0, -0.1, 0.1, 10.0)
# The multiples of its start at which a variable that has gone idle is tried.
RETURNS = (1.0, 1e-3, 1e-6, 1e-9)
# The multiples of its size at which one that never moved is tried, beyond the reach of a survey.
LEAPS = (1e12, 1e18, 1e24, 1e30, 1e36, 1e42)


class Finding(NamedTuple):
    """What was seen along a line. `variable` is None unless it runs along a single one."""

    variable: int | None
    sighting: Sighting

    def __str__(self) -> str:
        return "the step" if self.variable is None else f"x[{self.variable}]"


class Neighbourhood:
    """The surroundings of a model's point at the end of a path.

    Attributes
    ----------
    threshold : float
        The least change in F that counts.
    sizes : ndarray
        |x|, unless a variable has come so near zero that its past says more.
    """

    def __init__(self, objective: Objective, model: Model, path: Path) -> None:
        self._objective, self._model, self._origin = objective, model, path.origin
        peaks = path.peaks
        now, noise = np.abs(model.point.x), model.noise(np.ones_like(peaks))
        self.threshold = max(CLEAR * noise, WORTHWHILE * model.size)
        self.sizes = np.where(now > 1e-4 * peaks, now, np.where(peaks > 0, 0.1 * peaks, 1.0))
        self._survey = Survey(objective, model, self.sizes, self.threshold)
        self._spots: tuple[Point, Point] | None = None
        self._inward = -objective.box.active(model.point.x) * (
            objective.box.lower < objective.box.upper
        )

    def along_flats(self, flats: list[Vector]) -> list[Finding]:
        """Survey the directions of which the model knows nothing, singly and together."""
        if len(flats) > 1:  # a product of two variables that are both zero shows in neither alone
            units = np.array([each / np.abs(each / self.sizes).max() for each in flats])
            signs = (-1.0) ** np.arange(len(flats))
            flats = [*flats, units.sum(axis=0), signs @ units]
        return [self._along(direction) for direction in flats]

    def along_promises(self) -> list[Finding]:
        """Survey the variables, and the step, along which the model still promises a decrease."""
        model = self._model
        gains, newton = model.gains(), model.newton().step
        if model.least_cost == -np.inf:  # the gains rest on a B that may be wrong
            gains = np.where(model.gradient != 0, np.maximum(gains, 2 * self.threshold), 0.0)
        suspects = np.argsort(-gains)[:MOST_SUSPECTS]
        directions = [unit_vector(len(gains), j) for j in suspects if gains[j] > self.threshold]
        if self.is_promising() and len(newton) > 1 and np.isfinite(newton).all():
            directions.append(newton)
        return [self._along(direction) for direction in directions]

    def is_promising(self) -> bool:
        """Whether the undamped step promises more than errors in the derivatives could."""
        model, step = self._model, self._model.newton().step
        return abs(dot(model.gradient, step)) - model.slope_error(step) > 2 * self.threshold

    def spot_checks(self) -> list[Finding]:
        """Return what refutes the derivatives, on a line through the free variables and one inward.

        Wrong derivatives have stationary points of their own, and steps can lead to one.
        """
        sizes, model = self._sizes_within(10.0), self._model
        inside = self._objective.box.active(model.point.x) == 0
        survey = Survey(self._objective, model, sizes, self.threshold, NEAR[:2])
        mixed = _signs(len(sizes)) * np.linspace(1.0, 0.6, len(sizes))
        lines = (line * sizes for line in (mixed * inside, self._inward) if line.any())
        seen, self._spots = [survey.along(line) for line in lines], survey.first_pair
        if model.least_cost == -np.inf and model.gradient.any():  # B is taken on trust as well
            seen.append(self._survey.along(model.gradient * self.sizes**2))
        return [Finding(None, each) for each in seen if each.shape in (Shape.LOWER, Shape.CONTRARY)]

    def belies_jacobian(self) -> bool:
        """Whether the residuals at the spot checks do not follow J, nor further out on that line.

        A column that is off by a factor leaves the minimum where it is, so F cannot show it.
        """
        model, objective = self._model, self._objective
        if self._spots is None or not model.mispredicts(*self._spots):
            return False
        x, step = model.point.x, FURTHER * (self._spots[0].x - model.point.x)
        return model.mispredicts(
            *(objective.evaluate(objective.box.project(end)) for end in (x + step, x - step))
        )

    def off_the_bounds(self, flats: list[Vector]) -> Point | None:
        """Look for a lower point just inside the bounds, at other values of the idle variables.

        An amplitude of zero silences its rate, and at another rate it might have risen again.
        """
        here, box = self._model.point, self._objective.box
        if not self._inward.any():
            return None
        nudged = here.x + NEAR[0] * self._inward * self.sizes
        idle = [flat for flat in flats if np.count_nonzero(flat) == 1]
        for factor, flat in product(REVIVALS, idle):
            value = np.where(here.x == 0, self.sizes, here.x)
            point = self._objective.evaluate(box.project(np.where(flat, factor * value, nudged)))
            if self._objective.decrease(here, point) > self.threshold:
                return point
        return None

    def is_numb(self) -> bool:
        """Whether no variable has any say in F."""
        say = self._model.norms * self.sizes
        return dot(say, say) <= WORTHWHILE * self._model.size

    def spacings(self) -> Iterator[Vector]:
        """Yield ever larger moves of all the variables, for measuring noise."""
        sizes = np.maximum(self._sizes_within(1e3), 1e-4 * self.sizes)
        least = 4 * EPSILON * np.abs(self._model.point.x)
        for share in (1e-10, 1e-8, 1e-6, 1e-4, 1e-2):
            yield _signs(len(sizes)) * np.maximum(share * sizes, least)

    def _sizes_within(self, effect: float) -> Vector:
        """Cut the sizes, which may be mere offsets, to what changes √F by this multiple."""
        limits = effect * (self._model.size + self.threshold) ** 0.5 / self._model.norms
        return np.where(limits > 0, np.fmin(self.sizes, limits), self.sizes)

    def _along(self, direction: Vector) -> Finding:
        (moved,), sighting = np.nonzero(direction), self._survey.along(direction)
        if len(moved) > 1:
            return Finding(None, sighting)
        j = int(moved[0])
        if sighting.shape is Shape.LEVEL and self._model.point.x[j] == self._origin[j]:
            return Finding(j, self._in_larger_units(j) or sighting)
        return Finding(j, self._back_at_start(j, sighting) if sighting.shape in IDLE else sighting)

    def _in_larger_units(self, j: int) -> Sighting | None:
        """Look for a slope in a variable whose start is far too small to have any effect."""
        for leap, sign in product(LEAPS, (1.0, -1.0)):
            value = sign * leap * self.sizes[j]
            point, decrease = self._with_value(j, value)
            if decrease > self.threshold:
                half = self._with_value(j, value / 2)[1]  # rounding would not be in proportion
                straight = abs(2 * half - decrease) < 0.1 * decrease
                return Sighting(Shape.LOWER, point) if straight else None
            if decrease < -self.threshold and sign < 0:
                break
        return None

    def _with_value(self, j: int, value: float) -> tuple[Point, float]:
        """Return the point with one variable changed, and by how much F is lower there."""
        here = self._model.point
        x = self._objective.box.project(np.where(np.arange(len(here.x)) == j, value, here.x))
        point = here if x[j] == here.x[j] else self._objective.evaluate(x)
        return point, self._objective.decrease(here, point)

    def _back_at_start(self, j: int, sighting: Sighting) -> Sighting:
        """Try an idle variable on the side where it began, if it has leapt far from there."""
        here, start = self._model.point, self._origin[j]
        if start == 0 or 0 < here.x[j] / start < 1 / NEAR[0]:
            return sighting
        for share in RETURNS:
            point, decrease = self._with_value(j, share * start)
            if decrease > self.threshold:
                return Sighting(Shape.LOWER, point)
            if decrease < -self.threshold:
                return Sighting(Shape.PLATEAU)
        return sighting


def flat_directions(model: Model) -> list[Vector]:
    """Return as many of the model's flat directions as are worth a survey."""
    return list(islice(model.flat_directions(), MOST_FLATS))


def _signs(n: int) -> Vector:
    return np.where(np.arange(n) % 3 == 1, -1.0, 1.0)
