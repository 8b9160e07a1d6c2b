"""Backgrounds that are linear in all their parameters, and so need no guesses."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from .model import FromOrigin, Part

# The factor by which the terms of a polynomial may exceed their sum, before its origin is moved.
CANCELLATION = 1e6


class Constant(Part):
    """``offset``.

    Parameters
    ----------
    prefix : str
        Put before the name of the parameter.
    """

    bare_names = linear = ("offset",)

    def evaluate(self, x: Any, /, *values: Any) -> Any:
        return values[0] + _zeros_for(x)

    def derivatives(self, x: Any, /, *values: Any) -> Sequence[Any]:
        return (1 + _zeros_for(x),)


class Linear(FromOrigin):
    """``slope * x + intercept``.

    Parameters
    ----------
    prefix : str
        Put before the name of each parameter.
    origin : float, optional
        The x at which the intercept is taken.
    """

    bare_names = linear = ("slope", "intercept")
    at_origin, _reach = ("intercept",), CANCELLATION

    def evaluate(self, x: Any, /, *values: Any) -> Any:
        slope, intercept = values
        return slope * self._shifted(x) + intercept


class Polynomial(FromOrigin):
    """``c0 + c1 * x + c2 * x**2 + ...``.

    Parameters
    ----------
    degree : int
        The highest power.
    prefix : str
        Put before the name of each parameter.
    origin : float, optional
        The x about which the powers are taken.
    """

    def __init__(self, degree: int = 2, prefix: str = "", *, origin: float | None = None) -> None:
        if not isinstance(degree, Integral) or degree < 0:
            raise ValueError(f"`degree` must be an integer not below zero, but is {degree!r}.")
        self.degree: int = int(degree)
        self.bare_names = self.linear = tuple(f"c{power}" for power in range(degree + 1))
        self.at_origin = self.bare_names[:-1]
        self._reach = CANCELLATION ** (1 / degree) if degree else np.inf
        super().__init__(prefix, origin=origin)

    def evaluate(self, x: Any, /, *values: Any) -> Any:
        shifted, total = self._shifted(x), 0.0
        for coefficient in reversed(values):
            total = total * shifted + coefficient
        return total

    def _arguments(self) -> list[str]:
        return [str(self.degree), *super()._arguments()]


def _zeros_for(x: Any) -> Any:
    """Return a zero for each point, or a single one if x may hold several variables."""
    return np.zeros(x.shape) if getattr(x, "ndim", 0) == 1 else 0.0
