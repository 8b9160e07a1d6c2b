"""JᵀJ for a sparse Jacobian, which is formed only when a step method asks for its entries."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..arrays import Vector
from ..implicit import USE_PRODUCTS
from ..implicit_jacobian import ImplicitNormal
from .csr import Sparse
from .gram import Gram
from .triangle import Triangle

if TYPE_CHECKING:
    from .._symmetric import Factor, Work
    from .jacobian import SparseJacobian


class Solver(NamedTuple):
    """A factor, as far as a step method can tell."""

    solve: Callable[[Vector], Vector]


class SparseNormal(ImplicitNormal):
    """JᵀJ in the variables scale·x. With `explicit`, products use the formed matrix too."""

    def __init__(
        self,
        jacobian: "SparseJacobian",
        scale: Vector,
        truncate: bool,
        explicit: bool,
        work: "Work",
    ) -> None:
        super().__init__(jacobian, scale, truncate, work)
        self._sparse, self._truncate, self._explicit = jacobian, truncate, explicit

    def matvec(self, vector: Vector) -> Vector:
        if not self._explicit:
            return super().matvec(vector)
        self.work.products += 1
        return np.asarray(self._triangle.matrix @ vector)

    def norm_bound(self) -> float:
        return self._row_sum

    def to_matrix(self) -> "Sparse | None":
        return self._triangle.matrix if self._sparse.is_whole() else None

    def can_factor(self) -> bool:
        return self._has_gram() and self._sparse.can_factor()

    def require_matrix(self) -> None:
        if not self._has_gram():
            raise ValueError(
                "This method factors JᵀJ, which has far more entries than J, as it does when J has "
                f'dense rows. {USE_PRODUCTS} Or pass normal_matrix="explicit" to form it anyway.'
            )

    def factor(self, shift: float) -> bool:
        if self._truncate and shift == 0:
            return self._gram.undamped.cholesky(0.0) is not None
        return self._triangle.cholesky(shift) is not None

    def solve(self, vector: Vector, shift: float) -> Vector:
        if not self._truncate:
            return self._triangle.solve(vector, shift)
        if shift != 0:
            return self._gram.solve(self._triangle, self._lengths, vector, shift)
        # Without a shift the scale makes no difference, so the Newton step can share this factor.
        ones, lengths = np.ones(self.size), self._lengths
        return self._gram.solve(self._gram.undamped, ones, vector / lengths, 0.0) / lengths

    def gill_murray(self) -> "Factor":
        if self._truncate and self.factor(0.0):
            return Solver(lambda vector: self.solve(vector, 0.0))
        return self._triangle.gill_murray()[0]

    def _has_gram(self) -> bool:
        # Only the solves of a truncated operator are refined, and so can make up for missing rows.
        return self._sparse.gram_pattern is not None if self._truncate else self._sparse.is_whole()

    @property
    def _gram(self) -> Gram:
        self.require_matrix()
        return self._sparse.gram

    @cached_property
    def _triangle(self) -> Triangle:
        return self._gram.scaled(self._lengths, self._truncate)

    @cached_property
    def _row_sum(self) -> float:
        magnitudes = self._sparse.magnitudes()
        sums = magnitudes.T @ (magnitudes @ (1 / self._scale)) / self._scale
        return max(float(sums.max()), 1.0 if len(self._filled) else 0.0)
