"""Peaks. Each has its `height` at its `center`, and a negative height makes a dip.

Starts are guessed at a series of widths, each placed where the smoothed residual stands out most.
"""

from typing import Any

import numpy as np
from scipy.special import voigt_profile

from ..linalg.arrays import Matrix, Vector
from .guess import GuessData, cartesian_product, geometric_grid
from .model import Part

# How many places are guessed for a peak of each width, and as many for a dip.
PLACES = 8


class Peak(Part):
    """A part whose parameters are a height, a center, and then its widths."""

    linear = ("height",)

    def guesses(self, data: GuessData) -> list[Matrix]:
        widths = geometric_grid(data.spacing, data.span / 2, ratio=1.8, most=14)
        return [np.concatenate([self._placed_at(_places(data, width), width) for width in widths])]

    def grid(self, data: GuessData) -> Matrix:
        widths = geometric_grid(data.resolution, data.span / 2, ratio=1.6, most=20)
        counts = (1.5 * data.span / widths).astype(int) + 2
        centers = (np.linspace(data.x.min(), data.x.max(), count) for count in counts)
        return np.concatenate(list(map(self._placed_at, centers, widths)))

    def _placed_at(self, centers: Vector, width: float) -> Matrix:
        """Return a start for each center, with the width split evenly among the peak's own."""
        count = len(self.positive)
        return cartesian_product(1.0, centers, *[width / count] * count)


class Gaussian(Peak):
    """``height * exp(-((x - center) / sigma)**2 / 2)``.

    The full width at half maximum is 2.3548 sigma, and the area is √(2π) height sigma.

    Parameters
    ----------
    prefix : str
        Put before the name of each parameter.
    """

    bare_names, positive = ("height", "center", "sigma"), ("sigma",)

    def evaluate(self, x: Any, /, *values: Any) -> Any:
        height, center, sigma = values
        return height * np.exp(-0.5 * ((x - center) / sigma) ** 2)


class Lorentzian(Peak):
    """``height / (1 + ((x - center) / gamma)**2)``.

    The full width at half maximum is 2 gamma, and the area is π height gamma.

    Parameters
    ----------
    prefix : str
        Put before the name of each parameter.
    """

    bare_names, positive = ("height", "center", "gamma"), ("gamma",)

    def evaluate(self, x: Any, /, *values: Any) -> Any:
        height, center, gamma = values
        return height / (1 + ((x - center) / gamma) ** 2)


class Voigt(Peak):
    """A Gaussian of width ``sigma`` convolved with a Lorentzian of width ``gamma``.

    It is scaled to have its ``height`` at its ``center``. Either width may be zero.

    Parameters
    ----------
    prefix : str
        Put before the name of each parameter.
    """

    bare_names, positive = ("height", "center", "sigma", "gamma"), ("sigma", "gamma")

    def evaluate(self, x: Any, /, *values: Any) -> Any:
        height, center, sigma, gamma = values
        return height * (voigt_profile(x - center, sigma, gamma) / voigt_profile(0, sigma, gamma))


def _places(data: GuessData, width: float) -> Vector:
    """Cut x into cells of this width, and return those where the residual stands out most."""
    low = data.x.min()
    cells, cell_of = np.unique(np.rint((data.x - low) / width), return_inverse=True)
    if len(cells) > 2 * PLACES:
        sums, counts = (
            np.convolve(np.bincount(cell_of, values), [0.6, 1.0, 0.6], "same")  # about a Gaussian
            for values in (data.weights * data.residual, data.weights)
        )
        ranked = cells[np.argsort(np.nan_to_num(sums / np.sqrt(counts)))]
        cells = np.concatenate([ranked[:PLACES], ranked[-PLACES:]])
    centers: Vector = low + width * cells
    return centers
