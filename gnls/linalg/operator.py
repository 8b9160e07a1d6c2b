"""Symmetric operators B that are known only through their products.

The diagonal is estimated as Σ z∘Bz over seeded probes z, and the norm by the power method. A
product that the caller supplies is checked each time that it is applied.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ._operator import Symmetric, Work, dot, norm
from .arrays import EPSILON, LinearMap, Vector, real_array, require_finite, require_square

USE_PRODUCTS = (
    'Use a method that needs only products: "cgtr", "lctr", "cltr", "sst", "gltr", "ssm", '
    '"bordered" or "auto".'
)
NO_MATRIX = f"This method factors a matrix, but only products with it are known. {USE_PRODUCTS}"
# The products spent on one estimate. An operator with no more columns is read exactly.
PROBES = 16
# Loose enough for products that are differences of a gradient.
SKEW_TOLERANCE = EPSILON**0.25
# The power method comes up to the norm from below, and after `PROBES` steps is within this factor.
NORM_MARGIN = 2.0


class MatrixFree(Symmetric):
    """B as nothing but the `matvec` of a subclass. Its diagonal and norm are estimates."""

    def curvature(self, vector: Vector) -> float:
        return dot(vector, self.matvec(vector))

    def diagonal(self) -> Vector:
        return self._diagonal.copy()

    def norm_bound(self) -> float:
        return self._norm_bound

    def plan(self, gradient: Vector) -> Vector | bool:
        """Return the Newton step if products soon find it, or else whether to factor."""
        return self.can_factor()

    def require_matrix(self) -> None:
        """Raise an error, unless a subclass can form the entries after all."""
        raise ValueError(NO_MATRIX)

    def factor(self, shift: float) -> bool:
        raise ValueError(NO_MATRIX)

    def solve(self, vector: Vector, shift: float) -> Vector:
        raise ValueError(NO_MATRIX)

    def gill_murray(self) -> Any:
        raise ValueError(NO_MATRIX)

    @cached_property
    def _diagonal(self) -> Vector:
        return sum((z * self.matvec(z) for z in probes(self.size)), np.zeros(self.size))

    @cached_property
    def _norm_bound(self) -> float:
        vector = np.random.default_rng(0).standard_normal(self.size)
        growth = norm(vector)
        for _ in range(PROBES):
            vector = self.matvec(vector / growth)
            growth = norm(vector)
            if growth == 0:
                break
        return NORM_MARGIN * growth


class ImplicitSymmetric(MatrixFree):
    """B as a function that multiplies by it."""

    def __init__(self, size: int, product: LinearMap, semidefinite: bool, work: Work) -> None:
        super().__init__(size, semidefinite, work)
        self._product = product

    def matvec(self, vector: Vector) -> Vector:
        self.work.products += 1
        return self._product(vector)


def require_matrix(hessian: Symmetric) -> None:
    """Raise an error if B has no entries to factor, before a step happens to need them."""
    if isinstance(hessian, MatrixFree):
        hessian.require_matrix()


def probes(size: int) -> Iterator[Vector]:
    """Yield seeded vectors z for which Σzzᵀ has a unit diagonal, and is the identity on average.

    Each has random signs at every `PROBES`-th place. So the sum is exact near the diagonal, where
    the large entries of most operators lie.
    """
    signs = np.random.default_rng(0).choice([-1.0, 1.0], size)
    for first in range(min(size, PROBES)):
        probe = np.zeros(size)
        probe[first::PROBES] = signs[first::PROBES]
        yield probe


def checked_product(function: Callable[[Vector], Any], size: int, name: str) -> LinearMap:
    """Wrap a caller's product, which gets a copy and must return `size` real numbers."""

    def product(vector: Vector) -> Vector:
        try:
            image = real_array(function(vector.copy()), name)
        except NotImplementedError as error:
            raise ValueError(f"The operator must provide the product `{name}`: {error}") from error
        if image.shape not in ((size,), (size, 1)):
            raise ValueError(f"`{name}` must have shape ({size},), but has shape {image.shape}.")
        return image.ravel()

    return product


def symmetric_product(operator: Any, name: str) -> LinearMap:
    """Return the product of a square `LinearOperator`, after one seeded test of its symmetry."""
    size, label = operator.shape[0], f"({name} @ v)"
    require_square(operator.shape, name)
    unchecked = checked_product(operator.matvec, size, label)

    def product(vector: Vector) -> Vector:
        image = unchecked(vector)
        require_finite(image, label)
        return image

    u, v = np.random.default_rng(0).standard_normal((2, size))
    of_u, of_v = product(u), product(v)
    if abs(dot(u, of_v) - dot(v, of_u)) > SKEW_TOLERANCE * (norm(of_u) + norm(of_v)):
        raise ValueError(
            f"`{name}` must be symmetric, but for two random vectors u @ {name} @ v is "
            f"{dot(u, of_v)} and v @ {name} @ u is {dot(v, of_u)}."
        )
    return product


def entries_of(hessian: Symmetric) -> Any:
    """Return B as an array or a sparse array, or raise an error if it has no entries."""
    matrix = hessian.to_matrix()
    if matrix is None:
        raise ValueError(NO_MATRIX)
    return matrix
