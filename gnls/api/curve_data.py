"""The data of a curve fit: which points count, and how they are weighted."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf

from ..linalg.arrays import Mask, Matrix, Vector, first_entry, real_array, symmetric_array
from ..linalg.conversion import chosen_rows, full_array, jacobian_matrix, weighted_rows
from ..problem._calls import call_unpacked
from ..problem.residuals import Residuals, precision_of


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
    """

    x: Any
    y: NDArray[Any]
    shape: tuple[int, ...]
    kept: Mask | None
    weights: Vector | None
    root: Matrix | None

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


class CurveResiduals:
    """The weighted differences between a model and the data, as a function of the parameters."""

    def __init__(self, model: Callable[..., Any], data: CurveData) -> None:
        self._model, self._data = model, data
        self._plain = data.kept is None and len(data.shape) == 1
        self._weighted = data.weights is not None or data.root is not None
        self._last: Any = None

    def __call__(self, parameters: Vector) -> Any:
        data = self._data
        values = call_unpacked(self._model, data.x, parameters)
        if not (self._plain and type(values) is np.ndarray and values.shape == data.shape):
            values = self._aligned(values)
        self._last = values.dtype
        return data.whitened(values - data.y) if self._weighted else values - data.y

    def jacobian(self, jac: Callable[..., Any], transposed: bool, parameters: Vector) -> Any:
        """Return the Jacobian of the residuals, from the caller's one of the model."""
        data, n = self._data, len(parameters)
        value, m = jac(data.x, *parameters), int(np.prod(data.shape))
        value = np.transpose(value) if transposed else value
        if isinstance(value, np.ndarray) and (
            value.shape == (*data.shape, n) or value.size == m * n == m
        ):
            value = value.reshape(m, n)
        matrix = jacobian_matrix(value, (m if m > 1 else np.shape(value)[0], n))
        return data.whitened(matrix if data.kept is None else chosen_rows(matrix, data.kept))

    def inform(self, residuals: Residuals) -> None:
        """Tell the solver how large the data are, since their rounding is in every residual."""
        data = self._data
        weights = data.weights if data.root is None else 1 / data.root.diagonal()
        sizes = np.abs(data.y) if weights is None else np.abs(data.y) * weights
        residuals.note_data(sizes, precision_of(self._last))

    def _aligned(self, value: Any) -> Any:
        """Return the model's values for the points that count, as a vector."""
        data = self._data
        values = value if np.ma.is_masked(value) else np.asarray(value)
        if values.dtype.kind not in "fciubO" or value is None:
            raise ValueError(f"The model `f` must return numbers, but returned {value!r}.")
        if data.shape in ((), (1,)) and data.kept is None:  # one value stands for every point
            return values.ravel()
        if values.shape != data.shape:
            try:
                values = np.broadcast_to(values, data.shape)
            except ValueError:
                raise ValueError(
                    f"The model `f` must return the shape of `ydata`, {data.shape}, but returned "
                    f"shape {values.shape}."
                ) from None
        return values.ravel() if data.kept is None else values.ravel()[data.kept]


def curve_data(
    xdata: Any, ydata: Any, sigma: Any, check_finite: bool | None, nan_policy: str | None
) -> CurveData:
    """Check the data, and leave out the points that are masked or, if asked, NaN."""
    if nan_policy not in (None, "raise", "omit"):
        raise ValueError(
            "`nan_policy='propagate'` is not supported by this function."
            if nan_policy == "propagate"
            else f"nan_policy must be one of {{None, 'raise', 'omit'}}, but is {nan_policy!r}."
        )
    y = _numbers(ydata, "ydata")
    if not y.size:
        raise ValueError("`ydata` must not be empty.")
    x = _independent(xdata)
    check = nan_policy is None if check_finite is None else bool(check_finite)
    unused = _unused(ydata, y, "ydata", y.shape, nan_policy)
    if np.ma.is_masked(sigma):
        unused = _either(unused, _points_of(np.ma.getmaskarray(sigma), y.shape))
    if isinstance(x, np.ndarray):
        unused = _either(unused, _unused(xdata, x, "xdata", y.shape, nan_policy))
        if check:
            _require_finite(x, "xdata", unused)
    _require_finite(y, "ydata", unused)  # the residuals could not be finite, whatever was asked
    kept = None if unused is None else ~unused.ravel()
    if kept is not None and not kept.any():
        raise ValueError("`ydata` has no points left once the masked and NaN ones are left out.")
    weights, root = (None, None) if sigma is None else _weighting(sigma, y.shape, kept)
    if kept is None:
        return CurveData(x, y.ravel(), y.shape, None, weights, root)
    if isinstance(x, np.ndarray) and y.ndim == 1 and x.shape[-1:] == y.shape:
        return CurveData(x[..., kept], y[kept], y[kept].shape, None, weights, root)
    return CurveData(x, y.ravel()[kept], y.shape, kept, weights, root)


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


