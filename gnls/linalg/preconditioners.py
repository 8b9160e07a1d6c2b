"""Positive definite approximations M to B + λI, each given as a function that applies M⁻¹.

B may be indefinite or singular. The band and incomplete factors are of B + λI scaled to a unit
diagonal, plus the first αI in a doubling sequence for which they exist (Lin and Moré, 1999).
Schnabel and Eskow's is of that scaled matrix too, since its least pivot is a share of the largest.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpbtrf, dpbtrs
from scipy.sparse import coo_array, tril

from ._kernels import IncompleteCholesky
from ._operator import Symmetric
from .arrays import EPSILON, LinearMap, Vector
from .modified_cholesky import modified_inverse
from .schnabel_eskow import factor_dense

HALF_WIDTH = 5
# Both are relative to the unit diagonal. A smaller pivot may be all rounding.
LEAST_PIVOT, FIRST_ALPHA = EPSILON**0.5, 1e-3
# A diagonal entry below this share of the largest counts as zero, lest its reciprocal overflow.
NEGLIGIBLE = 1e-150


def jacobi(hessian: Symmetric, shift: float) -> LinearMap:
    """M is the magnitude of the diagonal."""
    weights = _weights(hessian, hessian.diagonal() + shift)
    return lambda vector: vector / weights


def band(hessian: Symmetric, shift: float) -> LinearMap:
    """M is the diagonal and the five next to it on each side."""
    matrix, size = _entries(hessian, "band"), hessian.size
    scale, diagonal = _equilibrated(hessian, shift)
    bands = np.zeros((min(HALF_WIDTH + 1, size), size), order="F")
    for k in range(1, len(bands)):
        bands[k, :-k] = matrix.diagonal(-k) * scale[k:] * scale[:-k]
    for shifted in _shifted_diagonals(diagonal, bands):
        bands[0] = shifted
        hessian.work.factorizations += 1
        factor, failed = dpbtrf(bands, lower=1)
        if not failed and factor[0].min() ** 2 > LEAST_PIVOT:
            break
    return lambda vector: scale * dpbtrs(factor, scale * vector, lower=1, overwrite_b=1)[0]


def incomplete_cholesky(hessian: Symmetric, shift: float) -> LinearMap:
    """M is LLᵀ, for the Cholesky factor L with all its fill dropped."""
    lower = tril(coo_array(_entries(hessian, "ichol")), -1, format="csr")
    lower.sort_indices()
    scale, diagonal = _equilibrated(hessian, shift)
    entries = lower.data * np.repeat(scale, np.diff(lower.indptr)) * scale[lower.indices]
    factor = IncompleteCholesky(
        lower.indptr.astype(np.intp), lower.indices.astype(np.intp), entries
    )
    for shifted in _shifted_diagonals(diagonal, entries):
        hessian.work.factorizations += 1
        if factor.factor(shifted, LEAST_PIVOT):
            break
    return lambda vector: scale * factor.solve(scale * vector)


def modified_cholesky(hessian: Symmetric, shift: float) -> LinearMap:
    """M is B + λI where a shift makes that definite, and otherwise Gill and Murray's B + E."""
    _entries(hessian, "modified-cholesky")
    if shift > 0 and hessian.factor(shift):
        return lambda vector: hessian.solve(vector, shift)
    return modified_inverse(hessian)


def schnabel_eskow(hessian: Any, shift: float) -> LinearMap:
    """M is Schnabel and Eskow's B + λI + E."""
    matrix, (scale, diagonal) = _entries(hessian, "schnabel-eskow"), _equilibrated(hessian, shift)
    if isinstance(matrix, np.ndarray):
        hessian.work.factorizations += 1
        matrix = matrix * scale * scale[:, None]
        np.fill_diagonal(matrix, diagonal)
        factor = factor_dense(matrix)
    else:
        factor = hessian.schnabel_eskow(scale, shift)
    return lambda vector: scale * factor.solve(scale * vector)


PRECONDITIONERS: dict[str, Callable[[Symmetric, float], LinearMap]] = {
    "jacobi": jacobi,
    "band": band,
    "ichol": incomplete_cholesky,
    "modified-cholesky": modified_cholesky,
    "schnabel-eskow": schnabel_eskow,
}


def _entries(hessian: Symmetric, name: str) -> Any:
    matrix = hessian.to_matrix()
    if matrix is None:
        raise ValueError(
            f'The preconditioner "{name}" needs the entries of a matrix, but only products with it '
            'are known. Use "jacobi", or give an operator that applies the inverse of your own.'
        )
    return matrix


def _weights(hessian: Symmetric, diagonal: Vector) -> Vector:
    """Return the magnitudes of the diagonal, with the largest in place of any zero."""
    sizes = np.abs(diagonal)
    largest = sizes.max() or hessian.norm_bound() or 1.0
    return np.where(sizes > NEGLIGIBLE * largest, sizes, largest)


def _equilibrated(hessian: Symmetric, shift: float) -> tuple[Vector, Vector]:
    """Return the scale that leaves only ±1 and 0 on the diagonal, and that diagonal."""
    diagonal = hessian.diagonal() + shift
    weights = _weights(hessian, diagonal)
    return 1 / np.sqrt(weights), diagonal / weights


def _shifted_diagonals(diagonal: Vector, others: Vector) -> Iterator[Vector]:
    """Yield the diagonal plus a growing α, which in the end makes the matrix dominant."""
    # No less can make every block of one or two rows definite.
    alpha = float(max(-diagonal.min(), np.abs(others).max(initial=0.0) - 1, 0.0))
    if alpha == 0:
        yield diagonal
    margin = max(FIRST_ALPHA, alpha)
    while np.isfinite(alpha + margin):
        yield diagonal + (alpha + margin)
        margin *= 2
    raise ValueError("The matrix has no preconditioner, because its entries are not finite.")
