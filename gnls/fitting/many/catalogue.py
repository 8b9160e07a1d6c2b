"""Starts for many curves of one ready-made shape, on a background that is linear.

The curves share their x, so the shape is evaluated once for a whole catalogue of candidates φ. For
a curve whose background has been projected out, leaving r, a candidate with coefficient c lowers
the sum of squares by 2c·φᵀr − c²‖φ‖², with φ projected too. Matrix products give that for every
curve and candidate at once. Each curve's start depends on that curve alone.
"""

from typing import NamedTuple

import numpy as np

from ...linalg.arrays import EPSILON, Indices, Matrix, Vector
from ...models.function import has_function
from ...models.guess import GuessData, distinct_rows, typical_spacing
from ..problem import CurveProblem

# The most entries in a catalogue, and in the scores that are worked out together.
LARGEST, SCORES = 2**23, 2**16
# Of candidates that are equal but for rounding the first wins: the rest lose up to this share.
HANDICAP = 1e-6


class Catalogue(NamedTuple):
    """Candidates for a problem.

    Attributes
    ----------
    table, shapes : ndarray
        For each candidate, a row of all the parameters and a row of φ.
    amplitude, linear : int, ndarray
        Where c is among the parameters, and where the background's free coefficients are.
    background, known : ndarray
        A row for each of those coefficients, and what the fixed ones add.
    """

    problem: CurveProblem
    table: Matrix
    shapes: Matrix
    amplitude: int | None
    linear: Indices
    background: Matrix
    known: Vector

    def starts(self, y: Matrix, weights: Matrix | None) -> Matrix:
        """Return a start for each row of y. It is not finite where there are too few points."""
        size = max(SCORES // max(self.shapes.shape), 1)
        weights = np.ones_like(y) if weights is None else weights / weights.max(1, keepdims=True)
        pieces = [slice(first, first + size) for first in range(0, len(y), size)]
        found = np.concatenate([self._best(y[piece], weights[piece]) for piece in pieces])
        return self.problem.box.project(found)

    def _best(self, y: Matrix, weights: Matrix) -> Matrix:
        basis = Basis(self.background, weights)
        target = (y - self.known) * weights
        if self.amplitude is None:
            starts = np.tile(self.table[0], (len(y), 1))
        else:
            rest, box, j = basis.without(target), self.problem.box, self.amplitude
            best = self._gains(basis, weights, rest).argmax(axis=1)
            # The products are taken again row by row, since BLAS rounds a row by its position.
            starts, shape = self.table[best], self.shapes[best] * weights
            alone = basis.without(shape)
            ratio = _dots(alone, rest) / _dots(alone, alone)
            starts[:, j] = np.clip(ratio, box.lower[j], box.upper[j])[:, 0]
            target -= starts[:, [j]] * shape
        starts[:, self.linear] = basis.coefficients(target)
        return starts

    def _gains(self, basis: "Basis", weights: Matrix, rest: Matrix) -> Matrix:
        box, shapes = self.problem.box, self.shapes.T
        rows = slice(1) if (weights == weights[0]).all() else slice(None)
        whole = weights[rows] ** 2 @ shapes**2
        squares = whole - sum(((q[rows] * weights[rows]) @ shapes) ** 2 for q in basis.vectors)
        along = (rest * weights) @ shapes
        c = np.clip(along / squares, box.lower[self.amplitude], box.upper[self.amplitude])
        gains = c * (2 * along - c * squares)
        gains -= np.abs(gains) * np.linspace(0, HANDICAP, len(self.shapes))
        return np.where(squares > EPSILON**0.5 * np.maximum(whole, EPSILON), gains, -np.inf)


class Basis:
    """For each curve, orthonormal vectors that span the weighted background (Gram–Schmidt)."""

    def __init__(self, background: Matrix, weights: Matrix) -> None:
        self.vectors: list[Matrix] = []
        self._columns = [row * weights for row in background]
        for column in self._columns:
            vector = self.without(self.without(column))  # twice is enough for orthogonality
            self.vectors.append(vector / np.sqrt(_dots(vector, vector)))

    def without(self, rows: Matrix) -> Matrix:
        """Project the background out of each row."""
        for vector in self.vectors:
            rows = rows - _dots(vector, rows) * vector
        return rows

    def coefficients(self, rows: Matrix) -> Matrix:
        """Fit the background to each row, by back substitution."""
        found = np.empty((len(rows), len(self.vectors)))
        for k in reversed(range(len(self.vectors))):
            vector, column = self.vectors[k], self._columns[k]
            found[:, [k]] = coefficient = _dots(vector, rows) / _dots(vector, column)
            rows = rows - coefficient * column
        return found


def catalogue(problem: CurveProblem, given: Vector) -> Catalogue | None:
    """Return the catalogue for a problem with these common starts, if its model allows one."""
    model, box, x = problem.model, problem.box, problem.data.abscissa
    parts = model.parts()
    shaped = [part for part in parts if part.linear != part.bare_names]
    is_sum = parts == model.terms()
    if x is None or problem.loss or has_function(model) or not is_sum or len(shaped) > 1:
        return None
    table = box.project(np.nan_to_num(given, nan=1.0))[None]
    amplitude, own, shapes = None, np.zeros(len(given), bool), np.zeros((1, len(x)))
    for part in shaped:
        own = np.isin(model.names, part.names)
        data = GuessData(
            x, 0 * x, np.ones(len(x)), typical_spacing(x), box.lower[own], box.upper[own]
        )
        amplitude, rows = int(own.argmax()), part.grid(data)
        rows = np.where(
            np.isnan(given[own]), np.clip(rows, box.lower[own], box.upper[own]), given[own]
        )
        rows[:, 0] = 1.0
        rows = distinct_rows(rows)
        if len(rows) * len(x) > LARGEST:
            return None
        table = np.tile(table, (len(rows), 1))
        table[:, own], shapes = rows, part.evaluate(x, *rows.T[..., None])
    columns = np.array([column + np.zeros(len(x)) for column in model.derivatives(x, *table[0])])
    fixed = ~own & (box.lower == box.upper)
    linear = np.flatnonzero(~own & ~fixed)
    finite = np.isfinite(shapes * shapes).all(axis=1)
    if not finite.any():
        return None
    known = box.lower[fixed] @ columns[fixed]
    return Catalogue(
        problem, table[finite], shapes[finite], amplitude, linear, columns[linear], known
    )


def _dots(a: Matrix, b: Matrix) -> Matrix:
    return np.sum(a * b, axis=1, keepdims=True)  # type: ignore[no-any-return]
