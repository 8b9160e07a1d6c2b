"""One fit for each curve: blocks on threads, the batch within a block, and `fit` for the rest."""

from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from math import ceil
from threading import Event
from typing import Any

import numpy as np

from ...batch.driver import Outcome, fit_together
from ...linalg.arrays import Indices, Matrix
from ..problem import DOMAIN_ERRORS
from ..starts import canonical
from ..uncertainty import noise_scale
from .curves import Block, Curves
from .job import Job
from .table import Table, unfitted

# The most values of y in a block, and the fewest for which another thread is worth its batch.
LARGEST_BLOCK, SMALLEST_BLOCK = 2**20, 2**15


def fit_each(job: Job, curves: Curves, workers: int, advance: Callable[[int], Any]) -> Any:
    """Return the array of a `Table`. `advance` is told of the curves as they are done."""
    n, total, m = len(job.problem.model.names), curves.total, curves.y.shape[-1]
    array, stop = unfitted(n, total), Event()
    fitter = BlockFitter(job, curves, Table.of(array), advance, stop)
    share = max(ceil(total / workers), SMALLEST_BLOCK // m, 1)
    largest = LARGEST_BLOCK / (4 if job.problem.loss else 1)  # a loss keeps more for each point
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
        self, job: Job, curves: Curves, table: Table, advance: Callable[[int], Any], stop: Event
    ) -> None:
        self._job, self._curves, self._table = job, curves, table
        self._advance, self._stop = advance, stop

    def __call__(self, span: range) -> None:
        self._checkpoint()
        job, numbers = self._job, np.arange(span.start, span.stop)
        with np.errstate(all="ignore"):
            block = self._curves.block(numbers, job.points, job.nan_policy == "omit")
            left = numbers[block.usable]
            if job.plan is not None and len(left):
                self._fit_together(left, block.rows(block.usable))
                left = left[self._table.together[left] == 0]
            self._advance(len(numbers) - len(left))
            for number in left:
                self._checkpoint()
                self._fit_alone(number)
                self._advance(1)

    def _checkpoint(self) -> None:
        if self._stop.is_set():
            raise CancelledError

    def _fit_together(self, numbers: Indices, block: Block) -> None:
        job, table = self._job, self._table
        assert job.columns is not None
        assert job.plan is not None
        free, (y, weights) = job.columns.free, block.as_real(job.columns.is_complex)
        given = self._curves.starts_of(numbers)
        values = given if job.grid is None else job.grid.starts(y, weights)
        outcome = fit_together(job.columns, job.plan, y, weights, values[:, free], self._checkpoint)
        errors = np.zeros_like(values)
        values[:, free], errors[:, free] = outcome.x, self._errors(outcome, weights)
        if job.grid is not None:
            values = canonical(job.problem, given, values)
        done = outcome.status > 0
        numbers = numbers[done]
        table.params[:, numbers], table.stderr[:, numbers] = values[done].T, errors[done].T
        table.cost[numbers], table.status[numbers] = outcome.cost[done], outcome.status[done]
        table.together[numbers] = 1

    def _errors(self, outcome: Outcome, weights: Matrix | None) -> Matrix:
        plan, n = self._job.plan, outcome.x.shape[1]
        assert plan is not None
        points = plan.points if weights is None else np.count_nonzero(weights, axis=1)
        pull, curvature = np.sqrt(2 * outcome.cost), points
        if plan.loss is not None and outcome.residuals is not None:
            residuals = np.nan_to_num(outcome.residuals)
            _, slopes, bends = (
                a.reshape(residuals.shape) for a in plan.loss.shares(residuals.ravel())
            )
            pull = np.linalg.norm(slopes * residuals, axis=1)
            curvature = (bends if weights is None else bends * (weights > 0)).sum(axis=1)
        scale = noise_scale(pull, curvature, points, n, self._job.absolute_sigma)
        return np.sqrt(outcome.inverse) * np.reshape(scale, (-1, 1))

    def _fit_alone(self, number: int) -> None:
        table = self._table
        try:
            result = self._job.fit_alone(*self._curves.one(number))
        except DOMAIN_ERRORS:  # this curve keeps the status of one that could not be fitted
            return
        table.params[:, number] = result.solution["x"]
        table.stderr[:, number] = list(result.stderr.values())
        table.cost[number], table.status[number] = result.cost, result.status
