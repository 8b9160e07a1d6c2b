"""The full result of one curve among many, built when it is asked for."""

from collections.abc import Iterable
from typing import Literal

import numpy as np

from ...linalg.arrays import Matrix, Vector
from ...problem.losses import Loss
from ...solver.endings import ZERO, Status
from ...solver.result import LeastSquaresResult, Uncertainty, with_uncertainty
from ..problem import DOMAIN_ERRORS
from ..result import FitResult
from ..uncertainty import ParameterErrors
from .curves import Curves
from .job import Job
from .shared import Joint
from .table import Table

# The options that decide how the solver describes a point.
DESCRIBING = {"jac", "loss", "f_scale"}
MESSAGES = {
    ZERO.status: ZERO.message,
    Status.COST: "Converged: the decrease that a full step predicts is negligible.",
    Status.STEP: "Converged: the change that a full step makes to each parameter is negligible.",
}


class SharedResult(FitResult):
    """One curve of a global fit. Its errors come from the whole, and its statistics are its own."""

    def intervals(
        self,
        level: float = 0.95,
        method: Literal["linear", "profile"] = "linear",
        *,
        names: Iterable[str] | None = None,
    ) -> dict[str, tuple[float, float]]:
        if method == "profile":
            raise ValueError('A fit with `shared` parameters has only `method="linear"`.')
        return super().intervals(level, method, names=names)


class SharedErrors(ParameterErrors):
    """The errors of one curve's parameters, as a block of those of a global fit."""

    def __init__(
        self, solution: LeastSquaresResult, loss: Loss | None, joint: Joint, number: int
    ) -> None:
        super().__init__(solution, loss, joint.absolute)
        self.scale, self.scatter, self.curvature = joint.scale, joint.scatter, joint.curvature
        self._joint, self._unit = joint, 1.0
        self._inverse[np.ix_(~self.fixed, ~self.fixed)] = joint.inverse_block(number)

    def quantile(self, level: float) -> float:
        return self._joint.quantile(level)

    def propagated(self, gradients: Matrix) -> Vector:
        if not np.isfinite(self._inverse).all():
            return self._times(np.full(len(gradients), np.inf), self.scale)
        variances: Vector = ((gradients @ self.covariance) * gradients).sum(axis=1)
        return np.sqrt(np.abs(variances))


def member(job: Job, curves: Curves, number: int, table: Table, joint: Joint | None) -> FitResult:
    """Return the result of a curve, given its own column of the table."""
    y, sigma, given = curves.one(number)
    job = job._replace(problem=job.problem.unmonitored())
    if not table.together:
        try:
            if joint is None:
                return job.fit_alone(y, sigma, given)
            job.problem_of(y, sigma)  # which raises if the data are at fault
            return _unfitted(job, "`model` is not finite at the start.")
        except DOMAIN_ERRORS as error:
            return _unfitted(job, str(error))
    problem, status = job.problem_of(y, sigma), int(table.status)
    # With a budget of one evaluation, the solver describes a point without leaving it.
    options = {key: problem.options[key] for key in problem.options.keys() & DESCRIBING}
    solution = problem._replace(options=options | {"max_nfev": 1}).solve(np.array(table.params))
    message = MESSAGES[Status(status)] if joint is None else joint.solution["message"]
    solution.update(success=status > 0, status=status, message=message, cost=float(table.cost))
    kind = FitResult if joint is None else SharedResult
    result = kind(problem, solution, job.absolute_sigma, len(y) - len(problem.data.y))
    if joint is not None:
        result._errors = SharedErrors(solution, problem.loss, joint, number)
    return result


def _unfitted(job: Job, reason: str) -> FitResult:
    problem, n = job.problem, len(job.problem.model.names)
    nothing = np.full(len(problem.data.y), np.nan)
    solution: LeastSquaresResult = with_uncertainty(
        Uncertainty(np.zeros((len(nothing), n)), None, "explicit", None, np.nan, 1.0),
        x=np.full(n, np.nan),
        fun=nothing,
        cost=np.nan,
        active_mask=np.zeros(n, np.intp),
        success=False,
        status=int(Status.UNDEFINED),
        message=f"This curve could not be fitted: {reason}",
    )
    empty = problem._replace(data=problem.data._replace(y=nothing), options={})
    return FitResult(empty, solution, job.absolute_sigma)
