"""One fit for each curve: blocks on threads, the batch within a block, and `fit` for the rest.

The batch takes the curves if their starts are given or can be found together, and no option asks
to watch each one. Where a start from the common grids leads to no regular minimum and leaves
structure, the search of `fit` has a try.
"""

import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from itertools import pairwise
from math import ceil
from threading import Event
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeWarning

from ...api.settings import checked_settings
from ...linalg.arrays import Indices, Matrix
from ...problem.bounds import Box
from ...problem.gauss_newton import MOST_COLUMNS
from ...problem.losses import Loss
from ...problem.sparsity import asks_for_detection, checked_pattern
from ...solver._minimizer import Content
from ...solver.batch import Outcome, Stack, fit_together
from ...solver.result import EXTREME
from ...solver.settings import DEFAULT, Settings
from ...solver.termination import INEXACT
from ..counts import FLOORS, fisher_weights
from ..parameters import box_of
from ..problem import DOMAIN_ERRORS
from ..result import FitResult
from ..running import on_threads
from ..starts.canonical import canonical
from ..starts.search import found_start
from ..uncertainty import noise_scale
from .broadcast import samples_of
from .data import Curves, FitTemplate
from .starts import coordinates, found_starts
from .table import ALONE, BELIED, ONLY_NOISE, TOGETHER, ResultTable
from .traced import Evaluator, evaluator

# A step that promises less than this share of the cost is below 1e-5·√dof standard errors.
FTOL = 1e-10
# The keywords that concern one fit at a time.
NOT_TOGETHER = ("callback", "jac_sparsity", "preconditioner")
# The most values of y in a block, and the fewest for which another thread is worth its batch.
LARGEST_BLOCK, SMALLEST_BLOCK = 2**19, 2**13
# Up to so many are one block, whose compiled fits alone are shared among the threads.
FEW_VALUES = 2**16


class BatchSetup(NamedTuple):
    """What fitting the curves together takes."""

    model: Evaluator
    box: Box
    settings: Settings


def plan_batch(template: FitTemplate, curves: Curves) -> BatchSetup | None:
    """Return how the curves can be fitted together, or None if each must go through `fit`."""
    problem, starts, complex_data = template.problem, curves.starts, curves.y.dtype.kind == "c"
    options = {"method": "auto", **problem.options, "jac": problem.jac}
    settings, samples = checked_settings(starts.shape[-1], **options), samples_of(starts)
    pattern = settings.jac_sparsity
    if pattern is not None and not asks_for_detection(pattern):
        checked_pattern(pattern, (curves.y.shape[-1], starts.shape[-1]))
    free = problem.box.movable
    if template.covariance is not None or template.lays_each or not 0 < free.sum() <= MOST_COLUMNS:
        return None
    alone = any(problem.options.get(key) is not None for key in NOT_TOGETHER)
    if alone or settings.verbose or settings.jac == "cs" or settings.normal_matrix == "implicit":
        return None
    if np.isnan(samples).any() and (complex_data or coordinates(problem) is None):
        return None  # the search of `fit` costs far more than the fit that follows it
    model = evaluator(problem, samples, curves)
    if model.is_complex and not complex_data:  # perhaps only at points that a curve lacks
        return None
    if settings.tolerances.cost is DEFAULT:
        settings = settings._replace(tolerances=settings.tolerances._replace(cost=FTOL))
    if isinstance(settings.x_scale, np.ndarray):
        settings = settings._replace(x_scale=settings.x_scale[free])
    if settings.diff_step is not None:
        settings = settings._replace(diff_step=settings.diff_step[free])
    return BatchSetup(model, box_of(problem.box, free), settings)


