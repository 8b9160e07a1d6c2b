"""Curves that only rise or only fall."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import expit, xlogy

from ..linalg.arrays import Matrix, Vector
from .clues import Clues, close_gap, combinations, ladder
from .model import Part
from .origin import FromOrigin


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

    def derivatives(self, x: Any, /, *values: Any) -> Sequence[Any]:
        amplitude, rate = values
        shifted = self._shifted(x)
        shape = np.exp(-rate * shifted)
        return shape, -amplitude * shape * shifted

    def candidates(self, clues: Clues) -> list[Matrix]:
        return [combinations(1.0, _rates(clues.span, clues.gap))]


class PowerLaw(Part):
    """``amplitude * x**exponent``, for x that is not negative.

    Parameters
    ----------
    prefix : str
        Put before the name of each parameter.
    """

    bare_names, linear = ("amplitude", "exponent"), ("amplitude",)

    def evaluate(self, x: Any, /, *values: Any) -> Any:
        amplitude, exponent = values
        return amplitude * np.float_power(x, exponent)

    def derivatives(self, x: Any, /, *values: Any) -> Sequence[Any]:
        amplitude, exponent = values
        shape = np.float_power(x, exponent)
        return shape, amplitude * xlogy(shape, x)

    def candidates(self, clues: Clues) -> list[Matrix]:
        logs = np.log(clues.x[clues.x > 0])  # in which a power is an exponential
        spread = float(np.ptp(logs)) if len(logs) else 0.0
        exponents = _rates(spread, close_gap(logs)) if spread else np.empty(0)
        return [combinations(1.0, np.concatenate([exponents, [1.0, 2.0, -1.0]]))]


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

    def derivatives(self, x: Any, /, *values: Any) -> Sequence[Any]:
        height, center, rate = values
        distance = x - center
        shape = expit(rate * distance)
        slope = height * shape * expit(-rate * distance)
        return shape, -rate * slope, distance * slope

    def candidates(self, clues: Clues) -> list[Matrix]:
        shares = np.linspace(0, 1, 13)
        among_points = np.quantile(clues.x, (shares[1:] + shares[:-1]) / 2)
        centers = np.concatenate([clues.x.min() + clues.span * shares, among_points])
        rates = ladder(3 / clues.span, max(0.3 / clues.gap, 30 / clues.span), ratio=2.5, most=7)
        return [combinations(1.0, centers, sign * rates) for sign in (1, -1)]


def _rates(span: float, gap: float) -> Vector:
    """Return rates of both signs, from almost straight to almost over within one gap."""
    rates = ladder(0.03 / span, 2 / gap, ratio=1.4, most=40)
    return np.concatenate([rates, -rates])
