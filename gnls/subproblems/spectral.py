"""The optimal step in the spectral norm (section 3.1 of Gould and Nocedal).

With B = U diag(θ) Uᵀ, the region is dᵀ|B|d ≤ Δ² for |B| = U diag(|θ|) Uᵀ. It is the ideal that the
absolute-value norm imitates: it does not hang on an order of pivots, but takes an
eigendecomposition. From there on the two methods are the same.
"""

from dataclasses import dataclass

from ..linalg._operator import Symmetric
from ..linalg.congruence import Congruence, by_eigenvectors
from .absolute_value import AbsoluteValueMethod


@dataclass(frozen=True)
class SpectralNorm(AbsoluteValueMethod):
    """The optimal step in the norm of |B|, ``"spectral"``. It needs a dense matrix.

    Parameters
    ----------
    floor : float
        In the norm, no eigenvalue counts for less than this share of the largest.
    """

    name = "spectral"

    def _diagonalized(self, hessian: Symmetric) -> Congruence:
        return by_eigenvectors(hessian)
