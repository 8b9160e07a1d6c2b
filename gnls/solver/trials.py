"""Trying a proposed step, and the two ways of improving on it."""

from math import inf, isfinite
from typing import NamedTuple

from ..linalg.arrays import Vector
from ..problem.objective import Model, Objective, Point
from ._evidence import is_settled
from ._rules import Path, wants_correction
from .region import Proposal, TrustRegion

CORRECTIONS = 8
# How far below its peak a variable must fall to be tried at zero, and again after each miss.
FIRST_DEPTH, DEEPER = 1e-4, 1e-3


class Trial(NamedTuple):
    """A point that was tried, and by how much its cost is lower."""

    point: Point
    decrease: float


class Trials:
    """Evaluates proposals.

    Parameters
    ----------
    correct : bool
        Whether to follow a poor trial with a second-order correction.
    snap : bool
        Whether to try exact zeros for variables that are converging to zero. No test that is free
        of units could otherwise end their descent.
    """

    def __init__(
        self, objective: Objective, region: TrustRegion, path: Path, correct: bool, snap: bool
    ) -> None:
        self._objective, self._region, self._path = objective, region, path
        self._correct, self._depth = correct, FIRST_DEPTH if snap else 0.0

    def __call__(self, model: Model, proposal: Proposal, quiet: bool) -> Trial:
        """Return the best point that a proposal leads to."""
        if not isfinite(proposal.slope):
            return Trial(model.point._replace(cost=inf), -inf)
        if self._depth and not is_settled(proposal.predicted, model.size):
            snapped = self._snapped(model, proposal)
            if snapped is not None:
                return snapped
        trial, before = self._at(model, proposal.x), -inf
        for _ in range(CORRECTIONS if self._correct and not (quiet or proposal.bent) else 0):
            poor = wants_correction(trial.decrease, before, proposal.predicted)
            better = self._corrected(model, proposal, trial) if poor else None
            if better is None:
                break
            trial, before = better, trial.decrease
        return trial

    def _at(self, model: Model, x: Vector) -> Trial:
        point = self._objective.evaluate(x)
        decrease = self._objective.decrease(model.point, point)
        if decrease > 0 and point.cost > model.point.cost:  # the sum is the less exact of the two
            point = point._replace(cost=model.point.cost)
        return Trial(point, decrease)

    def _corrected(self, model: Model, proposal: Proposal, trial: Trial) -> Trial | None:
        defect = None if self._objective.is_spent() else model.defect(trial.point)
        x = None if defect is None else self._region.corrected(proposal, defect)
        second = None if x is None else self._at(model, x)
        return second if second is not None and second.decrease > trial.decrease else None

    def _snapped(self, model: Model, proposal: Proposal) -> Trial | None:
        vanishing = self._path.vanishing(model.point.x, proposal.step, self._depth)
        if vanishing is None:
            return None
        self._depth *= DEEPER
        x = proposal.x.copy()
        x[vanishing] = 0
        trial = self._at(model, self._objective.box.project(x))
        return trial if trial.decrease > 0 and model.explains(trial.point) else None
