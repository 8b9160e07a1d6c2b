"""The Lanczos process, which reduces B to a tridiagonal T = QᵀBQ on the Krylov space of g.

The columns q of Q are orthonormal in the inner product of a preconditioner M, which is I where
there is none. Only M⁻¹ is ever applied, so each q is kept with its dual vector w = Mq. With
g = γw₁, the step d = Qy has ‖d‖ = ‖y‖ in the norm of M, and the model value γy₁ + ½yᵀTy.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from math import sqrt
from typing import NamedTuple, TypeAlias

from ..linalg._operator import Symmetric, dot, norm
from ..linalg.arrays import EPSILON, Vector, unit_vector
from ..linalg.preconditioners import Precondition
from ..linalg.tridiagonal import Tridiagonal
from ._more_sorensen import optimal_step
from .interface import Step

# T is cheap to factor, so its subproblem is solved to this share of the radius.
TIGHT = 1e-12


class Unit(NamedTuple):
    """A Lanczos vector q and its dual Mq. With no preconditioner they are one array."""

    vector: Vector
    dual: Vector

    def length(self) -> float:
        """Return √(qᵀMq), even where its square would overflow or underflow."""
        size = norm(self.vector)
        if self.dual is self.vector or size == 0:
            return size
        return sqrt(size) * sqrt(max(dot(self.vector / size, self.dual), 0.0))


class Column(NamedTuple):
    """One Lanczos step: its vector, T's entries on and below the diagonal, and the next vector."""

    unit: Unit
    diagonal: float
    coupling: float
    following: Unit

    def noise(self) -> float:
        """Return the rounding that these entries leave in the later ones."""
        return 64 * EPSILON * max(abs(self.diagonal), abs(self.coupling))


Normalize: TypeAlias = Callable[[Vector], tuple[float, Unit]]


def normalized(residual: Vector, precondition: Precondition | None = None) -> tuple[float, Unit]:
    """Return the norm of a residual in M⁻¹, and the Lanczos vector that it points to."""
    size = norm(residual)
    dual = residual / size if size > 0 else residual
    if precondition is None or not size > 0:
        return size, Unit(dual, dual)
    vector = precondition(dual)
    weight = sqrt(dot(dual, vector))
    return size * weight, Unit(vector / weight, dual / weight)


def columns(
    hessian: Symmetric, start: Unit | Column, normalize: Normalize = normalized
) -> Iterator[Column]:
    """Yield the Lanczos steps from a first vector, or those that follow a given step."""
    last, unit = (start, start.following) if isinstance(start, Column) else (None, start)
    del start  # a generator would hold its vectors to the end
    while last is None or abs(last.coupling) > 0:
        image = hessian.matvec(unit.vector)
        if last is not None:
            image = image - last.coupling * last.unit.dual
        diagonal = dot(unit.vector, image)
        coupling, following = normalize(image - diagonal * unit.dual)
        last, unit = Column(unit, diagonal, coupling, following), following
        yield last


def tridiagonal(steps: Iterable[Column], semidefinite: bool) -> Tridiagonal:
    """Return the T of these steps, cut short where they reach an invariant space."""
    diagonal, couplings, noise = [], [], 0.0
    for column in steps:
        diagonal.append(column.diagonal)
        couplings.append(column.coupling)
        noise = max(noise, column.noise())
        if abs(column.coupling) <= noise:
            break
    return Tridiagonal(diagonal, couplings, semidefinite)


def reduced(hessian: Symmetric, gradient: Vector, steps: int) -> Tridiagonal:
    """Return T after a few steps with no preconditioner. The vectors are not kept."""
    first = islice(columns(hessian, normalized(gradient)[1]), min(steps, hessian.size))
    return tridiagonal(first, hessian.semidefinite)


def reduced_step(matrix: Tridiagonal, size: float, radius: float, guess: float = 0.0) -> Step:
    """Return the y that minimizes size·y₁ + ½yᵀTy in the ball, from a guess at its multiplier."""
    return Step(*optimal_step(matrix, size * unit_vector(matrix.size), radius, guess, TIGHT))
