"""The result of a chunked fit. What has an entry for every point takes a pass, or is lazy."""

from collections.abc import Callable
from functools import cached_property, partial
from math import prod
from typing import Any, Literal

import numpy as np

from ...linalg.arrays import Vector
from ...models.model import Model
from ...solver.result import LeastSquaresResult
from ..data import model_at_points
from ..plot import draw
from ..problem import CurveProblem
from ..result import FitResult
from ..uncertainty import ParameterErrors, band_edges, noise_at
from .chunks import Layout, Segment, laid_out
from .survey import SurveyedChunks


class ChunkedResult(FitResult):
    """A `FitResult` whose problem holds only a sample of the data. A pickle leaves out the rest."""

    def __init__(self, problem: CurveProblem, solution: LeastSquaresResult, absolute: bool) -> None:
        assert problem.chunks is not None
        points = problem.chunks.survey.points
        super().__init__(problem, solution, absolute, prod(problem.chunks.source.shape) - points)
        self.n_points, self._at_random = points, np.isnan(problem.chunks.survey.scores)

    @cached_property
    def residuals(self) -> Any:
        """The data less the model at each point that was used, not weighted."""
        chunks, like = self._chunks, self._on_sample().residuals
        job = partial(_residuals, self.model, self.solution["x"], chunks.source.layout)
        return chunks.source.collected(job, chunks.counts, like)

    def band(
        self,
        x: Any = None,
        level: float = 0.95,
        kind: Literal["confidence", "prediction"] = "confidence",
        *,
        sigma: Any = None,
    ) -> tuple[Any, Any]:
        if x is not None:
            return super().band(x, level, kind, sigma=sigma)
        if np.ndim(sigma):
            raise ValueError("Without `x`, the `sigma` of a chunked fit's band must be one number.")
        sample = self._on_sample()
        like = np.stack(sample.band(None, level, kind, sigma=sigma), axis=-1)
        bare = sample._problem.untied()._replace(options={})
        job = partial(_edges, bare, self.solution["x"], self._errors, level, kind, sigma)
        edges = self._everywhere(job, like)
        return edges[..., 0], edges[..., 1]

    def plot(
        self, ax: Any = None, *, level: float = 0.95, xlabel: str = "x", ylabel: str = "y"
    ) -> Any:
        return draw(
            self._on_sample(), self._problem.data, ax, level, xlabel, ylabel, self._at_random
        )

    def __getstate__(self) -> dict[str, Any]:
        known = {name: getattr(self, name) for name in ("_errors", "_goodness", "_report")}
        state = self._on_sample().__getstate__() | known
        return {key: value for key, value in state.items() if key != "residuals"}

    @property
    def _chunks(self) -> SurveyedChunks:
        if self._problem.chunks is None:
            raise RuntimeError(
                "The data of a chunked fit are not stored with its result, and this needs them. "
                "Curves and bands at a given `x` do not."
            )
        return self._problem.chunks

    def _profiled(self) -> CurveProblem:
        return super()._profiled()._replace(chunks=self._chunks)

    def _at(self, x: Any) -> Any:
        return None if x is None else super()._at(x)

    def _curve(self, model: Model, x: Any) -> Any:
        if x is not None:
            return super()._curve(model, x)
        like = np.asarray(super()._curve(model, self._problem.data.x))
        values = self.solution["x"][self.model.positions(model)]
        return self._everywhere(partial(_values, model, values), like)

    def _everywhere(self, job: Callable[[Any, Segment], Any], like: Any) -> Any:
        source = self._chunks.source
        found = source.collected(partial(_at_every_x, job, source.layout), source.sizes, like)
        return found.reshape(source.shape + like.shape[1:])

    def _on_sample(self) -> FitResult:
        """Return this result as if the sample were all of its data."""
        sample = object.__new__(FitResult)
        vars(sample).update(vars(self), _problem=self._problem._replace(chunks=None))
        vars(sample).pop("residuals", None)
        if "_sampled" in vars(self):  # as a file has them, perhaps without the model
            sample.residuals = vars(self)["_sampled"]
        return sample


def _residuals(model: Model, values: Vector, layout: Layout, segment: Segment) -> Any:
    if (data := segment.checked()) is None:
        return None
    return data.y - model_at_points(model, laid_out(data, layout), values)


def _at_every_x(job: Callable[[Any, Segment], Any], layout: Layout, segment: Segment) -> Any:
    return job(segment.abscissa().T if layout == "columns" else segment.abscissa(), segment)


def _values(model: Model, values: Vector, x: Any, segment: Segment) -> Any:
    return np.array(np.broadcast_to(model.evaluate(x, *values), segment.y.shape))


def _edges(
    problem: CurveProblem,
    values: Vector,
    errors: ParameterErrors,
    level: float,
    kind: str,
    sigma: Any,
    x: Any,
    segment: Segment,
) -> Any:
    curve, noise = _values(problem.model, values, x, segment), None
    if kind == "prediction" and sigma is None and segment.sigma is not None:
        noise = np.abs(np.ma.filled(segment.sigma * 1.0, np.nan))
    elif kind == "prediction":
        noise = noise_at(problem.data, x, sigma, curve.shape)
    return np.stack(band_edges(problem, values, errors, x, curve, level, noise), axis=-1)
