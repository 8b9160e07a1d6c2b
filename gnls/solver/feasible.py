"""Steps that keep to the bounds, after Lin and Moré's TRON (1999).

A step that leaves the box is projected onto it. The variables that then press on a bound are held,
and the step method is asked again for the others. The result does at least as well as a projected
step down the gradient, which is what convergence needs.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..linalg._symmetric import Symmetric
from ..linalg._vectors import dot, norm
from ..linalg.arrays import Mask, Vector
from ..problem.bounds import Box
from ..problem.objective import Model

MOST_FACES = 8
# The share of the way to a bound that is left untravelled at the first approach.
CAUTION = 0.1


class Quadratic(NamedTuple):
    """The model about `centre`, in the caller's variables. `hessian` is in the scaled ones."""

    centre: Vector
    gradient: Vector
    hessian: Symmetric
    scale: Vector

    def value(self, x: Vector) -> float:
        step = x - self.centre
        return dot(self.gradient, step) + 0.5 * self.hessian.curvature(step * self.scale)

    def gradient_at(self, x: Vector) -> Vector:
        return self.gradient + self.hessian.matvec((x - self.centre) * self.scale) * self.scale


class Approach:
    """Lets a variable land on a bound only if two steps in a row make for it.

    A bound is often where a model degenerates, as an amplitude or a width does at zero. One wild
    step should not end there, in a corner from which the other variables have no say.
    """

    def __init__(self, box: Box) -> None:
        self._box = self._limits = box
        self._pressed: Vector | float = 0.0

    def limits(self, model: Model, move: Vector) -> Box:
        """Return the box that this step may use."""
        x, box = model.point.x, self._box
        sides = []
        for sign, bound in ((-1, box.lower), (1, box.upper)):
            gap = np.where(np.isfinite(bound), x - bound, 0.0)
            trifling = np.abs(gap * model.gradient) <= 1e6 * model.noise_bound
            sides.append(np.where(trifling | (self._pressed == sign), bound, bound + CAUTION * gap))
        self._limits = Box(sides[0], sides[1])
        return self._limits

    def note(self, x: Vector) -> None:
        """Remember the variables that a step took as far as it might."""
        self._pressed = self._limits.active(x).astype(float)

    def relax(self) -> None:
        """Remember that a step met no bound."""
        self._pressed = 0.0


def best_within(
    box: Box,
    quadratic: Quadratic,
    move: Vector,
    radius: float,
    step_on_face: Callable[[Mask, Vector, float], Vector],
) -> Vector:
    """Return a point of the box and of the ball, given a step that leaves the box."""
    x, free = quadratic.centre, np.ones(len(move), bool)
    for _ in range(MOST_FACES):
        x = _projected_search(box, quadratic, x, move)
        pressing = box.active(x) * move > 0
        pressing |= (box.lower == box.upper) & (move != 0)
        free &= ~pressing
        room = 1 - norm((x - quadratic.centre) * quadratic.scale) / radius
        if not (pressing.any() and free.any() and room > 0.1):
            break
        move = step_on_face(free, quadratic.gradient_at(x), room)
    return min(x, _cauchy_point(box, quadratic, radius), key=quadratic.value)


def _projected_search(box: Box, quadratic: Quadratic, x: Vector, move: Vector) -> Vector:
    """Return the best of a few points on the projected path, among them its first corner."""
    shares = np.where(move > 0, box.upper - x, box.lower - x) / move
    corner = shares.min(initial=np.inf, where=move != 0)
    if corner > 1:
        return box.project(x + move)
    points = [box.project(x + share * move) for share in (1, 0.5, 0.25) if share > corner]
    reached = np.where(move > 0, box.upper, box.lower)
    points.append(
        np.where((shares == corner) & (move != 0), reached, box.project(x + corner * move))
    )
    return min(points, key=quadratic.value)


def _cauchy_point(box: Box, quadratic: Quadratic, radius: float) -> Vector:
    """Backtrack along the projected gradient until the decrease is sufficient."""
    centre, gradient, hessian, scale = quadratic
    size = norm(gradient / scale)
    if size == 0:
        return centre
    downhill = -gradient / scale / size
    curvature = hessian.curvature(downhill)
    distance = min(radius, size / curvature) if curvature > 0 else radius
    for _ in range(30):
        x = box.project(centre + distance * downhill / scale)
        if quadratic.value(x) <= 0.1 * dot(gradient, x - centre):
            return x
        distance /= 3
    return centre
