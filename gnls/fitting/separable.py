"""Judges many starts at once, each with the best values of the parameters that enter linearly.

With the other parameters set, a model is b + Σ cⱼφⱼ. One QR of [φ, y − b] for each start gives its
coefficients c. In a product only one factor's parameters can be among them.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..api.curve_data import CurveData
from ..linalg.arrays import EPSILON, Matrix, Vector
from ..models.function import Function, has_function
from ..models.model import Composite, Model, Part, Sum
from ..problem.bounds import Box
from .data import model_at_points
from .problem import DOMAIN_ERRORS

# Added below the columns, as a share of their length, for those that coincide. Near the root of the
# rounding error, it keeps that error out of the coefficients without biasing them.
RIDGE = 2 * EPSILON**0.5
# The most entries in the matrices that are factored together.
BATCH = 2**21


class Expansion(NamedTuple):
    """b, and φ by name. Each is a vector over the points, or has a row for each start."""

    base: Any
    columns: dict[str, Any]


class Separable:
    """Data with a weight for each point, and the names of the parameters to solve for."""

    def __init__(self, data: CurveData) -> None:
        self._data, self._x = data, data.abscissa
        self.linear: set[str] = set()

    def solved(
        self, model: Model, table: Matrix, box: Box, focus: Part, slack: Sequence[Any] = ()
    ) -> tuple[Matrix, Matrix]:
        """Return the starts with their linear parameters filled in, and their weighted residuals.

        In a product, the factor that holds `focus` is the one solved for. `slack` holds further
        columns that may take up some of the residual.
        """
        rows = max(BATCH // (len(self._data.y) * (len(model.names) + 1)), 1)
        batches = [
            self._solved(model, table[first : first + rows].copy(), box, focus, slack)
            for first in range(0, len(table), rows)
        ]
        tables, residuals = zip(*batches, strict=True)
        return np.concatenate(tables), np.concatenate(residuals)

    def try_linear(self, part: Function, name: str, table: Matrix) -> None:
        """Count a parameter as linear if the function's values at these starts bear that out."""
        values = _by_name(part, table)
        self.linear.add(name)
        base, columns = self._expansion(part, values, part)
        terms = [values[key] * column for key, column in columns.items()]
        actual = self._values(part, values)
        # Each column is a difference, which carries the rounding of the base.
        size = sum(map(np.abs, terms)) + np.abs(base) * (1 + sum(abs(values[k]) for k in columns))
        error = np.abs(base + sum(terms) - actual)
        agrees = (error <= EPSILON**0.75 * size) | ~np.isfinite(actual)
        if not (agrees.all() and np.nan_to_num(columns[name]).any()):
            self.linear.remove(name)

    def _solved(
        self, model: Model, table: Matrix, box: Box, focus: Part, slack: Sequence[Any]
    ) -> tuple[Matrix, Matrix]:
        base, columns = self._expansion(model, _by_name(model, table), focus)
        vectors = [*columns.values(), *slack, self._data.y - base]
        count, n = len(table), len(vectors) - 1
        system = np.stack([np.broadcast_to(v, (count, len(self._data.y))) for v in vectors], axis=1)
        if self._data.weights is not None:
            system = system * self._data.weights
        if system.dtype.kind == "c":
            system = np.concatenate([system.real, system.imag], axis=-1)
        sizes = np.abs(system[:, :n]).max(axis=-1)
        sizes[sizes == 0] = 1.0
        system[:, :n] /= sizes[..., None]
        ridge = np.broadcast_to(
            RIDGE * system.shape[-1] ** 0.5 * np.eye(n + 1, n), (count, n + 1, n)
        )
        usable = np.isfinite(system).all(axis=(1, 2))
        padded = np.concatenate([system, ridge], axis=-1)[usable]
        upper: Any = np.linalg.qr(padded.swapaxes(1, 2), mode="r")
        scaled = np.full((count, n), np.nan)
        scaled[usable] = np.linalg.solve(upper[:, :n, :n], upper[:, :n, n:])[..., 0]
        where = [model.names.index(name) for name in columns]
        coefficients = scaled / sizes
        own = coefficients[:, : len(where)]
        table[:, where] = own[:] = np.clip(own, box.lower[where], box.upper[where])
        fitted = (coefficients * sizes)[:, None] @ system[:, :n]
        return table, system[:, n] - fitted[:, 0]

    def _expansion(self, model: Model, values: Mapping[str, Any], focus: Part) -> Expansion:
        if isinstance(model, Part):
            unknown = [name for name in model.names if name in self.linear]
            zeroed = {**values, **dict.fromkeys(unknown, np.float64(0))}
            base = self._values(model, zeroed)
            one = np.float64(1)
            return Expansion(
                base, {name: self._values(model, zeroed | {name: one}) - base for name in unknown}
            )
        assert isinstance(model, Composite)
        first, second = model.left, model.right
        if isinstance(model, Sum):
            left, right = (self._expansion(side, values, focus) for side in (first, second))
            return Expansion(left.base + right.base, left.columns | right.columns)
        if self.linear.isdisjoint(first.names) or (
            focus in second.parts() and not self.linear.isdisjoint(second.names)
        ):
            first, second = second, first
        base, columns = self._expansion(first, values, focus)
        factor = self._values(second, values)
        return Expansion(base * factor, {name: phi * factor for name, phi in columns.items()})

    def _values(self, model: Model, values: Mapping[str, Any]) -> Any:
        own = [values[name] for name in model.names]
        if self._x is not None and not has_function(model):
            return model.evaluate(self._x, *own)
        rows = np.column_stack(np.broadcast_arrays(*map(np.ravel, own)))
        return np.array([self._probe(model, row) for row in rows])

    def _probe(self, model: Model, values: Vector) -> Any:
        try:
            return model_at_points(model, self._data, values)
        except DOMAIN_ERRORS:
            return np.full(len(self._data.y), np.nan)


def _by_name(model: Model, table: Matrix) -> dict[str, Any]:
    """Return each parameter as a column, or as a number if it is the same in all the starts."""
    same = (table == table[0]).all(axis=0)
    return {name: table[0, j] if same[j] else table[:, [j]] for j, name in enumerate(model.names)}
