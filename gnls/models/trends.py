"""Curves that only rise or only fall.

Starts are guessed from a geometric series of rates, of both signs, that spans what x can resolve.
"""

from typing import Any

import numpy as np
from scipy.special import expit, ndtr

from ..linalg.arrays import Matrix, Vector
from .guess import GuessData, cartesian_product, geometric_grid, typical_spacing
from .model import FromOrigin, Part


class Exponential(FromOrigin):
    """``amplitude * exp(-rate * x)``. A negative rate is growth.

    Parameters
    ----------
    prefix : str
        Put before the name of each parameter.
    origin : float, optional
        The x at which the curve equals the amplitude.
    """

    bare_names, linear = ("amplitude", "rate"), ("amplitude",)
    # From five ranges away, the variance of the amplitude stays finite for 70 lifetimes of data.
    # From a thousand, the amplitude itself overflows for less than one.
    at_origin, _reach, _pinned_reach = ("amplitude",), 5.0, 1e3

    def evaluate(self, x: Any, /, *values: Any) -> Any:
        amplitude, rate = values
        return amplitude * np.exp(-rate * self._shifted(x))

    def guesses(self, data: GuessData) -> list[Matrix]:
        return [cartesian_product(1.0, _rates(data.span, data.spacing))]


class PowerLaw(Part):
    """``amplitude * x**exponent``, for x that is not negative.

    Parameters
    ----------
    prefix : str
        Put before the name of each parameter.
    """

    bare_names, linear = ("amplitude", "exponent"), ("amplitude",)
    takes_negative_x = False

    def evaluate(self, x: Any, /, *values: Any) -> Any:
        amplitude, exponent = values
        return amplitude * np.float_power(x, exponent)

    def guesses(self, data: GuessData) -> list[Matrix]:
        logs = np.log(data.x[data.x > 0])  # in which a power is an exponential
        spread = float(np.ptp(logs)) if len(logs) else 0.0
        exponents = _rates(spread, typical_spacing(logs)) if spread else np.empty(0)
        return [cartesian_product(1.0, np.concatenate([exponents, [1.0, 2.0, -1.0]]))]


class Logistic(Part):
    """``height / (1 + exp(-rate * (x - center)))``, a step from zero to the height.

    With a negative rate it steps from the height to zero.

    Parameters
    ----------
    prefix : str
        Put before the name of each parameter.
    """

    bare_names, linear = ("height", "center", "rate"), ("height",)

    def evaluate(self, x: Any, /, *values: Any) -> Any:
        height, center, rate = values
        return height * expit(rate * (x - center))

    def guesses(self, data: GuessData) -> list[Matrix]:
        centers, rates = _edges(data)
        return [cartesian_product(1.0, centers, sign * rates) for sign in (1, -1)]


class Step(Part):
    """A step from zero to the ``height`` at the ``center``, blurred by a Gaussian of ``sigma``.

    That is ``height * (1 + erf((x - center) / (√2 sigma))) / 2``. With a negative sigma it steps
    from the height to zero.

    Parameters
    ----------
    prefix : str
        Put before the name of each parameter.
    """

    bare_names, linear = ("height", "center", "sigma"), ("height",)

    def evaluate(self, x: Any, /, *values: Any) -> Any:
        height, center, sigma = values
        return height * ndtr((x - center) / sigma)

    def guesses(self, data: GuessData) -> list[Matrix]:
        centers, rates = _edges(data)
        return [cartesian_product(1.0, centers, sign * 1.7 / rates) for sign in (1, -1)]


class StretchedExponential(Part):
    """``amplitude * exp(-(rate * x)**exponent)``, for x that is not negative.

    Parameters
    ----------
    prefix : str
        Put before the name of each parameter.
    """

    bare_names, linear = ("amplitude", "rate", "exponent"), ("amplitude",)
    positive, takes_negative_x = ("rate", "exponent"), False

    def evaluate(self, x: Any, /, *values: Any) -> Any:
        amplitude, rate, exponent = values
        return amplitude * np.exp(-np.float_power(rate * x, exponent))

    def guesses(self, data: GuessData) -> list[Matrix]:
        return [cartesian_product(1.0, 1 / _scales(data.x), np.array([1.0, 0.3, 0.6, 2.0]))]


class MichaelisMenten(Part):
    """``vmax * x / (km + x)``, which reaches half of ``vmax`` at ``km``.

    Parameters
    ----------
    prefix : str
        Put before the name of each parameter.
    """

    bare_names, linear, positive = ("vmax", "km"), ("vmax",), ("km",)

    def evaluate(self, x: Any, /, *values: Any) -> Any:
        vmax, km = values
        return vmax * (x / (km + x))

    def guesses(self, data: GuessData) -> list[Matrix]:
        return [cartesian_product(1.0, _scales(data.x))]


class Hill(Part):
    """``height / (1 + (midpoint / x)**exponent)``, for x that is not negative.

    It reaches half of its height at the midpoint, the EC50. With a negative exponent it falls from
    the height to zero.

    Parameters
    ----------
    prefix : str
        Put before the name of each parameter.
    """

    bare_names, linear = ("height", "midpoint", "exponent"), ("height",)
    positive, takes_negative_x = ("midpoint",), False

    def evaluate(self, x: Any, /, *values: Any) -> Any:
        height, midpoint, exponent = values
        with np.errstate(divide="ignore"):  # a dose of zero is a usual control
            return height * expit(exponent * (np.log(x) - np.log(midpoint)))

    def guesses(self, data: GuessData) -> list[Matrix]:
        among_points = np.quantile(data.x, np.linspace(0.05, 0.95, 10))
        midpoints = np.concatenate([_scales(data.x), among_points[among_points > 0]])
        exponents = np.array([1.0, 0.4, 2.5, 8.0])
        return [cartesian_product(1.0, midpoints, sign * exponents) for sign in (1, -1)]


def _edges(data: GuessData) -> tuple[Vector, Vector]:
    """Return places for a step, and logistic rates from gentle to what the points can resolve."""
    fractions = np.linspace(0, 1, 13)
    among_points = np.quantile(data.x, (fractions[1:] + fractions[:-1]) / 2)
    centers = np.concatenate([data.x.min() + data.span * fractions, among_points])
    steepest = max(0.3 / data.spacing, 30 / data.span)
    return centers, geometric_grid(3 / data.span, steepest, ratio=2.5, most=7)


def _scales(x: Vector) -> Vector:
    """Return a geometric series that reaches beyond the positive x at both ends."""
    sizes = x[x > 0] if (x > 0).any() else np.ones(1)
    return geometric_grid(sizes.min() / 3, sizes.max() * 10, ratio=1.8, most=40)


def _rates(span: float, spacing: float) -> Vector:
    """Return rates of both signs, from almost straight to almost over between two points."""
    rates = geometric_grid(0.03 / span, 2 / spacing, ratio=1.4, most=40)
    return np.concatenate([rates, -rates])
