"""One fit for each curve: blocks on threads, the batch within a block, and `fit` for the rest.

The batch takes the curves if their starts are given or can be found together, and no option asks
to watch each one. Where a start from the common grid leads to no regular minimum, the search of
`fit` has a try.
"""

import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from math import ceil
from threading import Event
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeWarning

from ...api.settings import checked_settings
from ...linalg.arrays import Indices, Matrix, Vector
from ...problem.bounds import Box
from ...problem.gauss_newton import MOST_COLUMNS
from ...problem.losses import Loss
from ...problem.sparsity import asks_for_detection, checked_pattern
from ...solver.batch import Outcome, fit_together
from ...solver.settings import DEFAULT, Settings
from ...solver.termination import INEXACT
from ..data import model_at_points
from ..parameters import bounded_by
from ..problem import DOMAIN_ERRORS, CurveProblem
from ..result import FitResult
from ..starts import canonical, found_start
from ..uncertainty import noise_scale
from .broadcast import samples_of
from .data import Block, Curves, FitTemplate, ResultTable
from .starts import GridSearch, grid_search
from .traced import Evaluator, evaluator

# A step that promises less than this share of the cost is below 1e-5·√dof standard errors.
FTOL = 1e-10
# The keywords that concern one fit at a time.
NOT_TOGETHER = ("callback", "jac_sparsity", "preconditioner")
# The most values of y in a block, and the fewest for which another thread is worth its batch.
LARGEST_BLOCK, SMALLEST_BLOCK = 2**20, 2**15


class BatchSetup(NamedTuple):
    """What fitting the curves together takes. `grid` is None if all their starts are given."""

    model: Evaluator
    box: Box
    settings: Settings
    grid: GridSearch | None


def plan_batch(template: FitTemplate, curves: Curves) -> BatchSetup | None:
    """Return how the curves can be fitted together, or None if each must go through `fit`."""
    problem, starts, complex_data = template.problem, curves.starts, curves.y.dtype.kind == "c"
    options = {"method": "auto", **problem.options, "jac": problem.jac}
    settings, samples = checked_settings(starts.shape[-1], **options), samples_of(starts)
    _require_fitting_shape(problem, samples)
    pattern = settings.jac_sparsity
    if pattern is not None and not asks_for_detection(pattern):
        checked_pattern(pattern, (curves.y.shape[-1], starts.shape[-1]))
    free = problem.box.lower < problem.box.upper
    if template.covariance is not None or not 0 < free.sum() <= MOST_COLUMNS:
        return None
    alone = any(problem.options.get(key) is not None for key in NOT_TOGETHER)
    if alone or settings.verbose or settings.jac == "cs" or settings.normal_matrix == "implicit":
        return None
    grid = None
    if np.isnan(samples).any():
        common = not any(starts.strides[:-1])  # one row, broadcast to all the curves
        if common and not complex_data:
            with np.errstate(all="ignore"):
                grid = grid_search(problem, samples[0])
        if grid is None:  # the search of `fit` costs far more than the fit that follows it
            return None
    model = evaluator(problem, samples, complex_data)
    if model.is_complex and not complex_data:  # perhaps only at points that a curve lacks
        return None
    if settings.tolerances.cost is DEFAULT:
        settings = settings._replace(tolerances=settings.tolerances._replace(cost=FTOL))
    if isinstance(settings.x_scale, np.ndarray):
        settings = settings._replace(x_scale=settings.x_scale[free])
    if settings.diff_step is not None:
        settings = settings._replace(diff_step=settings.diff_step[free])
    box = bounded_by(problem.box.lower[free], problem.box.upper[free])
    return BatchSetup(model, box, settings, grid)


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
    if fitter.inexact:
        warnings.warn(INEXACT, OptimizeWarning, stacklevel=3)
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
        self.inexact = False  # whether any curve has belied the caller's Jacobian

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
        (model, box, settings, grid), table = batch, self._table
        free, (y, weights) = model.free, block.as_real(model.is_complex)
        given = self._curves.starts_of(numbers)
        values = given if grid is None else grid.starts(y, weights)
        outcome = fit_together(model, box, settings, y, weights, values[:, free], self._checkpoint)
        errors = np.zeros_like(values)
        values[:, free] = outcome.x
        errors[:, free] = self._errors(outcome, settings.loss, y.shape[1], weights)
        regular = (outcome.status > 0) & (outcome.rank == len(box.lower))
        done = outcome.started & (regular | ~outcome.refused)  # `fit` tells what the model raised
        if grid is not None:
            values = canonical(self._template.problem, given, values)
            done &= regular
        numbers = numbers[done]
        table.params[:, numbers], table.stderr[:, numbers] = values[done].T, errors[done].T
        table.cost[numbers], table.status[numbers] = outcome.cost[done], outcome.status[done]
        table.together[numbers] = 1 + outcome.inexact[done]
        self.inexact |= bool(outcome.inexact.any())

    def _errors(
        self, outcome: Outcome, loss: Loss | None, m: int, weights: Matrix | None
    ) -> Matrix:
        points = m if weights is None else np.count_nonzero(weights, axis=1)
        influence, curvature = np.sqrt(2 * outcome.cost), points
        if loss is not None and outcome.residuals is not None:
            residuals = np.nan_to_num(outcome.residuals)
            _, slopes, curvatures = (
                a.reshape(residuals.shape) for a in loss.derivatives(residuals.ravel())
            )
            influence = np.linalg.norm(slopes * residuals, axis=1)
            curvature = (curvatures if weights is None else curvatures * (weights > 0)).sum(axis=1)
        absolute, roots = self._template.absolute_sigma, np.sqrt(outcome.inverse)
        scale = noise_scale(influence, curvature, points, outcome.rank, absolute)[:, None]
        errors = np.where(np.isinf(roots), np.inf, roots * scale)
        return np.where(outcome.status[:, None] > 0, errors, np.nan)

    def _fit_alone(self, number: int) -> None:
        table = self._table
        try:
            result = fit_alone(self._template, *self._curves.one(number))
        except DOMAIN_ERRORS:  # this curve keeps the status of one that could not be fitted
            return
        table.params[:, number] = result.solution["x"]
        table.stderr[:, number] = list(result.stderr.values())
        table.cost[number], table.status[number] = result.cost, result.status
        self.inexact |= result.solution._uncertainty.inexact
