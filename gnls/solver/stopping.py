"""When a point may be the answer.

Success is claimed only on evidence about the point: its residuals are zero, or the *undamped* step
from it is negligible, or the decrease which that step predicts is lost in the rounding of F. A
small step that the radius forced, or that was loosely solved, is only a reason to look for such
evidence. If there is none the run has *stalled*, and `review` finds out why.
"""

from enum import Enum
from math import inf, sqrt
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ..linalg._operator import norm
from ..linalg.arrays import Vector
from ..problem.objective import Model
from . import endings
from ._evidence import Patience, is_below_rounding, step_limit
from ._rules import Path
from .endings import Ending, Status
from .options import Options
from .region import Proposal


class Default(Enum):
    """Marks a tolerance that was left alone, since None turns one off."""

    DEFAULT = "default"

    def __repr__(self) -> str:
        return "<default>"


DEFAULT: Literal[Default.DEFAULT] = Default.DEFAULT
Tolerance: TypeAlias = float | Default | None

# The share of F that a full step may still promise, when no single variable promises `ftol`.
RECEDING = 0.05


class Tolerances(NamedTuple):
    """The caller's `ftol`, `xtol` and `gtol`.

    With `minpack`, they mean what they do for SciPy's ``"lm"``: steps and gradients are measured
    against the columns of J.
    """

    cost: Tolerance = DEFAULT
    step: Tolerance = DEFAULT
    gradient: Tolerance = DEFAULT
    minpack: bool = False


class Claim(NamedTuple):
    """A reason to stop. It is `final` if no nearby point could change it, and `loose` if it
    rests on a tolerance that the caller gave, so that nearby points may well be a little lower.

    A claim without an ending says that the run has stalled.
    """

    ending: Ending | None
    final: bool = False
    loose: bool = False


STALLED = Claim(None)


