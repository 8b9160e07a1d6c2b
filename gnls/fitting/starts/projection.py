"""Variable projection: guesses are judged with the best values of their linear parameters.

With the other parameters set, a model is b + Σ cⱼφⱼ, and the best c leaves the part of y − b that
is orthogonal to every φ (Golub and Pereyra). `Projection` finds both for a whole stack of such
problems, by modified Gram–Schmidt. The stack is the guesses for one curve, whose b and φ come from
`VariableProjection`, or it is many curves, each of which chooses one more φ from a common grid.

Vectors are rows over the points. An array has one for each problem, or one that serves them all.
"""

from collections.abc import Callable, Mapping, Sequence, Set
from typing import Any

import numpy as np

from ...api.curve_data import CurveData
from ...linalg.arrays import EPSILON, Indices, Matrix, Vector
from ...models.convolution import Convolved
from ...models.function import has_function
from ...models.model import Composite, Model, Part, Sum
from ...problem.bounds import Box
from ..data import model_at_points
from ..problem import DOMAIN_ERRORS
from .recordings import Recordings

# Appended to the columns, as a fraction of their length, for those that coincide. Near the root of
# the rounding error, it keeps that error out of the coefficients without biasing them.
RIDGE = 2 * EPSILON**0.5
# The most entries in the problems that are solved together, which then stay in the cache.
STACK_ENTRIES = 2**18
# Of columns that are equal but for rounding the first wins: the rest lose up to this fraction.
TIE_BREAK = 1e-6
# OpenBLAS keeps to one thread for a matrix product of up to so many multiplications.
SERIAL_PRODUCTS = 2**18


class Projection:
    """An orthonormal basis of some columns φ, for each problem of a stack."""

    def __init__(self, columns: Sequence[Matrix]) -> None:
        self._columns = columns
        self._basis: list[Matrix] = []
        for column in columns:
            vector = self.residual(self.residual(column))  # twice is enough for orthogonality
            length = np.sqrt(_dots(vector, vector))
            self._basis.append(vector / np.where(length > 0, length, 1.0))

    def residual(self, target: Matrix) -> Matrix:
        """Return the part of the target that is orthogonal to the columns."""
        for vector in self._basis:
            target = target - _dots(vector, target) * vector
        return target

    def coefficients(self, target: Matrix) -> Matrix:
        """Return the c that fits the target best, by back substitution."""
        found = np.empty((max(map(len, [target, *self._basis])), len(self._basis)))
        for k in reversed(range(len(self._basis))):
            vector, column = self._basis[k], self._columns[k]
            found[:, [k]] = coefficient = _dots(vector, target) / _dots(vector, column)
            target = target - coefficient * column
        return found

    def best_addition(
        self, grid: Matrix, factor: Matrix, target: Matrix, low: Any, high: Any
    ) -> Indices:
        """Return the row of the grid that helps each problem most, with a bounded coefficient.

        With r and φ the residuals of the target and of a row times the factor, a coefficient c
        lowers the sum of squares by 2c·φᵀr − c²‖φ‖². Matrix products give that for all the pairs.
        """
        whole = _products(factor**2, grid**2)
        squares = whole - sum(_products(q * factor, grid) ** 2 for q in self._basis)
        along = _products(self.residual(target) * factor, grid)
        least = EPSILON**0.5 * np.maximum(whole, EPSILON * (factor**2).max(axis=1, keepdims=True))
        ties = np.linspace(0, TIE_BREAK, len(grid))
        if np.isinf(low).all() and np.isinf(high).all():
            gains = along * along * np.where(squares > least, (1 - ties) / squares, 0.0)
        else:
            c = np.clip(along / squares, low, high)
            gains = c * (2 * along - c * squares)
            gains = np.where(squares > least, gains - np.abs(gains) * ties, -np.inf)
        return gains.argmax(axis=1)  # type: ignore[no-any-return]

    def with_addition(
        self, column: Matrix, target: Matrix, low: Any, high: Any
    ) -> tuple[Matrix, Matrix]:
        """Return the bounded coefficient of one more column, and then those of the others."""
        rest = self.residual(column)
        own = np.clip(np.nan_to_num(_dots(rest, target) / _dots(rest, rest)), low, high)
        return own, np.nan_to_num(self.coefficients(target - own * column))


