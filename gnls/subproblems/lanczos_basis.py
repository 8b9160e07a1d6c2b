"""A Krylov space that grows on demand, and turns a solution for T back into a step."""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from math import hypot

import numpy as np

from ..linalg._operator import Symmetric, norm
from ..linalg.arrays import Vector
from ..linalg.preconditioners import Precondition
from ..linalg.tridiagonal import Tridiagonal
from .conjugate_gradient import Leg, legs
from .lanczos import Column, Normalize, Unit, columns, normalized
from .stored_vectors import StoredVectors

# Tiny curvature makes CG's next direction long beside its residual, and the T that is read off CG
# has errors of ε times that ratio squared. Past this ratio, Lanczos's own recurrence takes over.
LONGEST_DIRECTION = 100.0
# Up to this n, a basis that is stored whole is kept orthogonal. It then ends within n steps.
ORTHOGONAL_SIZE = 500
# Otherwise rounding delays the end, and the process is cut off at this multiple of n. JᵀJ gets n
# steps, as in the papers: the outer loop goes on from there, for less than more steps would cost.
MOST_SWEEPS = 10


class LanczosBasis:
    """The Lanczos process from `start`, read off CG for as long as CG's curvature allows.

    Up to `capacity` vectors are stored. A longer basis is made again by a second pass.

    Attributes
    ----------
    size : float
        The norm of `start` in M⁻¹.
    iterate : ndarray or None
        The CG iterate on the whole space so far, unless CG has ended.
    reach, remainder : float
        That iterate's norm in M, and its residual's in M⁻¹.
    noise : float
        The rounding in T.
    """

    def __init__(
        self,
        hessian: Symmetric,
        start: Vector,
        precondition: Precondition | None,
        capacity: int,
    ) -> None:
        self._hessian, self._start, self._precondition = hessian, start, precondition
        self._orthogonal = hessian.size <= min(capacity, ORTHOGONAL_SIZE)
        self._limit = hessian.size * (
            1 if self._orthogonal or hessian.semidefinite else MOST_SWEEPS
        )
        sweeps = 2 if self._orthogonal else 0
        self._stored = StoredVectors(hessian.size, min(capacity, self._limit), precondition, sweeps)
        self._diagonal: list[float] = []
        self._couplings: list[float] = []
        self._further = self._process(self._stored.normalize)
        self.size = normalized(start, precondition)[0]
        self.iterate: Vector | None = None
        self.reach, self.remainder, self.noise = 0.0, self.size, 0.0
        if self.size:
            self.grow()

    def __len__(self) -> int:
        return len(self._diagonal)

    def grow(self) -> bool:
        """Take more steps, and return whether any were left to take.

        A long basis grows by a few percent at once, or the solves with T would cost the most.
        """
        before = len(self)
        for column, leg in islice(self._further, min(1 + before // 32, self._limit - before)):
            self._diagonal.append(column.diagonal)
            self._couplings.append(column.coupling)
            self.noise = max(self.noise, column.noise())
            self.iterate = None if leg is None else leg.end
            if leg is not None:
                self.reach, self.remainder = leg.reach, leg.residual
        return len(self) > before

    def is_cut_off(self) -> bool:
        """Whether the process has reached its limit, with rounding to blame."""
        return len(self) == self._limit and not self._orthogonal

    def matrix(self, steps: int | None = None) -> Tridiagonal:
        """Return T, or the part of it from the first few steps."""
        semidefinite = self._hessian.semidefinite
        return Tridiagonal(self._diagonal[:steps], self._couplings[:steps], semidefinite)

    def settled(self, weights: Vector, tolerance: float) -> bool:
        """Whether the part of BQy outside the space is within `tolerance`, or only rounding."""
        outside = abs(self._couplings[-1] * float(weights[-1]))
        return outside <= tolerance + self.noise * norm(weights)

    def combine(self, weights: Vector) -> Unit:
        """Return Qy and MQy."""
        units = iter(self._stored)
        if len(weights) > len(self._stored):
            again = self._process(partial(normalized, precondition=self._precondition))
            units = (column.unit for column, _ in again)
        vector = np.zeros_like(self._start)
        dual = vector if self._precondition is None else vector.copy()
        for weight, unit in zip(weights, units, strict=False):
            vector += weight * unit.vector
            if dual is not vector:
                dual += weight * unit.dual
        return Unit(vector, dual)

    def _process(self, normalize: Normalize) -> Iterator[tuple[Column, Leg | None]]:
        length = 1.0
        for leg in legs(self._hessian, self._start, normalize=normalize, m_norm=True):
            column = leg.column
            yield column, leg
            if leg.end is not None:
                length = hypot(1, length * column.coupling / leg.curvature)
            if length > LONGEST_DIRECTION:
                break
        del leg
        for later in columns(self._hessian, column, normalize):
            yield later, None
