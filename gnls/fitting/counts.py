"""Maximum likelihood for counts, as least squares on deviance residuals.

The likelihood needs a positive model, which a start need not be, and where bins are empty its
maximum often lies on the edge of that region. So the residuals go on as straight lines below a
floor, and the floor is lowered until the answer stays above it: a sequence of quadratic penalties.

The errors come from the Fisher information, which is JᵀJ for weights of one over the model's root.
"""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from ..api.arguments import require_choice
from ..api.curve_data import CurveData
from ..linalg.arrays import Vector, first_entry
from ..problem.residuals import UndefinedStartError
from ..solver.result import LeastSquaresResult, continuing
from ..solver.termination import Status
from ..trace._tape import EMPTY_FLOOR, deviances

# In counts, which have no other unit. The last gives the likelihood itself.
FLOORS = (1e-2, 1e-5, 0.0)
IMPOSSIBLE = (
    "The model is not positive at a point that has counts, so their likelihood is zero. Give it a "
    "background, or a better start."
)


def asks_for_counts(noise: Any, others: Mapping[str, Any], options: Mapping[str, Any]) -> bool:
    """Check `noise`, and that Poisson noise comes with none of the `others` and no loss."""
    require_choice(noise, "noise", ("gaussian", "poisson"))
    if noise == "gaussian":
        return False
    for name, value in others.items():
        if value is not None:
            raise ValueError(
                f'`noise="poisson"` takes the errors from the model, so it cannot go with '
                f"`{name}`. To leave points out, mask them or set them to NaN."
            )
    if options.get("loss", "linear") != "linear" or options.get("jac") == "cs":
        raise ValueError('`noise="poisson"` cannot go with a robust `loss`, or with `jac="cs"`.')
    return True


def as_counts(data: CurveData, y: Any) -> CurveData:
    """Return data that are fitted as counts. `y` is the caller's, for the place of any fault."""
    if data.y.dtype.kind == "c":
        raise ValueError('With `noise="poisson"`, `y` must be counts, but is complex.')
    if data.y.min() < 0:
        every = np.zeros(len(data.y) if data.used is None else len(data.used))
        every[slice(None) if data.used is None else data.used] = data.y
        every = every.reshape(np.shape(y))
        raise ValueError(
            f'With `noise="poisson"`, `y` must not be negative, but '
            f"{first_entry(every, every < 0, 'y')}. Fit a background, and do not subtract it."
        )
    return data._replace(floor=FLOORS[-1])


def most_likely(
    solve: Callable[[float, Vector, Mapping[str, Any]], LeastSquaresResult],
    means: Callable[[Vector], Any],
    start: Vector,
    options: Mapping[str, Any],
) -> LeastSquaresResult:
    """Call `solve` with each floor, a start and the options, until the `means` lie above it."""
    solution, limit = solve(FLOORS[0], start, options), options.get("max_nfev")
    for last, floor in pairwise(FLOORS):
        if solution["status"] == Status.CALLBACK or np.min(means(solution["x"])) >= last:
            break
        left = {} if limit is None else {"max_nfev": max(limit - solution["nfev"], 1)}
        try:
            solution = continuing(solution, solve(floor, solution["x"], {**options, **left}))
        except UndefinedStartError:
            solution.update(success=False, status=int(Status.UNDEFINED), message=IMPOSSIBLE)
            break
    return solution


def fisher_weights(means: Any) -> Any:
    """Return one over the standard deviation of counts with these means."""
    return np.fmax(means, EMPTY_FLOOR) ** -0.5


def rough_weights(counts: Any) -> Any:
    """Return weights that need no model. They bias a fit, which does no harm to a start."""
    return (counts + 1) ** -0.5


def null_deviance(counts: Vector) -> float:
    """Return the deviance of the best constant."""
    return float((deviances(counts.mean(), counts, 0.0)[0] ** 2).sum()) if counts.any() else 0.0


def count_limits(means: Any, errors: Any, level: float) -> tuple[Any, Any]:
    """Return the counts between which a new one lies with at least this probability.

    If its mean has a gamma distribution with that error, the count has a negative binomial one.
    """
    from scipy.stats import nbinom  # which takes as long to import as all of gnls

    means, tail = np.maximum(means, EMPTY_FLOOR), (1 - level) / 2
    with np.errstate(all="ignore"):
        excess = np.maximum(errors * errors / means, 1e-9)  # of the variance, as a share
        low, high = (nbinom.ppf(q, means / excess, 1 / (1 + excess)) for q in (tail, 1 - tail))
    return np.where(np.isinf(errors), 0.0, low), np.where(np.isinf(errors), np.inf, high)
