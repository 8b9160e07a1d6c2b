"""Where to start again, when a run has ended at no regular minimum.

Such an end nearly always comes of the variables that enter nonlinearly: a rate has the wrong sign,
or a peak is in the wrong place. So those are drawn at random, near and far and with either sign,
and for each draw the ones that enter linearly are solved for. That crosses the point at infinity
of a runaway valley without noticing it. The draw with the lowest cost is the next start.
"""

from collections.abc import Iterator
from math import inf, log, nan

import numpy as np

from ..linalg._operator import norm
from ..linalg.arrays import Mask, Vector
from ..problem.condensed import Condensed
from ..problem.losses import Loss
from ..problem.residuals import Residuals
from ._minimizer import Source
from .probes import Probe, Prober

# The range of the spread in the logarithm of a draw: for all the variables together, and for each
# by itself, since the place of a narrow peak must move by far less than its size.
SPREADS, OWN_SPREADS = (0.05, 3.0), (1e-4, 3.0)
# The chance that a variable under suspicion changes its sign. The others keep theirs, since a model
# such as an integrator may never return from a rate of the wrong sign.
FLIP = 0.3
# A function that has proved rough may well have one inside, which a far draw makes stiff. So there
# no sign changes, and this is the widest spread.
CAUTIOUS = 0.5
# The multiples of its size by which a variable is moved, until the residuals change at all.
REACHES = (1.0, 1e6, 1e12, 1e18)
# Differences that agree to this share are straight.
STRAIGHT = 1e-6
# Restarts spend at most this many times the calls of the run itself, or the second where those are
# few, since none are for differences.
ALLOWANCE, TRACED_ALLOWANCE = 10, 50
# The shares of that for one round of draws, and for the attempt that follows.
DRAWS, ATTEMPT = 0.1, 0.25
# A good start shows itself within this many evaluations a variable.
PATIENCE = 8


class Allowance:
    """Rations the calls of the restarts, through the minimizer's limit on evaluations.

    Half of the evaluations that remain are kept, to finish the best attempt with.
    """

    def __init__(self, prober: Prober, hasty: bool) -> None:
        self._minimizer, self._residuals = minimizer, residuals = prober.minimizer, prober.residuals
        few = isinstance(residuals, Condensed) or (minimizer.source == Source.TRACED and not hasty)
        multiple = TRACED_ALLOWANCE if few else ALLOWANCE
        self._budget, self._calls = minimizer.most_evaluations, multiple * residuals.calls
        self._evaluations = (self._budget - minimizer.evaluations) // 2
        self._last_call = residuals.calls + self._calls
        self._last_evaluation = minimizer.evaluations + self._evaluations
        self._patience = PATIENCE * (len(prober.box.lower) + 2)
        # Differences are calls, but no evaluations.
        estimated = minimizer.source < Source.GIVEN
        self._calls_each = 1 + estimated * len(prober.box.lower) / 2

    def for_draws(self) -> int:
        """Allow all that is left, and return the calls that one round of draws should take."""
        self._allow(self._last_call - self._residuals.calls)
        return int(min(DRAWS * min(self._calls, self._evaluations), self._patience))

    def for_attempt(self) -> None:
        """Allow one attempt its share."""
        calls = min(ATTEMPT * self._calls, self._last_call - self._residuals.calls)
        self._allow(min(calls / self._calls_each, ATTEMPT * self._evaluations, self._patience))

    def close(self) -> None:
        """Give the run its own limit back."""
        self._minimizer.most_evaluations = self._budget

    def _allow(self, evaluations: float) -> None:
        most = self._minimizer.evaluations + int(evaluations)
        self._minimizer.most_evaluations = min(most, self._last_evaluation)


class SampleProber(Prober):
    """Evaluates a sample of residuals that are condensed, which costs next to nothing."""

    def __init__(self, whole: Prober, condensed: Condensed, origin: Vector) -> None:
        super().__init__(whole.minimizer, Residuals(condensed.passes.sample(), origin))
        self._loss = condensed.loss
        size = condensed.passes.data_length / condensed.passes.m**0.5
        self.residuals.note_data(np.array([size]), condensed.precision)

    @property
    def loss(self) -> Loss | None:
        return self._loss and self._loss._replace(scale=self._loss.scale * self.residuals.unit)

    def __call__(self, x: Vector) -> Probe:
        values = self.values_at(x)
        cost = self.cost_of(values) if np.isfinite(values).all() else inf
        return Probe(x, values, cost, nan)


