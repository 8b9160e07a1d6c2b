"""Sees a run through from its first doubtful end: verification, restarts, and the best result."""

from collections.abc import Generator
from math import inf
from typing import NamedTuple, TypeAlias

import numpy as np

from ..linalg.arrays import Vector
from ..problem.derivatives import Derivatives
from ..problem.residuals import Residuals
from . import termination
from ._minimizer import MOST_WATCHED, Minimizer, Reason
from .lines import NEAR
from .probes import OutOfEvaluations, Probe, Prober, Site
from .restarts import Allowance, Search
from .settings import Settings
from .termination import Status, Termination
from .verdicts import Verdict, diverged, failure, hides_rank
from .verification import Examiner

# The most restarts, rounds of draws that lead to none, and restarts in a row with the same end.
MOST_RESTARTS, MOST_FRUITLESS, MOST_TIES = 20, 2, 3
# How often verification may send one attempt on.
MOST_REPRIEVES = 20
# Costs that differ by less than this share are the same.
SAME = 1e-9


class Attempt(NamedTuple):
    """Where an attempt ended, and how. One that was only interrupted can be taken up again."""

    x: Vector
    values: Vector
    cost: float
    history: tuple[Vector, Vector]
    precision: float
    verdict: Verdict
    interrupted: bool
    has_structure: bool
    examiner: Examiner

    @property
    def is_regular(self) -> bool:
        """Whether it is a success that no other start is likely to better."""
        return self.verdict.termination.status > 0 and self.verdict.suspects is None

    def beats(self, other: "Attempt") -> bool:
        """Whether it is lower than another, or as low and the only regular one."""
        margin = SAME if self.is_regular > other.is_regular else -SAME
        return self.cost < other.cost * (1 + margin)


# It is suspended whenever it has sent the minimizer on.
Course: TypeAlias = Generator[None, None, Attempt]


