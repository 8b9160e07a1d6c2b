"""The starts that the caller did not give: what data to search on, and which answer to keep."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..api.curve_data import CurveData
from ..linalg.arrays import Mask, Vector
from ..models.function import has_function
from ..models.guess import typical_spacing
from .conventions import canonical, in_order
from .data import model_at_points
from .drafts import SAME
from .problem import CurveProblem
from .search import Search

# A long curve is searched on so many points taken at random, and so many that stand out most.
SAMPLED, STRIKING = 1500, 500
# A spike lies this many median deviations from the median of so many points around it.
SPIKE, NEIGHBOURS = 6.0, 7


class Found(NamedTuple):
    """A minimum that a search led to."""

    cost: float
    values: Vector


def found_start(problem: CurveProblem, given: Vector) -> Vector:
    """Return a start for every parameter. `given` has NaN for those that are to be found."""
    if not np.isnan(given).any():
        return given
    sigma, x = problem.data.deviations, problem.data.abscissa
    weights = np.ones(len(problem.data.y)) if sigma is None else 1 / sigma
    with np.errstate(all="ignore"):
        best = _searched(problem, given, weights)
        # The search is by least squares, so under a robust loss it is repeated without outliers:
        # first those that stand out from their neighbours, and then from the best fit so far.
        if (loss := problem.loss) is not None:
            if x is not None and len(x) > NEIGHBOURS:
                calm = ~_spikes(x, problem.data.y, weights)
                best = _better(best, _searched(problem, given, weights * calm))
            if best.cost < np.inf:
                misfit = model_at_points(problem.model, problem.data, best.values) - problem.data.y
                trust = np.abs(loss.shares(np.abs(misfit) * weights).slope)
                best = _better(best, _searched(problem, given, weights * trust))
    return in_order(problem, given, canonical(problem, given, best.values))


def _searched(problem: CurveProblem, given: Vector, weights: Vector) -> Found:
    """Search with these weights, and follow the answer to a minimum of the problem itself."""
    data, x = problem.data._replace(weights=weights, cholesky=None), problem.data.abscissa
    # The caller's function may need all its points, as a convolution does.
    if x is not None and not has_function(problem.model):
        data = _thinned(data, x)
    start = Search(
        problem._replace(data=data), given, 1.0 if x is None else typical_spacing(x)
    ).best()
    try:
        solution = problem.unmonitored().solve(start)
    except ValueError:  # which the fit itself will raise, unless another start does better
        return Found(np.inf, start)
    return Found(solution["cost"], solution["x"])


def _better(first: Found, second: Found) -> Found:
    return second if second.cost < (1 - SAME) * first.cost else first


def _spikes(x: Vector, y: Vector, weights: Vector) -> Mask:
    order, away = np.argsort(x), np.empty(len(x))
    windows = sliding_window_view(np.pad(y[order].real, NEIGHBOURS // 2, "reflect"), NEIGHBOURS)
    away[order] = np.abs(y[order].real - np.median(windows, axis=1)) * weights[order]
    return away > SPIKE * np.median(away[away > 0]) if away.any() else away > 0


def _thinned(data: CurveData, x: Vector) -> CurveData:
    """Return a sample of a long curve. Being random it has no aliases, and it keeps thin peaks."""
    assert data.weights is not None
    if len(x) <= SAMPLED + STRIKING:
        return data
    sampled = np.random.default_rng(0).choice(len(x), SAMPLED, replace=False)
    known = sampled[np.argsort(x[sampled])]
    away = np.abs(data.y - np.interp(x, x[known], data.y[known])) * data.weights
    chosen = np.union1d(sampled, np.argpartition(away, -STRIKING)[-STRIKING:])
    return CurveData(x[chosen], data.y[chosen], chosen.shape, None, data.weights[chosen], None)
