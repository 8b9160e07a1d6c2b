"""Starts for many curves of one ready-made shape, on a background that is linear.

The curves share their x, so the shape is evaluated once on a grid of its nonlinear parameters.
Variable projection then picks the best row of the grid for each curve, by matrix products, and
gives the amplitude and the background. Each curve's start depends on that curve alone.
"""

from typing import NamedTuple

import numpy as np

from ...linalg.arrays import Indices, Matrix, Vector
from ...models.function import has_function
from ...models.guess import GuessData, distinct_rows, typical_spacing
from ...problem.bounds import Box
from ..problem import CurveProblem
from ..projection import Projection

# The most entries in a grid, and in the scores that are worked out together.
GRID_ENTRIES, SCORE_ENTRIES = 2**23, 2**16


class GridSearch(NamedTuple):
    """The guesses for one problem, ready to be matched with any curve.

    Attributes
    ----------
    guesses, shapes : ndarray
        For each guess, a row of all the parameters and a row of the shape with unit amplitude.
    amplitude : int or None
        Where that is among the parameters. None if the model is all background.
    linear, background : ndarray
        Where the background's free coefficients are, and a row of values for each.
    known : ndarray
        What its fixed coefficients add.
    """

    box: Box
    guesses: Matrix
    shapes: Matrix
    amplitude: int | None
    linear: Indices
    background: Matrix
    known: Vector

    def starts(self, y: Matrix, weights: Matrix | None) -> Matrix:
        """Return a start for each row of y. It is not finite where there are too few points."""
        size = max(SCORE_ENTRIES // max(self.shapes.shape), 1)
        weights = np.ones_like(y) if weights is None else weights / weights.max(1, keepdims=True)
        pieces = [slice(first, first + size) for first in range(0, len(y), size)]
        return self.box.project(np.concatenate([self._best(y[k], weights[k]) for k in pieces]))

    def _best(self, y: Matrix, weights: Matrix) -> Matrix:
        projection = Projection([row * weights for row in self.background])
        target = (y - self.known) * weights
        if (j := self.amplitude) is None:
            starts = np.tile(self.guesses[0], (len(y), 1))
        else:
            limits = self.box.lower[j], self.box.upper[j]
            best, amplitudes = projection.best_addition(self.shapes, weights, target, *limits)
            starts = self.guesses[best]
            starts[:, [j]] = amplitudes
            target -= amplitudes * (self.shapes[best] * weights)
        starts[:, self.linear] = projection.coefficients(target)
        return starts


def grid_search(problem: CurveProblem, given: Vector) -> GridSearch | None:
    """Return the search for a problem with these common starts, if its model allows one."""
    model, box, x = problem.model, problem.box, problem.data.abscissa
    parts = model.parts()
    shaped = [part for part in parts if part.linear != part.bare_names]
    is_sum = parts == model.terms()
    if x is None or problem.loss or has_function(model) or not is_sum or len(shaped) > 1:
        return None
    guesses = box.project(np.nan_to_num(given, nan=1.0))[None]
    amplitude, own, shapes = None, np.zeros(len(given), bool), np.zeros((1, len(x)))
    for part in shaped:
        own = np.isin(model.names, part.names)
        amplitude, lower, upper = int(own.argmax()), box.lower[own], box.upper[own]
        data = GuessData(x, np.zeros(len(x)), np.ones(len(x)), typical_spacing(x), lower, upper)
        rows = np.where(np.isnan(given[own]), np.clip(part.grid(data), lower, upper), given[own])
        rows[:, 0] = 1.0
        rows = distinct_rows(rows)
        if len(rows) * len(x) > GRID_ENTRIES:
            return None
        guesses = np.tile(guesses, (len(rows), 1))
        guesses[:, own], shapes = rows, part.evaluate(x, *rows.T[..., None])
    columns = np.array([column + np.zeros(len(x)) for column in model.derivatives(x, *guesses[0])])
    fixed = ~own & (box.lower == box.upper)
    linear = np.flatnonzero(~own & ~fixed)
    finite = np.isfinite(shapes * shapes).all(axis=1)
    if not finite.any():
        return None
    known = box.lower[fixed] @ columns[fixed]
    return GridSearch(
        box, guesses[finite], shapes[finite], amplitude, linear, columns[linear], known
    )
