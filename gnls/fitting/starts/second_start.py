"""A second chance for a fit, from a start that is searched for.

A fit gets it if it fails or ends with a parameter astray, or if the default start of `curve_fit` is
undefined or leaves plain structure in the residuals. That is done only for a model that can be
traced, since then it takes milliseconds and calls nothing of the caller's.
"""

from collections.abc import Callable

import numpy as np

from ...api.arguments import budget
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

# A success from the caller's own start gives way only to this share of its cost.
FAR_LOWER = 0.5
# Random guesses are slow among more nonlinear parameters than this, and find nothing.
MOST_SEARCHED = 12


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
    if first["success"] and not (is_default or first._is_suspect):
        return first
    if not _is_doubtful(first, own := problem()):
        return first
    share = 1 + SAME if not first["success"] else 1 - SAME if is_default else FAR_LOWER
    lower = first["cost"] * share
    if not (found := _searched(own)).cost < lower:
        return first
    second = continuing(first, run(found.values))
    is_better = second["cost"] < lower and (is_default or second["success"])
    return _noted(second, is_default) if is_better and second["nfev"] <= _limit(own) else first


def _limit(problem: CurveProblem) -> float:
    """Return the caller's `max_nfev` if it is meant to save work, and not to allow more."""
    given, n = problem.options.get("max_nfev"), len(problem.box.lower)
    return given if given is not None and given < budget(None, "max_nfev", n) else np.inf


def _searched(problem: CurveProblem) -> Candidate:
    recordings, box = Recordings(problem), problem.untied().box
    unknown = np.where(box.movable, np.nan, box.lower)
    with np.errstate(all="ignore"):
        recording = recordings.of(problem.model)
    free = set(np.flatnonzero(problem.box.movable).tolist())
    nonlinear = 0 if recording is None else len(free.difference(recording.linear))
    if not (problem.rules.restarts and 0 < nonlinear <= MOST_SEARCHED):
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
        return _limit(problem) == np.inf and problem.rules.max_iterations is None
    if not result["success"] or result._is_suspect:
        return bool(result["status"] != Status.CALLBACK)
    data = problem.data
    residuals, x = result["fun"], data.abscissa
    if data.y.dtype.kind == "c" or norm(residuals) <= IMPERFECT * norm(data.whitened(data.y)):
        return False
    some = slice(None, None, max(len(residuals) // LONG, 1))
    order = np.arange(len(residuals[some])) if x is None else np.argsort(x[some], kind="stable")
    return has_structure(residuals[some][order])
