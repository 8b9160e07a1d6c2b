"""The step within both the bounds and the ball, by Mehrotra's interior-point method.

Projection changes the set of active bounds by about a layer at a time, so where hundreds of them
are coupled it takes as many steps. This method takes a dozen or two factorizations however many
there are. Each is of B + λI + Σz/s, for the slacks s and the multipliers z of the bounds, so it has
the pattern of B. The ball is one more constraint, whose multiplier is λ.

At the end, a variable whose multiplier outweighs its slack is put exactly on its bound.
"""

from collections.abc import Callable
from functools import partial
from itertools import islice

import numpy as np

from ..linalg._operator import Symmetric, dot, norm
from ..linalg.arrays import LinearMap, Mask, Vector
from ..linalg.conjugate_gradient import cg_iterates
from ..linalg.lanczos import normalized

MOST_STEPS = 50
# The duality gap that is left, as a share of the decrease.
GAP = 1e-7
# The share of the way to the boundary that a step may go.
FRACTION = 0.995
# Variables without bounds get this much curvature, beside the unit diagonal, in case B is singular.
RIDGE = 1e-12
# Without a factor, each system is solved to this relative residual.
ACCURACY = 1e-4


def bounded_step(
    hessian_in: Callable[[Vector], Symmetric],
    gradient: Vector,
    low: Vector,
    high: Vector,
    radius: float,
) -> tuple[Vector, float] | None:
    """Return the d with low ≤ d ≤ high and ‖d‖ ≤ radius that minimizes Q, and Q there.

    `hessian_in(t)` gives B in the variables t·d. Those with equal bounds have no part in it. None
    says that B has too much negative curvature.
    """
    hessian, size, movable = hessian_in(np.ones(len(gradient))), norm(gradient), low < high
    curvature = hessian.curvature(gradient / size)
    unit = min(size / curvature, radius) if curvature > 0 else radius  # the Cauchy step
    # In that unit, and with a gradient of length one, B is multiplied by this.
    weight = unit / size
    search = InteriorPoint(gradient / size, low / unit, high / unit, radius / unit)
    for _ in range(MOST_STEPS):
        image = weight * hessian.matvec(search.point)
        if search.has_converged(image):
            break
        damping = np.where(movable, search.damping() / weight + RIDGE, 1.0)
        if (inverse := _inverse(hessian_in, hessian, damping)) is None:
            return None
        search.advance(image, partial(_restricted, inverse, movable, weight))
    below, above = search.active(weight * hessian.diagonal())
    step = np.where(below, low, np.where(above, high, np.clip(unit * search.point, low, high)))
    return step, dot(gradient, step) + hessian.curvature(step) / 2


def _restricted(inverse: LinearMap, movable: Mask, weight: float, right: Vector) -> Vector:
    return movable * inverse(movable * right) / weight


def _inverse(
    hessian_in: Callable[[Vector], Symmetric], hessian: Symmetric, damping: Vector
) -> LinearMap | None:
    """Return what solves with B + diag(damping), which in its own root's units has a shift of 1."""
    roots = np.sqrt(damping)
    scaled = hessian_in(roots)
    if hessian.can_factor():
        return (
            (lambda right: scaled.solve(right / roots, 1.0) / roots) if scaled.factor(1.0) else None
        )
    weights = np.abs(scaled.diagonal()) + 1

    def iterated(right: Vector) -> Vector:
        point = np.zeros_like(right)
        start, goal = -right / roots, ACCURACY * norm(right / roots / weights**0.5)
        path = cg_iterates(
            scaled, start, 0.0, 1.0, lambda r: normalized(r, lambda v: v / weights), True
        )
        for iterate in islice(path, 2 * len(right)):
            point = point if iterate.end is None else iterate.end
            if iterate.residual <= goal:
                break
        return point / roots

    return iterated