def fit_alone(template: FitTemplate, curve: Curves) -> FitResult:
    """Fit one curve as `fit` does."""
    problem = template.problem_of(curve)
    solution = problem.solve(found_start(problem, curve.starts))
    return FitResult(problem, solution, template.absolute_sigma, len(curve.y) - len(problem.data.y))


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
    largest = LARGEST_BLOCK / (4 if template.problem.loss else 1)  # a loss keeps more per point
    # Of a few traced curves, all but the compiled fits is Python, for which threads would only vie.
    is_compiled = batch is not None and batch.settings.loss is None and batch.model.tape()
    inner, workers = (workers, 1) if is_compiled and total * m <= FEW_VALUES else (1, workers)
    fitter = BlockFitter(template, batch, curves, ResultTable.of(array), advance, stop, inner)
    share = max(ceil(total / workers), SMALLEST_BLOCK // m, 1)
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
        threads: int,
    ) -> None:
        self._template, self._curves, self._table = template, curves, table
        self._batch, self._advance, self._stop, self._threads = batch, advance, stop, threads
        self.inexact = False  # whether any curve has belied the caller's Jacobian

    def __call__(self, span: range) -> None:
        self._checkpoint()
        numbers = np.arange(span.start, span.stop)
        with np.errstate(all="ignore"):
            block = self._curves.block(numbers, self._template)
            left, chosen = numbers[block.usable], block.usable & ~block.apart
            if self._batch is not None and chosen.any():
                data, is_complex = self._template.problem.data, self._batch.model.is_complex
                stack = block.stack(chosen, data, is_complex)
                self._fit_together(self._batch, numbers[chosen], stack)
                left = left[self._table.together[left] == ALONE]
            self._advance(len(numbers) - len(left))
            for number in left:
                self._checkpoint()
                self._fit_alone(number)
                self._advance(1)

    def _checkpoint(self) -> None:
        if self._stop.is_set():
            raise CancelledError

    def _fit_together(self, batch: BatchSetup, numbers: Indices, stack: Stack) -> None:
        (model, box, settings), table, problem = batch, self._table, self._template.problem
        given, free = self._curves.starts_of(numbers), model.free
        searches, limits = np.isnan(given).any(), stack.limits
        values = found_starts(problem, given, stack) if searches else given
        if limits is not None:
            stack = stack._replace(limits=np.ascontiguousarray(limits[:, np.tile(free, 2)]))
        edged: Any
        if stack.floor is None:
            outcome, edged = self._outcome(batch, stack, values[:, free]), False
        else:
            outcome, edged = self._likeliest(batch, stack, values[:, free])
        errors, unknowns = np.zeros_like(values), len(box.lower)
        values[:, free] = outcome.x
        errors[:, free] = self._errors(outcome, settings.loss, stack.y.shape[1], stack.weights)
        box = problem.box if limits is None else Box.between(limits)
        if limits is not None:
            unknowns = box.movable.sum(axis=1)
        regular = (outcome.status > 0) & (outcome.rank == unknowns)
        noise = outcome.content == Content.NOISE
        errors[noise & (outcome.status > 0)] = np.inf
        errors[np.broadcast_to(box.lower == box.upper, errors.shape)] = 0
        done = outcome.started & (regular | ~outcome.refused)  # `fit` tells what the model raised
        done &= ~(edged & (outcome.status <= 0))  # and follows an edge more patiently
        sizes = np.where(outcome.x == 0, 1.0, np.abs(outcome.x))
        done &= ~(regular & (np.maximum(sizes, 1 / sizes) > EXTREME).any(axis=1))  # and moderates J
        if searches:
            values, errors = canonical(problem, given, values, box, errors)
            done &= regular | (outcome.content != Content.UNEXPLAINED)
        numbers = numbers[done]
        table.params[:, numbers], table.stderr[:, numbers] = values[done].T, errors[done].T
        table.cost[numbers], table.status[numbers] = outcome.cost[done], outcome.status[done]
        kinds = np.where(noise, ONLY_NOISE, np.where(outcome.inexact, BELIED, TOGETHER))
        table.together[numbers] = kinds[done]
        self.inexact |= bool(outcome.inexact.any())

    def _outcome(self, batch: BatchSetup, stack: Stack, starts: Matrix) -> Outcome:
        count = min(self._threads, stack.y.size // SMALLEST_BLOCK, len(starts))
        if count < 2:
            return fit_together(*batch, stack, starts, self._checkpoint)

        def fitted(rows: Indices) -> Outcome:
            with np.errstate(all="ignore"):
                return fit_together(*batch, stack.rows(rows), starts[rows])

        shares = on_threads(fitted, np.array_split(np.arange(len(starts)), count), count)
        fields = zip(*shares, strict=True)
        return Outcome._make(None if each[0] is None else np.concatenate(each) for each in fields)

    def _likeliest(self, batch: BatchSetup, stack: Stack, starts: Matrix) -> tuple[Outcome, Any]:
        """Fit counts as `most_likely` does, and invert their Fisher information.

        Also mark the curves whose model is at the edge of being positive.
        """
        outcome = self._outcome(batch, stack._replace(floor=FLOORS[0]), starts)
        means = batch.model.values(outcome.x.T, stack.x)
        present: Any = 1.0 if stack.weights is None else stack.weights
        for last, floor in pairwise(FLOORS):
            if len(rows := np.flatnonzero(((means < last) & (present > 0)).any(axis=1))):
                some = stack.rows(rows)._replace(floor=floor)
                _put(outcome, rows, self._outcome(batch, some, outcome.x[rows]))
                means[rows] = batch.model.values(outcome.x[rows].T, some.x)
        if len(rows := np.flatnonzero(outcome.status > 0)):
            weighted = stack._replace(weights=present * fisher_weights(means), floor=None)
            model, box, settings = batch
            once = settings._replace(max_nfev=1)
            found = fit_together(
                model, box, once, weighted.rows(rows), outcome.x[rows], verifies=False
            )
            # What the likelihood leaves undetermined stays so.
            outcome.inverse[rows] = np.where(np.isinf(outcome.inverse[rows]), np.inf, found.inverse)
        return outcome, ((means < 10 * FLOORS[-2]) & (present > 0)).any(axis=1)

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
            result = fit_alone(self._template, self._curves.one(number))
        except DOMAIN_ERRORS:  # this curve keeps the status of one that could not be fitted
            return
        table.params[:, number] = result.solution["x"]
        table.stderr[:, number] = [result.stderr[name] for name in result.names]
        table.cost[number], table.status[number] = result.cost, result.status
        self.inexact |= result.solution._uncertainty.inexact


def _put(outcome: Outcome, rows: Indices, new: Outcome) -> None:
    own: Any
    for own, other in zip(outcome, new, strict=True):
        if own is not None:
            own[rows] = other
