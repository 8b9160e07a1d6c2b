"""A long curve in memory with a traced model, whose tape goes through it in blocks on every core.

The blocks, and the order in which their summaries are merged, do not depend on the threads.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from math import ceil, hypot
from typing import Any

import numpy as np

from ...api.arguments import budget
from ...api.context import QuietArithmetic
from ...api.curve_data import CurveData
from ...api.curve_residuals import CurveResiduals, recorded, tape_on
from ...linalg._operator import norm
from ...linalg.arrays import Matrix, Vector
from ...problem.bounds import Box
from ...problem.condensed import Kind, Passes
from ...problem.losses import LOSSES, Loss
from ...problem.residuals import REFUSALS, UndefinedStartError
from ...problem.summaries import row_weights
from ...problem.tracing import agree, require_slopes
from ...solver.result import LeastSquaresResult
from ...solver.settings import Settings
from ...solver.termination import Status
from ...trace._tape import Tape
from ...trace.graph import Obstacle
from ...trace.recording import Recording
from ..running import on_threads, thread_count
from .solution import solve_long

# A curve is long from so many points on. Below that, storing J costs little.
LONG = 2**17
# The entries in a table, which stays in the cache, and the fewest points in one.
TABLE_ENTRIES, SHORTEST_BLOCK = 2**17, 2**11
# A thread takes up to so many blocks at a time, and a curve makes at least so many tasks.
TASK_BLOCKS, FEWEST_TASKS = 16, 16
SAMPLED = 2000


def solve_if_long(
    model: Callable[..., Any],
    data: CurveData,
    start: Vector,
    box: Box,
    settings: Settings,
    recording: Recording | None = None,
) -> LeastSquaresResult | None:
    """Return the fit of a long curve, or None if it must go the usual way, with J stored.

    That way also describes any fault. The model is never called if its `recording` is given.
    """
    if not _is_eligible(data, settings):
        return None
    is_trusted, insists = recording is not None, settings.tracing == "trace"
    try:
        with np.errstate(all="ignore"):
            recording = recording or recorded(model, data, start, insists)
        require_slopes(recording, box.movable)
    except Obstacle:
        return None
    if not recording.is_pointwise:
        return None
    workers = settings.workers
    threads = thread_count(-1 if workers is None else 1 if callable(workers) else workers)
    passes = TracedPasses(recording, data, threads)
    if not (is_trusted or passes.holds_at(model, start)):
        return None
    try:
        solution = solve_long(passes, start, box, settings, in_memory=True)
    except UndefinedStartError:
        return None
    # The second-order correction, which needs J, may still follow a valley that outlasted this run.
    if solution["status"] == Status.BUDGET and settings.max_nfev == budget(None, "", len(start)):
        return None
    holds = is_trusted or passes.holds_at(model, solution["x"])
    solution["ncalls"] = passes.calls
    return solution if holds else None


def _is_eligible(data: CurveData, settings: Settings) -> bool:
    """A loss of the caller's own may look at all the residuals together."""
    if len(data.y) < LONG or data.cholesky is not None or settings.tracing is None:
        return False
    is_known = settings.loss is None or settings.loss.rho in LOSSES.values()
    return is_known and not QuietArithmetic().is_watched


