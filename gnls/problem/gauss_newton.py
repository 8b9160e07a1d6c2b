"""The Gauss–Newton model of a sum of squares, with g = Jᵀf and B = JᵀJ.

Rounding is estimated row by row. Residual i is a sum of terms of size tᵢ = |fᵢ| + (|J||x|)ᵢ, plus
any data known to have been subtracted, and it is uncertain by the precision times tᵢ.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..linalg._operator import Symmetric, absolute_dot, dot, norm
from ..linalg.arrays import EPSILON, Mask, Vector
from ..linalg.jacobian import RANK_MARGIN, Jacobian
from ._rounding import all_vanish, cost_noise, noise_bound, rounding, underflows
from .objective import Model, Newton, Point
from .residuals import Residuals

if TYPE_CHECKING:
    from .secant import Secant

# J is at fault if it misses this share of a change in f, and this many times what else could.
MISMATCH, CLEAR = 0.01, 10.0


def pull(point: Point) -> Vector:
    """Return the derivative of the cost by each residual."""
    return point.values if point.shares is None else point.shares.slope * point.values


class GaussNewton(Model):
    """The model at one point.

    Attributes
    ----------
    plain : Jacobian
        J itself.
    jacobian : Jacobian
        J with its rows weighted for the loss, and zeros in the columns that are held.
    full_gradient : ndarray
        The gradient in all the variables.
    """

    def __init__(
        self,
        point: Point,
        plain: Jacobian,
        gradient: Vector,
        weights: Vector | None,
        free: Mask | None,
        residuals: Residuals,
        secant: "Secant | None",
        truncate: bool,
    ) -> None:
        self.point, self.plain, self.full_gradient, self.free = point, plain, gradient, free
        self._weights, self._secant, self._truncate = weights, secant, truncate
        self._precision, self._baseline = residuals.precision, residuals.baseline
        self.jacobian = (
            plain if weights is None and free is None else plain.reweighted(weights, free)
        )
        self.gradient = gradient if free is None else np.where(free, gradient, 0.0)
        self.norms, self.size = self.jacobian.norms, abs(point.cost)
        self._length = norm(point.values)
        self._pull = self._length if point.shares is None else norm(pull(point))
        terms = self._length + norm(self._baseline) + absolute_dot(plain.norms, point.x)
        self._rounding = rounding(self._precision, terms)
        self.noise_bound = noise_bound(self._precision, self._pull, terms, self.size)
        self._newton: Newton | None = None
        self._terms: Vector | None = None

    def hessian(self, scale: Vector, free: Mask | None = None) -> Symmetric:
        jacobian = self.jacobian if free is None else self.jacobian.reweighted(None, free)
        normal = jacobian.normal(scale, self._truncate)
        if self._secant is None or not self._secant.in_use:
            return normal
        return self._secant.added_to(normal, scale, self.free if free is None else free)

    def newton(self) -> Newton:
        if self._newton is None:
            step = self.step_against(self.gradient)
            self._newton = Newton(step, 0.5 * abs(dot(self.gradient, step)))
        return self._newton

    def step_against(self, gradient: Vector) -> Vector:
        step = self.jacobian.newton(gradient)
        return step if self.free is None else np.where(self.free, step, 0.0)

    def terms(self) -> Vector:
        """Return the size of the terms of each residual."""
        if self._terms is None:
            self._terms = self.plain.absolute_matvec(self.point.x)
            self._terms += np.abs(self.point.values) + self._baseline
        return self._terms

    def noise(self, step: Vector) -> float:
        point, touched = self.point, self.plain.absolute_matvec(step)
        summed = 0.0 if point.shares is None else self.size
        return cost_noise(self._precision, pull(point), self.terms(), touched, summed)

    def is_zero(self) -> bool:
        return underflows(self._length) or (
            self._length <= self._rounding
            and all_vanish(self._precision, self.point.values, self.terms())
        )

    def explains(self, trial: Point) -> bool:
        terms = self.plain.absolute_matvec(trial.x) + self._baseline
        zero = np.abs(trial.values) <= self._precision**0.5 * terms
        return bool((zero | (trial.values == self.point.values)).all())

    def slope_error(self, direction: Vector) -> float:
        # Even an exact J leaves a slope of pure rounding along a direction in which it vanishes.
        errors = RANK_MARGIN * EPSILON if self.plain.errors is None else self.plain.errors
        return self._pull * absolute_dot(errors * self.plain.norms, direction)

    def mispredicts(self, one: Point, other: Point) -> bool:
        change = one.values - other.values
        miss = norm(change - self.plain.matvec(one.x - other.x))
        if not miss > MISMATCH * norm(change) > 0:
            return False
        bend = norm(one.values + other.values - 2 * self.point.values)  # or a kink, or noise
        return miss > CLEAR * (bend + self._rounding)

    def flat_directions(self) -> Iterator[Vector]:
        for direction in self.jacobian.null_directions():
            if self.free is None or direction[self.free].any():
                yield direction

    def defect(self, trial: Point) -> Vector:
        step, change = trial.x - self.point.x, trial.values - self.point.values
        if self.jacobian is self.plain:
            return -self.plain.normal_product(step, change)
        miss = change - self.plain.matvec(step)
        return self.jacobian.rmatvec(miss if self._weights is None else miss * self._weights)

    def reconsider(self, step: Vector, predicted: float, actual: float) -> bool:
        return self._secant is not None and self._secant.choose(step, predicted, actual, self.size)