class Search:
    """Draws starts, which are the same for the same problem.

    Parameters
    ----------
    origin : ndarray
        The caller's start.
    end : ndarray
        Where the first run ended.
    """

    def __init__(self, prober: Prober, origin: Vector, end: Vector) -> None:
        self._whole, self._prober, self._box, self._origin = prober, prober, prober.box, origin
        if isinstance(prober.residuals, Condensed):
            self._prober = SampleProber(prober, prober.residuals, origin)
        # The linear variables are solved for from here, since huge values would cancel.
        self._modest = np.where(np.abs(end) < 1e-3 * np.abs(origin), end, origin)
        self._modest = np.where(np.abs(self._modest) > 1e-3, self._modest, origin)
        self._generator = np.random.default_rng(0)
        self._is_bold = not prober.minimizer.criteria.is_rough
        self._sizes = np.abs(self._modest) + (self._modest == 0)
        self._moves = np.zeros(len(origin))  # of each linear variable, and zero for the others
        self._untested = self._box.movable
        self._best, self._least = self._modest, inf

    def next_start(self, end: Vector, suspects: Mask | None, calls: int) -> Probe | None:
        """Spend about so many calls on draws, and return the best, unless none is defined.

        `end` is the best end so far, and `suspects` marks the variables that went astray there.
        """
        suspects = np.zeros(len(end), bool) if suspects is None else suspects
        self._find_linear(self._best * (1 + 0.1 * self._generator.random(len(end))))
        count = max(calls // (1 + int(np.count_nonzero(self._moves))), 2)
        if self._prober is not self._whole:
            count = PATIENCE * (len(end) + 2)
        if (self._moves != 0).all():
            count = 1
        draws = self._draws(self._linear_reset(np.where(suspects, self._origin, end)), suspects)
        least, best = inf, self._origin
        for _ in range(count):
            cost, x = self._projected(next(draws))
            if cost < least:
                least, best = cost, x
            if cost < self._least:
                self._least, self._best = cost, x
        if least == inf:
            return None
        start = self._with_own_signs(self._prober(best))
        return start if self._prober is self._whole else self._whole(start.x)

    def _draws(self, kept: Vector, suspects: Mask) -> Iterator[Vector]:
        """Yield points about the end with its suspects put back, the best draw, and the start."""
        generator, n = self._generator, len(kept)
        if self._least == inf:
            yield kept
            if self._is_bold:
                yield self._inside(np.where(suspects, -kept, kept), kept)
        while True:
            centres = kept, self._best, self._origin, np.copysign(1.0, self._origin)
            centre = centres[generator.choice(4, p=(0.3, 0.3, 0.25, 0.15))]
            limits, count = (SPREADS, 1) if generator.random() < 0.6 else (OWN_SPREADS, n)
            spread = np.exp(generator.uniform(log(limits[0]), log(limits[1]), count))
            spread = spread if self._is_bold else np.minimum(spread, CAUTIOUS)
            x = np.where(centre == 0, generator.choice((-1.0, 1.0), n), centre)
            x = x * np.exp(spread * generator.standard_normal(n))
            x = np.where(suspects & (generator.random(n) < FLIP * self._is_bold), -x, x)
            if centre is kept and suspects.any():
                x = np.where(suspects, x, kept)
            yield self._linear_reset(self._inside(x, self._modest))

    def _inside(self, x: Vector, anchor: Vector) -> Vector:
        """Put each variable that is out of bounds at random between the anchor and its bound."""
        edge = self._box.project(x)
        outside = (x <= self._box.lower) | (x >= self._box.upper)
        return np.where(outside, anchor + self._generator.random(len(x)) * (edge - anchor), x)

    def _projected(self, x: Vector) -> tuple[float, Vector]:
        """Return the least cost over the linear variables, and where it is."""
        base, (linear,) = self._prober(x), np.nonzero(self._moves)
        if base.cost == inf or not len(linear):
            return base.cost, x
        columns = np.transpose([self._change(base, self._only(j)) for j in linear.tolist()])
        lengths = np.sqrt((columns * columns).sum(axis=0))
        if not np.isfinite(lengths).all():
            return inf, x
        lengths[lengths == 0] = 1
        target = x.copy()
        shares = np.linalg.lstsq(columns / lengths, -base.values, rcond=1e-8)[0] / lengths
        target[linear] += shares * self._moves[linear]
        target = self._box.short_of_bounds(x, target)
        values = base.values + columns @ ((target - x)[linear] / self._moves[linear])
        return self._prober.cost_of(values), target

    def _find_linear(self, x: Vector) -> None:
        """Sort the variables that have an effect at x. f is linear in some of them together."""
        if not self._untested.any():
            return
        base = self._prober(self._box.short_of_bounds(self._modest, self._linear_reset(x)))
        above, below = self._box.upper - base.x, base.x - self._box.lower
        together = self._change(base, self._moves) if self._moves.any() else 0.0
        for j in np.flatnonzero(self._untested) if base.cost < inf else ():
            for reach in REACHES:
                move = np.zeros(len(x))
                move[j] = min(reach * self._sizes[j], 0.4 * max(above[j], below[j]))
                move[j] *= 1 if above[j] >= below[j] else -1
                if not norm(change := self._change(base, move)) <= 1e3 * self._rounding(base):
                    break
            error = STRAIGHT * norm(change) + 10 * self._rounding(base)
            if not norm(change) > 10 * error:  # it may have an effect elsewhere
                self._untested[j] = np.isfinite(change).all()
                continue
            self._untested[j] = False
            if norm(self._change(base, 2 * move) - 2 * change) <= error and (
                not self._moves.any()
                or norm(self._change(base, move + self._moves) - change - together) <= error
            ):
                self._moves, together = self._moves + move, together + change

    def _with_own_signs(self, start: Probe) -> Probe:
        """Give back the caller's sign to each variable whose sign makes no difference."""
        for j in np.flatnonzero((start.x * self._origin < 0) & (self._moves == 0)):
            mirrored = np.where(np.arange(len(start.x)) == j, -start.x, start.x)
            if (self._box.project(mirrored) == mirrored).all():
                start = min(self._prober(mirrored), start, key=lambda probe: probe.cost)
        return start

    def _linear_reset(self, x: Vector) -> Vector:
        return np.where(self._moves != 0, self._modest, x)

    def _only(self, j: int) -> Vector:
        return np.where(np.arange(len(self._moves)) == j, self._moves, 0.0)

    def _change(self, base: Probe, move: Vector) -> Vector:
        return self._prober(self._box.short_of_bounds(base.x, base.x + move)).values - base.values

    def _rounding(self, base: Probe) -> float:
        residuals = self._prober.residuals
        return residuals.precision * (norm(base.values) + norm(residuals.baseline))
