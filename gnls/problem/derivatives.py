"""The sources of a Jacobian: the caller's function, complex steps, or differences.

How a difference step is chosen is in `_step_rule.pxd`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from math import log10
from typing import Any

import numpy as np

from ..linalg.arrays import Matrix, Vector, unit_vector
from ..linalg.conversion import call_for_matrix
from ._quotients import Quotients
from .bounds import Box
from .layouts import Layout
from .noise import measure_precision
from .residuals import Residuals

# Kinks look like noise until they are measured, so measurements that find none are rationed.
FRUITLESS_MEASUREMENTS = 3


class Derivatives(ABC):
    """A way to get J.

    Attributes
    ----------
    reaches : ndarray or None
        How far f stays near linear in each variable, if that was measured.
    wants_sharp : bool
        Whether the next Jacobian should be of the most accurate kind, as the last must be.
    """

    reaches: Vector | None = None
    wants_sharp = False

    @abstractmethod
    def at(self, x: Vector, f: Vector) -> tuple[Any, Vector | None]:
        """Return J, and the relative error of each column if that is more than rounding."""

    def sharpen(self) -> bool:
        """Give the most accurate Jacobians from now on, and return whether the last was not."""
        return False

    def stretch(self) -> bool:
        """Take the longest steps that f allows from now on, and return whether that is new."""
        return False


class GivenDerivatives(Derivatives):
    """The caller's `jac`."""

    def __init__(self, jac: Callable[[Vector], Any], residuals: Residuals) -> None:
        self._jac, self._residuals = jac, residuals

    def at(self, x: Vector, f: Vector) -> tuple[Any, None]:
        return self.matrix_at(x), None

    def matrix_at(self, x: Vector) -> Any:
        """Return J, which needs no residuals."""
        return self._residuals.matching(call_for_matrix(self._jac, x.copy()), len(x))


class ComplexSteps(Derivatives):
    """The imaginary part of f(x + ih)/h. Nothing is subtracted, so h can be as small as we like."""

    def __init__(self, residuals: Residuals, layout: Layout, given: Vector | None) -> None:
        self._residuals, self._layout = residuals, layout
        self._relative = 1e-30 if given is None else given

    def at(self, x: Vector, f: Vector) -> tuple[Any, None]:
        steps = self._relative * np.abs(x)
        steps = np.where(steps > 1e-100, steps, 1e-100)
        layout, entries = self._layout, np.zeros(self._layout.starts[-1])
        layout.sample(self._residuals, x + 0j, x + 1j * steps, list(range(len(x))), entries)
        return layout.matrix(entries / np.repeat(steps, np.diff(layout.starts))), None


class Differences(Derivatives):
    """Forward differences on the way, and three-point ones near the end or once sharpened.

    A column is also taken from three points whenever its step has to be found: at the start, and
    when the forward step has ceased to suit it.
    """

    def __init__(
        self, residuals: Residuals, layout: Layout, box: Box, given: Vector | None, sharp: bool
    ) -> None:
        self._residuals, self._layout, self._box, self._sharp = residuals, layout, box, sharp
        self._measurements_left, self._last_was_sharp = FRUITLESS_MEASUREMENTS, sharp
        baseline, self._entries = residuals.baseline, int(layout.starts[-1])
        self._quotients = Quotients(
            len(baseline), layout.starts, layout.rows, box.lower, box.upper, baseline, given
        )
        self.reaches = self._quotients.reaches

    def sharpen(self) -> bool:
        self._sharp = True
        return not self._last_was_sharp

    def stretch(self) -> bool:
        before, self._quotients.stretched = self._quotients.stretched, True
        return not before

    def at(self, x: Vector, f: Vector) -> tuple[Any, Vector]:
        quotients, sample, residuals = self._quotients, self._layout.sample, self._residuals
        entries = np.zeros(self._entries)
        self._last_was_sharp = sharp = self._sharp or self.wants_sharp
        by_one, by_two = quotients.begin(x, f, entries, residuals.precision, not sharp)
        if by_one:
            sample(residuals, x, quotients.far, by_one, entries)
            by_two += quotients.take_forward(by_one)
        near_values = np.empty(self._entries) if by_two else entries
        while by_two:
            sample(residuals, x, quotients.far, by_two, entries)
            sample(residuals, x, quotients.near, by_two, near_values)
            by_two = quotients.take_three_points(by_two, near_values, sharp)
            if quotients.noisy >= 0 and self._finds_noise(x, f):
                return self.at(x, f)
        quotients.end()
        return self._layout.matrix(entries), quotients.errors.copy()

    def rounding(self, x: Vector) -> Matrix:
        """Return the rounding in each entry of the Jacobian that was last taken, at x."""
        quotients = self._quotients
        return np.outer(self._residuals.precision * quotients.terms, 1 / np.abs(quotients.far - x))

    def _finds_noise(self, x: Vector, f: Vector) -> bool:
        if not self._measurements_left:
            return False
        quotients, residuals = self._quotients, self._residuals
        j, shortest = quotients.noisy, quotients.noisy_step
        longest = max(0.05 * abs(x[j]), 1e3 * shortest if x[j] == 0 else shortest)
        count = min(2 + int(log10(longest / shortest) / 1.5), 6)
        outward = np.copysign(unit_vector(len(x), j), x[j])
        spacings = (step * outward for step in np.geomspace(shortest, longest, count))
        precision = measure_precision(residuals, x, f, quotients.terms, spacings, self._box)
        found = residuals.raise_precision(precision)
        self._measurements_left -= not found
        return found
