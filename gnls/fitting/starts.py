"""The starts that the caller did not give, found by a beam search over the parts of the model.

A part makes guesses from what the parts before it leave unexplained. All are judged by variable
projection, a few good ones that differ are refined by the solver, and the best few candidates go on
to the next part. Since an early part may take what belongs to a later one, several orders are
tried, and at the end each part is taken out and placed again.

Of the sets of values that give the same curve, the canonical one is returned. Throughout, `given`
holds the caller's starts and NaN for the rest, and nothing overrides a start or a bound.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain, combinations, compress, islice, permutations, product
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..api.curve_data import CurveData
from ..linalg.arrays import Indices, Mask, Matrix, Vector
from ..models.convolution import Convolved, Kernel, beneath
from ..models.function import Function, has_function
from ..models.guess import GuessData, distinct_rows, typical_spacing
from ..models.images import Gaussian2D
from ..models.model import Model, Part, Product
from ..models.peaks import Peak
from ..problem.bounds import Box
from .counts import rough_weights
from .data import model_at_points
from .parameters import bounded_by, holding
from .problem import DOMAIN_ERRORS, CurveProblem
from .projection import VariableProjection
from .recordings import Recordings
from .thinning import BINS, FULL, averaged, thinned
from .ties import Tied

# The most guesses that are refined from one table, and candidates that go on to the next part.
REFINED, BEAM_WIDTH = 3, 3
# The most orders of the parts that are tried, and rounds in which each is placed again.
ORDERS, ROUNDS = 6, 3
# The most ways in which like terms are given the roles that ties distinguish.
ROLES = 120
# Peaks that cancel by c times the range of the data are charged a χ² of c² − 1 times this.
CANCELLING = 20.0
# Two guesses are alike if the cosine between the changes that they make is above this.
ALIKE = 0.9
# Two fits are the same if their costs differ by less than this fraction.
SAME = 1e-3
# The rows of each table of guesses at which a function is tested for linear parameters.
LINEARITY_TRIALS = 4
ROUGHLY: dict[str, Any] = {"ftol": 1e-5, "max_nfev": 60}
# A spike lies this many median deviations from the median of so many points around it.
SPIKE, NEIGHBOURS = 6.0, 7


class Candidate(NamedTuple):
    """Values for all the parameters, of which those of the placed parts count."""

    cost: float
    values: Vector
    placed: frozenset[Part] = frozenset()


def is_searched(problem: CurveProblem, given: Vector) -> bool:
    """Whether a start is missing. A tied parameter needs none."""
    return bool((np.isnan(given) & (problem.box.lower < problem.box.upper)).any())


def found_start(problem: CurveProblem, given: Vector) -> Vector:
    """Return a start for every parameter."""
    if isinstance(problem.model, Tied):
        return _tied_start(problem, problem.model, given)
    if not np.isnan(given).any():
        return given
    return searched_start(problem, given, Recordings(problem)).values


def _tied_start(problem: CurveProblem, model: Tied, given: Vector) -> Vector:
    """Search without the ties, and then try which of like terms should take which role in them."""
    box, best = problem.box, Candidate(np.inf, given)
    if not is_searched(problem, given):
        return np.where(model.marks, box.lower, given)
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
        best = _better(best, Candidate(solution["cost"], solution["x"]))
    return best.values if best.cost < np.inf else box.project(loose)


def _recast(model: Model, values: Vector) -> Iterator[Vector]:
    """Yield the values with the terms of each kind in every order."""
    tables = [np.array(places) for places in _like_terms(model, lambda part: None).values()]
    for orders in product(*(islice(permutations(table), ROLES) for table in tables)):
        recast = values.copy()
        for table, order in zip(tables, orders, strict=True):
            recast[table] = values[np.array(order)]
        yield recast


def searched_start(problem: CurveProblem, given: Vector, recordings: Recordings) -> Candidate:
    """Search for the starts that are not given."""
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
                best = _better(best, _searched(problem, given, weights * inliers, recordings))
            if best.cost < np.inf:
                misfit = model_at_points(problem.model, problem.data, best.values) - problem.data.y
                robust = np.abs(loss.derivatives(np.abs(misfit) * weights).slope)
                best = _better(best, _searched(problem, given, weights * robust, recordings))
    values, _ = canonical(problem, given, best.values, problem.box, best.values)
    return Candidate(best.cost, values)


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
    data, x = (
        problem.data._replace(weights=weights, cholesky=None, floor=None),
        problem.data.abscissa,
    )
    is_image = any(isinstance(part, Gaussian2D) for part in problem.model.parts())
    places = data.plane if is_image else x
    sample = problem._replace(data=data if places is None else shortened(data, places))
    tapes = recordings.on(sample)
    if not _takes_any_points(problem, tapes):
        sample, tapes = problem._replace(data=data), recordings
    spacing = len(weights) ** -0.5 if is_image else 1.0 if x is None else typical_spacing(x)
    best = None
    floor = problem.data.floor if shortened is thinned else None
    for start in BeamSearch(sample, given, spacing, tapes, floor).best():
        try:
            solution = problem.unmonitored().local().solve(start, recordings.of(problem.model))
        except ValueError:  # which the fit itself will raise, unless another start does better
            return best or Candidate(np.inf, start)
        # Only a full fit may show that two peaks are on their way to cancelling.
        factor = cancellation(problem.model, x, problem.data.y, solution["x"])
        found = Candidate(solution["cost"] * factor, solution["x"])
        best = _better(best, found) if best else found
        if factor == 1:
            break
    assert best is not None
    return best


def _better(first: Candidate, second: Candidate) -> Candidate:
    return second if second.cost < (1 - SAME) * first.cost else first


def spikes(x: Vector, y: Matrix, weights: Matrix) -> Mask:
    """Mark the points of each row that stand far out from their neighbours."""
    order, away = np.argsort(x), np.empty(y.shape)
    ordered = y[:, order].real
    padded = np.pad(ordered, ((0, 0), (NEIGHBOURS // 2,) * 2), "reflect")
    away[:, order] = np.abs(ordered - np.median(sliding_window_view(padded, NEIGHBOURS, 1), axis=2))
    away *= weights
    ranked, zeros = np.sort(away, axis=1), (away == 0).sum(axis=1, keepdims=True)
    return away > SPIKE * np.take_along_axis(ranked, (zeros + len(x) - 1) // 2, 1)


class BeamSearch:
    """The search for one problem, whose data have a weight for each point.

    `spacing` is that of all the points, of which the data may be a sample. With a `floor` they are
    counts, and a candidate that has all its parts is refined by their likelihood.
    """

    def __init__(
        self,
        problem: CurveProblem,
        given: Vector,
        spacing: float,
        recordings: Recordings,
        floor: float | None,
    ) -> None:
        self._likelihood = (
            None if floor is None else problem.data._replace(weights=None, floor=floor)
        )
        self._problem, self._given, self._spacing = problem, given, spacing
        self._parts, self._recordings = problem.model.parts(), recordings
        self._projection = VariableProjection(problem.data, recordings)
        self._names, self._where = problem.model.names, problem.model.positions
        self._empty = Candidate(np.inf, problem.box.project(np.nan_to_num(given, nan=1.0)))
        self._kernels = [part for part in self._parts if isinstance(part, Kernel)]
        for kernel in self._kernels:  # which blurs the other parts from the first
            self._empty.values[self._where(kernel)] = next(
                self._guesses(kernel, self._residuals(self._empty))
            )[0]
        for part in self._parts:
            self._find_linear(part)
        self._nonlinear = np.array([name not in self._projection.linear for name in self._names])

    def best(self) -> list[Vector]:
        """Return the best start that is found, and then some others."""
        box = self._problem.box
        guided = chain.from_iterable(map(self._built, self._narrower_boxes()))
        others = [self._refined(candidate, box) for candidate in guided] + self._built(box)
        if not (beam := _best_distinct(others)):
            return [self._empty.values]
        others.sort(key=lambda candidate: candidate.cost)
        return [candidate.values for candidate in (self._improved(beam[0]), *others)]

    def _narrower_boxes(self) -> Iterator[Box]:
        """Yield narrower bounds that are worth building a start within."""
        box, hints = self._problem.box, self._nonlinear & ~np.isnan(self._given)
        if (hints & (box.lower < box.upper)).any():
            yield holding(box, hints, self._given)  # which keeps each part where it was put
        heights = np.isin(self._names, [p.names[0] for p in self._parts if isinstance(p, Peak)])
        heights &= (box.lower < 0) & (box.upper > 0)
        if heights.sum() > 1:  # two peaks are easily taken for one wide one with a dip in it
            yield bounded_by(np.where(heights, 0.0, box.lower), box.upper)
            yield bounded_by(box.lower, np.where(heights, 0.0, box.upper))

    def _improved(self, best: Candidate) -> Candidate:
        movable = [part for part in self._parts if self._needs_guess(part)]
        for _ in range(ROUNDS if len(self._parts) > 1 else 0):
            before = best
            for pair in combinations(movable, 2):
                best = _best_distinct([best, *self._swapped(best, *pair)])[0]
            for part in movable:
                best = _best_distinct([best, *self._placed_again(best, part)])[0]
            if best is before:
                break
        return best

    def _find_linear(self, part: Part) -> None:
        where = self._where(part)
        lower, upper = self._problem.box.lower[where], self._problem.box.upper[where]
        free = set(compress(part.names, lower < upper))
        self._projection.linear |= free & {part.prefix + name for name in part.linear}
        if isinstance(part, Function) and (recording := self._recordings.of(part)):
            self._projection.linear |= free & {part.names[j] for j in recording.linear}
        elif isinstance(part, Function):
            tables = self._guesses(part, self._residuals(self._empty))
            table = np.concatenate([table[:LINEARITY_TRIALS] for table in tables])
            # Any function looks linear at zero and one, which are where it is sampled.
            table = np.clip(np.where((table == 0) | (table == 1), 0.5, table), lower, upper)
            for name in compress(part.names, (lower <= 0) & (upper >= 1)):
                self._projection.detect_linear(part, name, table)

    def _needs_guess(self, part: Part) -> bool:
        """Whether the part has a start to be found that no linear solve gives."""
        return bool((self._nonlinear & np.isnan(self._given))[self._where(part)].any())

    def _orders(self) -> Iterator[Sequence[Part]]:
        """Yield orders of the parts. Terms with nothing to search for always come first."""
        terms, box = [beneath(term)[0] for term in self._problem.model.terms()], self._problem.box
        first = [part for part in self._parts if part in terms and not self._needs_guess(part)]
        hinted = ~np.isnan(self._given) | np.isfinite(box.upper)
        kinds: dict[object, list[Part]] = {}
        for part in sorted(self._parts, key=lambda part: not hinted[self._where(part)].any()):
            if part not in first and part not in self._kernels:
                kinds.setdefault((type(part), part in terms), []).append(part)
        for order in islice(permutations(kinds.values()), ORDERS):
            yield [*first, *chain(*order), *self._kernels]

    def _built(self, box: Box) -> list[Candidate]:
        """Return the best candidates with every part placed, from all the orders."""
        complete = []
        for order in self._orders():
            beam = [self._empty]
            for part in order:
                beam = _best_distinct([new for old in beam for new in self._placed(old, part, box)])
            complete += beam
        return _best_distinct(complete)

    def _swapped(self, candidate: Candidate, first: Part, second: Part) -> list[Candidate]:
        """Let peaks of two kinds change places, since each fits the other's data almost as well."""
        if type(first) is type(second) or not all(isinstance(p, Peak) for p in (first, second)):
            return []
        values, box = candidate.values.copy(), self._problem.box
        one, other = self._where(first)[:3], self._where(second)[:3]
        values[one], values[other] = values[other], values[one]
        return [self._refined(candidate._replace(values=box.project(values)), box)]

    def _placed_again(self, candidate: Candidate, part: Part) -> list[Candidate]:
        """Place a part anew, both among the others as they are and once they have closed up."""
        box, rest = self._problem.box, candidate._replace(placed=candidate.placed - {part})
        if rest.placed.issubset(self._kernels):
            return []
        if not self._nonlinear[self._restricted(rest.placed, box)[1]].any():
            return []  # the others are all linear, as they were the first time
        closed = self._refined(rest, box)
        tangents = self._tangents(closed)
        return self._placed(rest, part, box) + self._placed(closed, part, box, tangents)

    def _tangents(self, candidate: Candidate) -> list[Vector]:
        """Return the ways in which the placed parts could give way to another, to first order."""
        model, where, box = self._restricted(candidate.placed, self._problem.box)
        x = self._problem.data.abscissa
        if x is None or has_function(model):
            return []
        movable = self._nonlinear[where] & (box.lower < box.upper)
        return list(compress(model.derivatives(x, *candidate.values[where]), movable))

    def _placed(
        self, candidate: Candidate, part: Part, box: Box, tangents: Sequence[Vector] = ()
    ) -> list[Candidate]:
        """Return a few candidates with one more part."""
        placed, before, beam = candidate.placed | {part}, self._residuals(candidate), []
        model, where, limits = self._restricted(placed, box)
        for own in self._guesses(part, before):
            table = np.tile(candidate.values, (len(own), 1))
            table[:, self._where(part)] = own
            table[:, where], residuals = self._projection.solved(
                model, table[:, where], limits, part, tangents
            )
            for k in _promising(residuals, before):
                beam.append(self._refined(Candidate(np.inf, table[k], placed), box))
        return beam

    def _guesses(self, part: Part, residuals: Vector) -> Iterator[Matrix]:
        """Yield the part's tables of guesses, made to agree with the caller's starts and bounds."""
        where, data = self._where(part), self._problem.data
        lower, upper = self._problem.box.lower[where], self._problem.box.upper[where]
        x, m, weights, given = data.abscissa, len(data.y), data.weights, self._given[where]
        assert weights is not None
        places: Any = data.plane if isinstance(part, Gaussian2D) else np.ones(m) if x is None else x
        blurred = (t for t in self._problem.model.terms() if isinstance(t, Convolved))
        places = places - next((term.shift for term in blurred if part in term.parts()), 0.0)
        plain, precisions = np.nan_to_num(residuals[:m] / weights), (weights / weights.max()) ** 2
        guess_data = GuessData(places, plain, precisions, self._spacing, lower, upper)
        tables = part.guesses(guess_data)
        if isinstance(part, Function) and self._recordings.of(part):
            tables += part.further_guesses(guess_data)
        for table in tables if np.isnan(given).any() else tables[:1]:
            anywhere = lower + (upper - lower) * np.random.default_rng(0).random(table.shape)
            inside = np.clip(table, lower, upper)
            table = np.where((inside != table) & np.isfinite(anywhere), anywhere, inside)
            table = np.where(np.isnan(given), table, given)
            linear = [name in self._projection.linear for name in part.names]
            table[:, linear] = table[0, linear]  # so that rows that differ only there are merged
            yield distinct_rows(table)

    def _residuals(self, candidate: Candidate) -> Vector:
        """Return the weighted data less the placed parts, with their linear parameters refitted."""
        if not candidate.placed:
            return self._problem.data.whitened(self._problem.data.y).real  # type: ignore[no-any-return]
        model, where, box = self._restricted(candidate.placed, self._problem.box)
        guesses, focus = candidate.values[None, where], model.parts()[0]
        return self._projection.solved(model, guesses, box, focus)[1][0]  # type: ignore[no-any-return]

    def _refined(self, candidate: Candidate, box: Box) -> Candidate:
        model, where, limits = self._restricted(candidate.placed, box)
        recording = self._recordings.of(model)
        data = (
            len(candidate.placed) == len(self._parts) and self._likelihood
        ) or self._problem.data
        problem = CurveProblem(model, data, limits, ROUGHLY).local()
        if recording is None and not problem.exact:
            problem = problem.without_tracing()
        try:
            solution = problem.solve(candidate.values[where], recording)
        except DOMAIN_ERRORS:  # no use as a start, such as overflow
            return candidate._replace(cost=np.inf)
        values = candidate.values.copy()
        values[where] = solution["x"]
        factor = cancellation(model, data.abscissa, data.y, solution["x"])
        return Candidate(solution["cost"] * factor, values, candidate.placed)

    def _restricted(self, placed: frozenset[Part], box: Box) -> tuple[Model, Indices, Box]:
        """Return the model of these parts alone, where its parameters are, and their bounds."""
        model = self._problem.model.rebuilt(lambda part: part if part in placed else None)
        assert model is not None
        where = self._where(model)
        return model, where, bounded_by(box.lower[where], box.upper[where])


