"""The model at many sets of parameters, from a tape. It need not broadcast."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...api.curve_residuals import recorded
from ...linalg.arrays import EPSILON, Matrix, Vector
from ...problem.tracing import agree, refusal, require_slopes
from ...trace._tape import Tape
from ...trace.graph import Obstacle
from ..data import model_at_points
from ..problem import DOMAIN_ERRORS, CurveProblem
from .broadcast import BroadcastModel, samples_of
from .data import ResultTable


class TracedModel:
    """Has the members of a `BroadcastModel`. In another process it is traced again."""

    exact = values_broadcast = True
    is_complex, precision, derivatives = False, EPSILON, "traced"

    def __init__(self, problem: CurveProblem, start: Vector) -> None:
        self._problem, self._start, insists = problem, start, problem.tracing == "trace"
        self.free = problem.box.lower < problem.box.upper
        with np.errstate(all="ignore"):
            self._recording = recorded(
                problem.model.evaluate, problem.data, start, insists, self.free
            )
        if not insists:
            require_slopes(self._recording, self.free[self.free])

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return TracedModel, (self._problem, self._start)

    def warn_unless_broadcasting(self, stacklevel: int) -> None:
        """There is no need to."""

    def tape(self) -> Tape:
        """Return a tape for one thread."""
        return self._recording.tape()

    def values(self, points: Matrix) -> Matrix:
        """Return a row of values for each column of `points`."""
        return self.tape().values(np.ascontiguousarray(points.T))

    def slopes(self, points: Matrix) -> NDArray[Any]:
        """Return such a table of derivatives for each variable."""
        return np.ascontiguousarray(
            self.tape().slopes(np.ascontiguousarray(points.T)).swapaxes(0, 1)
        )

    def holds_at(self, rows: Matrix) -> bool:
        """Whether real calls bear out the tape, at each row of parameters that is not NaN."""
        with np.errstate(all="ignore"):
            holds = all(map(self._holds_at, rows[np.isfinite(rows).all(axis=1)]))
        if not holds and self._problem.tracing == "trace":
            raise refusal(Obstacle("what was traced differs from a real call"))
        return holds

    def _holds_at(self, values: Vector) -> bool:
        tape, x = self.tape(), values[self.free]
        try:
            real = model_at_points(self._problem.model, self._problem.data, values)
        except DOMAIN_ERRORS:
            return False
        return real.dtype == float and agree(tape(x), real, lambda: tape.slopes(x[None])[0].T, x, 0)


def traced_model(problem: CurveProblem, samples: Matrix, complex_data: bool) -> TracedModel | None:
    """Return the model as a tape, if that is allowed and holds at some `samples` of the starts."""
    if problem.tracing is None or not (problem.box.lower < problem.box.upper).any():
        return None
    starts = problem.box.project(np.nan_to_num(samples[[0, -1]], nan=1.0))
    try:
        if complex_data:
            raise Obstacle("the data are complex")
        model = TracedModel(problem, starts[0])
    except Obstacle as obstacle:
        if problem.tracing == "trace":
            raise refusal(obstacle) from obstacle.__cause__
        return None
    return model if model.holds_at(starts) else None


Evaluator = TracedModel | BroadcastModel


def evaluator(problem: CurveProblem, samples: Matrix, complex_data: bool) -> Evaluator:
    """Return the quickest way to evaluate a model."""
    arguments = problem, samples, complex_data
    return traced_model(*arguments) or BroadcastModel(*arguments)


def tape_holds(model: Evaluator, array: Any) -> bool:
    """Whether real calls bear out any tape at a few answers, in the array of a `ResultTable`."""
    answers = np.moveaxis(ResultTable.of(array).params, 0, -1)
    return not isinstance(model, TracedModel) or model.holds_at(samples_of(answers))
