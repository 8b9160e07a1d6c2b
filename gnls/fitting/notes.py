"""What is wrong with a fit or should be known of it, in words."""

from collections.abc import Iterator
from itertools import compress

import numpy as np
from scipy.special import chdtr, chdtrc, chdtri, ndtr

from ..linalg.arrays import Vector
from ..models.convolution import Convolved, beneath
from ..models.function import has_function
from ..models.model import FromOrigin
from ..models.peaks import Peak
from ..problem.summaries import Totals
from ..solver.result import LeastSquaresResult
from ..solver.termination import INEXACT
from ..trace._tape import EMPTY_FLOOR
from .data import model_at_points
from .multistart import Multistart
from .problem import CurveProblem
from .uncertainty import ParameterErrors, totals_of

# A correlation above this is remarked on, for at most so many pairs.
CORRELATED, MOST_PAIRS = 0.995, 3
# With absolute errors, a χ² whose tail has less than this probability is remarked on.
IMPROBABLE = 1e-3
RESTARTED = "The start led to no regular minimum, so others were tried. This is the best fit."
# Another minimum is listed if it lies within the confidence region of this level, up to so many.
RIVALS, MOST_RIVALS = 0.99, 3
# Counts are remarked on if they lie this far from whole numbers, on average.
FRACTIONAL = 0.05
# It takes so many points, or steps of a kernel, to show the shape of a peak.
RESOLVED = 3
# After a failure, x is remarked on if it lies this many times its range from zero.
DISTANT = 5


def diagnostic_notes(
    problem: CurveProblem,
    solution: LeastSquaresResult,
    errors: ParameterErrors,
    message: str,
    multistart: Multistart | None,
) -> list[str]:
    """Say what is wrong with a fit or should be known of it, the gravest first."""
    names = problem.model.names
    if np.isnan(solution["cost"]):  # a curve among many that could not be fitted at all
        return [message]
    starts = [] if multistart is None else [*_on_starts(names, multistart, errors)]
    if not solution["success"]:
        failure = f"The fit has not converged, so the values are only the best found. {message}"
        hints = *on_distant_x(problem), *_on_origins(problem), *_on_bounds(names, solution, errors)
        return [failure, *starts, *hints]
    return [
        *([INEXACT] if solution._uncertainty.inexact else []),
        *_on_determination(names, errors, solution._uncertainty.is_level),
        *([RESTARTED] if solution.restarts else []),
        *starts,
        *_on_bounds(names, solution, errors),
        *_on_shapes(problem.untied(), solution["x"]),
        *_on_correlations(names, errors),
        *(
            _on_noise(problem, totals_of(solution, problem.loss), errors)
            if problem.data.floor is None
            else _on_counts(problem, solution["x"], errors)
        ),
        *_on_origins(problem),
    ]


def _on_determination(
    names: tuple[str, ...], errors: ParameterErrors, is_level: bool
) -> Iterator[str]:
    lost = list(compress(names, errors.undetermined))
    if lost and is_level:
        yield (
            f"{_listed(lost)} undetermined: other values fit the data just as well. "
            "Fix a parameter, or simplify the model."
        )
    elif lost:
        yield (
            f"{_listed(lost)} undetermined to first order, though the data may still rule some "
            'values out. See `intervals(method="profile")`.'
        )
    if not (errors.dof or errors.absolute):
        yield "There are no more points than parameters, so the noise and the errors are unknown."
    elif errors.scale == np.inf:
        yield "The loss treats so many points as outliers that the errors are unknown."


def _on_bounds(
    names: tuple[str, ...], solution: LeastSquaresResult, errors: ParameterErrors
) -> Iterator[str]:
    for j in np.flatnonzero(solution["active_mask"] * ~(errors.fixed | errors.tied)):
        side = "upper" if solution["active_mask"][j] > 0 else "lower"
        yield (
            f"{names[j]} is at its {side} bound, {solution['x'][j]:g}. The standard errors ignore "
            "bounds; profile intervals respect them."
        )


def _on_shapes(problem: CurveProblem, values: Vector) -> Iterator[str]:
    model = problem.model
    for j in np.flatnonzero(problem.box.project(values) != values):
        yield f"A tie puts {model.names[j]} outside the range for which its shape is meant."
    for term in model.terms():
        if not isinstance(peak := beneath(term)[0], Peak):
            continue
        where = model.positions(peak)
        with np.errstate(all="ignore"):
            width = peak.measures(*values[where])["fwhm"]
        if isinstance(term, Convolved):
            if width < RESOLVED * term.step:
                yield (
                    f"{peak!r} is too narrow for the steps of the kernel, {term.step:.3g}, so its "
                    "parameters may be wrong by far more than their errors."
                )
        elif problem.chunks is None and (x := problem.data.abscissa) is not None:
            within = len(np.unique(x[np.abs(x - values[where[1]]) <= width]))
            if within < min(problem.box.movable[where].sum(), RESOLVED):
                yield (
                    f"{peak!r} has too few points on it to show its shape: {within} within a FWHM "
                    "of its center. It may be mere noise, and its height may mean nothing."
                )


