"""Jacobians that can only be multiplied by: a `LinearOperator`, or an array that is told to be.

An operator shows no entries, so sizes are estimated. For z with independent entries of mean zero
and variance one, the expected square of (Jᵀz)ⱼ is the squared norm of column j.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ._operator import Work, norm
from .array_products import ArrayProducts
from .arrays import Mask, Matrix, Vector, require_finite
from .implicit import PROBES, Product, checked_product
from .implicit_jacobian import ImplicitJacobian

# The size of the terms in Jv is needed only roughly.
TERM_PROBES = 4


class OperatorJacobian(ImplicitJacobian):
    """J as a `LinearOperator`, whose products are checked."""

    def __init__(self, operator: Any, work: Work, errors: Vector | None = None) -> None:
        rows, columns = operator.shape
        self.stored = operator
        self._matvec = checked_product(operator.matvec, rows, "(jac @ v)")
        self._rmatvec = checked_product(operator.rmatvec, columns, "(jac.T @ v)")
        super().__init__(self._estimated_norms(), errors, work)
        self._finite = bool(np.isfinite(self.norms).all())

    def matvec(self, vector: Vector) -> Vector:
        return self._checked(self._matvec(vector), vector, "(jac @ v)")

    def rmatvec(self, vector: Vector) -> Vector:
        return self._checked(self._rmatvec(vector), vector, "(jac.T @ v)")

    def absolute_matvec(self, vector: Vector) -> Vector:
        if not np.isfinite(vector).all():  # the caller's product need not cope with that
            return np.full(self.stored.shape[0], np.inf)
        return _typical_size(lambda z: self._matvec(z * vector), len(vector), TERM_PROBES)

    def _weighted(self, rows: Vector | None, free: Mask | None) -> "OperatorJacobian":
        left = np.ones(1) if rows is None else rows.copy()
        right = np.ones(1) if free is None else free.astype(np.float64)
        operator = LinearOperator(
            self.stored.shape,
            matvec=lambda v: left * self._matvec(right * v.ravel()),
            rmatvec=lambda v: right * self._rmatvec(left * v.ravel()),
            dtype=np.float64,
        )
        return OperatorJacobian(operator, self._work, self.errors)

    def _estimated_norms(self) -> Vector:
        rows, columns = self.stored.shape
        if columns <= PROBES:
            return np.array([norm(self._matvec(unit)) for unit in np.eye(columns)])
        return _typical_size(self._rmatvec, rows, PROBES)

    def _checked(self, image: Vector, vector: Vector, name: str) -> Vector:
        # A Jacobian that was never finite has said so through its norms, and the solver decides.
        if self._finite and not np.isfinite(image).all() and np.isfinite(vector).all():
            require_finite(image, name)
        return image


class ArrayJacobian(ArrayProducts, ImplicitJacobian):
    """J as a full array, which is kept and not copied."""

    def __init__(self, array: Matrix, work: Work, errors: Vector | None = None) -> None:
        self.stored = array
        norms = np.array([norm(np.ascontiguousarray(column)) for column in array.T])
        super().__init__(norms, errors, work)

    def _weighted(self, rows: Vector | None, free: Mask | None) -> "ArrayJacobian":
        return ArrayJacobian(self._weighted_array(rows, free), self._work, self.errors)


def _typical_size(product: Product, size: int, count: int) -> Vector:
    """Estimate the norm of each row of the matrix behind `product`."""
    images = map(product, _rough_signs(size, count))
    total = np.abs(next(images))
    for image in images:
        np.hypot(total, image, out=total)
    total /= count**0.5
    return total


def _rough_signs(size: int, count: int) -> Iterator[Vector]:
    """Yield seeded signs of slightly uneven size, since exact ones could cancel every time."""
    generator = np.random.default_rng(0)
    for _ in range(count):
        spread = generator.uniform(-0.2, 0.2, size)
        yield np.copysign(0.9, spread) + spread
