"""The meanings of `sigma`: one deviation, one for each point, or a covariance matrix."""

from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpotrf

from ..linalg.arrays import Mask, Matrix, Vector, first_entry, symmetric_array


def weightless(sigma: Any, array: NDArray[Any], shape: tuple[int, ...]) -> Mask | None:
    """Mark the points whose deviation is masked or infinite, which are no degrees of freedom."""
    missing = np.ma.getmaskarray(sigma) if np.ma.is_masked(sigma) else np.isinf(array)
    if array.size == 1 and missing.any():
        return np.ones(shape, bool)
    if array.size != prod(shape) or not missing.any():
        return None
    return np.asarray((missing | np.isinf(array)).reshape(shape))


def weighting(
    array: NDArray[Any], shape: tuple[int, ...], kept: Mask | None
) -> tuple[Vector | None, Matrix | None]:
    """Return the weights for standard deviations, or the root of a covariance matrix."""
    m = prod(shape)
    if array.dtype.kind == "c":
        raise ValueError("`sigma` must be real. It applies to both parts of complex data.")
    if array.size == 1 or array.shape in (shape, (m,)):
        every = np.broadcast_to(array.ravel(), m)
        faulty = ~(np.abs(every) > 0) if kept is None else ~(np.abs(every) > 0) & kept
        if faulty.any():
            marks = faulty.reshape(array.shape) if array.size > 1 else np.ones(array.shape, bool)
            entry = first_entry(array, marks, "sigma")
            raise ValueError(f"`sigma` must not be zero or NaN, but {entry}.")
        return 1 / np.abs(every if kept is None else every[kept]), None
    if array.shape != (m, m):
        raise ValueError(
            f"`sigma` has incorrect shape {array.shape}. It must be a number, have the shape of "
            f"the data, {shape}, or be a covariance matrix of shape {(m, m)}."
        )
    rows = np.arange(m) if kept is None else np.flatnonzero(kept)
    if kept is not None:  # the rest is blanked and not cut out, so that errors name true indices
        array = np.where(kept & kept[:, None], array, 0.0)
    root, failed = dpotrf(symmetric_array(array, "sigma")[np.ix_(rows, rows)], lower=1)
    if failed:
        row = rows[failed - 1]
        raise ValueError(f"`sigma` must be positive definite, but is not from row {row} on.")
    return None, root
