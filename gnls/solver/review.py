"""The second opinion that a claim to stop must pass.

The model is silent about directions in which J vanishes, and a stall leaves it unclear whether the
point is a minimum with a singular J or the model is wrong. Both are settled by the values of F. A
lower point sends the run on, and so does the discovery that f is noisier than was assumed.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..linalg._vectors import dot
from ..linalg.arrays import EPSILON, Vector
from ..problem.objective import Model, Objective, Point
from . import endings
from ._rules import Path
from .endings import Ending, Status
from .stopping import Claim
from .survey import Shape, Sighting, Survey

# A lower point counts only if it gains this share of F, and is well clear of the noise.
WORTHWHILE, CLEAR = 1e-10, 10.0
# A variable has run away if it has grown by the first factor, and noise is the second share of F.
GROWN, DROWNED = 1e4, 1e-8
MOST_SUSPECTS, MOST_FLATS, MOST_RESTARTS = 30, 10, 20


class Finding(NamedTuple):
    """What was seen along a line. `variable` is None unless it runs along a single one."""

    variable: int | None
    sighting: Sighting

    def __str__(self) -> str:
        return "the step" if self.variable is None else f"x[{self.variable}]"


class Review:
    """Confirms or refutes claims, and remembers how often it has sent the run on."""

    def __init__(self, objective: Objective, path: Path, success: Status) -> None:
        self._objective, self._path, self._success = objective, path, success
        self._start, self._restarts = path.peaks.copy(), 0
        self._released = False

    def __call__(self, model: Model, claim: Claim) -> Ending | Point:
        """Return how the run ends, or the point to go on from."""
        objective = self._objective
        if objective.held is not None:
            objective.held, self._released = None, True
            return model.point
        if claim.final and claim.ending is not None:
            return claim.ending
        verdict = self._verdict(model, claim)
        if isinstance(verdict, Point):
            self._restarts += 1
            if self._restarts > MOST_RESTARTS:
                return endings.CRAWLING
        return verdict

    def _verdict(self, model: Model, claim: Claim) -> Ending | Point:
        if claim.ending is None and (runaway := self._runaway(model)) is not None:
            return endings.runaway(f"x[{runaway}]")
        lines = list(self._lines(model, stalled=claim.ending is None))
        if not lines:
            return claim.ending or endings.surveyed(self._success, None)
        shapes = {line.sighting.shape for line in lines}
        if not shapes <= {Shape.BOWL, Shape.LEVEL}:
            noisier = self._objective.measure_noise(model, self._spacings(model))
            if noisier is not False:
                return model.point if noisier else endings.NOISY
        if verdict := self._judged(model, lines):
            return verdict
        ending = claim.ending or endings.surveyed(self._success, None)
        level = (Shape.LEVEL, Shape.PLATEAU)
        idle = [str(n) for n in lines if n.variable is not None and n.sighting.shape in level]
        return endings.undetermined(ending, idle) if idle else ending

    def _judged(self, model: Model, lines: list[Finding]) -> Ending | Point | None:
        def having(*shapes: Shape) -> list[Finding]:
            return [line for line in lines if line.sighting.shape in shapes]

        lower = [line.sighting.lower for line in lines if line.sighting.lower is not None]
        best = min([model.point, *lower], key=lambda point: point.cost)
        # A variable that is stuck on a kink or an edge spoils every step, so it is held.
        stuck = [
            line.variable for line in having(Shape.KINK, Shape.EDGE) if line.variable is not None
        ]
        released, self._released = self._released, False
        if stuck and len(stuck) < len(best.x) and (lower or not released):
            self._objective.held = np.isin(np.arange(len(best.x)), stuck)
            return best
        if not stuck and having(Shape.CONTRARY):
            return endings.contradicted(str(having(Shape.CONTRARY)[0]))
        if lower:
            return best
        if having(Shape.EDGE):
            return endings.undefined(str(having(Shape.EDGE)[0]))
        if len(stuck) == 1:
            return endings.surveyed(self._success, stuck[0])
        if having(Shape.KINK):
            return endings.contradicted(str(having(Shape.KINK)[0]))
        if having(Shape.PLATEAU) and self._is_numb(model):
            return endings.flat(str(having(Shape.PLATEAU)[0]))
        return None

    def _lines(self, model: Model, stalled: bool) -> Iterator[Finding]:
        """Survey each line along which the model does not rule out a decrease."""
        directions = list(islice(model.flat_directions(), MOST_FLATS))
        if not (directions or stalled):
            return
        newton, threshold = model.newton().step, _threshold(model)
        if stalled:
            gains = model.gains()
            suspects = np.argsort(-gains)[:MOST_SUSPECTS]
            directions += [
                np.eye(1, len(gains), int(j))[0] for j in suspects if gains[j] > threshold
            ]
            sure = abs(dot(model.gradient, newton)) - model.slope_error(newton)
            if sure > 2 * threshold and len(newton) > 1 and np.isfinite(newton).all():
                directions.append(newton)
        survey = Survey(self._objective, model, self._sizes(model), threshold)
        for direction in directions:
            (moved,) = np.nonzero(direction)
            yield Finding(int(moved[0]) if len(moved) == 1 else None, survey.along(direction))

    def _runaway(self, model: Model) -> int | None:
        """Return a variable whose growth has drowned a decrease that is still promised, if any."""
        x, threshold = np.abs(model.point.x), _threshold(model)
        if not model.newton().decrease > threshold > DROWNED * model.size:
            return None
        growth = np.where(self._start > 0, x / self._start, 0.0)
        j = int(growth.argmax())
        # Some term must dwarf the residuals, so that only cancellation keeps them small.
        dwarfs = (model.norms * x).max() > GROWN * model.size**0.5
        return j if growth[j] > GROWN and dwarfs and x[j] > self._path.peaks[j] / 2 else None

    def _sizes(self, model: Model) -> Vector:
        """Return |x|, unless a variable has come so near zero that its past says more."""
        now, peaks = np.abs(model.point.x), self._path.peaks
        return np.where(now > 1e-4 * peaks, now, np.where(peaks > 0, 0.1 * peaks, 1.0))

    def _is_numb(self, model: Model) -> bool:
        """Whether no variable has any say in F."""
        say = model.norms * self._sizes(model)
        return dot(say, say) <= WORTHWHILE * model.size

    def _spacings(self, model: Model) -> Iterator[Vector]:
        """Yield ever larger moves of all the variables, for measuring noise."""
        sizes = self._sizes(model)
        signs = np.where(np.arange(len(sizes)) % 3 == 1, -1.0, 1.0)
        # A variable with an offset must not move by more than would change F altogether.
        sizes = np.fmin(sizes, np.maximum(1e3 * model.size**0.5 / model.norms, 1e-4 * sizes))
        for share in (1e-10, 1e-8, 1e-6, 1e-4, 1e-2):
            yield signs * np.maximum(share * sizes, 4 * EPSILON * np.abs(model.point.x))


def _threshold(model: Model) -> float:
    """Return the least change in F that counts."""
    return max(CLEAR * model.noise(np.ones_like(model.gradient)), WORTHWHILE * model.size)
