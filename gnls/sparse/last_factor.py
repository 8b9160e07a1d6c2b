"""The last factorization of B + shift·I, which an operator keeps for its solves."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..linalg.arrays import Vector

if TYPE_CHECKING:
    from ..linalg._operator import Factor


class LastFactor:
    """Calls `factor` whenever the shift changes. That returns None if there is no factor."""

    def __init__(self, factor: "Callable[[float], Factor | None]") -> None:
        self._factor, self._shift = factor, np.nan
        self._last: Factor | None = None

    def at(self, shift: float) -> "Factor | None":
        """Return the factor of B + shift·I, or None if that is not positive definite."""
        if shift != self._shift:
            self._shift, self._last = np.nan, None  # free the old one first
            self._last, self._shift = self._factor(shift), shift
        return self._last

    def solve(self, vector: Vector, shift: float) -> Vector:
        """Solve with B + shift·I, which must be positive definite."""
        factor = self.at(shift)
        if factor is None:
            raise np.linalg.LinAlgError(f"B + {shift}·I is not positive definite.")
        return factor.solve(vector)
