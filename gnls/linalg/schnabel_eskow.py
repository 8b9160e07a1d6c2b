"""Schnabel and Eskow's modified Cholesky factorization (1990), B + E = LLᵀ.

Phase one is Cholesky's, for as long as the next step would leave every diagonal entry above τγ,
where γ is the largest one of B. In phase two each pivot is raised until it dominates its column,
which keeps the Gershgorin bounds of the rest from falling, and by no less than the one before. The
last two rows are raised by what their own eigenvalues ask. So E is bounded by B's Gershgorin
bounds, where Gill and Murray's can be n² times as large.

This dense form pivots on the diagonal in phase one, and on the Gershgorin bounds in phase two. The
sparse one, in `sparse/kernels/panels.pxi`, keeps its fill-reducing order instead.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrs, dpstrf

from ._kernels import TAU, last_addition
from .arrays import Indices, Matrix, Vector


class SchnabelEskow(NamedTuple):
    """The factor in ``(B + diag(E))[order][:, order] == lower @ lower.T``."""

    lower: Matrix
    order: Indices
    E: Vector

    def solve(self, b: Vector) -> Vector:
        """Solve with B + E."""
        solution = np.empty_like(b)
        solution[self.order] = dpotrs(self.lower, b[self.order], lower=1)[0]
        return solution


def factor_dense(matrix: Matrix) -> SchnabelEskow:
    """Factor a symmetric array."""
    n, gamma = len(matrix), np.abs(matrix.diagonal()).max() or np.abs(matrix).max() or 1.0
    # LAPACK goes on until a pivot is too small. Phase one is the part of that which looks safe.
    lower, pivots, rank, _ = dpstrf(matrix, TAU * gamma, lower=1)
    lower, order, added = np.tril(lower), pivots.astype(np.intp) - 1, np.zeros(n)
    left = matrix.diagonal()[order, None] - np.cumsum(lower[:, :rank] ** 2, axis=1)
    leaves_little = np.tril(left < TAU * gamma, -1).any(axis=0)
    is_small = lower.diagonal()[:rank] ** 2 < TAU * gamma
    first = int(np.append(leaves_little | is_small, True).argmax())
    lower[:, first:], known = 0, lower[first:, :first]
    rest = matrix[np.ix_(order[first:], order[first:])] - known @ known.T
    bounds = rest.diagonal() + np.abs(rest.diagonal()) - np.abs(rest).sum(axis=1)
    addition = 0.0
    for k, j in enumerate(range(first, n)):
        pair = np.array([k, k + (bounds[k:].argmax() if j < n - 2 else 0)])
        for array, rows in (
            (rest, pair),
            (rest.T, pair),
            (bounds, pair),
            (lower, pair + first),
            (order, pair + first),
        ):
            array[rows] = array[rows[::-1]]
        column = rest[k:, k] - lower[j:, first:j] @ lower[j, first:j]
        size = np.abs(column[1:]).sum()
        if j == n - 2:
            last = rest[-1, -1] - lower[-1, first:j] @ lower[-1, first:j]
            addition = max(addition, last_addition(column[0], size, last, gamma))
        elif j < n - 2 or j == first:
            addition = max(addition, max(size, TAU * gamma) - column[0])
        column[0] = max(column[0] + addition, TAU * gamma)
        bounds[k + 1 :] += np.abs(column[1:]) * (1 - size / column[0])
        lower[j:, j], added[order[j]] = column / column[0] ** 0.5, addition
    return SchnabelEskow(np.asfortranarray(lower), order, added)
