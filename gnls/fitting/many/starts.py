"""Starts for many curves of a ready-made model, found for all of them together.

The curves share their x, so each shape is evaluated once on a grid of its nonlinear parameters. The
parts are then placed one at a time, as in `fit`. Variable projection picks the best row of a part's
grid for every curve, by matrix products, and a batch refines the parts that have been placed.
Several orders are tried, and then each part is placed again. A curve's start depends on that curve
alone.
"""

from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from ...api.curve_data import CurveData
from ...api.settings import checked_settings
from ...linalg.arrays import Indices, Mask, Matrix, Vector
from ...models.convolution import convolutions
from ...models.guess import GuessData, distinct_rows, typical_spacing
from ...models.model import Model, Part
from ...models.peaks import Peak
from ...models.polynomials import Constant
from ...problem.bounds import Box
from ...solver._minimizer import Content
from ...solver.batch import Stack, fit_together
from ..counts import rough_weights
from ..data import places_for
from ..parameters import box_of, holding
from ..problem import CurveProblem
from ..starts.candidates import (
    NEIGHBOURS,
    ROUGHLY,
    ROUNDS,
    SAME,
    cancellation,
    part_orders,
    spikes,
)
from ..starts.projection import Projection, expansion, ridge_fit
from .traced import TracedModel

# The most entries in a grid, and in the scores that are worked out together.
GRID_ENTRIES, SCORE_ENTRIES = 2**23, 2**16


class Candidates(NamedTuple):
    """For each curve: its values, their cost, and whether they leave structure."""

    values: Matrix
    cost: Vector
    poor: Mask

    def improve(self, other: "Candidates", where: Any = slice(None)) -> Mask:
        """Take those of some curves' other candidates that are clearly lower, and mark them."""
        lower = np.zeros(len(self.cost), bool)
        lower[where] = other.cost < (1 - SAME) * self.cost[where]
        for own, new in zip(self, other, strict=True):
            own[lower] = new[lower[where]]
        return lower


def coordinates(problem: CurveProblem) -> Any:
    """Return the x of the points that count as the parts take it, or None if there are no grids."""
    model, data = problem.model, problem.data
    if convolutions(model) or not all(part.is_ready_made for part in model.parts()):
        return None
    return places_for(model, data)


def found_starts(problem: CurveProblem, given: Matrix, stack: Stack) -> Matrix:
    """Return a start for each curve, or NaN where the grids would be too large.

    The `limits` of the stack are those of all the parameters. Curves are searched together if they
    have the same x, bounds and nonlinear starts.
    """
    if stack.floor is not None:
        present = 1.0 if stack.weights is None else stack.weights
        stack = stack._replace(weights=present * rough_weights(stack.y), floor=None)
    linear = [name in part.linear for part in problem.model.parts() for name in part.bare_names]
    own = [np.where(linear, 0.0, given), stack.x, stack.limits]
    keys = np.hstack([each for each in own if each is not None])
    groups: dict[bytes, list[int]] = {}
    for number in () if keys.tobytes() == keys[0].tobytes() * len(keys) else range(len(keys)):
        groups.setdefault(keys[number].tobytes(), []).append(number)
    starts = np.full_like(given, np.nan)
    for numbers in groups.values() or [slice(None)]:
        curves, x, box = stack.rows(numbers), coordinates(problem), problem.box
        assert x is not None
        if curves.x is not None:
            x, curves = curves.x[0], curves._replace(order=np.argsort(curves.x[0]))
        if curves.limits is not None:
            box = Box.between(curves.limits[0])
        data = CurveData.of_points(x, curves.y[0])
        search = GridSearch(problem._replace(data=data, box=box), given[numbers][0])
        if search.is_affordable:
            starts[numbers] = search.starts(curves._replace(x=None, limits=None))
    return starts