class Supervisor:
    """Answers every request for verification in one run.

    Parameters
    ----------
    hasty : bool
        Whether, if the residuals look like noise, a draw must itself be lower to get an attempt.
        That suits a batch, in which many curves may hold nothing else.

    Attributes
    ----------
    restarts : int
        The number of attempts after the first.
    is_exploring : bool
        Whether the minimizer is on such an attempt, which may lead where the function is undefined.
    """

    def __init__(
        self,
        minimizer: Minimizer,
        residuals: Residuals,
        derivatives: Derivatives | None,
        settings: Settings,
        hasty: bool = False,
    ) -> None:
        self._hasty = hasty
        self._minimizer, self._derivatives, self._settings = minimizer, derivatives, settings
        self._prober, self.restarts, self.is_exploring = Prober(minimizer, residuals), 0, False
        self._course, minimizer.is_supervised = self._supervise(), True

    def verdict(self) -> Termination | None:
        """Return how the run ends, or None if the minimizer has been sent on."""
        try:
            next(self._course)
        except StopIteration as stop:
            end, suspects = stop.value.verdict
            end = end._replace(is_suspect=suspects is not None)
            return termination.restarted(end, self.restarts)
        return None

    def _supervise(self) -> Course:
        best = yield from self._attempt(self._examiner())
        wanted = best.verdict.suspects is not None and self._settings.options.restarts
        if wanted and self._derivatives is not None and len(best.x) <= MOST_WATCHED:
            best = yield from self._restart(best, self._derivatives)
        if best.interrupted:
            self._minimizer.criteria.watches_growth = False
            self._minimizer.go_on()
            yield
            best = yield from self._attempt(best.examiner)
        return best

    def _restart(self, first: Attempt, derivatives: Derivatives) -> Course:
        """Try other starts, and return with the minimizer at the best end."""
        minimizer, search = self._minimizer, Search(self._prober, first.history[0], first.x)
        allowance, best, latest = Allowance(self._prober, self._hasty), first, first
        fruitless = ties = 0
        while self.restarts < MOST_RESTARTS and fruitless < MOST_FRUITLESS and ties < MOST_TIES:
            try:
                start = search.next_start(best.x, best.verdict.suspects, allowance.for_draws())
            except OutOfEvaluations:
                break
            # Variables that are truly free, or a curve of mere noise, leave nothing to be found.
            settled = best.verdict.termination.is_level or (self._hasty and not best.has_structure)
            if start is None or (settled and start.cost >= best.cost * (1 - SAME)):
                fruitless += 1
                continue
            allowance.for_attempt()
            self._forget(derivatives, self._prober.residuals.nominal_precision)
            minimizer.restart(start.x, start.values, best.cost)
            self.restarts, self.is_exploring = self.restarts + 1, True
            yield
            latest = yield from self._attempt(self._examiner(), best.cost * (1 + SAME))
            if latest.interrupted and latest.examiner.fleeing is None and latest.beats(best):
                allowance.close()  # it is now the run itself, and only a sign of trouble stops it
                self.is_exploring = False
                minimizer.go_on()
                yield
                latest = yield from self._attempt(latest.examiner)
            ties = ties + 1 if abs(latest.cost - best.cost) <= SAME * best.cost else 0
            self.is_exploring, best = False, latest if latest.beats(best) else best
            is_exact = best.verdict.termination is termination.ZERO
            if is_exact or (best.is_regular and not best.has_structure):
                break
        allowance.close()
        if best is not latest:
            self._forget(derivatives, best.precision)
            minimizer.return_to(best.x, best.values, best.history)
            yield
        return best

    def _forget(self, derivatives: Derivatives, precision: float) -> None:
        """Drop the difference steps and the measured noise, which belong to another point."""
        derivatives.forget()
        self._minimizer.model.precision = self._prober.residuals.precision = precision

    def _attempt(self, examiner: Examiner, record: float = inf) -> Course:
        """Follow the minimizer to a verdict. An end above the `record` is not worth examining."""
        minimizer, criteria = self._minimizer, self._minimizer.criteria
        outcome, reprieves = self._outcome(examiner, record), 0
        while isinstance(outcome, Probe) and reprieves < MOST_REPRIEVES:
            minimizer.go_on_from(*(outcome[:2] if outcome.rise else ()))
            yield
            outcome, reprieves = self._outcome(examiner, record), reprieves + 1
        x, cost, values, _ = minimizer.model.position()
        if isinstance(outcome, Probe):
            outcome = failure(termination.CRAWLING, self._prober)
        # A small gradient is all that the caller has asked of `minimize`.
        is_general, status = self._derivatives is None, outcome.termination.status
        if is_general and criteria.level == Reason.GTOL and status < 0:
            outcome = Verdict(termination.SMALL_GRADIENT)
        cut_short = self.is_exploring and status == Status.BUDGET
        interrupted = criteria.reason == Reason.RUNNING_AWAY or cut_short
        cost = inf if criteria.reason == Reason.BAD_START else cost
        history, precision = minimizer.history.state(), minimizer.model.precision
        found = outcome, interrupted, self._prober.finds_structure()
        return Attempt(x, values, cost, history, precision, *found, examiner)

    def _outcome(self, examiner: Examiner, record: float) -> Verdict | Probe:
        minimizer, criteria = self._minimizer, self._minimizer.criteria
        claimed = termination.described(minimizer, self._settings)
        spent = claimed is not None and claimed.status == Status.BUDGET
        if minimizer.model.position()[1] > record or (criteria.is_final and not spent):
            return Verdict(claimed or termination.CRAWLING)
        site = Site(self._prober)
        if claimed and spent:
            return examiner.runaway(site) or Verdict(claimed)
        if criteria.reason == Reason.RUNNING_AWAY:
            grown = np.arange(len(site.x)) == criteria.fleeing
            examiner.fleeing = site.x * grown
            return diverged(site, grown)
        try:
            outcome = examiner(site, claimed)
        except OutOfEvaluations:
            lost = site.model.known_rank() < site.highest_rank or site.far_from_rest().any()
            lost = lost or (site.null_space and site.is_poor())
            if claimed and not (lost or site.is_numb() or hides_rank(site)):
                return Verdict(claimed)
            return Verdict(termination.out_of_evaluations(self._settings.max_nfev))
        if isinstance(outcome, Verdict) and outcome.termination.status > 0:
            self._settle_at_lowest(site, rough=outcome.termination.jacobian is not None)
        return outcome

    def _settle_at_lowest(self, site: Site, rough: bool) -> None:
        """Take the lowest probe for the answer, if the same derivatives serve there."""
        minimizer = self._minimizer
        room = minimizer.evaluations < minimizer.most_evaluations
        if room and site.model.lowest < site.here.cost - site.noise * (not rough):
            lowest = self._prober(site.model.take_lowest())
            near = rough or (np.abs(lowest.x - site.x) <= NEAR[0] * site.sizes).all()
            if near and lowest.rise < 0:
                minimizer.settle_at(lowest.x, lowest.values)

    def _examiner(self) -> Examiner:
        success = termination.status_of(Reason.STALLED, self._settings.tolerances)
        return Examiner(self._derivatives, success)
