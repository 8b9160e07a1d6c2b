"""The point at which a run would end, and the values of F around it."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import islice
from math import inf
from typing import NamedTuple

import numpy as np

from ..linalg._operator import absolute_dot, dot, norm
from ..linalg.arrays import EPSILON, Mask, Vector
from ..problem.condensed import Condensed
from ..problem.losses import Loss
from ..problem.noise import measure_precision
from ..problem.residuals import REFUSALS, Residuals
from ._minimizer import STRUCTURE, Minimizer

# A lower point counts only if it gains this share of F, and is well clear of the noise.
WORTHWHILE, CLEAR = 1e-10, 10.0
# A fit that leaves this share of its data unexplained, and not as noise, is poor.
POOR = 0.1
# The rise at a probe that a bound rules out.
WALL = 1e300
MOST_NULL_DIRECTIONS, CORRECTIONS = 10, 3


class OutOfEvaluations(Exception):
    """The budget of evaluations is spent."""


class Probe(NamedTuple):
    """A point with its values and its cost, which is `rise` above that at the minimizer's."""

    x: Vector
    values: Vector
    cost: float
    rise: float


class Prober:
    """Evaluates the function for a minimizer that is waiting, and within its budget.

    The run did not choose these points, so a function that refuses one is only undefined there.
    """

    def __init__(self, minimizer: Minimizer, residuals: Residuals) -> None:
        self.minimizer, self.residuals, self.box = minimizer, residuals, minimizer.model.work.box

    def __call__(self, x: Vector) -> Probe:
        if self.minimizer.evaluations >= self.minimizer.most_evaluations:
            raise OutOfEvaluations
        cost, decrease = self.minimizer.measure(x, values := self.values_at(x))
        return Probe(x, values, cost, -decrease)

    def values_at(self, x: Vector) -> Vector:
        """Return the residuals, or NaN where the function refuses."""
        try:
            return self.residuals(x)
        except REFUSALS:
            return np.full(len(self.residuals.first), np.nan)

    @property
    def loss(self) -> Loss | None:
        """The robust loss, if any."""
        return self.minimizer.model.work.loss  # type: ignore[no-any-return]

    def cost_of(self, values: Vector) -> float:
        """Return the cost that residuals would have."""
        loss = self.loss
        return dot(values, values) / 2 if loss is None else float(loss.table(values)[0].sum())

    def finds_structure(self) -> bool:
        """Whether the residuals at the minimizer's point have structure."""
        if isinstance(self.residuals, Condensed):
            return self.residuals.agreement > STRUCTURE
        return has_structure(self.minimizer.model.position()[2])


