"""JᵀJ for a sparse Jacobian, which is formed only when a step method asks for its entries."""

from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..linalg.arrays import EPSILON, Vector
from ..linalg.implicit import USE_PRODUCTS, Product
from ..linalg.implicit_jacobian import ImplicitNormal
from .csr import Sparse
from .gram import Gram
from .last_factor import LastFactor
from .triangle import Triangle

if TYPE_CHECKING:
    from ..linalg._operator import Factor, Work
    from .jacobian import SparseJacobian

# A column this short beside the root of the shift has no effect, and a shorter one could overflow.
SHORTEST = EPSILON**2
TINY = float(np.finfo(np.float64).tiny)


class ScaledFactor(NamedTuple):
    """Solves with LAL for L = diag(lengths), given a way to solve with A."""

    unscaled: Product
    lengths: Vector

    def solve(self, b: Vector) -> Vector:
        return self.unscaled(b / self.lengths) / self.lengths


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
        return self._factors.at(shift) is not None

    def solve(self, vector: Vector, shift: float) -> Vector:
        return self._factors.solve(vector, shift)

    def gill_murray(self) -> "Factor":
        factor = self._factors.at(0.0) if self._truncate else None
        return factor or self._triangle.gill_murray()[0]

    def _has_gram(self) -> bool:
        # Only the solves of a truncated operator are refined, and so can make up for missing rows.
        return self._sparse.gram_pattern is not None if self._truncate else self._sparse.is_whole()

    @property
    def _gram(self) -> Gram:
        self.require_matrix()
        return self._sparse.gram

    @cached_property
    def _triangle(self) -> Triangle:
        return self._gram.scaled(self._lengths)

    @cached_property
    def _factors(self) -> LastFactor:
        return LastFactor(partial(_scaled_factor, self._gram, self._lengths, self._truncate))

    @cached_property
    def _row_sum(self) -> float:
        sums = self._sparse.row_sums(self._scale)
        return max(float(sums.max()), 1.0 if len(self._filled) else 0.0)


def _scaled_factor(
    gram: Gram, lengths: Vector, truncate: bool, shift: float
) -> ScaledFactor | None:
    """Factor LGL + shift·I as L(G + shift·L⁻²)L, which spares a scaled copy of G."""
    lengths = np.maximum(lengths, max(SHORTEST * abs(shift) ** 0.5, TINY))
    damping = shift / lengths / lengths
    if not truncate:
        root = gram.triangle.cholesky(damping)
        return None if root is None else ScaledFactor(root.solve, lengths)
    factor = gram.damped(damping) if shift else gram.undamped
    return None if factor is None else ScaledFactor(partial(gram.solve, factor), lengths)
