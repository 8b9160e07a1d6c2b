"""What the Krylov step methods share: a preconditioner, the path of CG, and the subproblem for T.

CG runs on (B + λI)d = −g from d = 0. Q falls all along the path of its iterates, and a step follows
that path until it ends or leaves the ball. A direction whose curvature is not positive is followed
to the boundary. The recurrences themselves are in `linalg.conjugate_gradient` and `linalg.lanczos`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from math import hypot, sqrt
from typing import Any, Self

import numpy as np

from ..linalg._operator import Symmetric, dot, norm
from ..linalg.arrays import LinearMap, Vector, unit_vector
from ..linalg.conjugate_gradient import CGIterate, cg_iterates
from ..linalg.lanczos import Tridiagonal, normalized
from ..linalg.preconditioners import PRECONDITIONERS
from ..sparse.storage import checked_inverse
from ._more_sorensen import optimal_step
from .interface import Step, StepMethod, Subproblem, measured, norm_damping

# How many numbers a Krylov method may hold in vectors that it could compute again: 32 MB.
MEMORY = 2**22
# In exact arithmetic CG ends in n steps. Lukšan allows these few more for rounding.
SPARE_STEPS = 3
# An ill-conditioned B needs many times more, which it gets when a tight solve is asked for.
TIGHT, TIGHT_SWEEPS = 1e-6, 20
# T is cheap to factor, so its subproblem is solved to this share of the radius.
TRIDIAGONAL_TOLERANCE = 1e-12
# The least share of the Cauchy point's decrease for a step that has no bound of its own.
CAUCHY_SHARE = 0.25


@dataclass(frozen=True)
class Preconditioned(StepMethod):
    """A step method that takes a preconditioner M.

    Parameters
    ----------
    preconditioner : str, matrix, LinearOperator or callable, optional
        ``"jacobi"``, ``"band"``, ``"ichol"``, ``"modified-cholesky"``, ``"schnabel-eskow"``, or
        M⁻¹ in the variables of the operator that the method is prepared with.
    """

    preconditioner: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if isinstance(self.preconditioner, str) and self.preconditioner not in PRECONDITIONERS:
            raise ValueError(
                f"`preconditioner` must be one of {', '.join(map(repr, PRECONDITIONERS))}, or an "
                f"operator that applies the inverse of your own, but is {self.preconditioner!r}."
            )

    def with_preconditioner(self, preconditioner: str | LinearMap) -> Self:
        return replace(self, preconditioner=preconditioner)

    def _inverse_for(self, hessian: Symmetric, shift: float = 0.0) -> LinearMap | None:
        """Return the function that applies M⁻¹, if any. A named M approximates B + shift·I."""
        if self.preconditioner is None:
            return None
        if isinstance(self.preconditioner, str):
            return PRECONDITIONERS[self.preconditioner](hessian, shift)
        return checked_inverse(self.preconditioner, hessian.size)

    def _norm_inverse_for(self, hessian: Symmetric, multiplier: float) -> LinearMap | None:
        """Return M⁻¹ for a method whose ball is in the norm of M, given its last multiplier."""
        share = norm_damping(hessian, multiplier) if isinstance(self.preconditioner, str) else 0.0
        return self._inverse_for(hessian, share and share * float(hessian.diagonal().max()))


class CGPath(Subproblem):
    """Steihaug–Toint steps for B + shift·I. The iterates serve a later radius, if they fit."""

    def __init__(
        self,
        hessian: Symmetric,
        gradient: Vector,
        accuracy: float,
        shift: float = 0.0,
        precondition: LinearMap | None = None,
        m_norm: bool = False,
    ) -> None:
        self._hessian, self._gradient, self.shift = hessian, gradient, shift
        normalize = partial(normalized, precondition=precondition)
        self._start = partial(cg_iterates, hessian, gradient, accuracy, shift, normalize, m_norm)
        self._capacity = MEMORY // (hessian.size * (3 if precondition is None else 5))
        self._most_steps = (hessian.size + SPARE_STEPS) * (1 if accuracy > TIGHT else TIGHT_SWEEPS)
        self._known: list[CGIterate] = []
        self._further: Iterator[CGIterate] | None = self._start()

    def step(self, radius: float) -> Step:
        return self.follow(self.iterates(), radius)

    def follow(self, path: Iterator[CGIterate], radius: float) -> Step:
        """Return the step to the last of these iterates, or to where they first leave the ball."""
        point, length = np.zeros_like(self._gradient), 0.0
        for iterate in path:
            if iterate.end is None or iterate.end_norm >= radius:
                vector = crossing(iterate, radius)
                return measured(self._hessian, self._gradient, vector, True, radius)
            point, length = iterate.end, iterate.end_norm
        # The shift stands in for the radius, so a shifted step is held back even when inside.
        return measured(self._hessian, self._gradient, point.copy(), self.shift > 0, length)

    def iterates(self) -> Iterator[CGIterate]:
        """Yield the iterates from the origin on."""
        return islice(self._replayed(), self._most_steps)

    def _replayed(self) -> Iterator[CGIterate]:
        yield from self._known
        further = self._further or islice(self._start(), len(self._known), None)
        for iterate in further:
            if len(self._known) < self._capacity:
                self._known.append(iterate)
            else:
                self._further = None
            yield iterate


def crossing(iterate: CGIterate, radius: float) -> Vector:
    """Return the point where a CG step that leaves the ball does so."""
    start, direction, dual = iterate.start, iterate.direction, iterate.dual
    if dual is None:
        return to_boundary(start, direction, radius)
    length = sqrt(dot(direction, dual))
    distance = distance_to_boundary(iterate.start_norm, dot(start, dual) / length, radius)
    return start + (distance / length) * direction


def to_boundary(start: Vector, direction: Vector, radius: float) -> Vector:
    """Return the point where the ray from `start`, inside the ball, meets the boundary."""
    unit = direction / norm(direction)
    return start + distance_to_boundary(norm(start), dot(start, unit), radius) * unit


def distance_to_boundary(inside: float, along: float, radius: float) -> float:
    """Return how far the boundary is from a point of norm `inside`, in a unit direction.

    `along` is the inner product of the point with that direction.
    """
    along, inside = along / radius, min(inside / radius, 1.0)
    room = (1 - inside) * (1 + inside)
    root = hypot(along, sqrt(room))
    return radius * (room / (along + root) if along > 0 else root - along)  # neither form cancels


def tridiagonal_step(matrix: Tridiagonal, slope: float, radius: float, guess: float = 0.0) -> Step:
    """Return the y that minimizes slope·y₁ + ½yᵀTy in the ball, from a guess at its multiplier."""
    gradient = slope * unit_vector(matrix.size)
    return Step(*optimal_step(matrix, gradient, radius, guess, TRIDIAGONAL_TOLERANCE))