class Stopping:
    """The tests, and the little that they remember of a run."""

    def __init__(self, tolerances: Tolerances, options: Options, path: Path) -> None:
        self._tolerances, self._options, self._path = tolerances, options, path
        self._patience = Patience(options.max_rejections)
        self._met: Ending | None = None
        self._level: Ending | None = None
        floors = options.cost_floor or options.gradient_floor
        self._has_levels = isinstance(tolerances.gradient, float) or bool(floors)
        # An end at the rounding of F is reported under a test that the caller has left on.
        cost, step, _, _ = tolerances
        self.floor_status = (
            Status.COST
            if cost is not None
            else Status.STEP
            if step is not None
            else Status.GRADIENT
        )

    def at_point(self, model: Model) -> Claim | None:
        """Apply the tests that need no step."""
        ending = self._met or (endings.ZERO if model.is_zero() else None)
        self._level = ending or (
            (self._small_gradient(model) or self._floor(model)) if self._has_levels else None
        )
        # Where B may be indefinite, a small gradient could be a saddle's. The step will show.
        convex = model.least_cost > -inf
        return Claim(self._level, final=True) if self._level and convex else None

    def at_proposal(self, model: Model, proposal: Proposal) -> Claim | None:
        """Look for evidence if a step is small enough to suggest that there may be some."""
        if self._level and not model.bends_down(
            proposal.step, -2 * (proposal.predicted + proposal.slope)
        ):
            return Claim(self._level, loose=True)
        quiet = not proposal.predicted > model.noise_bound
        if quiet or self._is_negligible(model, proposal.step, proposal.predicted):
            step, decrease = model.newton()
            if self._is_negligible(model, step, decrease):
                return self._negligible_step(model, step, decrease)
            unseen = is_below_rounding(decrease, model.size, len(model.point.values))
            if unseen and (claim := self._lost_in_rounding(model)):
                return claim
        if not (proposal.moves and proposal.predicted > 0) or self._patience.has_run_dry():
            return self._lost_in_rounding(model) or STALLED
        return None

    def is_quiet(self, model: Model, proposal: Proposal) -> bool:
        """Whether a step's decrease would be lost in rounding, so that its ρ means nothing."""
        predicted = proposal.predicted
        return predicted <= model.noise_bound and predicted <= model.noise(proposal.step)

    def after_trial(self, quiet: bool, accepted: bool, slight: bool) -> None:
        """Count the trials that have led nowhere."""
        self._patience.count(quiet, accepted, slight)

    def after_step(self, model: Model, proposal: Proposal, decrease: float) -> None:
        """Apply SciPy's tests on an accepted step, if the undamped step bears them out."""
        ftol, xtol, _, minpack = self._tolerances
        if ftol is xtol is DEFAULT:
            return
        found, foreseen = [], decrease > 0.25 * proposal.predicted
        if (
            isinstance(ftol, float)
            and foreseen
            and decrease < ftol * model.size
            and _is_stationary(model, ftol)
        ):
            fall = decrease / model.size
            found.append(endings.below(Status.COST, "the relative decrease", fall, "`ftol`", ftol))
        if isinstance(xtol, float) and foreseen:
            weights, floor = (model.norms, 0.0) if minpack else (1.0, xtol)
            size, length = floor + norm(weights * model.point.x), norm(weights * proposal.step)
            if length < xtol * size and norm(weights * model.newton().step) < xtol * size:
                step = length / size
                found.append(endings.below(Status.STEP, "the relative step", step, "`xtol`", xtol))
        if len(found) == 2:
            found = [Ending(Status.COST_AND_STEP, " ".join(each.message for each in found))]
        self._met = found[0] if found else None

    def start_afresh(self) -> None:
        """Forget the trials so far."""
        self._patience.renew()

    def _is_negligible(self, model: Model, step: Vector, decrease: float) -> bool:
        if self._tolerances.step is not DEFAULT:
            return False
        return self._path.relative_step(model.point.x, step) <= step_limit(decrease, model.size)

    def _negligible_step(self, model: Model, step: Vector, decrease: float) -> Claim:
        size = self._path.relative_step(model.point.x, step)
        ending = endings.negligible_step(size, step_limit(decrease, model.size))
        return Claim(ending, final=_is_all_rounding(model, decrease))

    def _lost_in_rounding(self, model: Model) -> Claim | None:
        step, decrease = model.newton()
        noise = model.noise(step)
        if not decrease <= noise:
            return None
        ending = endings.lost_in_rounding(self.floor_status, decrease, noise)
        return Claim(ending, final=_is_all_rounding(model, decrease))

    def _small_gradient(self, model: Model) -> Ending | None:
        gtol = self._tolerances.gradient
        if not isinstance(gtol, float):
            return None
        cosines = self._tolerances.minpack
        largest = (np.sqrt(model.gains() / model.size) if cosines else np.abs(model.gradient)).max()
        if not largest < gtol:
            return None
        return endings.below(Status.GRADIENT, "the gradient", largest, "`gtol`", gtol)

    def _floor(self, model: Model) -> Ending | None:
        cost, least = model.point.cost, self._options.cost_floor
        if least and cost <= least:
            return endings.below(Status.COST, "the cost", cost, "`cost_floor`", least)
        least = self._options.gradient_floor
        if least and (size := norm(model.gradient)) <= least:
            return endings.below(Status.GRADIENT, "the gradient", size, "`gradient_floor`", least)
        return None


def _is_stationary(model: Model, ftol: float) -> bool:
    """Whether the point bears out a decrease below `ftol`, which the radius may have forced."""
    promised = model.newton().decrease / model.size
    # Variables that recede to infinity keep up a promise that no step can redeem.
    alone = float(model.gains().max()) / model.size
    return promised <= min(100 * ftol, sqrt(ftol)) or (alone <= ftol and promised <= RECEDING)


def _is_all_rounding(model: Model, decrease: float) -> bool:
    """Whether a negligible step would remove most of F, so that no point can be much lower."""
    return decrease > (model.point.cost - model.least_cost) / 2