def _independent(xdata: Any) -> Any:
    """Return an array for what is a sequence or a column of numbers, and anything else as it is."""
    if isinstance(xdata, np.ndarray | list | tuple):
        try:
            if np.asarray(xdata).dtype.kind in "fciubO":
                return _numbers(xdata, "xdata")
        except ValueError:
            pass  # such as arrays of several lengths, which only the model needs to understand
    elif getattr(xdata, "ndim", 0) == 1 and getattr(xdata.dtype, "kind", "") in (
        "f",
        "c",
        "i",
        "u",
    ):
        return _numbers(xdata, "xdata")
    return xdata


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


def _points_of(missing: Mask, shape: tuple[int, ...], name: str = "sigma") -> Mask:
    """Reduce a mask over several variables to one over the points."""
    if missing.shape[missing.ndim - len(shape) :] == shape:
        return np.asarray(missing.reshape(-1, *shape).any(axis=0))
    if missing.shape[: len(shape)] == shape:
        return np.asarray(missing.reshape(*shape, -1).any(axis=-1))
    raise ValueError(
        f"`{name}` has missing entries, but its shape {missing.shape} does not say which points of "
        f"`ydata`, of shape {shape}, they belong to."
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
        raise ValueError(
            f"`{name}` must not contain infs or NaNs, but {first_entry(array, ~finite, name)}. "
            'To leave out the points with a NaN, pass `nan_policy="omit"`.'
        )


def _weighting(
    sigma: Any, shape: tuple[int, ...], kept: Mask | None
) -> tuple[Vector | None, Matrix | None]:
    """Return the weights for standard deviations, or the root of a covariance matrix."""
    array, m = _numbers(sigma, "sigma"), int(np.prod(shape))
    if array.dtype.kind == "c":
        raise ValueError("`sigma` must be real. It applies to both parts of complex data.")
    if array.size == 1 or array.shape in (shape, (m,)):
        every = np.broadcast_to(array.ravel(), m)
        # An infinite deviation is a common way to give a point no weight. Signs do not matter.
        faulty = ~(np.abs(every) > 0) if kept is None else ~(np.abs(every) > 0) & kept
        if faulty.any():
            marks = faulty.reshape(array.shape) if array.size > 1 else np.ones(array.shape, bool)
            entry = first_entry(array, marks, "sigma")
            raise ValueError(f"`sigma` must not be zero or NaN, but {entry}.")
        return 1 / np.abs(every if kept is None else every[kept]), None
    if array.shape != (m, m):
        raise ValueError(
            f"`sigma` has incorrect shape {array.shape}. It must be a number, have the shape of "
            f"`ydata`, {shape}, or be a covariance matrix of shape {(m, m)}."
        )
    if kept is not None:  # the unit matrix stands in for the rest, so that errors name true indices
        array = np.where(kept & kept[:, None], array, np.eye(m) * np.nanmin(array.diagonal()[kept]))
    root, failed = dpotrf(symmetric_array(array, "sigma"), lower=1)
    if failed:
        raise ValueError(f"`sigma` must be positive definite, but is not from row {failed - 1} on.")
    return None, root if kept is None else root[np.ix_(kept, kept)]
