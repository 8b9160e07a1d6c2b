"""Peaks. A `height` is the value at the `center`, and a negative one makes a dip.

Starts are guessed at a series of widths, each placed where the smoothed residual stands out most.
"""

from collections.abc import Callable
from math import log, pi, sqrt
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import erfcx, voigt_profile

from ..api.arguments import require_choice
from ..linalg.arrays import Matrix, Vector
from ..trace.functions import where
from .guess import GuessData, cartesian_product, geometric_grid
from .model import Part

# How many places are guessed for a peak of each width, and as many for a dip.
PLACES = 8
# The full width at half maximum of a Gaussian in its sigmas, and its area for a unit height.
GAUSSIAN_WIDTH, GAUSSIAN_AREA = sqrt(8 * log(2)), sqrt(2 * pi)
# A tail counts as at least this share of sigma, since its formula cancels as it vanishes.
SHORTEST_TAIL = 1e-8


class Peak(Part):
    """A part whose parameters are its size, a center, and then its widths."""

    linear = ("height",)

    def guesses(self, data: GuessData) -> list[Matrix]:
        widths = geometric_grid(data.spacing, data.span / 2, ratio=1.8, most=14)
        return [np.concatenate([self.placed_at(_places(data, width), width) for width in widths])]

    def grid(self, data: GuessData) -> Matrix:
        widths = geometric_grid(data.resolution, data.span / 2, ratio=1.6, most=20)
        counts = (1.5 * data.span / widths).astype(int) + 2
        centers = (np.linspace(data.x.min(), data.x.max(), count) for count in counts)
        return np.concatenate(list(map(self.placed_at, centers, widths)))

    def placed_at(self, centers: Vector, width: float) -> Matrix:
        """Return a start for each center, with the width split evenly among the peak's own."""
        count = len(self.positive)
        return cartesian_product(
            1.0, centers, *[width / count] * count, *[0.5] * len(self.fractions)
        )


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

    def measures(self, *values: float) -> dict[str, float]:
        height, _, sigma = values
        return {"fwhm": GAUSSIAN_WIDTH * sigma, "area": GAUSSIAN_AREA * height * sigma}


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

    def measures(self, *values: float) -> dict[str, float]:
        height, _, gamma = values
        return {"fwhm": 2 * gamma, "area": pi * height * gamma}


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

    def measures(self, *values: float) -> dict[str, float]:
        height, _, sigma, gamma = values
        half = _half_way(lambda d: voigt_profile(d, sigma, gamma), 2 * (sigma + gamma))
        return {"fwhm": 2 * half, "area": height / float(voigt_profile(0, sigma, gamma))}


class PseudoVoigt(Peak):
    """A Gaussian and a Lorentzian with one full width at half maximum, ``fwhm``, and one center.

    The Lorentzian has a ``fraction`` of the ``height``, between zero and one.

    Parameters
    ----------
    prefix : str
        Put before the name of each parameter.
    """

    bare_names = ("height", "center", "fwhm", "fraction")
    positive, fractions = ("fwhm",), ("fraction",)

    def evaluate(self, x: Any, /, *values: Any) -> Any:
        height, center, fwhm, fraction = values
        square = (2 * (x - center) / fwhm) ** 2
        return height * (fraction / (1 + square) + (1 - fraction) * np.exp(-log(2) * square))

    def measures(self, *values: float) -> dict[str, float]:
        height, _, fwhm, fraction = values
        shape = fraction * pi / 2 + (1 - fraction) * GAUSSIAN_AREA / GAUSSIAN_WIDTH
        return {"fwhm": fwhm, "area": height * fwhm * shape}

    def placed_at(self, centers: Vector, width: float) -> Matrix:
        return super().placed_at(centers, 2 * width)


class TailedGaussian(Peak):
    """A Gaussian of width ``sigma`` convolved with exponential tails, with a total ``area``.

    The tails meet at the ``center``, and fall by a factor of e over ``left_tail`` and
    ``right_tail``. With one it is the exponentially modified Gaussian, and with both the
    back-to-back exponential of time-of-flight diffraction.

    Parameters
    ----------
    prefix : str
        Put before the name of each parameter.
    side : {"both", "left", "right"}
        Which tails it has.
    """

    linear = ("area",)

    def __init__(self, prefix: str = "", *, side: str = "both") -> None:
        require_choice(side, "side", ("both", "left", "right"))
        self.side = side
        self.positive = ("sigma", *(f"{s}_tail" for s in ("left", "right") if side in (s, "both")))
        self.bare_names = ("area", "center", *self.positive)
        super().__init__(prefix)

    def evaluate(self, x: Any, /, *values: Any) -> Any:
        area, center, sigma, *tails = values
        signs = {"both": (-1, 1), "left": (-1,), "right": (1,)}[self.side]
        u, lengths = (x - center) / sigma, [np.hypot(each / sigma, SHORTEST_TAIL) for each in tails]
        bell = np.exp(-0.5 * u * u)
        shape = sum(_tail(sign * u, bell, each) for sign, each in zip(signs, lengths, strict=True))
        return area / (2 * sigma * sum(lengths)) * shape

    def measures(self, *values: float) -> dict[str, float]:
        area, _, *widths = values
        reach = 4 * sum(widths)

        def shape(d: Any) -> Any:
            return self.evaluate(d, 1.0, 0.0, *widths)

        low, high = -reach, reach
        for _ in range(8):  # it has one maximum, whose place need not be known to many digits
            places = np.linspace(low, high, 33)
            top = places[np.clip(shape(places).argmax(), 1, 31)]
            low, high = top - (high - low) / 32, top + (high - low) / 32
        halves = (_half_way(lambda d, s=sign: shape(top + s * d), reach) for sign in (1, -1))  # type: ignore[misc]
        return {"fwhm": sum(halves), "area": area}

    def placed_at(self, centers: Vector, width: float) -> Matrix:
        """Two tails start unequal both ways, since a short one only shifts the peak."""
        if self.side != "both":
            return cartesian_product(1.0, centers, 0.7 * width, width)
        pairs = (0.3 * width, width), (width, 0.3 * width)
        return np.concatenate([cartesian_product(1.0, centers, 0.6 * width, *p) for p in pairs])

    def _arguments(self) -> list[str]:
        return super()._arguments() + [f"side={self.side!r}"] * (self.side != "both")


def _tail(u: Any, bell: Any, length: Any) -> Any:
    """Return exp(−u/length) for u > 0, doubled and blurred, with no factor that could overflow."""
    z = (1 / length - u) / sqrt(2)
    near = bell * erfcx(abs(z))
    return where(z < 0, 2 * np.exp(np.minimum(0.5 / length - u, 0) / length) - near, near)


def _half_way(shape: Callable[[float], Any], reach: float) -> float:
    """Return the distance within reach at which a shape has fallen to half of that at zero."""
    half = shape(0.0) / 2
    if not shape(reach) < half < np.inf:
        return np.nan
    return float(brentq(lambda d: shape(d) - half, 0.0, reach, xtol=1e-300, rtol=1e-15))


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
