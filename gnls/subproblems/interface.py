"""The two phases of a step method, and the safeguards that methods share.

A method approximately minimizes Q(d) = gᵀd + ½dᵀBd subject to ‖d‖ ≤ Δ. It is *prepared* once for
each B and g, and then asked for a *step* at any number of radii, so that a rejected step reuses the
factorization or the Krylov space.

The Cauchy point minimizes Q along −g in the ball. A trust-region method converges if every step
keeps a fixed share of that point's decrease, so a method that cannot promise as much falls back
on it.
"""

from abc import ABC, abstractmethod
from numbers import Integral, Real
from typing import ClassVar, NamedTuple

import numpy as np

from ..linalg._operator import Symmetric, dot, norm
from ..linalg.arrays import LinearMap, Vector

# The most of the identity that `norm_damping` adds, relative to the size of B. No axis of the
# region is then over ten times the shortest, or thereabouts.
MOST_DAMPING = 0.01


class Step(NamedTuple):
    """An answer to the subproblem.

    Attributes
    ----------
    vector : ndarray
        The step d.
    value : float
        Q(d).
    multiplier : float
        The λ ≥ 0 in (B + λI)d = −g. A method that has none gives the λ that fits best.
    on_boundary : bool
        Whether the radius held the step back.
    norm : float
        The length of d in the method's own norm.
    """

    vector: Vector
    value: float
    multiplier: float
    on_boundary: bool
    norm: float


class Subproblem(ABC):
    """A step method that has been prepared at one point.

    Attributes
    ----------
    chosen : str or None
        The name of the method that takes the steps, where the one asked for picks among others.
    exhausted : bool
        Whether a method that seeks the optimal step ran out of iterations on the last one.
    """

    chosen: str | None = None
    exhausted: bool = False

    @abstractmethod
    def step(self, radius: float) -> Step:
        """Return a step no longer than `radius`."""

    def first_radius(self) -> float | None:
        """Offer a radius to start from, if the method's norm calls for one of its own."""
        return None

    def solve(self, vector: Vector) -> Vector | None:
        """Offer a further solve with the B + λI of the last step, if that is cheap."""
        return None


class StepMethod(ABC):
    """A way to take steps. It holds settings and no state, so that runs can share one."""

    name: ClassVar[str] = "custom"

    @abstractmethod
    def prepare(
        self, hessian: Symmetric, gradient: Vector, accuracy: float, multiplier: float = 0.0
    ) -> Subproblem:
        """Do the work that no radius affects.

        Parameters
        ----------
        hessian : Symmetric
            The operator B.
        gradient : ndarray
            The vector g.
        accuracy : float
            The relative accuracy wanted of an iterative solve.
        multiplier : float
            The multiplier of the last step, as a guess at the next.
        """

    def with_preconditioner(self, preconditioner: str | LinearMap) -> "StepMethod":
        """Return this method with a preconditioner: a name, or a function that applies M⁻¹."""
        raise ValueError(
            f'The method "{self.name}" takes no `preconditioner`. Those that do are "auto", '
            '"cgtr", "sst", "gltr" and "ssm".'
        )


class Cauchy:
    """The Cauchy point for any radius. It costs a product, unless the `curvature` is given."""

    def __init__(
        self, hessian: Symmetric, gradient: Vector, curvature: float | None = None
    ) -> None:
        self._size = norm(gradient)
        self._down = gradient / -(self._size or 1.0)
        self._curvature = hessian.curvature(self._down) if curvature is None else curvature

    def guard(self, step: Step, radius: float, share: float) -> Step:
        """Return `step`, or the Cauchy point if the step has less than `share` of its decrease."""
        size, curvature = self._size, self._curvature
        length = min(size / curvature, radius) if curvature > 0 else radius
        value = length * (length * curvature / 2 - size)
        if not size or step.value <= share * value:
            return step
        multiplier = max(0.0, size / radius - curvature)
        return Step(
            length * self._down, value, multiplier, step.on_boundary or length == radius, length
        )


class Guarded(Subproblem):
    """Another method's steps, which are held to a share of the Cauchy point's decrease."""

    def __init__(self, steps: Subproblem, cauchy: Cauchy, share: float) -> None:
        self._steps, self._cauchy, self._share = steps, cauchy, share

    def step(self, radius: float) -> Step:
        return self._cauchy.guard(self._steps.step(radius), radius, self._share)

    def solve(self, vector: Vector) -> Vector | None:
        return self._steps.solve(vector)


def no_step(size: int) -> Step:
    """Return the `Step` that stays at the centre."""
    return Step(np.zeros(size), 0.0, 0.0, False, 0.0)


def measured(
    hessian: Symmetric,
    gradient: Vector,
    vector: Vector,
    on_boundary: bool,
    length: float | None = None,
) -> Step:
    """Return the `Step` for a vector. Its `length` is the Euclidean one, unless that is given."""
    slope, curvature = dot(gradient, vector), hessian.curvature(vector)
    length = norm(vector) if length is None else length
    multiplier = max(0.0, -(slope + curvature) / length / length) if on_boundary and length else 0.0
    return Step(vector, slope + curvature / 2, multiplier, on_boundary, length)


def norm_damping(hessian: Symmetric, multiplier: float) -> float:
    """Return the share of B's size below which no curvature should count in a norm made from B.

    In the norm of B = JᵀJ every step is a multiple of the Gauss–Newton step. Where J loses rank,
    that step turns orthogonal to the gradient, and a run can creep toward a point that is not
    stationary. The sign of it is that the radius cuts the step short, by the factor 1/(1 + λ). So
    the more that the last step was cut, the more of the identity goes into the next norm.
    """
    if not (hessian.semidefinite and multiplier > 0):
        return 0.0
    return MOST_DAMPING / (1 + 1 / multiplier)


def require_count(value: object, name: str, least: int) -> None:
    """Raise an error unless a method's setting is an integer of at least `least`."""
    if not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"`{name}` must be an integer of at least {least}, but is {value!r}.")


def require_share(value: object, name: str) -> None:
    """Raise an error unless a method's setting is a number above 0 and at most 1."""
    if not (isinstance(value, Real) and 0 < float(value) <= 1):
        raise ValueError(f"`{name}` must be above 0 and at most 1, but is {value!r}.")