def block_count(m: int, n: int) -> int:
    """Return into how many blocks m points are cut, for n parameters."""
    return ceil(m / max(TABLE_ENTRIES // (n + 1), SHORTEST_BLOCK))


def traced_tables(
    recording: Recording, data: CurveData, x: Vector, slopes: bool, blocks: Iterable[int]
) -> Iterator[tuple[Matrix, Any]]:
    """Yield the table of each of some blocks, which the next overwrites, with its rows."""
    count, height = block_count(recording.m, recording.n), 1 + slopes * recording.n
    space = np.empty(0)
    for k in blocks:
        if count == 1:
            tape, rows = tape_on(recording, data), slice(None)
        else:
            tape, rows = _part(recording, data, partial(block_of, k, count))
        if len(space) < height * tape.m:
            space = np.empty(height * (tape.m + 8))
        tape.fill(x, table := space[: height * tape.m].reshape(height, tape.m))
        yield table, rows


def _part(recording: Recording, data: CurveData, choose: Callable[[int], Any]) -> tuple[Tape, Any]:
    tape, rows = recording.part(choose, data.y, data.weights)
    return tape.for_counts(data.floor), rows


def block_of(k: int, count: int, length: int) -> slice:
    """Return the k-th of so many equal blocks of a vector."""
    return slice(length * k // count, length * (k + 1) // count)


def jacobian_rows(table: Matrix, loss: Loss | None) -> Matrix:
    """Return the rows of J that are in a table, as a result has them."""
    return (table[:-1] if loss is None else table[:-1] * row_weights(loss.table(table[-1])[2])).T


class TracedPasses(Passes):
    """See `Passes`. `calls` counts those of the model itself."""

    derivatives = "traced"

    def __init__(self, recording: Recording, data: CurveData, threads: int) -> None:
        self._recording, self._data, self._threads = recording, data, threads
        self.m, self.calls, count = recording.m, 0, block_count(recording.m, recording.n)
        size = min(TASK_BLOCKS, ceil(count / FEWEST_TASKS))
        self._tasks = [range(first, min(first + size, count)) for first in range(0, count, size)]
        spans = (slice(first, first + TABLE_ENTRIES) for first in range(0, self.m, TABLE_ENTRIES))
        self.data_length = hypot(*(norm(data.sizes(span)) for span in spans))

    def reduced(self, kind: type[Kind], x: Vector, slopes: bool, loss: Loss | None) -> Kind:
        def work(blocks: range) -> Kind:
            with np.errstate(all="ignore"):
                tables = traced_tables(self._recording, self._data, x, slopes, blocks)
                return kind.merged([kind.of(table, loss) for table, _ in tables])

        return kind.merged(on_threads(work, self._tasks, self._threads))

    def residuals(self, x: Vector) -> Vector:
        return tape_on(self._recording, self._data)(x)

    def jacobian(self, x: Vector, loss: Loss | None) -> Matrix:
        matrix, blocks = np.empty((self.m, len(x)), order="F"), range(self._tasks[-1].stop)
        for table, rows in traced_tables(self._recording, self._data, x, True, blocks):
            matrix[rows] = jacobian_rows(table, loss)
        return matrix

    def sample(self) -> Tape:
        return self._sample[0]

    def holds_at(self, model: Callable[..., Any], values: Vector) -> bool:
        """Whether a real call bears out the tape: on a sample, or else on all the points."""
        data, (tape, rows) = self._data, self._sample
        if isinstance(data.x, np.ndarray) and data.x.shape[-1:] == data.shape:
            x = data.x[..., rows if data.kept is None else np.flatnonzero(data.kept)[rows]]
            weights = None if data.weights is None else data.weights[rows]
            few = CurveData.of_points(x, data.y[rows], weights)._replace(floor=data.floor)
            if self._agrees(model, few, tape, values, rows):
                return True
        whole = tape_on(self._recording, data)
        return self._agrees(model, data, whole, values, slice(None))

    def _agrees(
        self, model: Callable[..., Any], data: CurveData, tape: Tape, values: Vector, rows: Any
    ) -> bool:
        self.calls += 1
        with np.errstate(all="ignore"):
            try:
                real = CurveResiduals(model, data)(values)
            except REFUSALS:
                return False
            return real.dtype == float and agree(
                tape(values),
                real,
                lambda: tape.slopes(values[None])[0].T,
                values,
                self._data.sizes(rows),
            )

    @cached_property
    def _sample(self) -> tuple[Tape, Any]:
        generator = np.random.default_rng(0)

        def choose(length: int) -> Any:
            return np.unique(generator.integers(length, size=ceil(SAMPLED * length / self.m)))

        return _part(self._recording, self._data, choose)
