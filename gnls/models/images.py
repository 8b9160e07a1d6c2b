"""Spots in an image. Starts are guessed as those of peaks are, in cells of the plane."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..linalg.arrays import Matrix
from ..trace.formulas import partial_derivatives
from .guess import GuessData, cartesian_product, geometric_grid, typical_spacing
from .model import Part
from .peaks import GAUSSIAN_WIDTH

# How many places are guessed for a spot of each width, and as many for a dip.
PLACES = 3
# The most centers along each axis in a grid.
MOST_CENTERS = 24


class Gaussian2D(Part):
    """``height * exp(-(((x - center_x) / sigma_x)**2 + ((y - center_y) / sigma_y)**2) / 2)``.

    The independent variable is the pair ``(x, y)``, as `np.meshgrid` gives it.

    Parameters
    ----------
    prefix : str
        Put before the name of each parameter.
    rotated : bool
        Whether it has an `angle` too, in radians from x towards y, at which `sigma_x` is taken.
    """

    linear, positive = ("height",), ("sigma_x", "sigma_y")

    def __init__(self, prefix: str = "", *, rotated: bool = False) -> None:
        if rotated not in (True, False):
            raise ValueError(f"`rotated` must be True or False, but is {rotated!r}.")
        self.rotated = bool(rotated)
        self.bare_names = (
            "height",
            "center_x",
            "center_y",
            *self.positive,
            *["angle"] * self.rotated,
        )
        super().__init__(prefix)

    def evaluate(self, x: Any, /, *values: Any) -> Any:
        height, center_x, center_y, sigma_x, sigma_y, *angle = values
        u, v = x[0] - center_x, x[1] - center_y
        if self.rotated:
            cosine, sine = np.cos(angle[0]), np.sin(angle[0])
            u, v = u * cosine + v * sine, v * cosine - u * sine
        return height * np.exp(-0.5 * ((u / sigma_x) ** 2 + (v / sigma_y) ** 2))

    def derivatives(self, x: Any, /, *values: Any) -> Sequence[Any]:
        def formula(across: Any, down: Any, *own: Any) -> Any:
            return self.evaluate((across, down), *own)

        return partial_derivatives(formula, x[0], (x[1], *values))[1:]

    def measures(self, *values: float) -> dict[str, float]:
        height, _, _, sigma_x, sigma_y, *_ = values
        widths = {"fwhm_x": GAUSSIAN_WIDTH * sigma_x, "fwhm_y": GAUSSIAN_WIDTH * sigma_y}
        return widths | {"volume": 2 * np.pi * height * sigma_x * sigma_y}

    def guesses(self, data: GuessData) -> list[Matrix]:
        low, tables = data.x.min(axis=1, keepdims=True), []
        for widths in _widths(data.x, data.spacing):
            cells = np.rint((data.x - low) / (2 * widths[:, None])).astype(np.intp)
            _, owners = np.unique(cells[0] * (cells[1].max() + 1) + cells[1], return_inverse=True)
            counts = np.bincount(owners, data.weights)
            sums, across, down = (
                np.bincount(owners, data.weights * a) for a in (data.residual, *data.x)
            )
            ranked = np.argsort(np.nan_to_num(sums / np.sqrt(counts)))
            for k in np.unique([ranked[:PLACES], ranked[-PLACES:]]):
                tables.append(self._placed_at(across[k] / counts[k], down[k] / counts[k], widths))
        return [np.nan_to_num(np.concatenate(tables))]

    def grid(self, data: GuessData) -> Matrix:
        def centers(axis: Any, width: float) -> Any:
            return np.linspace(
                axis.min(), axis.max(), min(int(np.ptp(axis) / width), MOST_CENTERS) + 2
            )

        across, down = data.x
        return np.concatenate(
            [
                self._placed_at(centers(across, w[0]), centers(down, w[1]), w)
                for w in _widths(data.x, len(across) ** -0.5)
            ]
        )

    def canonical(self, values: Any) -> Any:
        if not self.rotated:
            return values
        *first, sigma_x, sigma_y, angle = values
        turns = np.rint(angle / (np.pi / 2))
        widths = np.where(turns % 2, (sigma_y, sigma_x), (sigma_x, sigma_y))
        return np.array([*first, *widths, angle - turns * np.pi / 2])

    def _placed_at(self, across: Any, down: Any, widths: Any) -> Matrix:
        if not self.rotated:
            return cartesian_product(1.0, across, down, *widths)
        angles = np.arange(4) * np.pi / 4  # a round spot would have none
        return cartesian_product(1.0, across, down, 1.3 * widths[0], widths[1] / 1.3, angles)

    def _arguments(self) -> list[str]:
        return super()._arguments() + ["rotated=True"] * self.rotated


def _widths(plane: Matrix, spacing: float) -> Matrix:
    """Return pairs of widths, from about the spacing of the points to a third of their range."""
    spans = np.array([np.ptp(axis) or typical_spacing(axis) for axis in plane])
    return np.outer(geometric_grid(0.7 * spacing, 1 / 3, ratio=1.8, most=12), spans)
