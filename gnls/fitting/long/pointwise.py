"""Passes over chunked data, with a model that works point by point.

Each segment is traced anew, since what the model computes from x alone is part of its tape. A model
that cannot be traced is called block by block, with its own Jacobian or for three-point
differences. Their steps are found on the sample, so that all the blocks take the same.
"""

from collections.abc import Callable, Iterator
from functools import partial
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ...api.context import QuietArithmetic
from ...api.curve_data import CurveData
from ...api.curve_residuals import CurveResiduals, recorded, tape_on
from ...linalg.arrays import Matrix, Vector, real_or_nan
from ...problem.bounds import Box
from ...problem.condensed import Kind, Passes
from ...problem.derivatives import Differences
from ...problem.layouts import layout_for
from ...problem.losses import Loss
from ...problem.residuals import REFUSALS, Residuals, UndefinedStartError
from ...problem.tracing import refusal, traced_derivatives
from ...solver.result import LeastSquaresResult, mark_inexact
from ...solver.settings import Settings
from ...sparse.conversion import full_array
from ...trace.graph import Obstacle
from ..data import is_pointwise, points_of, undefined_start
from .chunks import Layout, Segment, laid_out, merged
from .solution import solve_long
from .survey import SurveyedChunks
from .traced import block_count, block_of, jacobian_rows, traced_tables

# The caller's Jacobian is wrong if a column misses differences by this share, beyond their error.
MISS = 1e-3
PROMISE = "With `chunked=True` the model must work point by point"


def solve_chunked(
    model: Any, jac: Any, chunks: SurveyedChunks, start: Vector, box: Box, settings: Settings
) -> LeastSquaresResult:
    """Run the solver. `jac` is the model's own Jacobian, or None."""
    if settings.jac == "cs" or settings.jac_sparsity is not None:
        raise ValueError('With `chunked=True`, there is no `jac="cs"` and no `jac_sparsity`.')
    with np.errstate(all="ignore"):
        passes = PointwisePasses(model.evaluate, jac, chunks, start, box, settings)
    try:
        passes.require_tape(start)
        solution = solve_long(passes, start, box, settings, in_memory=False)
        passes.require_tape(solution["x"])
    except Obstacle as obstacle:
        if settings.tracing == "trace":
            raise refusal(obstacle) from obstacle.__cause__
        return solve_chunked(model, jac, chunks, start, box, settings._replace(tracing=None))
    except UndefinedStartError:
        passes.require_defined(start, model.names)
        raise
    if passes.derivatives == "given" and solution["success"] and passes.belies_jac(solution["x"]):
        mark_inexact(solution)
    return solution


def require_pointwise(model: Any, chunks: SurveyedChunks, values: Vector) -> None:
    """Raise an error if the model's values at some points of the sample depend on the others."""
    try:
        if is_pointwise(model, chunks.survey.sample, values, chunks.source.layout == "columns"):
            return
    except REFUSALS as error:
        if isinstance(error, IndexError) or "shape" in str(error):
            raise ValueError(f"{PROMISE}, and take any number of points: {error}") from error
        return  # other values may suit it
    raise ValueError(
        f"{PROMISE}, but its value at one x depends on the others, as with `x.mean()`, `x[0]` or a "
        "convolution."
    )


class Tables(NamedTuple):
    """What makes the tables of a segment at some `values`. It can be sent to another process.

    Attributes
    ----------
    how : {"traced", "given", "differences"}
        Where any `slopes` come from.
    targets : list of ndarray
        The two places that each parameter is moved to, for differences.
    """

    model: Callable[..., Any]
    jac: Any
    layout: Layout
    is_complex: bool
    how: str
    values: Vector
    slopes: bool
    targets: list[Vector]

    def __call__(self, segment: Segment) -> Iterator[Matrix]:
        if (data := segment.checked()) is None:
            return
        m, count = len(data.y), block_count(len(data.y), len(self.values))
        if self.how != "traced":
            for k in range(count):
                yield self._called(points_of(data, block_of(k, count, m)))
            return
        recording = recorded(self.model, laid_out(data, self.layout), self.values, True)
        if count > 1 and not recording.is_pointwise:
            raise Obstacle("it treats some points apart from the rest")
        for table, _ in traced_tables(recording, data, self.values, self.slopes, range(count)):
            yield table

    def whole(self, segment: Segment) -> Matrix | None:
        """Return one table in the order of the points, or None if there are none."""
        if (data := segment.checked()) is None or self.how != "traced":
            return data and self._called(data)
        recording = recorded(self.model, laid_out(data, self.layout), self.values, True)
        table = np.empty((1 + self.slopes * recording.n, recording.m))
        tape_on(recording, data).fill(self.values, table)
        return table

    def _called(self, data: CurveData) -> Matrix:
        residuals, values = CurveResiduals(self.model, laid_out(data, self.layout)), self.values
        f = self._real(residuals(values))
        table = np.zeros((1 + self.slopes * len(values), len(f)))
        table[-1] = f
        if self.slopes and self.how == "given":
            table[:-1] = self._real(full_array(residuals.jacobian(self.jac, False, values)).T)
        for j, places in enumerate(zip(*self.targets, strict=True)):
            steps = np.subtract(places, values[j])
            for place, step, other in zip(places, steps, steps[::-1], strict=True):
                if step and other != step:  # the slope of the parabola through the three points
                    moved = np.where(np.arange(len(values)) == j, place, values)
                    share = other / (other - step) if other else 1.0
                    table[j] += (self._real(residuals(moved)) - f) * (share / step)
        return table

    def _real(self, array: Any) -> Any:
        """Put the two parts of each complex value side by side."""
        if self.is_complex:
            return np.ascontiguousarray(array, complex).view(float)
        return real_or_nan(array)


