"""The data of `fit`, checked against each other and against the model.

Dates and durations count in seconds, since in their own unit the times of a prediction could differ
in scale from the fit's. A ready-made part needs x to be one real variable, and may move its origin.
"""

from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from ..api.curve_data import CurveData, curve_data, independent_variable, require_same_coordinates
from ..api.curve_residuals import CurveResiduals
from ..intake.arguments import Intake, as_variables, holds_times, suited, trial_at
from ..intake.columns import is_column, warn_if_rounded
from ..intake.tables import is_table
from ..intake.units import for_units
from ..linalg._operator import norm
from ..linalg.arrays import first_entry
from ..models.convolution import is_convolved
from ..models.function import Function
from ..models.images import Gaussian2D
from ..models.model import FromOrigin, Model, Part
from ..models.polynomials import Constant
from ..problem.tracing import AGREEMENT
from .parameters import Parameters

# Long data are gone through so many points at a time.
STRETCH = 2**16
SECOND = np.timedelta64(1, "s")
# Dates get an epoch of their own if seconds from 1970 would be off by this share of their range.
ROUNDED = 1e-5


def checked_data(x: Any, y: Any, sigma: Any, nan_policy: str | None) -> CurveData:
    """Check the data, and leave out the points that are missing or have no weight."""
    require_same_coordinates(x, "x", y)
    require_same_coordinates(sigma, "sigma", y)
    return curve_data(in_seconds(x), y, sigma, True, nan_policy, names=("x", "y"))


def for_model(
    model: Model, given: Intake, parameters: Parameters, points: int | None
) -> tuple[Model, Intake]:
    """Return a model of plain numbers, and the data with x in the form that it takes.

    A table has so many `points` as rows. Dates become durations if they need an `epoch`.
    """
    if type(given.x) is np.ndarray and given.x.dtype.kind == "f" and not given.has_units:
        return model, given
    own = takes_tables(model)
    x = given.x if own else numpy_times(as_variables(given.x, "x"))
    epoch = _epoch(model, x, parameters.mentioned)
    x = x if epoch is None else x - epoch
    start = parameters.box.project(np.nan_to_num(parameters.start, nan=1.0))
    start = start.reshape(-1, len(model.names))[0] if start.size else np.ones(len(model.names))

    def with_units(part: Part) -> Part:
        if not isinstance(part, Function):
            return part
        values, bare = trial_at(start[model.positions(part)]), independent_variable(x, "x")

        def trial(function: Any, x: Any) -> Any:
            return values(part.calling(function).evaluate, x)

        return part.calling(for_units(part.function, bare, given.x_unit, given.y_unit, trial))

    model = (model.rebuilt(with_units) or model) if given.has_units else model
    if own and (is_table(x) or is_column(x)):
        x = suited(
            model.evaluate,
            x if is_table(x) else independent_variable(x, "x"),
            points,
            trial_at(start),
        )
    is_timed = isinstance(x, np.ndarray) and x.dtype.kind in "mM"
    return model, given._replace(x=x, epoch=epoch, x_unit="s" if is_timed else given.x_unit)


def takes_tables(model: Model) -> bool:
    """Whether x goes only to functions of the caller's own, which may take any form of it."""
    own = all(isinstance(part, Function | Constant) for part in model.parts())
    return own and not is_convolved(model)


def _epoch(model: Model, x: Any, mentioned: frozenset[str]) -> Any:
    """Return the time that dates should count from, if they are too fine to count from 1970."""
    if not (isinstance(x, np.ndarray) and x.dtype.kind == "M") or np.isnat(x).all():
        return None
    for part in model.parts():  # whose numbers may be meant as seconds from 1970
        has_origin = getattr(part, "origin", None) is not None
        if has_origin or not part.is_ready_made or part.prefix + "center" in mentioned:
            return None
    first, last = np.nanmin(x), np.nanmax(x)
    since, until = in_seconds(np.array([first]))[0], in_seconds(np.array([last]))[0]
    rounding = np.spacing(abs(since))
    return first if first < last and ROUNDED * (until - since) < rounding else None


