"""The scale of each variable, which gives the trust region ‖scale·d‖ ≤ Δ its shape.

Scaling by the columns of J makes equal steps have equal effects, in any units. But a variable with
little effect may then go anywhere, and a rate that leaps onto a plateau never comes back. So by
default each variable is also *restrained*: a change by its own size counts as a step comparable to
one that removes all of f. Variables that are known to enter linearly need no restraint.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..linalg.arrays import Vector
from ..problem.objective import Model
from ._scaling import next_scale

RESTRAINT = 0.5
# Among more variables than this some lie near zero by chance, and their size means nothing.
FEW_VARIABLES = 50
# Some are also weakly determined and have far to go, so their old column norms must fade.
FADING = 0.5


class Scaling(ABC):
    """A rule for the scale."""

    @abstractmethod
    def at(self, model: Model, peaks: Vector, afresh: bool) -> Vector:
        """Return the scale at a point, given the largest |x| so far. `afresh` forgets the past."""


class FixedScaling(Scaling):
    """The same scale everywhere."""

    def __init__(self, scale: Vector) -> None:
        self._scale = scale

    def at(self, model: Model, peaks: Vector, afresh: bool) -> Vector:
        return self._scale


class ColumnScaling(Scaling):
    """The largest norm that each column has had, with or without the restraint."""

    def __init__(self, n: int, restrained: bool) -> None:
        few = n <= FEW_VARIABLES
        self._effects, self._fading = np.zeros(n), 1.0 if few else FADING
        self._restraint = RESTRAINT if restrained and few else 0.0

    def at(self, model: Model, peaks: Vector, afresh: bool) -> Vector:
        x, residual = model.point.x, (2 * model.size) ** 0.5
        fading = 0.0 if afresh else self._fading
        return next_scale(
            self._effects, model.norms, fading, x, peaks, model.reaches, residual, self._restraint
        )


def checked_scaling(x_scale: Any, scaled: bool, n: int) -> Scaling:
    """Return the scaling for an `x_scale` that is None, a name or a positive vector."""
    if isinstance(x_scale, np.ndarray):
        return FixedScaling(1 / x_scale)
    if x_scale is None and not scaled:
        return FixedScaling(np.ones(n))
    if x_scale not in (None, "jac"):
        raise ValueError(f"`x_scale` must be 'jac' or positive numbers, but is {x_scale!r}.")
    return ColumnScaling(n, restrained=x_scale is None)
