"""The second opinion that a claim to stop must pass.

The model is silent about directions in which J vanishes, the caller's derivatives may be wrong, and
a stall leaves it unclear whether the point is a minimum with a singular J. All are settled by the
values of F. A lower point sends the run on, and so does the discovery that f is noisier than was
assumed.
"""

import numpy as np

from ..linalg.arrays import Vector
from . import termination as endings
from .neighbourhood import IDLE, Finding, Neighbourhood, flat_directions
from .probes import Model, Objective, OutOfEvaluations, Point
from .ridge import follow_ridge, probe_ridge
from .survey import Shape
from .termination import Termination

# A variable has run away if it has grown by the first factor, and noise is the second share of F.
GROWN, DROWNED = 1e4, 1e-8
MOST_RESTARTS = 20
# Spot checks are left out if they could use up the evaluations that remain.
SPOT_EVALUATIONS = 10
SOUND = (Shape.BOWL, Shape.MINIMUM, *IDLE)


class Verifier:
    def __init__(self, minimizer, residuals, derivatives, settings) -> None:
        self._objective, self._path = (
            Objective(minimizer, residuals, derivatives),
            minimizer.history,
        )
        self._mz, self._settings = minimizer, settings
        self._success = endings.status_of(endings.Reason.STALLED, settings.tolerances)
        self._start, self._restarts = np.abs(self._path.origin), 0
        self._released = False

    def verdict(self):
        mz = self._mz
        if mz.model.holds:
            mz.model.hold([])
            self._released = True
            mz.go_on_from()
            return None
        model = Model(mz.model)
        loose = mz.criteria.reason in (endings.Reason.GTOL, endings.Reason.GRADIENT_FLOOR)
        try:
            verdict = self._verdict(model, endings.described(mz, self._settings), loose)
        except OutOfEvaluations:
            return endings.out_of_evaluations(mz.most_evaluations)
        if isinstance(verdict, Termination):
            return verdict
        self._restarts += 1
        if self._restarts > MOST_RESTARTS:
            return endings.CRAWLING
        if verdict is model.point:
            mz.go_on_from()
        else:
            mz.go_on_from(verdict.x, verdict.values)
        return None

    def _verdict(
        self, model: Model, claimed: Termination | None, loose: bool
    ) -> Termination | Point:
        objective, flats = self._objective, flat_directions(model)
        if _among_linear_variables(model, flats) and objective.stretch():
            return model.point
        room = objective.max_evaluations - objective.evaluations
        doubted = objective.takes_derivatives_on_trust and not loose and room >= SPOT_EVALUATIONS
        if claimed and not (flats or doubted):
            return claimed
        around = Neighbourhood(objective, model, self._path)
        found = around.along_flats(flats) + ([] if claimed else around.along_promises())
        if doubted and all(each.sighting.shape in SOUND for each in found):
            found += around.spot_checks()
        spent = (flats or not claimed) and not _having(found, Shape.LOWER)
        if spent and (runaway := self._runaway(model, around)) is not None:
            return endings.runaway(f"x[{runaway}]")
        if any(each.sighting.shape not in (Shape.BOWL, Shape.LEVEL) for each in found):
            noisier = objective.measure_noise(model, around.spacings())
            if noisier is not False:
                return model.point if noisier else endings.NOISY
        verdict = self._judged(model, around, found) or around.off_the_bounds(flats)
        stands = verdict is None or (isinstance(verdict, Termination) and verdict.status > 0)
        if stands and len(model.point.x) > 1 and _having(found, Shape.KINK, Shape.MINIMUM):
            verdict = probe_ridge(objective, model.point, around.threshold, around.sizes) or verdict
        if verdict:
            return verdict
        if not claimed and np.isinf(model.newton().step).any():  # the solve for it did not finish
            return endings.UNCONFIRMED
        ending = claimed or endings.surveyed(self._success, None)
        if doubted and around.belies_jacobian():
            ending = endings.belied(ending)
        idle = _variables(_having(found, *IDLE))
        return endings.undetermined(ending, idle) if idle else ending

    def _judged(
        self, model: Model, around: Neighbourhood, found: list[Finding]
    ) -> Termination | Point | None:
        """Return what follows from the findings, or None if they leave the claim standing."""
        lower = [each.sighting.lower for each in found if each.sighting.lower is not None]
        best = min([model.point, *lower], key=lambda point: point.cost)
        kinks, edges = _having(found, Shape.KINK), _having(found, Shape.EDGE)
        stuck, contrary = _variables(kinks + edges), _having(found, Shape.CONTRARY)
        released, self._released = self._released, False
        if kinks and not edges and len(stuck) != 1:
            return self._across_kink(model, around, str(kinks[0])) if not lower else best
        # A variable that is stuck on a kink or an edge spoils every step, so it is held.
        if 0 < len(stuck) < len(best.x) and (lower or not released):
            self._mz.model.hold(stuck)
            return best
        if contrary and not stuck:
            return endings.contradicted(str(contrary[0]))
        if lower:
            return best
        if edges:
            return endings.undefined(str(edges[0]))
        if stuck:
            return endings.surveyed(self._success, f"x[{stuck[0]}]")
        if (plateaus := _having(found, Shape.PLATEAU)) and around.is_numb():
            return endings.flat(str(plateaus[0]))
        return None

    def _across_kink(self, model: Model, around: Neighbourhood, where: str) -> Termination | Point:
        point = follow_ridge(self._objective, model, around.threshold, around.sizes)
        if point is model.point:
            return endings.surveyed(self._success, "several variables")
        return point or endings.contradicted(where)

    def _runaway(self, model: Model, around: Neighbourhood) -> int | None:
        """Return a variable whose growth has drowned the way on in rounding, if there is one."""
        x = np.abs(model.point.x)
        if not around.threshold > DROWNED * model.size:
            return None
        growth = np.where(self._start > 0, x / self._start, 0.0)
        j, terms = int(growth.argmax()), model.norms * x
        # A term must dwarf the residuals, so that only cancellation keeps them small. Unless a
        # decrease is still promised it must dwarf the first ones, as that of a close fit does not.
        dwarfs = terms[growth > GROWN].max(initial=0.0) > GROWN * self._objective.first_norm() or (
            terms.max() > GROWN * model.size**0.5 and around.is_promising()
        )
        return j if growth[j] > GROWN and dwarfs and x[j] > self._path.peaks[j] / 2 else None


def _among_linear_variables(model: Model, flats: list[Vector]) -> bool:
    """Whether longer differences might tell apart the columns that a flat direction combines."""
    if model.reaches is None:
        return False
    linear = np.isinf(model.reaches)
    return any(np.count_nonzero(flat[linear]) > 1 for flat in flats)


def _having(found: list[Finding], *shapes: Shape) -> list[Finding]:
    return [each for each in found if each.sighting.shape in shapes]


def _variables(found: list[Finding]) -> list[int]:
    return [each.variable for each in found if each.variable is not None]
