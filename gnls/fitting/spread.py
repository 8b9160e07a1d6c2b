"""The spread of weighted data about their mean, which R² compares a fit with."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..api.curve_data import CurveData
from ..linalg._operator import norm
from .data import points_of

# Long data are gone through so many points at a time.
STRETCH = 2**16


class Spread(NamedTuple):
    """The norm of the weights of some data, their mean, and their sum of squares about it."""

    weight: float
    mean: Any
    squares: float

    @classmethod
    def merged(cls, parts: Sequence["Spread"]) -> "Spread":
        """Return the spread of all their points."""
        weights, means, squares = map(np.array, zip(*parts, strict=True))
        among = spread_of(CurveData.of_points(None, means, weights))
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
