"""Short curves that stand for a long one.

A random sample has no aliases, and the points that stand out keep a thin peak in it. Means over
bins keep a peak that is too faint to stand out in any one point.
"""

from typing import Any

import numpy as np

from ...api.curve_data import CurveData
from ...linalg.arrays import Indices, Vector
from ..data import points_of

# So many points are taken at random, and so many that stand out most.
SAMPLED, PROMINENT = 1500, 500
# The means of so many bins are worth a search if each has so many points.
BINS, FULL = 2000, 10


def thinned(data: CurveData, x: Vector) -> CurveData:
    """Return a sample of data, whose points that count lie at x."""
    if len(data.y) <= SAMPLED + PROMINENT:
        return data
    sampled = np.random.default_rng(0).choice(len(data.y), SAMPLED, replace=False)
    prominent = np.argpartition(prominence(data, x, sampled), -PROMINENT)[-PROMINENT:]
    return points_of(data._replace(x=x), np.union1d(sampled, prominent))


def averaged(data: CurveData, x: Vector, bins: int = BINS) -> CurveData:
    """Return the weighted means of data over bins of equal width, with their own weights."""
    places = np.minimum(((x - x.min()) * (bins / (np.ptp(x) or 1.0))).astype(np.intp), bins - 1)
    unit = 1.0 if data.weights is None else data.weights.max()
    shares = None if data.weights is None else (data.weights / unit) ** 2
    totals = np.bincount(places, shares)
    filled = totals > 0

    def means(values: Any) -> Any:
        sums = np.bincount(places, values if shares is None else values * shares)
        return sums[filled] / totals[filled]

    y = means(data.y.real) + 1j * means(data.y.imag) if np.iscomplexobj(data.y) else means(data.y)
    return CurveData.of_points(means(x), y, unit * np.sqrt(totals[filled]))


def prominence(data: CurveData, x: Any, sampled: Indices) -> Vector:
    """Return how far each point lies from the line through the sampled ones, or their median."""
    if x.ndim > 1:
        return data.whitened(np.abs(data.y - np.median(data.y[sampled].real)))  # type: ignore[no-any-return]
    known = sampled[np.argsort(x[sampled])]
    away: Vector = data.whitened(np.abs(data.y - np.interp(x, x[known], data.y[known])))
    return away
