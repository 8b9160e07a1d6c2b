"""The uncertainty of the fitted curve, and of a new measurement, by linear propagation."""

from typing import Any

import numpy as np

from ..api.curve_data import CurveData
from ..linalg.arrays import Matrix, Vector, first_entry, real_array
from ..problem.derivatives import Differences
from ..problem.layouts import layout_for
from ..problem.residuals import Residuals
from .errors import Errors
from .problem import Problem


def curve_errors(problem: Problem, values: Vector, errors: Errors, x: Any, curve: Any) -> Any:
    """Return the standard error of the curve at x, and for a complex one that of each part."""
    defined, spread = np.isfinite(curve), np.full(curve.shape, np.nan, np.result_type(curve, float))
    if defined.any():
        with np.errstate(all="ignore"):
            parts = errors.propagated(_gradients(problem, values, x, defined))
        count = defined.sum()
        spread.real[defined] = parts[:count]
        if np.iscomplexobj(curve):
            spread.imag[defined] = parts[count:]
    return spread


def noise_at(data: CurveData, x: Any, sigma: Any, shape: tuple[int, ...]) -> Any:
    """Return the `sigma` of new measurements: as given, or else taken from that of the data."""
    if sigma is not None:
        return _checked_sigma(sigma, shape)
    known, places = data.deviations, data.abscissa
    if known is None or (known == known[0]).all():
        return 1.0 if known is None else known[0]
    if np.prod(shape) == np.prod(data.shape) and (x is data.x or np.array_equal(x, data.x)):
        if data.kept is None:
            return known.reshape(shape)
        every = np.full(shape, np.nan) if places is None else _interpolated(x, places, known)
        every = np.broadcast_to(every, shape).flatten()
        every[data.kept] = known
        return every.reshape(shape)
    if places is None:
        raise ValueError(
            "The points were weighted unequally, so a prediction band at other x needs `sigma`, "
            "the standard deviation of the new measurements."
        )
    return _interpolated(x, places, known)


def _interpolated(x: Any, places: Vector, known: Vector) -> Any:
    distinct, members = np.unique(places, return_inverse=True)
    return np.interp(x, distinct, np.sqrt(np.bincount(members, known**2) / np.bincount(members)))


def _checked_sigma(sigma: Any, shape: tuple[int, ...]) -> Vector:
    array = real_array(sigma, "sigma")
    if (faulty := ~(array >= 0)).any():
        entry = first_entry(array, faulty, "sigma")
        raise ValueError(f"`sigma` must not be negative or NaN, but {entry}.")
    if array.shape not in ((), shape):
        raise ValueError(f"`sigma` must be a number or have shape {shape}, not {array.shape}.")
    return array


def _gradients(problem: Problem, values: Vector, x: Any, defined: Any) -> Matrix:
    """Return a row of derivatives for each defined point, with any imaginary parts below."""
    model, box, n = problem.model, problem.box, len(values)
    curve = Residuals(lambda p: np.broadcast_to(model(x, *p), defined.shape)[defined], values)
    if problem.exact:
        rows = np.broadcast_to(model.jacobian(x, *values), (*defined.shape, n))[defined]
        matrix = curve.matching(rows, n)
    else:
        differences = Differences(curve, layout_for(None, curve, values, box), box, None, True)
        matrix = differences.at(values, curve.first)[0]
    return matrix / curve.unit  # type: ignore[no-any-return]
