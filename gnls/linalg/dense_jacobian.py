"""A Jacobian held as a full array.

JᵀJ comes from `syrk` and its root from Cholesky, while the condition of J with unit columns
allows. Past that the root comes from a QR of J, which does not square the condition. Only when the
QR suggests that J may have lost rank is an SVD taken, to find the null directions.
"""

from collections.abc import Iterator
from functools import cached_property
from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, svd
from scipy.linalg.blas import dgemm
from scipy.linalg.lapack import dpotrs

from ._dense import DenseSymmetric
from ._gram import Columns, rescaled
from ._symmetric import Work
from .arrays import EPSILON, Indices, Mask, Matrix, Vector, unit_vector
from .jacobian import Jacobian

# Below this singular value, a solve with a formed JᵀJ has fewer than about five right digits.
CHOLESKY_LIMIT = 1e-5
# Below this one, a direction is lost in the errors of forward differences.
WEAK = 1e-6
# A singular value counts as zero unless it is this many times the error of its columns.
RANK_MARGIN = 4.0
# The cheap estimate of the least singular value may be too high by about this factor.
ESTIMATE_MARGIN = 10.0


class Root(NamedTuple):
    """An equilibrated JᵀJ with a nonsingular triangular root of it, where it has one."""

    gram: Matrix
    lower: Matrix | None
    from_qr: bool


class Spectrum(NamedTuple):
    """Singular values of the equilibrated J, their right vectors as rows, and which are zero."""

    values: Vector
    vectors: Matrix
    null: Mask


class DenseJacobian(Jacobian):
    """J as a contiguous float64 array in either order, which is kept and not copied."""

    dense = True

    def __init__(self, array: Matrix, work: Work, errors: Vector | None = None) -> None:
        self.stored, self.errors, self._work = array, errors, work
        self._columns = Columns(array)
        self.norms = self._columns.norms
        self._root: Root | None = None
        self._least, self._may_lack_rank = 0.0, True
        # The relative error that a QR leaves in a column.
        self._rounding = EPSILON * sqrt(len(array) + len(self.norms))

    def matvec(self, vector: Vector) -> Vector:
        return self._columns.matvec(vector)

    def rmatvec(self, vector: Vector) -> Vector:
        return self._columns.rmatvec(vector)

    def absolute_matvec(self, vector: Vector) -> Vector:
        return self._columns.absolute_matvec(vector)

    def reweighted(self, rows: Vector | None, free: Mask | None) -> "DenseJacobian":
        array = self.stored if rows is None else self.stored * rows[:, None]
        array = array if free is None else np.where(free, array, 0.0)
        return DenseJacobian(array, self._work, self.errors)

    def normal(self, scale: Vector, truncate: bool) -> DenseSymmetric:
        gram, lower, from_qr = self._truncated_root() if truncate else self._plain_root()
        matrix, root = rescaled(gram, lower, self.norms, scale, truncate)
        return DenseSymmetric(matrix, True, self._work, root, from_qr)

    def newton(self, gradient: Vector) -> Vector:
        lower = self._truncated_root().lower
        assert lower is not None
        units = self._units
        step: Vector = dpotrs(lower.T, gradient / units)[0] / -units
        return step

    def null_directions(self) -> Iterator[Vector]:
        if not self._may_lack_rank or self._spectrum is None:
            return
        dead = self.norms == 0
        for index in np.flatnonzero(dead):
            yield unit_vector(len(dead), index)
        for vector in self._spectrum.vectors[self._spectrum.null]:
            if not vector[dead].any():
                yield vector / self._units

    def inverse_block(self, indices: Indices) -> Matrix:
        return self._inverse[indices[:, None], indices]

    def inverse_diagonal(self) -> Vector:
        return self._inverse.diagonal()

    def rank(self) -> int:
        return len(self.norms) - (0 if self._spectrum is None else int(self._spectrum.null.sum()))

    def has_weak_direction(self) -> bool:
        self._plain_root()
        if self._least >= WEAK or self.norms.all():
            return self._least < WEAK
        spectrum, dead = self._spectrum, len(self.norms) - np.count_nonzero(self.norms)
        return spectrum is not None and bool(np.count_nonzero(spectrum.values < WEAK) > dead)

    def _plain_root(self) -> Root:
        if self._root is None:
            self._work.factorizations += 1
            lower, self._least = self._columns.cholesky_root()
            from_qr = self._least < CHOLESKY_LIMIT
            if from_qr:
                self._work.factorizations += 1
                lower, self._least = self._qr
            singular = self._least < RANK_MARGIN * self._rounding
            error = self._rounding + (0.0 if self.errors is None else max(self.errors.tolist()))
            self._may_lack_rank = self._least < ESTIMATE_MARGIN * RANK_MARGIN * error
            self._root = Root(self._columns.gram, None if singular else lower, from_qr)
        return self._root

    def _truncated_root(self) -> Root:
        root = self._plain_root()
        return self._stiffened if self._may_lack_rank and self._spectrum is not None else root

    @property
    def _units(self) -> Vector:
        self._plain_root()
        return np.where(self.norms > 0, self.norms, 1.0) if self._may_lack_rank else self.norms

    @cached_property
    def _qr(self) -> tuple[Matrix, float]:
        return self._columns.qr_root()

    @cached_property
    def _spectrum(self) -> Spectrum | None:
        """The SVD, if J lacks rank. Each zero column has a vector of its own."""
        plain = self._plain_root()
        if not self._may_lack_rank:
            return None
        self._work.factorizations += 1
        live = self.norms > 0
        values, vectors = np.zeros(len(live)), np.eye(len(live))
        if live.any():
            _, values[live], vectors[np.ix_(live, live)] = svd(
                self._qr[0][live].T, full_matrices=False, check_finite=False, lapack_driver="gesvd"
            )
        null = values <= RANK_MARGIN * self._error_along(vectors, values.max())
        return Spectrum(values, vectors, null) if null.any() or plain.lower is None else None

    def _error_along(self, vectors: Matrix, largest: float) -> Vector:
        spread = 0.0 if self.errors is None else np.sqrt(((vectors * self.errors) ** 2).sum(axis=1))
        return np.zeros(len(vectors)) + self._rounding * largest + spread

    @cached_property
    def _stiffened(self) -> Root:
        assert self._spectrum is not None
        values, vectors, null = self._spectrum
        factor = np.where(null, 1.0, values)[:, None] * vectors
        upper = qr(factor, mode="r", check_finite=False)[0]
        gram = dgemm(1.0, upper, upper, trans_a=1)
        return Root(np.ascontiguousarray(gram), np.ascontiguousarray(upper.T), True)

    @cached_property
    def _inverse(self) -> Matrix:
        if self._spectrum is None:
            # LAPACK's own inverse wakes every BLAS thread, however small the matrix is.
            solved = dpotrs(self._qr[0].T, np.eye(len(self.norms)))[0]
            inverse = 0.5 * solved + 0.5 * solved.T
        else:
            values, vectors, null = self._spectrum
            spread = vectors[~null] / values[~null, None]
            inverse = spread.T @ spread
            # An error in J turns a null vector by up to that error over the gap in the spectrum.
            error = self._error_along(vectors[null], values.max()).max(initial=0.0)
            turn = min(RANK_MARGIN * error / values[~null].min(initial=1.0), 0.1 / len(null) ** 0.5)
            free = np.sqrt((vectors[null] ** 2).sum(axis=0)) > turn
            inverse[free], inverse[:, free] = np.inf, np.inf
        scaled: Matrix = inverse / self._units / self._units[:, None]
        return scaled
