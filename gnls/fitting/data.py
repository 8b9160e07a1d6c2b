"""The data of `fit`, checked against each other and against the model.

A ready-made part needs x to be one real variable, and may move its origin.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..api.curve_data import CurveData, curve_data, independent_variable
from ..api.curve_residuals import CurveResiduals
from ..intake.arguments import Intake, as_variables, suited, trial_at
from ..intake.columns import is_column
from ..intake.labels import require_same_coordinates
from ..intake.tables import is_table
from ..intake.times import holds_times, in_seconds, numpy_times
from ..intake.units import for_units
from ..linalg.arrays import first_entry
from ..models.convolution import convolutions
from ..models.function import Function
from ..models.images import Gaussian2D
from ..models.model import FromOrigin, Model, Part
from ..models.polynomials import Constant
from ..problem.tracing import AGREEMENT
from .parameters import Parameters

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
    start = parameters.box.filled(parameters.start)
    start = start.reshape(-1, len(model.names))[0] if start.size else np.ones(len(model.names))

    def with_units(part: Part) -> Part:
        if not isinstance(part, Function):
            return part
        values, bare = trial_at(start[model.positions(part)]), independent_variable(x, "x")

        def trial(function: Any, x: Any) -> Any:
            return values(part.calling(function).evaluate, x)

        return part.calling(for_units(part.function, bare, given.x_unit, given.y_unit, trial))

    model = (model.rebuilt(with_units) or model) if given.has_units else model
    if own and holds_times(x) and not _takes_own_times(model, x, start):
        x = numpy_times(x)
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
    return own and not convolutions(model)


def _takes_own_times(model: Model, x: Any, start: Any) -> bool:
    """Whether the times of a library such as pandas go to a function as they are."""
    if is_table(x) or (isinstance(x, np.ndarray) and x.dtype.kind in "mM"):
        return True
    values = trial_at(start)(model.evaluate, x)
    return values is not None and not holds_times(values)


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
        if (x := places_for(part, data)) is None:
            raise _unsuitable(part, data)
        if not part.takes_negative_x and x.min() < 0:
            entry = first_entry(data.x, data.x == x[x < 0][0], "x")
            raise ValueError(f"{part!r} needs `x` that is not negative, but {entry}.")
        if isinstance(part, FromOrigin):
            return part.near(x, is_pinned(part, mentioned))
        return part

    return model.rebuilt(adapted) or model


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


def points_of(data: CurveData, chosen: Any) -> CurveData:
    """Return some points of data whose x, if any, has just those that count along its last axis."""
    x, y, weights = (None if a is None else a[..., chosen] for a in (data.x, data.y, data.weights))
    assert y is not None
    return CurveData.of_points(x, y, weights)


def places_for(model: Model, data: CurveData) -> Any:
    """Return the x of the points that count as ready-made parts take it, or None if they cannot."""
    is_image = any(isinstance(part, Gaussian2D) for part in model.parts())
    return data.plane if is_image else data.abscissa
