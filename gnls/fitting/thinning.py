"""A sample of a long curve. Being random it has no aliases, and it keeps thin peaks."""

from typing import Any

import numpy as np

from ..api.curve_data import CurveData
from ..linalg.arrays import Indices, Vector
from .data import points_of

# So many points are taken at random, and so many that stand out most.
SAMPLED, PROMINENT = 1500, 500


def thinned(data: CurveData, x: Vector) -> CurveData:
    """Return a sample of data, whose points that count lie at x."""
    if len(x) <= SAMPLED + PROMINENT:
        return data
    sampled = np.random.default_rng(0).choice(len(x), SAMPLED, replace=False)
    prominent = np.argpartition(prominence(data, x, sampled), -PROMINENT)[-PROMINENT:]
    return points_of(data._replace(x=x), np.union1d(sampled, prominent))


def prominence(data: CurveData, x: Any, sampled: Indices) -> Vector:
    """Return how far each point lies from the line through those that are sampled."""
    known = sampled[np.argsort(x[sampled])]
    away: Vector = data.whitened(np.abs(data.y - np.interp(x, x[known], data.y[known])))
    return away
