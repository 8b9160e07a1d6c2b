"""A model and its data, as the residual function that the solver takes.

The compiled base class serves the usual case, real values that need only a subtraction and weights.
Any others are broadcast against y, cut to the points that count, and whitened here.
"""

from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np

from ..linalg.arrays import EPSILON, Vector, expendable
from ..problem._differences import Misfit
from ..problem.residuals import Residuals, precision_of
from ..problem.sparsity import checked_pattern
from ..problem.tracing import Traced
from ..sparse.conversion import chosen_rows, jacobian_matrix
from ..trace.graph import Obstacle
from ..trace.recording import Recording, record_curve
from .curve_data import CurveData, require_same_order


class CurveResiduals(Misfit):
    """The weighted differences between a model and the data, as a function of the parameters."""

    def __init__(self, model: Callable[..., Any], data: CurveData) -> None:
        self._model, self._data, self._precision = model, data, EPSILON
        self._whole = data.kept is None and len(data.shape) == 1
        plain = self._whole and data.cholesky is None and data.y.dtype.kind == "f"
        super().__init__(model, data.x, data.y, data.weights, plain)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return CurveResiduals, (self._model, self._data)  # for `workers` in other processes

    def unusual(self, values: Any) -> Any:
        """Return the residuals for values of the model that need more than a subtraction."""
        data = self._data
        if not (self._whole and type(values) is np.ndarray and values.shape == data.shape):
            values = self._aligned(values)
        self._precision = precision_of(values.dtype)
        return data.whitened(values - data.y)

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
        return data.whitened(matrix if data.kept is None else chosen_rows(matrix, data.kept))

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
        data = self._data
        weights = data.weights if data.cholesky is None else 1 / data.cholesky.diagonal()
        sizes = np.abs(data.y) if weights is None else np.abs(data.y) * weights
        residuals.note_data(sizes, self._precision)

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
    return Traced(recording, recording.tape(data.y, data.weights), whiten)


def _lists_axes(data: CurveData) -> bool:
    """Whether x could be the axes of a square y, so that a row of values would fit by accident."""
    rank, sides = len(data.shape), set(data.shape)
    square = rank > 1 and len(sides) == 1 and rank not in sides
    return square and getattr(data.x, "shape", None) == (rank, *sides)