class Site:
    """What the model says of its point.

    Attributes
    ----------
    step, promise : ndarray, float
        The full step, and the decrease that it predicts.
    noise, threshold : float
        The rounding in F, and the least change in it that counts.
    sizes : ndarray
        |x|, unless a variable has come so near zero that its past says more.
    is_general : bool
        Whether F is any function, and not a sum of squares.
    """

    def __init__(self, prober: Prober) -> None:
        self.prober, self.box, self.model = prober, prober.box, prober.minimizer.model
        model, history = self.model, prober.minimizer.history
        self.x, cost, self.values, _ = model.position()
        self.here = Probe(self.x, self.values, cost, 0.0)
        self.size: float = model.size
        self.gradient, self.is_general = model.gradients()[0], model.least_cost == -inf
        self.free, self.norms, self.reaches = model.variables()
        self.step, self.promise = model.undamped_step()
        self.peaks, self.first_sizes = history.state()[1], history.first_sizes()
        self.highest_rank = history.rank
        now, peaks = np.abs(self.x), self.peaks
        self.sizes = np.where(now > 1e-4 * peaks, now, np.where(peaks > 0, 0.1 * peaks, 1.0))
        self.noise: float = model.noise_along(np.ones_like(now))
        self.threshold: float = max(CLEAR * self.noise, WORTHWHILE * self.size)

    def at(self, target: Vector) -> Probe:
        """Probe a point, or one short of it where it is on a bound or beyond."""
        x = self.box.short_of_bounds(self.x, target)
        if (x == self.x).all():
            return self.here if (target == x).all() else self.here._replace(rise=WALL)
        return self.prober(x)

    def back_to_valley(self, probe: Probe) -> Probe:
        """Correct a probe along a null direction by Gauss–Newton steps, while that lowers it."""
        for _ in range(0 if self.is_general else CORRECTIONS):
            if not self.threshold / 10 < probe.rise < WALL:
                break
            correction = self._solve(probe.values - self.values)
            if (np.abs(correction) > self.sizes).any():
                break
            better = self.at(probe.x + correction)
            if not better.rise < probe.rise / 2:
                return better if better.rise < probe.rise else probe
            probe = better
        return probe

    @cached_property
    def null_space(self) -> list[Vector]:
        """As many of the directions of which the model knows nothing as are worth a look."""
        return list(islice(self.model.null_space(), MOST_NULL_DIRECTIONS))

    def slope_error(self, direction: Vector) -> float:
        """Return how far gᵀd may be off, through errors in the derivatives."""
        return absolute_dot(self._slope_errors, direction)

    def is_promising(self) -> bool:
        """Whether the full step promises more than errors in the derivatives could."""
        return abs(dot(self.gradient, self.step)) - self.slope_error(self.step) > 2 * self.threshold

    def in_null_space(self) -> Mask:
        """Mark the variables that some null direction moves by a good share of their size."""
        moved = np.zeros(len(self.x), bool)
        for direction in self.null_space:
            shares = np.abs(direction / self.sizes)
            moved |= shares > 0.01 * shares.max()
        return moved

    def far_from_rest(self) -> Mask:
        """Mark the variables that the full step would change by more than they have ever been."""
        restless: Mask = (np.abs(self.step) > self.peaks) & (self.peaks > 0)
        return restless

    def is_poor(self, share: float = POOR) -> bool:
        """Whether the residuals have structure, and are over this share of what is being fitted."""
        return self.prober.finds_structure() and norm(self.values) > share * self.model.signal()

    def is_numb(self) -> bool:
        """Whether no variable has any say in F."""
        return norm(self.norms * self.sizes) ** 2 <= WORTHWHILE * self.size

    def sizes_within(self, effect: float) -> Vector:
        """Cut the sizes, which may be mere offsets, to what changes √F by this multiple."""
        limits = effect * (self.size + self.threshold) ** 0.5 / self.norms
        return np.where(limits > 0, np.fmin(self.sizes, limits), self.sizes)

    def measured_precision(self) -> float:
        """Return the noise in the values relative to their terms, as `measure_precision` does."""
        terms = self.model.terms()
        return measure_precision(
            lambda x: self.prober(x).values, self.x, self.values, terms, self._spacings(), self.box
        )

    @cached_property
    def _slope_errors(self) -> Vector:
        errors: Vector = self.model.slope_errors()
        return errors

    @cached_property
    def _solve(self) -> Callable[[Vector], Vector]:
        solve: Callable[[Vector], Vector] = self.model.compensation()
        return solve

    def _spacings(self) -> Iterator[Vector]:
        sizes = np.maximum(self.sizes_within(1e3), 1e-4 * self.sizes)
        for share in (1e-10, 1e-8, 1e-6, 1e-4, 1e-2):
            yield mixed_signs(len(sizes)) * np.maximum(share * sizes, 4 * EPSILON * np.abs(self.x))


def lowest_of(first: Probe, *others: Probe | None) -> Probe:
    """Return the lowest of the probes that there are, or the first of several as low."""
    return min([first, *filter(None, others)], key=lambda probe: probe.rise)


def mixed_signs(n: int) -> Vector:
    """Return signs for a move of all the variables."""
    return np.where(np.arange(n) % 3 == 1, -1.0, 1.0)


def has_structure(residuals: Vector) -> bool:
    """Whether neighbouring residuals agree far more than those of independent noise would."""
    size = norm(residuals)
    unit = residuals / (size or 1.0)
    return bool(dot(unit[1:], unit[:-1]) * len(unit) ** 0.5 > STRUCTURE)