def _on_correlations(names: tuple[str, ...], errors: ParameterErrors) -> Iterator[str]:
    free = np.broadcast_to(~errors.tied, len(names))
    matrix = np.where(free & free[:, None], errors.correlation, 0.0)
    pairs = [(i, j) for i, j in np.argwhere(np.abs(matrix) > CORRELATED) if i < j]
    pairs.sort(key=lambda pair: -abs(matrix[pair]))
    if pairs:
        shown = [f"{names[i]} and {names[j]} ({matrix[i, j]:+.4f})" for i, j in pairs[:MOST_PAIRS]]
        more = f", and {len(pairs) - MOST_PAIRS} more" if len(pairs) > MOST_PAIRS else ""
        yield (
            f"Almost perfectly correlated: {', '.join(shown)}{more}. The data fix a combination "
            "of such a pair far better than either one, so do not use their errors separately."
        )


def _on_noise(problem: CurveProblem, totals: Totals, errors: ParameterErrors) -> Iterator[str]:
    if (loss := problem.loss) is not None:
        beyond, m = totals.outliers, totals.count
        advice = "" if 0 < beyond <= m / 2 else " Set it to about the size of the noise."
        yield (
            f"The loss is robust, and {beyond} of the {m} residuals lie beyond `f_scale` "
            f"({loss.scale:g}).{advice} Chi-square and R² count them in full."
        )
    elif errors.absolute and errors.dof:
        sigma = "`sigma`" if problem.data.deviations is not None else "the default `sigma` of 1"
        if chdtrc(errors.dof, totals.squares) < IMPROBABLE:
            yield (
                "Chi-square is improbably large: the model does not describe the data, or "
                f"{sigma} is too small, and the errors with it."
            )
        elif chdtr(errors.dof, totals.squares) < IMPROBABLE:
            yield f"Chi-square is improbably small: {sigma} is too large, and the errors with it."


def _on_counts(problem: CurveProblem, values: Vector, errors: ParameterErrors) -> Iterator[str]:
    """The deviance of few counts is no χ², so their scatter is judged by Pearson's statistic."""
    y, means = problem.data.y, model_at_points(problem.model, problem.data, values)
    if np.abs(y - np.rint(y)).mean() > FRACTIONAL:
        yield "`y` does not hold whole numbers. If the counts were scaled, the errors are wrong."
    if errors.leverage(means <= EMPTY_FLOOR) > 0.5:
        yield (
            "The model touches zero at empty bins, where the standard errors are too small. Use "
            '`intervals(method="profile")`.'
        )
    y, means = y[means >= 1], means[means >= 1]
    if (dof := len(y) - errors.rank) > 0:
        ratio = ((y - means) ** 2 / means).sum() / dof
        variance = (2 + (1 / means).mean()) / dof / 9  # of its cube root, which is about normal
        if ndtr((1 - variance - ratio ** (1 / 3)) / variance**0.5) < IMPROBABLE:
            yield (
                f"The counts scatter with {ratio:.3g} times the variance of Poisson noise: the "
                "model does not describe them, or the errors are too small."
            )


def _on_starts(names: tuple[str, ...], found: Multistart, errors: ParameterErrors) -> Iterator[str]:
    best, *others = found.minima
    advice = " There may be a lower one still: try more." if best.starts == 1 else ""
    yield f"{best.starts} of {found.starts} starts reached the best cost, {best.cost:.6g}.{advice}"
    rise = errors.curvature * errors.scale**2 * chdtri(max(errors.rank, 1), 1 - RIVALS) / 2
    rivals = [other for other in others if other.cost - best.cost <= rise]
    for rival in rivals[:MOST_RIVALS]:
        free = compress(zip(names, rival.params, strict=True), ~errors.fixed)
        yield (
            f"Another minimum fits almost as well, with a cost of {rival.cost:.6g} from "
            f"{rival.starts} of them: {', '.join(f'{name} = {v:.5g}' for name, v in free)}."
        )
    if len(rivals) > MOST_RIVALS:
        yield f"So do {len(rivals) - MOST_RIVALS} more. See `minima`."


def on_distant_x(problem: CurveProblem) -> Iterator[str]:
    """Yield a likely cause of a failure, if the model may describe the curve at a distant x = 0."""
    parts, x = problem.model.parts(), problem.data.abscissa
    at_zero = any(isinstance(p, FromOrigin) and p.at_origin and not p.origin for p in parts)
    if x is None or not (at_zero or has_function(problem.model)):
        return
    if 0 < DISTANT * np.ptp(x) < np.abs(x).min():
        remedy = "Give its part an `origin`" if at_zero else "Fit against `x - x.min()`"
        yield (
            f"x lies far from zero, so any parameter that describes the curve there is hard to "
            f"find. {remedy}."
        )


def _on_origins(problem: CurveProblem) -> Iterator[str]:
    if problem.data.epoch is not None:
        yield f"x is in seconds from {problem.data.epoch}, since those from 1970 would be rounded."
    for part in problem.model.parts():
        if isinstance(part, FromOrigin) and part.origin and part.at_origin:
            names = [part.prefix + name for name in part.at_origin]
            yield f"{_listed(names)} taken at x = {part.origin!r}, not at zero."


def _listed(names: list[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]} are" if names[1:] else f"{names[0]} is"
