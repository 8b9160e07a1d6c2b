"""Peaks. Each has its `height` at its `center`, and a negative height makes a dip.

Starts are guessed at a series of widths, each placed where the smoothed residual stands out most.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import voigt_profile, wofz

from ..linalg.arrays import Matrix, Vector
from .guess import GuessData, cartesian_product, geometric_grid
from .model import Part

# How many places are guessed for a peak of each width, and as many for a dip.
PLACES = 8
# Beyond this many sigmas the Voigt profile comes from its asymptotic series, with these terms.
FAR, ORDERS = 20.0, np.arange(9)
SERIES = np.cumprod(np.maximum(2.0 * ORDERS - 1, 1))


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

    def derivatives(self, x: Any, /, *values: Any) -> Sequence[Any]:
        height, center, sigma = values
        z = (x - center) / sigma
        shape = np.exp(-0.5 * z * z)
        by_center = height / sigma * shape * z
        return shape, by_center, by_center * z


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

    def derivatives(self, x: Any, /, *values: Any) -> Sequence[Any]:
        height, center, gamma = values
        z = (x - center) / gamma
        shape = 1 / (1 + z * z)
        by_center = 2 * height / gamma * shape * shape * z
        return shape, by_center, by_center * z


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

    def derivatives(self, x: Any, /, *values: Any) -> Sequence[Any]:
        height, center, sigma, gamma = values
        value, by_x, by_sigma, by_gamma = _voigt(x - center, sigma, gamma)
        top, _, top_by_sigma, top_by_gamma = _voigt(0.0, sigma, gamma)
        shape, scale = value / top, height / top
        return (
            shape,
            -scale * by_x,
            scale * (by_sigma - shape * top_by_sigma),
            scale * (by_gamma - shape * top_by_gamma),
        )


def _voigt(x: Any, sigma: Any, gamma: Any) -> tuple[Any, Any, Any, Any]:
    """Return the Voigt density, and its derivatives in x, sigma and gamma.

    It is the real part of F(u) = w(u/σ√2)/σ√(2π) at u = x + iγ, where w is Faddeeva's function,
    and ∂F/∂σ = σF″. The recurrence for F′ and F″ cancels far from the center, where
    F = (i/πu) Σ (2k − 1)!! (σ/u)²ᵏ takes over.
    """
    u = np.asarray(x + 1j * gamma)
    with np.errstate(all="ignore"):  # each form fails where the other is used
        f = wofz(u / (sigma * 2**0.5)) / (sigma * (2 * np.pi) ** 0.5)
        slope = (1j / np.pi - u * f) / sigma / sigma
        curvature = -(f + u * slope) / sigma
        far, lead, square = np.abs(u) > FAR * sigma, 1j / np.pi / u, (sigma / u) ** 2
        if far.any():
            once = SERIES * (2 * ORDERS + 1)
            f = np.where(far, lead * polyval(square, SERIES), f)
            slope = np.where(far, -lead / u * polyval(square, once), slope)
            twice = polyval(square, once * (2 * ORDERS + 2))
            curvature = np.where(far, lead / u * (sigma / u) * twice, curvature)
    return f.real, slope.real, curvature.real, -slope.imag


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
