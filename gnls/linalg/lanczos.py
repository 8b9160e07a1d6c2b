"""The Lanczos process, which reduces B to a tridiagonal T = QᵀBQ on the Krylov space of g.

The columns q of Q are orthonormal in the inner product of a preconditioner M, which is I where
there is none. Only M⁻¹ is ever applied, so each q is kept with its dual vector w = Mq. With
g = γw₁, the step d = Qy has ‖d‖ = ‖y‖ in the norm of M, and the model value γy₁ + ½yᵀTy.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from math import sqrt
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.linalg.blas import dgemv
from scipy.linalg.lapack import dpbtrf, dpbtrs

from ._operator import Symmetric, Work, dot, norm
from .arrays import EPSILON, LinearMap, Matrix, Vector, unit_vector


class LanczosVector(NamedTuple):
    """A Lanczos vector q and its dual Mq. With no preconditioner they are one array."""

    vector: Vector
    dual: Vector

    def length(self) -> float:
        """Return √(qᵀMq), even where its square would overflow or underflow."""
        size = norm(self.vector)
        if self.dual is self.vector or size == 0:
            return size
        return sqrt(size) * sqrt(max(dot(self.vector / size, self.dual), 0.0))


class LanczosStep(NamedTuple):
    """One Lanczos step: its vector, T's entries on and below the diagonal, and the next vector."""

    unit: LanczosVector
    diagonal: float
    coupling: float
    following: LanczosVector

    def noise(self) -> float:
        """Return the rounding that these entries leave in the later ones."""
        return 64 * EPSILON * max(abs(self.diagonal), abs(self.coupling))


Normalize: TypeAlias = Callable[[Vector], tuple[float, LanczosVector]]


def normalized(
    residual: Vector, precondition: LinearMap | None = None
) -> tuple[float, LanczosVector]:
    """Return the norm of a residual in M⁻¹, and the Lanczos vector that it points to."""
    size = norm(residual)
    dual = residual / size if size > 0 else residual
    if precondition is None or not size > 0:
        return size, LanczosVector(dual, dual)
    vector = precondition(dual)
    weight = sqrt(dot(dual, vector))
    return size * weight, LanczosVector(vector / weight, dual / weight)


class StoredVectors:
    """The first `capacity` Lanczos vectors that `normalize` makes.

    Each residual first loses its part along them, in the inner product of M⁻¹, in so many `sweeps`.
    A second sweep matters where most of the residual cancels.
    """

    def __init__(
        self, size: int, capacity: int, precondition: LinearMap | None, sweeps: int
    ) -> None:
        self._precondition, self._sweeps, self._count = precondition, sweeps, 0
        self._vectors = np.empty((capacity, size))
        self._duals = self._vectors if precondition is None else np.empty((capacity, size))

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[LanczosVector]:
        return map(LanczosVector, self._vectors[: self._count], self._duals)

    def normalize(self, residual: Vector) -> tuple[float, LanczosVector]:
        """Return the size of what is new in a residual, and its Lanczos vector."""
        count = self._count
        for _ in range(self._sweeps if count else 0):
            parts = dgemv(1.0, self._vectors[:count].T, residual, trans=1)
            residual = residual - dgemv(1.0, self._duals[:count].T, parts)
        size, unit = normalized(residual, self._precondition)
        if count < len(self._vectors):
            self._vectors[count], self._duals[count] = unit
            self._count += 1
        return size, unit


def lanczos_steps(
    hessian: Symmetric, start: LanczosVector | LanczosStep, normalize: Normalize = normalized
) -> Iterator[LanczosStep]:
    """Yield the Lanczos steps from a first vector, or those that follow a given step."""
    last, unit = (start, start.following) if isinstance(start, LanczosStep) else (None, start)
    del start  # a generator would hold its vectors to the end
    while last is None or abs(last.coupling) > 0:
        image = hessian.matvec(unit.vector)
        if last is not None:
            image = image - last.coupling * last.unit.dual
        diagonal = dot(unit.vector, image)
        coupling, following = normalize(image - diagonal * unit.dual)
        last, unit = LanczosStep(unit, diagonal, coupling, following), following
        yield last


class Tridiagonal(Symmetric):
    """T, which factors and solves in linear time. That work is too slight to count as a run's.

    Parameters
    ----------
    diagonal : sequence of float
        The diagonal of T.
    couplings : sequence of float
        The entry below each of those. The last lies outside T, and is ignored.
    """

    def __init__(
        self, diagonal: Sequence[float], couplings: Sequence[float], semidefinite: bool = False
    ) -> None:
        super().__init__(len(diagonal), semidefinite, Work())
        self._bands = np.array([diagonal, couplings], dtype=np.float64, order="F")
        self._bands[1, -1] = 0.0
        rows = np.abs(self._bands[0]) + np.abs(self._bands[1])
        rows[1:] += np.abs(self._bands[1, :-1])
        self._norm = float(rows.max())
        self._shift: float | None = None
        self._factor: Matrix | None = None

    def diagonal(self) -> Vector:
        return np.array(self._bands[0])

    def norm_bound(self) -> float:
        return self._norm

    def can_factor(self) -> bool:
        return True

    def factor(self, shift: float) -> bool:
        if shift != self._shift:
            shifted = self._bands.copy(order="F")
            shifted[0] += shift
            factor, failed = dpbtrf(shifted, lower=1, overwrite_ab=1)
            self._shift, self._factor = shift, None if failed else factor
        return self._factor is not None

    def solve(self, vector: Vector, shift: float) -> Vector:
        if not self.factor(shift):
            raise np.linalg.LinAlgError(f"T + {shift}·I is not positive definite.")
        solution: Vector = dpbtrs(self._factor, vector, lower=1)[0]
        return solution

    def leftmost(self) -> tuple[float, Vector]:
        """Return the least eigenvalue and its unit eigenvector."""
        if self.size == 1 or self._norm == 0:
            return float(self._bands[0, 0]), unit_vector(self.size)
        diagonal, couplings = self._bands / self._norm  # LAPACK's bisection squares them
        values, vectors = eigh_tridiagonal(
            diagonal, couplings[:-1], select="i", select_range=(0, 0)
        )
        return float(values[0]) * self._norm, np.asarray(vectors[:, 0], dtype=np.float64)

    def definite_shift(self, shift: float) -> float:
        """Return `shift`, raised by as little as rounding needs for T + shift·I to factor."""
        margin = float(np.spacing(self._norm))
        while not self.factor(shift):
            shift, margin = shift + margin, 2 * margin
        return shift


def tridiagonal(steps: Iterable[LanczosStep], semidefinite: bool) -> Tridiagonal:
    """Return the T of these steps, cut short where they reach an invariant space."""
    diagonal, couplings, noise = [], [], 0.0
    for step in steps:
        diagonal.append(step.diagonal)
        couplings.append(step.coupling)
        noise = max(noise, step.noise())
        if abs(step.coupling) <= noise:
            break
    return Tridiagonal(diagonal, couplings, semidefinite)


def lanczos_matrix(hessian: Symmetric, gradient: Vector, steps: int) -> Tridiagonal:
    """Return T after a few steps with no preconditioner. The vectors are not kept."""
    first = islice(lanczos_steps(hessian, normalized(gradient)[1]), min(steps, hessian.size))
    return tridiagonal(first, hessian.semidefinite)
