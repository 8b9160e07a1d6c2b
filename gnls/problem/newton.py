"""The Newton model of a general function, whose Hessian may be indefinite."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from math import inf

import numpy as np
from scipy.linalg import eigh

from ..linalg._operator import Symmetric, absolute_dot, dot, norm
from ..linalg.arrays import EPSILON, Mask, Vector, require_finite
from ..linalg.conjugate_gradient import cg_iterates
from ..linalg.operator import PROBES
from ..sparse.pattern import Patterns
from ..sparse.storage import scaled_operator
from ._model import LocalModel, Workspace
from .hessians import Gradients, Hessians
from .residuals import Residuals

TIGHT = 1e-10
# A variable cannot be scaled by less than this, or the scaled Hessian would overflow.
UNDERFLOW = 1e-150
# A curvature counts as none if it is below this, with the diagonal of the Hessian scaled to one.
FLAT = 1e-8
# Up to this size, the directions without curvature are found by an eigendecomposition.
SMALL = 200
# Variables are scaled once the roots of their curvatures differ by more than this factor.
UNEVEN = 1e3
# Growth by this factor is stopped, before overflow can make a point look stationary.
ASTRONOMICAL = 1e100


class NewtonModel(LocalModel):
    """The model of a `function` with a single value, which also finds its own derivatives.

    Attributes
    ----------
    operator : Symmetric
        The Hessian at the point, in the caller's variables.
    """

    operator: Symmetric

    def __init__(
        self, work: Workspace, function: Residuals, gradients: Gradients, hessians: Hessians
    ) -> None:
        super().__init__(work, function.precision)
        self._function, self._gradients, self._hessians = function, gradients, hessians
        self._patterns, self._limits = Patterns(), (inf, inf)
        self._largest: Vector = np.zeros(work.shape[1])
        self._common, self._is_uneven = 0.0, False

    def supply(self, model: LocalModel, x: Vector, value: Vector, central: bool) -> None:
        """Take the derivatives at the point."""
        first, size = not hasattr(self, "operator"), abs(value[0])
        gradient, self._errors = self._gradients(x, value)
        if first:
            require_finite(gradient, "jac")
            self._limits = ASTRONOMICAL * max(norm(x), 1.0), -ASTRONOMICAL * max(size, 1.0)
        if not np.isfinite(gradient).all():
            return self.describe(None, None, inf)
        # Where its formula is 0/0, as often at the minimizer itself, the last Hessian serves.
        operator = self._hessians(x, gradient, first) or self.operator
        norms = _root_curvatures(operator)
        norms[norms < UNDERFLOW] = 0
        self.operator, self._units = operator, np.where(norms > 0, norms, norms.max() or 1.0)
        self._choose_scale()
        self._terms, self.precision = size + absolute_dot(gradient, x), self._function.precision
        graininess = EPSILON * absolute_dot(norms, x)  # of x itself, which F = 0 hides
        self.describe(gradient, norms, 2 * self.precision * self._terms + graininess * graininess)

    def _choose_scale(self) -> None:
        """Keep the caller's proportions, unless the curvatures show that they mean nothing.

        A diagonal entry of an indefinite Hessian may be small by chance, and scaling by it lets
        that variable leap. So the problem's own units are the better guide while they serve.
        """
        self._largest = largest = np.maximum(self._largest, self._units)
        self._common = self._common or float(np.exp(np.log(largest).mean()))
        self._is_uneven |= largest.max() > UNEVEN * largest.min()
        self.prefer_scale(0.0 if self._is_uneven else self._common)

    def scaled_hessian(self, scale: Vector, free: Mask | None) -> Symmetric:
        """Return B in the variables scale·x, of which only the `free` ones may move."""
        return scaled_operator(self.operator, scale, free, self._patterns)

    def hessians(self, movable: Mask) -> Callable[[Vector], Symmetric]:
        """Return what gives B for any scale, in some variables that need not be free."""
        return partial(self.scaled_hessian, free=movable)

    def newton_step(self) -> tuple[Vector, float]:
        """Return the undamped step and the decrease that it predicts."""
        hessian, gradient = self._unit_hessian(), self.gradients()[0] / self._units
        if hessian.can_factor():
            step, bounded = -hessian.gill_murray().solve(gradient), True
        else:
            step, bounded = _conjugate_gradient(hessian, gradient)
        return step / self._units, 0.5 * abs(dot(gradient, step)) if bounded else inf

    def is_astronomical(self) -> bool:
        """Whether x or the function has run off to infinity."""
        x, cost, _, _ = self.position()
        return norm(x) > self._limits[0] or cost < self._limits[1]

    def is_negative(self, step: Vector, curvature: float) -> bool:
        """Whether this dᵀBd is clearly below zero."""
        return curvature < -FLAT * norm(step * self._units) ** 2

    def terms(self) -> Vector:
        """Return the size of the terms that make up the value."""
        return np.array([self._terms])

    def slope_errors(self) -> Vector:
        """Return how far each entry of the gradient may be off."""
        return np.abs(self.gradients()[0]) * (0.0 if self._errors is None else self._errors)

    def null_space(self) -> Iterator[Vector]:
        """Yield the free directions in which F is not known to curve upward."""
        size = len(self._units)
        if size <= SMALL:
            hessian = self._unit_hessian()
            values, vectors = eigh([hessian.matvec(unit) for unit in np.eye(size)])
            yield from (vector / self._units for vector in vectors.T[values <= FLAT])

    def _unit_hessian(self) -> Symmetric:
        return self.scaled_hessian(self._units, self.variables()[0])


def _root_curvatures(operator: Symmetric) -> Vector:
    if operator.size <= PROBES or operator.to_matrix() is not None:
        return np.sqrt(np.abs(operator.diagonal()))
    # An estimate of each entry could be near zero by chance, so all share the mean of them.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], operator.size)
    return np.full(operator.size, (norm(operator.matvec(signs)) / norm(signs)) ** 0.5)


def _conjugate_gradient(hessian: Symmetric, gradient: Vector) -> tuple[Vector, bool]:
    """Return the Newton step and True, or a way down and False if CG finds no minimum."""
    step, goal = np.zeros_like(gradient), TIGHT * norm(gradient)
    for iterate in islice(cg_iterates(hessian, gradient), 10 * hessian.size + 1000):
        if iterate.end is None:
            distance = max(norm(iterate.start), norm(gradient))
            return iterate.start + distance * iterate.direction, False
        step = iterate.end
        if iterate.residual <= goal:
            return step, True
    return step, not gradient.any()