class InteriorPoint:
    """The iterate. Constraint k says that ``signs[k] * point[places[k]]`` exceeds its limit.

    The slacks and the multipliers have one more entry, for the ball: (1 − ‖d‖²/Δ²)/2 ≥ 0.
    """

    def __init__(self, gradient: Vector, low: Vector, high: Vector, radius: float) -> None:
        self._gradient, self._radius, self._movable = gradient, radius, low < high
        sides = [np.flatnonzero(self._movable & (np.abs(each) < radius)) for each in (low, high)]
        self._places = np.concatenate(sides)
        self._signs = np.repeat([1.0, -1.0], [len(each) for each in sides])
        typical = len(gradient) ** -0.5
        margin = np.minimum(typical / 2, (high - low) / 2)
        self.point: Vector = np.clip(0.0, low + margin, high - margin)
        slacks = self._signs * (self.point[self._places] - np.r_[low[sides[0]], high[sides[1]]])
        self._slacks = np.r_[slacks, (1 - (norm(self.point) / radius) ** 2) / 2]
        self._multipliers = typical * typical / self._slacks

    def damping(self) -> Vector:
        """Return what the constraints add to the diagonal."""
        ratios = (self._multipliers / self._slacks)[:-1]
        shift = self._multipliers[-1] / self._radius / self._radius
        return np.asarray(np.bincount(self._places, ratios, len(self.point)) + shift)

    def has_converged(self, image: Vector) -> bool:
        """Whether the gap, and what the dual residual could be worth, are small beside −Q."""
        decrease = -dot(self.point, self._gradient + image / 2)
        residual = self._movable * (self._gradient + image - self._gathered(self._multipliers))
        gap = dot(self._slacks, self._multipliers) + abs(dot(residual, self.point))
        return not gap > GAP * decrease and norm(self.point) <= 1.01 * self._radius

    def advance(self, image: Vector, inverse: LinearMap) -> None:
        """Take a predictor and a corrector step with one factorization."""
        slacks, multipliers, normal = self._slacks, self._multipliers, self._normal()
        gradient, toward = self._gradient + image, inverse(self._normal())
        stiffness = 1 / (slacks[-1] / multipliers[-1] + dot(normal, toward))
        unmet = np.zeros(len(slacks))  # only the ball can be out of step with its slack
        unmet[-1] = (1 - (norm(self.point) / self._radius) ** 2) / 2 - slacks[-1]

        def direction(goals: Vector | float) -> tuple[Vector, Vector, Vector, float]:
            """Newton's step for the products of slacks and multipliers to reach these goals."""
            move = inverse(self._gathered((goals - multipliers * unmet) / slacks) - gradient)
            move -= stiffness * dot(normal, move) * toward  # Sherman and Morrison, for the ball
            of_slacks = np.append(self._signs * move[self._places], dot(normal, move)) + unmet
            of_multipliers = (goals - multipliers * of_slacks) / slacks - multipliers
            fall = max((-of_slacks / slacks).max(), (-of_multipliers / multipliers).max(), FRACTION)
            return move, of_slacks, of_multipliers, FRACTION / fall

        _, ds, dz, share = direction(0.0)
        gap = dot(slacks, multipliers)
        centring = (dot(slacks + share * ds, multipliers + share * dz) / gap) ** 3
        move, ds, dz, share = direction(centring * gap / len(slacks) - share * ds * dz)
        self.point = self.point + share * move
        self._slacks, self._multipliers = slacks + share * ds, multipliers + share * dz

    def active(self, diagonal: Vector) -> tuple[Vector, Vector]:
        """Mark the variables that belong on their lower bounds, and on their upper ones."""
        holds = self._multipliers[:-1] > self._slacks[:-1] * np.abs(diagonal[self._places])
        marks = np.zeros((2, len(self.point)), bool)
        marks[(self._signs[holds] < 0).astype(int), self._places[holds]] = True
        return marks[0], marks[1]

    def _normal(self) -> Vector:
        return -self.point / self._radius / self._radius

    def _gathered(self, amounts: Vector) -> Vector:
        """Return the sum of the constraints' gradients, each times its amount."""
        bounds = np.bincount(self._places, self._signs * amounts[:-1], len(self.point))
        return bounds + float(amounts[-1]) * self._normal()
