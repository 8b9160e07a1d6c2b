"""A second chance for a `curve_fit` that was given no start.

The default start knows nothing of the data. Where the model is undefined there, or the fit fails,
or leaves plain structure in the residuals, the search of `fit` has a try. That is done only for a
model that can be traced, since then it takes milliseconds and calls nothing of the caller's.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...api.curve_data import CurveData
from ...linalg._operator import norm
from ...linalg.arrays import Vector
from ...models.function import PositionalFunction
from ...problem.bounds import Box
from ...problem.residuals import UndefinedStartError
from ...solver.probes import has_structure
from ...solver.result import LeastSquaresResult
from ...solver.termination import Status
from ...solver.verdicts import IMPERFECT
from ..long.traced import LONG
from ..problem import CurveProblem
from .candidates import SAME, Candidate
from .recordings import Recordings
from .search import searched_start


def run_without_start(
    run: Callable[[Vector], LeastSquaresResult],
    default: Vector,
    model: Callable[..., Any],
    data: CurveData,
    box: Box,
    options: Mapping[str, Any],
) -> LeastSquaresResult:
    """Return the run from the default start, unless one from a searched start is clearly better."""
    try:
        first = run(default)
    except UndefinedStartError:
        if (found := _searched(model, data, box, options)).cost == np.inf:
            raise
        return _noted(run(found.values))
    limited = first["status"] == Status.BUDGET and options.get("max_nfev") is not None
    if limited or first["status"] == Status.CALLBACK or not _is_doubtful(first, data):
        return first
    lower = first["cost"] * (1 - SAME if first["success"] else 1 + SAME)
    if not (found := _searched(model, data, box, options)).cost < lower:
        return first
    second = run(found.values)
    return _noted(second) if second["cost"] < lower else first


def _searched(
    model: Callable[..., Any], data: CurveData, box: Box, options: Mapping[str, Any]
) -> Candidate:
    n, loss = len(box.lower), {key: options[key] for key in ("loss", "f_scale") if key in options}
    problem = CurveProblem(PositionalFunction(model, tuple(map(str, range(n)))), data, box, loss)
    recordings, unknown = Recordings(problem), np.full(n, np.nan)
    with np.errstate(all="ignore"):
        recording = recordings.of(problem.model)
    if recording is None or len(recording.linear) == n:
        return Candidate(np.inf, unknown)
    return searched_start(problem, unknown, recordings)


def _noted(result: LeastSquaresResult) -> LeastSquaresResult:
    result["message"] += " The default start was a poor one, so this fit is from a search."
    return result


def _is_doubtful(result: LeastSquaresResult, data: CurveData) -> bool:
    if not result["success"]:
        return True
    residuals, x = result["fun"], data.abscissa
    if data.y.dtype.kind == "c" or norm(residuals) <= IMPERFECT * norm(data.whitened(data.y)):
        return False
    some = slice(None, None, max(len(residuals) // LONG, 1))
    order = np.arange(len(residuals[some])) if x is None else np.argsort(x[some], kind="stable")
    return has_structure(residuals[some][order])
