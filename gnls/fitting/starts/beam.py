"""A beam search over the parts of a model.

A part makes guesses from what the parts before it leave unexplained. All are judged by variable
projection, a few good ones that differ are refined by the solver, and the best few candidates go on
to the next part. Since an early part may take what belongs to a later one, several orders are
tried, and at the end each part is taken out and placed again.
"""

from collections.abc import Iterator, Sequence
from itertools import chain, combinations, compress

import numpy as np

from ...api.assembly import solve
from ...api.settings import checked_settings
from ...linalg.arrays import Indices, Matrix, Vector
from ...models.convolution import Convolved, Kernel, beneath
from ...models.function import Function, has_function
from ...models.guess import GuessData, distinct_rows
from ...models.model import Model, Part
from ...models.peaks import Peak
from ...problem.bounds import Box
from ...solver.options import Options
from ..data import places_for
from ..parameters import bounded_by, box_of, holding
from ..problem import DOMAIN_ERRORS, CurveProblem
from .candidates import ROUGHLY, ROUNDS, SAME, Candidate, cancellation, part_orders
from .projection import VariableProjection
from .recordings import Recordings

# The most guesses that are refined from one table, and candidates that go on to the next part.
REFINED, BEAM_WIDTH = 3, 3
# Two guesses are alike if the cosine between the changes that they make is above this.
ALIKE = 0.9
# The rows of each table of guesses at which a function is tested for linear parameters.
LINEARITY_TRIALS = 4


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
        self._empty = Candidate(np.inf, problem.box.filled(given))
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

    def projected(self, values: Vector) -> Vector:
        """Return where the solver goes if the linear parameters are solved for at every point.

        That follows a valley in which they change by many orders of magnitude.
        """
        model, box = self._problem.model, self._problem.box
        free = self._nonlinear & box.movable
        if self._nonlinear.all() or not free.any():
            return values

        def solved(own: Vector) -> list[Vector]:
            guess = values.copy()
            guess[free] = own
            tables = self._projection.solved(model, guess[None], box, self._parts[0])
            return [table[0] for table in tables]

        rules = {"jac": "2-point", "method": "auto", "options": Options(restarts=False), **ROUGHLY}
        settings = checked_settings(int(free.sum()), **rules)
        limits = box_of(box, free)
        return solved(solve(lambda own: solved(own)[1], values[free], limits, settings)["x"])[0]

    def _narrower_boxes(self) -> Iterator[Box]:
        """Yield narrower bounds that are worth building a start within."""
        box, hints = self._problem.box, self._nonlinear & ~np.isnan(self._given)
        if (hints & box.movable).any():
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
        rest = [part for part in self._parts if part not in first and part not in self._kernels]
        for order in part_orders(self._problem.model, rest, self._given, box):
            yield [*first, *order, *self._kernels]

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
        movable = self._nonlinear[where] & box.movable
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
        x, m, weights, given = places_for(part, data), len(data.y), data.weights, self._given[where]
        assert weights is not None
        places = np.ones(m) if x is None else x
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
        is_whole = len(candidate.placed) == len(self._parts)
        data = (is_whole and self._likelihood) or self._problem.data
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
        model = self._problem.model.restricted(placed)
        where = self._where(model)
        return model, where, box_of(box, where)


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
