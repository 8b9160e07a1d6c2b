"""Sorensen's method, which finds the optimal step from eigenvectors of a bordered matrix.

In units where Δ = 1, the leftmost eigenpair (θ, (ν, u)) of [[α, gᵀ], [g, B]] gives d = u/ν with
(B − θI)d = −g and B − θI ⪰ 0. So d is the optimal step for the radius ‖d‖, with λ = −θ. That radius
grows with α, and is 1 for an α within ‖g‖ of λmin(B), which rational interpolation finds.

In the hard case ν vanishes and u becomes B's leftmost eigenvector, while the second eigenpair holds
the rest of the step. So the step is always the exact one on a span that has the u and the last d,
in the rounds of `ssm`. A step inside the ball, where θ would be positive, comes from CG.

ARPACK finds the eigenpairs. A small B is read in full, by n products, as soon as ARPACK has spent
that many, and LAPACK serves from then on.
"""

from dataclasses import dataclass
from inspect import signature
from math import inf
from typing import Any

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from ..linalg._operator import Symmetric, dot, norm
from ..linalg.arrays import Matrix, Vector
from .interface import StepMethod, Subproblem
from .ssm import DENSE_SIZE, SpanIteration
from .subspace import Span, SpanSolution

# The case looks hard if λ + λmin(B) is below this share of λ, or |ν| below this share of ‖u‖.
NEARLY_HARD = 0.01
LANCZOS_VECTORS = 20
MOST_RESTARTS = 300
# Where it draws random vectors from NumPy, ARPACK must be told a seed.
SEEDED: dict[str, Any] = {"rng": 0} if "rng" in signature(eigsh).parameters else {}


@dataclass(frozen=True)
class BorderedEigenvalue(StepMethod):
    """The optimal step by Sorensen's method, ``"bordered"``. It needs only products."""

    name = "bordered"

    def prepare(
        self, hessian: Symmetric, gradient: Vector, accuracy: float, multiplier: float = 0.0
    ) -> Subproblem:
        return BorderedSteps(hessian, gradient, accuracy)


class BorderedSteps(SpanIteration):
    """Refinement by the eigenvectors of one bordered matrix after another."""

    def __init__(self, hessian: Symmetric, gradient: Vector, accuracy: float) -> None:
        super().__init__(hessian, gradient, accuracy)
        self._matrix, self._failed = BorderedMatrix(hessian), False
        self._search: AlphaSearch

    def _first_span(self) -> Span:
        return Span(self._hessian, self._gradient, [self._gradient])

    def _stationary(self, found: SpanSolution, radius: float) -> SpanSolution:
        self._search = AlphaSearch(self._gradient / radius)
        return super()._stationary(found, radius)

    def _boundary_directions(self, found: SpanSolution, radius: float) -> list[Vector]:
        step, search = found.step, self._search
        if not self._failed:
            alpha = search.choose(found)
            hard = step.multiplier + found.eigenvalue < NEARLY_HARD * step.multiplier
            pairs = self._matrix.leftmost(
                alpha,
                search.border,
                start=np.append(1.0, step.vector / radius),
                count=2 if hard else 1,
                scale=max(step.multiplier, norm(search.border)),
                error=self._tolerance(step) / radius / 2,
            )
            if pairs is not None:
                values, vectors = pairs
                search.update(alpha, float(values[0]), vectors[:, 0])
                return list(vectors[1:].T.copy())
        # Eigenvalues too crowded for ARPACK at one α will be so at the next.
        self._failed = True
        return self._newton(found, step.multiplier, radius)


class AlphaSearch:
    """The search for α, with the bracket that safeguards it."""

    def __init__(self, border: Vector) -> None:
        self.border, self._border_norm = border, norm(border)
        self._low, self._high, self._proposed = -inf, inf, inf

    def choose(self, found: SpanSolution) -> float:
        """Return the interpolated α, or else the one that fits the step so far, or else bisect."""
        step = found.step
        fitting = -step.multiplier - dot(self.border, step.vector) / step.norm
        self._high = min(self._high, found.eigenvalue + self._border_norm)
        for alpha in (self._proposed, fitting):
            if self._low < alpha < self._high:
                return alpha
        return (self._low + self._high) / 2 if self._low > -inf else self._high

    def update(self, alpha: float, theta: float, eigenvector: Vector) -> None:
        """Narrow the bracket, and interpolate, from the leftmost eigenpair at `alpha`."""
        head, tail = abs(float(eigenvector[0])), norm(eigenvector[1:].copy())
        if tail < head:
            self._low = alpha
        else:
            self._low, self._high = max(self._low, theta - self._border_norm), alpha
        self._proposed = inf
        if min(head, tail) > NEARLY_HARD * max(head, tail):
            length = tail / head
            self._proposed = alpha + (alpha - theta) * (1 - length) * (1 + 1 / length) / length


class BorderedMatrix:
    """B, with whatever border and corner are asked for."""

    def __init__(self, hessian: Symmetric) -> None:
        self._hessian, self._spent = hessian, 0
        self._array: Matrix | None = None

    def leftmost(
        self, corner: float, border: Vector, start: Vector, count: int, scale: float, error: float
    ) -> tuple[Vector, Matrix] | None:
        """Return at least `count` eigenvalues and their vectors as columns, or None on failure.

        The search begins at the vector `start`. The eigenvalues are expected between −`scale` and
        zero, and their residuals may be as large as `error`.
        """
        size = self._hessian.size
        is_small = size <= DENSE_SIZE
        restarts = (size - self._spent) // LANCZOS_VECTORS - 1 if is_small else MOST_RESTARTS
        if restarts > 0 and self._array is None:
            try:
                return self._by_arpack(corner, border, start, count, scale, error, restarts)
            except ArpackError:
                pass
        return self._by_lapack(corner, border) if is_small else None

    def _by_arpack(
        self,
        corner: float,
        border: Vector,
        start: Vector,
        count: int,
        scale: float,
        error: float,
        restarts: int,
    ) -> tuple[Vector, Matrix]:
        # ARPACK's tolerance is relative to the eigenvalue, so that is moved to between −2 and −1.
        def product(vector: Vector) -> Vector:
            self._spent += 1
            head, tail = vector[0], vector[1:].copy()
            image = self._hessian.matvec(tail) + head * border
            whole: Vector = np.append(corner * head + dot(border, tail), image)
            return whole / scale - vector

        operator = LinearOperator((len(start), len(start)), product, dtype=np.float64)
        values, vectors = eigsh(
            operator,
            count,
            which="SA",
            v0=start,
            ncv=LANCZOS_VECTORS,
            maxiter=restarts,
            tol=error / scale / 2,
            **SEEDED,
        )
        order = values.argsort()
        return (values[order] + 1) * scale, vectors[:, order]

    def _by_lapack(self, corner: float, border: Vector) -> tuple[Vector, Matrix]:
        if self._array is None:
            self._array = np.zeros((len(border) + 1, len(border) + 1))
            self._array[1:, 1:] = [self._hessian.matvec(unit) for unit in np.eye(len(border))]
        self._array[0, 0], self._array[1:, 0] = corner, border
        self._hessian.work.factorizations += 1
        return eigh(self._array, subset_by_index=(0, 1), check_finite=False)