def _reduced(kind: type[Kind], tables: Tables, loss: Loss | None, segment: Segment) -> Kind | None:
    return merged(kind.merged, [kind.of(table, loss) for table in tables(segment)])  # type: ignore[no-any-return]


def _rows(tables: Tables, loss: Loss | None, segment: Segment) -> Any:
    if (table := tables.whole(segment)) is None:
        return None
    return jacobian_rows(table, loss) if tables.slopes else table[0]


def _first_undefined(tables: Tables, segment: Segment) -> Any:
    table, data = tables.whole(segment), segment.checked()
    if table is None or data is None or (finite := np.isfinite(table[0])).all():
        return None
    return data.x[..., finite.argmin() // (1 + tables.is_complex)]


class PointwisePasses(Passes):
    """See `Passes`."""

    def __init__(
        self,
        model: Callable[..., Any],
        jac: Any,
        chunks: SurveyedChunks,
        start: Vector,
        box: Box,
        settings: Settings,
    ) -> None:
        self._model, self._jac, self._chunks, self._box = model, jac, chunks, box
        self._sample, self._steps = CurveResiduals(model, chunks.sample), settings.diff_step
        residuals = self._residuals(start)
        self._parts = len(residuals.first) // prod(chunks.sample.shape)  # two if complex
        self.m, self.data_length = self._parts * chunks.survey.points, chunks.survey.length
        untraced = "given" if jac else "differences"
        self.precision = residuals.precision
        self.derivatives = untraced if settings.tracing is None else "traced"

    def reduced(self, kind: type[Kind], x: Vector, slopes: bool, loss: Loss | None) -> Kind:
        job = partial(_reduced, kind, self._tables(x, slopes), loss)
        return merged(kind.merged, self._chunks.source.outcomes(job, kind.merged))  # type: ignore[no-any-return]

    def residuals(self, x: Vector) -> Any:
        return self._collected(self._tables(x, False), None, np.empty(0))

    def jacobian(self, x: Vector, loss: Loss | None) -> Any:
        return self._collected(self._tables(x, True), loss, np.empty((0, len(x))))

    def sample(self) -> CurveResiduals:
        return self._sample

    def require_tape(self, x: Vector) -> None:
        """Raise an `Obstacle` unless a real call on the sample bears out any tape."""
        if self.derivatives != "traced":
            return
        QuietArithmetic().require_unwatched()
        with np.errstate(all="ignore"):
            traced_derivatives(self._sample.traced, self._residuals(x), x, self._box, False)

    def require_defined(self, start: Vector, names: tuple[str, ...]) -> None:
        """Raise an error that names a point at which the model is not finite, if there is one."""
        job = partial(_first_undefined, self._tables(start, False))
        if (x := merged(_first, self._chunks.source.outcomes(job, _first))) is not None:
            raise undefined_start(f"x = {x}", names, start) from None

    def belies_jac(self, x: Vector) -> bool:
        """Whether differences on the sample show that the model's own Jacobian is wrong."""
        with np.errstate(all="ignore"):
            residuals, (found, errors, _) = self._residuals(x), self._differences(x)
            given = full_array(
                residuals.matching(self._sample.jacobian(self._jac, False, x), len(x))
            )
            misses, sizes = (np.linalg.norm(each, axis=0) for each in (given - found, found))
        return bool(((misses > (MISS + 10 * errors) * sizes) & (sizes > 0)).any())

    def _residuals(self, x: Vector) -> Residuals:
        residuals = Residuals(self._sample, x)
        self._sample.inform(residuals)
        return residuals

    def _differences(self, x: Vector) -> tuple[Matrix, Vector, list[Vector]]:
        """Return J on the sample, the errors of its columns, and the targets that gave it."""
        residuals = self._residuals(x)
        layout = layout_for(None, residuals, x, self._box)
        differences = Differences.of(residuals, layout, self._box, self._steps)
        return *differences.at(x, residuals.first, True), differences.quotients.round()[1]

    def _tables(self, x: Vector, slopes: bool) -> Tables:
        targets: list[Vector] = []
        if slopes and self.derivatives == "differences":
            with np.errstate(all="ignore"):
                _, self.errors, targets = self._differences(x)
        form = self._chunks.source.layout, self._parts == 2, self.derivatives
        return Tables(self._model, self._jac, *form, x, slopes, targets)

    def _collected(self, tables: Tables, loss: Loss | None, like: Any) -> Any:
        counts = [self._parts * count for count in self._chunks.counts]
        return self._chunks.source.collected(partial(_rows, tables, loss), counts, like)


def _first(found: list[Any]) -> Any:
    return found[0]
