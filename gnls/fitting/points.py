"""The data of `fit`."""

from typing import Any

import numpy as np

from ..api.curve_data import CurveData, curve_data, require_same_coordinates
from ..api.curve_residuals import CurveResiduals
from ..linalg.arrays import first_entry
from ..models.function import Function
from ..models.model import FromOrigin, Model, Part
from ..models.polynomials import Constant
from ..models.trends import PowerLaw
from .times import countable


def checked_data(x: Any, y: Any, sigma: Any, nan_policy: str | None) -> CurveData:
    """Check the data, and leave out the points that are missing or have no weight."""
    require_same_coordinates(x, "x", y)
    require_same_coordinates(sigma, "sigma", y)
    return curve_data(countable(x), y, sigma, True, nan_policy, names=("x", "y"))


def at_points(model: Model, data: CurveData, values: Any) -> Any:
    """Return the model at each point that counts."""
    bare = data._replace(y=np.zeros(len(data.y)), weights=None, cholesky=None)
    with np.errstate(all="ignore"):
        return CurveResiduals(model.evaluate, bare)(values)


def suited(model: Model, data: CurveData, mentioned: frozenset[str]) -> Model:
    """Check that the ready-made parts can take this x, and bring their origins within reach.

    `mentioned` holds the parameters for which the caller has given numbers.
    """

    def suit(part: Part) -> Part:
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
            pinned = any(part.prefix + name in mentioned for name in part.at_origin)
            return part.near(x, pinned)
        return part

    return model.rebuilt(suit) or model
