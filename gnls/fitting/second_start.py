"""A second chance for a `curve_fit` that was given no start.

The default start knows nothing of the data. Where it leads to a failure, or leaves plain structure
in the residuals, the search of `fit` has a try. That is done only for a model that can be traced,
since then it takes milliseconds and calls nothing of the caller's.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..api.curve_data import CurveData
from ..linalg._operator import norm
from ..linalg.arrays import Vector
from ..models.function import PositionalFunction
from ..problem.bounds import Box
from ..solver.probes import has_structure
from ..solver.result import LeastSquaresResult
from ..solver.termination import Status
from ..solver.verdicts import IMPERFECT
from .problem import CurveProblem
from .recordings import Recordings
from .starts import SAME, searched_start


def run_without_start(
    run: Callable[[Vector], LeastSquaresResult],
    default: Vector,
    model: Callable[..., Any],
    data: CurveData,
    box: Box,
    options: Mapping[str, Any],
) -> LeastSquaresResult:
    """Return the run from the default start, unless one from a searched start is clearly better."""
    first = run(default)
    limited = first["status"] == Status.BUDGET and options.get("max_nfev") is not None
    if limited or first["status"] == Status.CALLBACK or not _is_doubtful(first, data):
        return first
    loss = {key: options[key] for key in ("loss", "f_scale") if key in options}
    problem = CurveProblem(PositionalFunction(model, len(default)), data, box, loss)
    recordings = Recordings(problem)
    with np.errstate(all="ignore"):
        if recordings.of(problem.model) is None:
            return first
    found = searched_start(problem, np.full(len(default), np.nan), recordings)
    if not found.cost < first["cost"] * (1 - SAME if first["success"] else 1 + SAME):
        return first
    second = run(found.values)
    return second if (not second["success"], second["cost"]) < (not first["success"], first["cost"]) else first


def _is_doubtful(result: LeastSquaresResult, data: CurveData) -> bool:
    if not result["success"]:
        return True
    residuals, x = result["fun"], data.abscissa
    if data.y.dtype.kind == "c" or norm(residuals) <= IMPERFECT * norm(data.whitened(data.y)):
        return False
    return has_structure(residuals if x is None else residuals[np.argsort(x, kind="stable")])
