"""The picture of a fit: the data, the curve with its band and its terms, and the residuals.

The curve is drawn on a fine grid if the model works point by point, and otherwise only at the data.
Complex data are drawn as their two parts.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from ..api.curve_data import CurveData
from ..linalg.arrays import EPSILON, Mask, Vector
from ..models.model import Model
from .optional import extra

GRID_POINTS = 400
# The fraction of the height of the data by which a line may be off without anyone seeing it.
INVISIBLE = 2e-3


class Plottable(Protocol):
    """What is drawn of a `FitResult`."""

    success: bool

    @property
    def model(self) -> Model: ...
    @property
    def residuals(self) -> Any: ...
    def predict(self, x: Any) -> Any: ...
    def components(self, x: Any) -> dict[str, Any]: ...
    def band(self, x: Any, level: float) -> tuple[Any, Any]: ...


class PlotLines(NamedTuple):
    """The fit, the edges of its band and the terms of a sum, at rising x."""

    x: Vector
    fit: Any
    low: Any
    high: Any
    components: dict[str, Any]


def draw(
    result: Plottable,
    data: CurveData,
    ax: Any,
    level: float,
    xlabel: str,
    ylabel: str,
    shown: Mask | None = None,
) -> Any:
    """See `FitResult.plot`. Of a sample, only the points that were taken at random are `shown`."""
    x, sigma = data.abscissa, data.deviations
    across = None if x is None or data.sigma_x is None else data._replace(x=data.sigma_x).abscissa
    lines = _lines(result, data, x, level)
    if x is None:  # several variables have no one axis
        x, xlabel = lines.x, "point" if xlabel == "x" else xlabel
    y, residuals, points = data.y, result.residuals, "data"
    if shown is not None and not shown.all():
        x, y, residuals, points = x[shown], y[shown], residuals[shown], "random sample"
        sigma = None if sigma is None else sigma[shown]
    ax = _new_axes() if ax is None else ax
    main, *below = _checked_axes(ax)
    parts: list[tuple[Any, str, str, str]] = [(np.real, "", "0.25", "C0")]
    if np.iscomplexobj(residuals):
        parts = [(np.real, ", real", "C0", "C0"), (np.imag, ", imaginary", "C1", "C1")]
    for part, suffix, ink, colour in parts:
        dots = {"fmt": "o", "markersize": 3, "elinewidth": 0.7, "color": ink, "alpha": 0.8}
        main.errorbar(x, part(y), sigma, across, label=f"{points}{suffix}", zorder=1.5, **dots)
        main.plot(lines.x, part(lines.fit), color=colour, label=f"fit{suffix}", zorder=3)
        low, high = part(lines.low), part(lines.high)
        if np.isfinite(low).any():
            label = None if part is np.imag else f"{100 * level:g}% confidence band"
            main.fill_between(lines.x, low, high, color=colour, alpha=0.25, lw=0, label=label)
        for k, (name, term) in enumerate(lines.components.items(), len(parts)):
            label = None if part is np.imag else name.lstrip("_")
            main.plot(lines.x, part(term), "--", color=f"C{k}", linewidth=1, label=label)
        for axes in below:
            axes.errorbar(x, part(residuals), sigma, **dots)
    for axes in below:
        axes.axhline(0, color="0.5", linewidth=0.8)
        axes.set_ylabel("data − fit")
    [main, *below][-1].set_xlabel(xlabel)
    main.set_ylabel(ylabel)
    main.legend(fontsize="small", title=None if result.success else "not converged")
    return ax


def _new_axes() -> Any:
    pyplot = extra("matplotlib.pyplot", "`plot`", "gnls[plot]")
    return pyplot.subplots(2, sharex=True, height_ratios=(3, 1), layout="constrained")[1]


def _checked_axes(ax: Any) -> list[Any]:
    axes = list(np.ravel(ax))
    if not (1 <= len(axes) <= 2 and all(hasattr(each, "errorbar") for each in axes)):
        raise TypeError(f"`ax` must be a matplotlib Axes or a pair of them, but is {ax!r}.")
    return axes


def _lines(result: Plottable, data: CurveData, x: Vector | None, level: float) -> PlotLines:
    """Return the curves on a fine grid, or at the points if the model takes no other x."""
    if x is not None and data.x.ndim == 1:
        grid = _grid(np.unique(x))
        if _is_pointwise(result, data, x, np.union1d(grid, x)):
            return _evaluated(result, grid, level, grid, lambda curve: curve)
    places = np.arange(float(len(data.y))) if x is None else x
    order = np.argsort(places)
    chosen = order if data.kept is None else np.flatnonzero(data.kept)[order]
    return _evaluated(
        result, None, level, places[order], lambda c: np.broadcast_to(c, data.shape).ravel()[chosen]
    )


def _is_pointwise(result: Plottable, data: CurveData, x: Vector, finer: Vector) -> bool:
    """Whether the model keeps its values at x among other points, as a convolution does not."""
    try:
        curve = np.asarray(result.predict(finer))
    except (ValueError, IndexError):  # it holds arrays of the data's own length
        return False
    if curve.shape != finer.shape:
        return False
    fitted = data.y - result.residuals
    gaps = np.abs(curve[np.searchsorted(finer, x)] - fitted)
    height = np.abs(data.y - data.y.mean()).max()
    return bool(gaps.max() <= INVISIBLE * height + EPSILON**0.5 * np.abs(fitted).max())


def _evaluated(result: Plottable, x: Any, level: float, places: Vector, pick: Any) -> PlotLines:
    terms = result.components(x) if len(result.model.terms()) > 1 else {}
    fit, low, high = map(pick, (result.predict(x), *result.band(x, level)))
    return PlotLines(places, fit, low, high, {name: pick(term) for name, term in terms.items()})


def _grid(x: Vector) -> Vector:
    """Return points that are fine both across the range and wherever the data are dense."""
    ranks = np.linspace(0, len(x) - 1, max(GRID_POINTS, min(4 * len(x), 50 * GRID_POINTS)))
    return np.union1d(np.linspace(x[0], x[-1], GRID_POINTS), np.interp(ranks, np.arange(len(x)), x))
