"""The verdict on an end that the model alone cannot vouch for.

The model is silent about directions in which J vanishes, the caller's derivatives may be wrong, and
a stall leaves it unclear whether the point is a minimum with a singular J. All are settled by the
values of F. A lower point sends the run on, and so does the discovery that f is noisier than was
assumed.
"""

from math import inf

import numpy as np

from ..linalg.arrays import Vector, unit_vector
from ..problem.derivatives import Derivatives
from . import termination
from ._minimizer import MOST_WATCHED, Reason, Source
from .kinks import follow_kink
from .lines import NEAR, Profile, Shape, having, probe_line, probe_saddle, variables_of
from .probes import Probe, Site, lowest_of
from .roughness import judge_by_long_steps
from .spot_checks import belies_jacobian, spot_checks
from .termination import NOT_SMOOTH, Status, Termination
from .verdicts import IDLE, IMPERFECT, Verdict, by_cancellation, diverged, failure, unless_astray

# The reasons that rest on the caller's limits, so that nearby points may well be a little lower.
LOOSE = (
    Reason.FTOL,
    Reason.XTOL,
    Reason.FTOL_AND_XTOL,
    Reason.GTOL,
    Reason.COST_FLOOR,
    Reason.GRADIENT_FLOOR,
)
MOST_LINES = 30
# The spot checks are left out if they could use up the evaluations that remain.
CHECK_EVALUATIONS = 10


class Examiner:
    """Examines the ends of one attempt.

    Parameters
    ----------
    success : Status
        That of a success which only the values of F vouch for.

    Attributes
    ----------
    fleeing : ndarray or None
        The value of a variable when it was seen to run away, and zero for the others.
    """

    def __init__(self, derivatives: Derivatives | None, success: Status) -> None:
        self._derivatives, self._success, self._released = derivatives, success, False
        self._has_persisted = self._has_remeasured = False
        self.fleeing: Vector | None = None

    def __call__(self, site: Site, claimed: Termination | None) -> Verdict | Probe:
        """Return the verdict, or the point to go on from. A run that stalled has `claimed` none."""
        criteria = site.prober.minimizer.criteria
        if site.model.holds:
            site.model.hold([])
            self._released = True
            return site.here
        if outcome := self.runaway(site) or self._if_rough(site, claimed):
            return outcome
        if claimed and self._finds_less_noise(site):
            return site.here
        if loose := claimed is not None and criteria.reason in LOOSE:
            site.threshold = max(site.threshold, criteria.ftol * site.size, 2 * site.promise)
        if claimed and loose and site.is_general:  # the gradient is as small as was asked
            return probe_saddle(site) or Verdict(claimed)
        if loose and len(site.x) <= MOST_WATCHED and _is_premature(site):
            criteria.heeds_tolerances = False
            return site.here
        if self._derivatives and _among_linear_variables(site) and self._derivatives.stretch():
            return site.here
        outcome = self._by_probes(site, claimed)
        if isinstance(outcome, Probe) or outcome.termination.status <= 0:
            return outcome
        if loose and outcome.termination.inexact:  # so the full step was no evidence
            criteria.heeds_tolerances = False
            return site.here
        return _seen_lower(site) or by_cancellation(site, outcome.termination.is_level) or outcome

    def runaway(self, site: Site) -> Verdict | None:
        """Return a failure if a variable that was running away has not come back or to rest."""
        if self.fleeing is None:
            return None
        further = (self.fleeing != 0) & (site.x / self.fleeing >= 1)
        going = (np.abs(site.step / site.x) > 0.1) | site.in_null_space()
        return diverged(site, further & going) if (further & going).any() else None

    def _if_rough(self, site: Site, claimed: Termination | None) -> Verdict | Probe | None:
        """Pass over differences that roughness has misled or spoilt."""
        criteria, residuals = site.prober.minimizer.criteria, site.prober.residuals
        # A smooth function can seem rough far from the data, so it gets one descent unexcused.
        is_new = criteria.reason == Reason.ROUGH and not self._has_persisted
        if not criteria.heeds_roughness:
            criteria.heeds_roughness = True
            if claimed is None:
                return site.here
        elif is_new and site.is_poor(IMPERFECT):
            criteria.heeds_roughness = criteria.is_rough = False
            self._has_persisted = True
            return site.here
        noisy = criteria.is_rough or site.model.precision > residuals.nominal_precision
        if noisy and site.null_space:
            return judge_by_long_steps(site, None, self._success)
        if criteria.reason == Reason.ROUGH:
            return judge_by_long_steps(site, claimed, self._success)
        return None

    def _finds_less_noise(self, site: Site) -> bool:
        """Measure again a noise that matters here, but may belong to a point far away."""
        residuals, assumed = site.prober.residuals, site.model.precision
        if self._has_remeasured or not site.prober.minimizer.criteria.is_blurred():
            return False
        self._has_remeasured = True
        if (measured := site.measured_precision()) > assumed / 100:
            return False
        site.model.precision = residuals.precision = max(measured, residuals.nominal_precision)
        if self._derivatives is not None:
            self._derivatives.forget()
        return True

    def _by_probes(self, site: Site, claimed: Termination | None) -> Verdict | Probe:
        minimizer = site.prober.minimizer
        room = minimizer.most_evaluations - minimizer.evaluations >= CHECK_EVALUATIONS
        doubted, found = minimizer.doubts_derivatives and room, _profiles(site, claimed)
        if doubted and len(having(found, Shape.BOWL, Shape.MINIMUM, *IDLE)) == len(found):
            found += spot_checks(site)
        if not having(found, Shape.LOWER) and (saddle := probe_saddle(site)):
            return saddle
        if len(having(found, Shape.BOWL, Shape.LEVEL, Shape.PLATEAU)) < len(found):
            if (precision := site.measured_precision()) == inf:
                return Verdict(termination.NOISY)
            if site.prober.residuals.raise_precision(precision):
                site.model.precision = precision
                return site.here
        outcome = self._by_shapes(site, found, claimed)
        if isinstance(outcome, Probe):
            return outcome
        if outcome.termination is NOT_SMOOTH:
            return judge_by_long_steps(site, None, self._success) or outcome
        if (
            outcome.termination.status > 0
            and doubted
            and minimizer.source == Source.GIVEN
            and belies_jacobian(site)
        ):
            return outcome._replace(termination=termination.belied(outcome.termination))
        return outcome

    def _by_shapes(
        self, site: Site, found: list[Profile], claimed: Termination | None
    ) -> Verdict | Probe:
        best = lowest_of(site.here, *(each.lower for each in found))
        kinks, edges = having(found, Shape.KINK), having(found, Shape.EDGE)
        stuck, contrary = variables_of(kinks + edges), having(found, Shape.CONTRARY)
        released, self._released = self._released, False
        # A variable that is stuck at a corner or an edge spoils every step, so it is held.
        holds = 0 < len(stuck) < len(site.x) and (best is not site.here or not released)
        cornered = kinks or (not (claimed or contrary) and _may_be_cornered(site, found))
        along = None
        if cornered and not edges and (released or len(stuck) != 1 or not holds):
            along = follow_kink(site)
        if along is None and holds:
            site.model.hold(stuck)
            return best
        if contrary and not stuck:
            return Verdict(termination.contradicted(str(contrary[0])))
        if (best := lowest_of(best, along)) is not site.here:
            return best
        if edges:
            return failure(termination.undefined(str(edges[0])), site.prober)
        if kinks and along is None and len(stuck) != 1:
            return failure(NOT_SMOOTH, site.prober)
        if kinks:
            where = f"x[{stuck[0]}]" if len(stuck) == 1 else "several variables"
            return unless_astray(site, found, termination.probed(self._success, where))
        if not claimed and np.isinf(site.step).any():  # the solve for it did not finish
            return Verdict(termination.UNCONFIRMED)
        return unless_astray(site, found, claimed or termination.probed(self._success, None))


