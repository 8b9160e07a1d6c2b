"""A model and its data, as the residual function that the solver takes.

The compiled base class serves the usual case, real values that need only a subtraction and weights.
Any others are broadcast against y, cut to the points that count, and whitened here.
"""

from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np

from ..intake.labels import require_same_order
from ..linalg.arrays import EPSILON, Vector, expendable
from ..problem._differences import Misfit
from ..problem.residuals import Residuals, precision_of
from ..problem.sparsity import checked_pattern
from ..problem.tracing import Traced
from ..sparse.conversion import chosen_rows, jacobian_matrix, weighted_rows
from ..trace._tape import Tape, deviances
from ..trace.graph import Obstacle
from ..trace.recording import Recording, record_curve
from .curve_data import CurveData


class CurveResiduals(Misfit):
    """The weighted differences between a model and the data, as a function of the parameters."""

    def __init__(self, model: Callable[..., Any], data: CurveData) -> None:
        self._model, self._data, self._precision = model, data, EPSILON
        self._whole = data.kept is None and len(data.shape) == 1
        subtracts = data.cholesky is None and data.floor is None and data.y.dtype.kind == "f"
        super().__init__(model, data.x, data.y, data.weights, self._whole and subtracts)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return CurveResiduals, (self._model, self._data)  # for `workers` in other processes

    def unusual(self, values: Any) -> Any:
        """Return the residuals for values of the model that need more than a subtraction."""
        data = self._data
        if not (self._whole and type(values) is np.ndarray and values.shape == data.shape):
            values = self._aligned(values)
        self._precision = precision_of(values.dtype)
        if data.floor is None:
            return data.whitened(values - data.y)
        if values.dtype.kind == "c":
            raise ValueError('With `noise="poisson"` the model must be real, but is complex.')
        return deviances(np.ma.filled(values, np.nan), data.y, data.floor)[0]

    def jacobian(self, jac: Callable[..., Any], transposed: bool, parameters: Vector) -> Any:
        """Return the Jacobian of the residuals, from the caller's one of the model."""
        data, n = self._data, len(parameters)
        value, m = jac(expendable(data.x), *parameters), prod(data.shape)
        value = np.transpose(value) if transposed else value
        if isinstance(value, np.ndarray) and (
            value.shape == (*data.shape, n) or value.size == m * n == m
        ):
            value = value.reshape(m, n)
        matrix = jacobian_matrix(value, (m if m > 1 else np.shape(value)[0], n))
        matrix = matrix if data.kept is None else chosen_rows(matrix, data.kept)
        if data.floor is None:
            return data.whitened(matrix)
        means = self._aligned(self._model(expendable(data.x), *parameters))
        return weighted_rows(matrix, deviances(means, data.y, data.floor)[1])

    def traced(self, start: Vector, insists: bool) -> Traced:
        """Trace the model."""
        return on_data(recorded(self._model, self._data, start, insists), self._data)

    def pattern(self, jac_sparsity: Any, n: int) -> Any:
        """Return the pattern of the residuals, from the caller's one for all the points."""
        rows = self._data.used
        if rows is None or isinstance(jac_sparsity, str):
            return jac_sparsity
        return chosen_rows(checked_pattern(jac_sparsity, (len(rows), n)), rows)

    def inform(self, residuals: Residuals) -> None:
        """Tell the solver how large the data are, since their rounding is in every residual."""
        residuals.note_data(self._data.sizes(), self._precision)

    def _aligned(self, value: Any) -> Any:
        """Return the model's values for the points that count, as a vector."""
        data = self._data
        require_same_order(value, "What the model returned", data.dims, data.shape)
        values = value if np.ma.is_masked(value) else np.asarray(value)
        if values.dtype.kind not in "fciubO" or value is None:
            raise ValueError(f"The model must return numbers, but returned {value!r}.")
        if data.shape in ((), (1,)) and data.kept is None:  # one value stands for every point
            return values.ravel()
        if values.ndim == 1 and _lists_axes(data):
            raise ValueError(
                f"The model must return the shape of the data, {data.shape}, but returned shape "
                f"{values.shape}. If x holds the axes of a grid, pass `np.meshgrid` of them."
            )
        if len(data.shape) == 1 and values.shape == (*data.shape, 1):
            values = values[:, 0]  # as from a table of one column
        if values.shape != data.shape:
            try:
                values = np.broadcast_to(values, data.shape)
            except ValueError:
                raise ValueError(
                    f"The model must return the shape of the data, {data.shape}, but returned "
                    f"shape {values.shape}."
                ) from None
        if data.kept is None:
            return values.ravel()
        chosen = values.ravel()[data.kept]
        # A root of a negative x that is left out does not make the model a complex one.
        stray = values.dtype.kind == "c" and values.imag.any() and not chosen.imag.any()
        return chosen.real if stray else chosen


def recorded(
    model: Callable[..., Any],
    data: CurveData,
    start: Vector,
    insists: bool,
    free: Any = None,
    varies: bool = False,
) -> Recording:
    """Trace a model at the points that count."""
    if data.y.dtype.kind == "c":
        raise Obstacle("the data are complex")
    return record_curve(model, data.x, start, data.shape, data.kept, insists, free, varies)


def on_data(recording: Recording, data: CurveData) -> Traced:
    """Return the residuals of a traced model."""
    whiten = None if data.cholesky is None else data.whitened
    return Traced(recording, tape_on(recording, data), whiten)


def tape_on(recording: Recording, data: CurveData) -> Tape:
    """Return a tape for the residuals, but for any covariance."""
    return recording.tape(data.y, data.weights).for_counts(data.floor)


def _lists_axes(data: CurveData) -> bool:
    """Whether x could be the axes of a square y, so that a row of values would fit by accident."""
    rank, sides = len(data.shape), set(data.shape)
    square = rank > 1 and len(sides) == 1 and rank not in sides
    return square and getattr(data.x, "shape", None) == (rank, *sides)
