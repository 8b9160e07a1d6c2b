"""The Newton model of a general function, whose Hessian may be indefinite."""

from collections.abc import Iterator
from itertools import islice
from math import inf

import numpy as np
from scipy.linalg import eigh

from ..linalg._operator import Symmetric, absolute_dot, dot, norm
from ..linalg.arrays import EPSILON, Mask, Vector
from ..linalg.implicit import PROBES
from ..linalg.scaled import scaled_operator
from ..sparse.pattern import Patterns
from ..subproblems.conjugate_gradient import legs
from .objective import Model, Newton, Point

TIGHT = 1e-10
# A variable cannot be scaled by less than this, or the scaled Hessian would overflow.
UNDERFLOW = 1e-150
# A curvature counts as none if it is below this, with the diagonal of the Hessian scaled to one.
FLAT = 1e-8
# Up to this size, the directions without curvature are found by an eigendecomposition.
SMALL = 200


class NewtonModel(Model):
    """The model at one point.

    Attributes
    ----------
    operator : Symmetric
        The Hessian in the caller's variables.
    """

    least_cost = -inf

    def __init__(
        self,
        point: Point,
        gradient: Vector,
        errors: Vector | None,
        operator: Symmetric,
        free: Mask | None,
        precision: float,
        patterns: Patterns,
    ) -> None:
        self.point, self.full_gradient, self.operator, self.free = point, gradient, operator, free
        self._errors, self._patterns = errors, patterns
        self.gradient = gradient if free is None else np.where(free, gradient, 0.0)
        self.norms, self.size = _root_curvatures(operator), abs(point.cost)
        self.norms[self.norms < UNDERFLOW] = 0
        self._terms = self.size + absolute_dot(gradient, point.x)
        graininess = EPSILON * absolute_dot(self.norms, point.x)  # of x itself, which F = 0 hides
        self.noise_bound = 2 * precision * self._terms + graininess * graininess
        self._units = np.where(self.norms > 0, self.norms, self.norms.max() or 1.0)
        self._newton: Newton | None = None

    def hessian(self, scale: Vector, free: Mask | None = None) -> Symmetric:
        free = self.free if free is None else free
        return scaled_operator(self.operator, scale, free, self._patterns)

    def newton(self) -> Newton:
        if self._newton is None:
            hessian, gradient = self.hessian(self._units), self.gradient / self._units
            if hessian.can_factor():
                step, bounded = -hessian.gill_murray().solve(gradient), True
            else:
                step, bounded = _conjugate_gradient(hessian, gradient)
            decrease = 0.5 * abs(dot(gradient, step)) if bounded else inf
            self._newton = Newton(step / self._units, decrease)
        return self._newton

    def terms(self) -> Vector:
        return np.array([self._terms])

    def noise(self, step: Vector) -> float:
        return self.noise_bound

    def bends_down(self, step: Vector, curvature: float) -> bool:
        return curvature < -FLAT * norm(step * self._units) ** 2

    def explains(self, trial: Point) -> bool:
        return True

    def slope_error(self, direction: Vector) -> float:
        return (
            0.0 if self._errors is None else absolute_dot(self._errors * self.gradient, direction)
        )

    def flat_directions(self) -> Iterator[Vector]:
        size = len(self._units)
        if size <= SMALL:
            hessian = self.hessian(self._units)
            values, vectors = eigh([hessian.matvec(unit) for unit in np.eye(size)])
            yield from (vector / self._units for vector in vectors.T[values <= FLAT])


def _root_curvatures(operator: Symmetric) -> Vector:
    if operator.size <= PROBES or operator.to_matrix() is not None:
        return np.sqrt(np.abs(operator.diagonal()))
    # An estimate of each entry could be near zero by chance, so all share the mean of them.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], operator.size)
    return np.full(operator.size, (norm(operator.matvec(signs)) / norm(signs)) ** 0.5)


def _conjugate_gradient(hessian: Symmetric, gradient: Vector) -> tuple[Vector, bool]:
    """Return the Newton step and True, or a way down and False if CG finds no minimum."""
    step, goal = np.zeros_like(gradient), TIGHT * norm(gradient)
    for leg in islice(legs(hessian, gradient), 10 * hessian.size + 1000):
        if leg.end is None:
            return leg.start + max(norm(leg.start), norm(gradient)) * leg.direction, False
        step = leg.end
        if leg.residual <= goal:
            return step, True
    return step, not gradient.any()
