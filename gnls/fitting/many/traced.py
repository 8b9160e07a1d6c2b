"""The model at many sets of parameters, from a tape. It need not broadcast."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...api.curve_residuals import recorded
from ...linalg.arrays import EPSILON, Matrix, Vector
from ...problem.tracing import DIFFERS, agree, refusal, require_slopes
from ...trace._tape import Tape
from ...trace.graph import Obstacle
from ..data import model_at_points
from ..problem import DOMAIN_ERRORS, CurveProblem
from .broadcast import BroadcastModel, samples_of
from .data import Curves
from .table import ResultTable


class TracedModel:
    """Has the members of a `BroadcastModel`. In another process it is traced again."""

    exact = values_broadcast = True
    is_complex, precision, derivatives = False, EPSILON, "traced"

    def __init__(self, problem: CurveProblem, start: Vector, varies: bool) -> None:
        self._varies = varies  # whether each curve has its own x
        self._problem, self._start, insists = problem, start, problem.tracing == "trace"
        self.free = problem.box.movable
        with np.errstate(all="ignore"):
            self._recording = recorded(
                problem.model.evaluate, problem.data, start, insists, self.free, varies
            )
        if not insists:
            require_slopes(self._recording, self.free[self.free])

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return TracedModel, (self._problem, self._start, self._varies)

    def warn_unless_broadcasting(self, stacklevel: int) -> None:
        """There is no need to."""

    def tape(self) -> Tape:
        """Return a tape for one thread."""
        return self._recording.tape()

    def values(self, points: Matrix, x: Matrix | None) -> Matrix:
        """Return a row of values for each column of `points`."""
        return self.tape().values(np.ascontiguousarray(points.T), x)

    def slopes(self, points: Matrix, x: Matrix | None) -> NDArray[Any]:
        """Return such a table of derivatives for each variable."""
        return np.ascontiguousarray(
            self.tape().slopes(np.ascontiguousarray(points.T), x).swapaxes(0, 1)
        )

    def holds_at(self, rows: Matrix) -> bool:
        """Whether real calls bear out the tape, at each row of parameters that is not NaN."""
        with np.errstate(all="ignore"):
            distinct = {row.tobytes(): row for row in rows[np.isfinite(rows).all(axis=1)]}
            holds = all(map(self._holds_at, distinct.values()))
        if not holds and self._problem.tracing == "trace":
            raise refusal(Obstacle(DIFFERS))
        return holds

    def _holds_at(self, values: Vector) -> bool:
        point, data = values[self.free], self._problem.data
        x = data.x[None] if self._varies else None
        try:
            real = model_at_points(self._problem.model, data, values)
        except DOMAIN_ERRORS:
            return False
        traced = self.values(point[:, None], x)[0]
        return real.dtype == float and agree(
            traced, real, lambda: self.slopes(point[:, None], x)[:, 0].T, point, 0
        )


def traced_model(problem: CurveProblem, samples: Matrix, curves: Curves) -> TracedModel | None:
    """Return the model as a tape, if that is allowed and holds at some `samples` of the starts."""
    if problem.tracing is None or not problem.box.movable.any():
        return None
    starts = problem.box.filled(samples[[0, -1]])
    try:
        if curves.y.dtype.kind == "c":
            raise Obstacle("the data are complex")
        model = TracedModel(problem, starts[0], curves.x is not None)
    except Obstacle as obstacle:
        if problem.tracing == "trace":
            raise refusal(obstacle) from obstacle.__cause__
        return None
    return model if model.holds_at(starts) else None


Evaluator = TracedModel | BroadcastModel


def evaluator(problem: CurveProblem, samples: Matrix, curves: Curves) -> Evaluator:
    """Return the quickest way to evaluate a model."""
    arguments = problem, samples, curves
    return traced_model(*arguments) or BroadcastModel(*arguments)


def tape_holds(model: Evaluator, array: Any) -> bool:
    """Whether real calls bear out any tape at a few answers, in the array of a `ResultTable`."""
    answers = np.moveaxis(ResultTable.of(array).params, 0, -1)
    return not isinstance(model, TracedModel) or model.holds_at(samples_of(answers))