def _profiles(site: Site, claimed: Termination | None) -> list[Profile]:
    """Probe the null directions, and then the lines along which the model is not at rest."""
    found = [probe_line(site, direction, follows_valley=True) for direction in site.null_space]
    if site.prober.minimizer.criteria.reason == Reason.ROUGH or (
        claimed and len(site.x) > MOST_WATCHED
    ):
        return found
    if claimed:
        scores, least = np.abs(site.step) / site.sizes, NEAR[0]
    else:  # the most that each variable alone could gain
        scores = np.where(site.gradient == 0, 0.0, 0.5 * (site.gradient / site.norms) ** 2)
        # Unless F is a sum of squares, those gains rest on a B that may be wrong.
        least = 0.0 if site.is_general else site.threshold
    chosen = (j for j in np.argsort(-scores)[:MOST_LINES] if scores[j] > least)
    found += [probe_line(site, unit_vector(len(scores), j)) for j in chosen]
    if not claimed and site.is_promising() and np.isfinite(site.step).all():
        found += [probe_line(site, site.step)] if len(scores) > 1 else []
        if (full := site.at(site.x + site.step)).rise < -site.threshold:
            found.append(Profile(Shape.LOWER, full))
    return found


def _is_premature(site: Site) -> bool:
    """Whether a tolerance was met with a variable far from rest, as a large one can cause."""
    criteria = site.prober.minimizer.criteria
    limit = max(criteria.xtol**0.5, NEAR[0]) if criteria.reason == Reason.XTOL else inf
    restless = site.far_from_rest() | (np.abs(site.step) > limit * site.sizes)
    return bool(restless.any() or criteria.is_misled())


def _may_be_cornered(site: Site, found: list[Profile]) -> bool:
    """Whether a stall may be at a kink that no line has shown, as when differences straddle it."""
    spare = len(site.values) > len(site.x) and site.reaches is not None and site.is_promising()
    return spare or bool(having(found, Shape.MINIMUM))


def _seen_lower(site: Site) -> Probe | None:
    """Return a point that was passed over, if it is lower than the slope here explains."""
    margin = max(site.threshold, min(2 * site.promise, site.size / 10))
    if not site.model.lowest < site.here.cost - margin:
        return None
    seen = site.prober(site.model.take_lowest())
    return seen if seen.rise < -site.threshold else None


def _among_linear_variables(site: Site) -> bool:
    """Whether longer differences might tell apart the columns that a null direction combines."""
    if site.reaches is None:
        return False
    linear = np.isinf(site.reaches)
    return any(np.count_nonzero(direction[linear]) > 1 for direction in site.null_space)
