"""The tapes for a search, which fits one set of points with many choices of a model's parts."""

import numpy as np

from ...api.context import QuietArithmetic
from ...api.curve_residuals import recorded
from ...models.model import Model
from ...problem.tracing import require_slopes
from ...trace.graph import Obstacle
from ...trace.recording import Recording
from ..problem import CurveProblem


class Recordings:
    """Traces each model once, if the problem allows it.

    No real call vouches for these tapes, since they serve only to find a start.
    """

    def __init__(self, problem: CurveProblem) -> None:
        self._problem, self._known = problem, dict[tuple[str, ...], Recording | None]()
        self._traces = problem.tracing is not None and not QuietArithmetic().is_watched

    def on(self, problem: CurveProblem) -> "Recordings":
        """Return the recordings for the same problem, on points that may be others."""
        if problem.data.x is self._problem.data.x:
            return self
        other = Recordings(problem)
        other._traces = self._traces
        return other

    def of(self, model: Model) -> Recording | None:
        """Return the recording of some of the problem's parts, or None if there can be none."""
        if self._traces and model.names not in self._known:
            whole, box = self._problem.model, self._problem.box
            where = whole.positions(model)
            start = box.project(np.ones(len(whole.names)))[where]
            try:
                recording = recorded(model.evaluate, self._problem.data, start, False)
                require_slopes(recording, box.movable[where])
                self._known[model.names] = recording
            except Obstacle:
                self._known[model.names] = None
        return self._known.get(model.names)
