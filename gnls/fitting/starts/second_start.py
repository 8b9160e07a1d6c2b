"""A second chance for a fit, from a start that is searched for.

A fit gets it if it fails from the caller's start, or if the default start of `curve_fit` is
undefined or leaves plain structure in the residuals. That is done only for a model that can be
traced, since then it takes milliseconds and calls nothing of the caller's.
"""

from collections.abc import Callable

import numpy as np

from ...linalg._operator import norm
from ...linalg.arrays import Vector
from ...problem.residuals import UndefinedStartError
from ...solver.probes import has_structure
from ...solver.result import LeastSquaresResult, continuing
from ...solver.termination import Status
from ...solver.verdicts import IMPERFECT
from ..long.traced import LONG
from ..problem import CurveProblem
from .candidates import SAME, Candidate
from .recordings import Recordings
from .search import searched_start


def run_with_second_start(
    run: Callable[[Vector], LeastSquaresResult],
    start: Vector,
    problem: Callable[[], CurveProblem],
    is_default: bool = False,
) -> LeastSquaresResult:
    """Return the run from a start, unless one from a searched start is clearly better.

    The `problem` is made only if it is needed.
    """
    try:
        first = run(start)
    except UndefinedStartError:
        if not is_default or (found := _searched(problem())).cost == np.inf:
            raise
        return _noted(run(found.values), is_default)
    if first["success"] and not is_default:
        return first
    if not _is_doubtful(first, own := problem()):
        return first
    lower = first["cost"] * (1 - SAME if first["success"] else 1 + SAME)
    if not (found := _searched(own)).cost < lower:
        return first
    second = run(found.values)
    is_better = second["cost"] < lower and (is_default or second["success"])
    return _noted(continuing(first, second), is_default) if is_better else first


def _searched(problem: CurveProblem) -> Candidate:
    recordings, box = Recordings(problem), problem.untied().box
    unknown = np.where(box.movable, np.nan, box.lower)
    with np.errstate(all="ignore"):
        recording = recordings.of(problem.model)
    is_linear = recording is not None and len(recording.linear) == len(unknown)
    if recording is None or is_linear or not (problem.rules.restarts and problem.box.movable.any()):
        return Candidate(np.inf, unknown)
    return searched_start(problem, unknown, recordings)


def _noted(result: LeastSquaresResult, is_default: bool) -> LeastSquaresResult:
    which = "default" if is_default else "given"
    result["message"] += f" The {which} start was a poor one, so this fit is from a search."
    if not is_default:
        object.__setattr__(result, "restarts", result.restarts + 1)
    return result


def _is_doubtful(result: LeastSquaresResult, problem: CurveProblem) -> bool:
    """A run that the caller has stopped or limited is left as it is."""
    if result["status"] == Status.BUDGET:
        return problem.options.get("max_nfev") is problem.rules.max_iterations is None
    if not result["success"]:
        return bool(result["status"] != Status.CALLBACK)
    data = problem.data
    residuals, x = result["fun"], data.abscissa
    if data.y.dtype.kind == "c" or norm(residuals) <= IMPERFECT * norm(data.whitened(data.y)):
        return False
    some = slice(None, None, max(len(residuals) // LONG, 1))
    order = np.arange(len(residuals[some])) if x is None else np.argsort(x[some], kind="stable")
    return has_structure(residuals[some][order])
