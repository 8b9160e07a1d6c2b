"""Parts with parameters that describe the curve at x = 0, which may be far from the data.

The amplitude of a decay in Unix time, taken at 1970, overflows. Such parts therefore measure x from
an origin. It is zero unless the caller sets it, or the data are out of reach of zero.
"""

from copy import copy
from math import inf, isfinite
from numbers import Real
from typing import Any, Self

from ..linalg.arrays import Vector
from .model import Part


class FromOrigin(Part):
    """A part that is a function of ``x - origin``.

    Attributes
    ----------
    origin : float or None
        None stands for zero, and allows `fit` to move it.
    at_origin : tuple of str
        The parameters whose meaning depends on the origin.
    """

    origin: float | None
    at_origin: tuple[str, ...]
    # How many times their own range the data may lie from zero before the origin is moved: as a
    # rule, and if the caller has given a value that depends on it.
    _reach: float
    _pinned_reach = inf

    def __init__(self, prefix: str = "", *, origin: float | None = None) -> None:
        super().__init__(prefix)
        if not (origin is None or (isinstance(origin, Real) and isfinite(origin))):
            raise ValueError(f"`origin` must be a finite number or None, but is {origin!r}.")
        self.origin = None if origin is None else float(origin)

    def near(self, x: Vector, pinned: bool) -> Self:
        """Return the part itself, or a copy with its origin at the least x if that is needed."""
        low, high = float(x.min()), float(x.max())
        reach = self._pinned_reach if pinned else self._reach
        if self.origin is not None or not 0 < reach * (high - low) < max(low, -high):
            return self
        moved = copy(self)
        moved.origin = low
        return moved

    def _shifted(self, x: Any) -> Any:
        return x - (self.origin or 0.0)

    def _arguments(self) -> list[str]:
        return super()._arguments() + ([f"origin={self.origin!r}"] if self.origin else [])
