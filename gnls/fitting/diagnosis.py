"""What is wrong with a fit, or should be known of it, in words."""

from collections.abc import Iterator
from itertools import compress

import numpy as np
from scipy.special import chdtr, chdtrc

from ..linalg.arrays import Vector
from ..models.model import FromOrigin
from ..solver.endings import INEXACT
from ..solver.result import LeastSquaresResult
from .errors import Errors
from .problem import Problem

CORRELATED, MOST_PAIRS = 0.995, 3
# With absolute errors, a χ² whose tail has less than this probability is remarked on.
IMPROBABLE = 1e-3


def diagnostic_notes(
    problem: Problem, solution: LeastSquaresResult, errors: Errors, message: str
) -> list[str]:
    """Return the sentences, the gravest first."""
    names = problem.model.names
    if np.isnan(solution["cost"]):  # a curve among many that could not be fitted at all
        return [message]
    if not solution["success"]:
        failure = f"The fit has not converged, so the values are only the best found. {message}"
        return [failure, *_on_origins(problem), *_on_bounds(names, solution, errors)]
    return [
        *([INEXACT] if solution._uncertainty.inexact else []),
        *_on_determination(names, errors),
        *_on_bounds(names, solution, errors),
        *_on_correlations(names, errors),
        *_on_noise(problem, solution["fun"], errors),
        *_on_origins(problem),
    ]


def _on_determination(names: tuple[str, ...], errors: Errors) -> Iterator[str]:
    if lost := list(compress(names, errors.undetermined)):
        yield (
            f"{_listed(lost)} undetermined: other values fit the data just as well. "
            "Fix a parameter, or simplify the model."
        )
    if not (errors.dof or errors.absolute):
        yield "There are no more points than parameters, so the noise and the errors are unknown."
    elif errors.scale == np.inf:
        yield "The loss treats so many points as outliers that the errors are unknown."


def _on_bounds(
    names: tuple[str, ...], solution: LeastSquaresResult, errors: Errors
) -> Iterator[str]:
    for j in np.flatnonzero(solution["active_mask"] * ~errors.fixed):
        side = "upper" if solution["active_mask"][j] > 0 else "lower"
        yield (
            f"{names[j]} is at its {side} bound, {solution['x'][j]:g}. The standard errors ignore "
            "bounds; profile intervals respect them."
        )


def _on_correlations(names: tuple[str, ...], errors: Errors) -> Iterator[str]:
    matrix = errors.correlation
    pairs = [(i, j) for i, j in np.argwhere(np.abs(matrix) > CORRELATED) if i < j]
    pairs.sort(key=lambda pair: -abs(matrix[pair]))
    if pairs:
        shown = [f"{names[i]} and {names[j]} ({matrix[i, j]:+.4f})" for i, j in pairs[:MOST_PAIRS]]
        more = f", and {len(pairs) - MOST_PAIRS} more" if len(pairs) > MOST_PAIRS else ""
        yield (
            f"Almost perfectly correlated: {', '.join(shown)}{more}. The data fix a combination "
            "of such a pair far better than either one, so do not use their errors separately."
        )


def _on_noise(problem: Problem, residuals: Vector, errors: Errors) -> Iterator[str]:
    if (loss := problem.loss) is not None:
        beyond, m = int((np.abs(residuals) > loss.scale).sum()), len(residuals)
        advice = "" if 0 < beyond <= m / 2 else " Set it to about the size of the noise."
        yield (
            f"The loss is robust, and {beyond} of the {m} residuals lie beyond `f_scale` "
            f"({loss.scale:g}).{advice} Chi-square and R² count them in full."
        )
    elif errors.absolute and errors.dof:
        chi_square = float(np.vdot(residuals, residuals))
        if chdtrc(errors.dof, chi_square) < IMPROBABLE:
            yield (
                "Chi-square is improbably large: the model does not describe the data, or `sigma` "
                "is too small, and the errors with it."
            )
        elif chdtr(errors.dof, chi_square) < IMPROBABLE:
            yield "Chi-square is improbably small: `sigma` is too large, and the errors with it."


def _on_origins(problem: Problem) -> Iterator[str]:
    for part in problem.model.parts():
        if isinstance(part, FromOrigin) and part.origin and part.at_origin:
            names = [part.prefix + name for name in part.at_origin]
            yield f"{_listed(names)} taken at x = {part.origin!r}, not at zero."


def _listed(names: list[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]} are" if names[1:] else f"{names[0]} is"