def _promising(residuals: Matrix, before: Vector) -> Iterator[int]:
    """Yield the best guess, and then each time the best that is unlike those so far."""
    changes = residuals[:, : len(before)] - before[: residuals.shape[1]]
    changes /= np.linalg.norm(changes, axis=1, keepdims=True)
    costs = np.einsum("ij,ij->i", residuals, residuals)
    costs[np.isnan(costs)] = np.inf
    for _ in range(REFINED):
        best = int(costs.argmin())
        if costs[best] == np.inf:
            return
        yield best
        costs[best] = costs[changes @ changes[best] > ALIKE] = np.inf


def _best_distinct(candidates: list[Candidate]) -> list[Candidate]:
    """Return the best few. Of several that are the same, the first is kept."""
    kept: list[Candidate] = []
    for candidate in candidates:
        if candidate.cost < np.inf and not any(
            abs(candidate.cost - other.cost) <= SAME * min(candidate.cost, other.cost)
            for other in kept
        ):
            kept.append(candidate)
    return sorted(kept, key=lambda candidate: candidate.cost)[:BEAM_WIDTH]


def canonical(
    problem: CurveProblem, given: Matrix, values: Matrix, box: Box, errors: Matrix
) -> tuple[Matrix, Matrix]:
    """Return the usual one of the sets of values that give the same curve, for one or for each row.

    Each part gets its usual signs and phase. Terms that could be swapped are sorted by their second
    parameter: center, rate or frequency. Their `errors` go with them.
    """
    model, errors = problem.model, errors.copy()
    for part in model.parts():
        where, usual = model.positions(part), values.copy()
        usual[..., where] = part.canonical(values[..., where].T).T
        allowed = (np.isnan(given) | (usual == values)) & (box.project(usual) == usual)
        values = np.where(allowed.all(axis=-1, keepdims=True), usual, values)

    def freedom(part: Part) -> object:
        where = model.positions(part)
        limits = box.lower[..., where].tobytes(), box.upper[..., where].tobytes()
        return limits if np.isnan(given[..., where]).all() else part

    for places in _like_terms(model, freedom).values():
        table = np.array(places)
        order = np.argsort(values[..., table[:, 1]], axis=-1, kind="stable")[..., None]
        for each in values, errors:
            each[..., table] = np.take_along_axis(each[..., table], order, -2)
    return values, errors