def adapted_model(model: Model, data: CurveData, mentioned: frozenset[str]) -> Model:
    """Check that the ready-made parts can take this x, and bring their origins within reach.

    `mentioned` holds the parameters for which the caller has given numbers.
    """

    def adapted(part: Part) -> Part:
        if isinstance(part, Function | Constant):
            return part
        x = data.plane if isinstance(part, Gaussian2D) else data.abscissa
        if x is None:
            raise _unsuitable(part, data)
        if not part.takes_negative_x and x.min() < 0:
            entry = first_entry(data.x, data.x == x[x < 0][0], "x")
            raise ValueError(f"{part!r} needs `x` that is not negative, but {entry}.")
        if isinstance(part, FromOrigin):
            return part.near(x, is_pinned(part, mentioned))
        return part

    return (model.rebuilt(adapted) or model).laid_on(data.abscissa)


def _unsuitable(part: Part, data: CurveData) -> ValueError:
    wanted = (
        "two real numbers, as a pair of arrays,"
        if isinstance(part, Gaussian2D)
        else "one real number"
    )
    found = data.x if isinstance(data.x, np.ndarray) else np.asarray(data.x, object)
    return ValueError(
        f"{part!r} needs `x` to hold {wanted} for each entry of `y`, of shape {data.shape}, but it "
        f"has shape {found.shape} and type {found.dtype}."
    )


def is_pinned(part: FromOrigin, mentioned: frozenset[str]) -> bool:
    """Whether the caller has given a number whose meaning depends on the part's origin."""
    return any(part.prefix + name in mentioned for name in part.at_origin)


def model_at_points(model: Model, data: CurveData, values: Any) -> Any:
    """Return the model at each point that counts."""
    bare = data._replace(y=np.zeros(len(data.y)), weights=None, cholesky=None, floor=None)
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


def in_seconds(x: Any, epoch: Any = None) -> Any:
    """Return a range as an array, NumPy's times as seconds, and anything else as it is."""
    if isinstance(x, range) or isinstance(_first(x), np.datetime64 | np.timedelta64):
        x = np.asarray(x)
    if not (isinstance(x, np.ndarray) and x.dtype.kind in "mM"):
        return x
    times: Any = x
    if x.dtype.kind == "M":
        times = times.astype(np.promote_types(x.dtype, "M8[s]"))  # months have no one length
        times = times - (np.datetime64(0, "s") if epoch is None else epoch)
    seconds = np.asarray(times / SECOND)
    warn_if_rounded(x, seconds, "x")
    return seconds


def numpy_times(x: Any) -> Any:
    """Return the times of Python, pandas or xarray as NumPy's, and anything else as it is."""
    if hasattr(x, "jd1"):  # astropy's
        return x.datetime64 if hasattr(type(x), "now") else np.rint(1e9 * x.sec).astype("m8[ns]")
    if is_column(x) and not hasattr(getattr(x, "dtype", None), "kind"):  # as of Polars
        return np.asarray(x) if holds_times(x) else x
    if isinstance(_first(x), date | timedelta):
        return np.array([_numpy_time(each) for each in x]) if np.iterable(x) else _numpy_time(x)
    timed = hasattr(x, "to_numpy") and getattr(getattr(x, "dtype", None), "kind", "?") in "mM"
    return np.asarray(x, x.dtype.base) if timed else x  # in UTC, if they have a zone


def _first(x: Any) -> Any:
    objects = isinstance(x, np.ndarray) and x.dtype.kind == "O" and x.ndim == 1
    return x[0] if (objects or isinstance(x, list | tuple)) and len(x) else x


def _numpy_time(time: Any) -> Any:
    if hasattr(time, "to_numpy"):  # which keeps the nanoseconds of pandas
        return time.to_numpy()
    if isinstance(time, datetime) and time.tzinfo is not None:
        time = time.astimezone(UTC).replace(tzinfo=None)
    return np.timedelta64(time) if isinstance(time, timedelta) else np.datetime64(time)