class VariableProjection:
    """Fills in the linear parameters of guesses for one curve, whose points each have a weight.

    Attributes
    ----------
    linear : set of str
        The parameters to solve for.
    """

    def __init__(self, data: CurveData, recordings: Recordings) -> None:
        self._data, self._x, self._recordings = data, data.abscissa, recordings
        self.linear: set[str] = set()

    def solved(
        self, model: Model, guesses: Matrix, box: Box, focus: Part, tangents: Sequence[Any] = ()
    ) -> tuple[Matrix, Matrix]:
        """Return the guesses with their linear parameters filled in, and their weighted residuals.

        `focus` is as in `expansion`. `tangents` are further columns that may take up some residual.
        """
        guesses, residuals = guesses.copy(), []
        size = max(STACK_ENTRIES // (len(self._data.y) * (len(model.names) + 1)), 1)
        for stack in np.split(guesses, range(size, len(guesses), size)):
            base, named = expansion(model, _by_name(model, stack), focus, self.linear, self._values)
            *columns, target = self._weighted([*named.values(), *tangents, self._data.y - base])
            where = [model.names.index(name) for name in named]
            c = ridge_fit(columns, target, [len(column) == 1 for column in columns])
            own = c[:, : len(where)]
            stack[:, where] = own[:] = np.clip(own, box.lower[where], box.upper[where])
            for k, column in enumerate(columns):
                target = target - c[:, [k]] * column
            residuals.append(np.broadcast_to(target, (len(stack), target.shape[1])))
        return guesses, np.concatenate(residuals)

    def detect_linear(self, part: Part, name: str, guesses: Matrix) -> None:
        """Count a parameter as linear if the part's values at these guesses bear that out."""
        values = _by_name(part, guesses)
        self.linear.add(name)
        base, columns = expansion(part, values, part, self.linear, self._values)
        terms = [values[key] * column for key, column in columns.items()]
        actual = self._values(part, values)
        # Each column is a difference, which carries the rounding of the base.
        size = sum(map(np.abs, terms)) + np.abs(base) * (1 + sum(abs(values[k]) for k in columns))
        error = np.abs(base + sum(terms) - actual)
        agrees = (error <= EPSILON**0.75 * size) | ~np.isfinite(actual)
        if not (agrees.all() and np.nan_to_num(columns[name]).any()):
            self.linear.remove(name)

    def _weighted(self, vectors: list[Any]) -> list[Matrix]:
        """Return real weighted rows, with any imaginary parts after the real ones."""
        rows = [np.atleast_2d(vector * self._data.weights) for vector in vectors]
        if any(map(np.iscomplexobj, rows)):
            return [np.hstack([row.real, row.imag]) for row in rows]
        return rows

    def _values(self, model: Model, values: Mapping[str, Any]) -> Any:
        own = [values[name] for name in model.names]
        if self._x is not None and not has_function(model):
            return model.evaluate(self._x, *own)
        rows = np.column_stack(np.broadcast_arrays(*map(np.ravel, own)))
        if (recording := self._recordings.of(model)) is not None:
            return recording.tape().values(np.ascontiguousarray(rows, float))
        return np.array([self._values_or_nan(model, row) for row in rows])

    def _values_or_nan(self, model: Model, values: Vector) -> Any:
        try:
            return model_at_points(model, self._data, values)
        except DOMAIN_ERRORS:
            return np.full(len(self._data.y), np.nan)


def expansion(
    model: Model,
    values: Mapping[str, Any],
    focus: Part,
    linear: Set[str],
    evaluate: Callable[[Model, Mapping[str, Any]], Any],
) -> tuple[Any, dict[str, Any]]:
    """Return b, and φ by name. A product is linear in one factor, by choice that with `focus`."""
    if not isinstance(model, Composite):
        unknown = [name for name in model.names if name in linear]
        if isinstance(model, Convolved):  # which is linear in whatever the model within it is
            unknown = [*expansion(model.model, values, focus, linear, lambda *_: 1.0)[1]]
        zeroed, one = {**values, **dict.fromkeys(unknown, np.float64(0))}, np.float64(1)
        base = evaluate(model, zeroed)
        return base, {name: evaluate(model, zeroed | {name: one}) - base for name in unknown}
    first, second = model.left, model.right
    if isinstance(model, Sum):
        base, columns = expansion(first, values, focus, linear, evaluate)
        other_base, other_columns = expansion(second, values, focus, linear, evaluate)
        return base + other_base, columns | other_columns
    if linear.isdisjoint(first.names) or (
        focus in second.parts() and not linear.isdisjoint(second.names)
    ):
        first, second = second, first
    base, columns = expansion(first, values, focus, linear, evaluate)
    factor = evaluate(second, values)
    return base * factor, {name: column * factor for name, column in columns.items()}


def ridge_fit(columns: list[Matrix], target: Matrix, common: list[bool]) -> Matrix:
    """Return the coefficients of columns that may be of any size, or coincide.

    Those that the problems may have in `common` go first, to be orthogonalized only once.
    """
    n, m = len(columns), target.shape[1]
    order = sorted(range(n), key=lambda k: not common[k])
    *padded, padded_target = (np.zeros((len(a), m + n)) for a in (*columns, target))
    padded_target[:, :m] = target
    sizes = np.empty((max(map(len, [*columns, target])), n))
    for k, column in enumerate(columns):
        size = np.abs(column).max(axis=1, keepdims=True)
        size[size == 0] = 1.0
        padded[k][:, :m], padded[k][:, m + k], sizes[:, [k]] = column / size, RIDGE * m**0.5, size
    found = Projection([padded[k] for k in order]).coefficients(padded_target)
    return found[:, np.argsort(order)] / sizes


def _by_name(model: Model, guesses: Matrix) -> dict[str, Any]:
    """Return each parameter as a column, or as a number if it is the same in all the guesses."""
    same = (guesses == guesses[0]).all(axis=0)
    return {
        name: guesses[0, j] if same[j] else guesses[:, [j]] for j, name in enumerate(model.names)
    }


def _dots(a: Matrix, b: Matrix) -> Matrix:
    return np.einsum("ij,ij->i", a, b)[:, None]  # type: ignore[no-any-return]


def _products(rows: Matrix, grid: Matrix) -> Matrix:
    """Return ``rows @ grid.T``, in pieces too small for BLAS to start threads if they can be.

    Those would go on spinning, on the cores that the fits need next.
    """
    size = SERIAL_PRODUCTS // grid.size
    if not 8 <= size < len(rows):
        return rows @ grid.T
    return np.concatenate([rows[k : k + size] @ grid.T for k in range(0, len(rows), size)])