def _like_terms(model: Model, mark: Callable[[Part], object]) -> dict[object, list[Indices]]:
    """Return the positions of ready-made terms, in groups of one kind that have the same mark."""
    alike: dict[object, list[Indices]] = {}
    for part, blur in map(beneath, model.terms()):
        if isinstance(part, Part) and len(part.names) > len(part.linear) == 1:
            kind = type(part), part.bare_names, getattr(part, "origin", 0), blur, mark(part)
            alike.setdefault(kind, []).append(model.positions(part))
    return alike


def cancellation(model: Model, x: Vector | None, y: Any, values: Matrix) -> Any:
    """Return the factor on the cost of a fit, or of each row, for peaks that are cancelled.

    Two large ones of opposite sign make the slope of a peak, which fits what is no peak at all.
    """
    terms = [t for t in model.terms() if isinstance(t, Part) and t.is_ready_made]
    if x is None or len(terms) < 2 or not any(isinstance(term, Peak) for term in terms):
        return 1.0
    each = [term.evaluate(x, *values[..., model.positions(term)].T[..., None]) for term in terms]
    peaks = [isinstance(term, Peak) for term in terms]
    background = sum(curve for curve, is_peak in zip(each, peaks, strict=True) if not is_peak)
    curves = np.array(np.broadcast_arrays(background, *compress(each, peaks)))
    cancelled = (np.abs(curves).sum(0) - np.abs(curves.sum(0))).max(-1) / 2
    excess = np.fmax(cancelled / np.ptp(y.real, axis=-1), 1.0) ** 2 - 1
    return 1 + CANCELLING * excess / len(x)
