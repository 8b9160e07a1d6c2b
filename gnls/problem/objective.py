"""What the outer loop sees of a problem: its cost F at points, and a quadratic model about one."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..linalg._operator import Symmetric, Work, norm
from ..linalg.arrays import Mask, Vector
from .bounds import Box
from .losses import Shares
from .noise import measure_precision
from .residuals import Residuals


class OutOfEvaluations(Exception):
    """The budget of evaluations is spent."""


class Point(NamedTuple):
    """A point, its cost (infinite where it is undefined), and the values that make up the cost."""

    x: Vector
    cost: float
    values: Vector
    shares: Shares | None = None


class Newton(NamedTuple):
    """The undamped step in the free variables, and the decrease that it predicts."""

    step: Vector
    decrease: float


class Model(ABC):
    """F(x + d) ≈ F + gᵀd + ½dᵀBd, in the caller's variables.

    Attributes
    ----------
    point : Point
        Where the model is taken.
    free : ndarray or None
        The variables that are not held, or None for all.
    gradient : ndarray
        g, with zeros for the variables that are held.
    norms : ndarray
        For each variable, the root of a curvature that F is known to have along it.
    reaches : ndarray or None
        How far the residuals stay near linear in each variable, if that is known.
    size : float
        The size of F, against which a decrease is large or small.
    least_cost : float
        What F is known not to fall below.
    noise_bound : float
        A cheap upper bound on the rounding in F.
    """

    point: Point
    free: Mask | None
    gradient: Vector
    norms: Vector
    reaches: Vector | None = None
    size: float
    least_cost = 0.0
    noise_bound: float

    @abstractmethod
    def hessian(self, scale: Vector, free: Mask | None = None) -> Symmetric:
        """Return B in the variables scale·x, for fewer `free` variables if they are given."""

    @abstractmethod
    def newton(self) -> Newton:
        """Return the undamped step, solved tightly. Convergence is judged by this alone."""

    @abstractmethod
    def terms(self) -> Vector:
        """Return the size of the terms that make up each of the point's values."""

    @abstractmethod
    def noise(self, step: Vector) -> float:
        """Return the rounding in the change that a step makes to F."""

    def step_against(self, gradient: Vector) -> Vector:
        """Return a step for another gradient: the undamped one, if B can be trusted at a kink."""
        return -gradient / self.norms**2

    def gains(self) -> Vector:
        """Return the most that each variable alone could lower F by."""
        return np.where(self.gradient == 0, 0.0, 0.5 * (self.gradient / self.norms) ** 2)

    def bends_down(self, step: Vector, curvature: float) -> bool:
        """Whether a step with this dᵀBd shows that the point is no minimum."""
        return False

    def is_zero(self) -> bool:
        """Whether F is at its least possible value, to rounding."""
        return False

    def explains(self, trial: Point) -> bool:
        """Whether every value that changed on the way to `trial` has become zero there."""
        return False

    def slope_error(self, direction: Vector) -> float:
        """Return how far gᵀd may be off, through errors in the derivatives."""
        return 0.0

    def mispredicts(self, one: Point, other: Point) -> bool:
        """Whether the values run straight between two opposite points, but not as J says."""
        return False

    def flat_directions(self) -> Iterator[Vector]:
        """Yield the free directions of which the model knows nothing."""
        return iter(())

    def defect(self, trial: Point) -> Vector | None:
        """Return Jᵀ(f(x + d) − f − Jd), from which a step can be corrected for curvature."""
        return None

    def reconsider(self, step: Vector, predicted: float, actual: float) -> bool:
        """Learn from a trial, and return whether B has changed."""
        return False


class Objective(ABC):
    """A cost to minimize in a box.

    Attributes
    ----------
    held : ndarray or None
        Variables to hold where they are, beside those that the bounds hold.
    takes_derivatives_on_trust : bool
        Whether the derivatives could be wrong altogether, as the caller's can be.
    """

    held: Mask | None = None
    takes_derivatives_on_trust = False

    def __init__(self, function: Residuals, box: Box, work: Work, max_evaluations: int) -> None:
        self._function = function
        self.box, self.work, self.max_evaluations = box, work, max_evaluations
        self.evaluations, self.expansions = 1, 0

    def evaluate(self, x: Vector) -> Point:
        """Return the cost at x, if the budget allows."""
        if self.is_spent():
            raise OutOfEvaluations
        self.evaluations += 1
        return self._point(x)

    def has_diverged(self, point: Point) -> bool:
        """Whether the descent to a point shows that there is no minimum to find."""
        return False

    def first_norm(self) -> float:
        """Return the norm of the values at the caller's start."""
        return norm(self._function.first)

    def is_spent(self) -> bool:
        """Whether the budget allows no further evaluation."""
        return self.evaluations >= self.max_evaluations

    def _free(self, x: Vector, gradient: Vector) -> Mask | None:
        free = self.box.free(x, gradient)
        if self.held is None:
            return free
        return ~self.held if free is None else free & ~self.held

    @abstractmethod
    def _point(self, x: Vector) -> Point: ...

    @abstractmethod
    def first_model(self) -> Model:
        """Return the model at the start, or raise an error if there is none."""

    @abstractmethod
    def expand(self, point: Point, previous: Model) -> Model | None:
        """Return the model at a point, or None if the derivatives there are not finite."""

    def gradient_at(self, point: Point) -> Vector | None:
        """Return the gradient alone, or None if it is not finite or a kink would spoil B."""
        return None

    def decrease(self, before: Point, after: Point) -> float:
        """Return by how much the cost fell."""
        return before.cost - after.cost

    def expect_end(self, near: bool) -> None:
        """Say whether the next point may be the last, and so deserves the best derivatives."""
        return

    def sharpen(self) -> bool:
        """Use the best derivatives from now on, and return whether the last ones were not."""
        return False

    def stretch(self) -> bool:
        """Take differences over the longest steps from now on, and return whether that is new."""
        return False

    def measure_noise(self, model: Model, spacings: Iterable[Vector]) -> bool | None:
        """Return whether the cost proves noisier than assumed, or None if it is all noise."""
        x, values = model.point.x, model.point.values
        precision = measure_precision(
            lambda near: self.evaluate(near).values, x, values, model.terms(), spacings, self.box
        )
        return None if precision == np.inf else self._function.raise_precision(precision)
