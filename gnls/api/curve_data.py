"""The data of a curve fit: which points count, and how they are weighted.

A point is left out if it is masked, if its `sigma` is infinite or, on request, if it is NaN.
`sigma` is one deviation, one for each point, or a covariance matrix, whose Cholesky factor then
whitens the residuals.
"""

from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf

from ..intake.columns import as_numbers, warn_if_rounded
from ..intake.labels import require_same_order, span_a_grid
from ..intake.tables import WithGaps, rows_of
from ..linalg.arrays import (
    FLOAT,
    Mask,
    Matrix,
    Vector,
    first_entry,
    is_finite,
    is_masked,
    real_array,
    symmetric_array,
)
from ..sparse.conversion import full_array, weighted_rows

NO_POINTS = "has no points left: each is missing or has infinite `sigma`."
NO_SIGMA = (
    "A `sigma` of `np.inf` leaves a point out. For counts, use `fit` or `fit_many` with "
    '`noise="poisson"` and no `sigma`.'
)


class NoPointsError(ValueError):
    """Every point is left out."""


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
    cholesky : ndarray or None
        The lower Cholesky factor of a covariance matrix.
    used : ndarray or None
        Which of the caller's points count, or None for all.
    dims : tuple or None
        The names of the dimensions of a labelled y.
    floor : float or None
        That of the deviance residuals, if the values are counts.
    sigma_x : ndarray or None
        The standard deviation of each entry of x.
    x_unit, y_unit : str, tuple or None
        The units that they came in, with one for each of several variables.
    epoch : numpy.datetime64 or None
        What dates count from, if not from 1970.
    """

    x: Any
    y: NDArray[Any]
    shape: tuple[int, ...]
    kept: Mask | None
    weights: Vector | None
    cholesky: Matrix | None
    used: Mask | None = None
    dims: tuple[Any, ...] | None = None
    floor: float | None = None
    sigma_x: Any = None
    x_unit: Any = None
    y_unit: Any = None
    epoch: Any = None

    @classmethod
    def of_points(cls, x: Any, y: NDArray[Any], weights: Vector | None = None) -> "CurveData":
        """Return data whose points all count, with y a vector."""
        return cls(x, y, y.shape, None, weights, None)

    @property
    def abscissa(self) -> Vector | None:
        """The x of each point that counts, or None unless x is one real variable."""
        if not (isinstance(self.x, np.ndarray) and self.x.dtype.kind == "f"):
            return None
        try:
            every: Vector = np.broadcast_to(self.x, self.shape).ravel()
        except ValueError:
            return None
        return every if self.kept is None else every[self.kept]

    @property
    def plane(self) -> Matrix | None:
        """The coordinates of each point that counts as two rows, or None unless x is a pair."""
        try:
            across, down = (np.broadcast_to(np.asarray(each, float), self.shape) for each in self.x)
        except (TypeError, ValueError):
            return None
        every = np.array([across.ravel(), down.ravel()])
        return every if self.kept is None else every[:, self.kept]

    @property
    def deviations(self) -> Vector | None:
        """The `sigma` of each point that counts, or None if there was none."""
        if self.cholesky is not None:
            return np.linalg.norm(self.cholesky, axis=1)  # type: ignore[no-any-return]
        return None if self.weights is None else 1 / self.weights

    def sizes(self, rows: Any = slice(None)) -> Vector:
        """Return what the rounding of some residuals is in proportion to."""
        weights = self.weights if self.cholesky is None else 1 / self.cholesky.diagonal()
        sizes: Vector = np.abs(self.y[rows]) if self.floor is None else np.sqrt(self.y[rows])
        return sizes if weights is None else sizes * weights[rows]

    def whitened(self, residuals: Any) -> Any:
        """Return residuals, or the rows of their Jacobian, with unit variance."""
        if self.cholesky is not None:
            rows = full_array(residuals)
            return solve_triangular(self.cholesky, rows, lower=True, check_finite=False)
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
    xdata, gaps = _table_gaps(xdata, x_name, nan_policy)
    x, y = independent_variable(xdata, x_name), _numbers(ydata, y_name)
    if not y.size:
        raise ValueError(f"`{y_name}` must not be empty.")
    dims = getattr(ydata, "dims", None)
    if dims is not None:
        require_same_order(sigma, "`sigma`", dims, y.shape)
        require_same_order(None if x is xdata else xdata, f"`{x_name}`", dims, y.shape)
    unused = _unused(ydata, y, y_name, y.shape, nan_policy)
    deviations = None if sigma is None else _numbers(sigma, "sigma")
    if deviations is not None:
        unused = _either(unused, _weightless(sigma, deviations, y.shape))
    numeric = isinstance(x, np.ndarray) and x.dtype.kind in "fc"
    gaps = _unused(xdata, x, x_name, y.shape, nan_policy) if numeric else gaps
    unused = _either(unused, gaps)
    if numeric and (nan_policy is None if check_finite is None else check_finite):
        _require_finite(x, x_name, unused)
    _require_finite(y, y_name, unused)  # the residuals could not be finite, whatever was asked
    kept = None if unused is None else ~unused.ravel()
    if kept is not None and not kept.any():
        raise NoPointsError(f"`{y_name}` {NO_POINTS}")
    weights, cholesky = (
        (None, None) if deviations is None else _weighting(deviations, y.shape, kept)
    )
    if kept is None:
        return CurveData(x, y.ravel(), y.shape, None, weights, cholesky, None, dims)
    if gaps is not None and not numeric:
        return CurveData(rows_of(x, kept), y[kept], y[kept].shape, None, weights, cholesky, kept)
    if (numeric and y.ndim == 1 and x.shape[-1:] == y.shape) and (
        gaps is not None or not np.isfinite(x).all() or (cut_at_nan and np.isnan(y).any())
    ):
        return CurveData(x[..., kept], y[kept], y[kept].shape, None, weights, cholesky, kept)
    return CurveData(x, y.ravel()[kept], y.shape, kept, weights, cholesky, kept, dims)


def _table_gaps(xdata: Any, name: str, nan_policy: str | None) -> tuple[Any, Mask | None]:
    if not isinstance(xdata, WithGaps):
        return xdata, None
    if nan_policy != "omit":
        raise ValueError(
            f"`{name}` must not contain NaNs, but {name}{xdata.entry} is nan. To leave out such "
            'points, pass `nan_policy="omit"`.'
        )
    return xdata.table, xdata.gaps


def independent_variable(xdata: Any, name: str) -> Any:
    """Return an array for a sequence or a column of numbers, and anything else as it is.

    As in SciPy, times count in their own unit, and numerals as the numbers that they spell.
    """
    if type(xdata) is np.ndarray and xdata.dtype is FLOAT:
        return xdata.copy("K")
    if span_a_grid(xdata):
        return xdata
    if not isinstance(xdata, np.ndarray | list | tuple):
        kind = getattr(getattr(xdata, "dtype", None), "kind", "?")
        if getattr(xdata, "ndim", 0) != 1 or kind not in "fciu":
            return xdata
    try:
        array = np.asarray(xdata)
        if array.dtype.kind in "mM":
            numbers = np.where(np.isnat(array), np.nan, array.astype(float))
        else:
            numbers = _numbers(as_numbers(xdata, name), name)
    except ValueError:
        return xdata  # such as arrays of several lengths, which only the model need understand
    if array.dtype.kind in "mMiu":
        warn_if_rounded(array, numbers, name)
    return numbers


def _numbers(value: Any, name: str) -> NDArray[Any]:
    if type(value) is np.ndarray and value.dtype is FLOAT:
        return value.copy("K")
    value = value.data if isinstance(value, np.ma.MaskedArray) else value
    try:
        if np.iscomplexobj(value):
            return np.array(value, complex)
    except ValueError:
        pass  # a ragged list, which the next line describes
    return real_array(value, name)


def _unused(
    given: Any, array: NDArray[Any], name: str, shape: tuple[int, ...], nan_policy: str | None
) -> Mask | None:
    """Mark the points that this array says are missing, or return None if there are none."""
    parts = given if isinstance(given, tuple | list) and array.ndim > 1 else [given]
    missing = None
    if any(map(is_masked, parts)):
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
    if is_finite(array):
        return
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


def _weightless(sigma: Any, array: NDArray[Any], shape: tuple[int, ...]) -> Mask | None:
    """Mark the points whose deviation is masked or infinite, which are no degrees of freedom."""
    missing = np.ma.getmaskarray(sigma) if np.ma.is_masked(sigma) else np.isinf(array)
    if array.size == 1 and missing.any():
        return np.ones(shape, bool)
    if array.size != prod(shape) or not missing.any():
        return None
    return np.asarray((missing | np.isinf(array)).reshape(shape))


def _weighting(
    array: NDArray[Any], shape: tuple[int, ...], kept: Mask | None
) -> tuple[Vector | None, Matrix | None]:
    """Return the weights for standard deviations, or the factor of a covariance matrix."""
    m = prod(shape)
    if array.dtype.kind == "c":
        raise ValueError("`sigma` must be real. It applies to both parts of complex data.")
    is_variance = m == 1 and array.shape == (1, 1) != shape
    if (array.size == 1 and not is_variance) or array.shape in (shape, (m,)):
        sizes = np.abs(array, out=array).ravel()  # it is a copy
        faulty = ~(sizes > 0) if kept is None or array.size == 1 else ~(sizes > 0) & kept
        if faulty.any():
            entry = first_entry(array, faulty.reshape(array.shape), "sigma")
            raise ValueError(f"`sigma` must not be zero or NaN, but {entry}. {NO_SIGMA}")
        if array.size == 1:
            return np.full(m if kept is None else kept.sum(), 1 / sizes[0]), None
        sizes = sizes if kept is None else sizes[kept]
        return np.reciprocal(sizes, out=sizes), None
    if array.shape != (m, m):
        raise ValueError(
            f"`sigma` has incorrect shape {array.shape}. It must be a number, have the shape of "
            f"the data, {shape}, or be a covariance matrix of shape {(m, m)}."
        )
    rows = np.arange(m) if kept is None else np.flatnonzero(kept)
    if kept is not None:  # the rest is blanked and not cut out, so that errors name true indices
        array = np.where(kept & kept[:, None], array, 0.0)
    cholesky, failed = dpotrf(symmetric_array(array, "sigma")[np.ix_(rows, rows)], lower=1)
    if failed:
        row = rows[failed - 1]
        raise ValueError(f"`sigma` must be positive definite, but is not from row {row} on.")
    return None, cholesky
