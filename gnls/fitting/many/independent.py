"""One fit for each curve: blocks on threads, the batch within a block, and `fit` for the rest.

The batch takes the curves if it can honour the options, and if their starts are given or can be
found together. A curve that it leaves unfinished is fitted again alone, from its start.
"""

from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from dataclasses import replace
from math import ceil
from threading import Event
from typing import Any, NamedTuple

import numpy as np

from ...api.settings import Settings, checked_settings
from ...batch.driver import Outcome, Plan, fit_together
from ...linalg.arrays import Indices, Matrix, Vector
from ...problem.sparsity import asks_for_detection, checked_pattern
from ...solver.scaling import FEW_VARIABLES
from ...solver.stopping import DEFAULT
from ..data import model_at_points
from ..parameters import bounded_by
from ..problem import DOMAIN_ERRORS, CurveProblem
from ..result import FitResult
from ..starts import canonical, found_start
from ..uncertainty import noise_scale
from .broadcast import BroadcastModel, samples_of
from .data import Block, Curves, FitTemplate, ResultTable
from .starts import GridSearch, grid_search

# A step that promises less than this share of the cost is below 1e-5·√dof standard errors.
FTOL = 1e-10
# The keywords that the batch can honour. It may ignore `gtol`, which only allows an earlier end.
BATCH_OPTIONS = {"jac", "method", "ftol", "gtol", "loss", "f_scale", "max_nfev", "options"}
# The most values of y in a block, and the fewest for which another thread is worth its batch.
LARGEST_BLOCK, SMALLEST_BLOCK = 2**20, 2**15


class BatchSetup(NamedTuple):
    """What fitting the curves together takes. `grid` is None if all their starts are given."""

    model: BroadcastModel
    plan: Plan
    grid: GridSearch | None


def plan_batch(template: FitTemplate, curves: Curves) -> BatchSetup | None:
    """Return how the curves can be fitted together, or None if each must go through `fit`."""
    problem, starts, complex_data = template.problem, curves.starts, curves.y.dtype.kind == "c"
    options = {"method": "auto", **problem.options}
    options["jac"] = options.get("jac") or "2-point"
    settings, samples = checked_settings(starts.shape[-1], **options), samples_of(starts)
    _require_fitting_shape(problem, samples)
    pattern = settings.jac_sparsity
    if pattern is not None and not asks_for_detection(pattern):
        checked_pattern(pattern, (curves.y.shape[-1], starts.shape[-1]))
    free = problem.box.lower < problem.box.upper
    if template.covariance is not None or not 0 < free.sum() <= FEW_VARIABLES:
        return None
    if not (problem.options.keys() <= BATCH_OPTIONS and _is_regular(settings)):
        return None
    grid = None
    if np.isnan(samples).any():
        common = not any(starts.strides[:-1])  # one row, broadcast to all the curves
        if common and not complex_data:
            with np.errstate(all="ignore"):
                grid = grid_search(problem, samples[0])
        if grid is None:  # the search of `fit` costs far more than the fit that follows it
            return None
    model, ftol = BroadcastModel(problem, samples, complex_data), settings.tolerances.cost
    if model.is_complex and not complex_data:  # perhaps only at points that a curve lacks
        return None
    plan = Plan(
        len(problem.data.y) * (1 + model.is_complex),
        bounded_by(problem.box.lower[free], problem.box.upper[free]),
        settings.loss,
        settings.options,
        settings.max_nfev,
        FTOL if ftol is DEFAULT else ftol or 0.0,
        model.precision,
        model.exact,
        settings.jac == "3-point",
    )
    return BatchSetup(model, plan, grid)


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


def fit_alone(template: FitTemplate, y: Any, sigma: Any, given: Vector) -> FitResult:
    """Fit one curve as `fit` does."""
    problem = template.problem_of(y, sigma)
    solution = problem.solve(found_start(problem, given))
    return FitResult(problem, solution, template.absolute_sigma, len(y) - len(problem.data.y))


