"""The sources of a Jacobian: the caller's function, complex steps, or differences.

How a difference step is chosen is in `kernels/step_rule.pxi`, and a tape is in `tracing.py`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from math import log10
from typing import Any

import numpy as np

from ..linalg.arrays import Matrix, Vector, unit_vector
from ..sparse.conversion import call_for_matrix
from ._differences import Quotients
from .bounds import Box
from .gauss_newton import GaussNewton
from .layouts import Layout
from .noise import measure_precision
from .residuals import Residuals

# Kinks look like noise until they are measured, so measurements that find none are rationed.
FRUITLESS_MEASUREMENTS = 3


class Derivatives(ABC):
    """A way to get J."""

    @abstractmethod
    def at(self, x: Vector, f: Vector, thorough: bool) -> tuple[Any, Vector | None]:
        """Return J, and the relative error of each column if that is more than rounding.

        To be `thorough` is to take central differences, or to measure the reaches of a tape.
        """

    def supply(self, model: GaussNewton, x: Vector, f: Vector, thorough: bool) -> None:
        """Give a model J at its point."""
        model.take(*self.at(x, f, thorough))

    def stretch(self) -> bool:
        """Take the longest steps that f allows from now on, and return whether that is new."""
        return False

    def forget(self) -> None:
        """Make ready for a point far from the last."""
        return

    def replacement(self, x: Vector, f: Vector) -> "tuple[Derivatives, Vector] | None":
        """If a real call gives other values than f, return what to go on with, and those."""
        return None


class GivenDerivatives(Derivatives):
    """The caller's `jac`."""

    def __init__(self, jac: Callable[[Vector], Any], residuals: Residuals) -> None:
        self._jac, self._residuals = jac, residuals

    def at(self, x: Vector, f: Vector, thorough: bool) -> tuple[Any, None]:
        return self._residuals.matching(call_for_matrix(self._jac, x.copy()), len(x)), None


class ComplexSteps(Derivatives):
    """The imaginary part of f(x + ih)/h. Nothing is subtracted, so h can be as small as we like."""

    def __init__(self, residuals: Residuals, layout: Layout, given: Vector | None) -> None:
        self._residuals, self._layout = residuals, layout
        self._relative = 1e-30 if given is None else given

    def at(self, x: Vector, f: Vector, thorough: bool) -> tuple[Any, None]:
        steps = self._relative * np.abs(x)
        steps = np.where(steps > 1e-100, steps, 1e-100)
        layout, entries = self._layout, np.zeros(self._layout.starts[-1])
        layout.sample(self._residuals, x + 0j, x + 1j * steps, list(range(len(x))), entries)
        return layout.matrix(entries / np.repeat(steps, np.diff(layout.starts))), None


class Differences(Derivatives):
    """Forward or three-point differences.

    A column is also taken from three points whenever its step has to be found: at the start, and
    when the forward step has ceased to suit it.
    """

    def __init__(
        self, residuals: Residuals, layout: Layout, box: Box, quotients: Quotients
    ) -> None:
        self._residuals, self._layout, self._box, self.quotients = residuals, layout, box, quotients
        self._measurements_left = FRUITLESS_MEASUREMENTS

    @classmethod
    def of(
        cls, residuals: Residuals, layout: Layout, box: Box, given: Vector | None = None
    ) -> "Differences":
        """Return differences with the `given` relative steps, or else with steps of their own."""
        return cls(residuals, layout, box, layout.quotients(box, residuals.baseline, given))

    def at(self, x: Vector, f: Vector, thorough: bool) -> tuple[Any, Vector]:
        quotients, count = self.quotients, int(self._layout.starts[-1])
        tables = np.zeros(count), np.empty(count)
        quotients.begin(x, f, *tables, self._residuals.precision, thorough)
        columns, targets = quotients.round()
        while columns:
            for target, table in zip(targets, tables, strict=False):
                self._layout.sample(self._residuals, x, target, columns, table)
            quotients.advance()
            if quotients.noisy >= 0 and self._finds_noise(x, f):
                return self.at(x, f, thorough)
            columns, targets = quotients.round()
        return self._layout.matrix(tables[0]), quotients.end()

    def supply(self, model: GaussNewton, x: Vector, f: Vector, thorough: bool) -> None:
        super().supply(model, x, f, thorough)
        quotients = self.quotients
        model.take_findings(
            quotients.reaches(), quotients.gain, quotients.best_column, quotients.best_target
        )
        model.precision = self._residuals.precision

    def stretch(self) -> bool:
        before, self.quotients.stretched = self.quotients.stretched, True
        return not before

    def forget(self) -> None:
        self.quotients.forget()

    def rounding(self, x: Vector) -> Matrix:
        """Return the rounding in each entry of the Jacobian that was last taken, at x."""
        steps = np.abs(self.quotients.round()[1][0] - x)
        return np.outer(self._residuals.precision * self.quotients.terms(), 1 / steps)

    def finds_noise_in(self, model: GaussNewton) -> bool:
        """Measure the noise that a column has hinted at, and return whether there is more."""
        x, _, f, _ = model.position()
        found = self._finds_noise(x, f)
        model.precision = self._residuals.precision
        return found

    def _finds_noise(self, x: Vector, f: Vector) -> bool:
        if not self._measurements_left:
            return False
        quotients, residuals = self.quotients, self._residuals
        j, shortest = quotients.noisy, quotients.noisy_step
        longest = max(0.05 * abs(x[j]), 1e3 * shortest if x[j] == 0 else shortest)
        count = min(2 + int(log10(longest / shortest) / 1.5), 6)
        outward = np.copysign(unit_vector(len(x), j), x[j])
        spacings = (step * outward for step in np.geomspace(shortest, longest, count))
        precision = measure_precision(residuals, x, f, quotients.terms(), spacings, self._box)
        found = residuals.raise_precision(precision)
        self._measurements_left -= not found
        return found
