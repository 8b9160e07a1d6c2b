"""The arguments of `fit_many`, checked once for all the curves."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...intake.columns import as_numbers, is_labelled
from ...intake.labels import require_same_coordinates
from ...intake.times import in_seconds
from ...linalg.arrays import EPSILON, Mask, Matrix, Vector
from ...models.convolution import convolutions
from ...models.function import has_function
from ...models.model import FromOrigin, Model, require_known
from ...problem.bounds import Box
from ...problem.residuals import REFUSALS
from ..data import is_pinned, is_pointwise, model_at_points
from ..optional import computed, is_lazy
from ..problem import DOMAIN_ERRORS, CurveProblem
from .data import Curves, FitTemplate, Labels

# Curves have one spacing if their x differ by a constant, to this share of the range. Their ranges
# are alike if the least is the second share of the greatest.
ALIGNED, LIKE_RANGE = 1e-6, 0.5


def labels_of(x: Any, y: Any) -> Labels | None:
    """Return the labels of y. If x names one of its dimensions, the curves run along that one."""
    if not is_labelled(y):
        return None
    require_same_coordinates(x, "x", y)
    if is_labelled(x) and x.ndim == 1 and x.dims[0] in y.dims:
        y = y.transpose(..., x.dims[0])
    return Labels(y)


def checked_y(y: Any, is_real: bool) -> Any:
    """Return an array of numbers with at least one axis, without copying one that is."""
    if hasattr(y, "data_vars"):
        raise TypeError(
            f"`y` must be one array, but is a `Dataset`. Pass one of its variables, which are "
            f"{', '.join(map(repr, y.data_vars))}, or all as `y.to_dataarray()`."
        )
    y = _array(y, "y", "fiub" if is_real else "fciub")
    if np.isnan(y.shape).any():
        raise ValueError("`y` has chunks of unknown size. Call its `compute_chunk_sizes` first.")
    if not (y.ndim and y.shape[-1]):
        raise ValueError(f"`y` must have points along its last axis, but has shape {y.shape}.")
    return y


def checked_own_x(x: Any, y: Any) -> tuple[Any, Matrix]:
    """Return an x for each point of y, and rows with the least and the greatest of each curve."""
    x = _array(as_numbers(in_seconds(x if is_lazy(y) else computed(x)), "x"), "x", "fiu")
    try:
        every = _broadcast(x, y.shape)
    except ValueError:
        raise ValueError(
            f"With `x_per_curve=True`, `x` must have the shape of `y`, {y.shape}, but has shape "
            f"{x.shape}."
        ) from None
    if not x.size:
        return every, np.zeros((2, 1))
    x = x if x.ndim else x[None]
    finite = np.isfinite(x) & ~np.ma.getmask(x)
    ends = [np.where(finite, x, np.inf).min(axis=-1), np.where(finite, x, -np.inf).max(axis=-1)]
    low, high = np.ma.filled(computed(np.stack(ends)), np.nan).reshape(2, -1)
    if not (known := low <= high).any():
        raise ValueError("`x` must have some finite entries, but has none.")
    return every, np.array([low[known], high[known]])


def checked_sigma(sigma: Any, y: Any) -> tuple[Any, Any]:
    """Return the deviation of each point, or else the covariance matrix of every curve."""
    if sigma is None:
        return None, None
    sigma, shape = _array(sigma if is_lazy(y) else computed(sigma), "sigma", "fiub"), y.shape
    fits = all(
        size in (1, full) for size, full in zip(sigma.shape[::-1], shape[::-1], strict=False)
    )
    square = sigma.shape == (shape[-1], shape[-1])
    if fits and sigma.ndim <= len(shape) and not (square and _is_covariance(sigma)):
        return _broadcast(sigma, shape), None
    if square:
        return None, np.asarray(sigma)
    raise ValueError(
        f"`sigma` must broadcast to the shape of `y`, {shape}, or be the covariance matrix of one "
        f"curve, but has shape {sigma.shape}. For one value a curve, pass `sigma[..., None]`."
    )


def _is_covariance(matrix: Any) -> bool:
    """Whether a square is symmetric and positive definite, as no table of deviations would be."""
    if is_lazy(matrix) or np.ma.is_masked(matrix) or len(matrix) < 2:
        return False
    if not np.isfinite(matrix).all():
        return False
    # Looser than `symmetric_array`, so that a nearly symmetric one gets its error.
    if not np.allclose(matrix, matrix.T, rtol=1e-6, atol=1e-12 * np.abs(matrix).max()):
        return False
    return bool(np.linalg.eigvalsh(matrix)[0] > len(matrix) * EPSILON * np.trace(matrix))


def _broadcast(array: Any, shape: tuple[int, ...]) -> Any:
    """Broadcast an array, and any mask with it."""
    if not isinstance(array, np.ma.MaskedArray):
        return np.broadcast_to(array, shape)
    mask = np.broadcast_to(np.ma.getmaskarray(array), shape)
    return np.ma.MaskedArray(np.broadcast_to(array.data, shape), mask)


def _array(value: Any, name: str, kinds: str) -> Any:
    if not (is_lazy(value) or isinstance(value, np.ma.MaskedArray)):
        try:
            value = np.asarray(value)
            value = value.astype(float) if value.dtype.kind == "O" else value
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"`{name}` must be an array of numbers, with short curves padded by NaN: {error}"
            ) from None
    if value.dtype.kind not in kinds:
        wanted = "numbers" if "c" in kinds else "real numbers"
        raise ValueError(f"`{name}` must be {wanted}, but holds values of type {value.dtype}.")
    return value


def holds_arrays(given: Any, depth: int = 1) -> bool:
    """Whether a mapping or a sequence holds an array, among values that are nested so deep."""
    if not depth:
        return given is not None and not np.isscalar(given)
    values = [given[key] for key in given.keys()] if hasattr(given, "keys") else given  # noqa: SIM118
    is_sequence = hasattr(values, "__len__") and np.iterable(values)
    return is_sequence and any(holds_arrays(value, depth - 1) for value in values)


def own_limits(box: Box, shape: tuple[int, ...]) -> tuple[Any, Box]:
    """Return the bounds of each curve if they differ, and a box that holds them all."""
    if box.lower.ndim == 1:
        return None, box
    axes, limits = tuple(range(len(shape))), np.concatenate([box.lower, box.upper], axis=-1)
    lower = np.fmin.reduce(box.lower, axes, initial=np.inf)
    return limits, Box(lower, np.fmax.reduce(box.upper, axes, initial=-np.inf))


@contextmanager
def hint_if_per_curve(x: Any, y: Any) -> Iterator[None]:
    """Add to an error that an x with the shape of y may be meant as one for each curve."""
    try:
        yield
    except ValueError as error:
        if y.ndim < 2 or np.shape(np.asarray(x, object) if isinstance(x, list) else x) != y.shape:
            raise
        raise ValueError(f"{error} If each curve has its own x, pass `x_per_curve=True`.") from None


def require_fitting_shape(problem: CurveProblem, start: Vector) -> None:
    """Raise once an error that would otherwise make every curve fail."""
    values = problem.box.filled(start)
    try:
        with np.errstate(all="ignore"):
            problem.model.evaluate(problem.data.x, *values)
    except DOMAIN_ERRORS:  # which other values may not cause
        return
    try:
        model_at_points(problem.model, problem.data, values)
    except ValueError as error:
        raise ValueError(f"{error} The points of a curve lie along the last axis of `y`.") from None


def require_one_origin(given: Model, model: Model, ends: Any, mentioned: frozenset[str]) -> None:
    """Refuse curves so far apart that `fit` would take a parameter at another x for each."""
    spans = np.maximum(ends[1] - ends[0], np.median(ends[1] - ends[0]))
    for before, part in zip(given.parts(), model.parts(), strict=True):
        if isinstance(before, FromOrigin) and before.origin is None and before.at_origin:
            assert isinstance(part, FromOrigin)
            distances = np.abs(ends - (part.origin or 0.0)).min(axis=0)
            if part._is_beyond_reach(distances, spans, is_pinned(part, mentioned)).any():
                raise ValueError(
                    f"{before!r} takes {part.prefix + part.at_origin[0]} at one x for all the "
                    "curves, which lie too far apart for that. Subtract from each its own first x, "
                    "or give the part an `origin`."
                )


def fills_gaps(problem: CurveProblem, start: Vector) -> bool:
    """Whether gaps in x may be filled. A parameter of zero could hide what the model does."""
    values = problem.box.project(np.where(np.isnan(start) | (start == 0), 1.0, start))
    try:
        return not has_function(problem.model) or is_pointwise(problem.model, problem.data, values)
    except REFUSALS:
        return False


def checked_shared(names: tuple[str, ...], template: FitTemplate, curves: Curves) -> Mask:
    """Mark the parameters that are shared and not fixed."""
    model, box = template.problem.model, template.problem.box
    require_known(names, model.names, "`shared`")
    if names and is_lazy(curves.y):
        raise ValueError(
            "`shared` makes one problem of all the curves, which cannot be solved chunk by chunk. "
            "Pass `y.compute()`, or fit the shared parameters on a sample and then use `fixed`."
        )
    if names and template.lays_each:
        raise ValueError(
            "With `shared`, a `Convolved` model needs curves whose `x` have like ranges, and for "
            "a `kernel` of values alone the same spacing."
        )
    if names and template.covariance is not None:
        raise ValueError("With `shared`, `sigma` must be standard deviations and not a matrix.")
    if names and template.problem.options.get("jac") == "cs":
        raise ValueError("With `shared`, `jac` cannot be 'cs'. Leave it out, or give a callable.")
    for name in names if curves.limits is not None else ():
        own = curves.limits[..., model.names.index(name) :: len(model.names)].reshape(-1, 2)
        if (own != own[0]).any():
            raise ValueError(f"{name!r} is `shared`, so its bounds cannot differ among the curves.")
    return np.isin(model.names, names) & box.movable


def common_axis(model: Model, own_x: Any) -> Vector | None:
    """Return the x of one curve, if the model's convolutions may be laid on it for them all."""
    if is_lazy(own_x) or not own_x.size:
        return None
    rows = np.ma.masked_invalid(own_x.reshape(-1, own_x.shape[-1]), copy=True).astype(float)
    spans = np.ma.ptp(rows, axis=1)
    widest = rows[spans.argmax()]
    if any(each.is_spaced_as_x for each in convolutions(model)):
        shifts = np.ma.ptp(rows - widest, axis=1)
        is_alike = shifts.max() <= ALIGNED * spans.max() and not np.ma.is_masked(widest)
    else:
        is_alike = spans.min() >= LIKE_RANGE * spans.max()
    return widest.compressed() if is_alike else None
