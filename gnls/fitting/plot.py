"""The picture of a fit. Complex data are drawn as their two parts."""

from typing import Any, NamedTuple

import numpy as np

from ..api.curve_data import CurveData
from ..linalg.arrays import EPSILON, Vector
from .optional import extra
from .result import FitResult

SMOOTH = 400
# The share of the height of the data by which a line may be off without anyone seeing it.
UNSEEN = 2e-3


class Curves(NamedTuple):
    """The fit, the edges of its band and the terms of a sum, at rising x."""

    x: Vector
    fit: Any
    low: Any
    high: Any
    components: dict[str, Any]


def draw(
    result: FitResult, data: CurveData, ax: Any, level: float, xlabel: str, ylabel: str
) -> Any:
    """See `FitResult.plot`."""
    x, sigma = data.abscissa, data.deviations
    curves = _curves(result, data, x, level)
    if x is None:  # several variables have no one axis
        x, xlabel = curves.x, "point" if xlabel == "x" else xlabel
    ax = _new_axes() if ax is None else ax
    main, *below = _checked_axes(ax)
    parts: list[tuple[Any, str, str, str]] = [(np.real, "", "0.25", "C0")]
    if np.iscomplexobj(result.residuals):
        parts = [(np.real, ", real", "C0", "C0"), (np.imag, ", imaginary", "C1", "C1")]
    for part, suffix, ink, colour in parts:
        dots = {"fmt": "o", "markersize": 3, "elinewidth": 0.7, "color": ink, "alpha": 0.8}
        main.errorbar(x, part(data.y), sigma, label=f"data{suffix}", zorder=1.5, **dots)
        main.plot(curves.x, part(curves.fit), color=colour, label=f"fit{suffix}", zorder=3)
        low, high = part(curves.low), part(curves.high)
        if np.isfinite(low).any():
            label = None if part is np.imag else f"{100 * level:g}% confidence band"
            main.fill_between(curves.x, low, high, color=colour, alpha=0.25, lw=0, label=label)
        for k, (name, term) in enumerate(curves.components.items(), len(parts)):
            label = None if part is np.imag else name.lstrip("_")
            main.plot(curves.x, part(term), "--", color=f"C{k}", linewidth=1, label=label)
        for axes in below:
            axes.errorbar(x, part(result.residuals), sigma, **dots)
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


def _curves(result: FitResult, data: CurveData, x: Vector | None, level: float) -> Curves:
    """Return the curves on a fine grid, or at the points if the model takes no other x."""
    if x is not None and data.x.ndim == 1:
        grid = _grid(np.unique(x))
        if _is_pointwise(result, data, x, np.union1d(grid, x)):
            return _taken(result, grid, level, grid, lambda curve: curve)
    places = np.arange(float(len(data.y))) if x is None else x
    order = np.argsort(places)
    chosen = order if data.kept is None else np.flatnonzero(data.kept)[order]
    return _taken(
        result, None, level, places[order], lambda c: np.broadcast_to(c, data.shape).ravel()[chosen]
    )


def _is_pointwise(result: FitResult, data: CurveData, x: Vector, finer: Vector) -> bool:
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
    return bool(gaps.max() <= UNSEEN * height + EPSILON**0.5 * np.abs(fitted).max())


def _taken(result: FitResult, x: Any, level: float, places: Vector, pick: Any) -> Curves:
    terms = result.components(x) if len(result.model.terms()) > 1 else {}
    fit, low, high = map(pick, (result.predict(x), *result.band(x, level)))
    return Curves(places, fit, low, high, {name: pick(term) for name, term in terms.items()})


def _grid(x: Vector) -> Vector:
    """Return points that are fine both across the range and wherever the data are dense."""
    ranks = np.linspace(0, len(x) - 1, max(SMOOTH, min(4 * len(x), 50 * SMOOTH)))
    return np.union1d(np.linspace(x[0], x[-1], SMOOTH), np.interp(ranks, np.arange(len(x)), x))