def fit_each(
    template: FitTemplate,
    batch: BatchSetup | None,
    curves: Curves,
    workers: int = 1,
    advance: Callable[[int], Any] = lambda _: None,
) -> Any:
    """Return the array of a `ResultTable`. `advance` is told of the curves as they are done."""
    n, total, m = len(template.problem.model.names), curves.total, curves.y.shape[-1]
    array, stop = ResultTable.unfitted(n, total), Event()
    fitter = BlockFitter(template, batch, curves, ResultTable.of(array), advance, stop)
    share = max(ceil(total / workers), SMALLEST_BLOCK // m, 1)
    largest = LARGEST_BLOCK / (4 if template.problem.loss else 1)  # a loss keeps more per point
    size = ceil(share / ceil(share * m / largest))  # so that the threads get equal shares
    blocks = [range(first, min(first + size, total)) for first in range(0, total, size)]
    if workers == 1 or len(blocks) < 2:
        for numbers in blocks:
            fitter(numbers)
    else:
        with ThreadPoolExecutor(workers, "gnls") as pool:
            try:
                for future in as_completed([pool.submit(fitter, numbers) for numbers in blocks]):
                    future.result()
            finally:
                stop.set()  # after an error or Ctrl-C, the others give up at their next round
    return array.reshape(len(array), *curves.shape)


class BlockFitter:
    """Fits the curves with given numbers, into their own columns of a table."""

    def __init__(
        self,
        template: FitTemplate,
        batch: BatchSetup | None,
        curves: Curves,
        table: ResultTable,
        advance: Callable[[int], Any],
        stop: Event,
    ) -> None:
        self._template, self._curves, self._table = template, curves, table
        self._batch, self._advance, self._stop = batch, advance, stop

    def __call__(self, span: range) -> None:
        self._checkpoint()
        numbers = np.arange(span.start, span.stop)
        with np.errstate(all="ignore"):
            block = self._curves.block(numbers, self._template)
            left = numbers[block.usable]
            if self._batch is not None and len(left):
                self._fit_together(self._batch, left, block.rows(block.usable))
                left = left[self._table.together[left] == 0]
            self._advance(len(numbers) - len(left))
            for number in left:
                self._checkpoint()
                self._fit_alone(number)
                self._advance(1)

    def _checkpoint(self) -> None:
        if self._stop.is_set():
            raise CancelledError

    def _fit_together(self, batch: BatchSetup, numbers: Indices, block: Block) -> None:
        (model, plan, grid), table = batch, self._table
        free, (y, weights) = model.free, block.as_real(model.is_complex)
        given = self._curves.starts_of(numbers)
        values = given if grid is None else grid.starts(y, weights)
        outcome = fit_together(model, plan, y, weights, values[:, free], self._checkpoint)
        errors = np.zeros_like(values)
        values[:, free], errors[:, free] = outcome.x, self._errors(plan, outcome, weights)
        if grid is not None:
            values = canonical(self._template.problem, given, values)
        done = outcome.status > 0
        numbers = numbers[done]
        table.params[:, numbers], table.stderr[:, numbers] = values[done].T, errors[done].T
        table.cost[numbers], table.status[numbers] = outcome.cost[done], outcome.status[done]
        table.together[numbers] = 1

    def _errors(self, plan: Plan, outcome: Outcome, weights: Matrix | None) -> Matrix:
        n = outcome.x.shape[1]
        points = plan.points if weights is None else np.count_nonzero(weights, axis=1)
        influence, curvature = np.sqrt(2 * outcome.cost), points
        if plan.loss is not None and outcome.residuals is not None:
            residuals = np.nan_to_num(outcome.residuals)
            _, slopes, curvatures = (
                a.reshape(residuals.shape) for a in plan.loss.shares(residuals.ravel())
            )
            influence = np.linalg.norm(slopes * residuals, axis=1)
            curvature = (curvatures if weights is None else curvatures * (weights > 0)).sum(axis=1)
        scale = noise_scale(influence, curvature, points, n, self._template.absolute_sigma)
        return np.sqrt(outcome.inverse) * np.reshape(scale, (-1, 1))

    def _fit_alone(self, number: int) -> None:
        table = self._table
        try:
            result = fit_alone(self._template, *self._curves.one(number))
        except DOMAIN_ERRORS:  # this curve keeps the status of one that could not be fitted
            return
        table.params[:, number] = result.solution["x"]
        table.stderr[:, number] = list(result.stderr.values())
        table.cost[number], table.status[number] = result.cost, result.status
