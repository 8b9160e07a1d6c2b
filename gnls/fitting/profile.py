"""Profile-likelihood intervals.

One parameter is moved away from its best value and held there, while the others are fitted again.
The interval ends where the cost has risen as far as it would at the end of the linear interval if
the model were linear. With the noise estimated that is the F test, and otherwise the χ² test.
"""

import warnings

import numpy as np
from scipy.optimize import OptimizeWarning, brentq

from ..linalg.arrays import EPSILON, Vector
from ..solver.result import LeastSquaresResult
from .data import model_at_points
from .parameters import holding
from .problem import DOMAIN_ERRORS, CurveProblem
from .ties import Tied
from .uncertainty import ParameterErrors

# A side is open if the cost has not risen enough after the distance was doubled so many times.
DOUBLINGS = 30
ACCURACY = 1e-6
# The noise must be this many times the rounding of the data.
CLEAR = 1e3
# A tie is evaluated at so many points on each side, and at this in place of an infinite end.
IMAGES, HUGE = 100, 1e300


def has_profile(problem: CurveProblem, errors: ParameterErrors) -> bool:
    """Whether the noise is known, and so far above rounding that a rise in the cost can be seen."""
    largest = problem.data.sizes().max()
    return bool(CLEAR * EPSILON * largest < errors.scale < np.inf)


class Profiles:
    """The intervals of one fit at one level, each of which is found only once."""

    def __init__(
        self,
        problem: CurveProblem,
        solution: LeastSquaresResult,
        errors: ParameterErrors,
        quantile: float,
    ) -> None:
        self._problem, self._solution, self._errors = problem, solution, errors
        model_at_points(problem.model, problem.data, solution["x"])  # an error here is no edge
        self._quantile, self._known = quantile, dict[int, tuple[float, float]]()

    def covers(self, index: int) -> bool:
        """Whether a parameter is free, or tied to just one that is."""
        return len(self._roots(index)) == 1

    def interval(self, index: int) -> tuple[float, float]:
        """Return that of a parameter. A tied one takes all the values that its root allows."""
        model, (root, *others) = self._problem.model, self._roots(index)
        if others:
            raise ValueError(
                f"{model.names[index]} is tied to several parameters, so it has no profile "
                "interval. Tie one of those to it instead."
            )
        if root not in self._known:
            self._known[root] = self._walked(root)
        if root == index or not isinstance(model, Tied):
            return self._known[root]
        low, high = np.clip(self._known[root], -HUGE, HUGE)
        table = np.tile(self._solution["x"], (2 * IMAGES, 1))
        table[:, root] = np.r_[
            np.linspace(low, table[0, root], IMAGES), np.linspace(table[0, root], high, IMAGES)
        ]
        with np.errstate(all="ignore"):
            images = np.array([model.completed(row)[index] for row in table])
            images = np.where(np.abs(images) > HUGE**0.5, images * np.inf, images)
        return float(np.nanmin(images)), float(np.nanmax(images))

    def _roots(self, index: int) -> list[int]:
        model = self._problem.model
        roots = model.roots(index) if isinstance(model, Tied) else {index}
        return [j for j in roots if not self._errors.fixed[j]]

    def _walked(self, index: int) -> tuple[float, float]:
        common = self._problem, self._solution, self._errors, index, self._quantile
        sides = [ProfileBranch(*common, sign) for sign in (-1, 1)]
        with np.errstate(all="ignore"):
            low, high = (side.end() for side in sides)
        if any(side.found_better for side in sides):
            warnings.warn(
                f"The profile of {self._problem.model.names[index]} passes a better fit than this "
                "one, which is therefore only a local minimum. Try other starts.",
                OptimizeWarning,
                stacklevel=4,
            )
        return low, high


class ProfileBranch:
    """The walk from the best value in one direction, in terms of the distance covered."""

    def __init__(
        self,
        problem: CurveProblem,
        solution: LeastSquaresResult,
        errors: ParameterErrors,
        index: int,
        quantile: float,
        sign: int,
    ) -> None:
        self._problem, self._index, self._sign = problem.local(), index, sign
        self._best, self._cost = float(solution["x"][index]), solution["cost"]
        self._rise = 0.5 * errors.curvature * (quantile * errors.scale) ** 2
        self._bound = float((problem.box.upper if sign > 0 else problem.box.lower)[index])
        # The furthest point known to be inside, and how the parameters move with the distance.
        self._reached, self._values = 0.0, solution["x"]
        with np.errstate(all="ignore"):
            tangent = sign * errors.covariance[index] / errors.covariance[index, index]
        self._tangent = np.where(np.isfinite(tangent), tangent, 0.0)
        # A huge error says little of how far the model stays valid.
        cautious = max(abs(self._best), quantile * errors.conditional_stderr(index))
        first = min(quantile * errors.stderr[index], cautious)
        self._first = first / 2 if first < np.inf else abs(self._best) or 1.0
        self._excesses, self.found_better = {0.0: -1.0}, False

    def end(self) -> float:
        """Return the end of the interval: where the cost crosses, a bound, or an infinity."""
        room, distance = abs(self._bound - self._best), self._first
        for _ in range(DOUBLINGS):
            distance = min(distance, room)
            if self._excess(distance) > 0:
                crossing = brentq(
                    self._excess, self._reached, distance, xtol=1e-300, rtol=ACCURACY, disp=False
                )
                # A fit from far away may have missed the valley, so look again from close by.
                distance = min(crossing * (1 + 1e3 * ACCURACY), room)
                self._excesses = {self._reached: self._excesses[self._reached]}
                if self._excess(distance) > 0:
                    return self._best + self._sign * crossing
            if distance == room:
                break
            distance *= 2
        return self._bound

    def _excess(self, distance: float) -> float:
        """Measure the cost so that it runs almost straight, from −1 at the fit to 0 at the end."""
        if distance not in self._excesses:
            cost, values = self._refitted(distance)
            fraction = (cost - self._cost) / self._rise
            self.found_better |= fraction < -0.01
            self._excesses[distance] = min(max(fraction, 0.0) ** 0.5 - 1, 10.0)
            if fraction <= 1 and distance > self._reached:
                self._tangent = (values - self._values) / (distance - self._reached)
                self._reached, self._values = distance, values
        return self._excesses[distance]

    def _refitted(self, distance: float) -> tuple[float, Vector]:
        """Fit the others from along the tangent, and if that fails from where they last were."""
        box, held = self._problem.box, np.arange(len(self._values)) == self._index
        cost, values = np.inf, self._values
        for move in (self._tangent * (distance - self._reached), 0.0):
            start = np.where(held, self._best + self._sign * distance, self._values + move)
            start = box.project(start)
            try:
                solution = self._problem._replace(box=holding(box, held, start)).solve(start)
            except DOMAIN_ERRORS:  # outside the model's domain
                continue
            if solution["cost"] < cost:
                cost, values = solution["cost"], solution["x"]
            if cost <= self._cost + self._rise:
                break
        return cost, values