class GridSearch:
    """The search for curves with one x and one box, whose nonlinear starts are `given` or NaN."""

    def __init__(self, problem: CurveProblem, given: Vector) -> None:
        self._problem, self._model, self._box = problem, problem.model, problem.box
        self._x, self._given, self._loss = problem.data.x, given, problem.loss
        self._m = len(problem.data.y)
        parts, free = self._model.parts(), self._box.movable
        self._shaped = [part for part in parts if part.linear != part.bare_names]
        linear = {part.prefix + name for part in parts for name in part.linear}
        self._linear = linear & set(compress(self._model.names, free))
        # Until every part is placed, a start keeps its own part where it was put.
        hints = ~np.isnan(given) & ~np.isin(self._model.names, [*linear])
        self._hinted = holding(self._box, hints, given)
        # With one shape among linear terms no columns coincide, so its choice gives all the rest.
        self._is_simple = len(self._shaped) == 1 and self._model.terms() == parts
        self._grids = {part: self._grid(part) for part in self._shaped}
        self.is_affordable = all(len(rows) for rows, _ in self._grids.values())
        self._tapes: dict[tuple[str, ...], TracedModel] = {}

    def starts(self, stack: Stack) -> Matrix:
        """Return a start for each curve. It is not finite where there are too few points."""
        weights = np.ones((1, self._m)) if stack.weights is None else stack.weights
        weights = weights / weights.max(axis=1, keepdims=True)
        orders = list(self._orders())
        if len(orders[0]) == 1 and self._loss is None:
            return self._placed(
                self._blank(stack), self._model.parts(), orders[0][0], stack.y, weights
            )
        trusted = weights
        if self._loss is not None and self._x.ndim == 1 and self._m > NEIGHBOURS:
            trusted = weights * ~spikes(self._x, stack.y, weights)
        # Peaks that overlap are easily taken for one wide one with a dip in it.
        several = sum(isinstance(part, Peak) for part in self._shaped) > 1
        best, *others = (
            self._built(order, stack, trusted, alike)
            for alike in ((True, False) if several else (False,))
            for order in orders
        )
        for other in others:
            best.improve(other)
        self._improve(best, stack, np.broadcast_to(weights, stack.y.shape))
        return best.values

    def _grid(self, part: Part) -> tuple[Matrix, Matrix]:
        """Return rows of a part's parameters, and its shape with unit amplitude for each."""
        where, x = self._model.positions(part), self._x
        lower, upper, given = self._box.lower[where], self._box.upper[where], self._given[where]
        data = GuessData(
            x, np.zeros(self._m), np.ones(self._m), typical_spacing(x.ravel()), lower, upper
        )
        rows = np.where(np.isnan(given), np.clip(part.grid(data), lower, upper), given)
        rows[:, 0] = 1.0
        rows = distinct_rows(rows)
        rows = rows if len(rows) * self._m <= GRID_ENTRIES else rows[:0]
        shapes = part.evaluate(x, *rows.T[..., None])
        finite = np.isfinite(shapes * shapes).all(axis=1)
        return rows[finite], shapes[finite]

    def _orders(self) -> Iterator[Sequence[Part]]:
        """Yield orders of the parts, without those linear terms that are there from the first."""
        terms, parts = self._model.terms(), self._model.parts()
        rest = [part for part in parts if part in self._shaped or part not in terms]
        for order in part_orders(self._model, rest, self._given, self._box):
            yield order or parts[:1]

    def _blank(self, stack: Stack) -> Matrix:
        return np.tile(self._box.filled(self._given), (len(stack.y), 1))

    def _built(
        self, order: Sequence[Part], stack: Stack, weights: Matrix, alike: bool
    ) -> Candidates:
        """Place the parts in an order. If they are `alike`, each peak has the sign of the first."""
        values, signs = self._blank(stack), None
        placed = [part for part in self._model.parts() if part not in order]
        for part in order:
            placed.append(part)
            own = signs if isinstance(part, Peak) else None
            values = self._placed(values, placed, part, stack.y, weights, own)
            is_whole = len(placed) == len(self._model.parts())
            found = self._refined(values, placed, stack, self._box if is_whole else self._hinted)
            values = found.values
            if alike and signs is None and isinstance(part, Peak):
                signs = np.sign(values[:, self._model.positions(part)[:1]])
        return found

    def _improve(self, best: Candidates, stack: Stack, weights: Matrix) -> None:
        """Place each part again, for as long as that helps a curve that is still poorly fitted."""
        parts, waiting = self._model.parts(), np.arange(len(stack.y))
        for _ in range(ROUNDS):
            improved, curves = np.zeros(len(stack.y), bool), stack.rows(waiting)
            for part in self._shaped:
                values, trusted = best.values[waiting], weights[waiting]
                if self._loss is not None:
                    misfit = self._model.evaluate(self._x, *values.T[..., None]) - curves.y
                    misfit = misfit if curves.weights is None else misfit * curves.weights
                    slopes = self._loss.table(misfit.ravel())[1].reshape(misfit.shape)
                    trusted = trusted * np.abs(slopes)
                values = self._placed(values, parts, part, curves.y, trusted)
                improved |= best.improve(self._refined(values, parts, curves, self._box), waiting)
            if not len(waiting := np.flatnonzero(improved & best.poor)):
                return

    def _placed(
        self,
        values: Matrix,
        placed: Sequence[Part],
        part: Part,
        y: Matrix,
        weights: Matrix,
        signs: Matrix | None = None,
    ) -> Matrix:
        """Return the values with the best guess for one part, and the linear ones solved for."""
        values, rows = values.copy(), len(self._grids[part][0]) if part in self._grids else 1
        size = max(SCORE_ENTRIES // max(rows, self._m), 1)
        shaped = {name for each in self._shaped for name in each.names}
        for k in (slice(first, first + size) for first in range(0, len(y), size)):
            own = weights if len(weights) == 1 else weights[k]
            if part in self._grids:
                self._choose(
                    values[k], placed, part, y[k], own, None if signs is None else signs[k]
                )
                if self._is_simple:
                    continue
            model = self._model.restricted(placed)
            base, columns = self._expansion(model, values[k], part, self._linear)
            weighted = [each * own for each in columns.values()]
            found = ridge_fit(weighted, (y[k] - base) * own, [n not in shaped for n in columns])
            values[k, [self._model.names.index(name) for name in columns]] = found
        return self._box.project(values)

    def _choose(
        self,
        values: Matrix,
        placed: Sequence[Part],
        part: Part,
        y: Matrix,
        weights: Matrix,
        signs: Matrix | None,
    ) -> None:
        """Fill in the best row of a part's grid, and the linear parameters if that is simple.

        With a constant in its place, the column for its amplitude is what multiplies the part.
        """
        level, where, (rows, shapes) = Constant(), self._model.positions(part), self._grids[part]
        level.names = part.names[:1]
        model = self._model.restricted(placed).rebuilt(lambda each: level if each is part else each)
        assert model is not None
        base, columns = self._expansion(model, values, level, self._linear | {*level.names})
        factor = columns.pop(level.names[0]) * weights
        low, high = self._box.lower[where[0]], self._box.upper[where[0]]
        if part not in self._model.terms():  # another factor may take up the scale
            low, high = -np.inf, np.inf
        if signs is not None:
            low = np.where(signs > 0, max(low, 0), low)
            high = np.where(signs < 0, min(high, 0), high)
        projection = Projection([column * weights for column in columns.values()])
        target = (y - base) * weights
        best = projection.best_addition(shapes, factor, target, low, high)
        values[:, where] = rows[best]
        values[:, where[0]] = np.clip(1.0, self._box.lower[where[0]], self._box.upper[where[0]])
        if self._is_simple:
            own, others = projection.with_addition(shapes[best] * factor, target, low, high)
            values[:, [where[0], *map(self._model.names.index, columns)]] = np.hstack([own, others])

    def _expansion(
        self, model: Model, values: Matrix, focus: Part, linear: set[str]
    ) -> tuple[Any, dict[str, Any]]:
        named = {name: values[:, [self._model.names.index(name)]] for name in model.names}

        def evaluate(part: Model, known: Any) -> Any:
            return part.evaluate(self._x, *(known[name] for name in part.names))

        return expansion(model, named, focus, linear, evaluate)

    def _refined(
        self, values: Matrix, placed: Sequence[Part], stack: Stack, box: Box
    ) -> Candidates:
        model = self._model.restricted(placed)
        where: Indices = self._model.positions(model)
        box = box_of(box, where)
        if model.names not in self._tapes:
            problem = CurveProblem(model, self._problem.data, Box.everywhere(len(where)), {})
            self._tapes[model.names] = TracedModel(problem, np.ones(len(where)), False)
        tape = self._tapes[model.names]
        settings = checked_settings(len(where), jac="auto", method="auto", **ROUGHLY)
        outcome = fit_together(
            tape, box, settings._replace(loss=self._loss), stack, values[:, where], verifies=False
        )
        values = values.copy()
        values[:, where] = np.where(outcome.started[:, None], outcome.x, values[:, where])
        factors = cancellation(model, self._x, stack.y, values[:, where])
        cost = np.where(outcome.started, outcome.cost * factors, np.inf)
        return Candidates(values, cost, outcome.content == Content.UNEXPLAINED)
