"""The starts that the caller did not give.

The beam search takes weighted points, by least squares and without ties. This brings every other
problem to that form, and follows its answer to a minimum of the problem itself. Throughout, `given`
holds the caller's starts and NaN for the rest, and nothing overrides a start or a bound.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice, permutations, product

import numpy as np

from ...api.curve_data import CurveData
from ...linalg.arrays import Indices, Vector
from ...models.function import has_function
from ...models.guess import typical_spacing
from ...models.model import Model, Part, Product
from ..counts import rough_weights
from ..data import model_at_points, places_for
from ..parameters import bounded_by
from ..problem import DOMAIN_ERRORS, CurveProblem
from ..ties import Tied
from .beam import BeamSearch
from .candidates import NEIGHBOURS, ROUGHLY, SAME, Candidate, better, cancellation, spikes
from .canonical import canonical, like_terms, unwound
from .recordings import Recordings
from .thinning import BINS, FULL, averaged, thinned

# The most ways in which like terms are given the roles that ties distinguish.
ROLES = 120


def is_searched(problem: CurveProblem, given: Vector) -> bool:
    """Whether a start is missing. A tied parameter needs none."""
    return bool((np.isnan(given) & problem.box.movable).any())


def found_start(problem: CurveProblem, given: Vector) -> Vector:
    """Return a start for every parameter."""
    if not is_searched(problem, given):
        return problem.box.filled(given)
    return searched_start(problem, given, Recordings(problem)).values


def _tied_start(problem: CurveProblem, model: Tied, given: Vector) -> Candidate:
    """Search without the ties, and then try which of like terms should take which role in them."""
    box, best = problem.box, Candidate(np.inf, given)
    with np.errstate(all="ignore"):
        hints = model.box.project(np.array(model.completed(given), float))
    loose = found_start(problem.untied(), np.where(np.isfinite(hints), hints, np.nan))
    rough = problem._replace(options={**problem.unmonitored().options, **ROUGHLY}).local()
    recording = Recordings(rough).of(model)
    for values in chain.from_iterable(
        map(model.reconciled, islice(_recast(model.inner, loose), ROLES))
    ):
        start = np.where(np.isnan(given), box.project(values), box.project(given))
        try:
            solution = rough.solve(start, recording)
        except DOMAIN_ERRORS:
            continue
        best = better(best, Candidate(solution["cost"], solution["x"]))
    return best if best.cost < np.inf else Candidate(np.inf, box.project(loose))


def _recast(model: Model, values: Vector) -> Iterator[Vector]:
    """Yield the values with the terms of each kind in every order."""
    tables = [np.array(places) for places in like_terms(model, lambda part: None).values()]
    for orders in product(*(islice(permutations(table), ROLES) for table in tables)):
        recast = values.copy()
        for table, order in zip(tables, orders, strict=True):
            recast[table] = values[np.array(order)]
        yield recast


def searched_start(problem: CurveProblem, given: Vector, recordings: Recordings) -> Candidate:
    """Search for the starts that are not given."""
    if isinstance(problem.model, Tied):
        return _tied_start(problem, problem.model, given)
    for held, other in _scale_pairs(problem, given):
        # A factor that is placed first must be able to take the size of the data.
        lower, upper, unknown = problem.box.lower.copy(), problem.box.upper.copy(), given.copy()
        lower[held], upper[held], unknown[held] = -np.inf, np.inf, np.nan
        loose = problem._replace(box=bounded_by(lower, upper))
        cost, values, _ = searched_start(loose, unknown, Recordings(loose))
        values[[held, other]] = given[held], values[other] * values[held] / given[held]
        if problem.box.lower[other] <= values[other] <= problem.box.upper[other]:
            return Candidate(cost, canonical(problem, given, values, problem.box, values)[0])
    sigma, x = problem.data.deviations, problem.data.abscissa
    weights = np.ones(len(problem.data.y)) if sigma is None else 1 / sigma
    if problem.data.floor is not None:
        weights = rough_weights(problem.data.y)
    with np.errstate(all="ignore"):
        best = _searched(problem, given, weights, recordings)
        if x is not None and len(x) >= BINS * FULL and _takes_any_points(problem, recordings):
            other = _searched(problem, given, weights, recordings, averaged)
            best = other if _is_lower(other.cost, best.cost, len(x)) else best
        # The search is by least squares, so under a robust loss it is repeated without outliers:
        # first those that stand out from their neighbours, and then from the best fit so far.
        if (loss := problem.loss) is not None:
            if x is not None and len(x) > NEIGHBOURS:
                inliers = ~spikes(x, problem.data.y[None], weights[None])[0]
                best = better(best, _searched(problem, given, weights * inliers, recordings))
            if best.cost < np.inf:
                misfit = model_at_points(problem.model, problem.data, best.values) - problem.data.y
                robust = np.abs(loss.derivatives(np.abs(misfit) * weights).slope)
                best = better(best, _searched(problem, given, weights * robust, recordings))
    values, _ = canonical(problem, given, best.values, problem.box, best.values)
    return Candidate(best.cost, unwound(problem, given, values))


def _scale_pairs(problem: CurveProblem, given: Vector) -> Iterator[Indices]:
    """Yield the positions of a fixed amplitude and of a missing one, which multiply each other."""
    for term in (term for term in problem.model.terms() if isinstance(term, Product)):
        if all(isinstance(p, Part) and len(p.linear) == 1 for p in (term.left, term.right)):
            pair = np.array([problem.model.positions(part)[0] for part in term.parts()])
            for held, other in pair, pair[::-1]:
                is_fixed = problem.box.lower[held] == problem.box.upper[held] != 0
                if is_fixed and np.isnan(given[other]):
                    yield np.array([held, other])


def _is_lower(cost: float, other: float, m: int) -> bool:
    """Whether a fit to m points is clearly better. Among many, a small share is significant."""
    return cost < (1 - min(SAME, 1 / m)) * other


def _takes_any_points(problem: CurveProblem, recordings: Recordings) -> bool:
    """A function that is not traced may need all its points, as a convolution does."""
    return not has_function(problem.model) or recordings.of(problem.model) is not None


def _searched(
    problem: CurveProblem,
    given: Vector,
    weights: Vector,
    recordings: Recordings,
    shortened: Callable[[CurveData, Vector], CurveData] = thinned,
) -> Candidate:
    """Search with these weights, and follow the answer to a minimum of the problem itself."""
    data = problem.data._replace(weights=weights, cholesky=None, floor=None)
    x, places = data.abscissa, places_for(problem.model, data)
    sample = problem._replace(data=data if places is None else shortened(data, places))
    tapes = recordings.on(sample)
    if not _takes_any_points(problem, tapes):
        sample, tapes = problem._replace(data=data), recordings
    spacing, best = 1.0, None
    if places is not None:
        spacing = typical_spacing(places) if places.ndim == 1 else len(weights) ** -0.5
    floor = problem.data.floor if shortened is thinned else None
    search = BeamSearch(sample, given, spacing, tapes, floor)
    solve = partial(problem.unmonitored().local().solve, recording=recordings.of(problem.model))
    for start in search.best():
        try:
            solution = solve(start)
        except ValueError:  # which the fit itself will raise, unless another start does better
            return best or Candidate(np.inf, start)
        with suppress(*DOMAIN_ERRORS):
            if not solution["success"] and (other := solve(search.projected(start)))["success"]:
                solution = min(solution, other, key=lambda each: each["cost"])
        # Only a full fit may show that two peaks are on their way to cancelling.
        factor = cancellation(problem.model, x, problem.data.y, solution["x"])
        found = Candidate(solution["cost"] * factor, solution["x"])
        best = better(best, found) if best else found
        if factor == 1:
            break
    assert best is not None
    return best
