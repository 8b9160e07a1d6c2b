"""Residuals that are too many to hold, as n + 1 that have the same cost, gradient and JᵀJ.

One pass over the points gives the triangle of [J f]. With R its first n columns and z the top of
its last, the residuals (z, ρ) and the Jacobian (R; 0) make the same Gauss–Newton model, if ρ takes
up the rest of the cost. At x + d they are z + Rd, and again what is left of the true cost there.
So the driver, its bounds, its probes and its verdicts all serve unchanged. Only two things need
single residuals: whether they have structure, which each pass finds out, and the draws of a
restart, which are made on a sample.

Under a robust loss the rows are weighted by √ρ′, which overstates the curvature by Σρ′/Σψ′ if the
residuals are alike everywhere. R is scaled to undo that.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from math import inf, isfinite, sqrt
from typing import Any, TypeVar

import numpy as np

from ..linalg._operator import norm
from ..linalg.arrays import EPSILON, Matrix, Vector
from .derivatives import Derivatives
from .gauss_newton import GaussNewton
from .losses import Loss
from .residuals import Residuals
from .summaries import Summary, Totals

Kind = TypeVar("Kind", Summary, Totals)
# The curvature of a loss counts as at least this share of its slope.
FLATTEST = 0.01
# The roundings in a cost that was summed in blocks, and then split in two.
ROUNDINGS = 8


class Passes(ABC):
    """Residuals and their slopes that can be gone through, but not held.

    Attributes
    ----------
    m : int
        Their number.
    data_length, precision : float
        The norm of the data that were subtracted, and the relative rounding of the model.
    derivatives : str
        Where the slopes come from, as in a result.
    errors : ndarray or float
        The relative errors in the columns of J, in the last pass.
    """

    m: int
    data_length: float
    derivatives: str
    precision: float = EPSILON
    errors: Any = 0.0

    @abstractmethod
    def reduced(self, kind: type[Kind], x: Vector, slopes: bool, loss: Loss | None) -> Kind:
        """Make one pass, with or without the `slopes`."""

    @abstractmethod
    def residuals(self, x: Vector) -> Any:
        """Return them all."""

    @abstractmethod
    def jacobian(self, x: Vector, loss: Loss | None) -> Any:
        """Return all of J, as a result has it."""

    @abstractmethod
    def sample(self) -> Callable[[Vector], Vector]:
        """Return a function for a few thousand of the residuals."""


class Condensed(Residuals, Derivatives):
    """The n + 1 residuals and their Jacobian.

    Attributes
    ----------
    agreement : float
        By how many standard errors neighbouring residuals agree, at the model's point.
    """

    def __init__(self, passes: Passes, x0: Vector, loss: Loss | None) -> None:
        self.passes, self.loss, self.agreement = passes, loss, 0.0
        self._centre: Vector | None = None
        self._latest: tuple[bytes, Summary] | None = None
        # While steps are accepted, exact slopes are taken along with each trial, to save a pass.
        self._is_hopeful = True
        super().__init__(self._values, x0)
        share = passes.data_length / sqrt(len(x0) + 1)
        self.note_data(np.full(len(x0) + 1, share), passes.precision)

    def at(self, x: Vector, f: Vector, thorough: bool) -> tuple[Matrix, Vector]:
        self._recentre(x, self._summary(x, True))
        self._is_hopeful = True
        errors = np.full(len(x), EPSILON * sqrt(self.passes.m)) + self.passes.errors
        return np.vstack([self._R, np.zeros(len(x))]) * self.unit, errors

    def supply(self, model: GaussNewton, x: Vector, f: Vector, thorough: bool) -> None:
        super().supply(model, x, f, thorough)
        if isfinite(self._length):
            blur = 2 * (self._rounding * self.unit) * (self._length * self.unit)
            model.take_values(_completed(self._z, self._length) * self.unit, blur)

    def _summary(self, x: Vector, slopes: bool) -> Summary:
        known = self._latest
        if known is None or known[0] != x.tobytes() or (slopes and known[1].triangle is None):
            known = self._latest = x.tobytes(), self.passes.reduced(Summary, x, slopes, self.loss)
        return known[1]

    def _values(self, x: Vector) -> Vector:
        is_cheap = self.passes.derivatives != "differences"
        summary = self._summary(x, self._centre is None or (self._is_hopeful and is_cheap))
        self._is_hopeful = False
        if self._centre is None:
            self._recentre(x, summary)
        if not isfinite(summary.length):
            return np.full(len(x) + 1, inf)
        assert self._centre is not None
        z = np.nan_to_num(self._z + self._R @ (x - self._centre))
        predicted = np.append(z, _completed(self._z, self._length)[-1])
        # A miss within rounding is no news, and would only hide a decrease that the slopes show.
        if abs(norm(predicted) - summary.length) <= self._rounding:
            return predicted
        return _completed(z, summary.length)

    def _recentre(self, x: Vector, summary: Summary) -> None:
        n, passes, self._centre, self._length = len(x), self.passes, x.copy(), summary.length
        triangle = np.full((n + 1, n + 1), np.nan) if summary.triangle is None else summary.triangle
        self._R, self._z = triangle[:n, :n], triangle[:n, n].copy()
        if self.loss is not None and self._length > 0:
            # Far from the answer, the residuals are large because of x, and say nothing of ψ′.
            far = norm(self._z) / self._length
            root = sqrt(max(summary.curvature / (summary.slope or 1.0), far, FLATTEST))
            self._R, self._z = self._R * root, self._z / root
        terms = passes.data_length + norm(np.abs(self._R) @ np.abs(x))
        self._rounding = ROUNDINGS * (
            EPSILON * self._length + passes.precision * terms / sqrt(passes.m)
        )
        self.agreement = summary.agreement * sqrt(passes.m)


def _completed(z: Vector, length: float) -> Vector:
    """Return z, cut down if it is too long, with the entry that brings it to a length."""
    share = norm(z) / length if length else inf
    if share < 1:
        return np.append(z, length * sqrt((1 - share) * (1 + share)))
    return np.append(z / share, 0.0) if share >= 1 else np.append(np.zeros(len(z)), length)
