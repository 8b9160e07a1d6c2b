"""The data of a curve fit: which points count, and how they are weighted."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

from ..linalg.arrays import Mask, Matrix, Vector, first_entry, real_array
from ..linalg.conversion import full_array, weighted_rows
from .labels import require_same_order, span_a_grid
from .sigma import weighting, weightless


class CurveData(NamedTuple):
    """Checked data.

    Attributes
    ----------
    x : object
        What the model is called with.
    y : ndarray
        The values that count, as a vector.
    shape : tuple
        The shape that the model should return.
    kept : ndarray or None
        Which of the model's values count, or None for all.
    weights : ndarray or None
        One over each standard deviation.
    root : ndarray or None
        The lower Cholesky factor of a covariance matrix.
    used : ndarray or None
        Which of the caller's points count, or None for all.
    dims : tuple or None
        The names of the dimensions of a labelled y.
    """

    x: Any
    y: NDArray[Any]
    shape: tuple[int, ...]
    kept: Mask | None
    weights: Vector | None
    root: Matrix | None
    used: Mask | None = None
    dims: tuple[Any, ...] | None = None

    def whitened(self, residuals: Any) -> Any:
        """Return residuals, or the rows of their Jacobian, with unit variance."""
        if self.root is not None:
            rows = full_array(residuals)
            return solve_triangular(self.root, rows, lower=True, check_finite=False)
        if self.weights is None:
            return residuals
        if residuals.ndim == 1:
            return residuals * self.weights
        return weighted_rows(residuals, self.weights)


def curve_data(
    xdata: Any,
    ydata: Any,
    sigma: Any,
    check_finite: bool | None,
    nan_policy: str | None,
    names: tuple[str, str] = ("xdata", "ydata"),
    *,
    cut_at_nan: bool = False,
) -> CurveData:
    """Check the data, and leave out the points that are masked, weightless or, if asked, NaN.

    The model still gets all of x, which a convolution needs. The points are cut out of it only if
    x has gaps of its own, or if y has a NaN and `cut_at_nan` asks for what SciPy does then.
    """
    if nan_policy not in (None, "raise", "omit"):
        raise ValueError(
            "`nan_policy='propagate'` is not supported by this function."
            if nan_policy == "propagate"
            else f"nan_policy must be one of {{None, 'raise', 'omit'}}, but is {nan_policy!r}."
        )
    x_name, y_name = names
    x, y = independent(xdata, x_name), _numbers(ydata, y_name)
    if not y.size:
        raise ValueError(f"`{y_name}` must not be empty.")
    dims = getattr(ydata, "dims", None)
    if dims is not None:
        require_same_order(sigma, "`sigma`", dims, y.shape)
        require_same_order(None if x is xdata else xdata, f"`{x_name}`", dims, y.shape)
    unused = _unused(ydata, y, y_name, y.shape, nan_policy)
    deviations = None if sigma is None else _numbers(sigma, "sigma")
    if deviations is not None:
        unused = _either(unused, weightless(sigma, deviations, y.shape))
    numeric, gaps = isinstance(x, np.ndarray) and x.dtype.kind in "fc", None
    if numeric:
        gaps = _unused(xdata, x, x_name, y.shape, nan_policy)
        unused = _either(unused, gaps)
        if nan_policy is None if check_finite is None else check_finite:
            _require_finite(x, x_name, unused)
    _require_finite(y, y_name, unused)  # the residuals could not be finite, whatever was asked
    kept = None if unused is None else ~unused.ravel()
    if kept is not None and not kept.any():
        raise ValueError(f"`{y_name}` has no points left: each is missing or has infinite `sigma`.")
    weights, root = (None, None) if deviations is None else weighting(deviations, y.shape, kept)
    if kept is None:
        return CurveData(x, y.ravel(), y.shape, None, weights, root, None, dims)
    if (numeric and y.ndim == 1 and x.shape[-1:] == y.shape) and (
        gaps is not None or not np.isfinite(x).all() or (cut_at_nan and np.isnan(y).any())
    ):
        return CurveData(x[..., kept], y[kept], y[kept].shape, None, weights, root, kept)
    return CurveData(x, y.ravel()[kept], y.shape, kept, weights, root, kept, dims)


def _numbers(value: Any, name: str) -> NDArray[Any]:
    value = value.data if isinstance(value, np.ma.MaskedArray) else value
    if hasattr(value, "to_numpy") and hasattr(value, "isna") and value.isna().any(axis=None):
        value = value.to_numpy(na_value=np.nan)
    try:
        if np.iscomplexobj(value):
            return np.array(value, complex)
    except ValueError:
        pass  # a ragged list, which the next line describes
    return real_array(value, name)


def independent(xdata: Any, name: str) -> Any:
    """Return an array for a sequence or a column of numbers, and anything else as it is.

    As in SciPy, times count in their own unit, and numerals as the numbers that they spell.
    """
    if span_a_grid(xdata):
        return xdata
    if isinstance(xdata, np.ndarray | list | tuple):
        try:
            array = np.asarray(xdata)
            if array.dtype.kind in "mM":
                return np.where(np.isnat(array), np.nan, array.astype(float))
            return array.astype(float) if array.dtype.kind in "US" else _numbers(xdata, name)
        except ValueError:
            return xdata  # such as arrays of several lengths, which only the model need understand
    numeric = getattr(xdata, "ndim", 0) == 1 and getattr(xdata.dtype, "kind", "?") in "fciu"
    return _numbers(xdata, name) if numeric else xdata


def _unused(
    given: Any, array: NDArray[Any], name: str, shape: tuple[int, ...], nan_policy: str | None
) -> Mask | None:
    """Mark the points that this array says are missing, or return None if there are none."""
    parts = given if isinstance(given, tuple | list) and array.ndim > 1 else [given]
    missing = None
    if any(map(np.ma.is_masked, parts)):
        missing = np.reshape([np.ma.getmaskarray(part) for part in parts], array.shape)
    if nan_policy is not None:
        nan = np.isnan(array) if missing is None else np.isnan(array) & ~missing
        if nan_policy == "raise" and nan.any():
            raise ValueError(f"The input contains nan values: {first_entry(array, nan, name)}.")
        missing = _either(missing, nan if nan.any() else None)
    return None if missing is None else _points_of(missing, shape, name)


def _points_of(missing: Mask, shape: tuple[int, ...], name: str) -> Mask:
    """Reduce a mask over several variables to one over the points."""
    if missing.shape[missing.ndim - len(shape) :] == shape:
        return np.asarray(missing.reshape(-1, *shape).any(axis=0))
    if missing.shape[: len(shape)] == shape:
        return np.asarray(missing.reshape(*shape, -1).any(axis=-1))
    raise ValueError(
        f"`{name}` has missing entries, but its shape {missing.shape} does not say which points of "
        f"the data, of shape {shape}, they belong to."
    )


def _either(first: Mask | None, second: Mask | None) -> Mask | None:
    return second if first is None else first if second is None else first | second


def _require_finite(array: NDArray[Any], name: str, unused: Mask | None) -> None:
    finite = np.isfinite(array)
    if unused is not None and array.shape[array.ndim - unused.ndim :] == unused.shape:
        finite |= unused
    elif unused is not None and array.shape[: unused.ndim] == unused.shape:
        finite |= unused.reshape(unused.shape + (1,) * (array.ndim - unused.ndim))
    if not finite.all():
        entry, nan = first_entry(array, ~finite, name), np.isnan(array[~finite][0])
        remedy = 'pass `nan_policy="omit"`' if nan else "mask them"
        raise ValueError(
            f"`{name}` must not contain infs or NaNs, but {entry}. To leave out such points, "
            f"{remedy}."
        )
