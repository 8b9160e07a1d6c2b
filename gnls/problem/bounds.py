"""Bounds on the variables."""

from typing import Any

import numpy as np

from ..linalg.arrays import Indices, Mask, Vector, first_entry, real_array


class Box:
    """The points with ``lower <= x <= upper``. Equal bounds fix a variable."""

    def __init__(self, lower: Vector, upper: Vector, bounded: bool = True) -> None:
        self.lower, self.upper, self.bounded = lower, upper, bounded

    @classmethod
    def everywhere(cls, n: int) -> "Box":
        """Return the box with no bounds."""
        upper = np.empty(n)
        upper.fill(np.inf)
        return cls(-upper, upper, bounded=False)

    @classmethod
    def between(cls, limits: Any) -> "Box":
        """Return the box, or one for each row, from the lower bounds followed by the upper."""
        lower, upper = np.split(limits, 2, axis=-1)
        return cls(lower, upper)

    @classmethod
    def checked(cls, bounds: Any, n: int) -> "Box":
        """Return the box for the caller's pair or `scipy.optimize.Bounds`."""
        lower, upper = limits(bounds)
        if type(lower) is type(upper) is float and upper == -lower == np.inf:
            return cls.everywhere(n)
        lower, upper = _side(lower, "bounds[0]", n), _side(upper, "bounds[1]", n)
        crossed = ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)
        if crossed.any():
            j = crossed.argmax()
            raise ValueError(
                f"`bounds` must leave room for every variable, but variable {j} has lower bound "
                f"{lower[j]} and upper bound {upper[j]}."
            )
        return cls(lower, upper)

    @property
    def movable(self) -> Mask:
        """Marks the variables that are not fixed."""
        return self.lower < self.upper

    def require_inside(self, x: Vector, name: str) -> None:
        """Raise an error that names the first variable outside its bounds."""
        if self.bounded and (outside := (x < self.lower) | (x > self.upper)).any():
            j = outside.argmax()
            raise ValueError(
                f"Initial guess is outside of provided bounds: {first_entry(x, outside, name)}, "
                f"and its `bounds` are {self.lower[j]} and {self.upper[j]}."
            )

    def project(self, x: Vector) -> Vector:
        """Return the nearest point of the box."""
        return np.minimum(np.maximum(x, self.lower), self.upper) if self.bounded else x

    def filled(self, start: Vector) -> Vector:
        """Return a start to try a model at, with each missing entry as near to one as it can be."""
        return self.project(np.nan_to_num(start, nan=1.0))

    def short_of_bounds(self, x: Vector, target: Vector) -> Vector:
        """Return a target, with each variable that would reach a bound stopped just short of it.

        A model may refuse a bound, as it would a width of zero.
        """
        if not self.bounded:
            return target
        reaches = (target <= self.lower) | (target >= self.upper)
        return np.where(reaches, x + 0.99 * (self.project(target) - x), target)

    def free(self, x: Vector, gradient: Vector) -> Mask | None:
        """Mark the variables that no bound holds against the gradient, or return None for all."""
        if not self.bounded:
            return None
        low, high = x == self.lower, x == self.upper
        if not (low | high).any():
            return None
        free = ~((low & (gradient > 0)) | (high & (gradient < 0)) | (low & high))
        return None if free.all() else free

    def fixed(self) -> Mask | None:
        """Mark the variables whose bounds are equal, or return None if there are none."""
        return fixed if self.bounded and (fixed := self.lower == self.upper).any() else None

    def active(self, x: Vector) -> Indices:
        """Return −1 for each variable on its lower bound, 1 for one on its upper, and else 0."""
        if not self.bounded:
            return np.zeros(len(x), np.intp)
        return np.where(x == self.lower, -1, x == self.upper)


def limits(bounds: Any) -> tuple[Any, Any]:
    """Return the lower and upper bounds as the caller gave them."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return np.squeeze(bounds.lb), np.squeeze(bounds.ub)  # it keeps a number as a vector
    try:
        lower, upper = bounds
    except (TypeError, ValueError):
        raise ValueError(
            f"`bounds` must be a pair (lower, upper) or a `Bounds`, but is {bounds!r}."
        ) from None
    return lower, upper


def _side(value: Any, name: str, n: int) -> Vector:
    if value is None or (isinstance(value, list | tuple) and any(each is None for each in value)):
        raise ValueError(
            f"`{name}` must be numbers, but holds None. For an open side write `-np.inf` or "
            "`np.inf`. `bounds` is all the lower ones and then all the upper, not a pair for each."
        )
    side = real_array(value, name)
    if side.shape == (n,):
        return side
    if side.ndim:
        raise ValueError(
            f"`{name}` must be a number or have one entry for each of the {n} variables, "
            f"but has shape {side.shape}."
        )
    return np.full(n, side.item())
