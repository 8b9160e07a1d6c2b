"""Builds a start one part at a time.

A part proposes candidates from what the parts before it leave unexplained. All are judged with the
linear parameters solved for, a few good ones that differ are refined by the solver, and the best
few drafts go on to the next part. Since an early part may take what belongs to a later one, several
orders are tried, and at the end each part is taken out and placed again.
"""

from collections.abc import Iterator, Sequence
from itertools import chain, combinations, compress, islice, permutations

import numpy as np

from ..linalg.arrays import Indices, Matrix, Vector
from ..models.function import Function, has_function
from ..models.guess import GuessData, distinct_rows
from ..models.model import Model, Part
from ..models.peaks import Peak
from ..problem.bounds import Box
from .drafts import Draft, distinct, promising
from .parameters import bounded_by, holding
from .problem import DOMAIN_ERRORS, CurveProblem
from .separable import Separable

# The most orders of the parts that are tried, and rounds in which each is placed again.
ORDERS, ROUNDS = 6, 3
# The rows of each table of candidates at which a function is tested for linear parameters.
LINEARITY_TRIALS = 4
ROUGHLY = {"ftol": 1e-5, "max_nfev": 60}


class Search:
    """The search for one problem, whose data have at most a weight for each point.

    Parameters
    ----------
    given : ndarray
        The caller's starts, and NaN for the rest.
    gap : float
        See `GuessData`.
    """

    def __init__(self, problem: CurveProblem, given: Vector, gap: float) -> None:
        self._problem, self._given, self._gap = problem, given, gap
        self._parts, self._separable = problem.model.parts(), Separable(problem.data)
        self._index = {name: j for j, name in enumerate(problem.model.names)}
        self._empty = Draft(np.inf, problem.box.project(np.nan_to_num(given, nan=1.0)), frozenset())
        for part in self._parts:
            self._note_linear(part)
        self._shaping = np.array([name not in self._separable.linear for name in self._index])

    def best(self) -> Vector:
        """Return the best start that is found."""
        box = self._problem.box
        drafts = [self._refined(d, box) for guide in self._guides() for d in self._built(guide)]
        drafts = distinct(drafts + self._built(box))
        return self._improved(drafts[0]).values if drafts else self._empty.values

    def _guides(self) -> Iterator[Box]:
        """Yield narrower bounds that are worth building a start within."""
        box, hints = self._problem.box, self._shaping & ~np.isnan(self._given)
        if (hints & (box.lower < box.upper)).any():
            yield holding(box, hints, self._given)  # which keeps each part where it was put
        heights = np.isin(
            list(self._index), [p.names[0] for p in self._parts if isinstance(p, Peak)]
        )
        heights &= (box.lower < 0) & (box.upper > 0)
        if heights.sum() > 1:  # two peaks are easily taken for one wide one with a dip in it
            yield bounded_by(np.where(heights, 0.0, box.lower), box.upper)
            yield bounded_by(box.lower, np.where(heights, 0.0, box.upper))

    def _improved(self, best: Draft) -> Draft:
        movable = [part for part in self._parts if self._is_open(part)]
        for _ in range(ROUNDS if len(self._parts) > 1 else 0):
            before = best
            for pair in combinations(movable, 2):
                best = distinct([best, *self._swapped(best, *pair)])[0]
            for part in movable:
                best = distinct([best, *self._placed_again(best, part)])[0]
            if best is before:
                break
        return best

    def _note_linear(self, part: Part) -> None:
        where = self._where(part)
        lower, upper = self._problem.box.lower[where], self._problem.box.upper[where]
        free = set(compress(part.names, lower < upper))
        self._separable.linear |= free & {part.prefix + name for name in part.linear}
        if isinstance(part, Function):
            tables = self._candidates(part, self._residuals(self._empty))
            table = np.concatenate([table[:LINEARITY_TRIALS] for table in tables])
            # Any function looks linear at zero and one, which are where it is sampled.
            table = np.clip(np.where((table == 0) | (table == 1), 0.5, table), lower, upper)
            for name in compress(part.names, (lower <= 0) & (upper >= 1)):
                self._separable.try_linear(part, name, table)

    def _is_open(self, part: Part) -> bool:
        """Whether the part has a start to be found that no linear solve gives."""
        return bool((self._shaping & np.isnan(self._given))[self._where(part)].any())

    def _orders(self) -> Iterator[Sequence[Part]]:
        """Yield orders of the parts. Terms with nothing to search for always come first."""
        terms, box = self._problem.model.terms(), self._problem.box
        first = [part for part in self._parts if part in terms and not self._is_open(part)]
        hinted = ~np.isnan(self._given) | np.isfinite(box.upper)
        kinds: dict[object, list[Part]] = {}
        for part in sorted(self._parts, key=lambda part: not hinted[self._where(part)].any()):
            if part not in first:
                kinds.setdefault((type(part), part in terms), []).append(part)
        for order in islice(permutations(kinds.values()), ORDERS):
            yield [*first, *chain(*order)]

    def _built(self, box: Box) -> list[Draft]:
        """Return the best drafts with every part placed, from all the orders."""
        complete = []
        for order in self._orders():
            drafts = [self._empty]
            for part in order:
                drafts = distinct([new for old in drafts for new in self._placed(old, part, box)])
            complete += drafts
        return distinct(complete)

    def _swapped(self, draft: Draft, first: Part, second: Part) -> list[Draft]:
        """Let peaks of two kinds change places, since each fits the other's data almost as well."""
        if (
            type(first) is type(second)
            or not isinstance(first, Peak)
            or not isinstance(second, Peak)
        ):
            return []
        values, box = draft.values.copy(), self._problem.box
        one, other = self._where(first)[:3], self._where(second)[:3]
        values[one], values[other] = values[other], values[one]
        return [self._refined(draft._replace(values=box.project(values)), box)]

    def _placed_again(self, draft: Draft, part: Part) -> list[Draft]:
        """Place a part anew, both among the others as they are and once they have closed up."""
        box, rest = self._problem.box, draft._replace(placed=draft.placed - {part})
        if not self._shaping[self._restricted(rest.placed, box)[1]].any():
            return []  # the others are all linear, as they were the first time
        closed = self._refined(rest, box)
        return self._placed(rest, part, box) + self._placed(closed, part, box, self._slack(closed))

    def _slack(self, draft: Draft) -> list[Vector]:
        """Return the ways in which the placed parts could give way to another, to first order."""
        model, where, box = self._restricted(draft.placed, self._problem.box)
        x = self._problem.data.abscissa
        if x is None or has_function(model):
            return []
        movable = self._shaping[where] & (box.lower < box.upper)
        return list(compress(model.derivatives(x, *draft.values[where]), movable))

    def _placed(
        self, draft: Draft, part: Part, box: Box, slack: Sequence[Vector] = ()
    ) -> list[Draft]:
        """Return a few drafts with one more part."""
        placed, before, drafts = draft.placed | {part}, self._residuals(draft), []
        model, where, limits = self._restricted(placed, box)
        for own in self._candidates(part, before):
            table = np.tile(draft.values, (len(own), 1))
            table[:, self._where(part)] = own
            table[:, where], residuals = self._separable.solved(
                model, table[:, where], limits, part, slack
            )
            for k in promising(residuals, before):
                drafts.append(self._refined(Draft(np.inf, table[k], placed), box))
        return drafts

    def _candidates(self, part: Part, residuals: Vector) -> Iterator[Matrix]:
        """Yield the part's proposals, made to agree with the caller's starts and bounds."""
        where, data = self._where(part), self._problem.data
        lower, upper = self._problem.box.lower[where], self._problem.box.upper[where]
        x, m, given = data.abscissa, len(data.y), self._given[where]
        weights = np.ones(m) if data.weights is None else data.weights
        plain, shares = np.nan_to_num(residuals[:m] / weights), (weights / weights.max()) ** 2
        clues = GuessData(np.ones(m) if x is None else x, plain, shares, self._gap, lower, upper)
        tables = part.guesses(clues)
        for table in tables if np.isnan(given).any() else tables[:1]:
            anywhere = lower + (upper - lower) * np.random.default_rng(0).random(table.shape)
            inside = np.clip(table, lower, upper)
            table = np.where((inside != table) & np.isfinite(anywhere), anywhere, inside)
            table = np.where(np.isnan(given), table, given)
            linear = [name in self._separable.linear for name in part.names]
            table[:, linear] = table[0, linear]  # so that rows that differ only there are merged
            yield distinct_rows(table)

    def _residuals(self, draft: Draft) -> Vector:
        """Return the weighted data less the placed parts, with their linear parameters refitted."""
        if not draft.placed:
            return self._problem.data.whitened(self._problem.data.y).real  # type: ignore[no-any-return]
        model, where, box = self._restricted(draft.placed, self._problem.box)
        residuals = self._separable.solved(model, draft.values[None, where], box, model.parts()[0])
        return residuals[1][0]  # type: ignore[no-any-return]

    def _refined(self, draft: Draft, box: Box) -> Draft:
        model, where, limits = self._restricted(draft.placed, box)
        try:
            solution = CurveProblem(model, self._problem.data, limits, ROUGHLY).solve(
                draft.values[where]
            )
        except DOMAIN_ERRORS:  # no use as a start, such as overflow
            return draft._replace(cost=np.inf)
        values = draft.values.copy()
        values[where] = solution["x"]
        return Draft(solution["cost"], values, draft.placed)

    def _restricted(self, placed: frozenset[Part], box: Box) -> tuple[Model, Indices, Box]:
        """Return the model of these parts alone, where its parameters are, and their bounds."""
        model = self._problem.model.rebuilt(lambda part: part if part in placed else None)
        assert model is not None
        where = self._where(model)
        return model, where, bounded_by(box.lower[where], box.upper[where])

    def _where(self, model: Model) -> Indices:
        return np.array([self._index[name] for name in model.names])
