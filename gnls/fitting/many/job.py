"""What all the curves of one call have in common."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...api.settings import Settings, checked_settings
from ...batch.driver import Plan
from ...linalg.arrays import Indices, Matrix, Vector
from ...problem.sparsity import asks_for_detection, checked_pattern
from ...solver.scaling import FEW_VARIABLES
from ...solver.stopping import DEFAULT
from ..data import checked_data, model_at_points
from ..parameters import bounded_by
from ..problem import DOMAIN_ERRORS, CurveProblem
from ..result import FitResult
from ..starts import found_start
from .columns import Columns
from .curves import Curves
from .starts import GridSearch, grid_search

# A step that promises less than this share of the cost is below 1e-5·√dof standard errors.
FTOL = 1e-10
# The keywords that the batch can honour. It may ignore `gtol`, which only allows an earlier end.
BATCH_OPTIONS = {"jac", "method", "ftol", "gtol", "loss", "f_scale", "max_nfev", "options"}
# The model is tried at the starts of so many curves before the rest are fitted.
SAMPLES = 8


class Job(NamedTuple):
    """Checked arguments of `fit_many`, other than the curves. It can be sent to another process.

    Attributes
    ----------
    problem : CurveProblem
        The model, bounds and options, with data that only say which points have an x.
    x, covariance : object
        As the caller gave them. The second is None unless `sigma` was a matrix.
    points : ndarray or None
        The points that have an x, or None for all.
    columns, plan : Columns, Plan
        For fitting the curves together, or None if each must go through `fit`.
    grid : GridSearch or None
        For finding their starts together.
    """

    problem: CurveProblem
    x: Any
    covariance: Matrix | None
    absolute_sigma: bool
    nan_policy: str
    points: Indices | None
    columns: Columns | None = None
    plan: Plan | None = None
    grid: GridSearch | None = None

    def batched(self, curves: Curves) -> "Job":
        """Return the job with as much as can be done for the curves together."""
        problem, starts, complex_data = self.problem, curves.starts, curves.y.dtype.kind == "c"
        options = {"method": "auto", **problem.options}
        options["jac"] = options.get("jac") or "2-point"
        settings, samples = checked_settings(starts.shape[-1], **options), samples_of(starts)
        _require_fitting_shape(problem, samples)
        pattern = settings.jac_sparsity
        if pattern is not None and not asks_for_detection(pattern):
            checked_pattern(pattern, (curves.y.shape[-1], starts.shape[-1]))
        free = problem.box.lower < problem.box.upper
        if self.covariance is not None or not 0 < free.sum() <= FEW_VARIABLES:
            return self
        if not (problem.options.keys() <= BATCH_OPTIONS and _is_regular(settings)):
            return self
        found = None
        if np.isnan(samples).any():
            common = not any(starts.strides[:-1])  # one row, broadcast to all the curves
            if common and not complex_data:
                with np.errstate(all="ignore"):
                    found = grid_search(problem, samples[0])
            if found is None:  # the search of `fit` costs far more than the fit that follows it
                return self
        columns, ftol = Columns(problem, samples, complex_data), settings.tolerances.cost
        if columns.is_complex and not complex_data:  # perhaps only at points that a curve lacks
            return self
        plan = Plan(
            len(problem.data.y) * (1 + columns.is_complex),
            bounded_by(problem.box.lower[free], problem.box.upper[free]),
            settings.loss,
            settings.options,
            settings.max_nfev,
            FTOL if ftol is DEFAULT else ftol or 0.0,
            columns.precision,
            columns.exact,
            settings.jac == "3-point",
        )
        return self._replace(columns=columns, plan=plan, grid=found)

    def problem_of(self, y: Any, sigma: Any) -> CurveProblem:
        """Return the problem of one curve."""
        sigma = self.covariance if sigma is None else sigma
        return self.problem._replace(data=checked_data(self.x, y, sigma, self.nan_policy))

    def fit_alone(self, y: Any, sigma: Any, given: Vector) -> FitResult:
        """Fit one curve as `fit` does."""
        problem = self.problem_of(y, sigma)
        solution = problem.solve(found_start(problem, given))
        return FitResult(problem, solution, self.absolute_sigma, len(y) - len(problem.data.y))


def samples_of(starts: Any) -> Matrix:
    """Return the starts of a few curves, from the first to the last."""
    table = starts[None] if starts.ndim == 1 else starts
    numbers = np.unique(np.linspace(0, table[..., 0].size - 1, SAMPLES).astype(np.intp))
    return table[np.unravel_index(numbers, table.shape[:-1])]  # type: ignore[no-any-return]


def _require_fitting_shape(problem: CurveProblem, samples: Matrix) -> None:
    """Raise once an error that would otherwise make every curve fail."""
    values = problem.box.project(np.nan_to_num(samples[0], nan=1.0))
    try:
        with np.errstate(all="ignore"):
            problem.model.evaluate(problem.data.x, *values)
    except DOMAIN_ERRORS:  # which other values may not cause
        return
    try:
        model_at_points(problem.model, problem.data, values)
    except ValueError as error:
        raise ValueError(f"{error} The points of a curve lie along the last axis of `y`.") from None


def _is_regular(settings: Settings) -> bool:
    """Whether the settings are the default ones, but for the constants that the batch reads."""
    regular = replace(
        settings.options,
        scaling=True,
        initial_radius=None,
        fallback_radius=None,
        cost_floor=0.0,
        gradient_floor=0.0,
        max_iterations=None,
    )
    return settings.method.name == "auto" and settings.jac != "cs" and settings.options == regular
