"""The data of `fit`, checked against each other and against the model.

Dates and durations count in seconds, since in their own unit the times of a prediction could differ
in scale from the fit's. A ready-made part needs x to be one real variable, and may move its origin.
"""

from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from ..api.curve_data import CurveData, curve_data, require_same_coordinates
from ..api.curve_residuals import CurveResiduals
from ..linalg._operator import norm
from ..linalg.arrays import first_entry
from ..models.function import Function
from ..models.model import FromOrigin, Model, Part
from ..models.polynomials import Constant
from ..models.trends import PowerLaw
from ..problem.tracing import AGREEMENT

# Long data are gone through so many points at a time.
STRETCH = 2**16


def checked_data(x: Any, y: Any, sigma: Any, nan_policy: str | None) -> CurveData:
    """Check the data, and leave out the points that are missing or have no weight."""
    require_same_coordinates(x, "x", y)
    require_same_coordinates(sigma, "sigma", y)
    return curve_data(in_seconds(x), y, sigma, True, nan_policy, names=("x", "y"))


def adapted_model(model: Model, data: CurveData, mentioned: frozenset[str]) -> Model:
    """Check that the ready-made parts can take this x, and bring their origins within reach.

    `mentioned` holds the parameters for which the caller has given numbers.
    """

    def adapted(part: Part) -> Part:
        if isinstance(part, Function | Constant):
            return part
        x = data.abscissa
        if x is None:
            found = np.asarray(data.x)
            raise ValueError(
                f"{part!r} needs `x` to hold one real number for each entry of `y`, of shape "
                f"{data.shape}, but it has shape {found.shape} and type {found.dtype}."
            )
        if isinstance(part, PowerLaw) and x.min() < 0:
            entry = first_entry(data.x, data.x == x[x < 0][0], "x")
            raise ValueError(f"{part!r} needs `x` that is not negative, but {entry}.")
        if isinstance(part, FromOrigin):
            return part.near(x, is_pinned(part, mentioned))
        return part

    return model.rebuilt(adapted) or model


def is_pinned(part: FromOrigin, mentioned: frozenset[str]) -> bool:
    """Whether the caller has given a number whose meaning depends on the part's origin."""
    return any(part.prefix + name in mentioned for name in part.at_origin)


def model_at_points(model: Model, data: CurveData, values: Any) -> Any:
    """Return the model at each point that counts."""
    bare = data._replace(y=np.zeros(len(data.y)), weights=None, cholesky=None)
    with np.errstate(all="ignore"):
        return CurveResiduals(model.evaluate, bare)(values)


def undefined_start(place: str, names: Sequence[str], start: Any) -> ValueError:
    """Return the error for a model that is not finite at some place with these values."""
    values = ", ".join(map("{} = {:g}".format, names, start))
    return ValueError(
        f"`model` is not finite at {place} with the start {values}. Give another in `p0`."
    )


def is_pointwise(model: Model, data: CurveData, values: Any, transposed: bool = False) -> bool:
    """Whether the model keeps its values at some points without the rest. See `points_of`."""
    middle = slice(len(data.y) // 4, len(data.y) - len(data.y) // 4, 2)
    every, some = (
        model_at_points(model, each._replace(x=each.x.T) if transposed else each, values)
        for each in (data, points_of(data, middle))
    )
    if not len(finite := every[np.isfinite(every)]):
        return True
    with np.errstate(all="ignore"):
        allowed = 1e-6 * np.abs(finite - finite[0]).max() + AGREEMENT * np.abs(finite).max()
        return not (np.abs(some - every[middle]) > allowed).any()


class Spread(NamedTuple):
    """The norm of the weights of some data, their mean, and their sum of squares about it."""

    weight: float
    mean: Any
    squares: float

    @classmethod
    def merged(cls, parts: Sequence["Spread"]) -> "Spread":
        """Return the spread of all their points."""
        weights, means, squares = map(np.array, zip(*parts, strict=True))
        among = spread_of(CurveData(None, means, means.shape, None, weights, None))
        return among._replace(squares=among.squares + squares.sum())


def spread_of(data: CurveData) -> Spread:
    """Return the spread of the data about the constant that fits them best."""
    if data.cholesky is None and len(data.y) > STRETCH:
        spans = (slice(first, first + STRETCH) for first in range(0, len(data.y), STRETCH))
        return Spread.merged([spread_of(points_of(data._replace(x=None), span)) for span in spans])
    ones, y = data.whitened(np.ones(len(data.y))), data.whitened(data.y - data.y[0])
    weight = norm(ones)
    shift = (ones / weight * y).sum() / weight
    return Spread(weight, data.y[0] + shift, float((np.abs(y - ones * shift) ** 2).sum()))


def points_of(data: CurveData, chosen: Any) -> CurveData:
    """Return some points of data whose x, if any, has just those that count along its last axis."""
    x, y, weights = (None if a is None else a[..., chosen] for a in (data.x, data.y, data.weights))
    assert y is not None
    return CurveData(x, y, y.shape, None, weights, None)


def in_seconds(x: Any) -> Any:
    """Return a range as an array, NumPy's times as seconds, and anything else as it is."""
    if isinstance(x, range) or isinstance(_first(x), np.datetime64 | np.timedelta64):
        x = np.asarray(x)
    if isinstance(x, np.ndarray) and x.dtype.kind in "mM":
        times: Any = x
        elapsed = times - np.datetime64(0, "s") if x.dtype.kind == "M" else times
        return np.asarray(elapsed / np.timedelta64(1, "s"))
    return x


def numpy_times(x: Any) -> Any:
    """Return the times of Python, pandas or xarray as NumPy's, and anything else as it is."""
    if isinstance(_first(x), date | timedelta):
        return np.array([_numpy_time(each) for each in x]) if np.iterable(x) else _numpy_time(x)
    timed = hasattr(x, "to_numpy") and getattr(getattr(x, "dtype", None), "kind", "?") in "mM"
    return np.asarray(x, x.dtype.base) if timed else x  # in UTC, if they have a zone


def times_for(model: Model, x: Any) -> Any:
    """Return x with `numpy_times`, unless it goes only to functions of the caller's own."""
    own = all(isinstance(part, Function | Constant) for part in model.parts())
    return x if own else numpy_times(x)


def _first(x: Any) -> Any:
    objects = isinstance(x, np.ndarray) and x.dtype.kind == "O" and x.ndim == 1
    return x[0] if (objects or isinstance(x, list | tuple)) and len(x) else x


def _numpy_time(time: Any) -> Any:
    if hasattr(time, "to_numpy"):  # which keeps the nanoseconds of pandas
        return time.to_numpy()
    if isinstance(time, datetime) and time.tzinfo is not None:
        time = time.astimezone(UTC).replace(tzinfo=None)
    return np.timedelta64(time) if isinstance(time, timedelta) else np.datetime64(time)
