"""`fit` with ``chunked=True``: a survey, a start from what it brings back, and the passes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...linalg.arrays import Vector
from ...models.model import Model
from ..data import adapted_model
from ..parameters import Parameters
from ..problem import CurveProblem
from ..starts.search import found_start, is_searched
from ..starts.thinning import BINS, FULL
from .chunks import Chunks
from .pointwise import require_pointwise
from .result import ChunkedResult
from .survey import Survey, SurveyedChunks


def fit_in_chunks(
    model: Model,
    source: Chunks,
    parameters: Parameters,
    options: Mapping[str, Any],
    absolute_sigma: bool,
    frame: Mapping[str, Any],
) -> ChunkedResult:
    """Fit a model, given what `fit` has made of the arguments."""
    (given, box, mentioned, _), chunks = parameters, SurveyedChunks.of(source)
    model = adapted_model(model, chunks.sample, mentioned).laid_on(chunks.sample.abscissa)
    problem = CurveProblem(model, chunks.sample._replace(**frame), box, options, chunks)
    require_pointwise(model, chunks, box.filled(given))
    solution = problem.solve(_start(problem, chunks.survey, given))
    require_pointwise(model, chunks, solution["x"])  # since a zero in the start may hide a fault
    return ChunkedResult(problem, solution, absolute_sigma)


def _start(problem: CurveProblem, survey: Survey, given: Vector) -> Vector:
    """Search the sample and any means of bins, and let all the points choose between the two."""
    short = problem._replace(chunks=None)
    start = found_start(short, given)
    if not is_searched(problem, given) or survey.means is None or survey.points < BINS * FULL:
        return start

    def cost(values: Vector) -> float:
        try:
            return float(problem.described(values)["cost"])
        except ValueError:
            return np.inf

    return min(start, found_start(short._replace(data=survey.means), given), key=cost)
