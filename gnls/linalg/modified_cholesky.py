"""Gill and Murray's modified Cholesky factorization, B + E = LDLᵀ.

Column by column, the pivot is dⱼ = max(|cⱼⱼ|, θⱼ²/β², δ), where cⱼⱼ is the pivot so far and θⱼ the
largest entry below it. β² bounds the growth of L√D, and δ is ε|Bⱼⱼ|. The diagonal E makes up the
difference, and is zero for a matrix that is safely positive definite. That case is the common one,
so a library's Cholesky is tried first.

L is bounded but its inverse is not, and along a band it can grow from row to row until a solve
overflows. Then, and only then, `modified_inverse` takes a multiple of the identity for E.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtrs

from ._kernels import dense_columns, safely_positive
from ._operator import Symmetric, norm
from .arrays import EPSILON, LinearMap, Matrix, Vector

# With a unit diagonal, the least pivot that Gill and Murray allow explains a growth of only 1/ε.
MOST_GROWTH = EPSILON**-2
# The first multiple to try, relative to ‖B‖, and the factor by which it rises.
FIRST_SHIFT, RISE = 1e-3, 4.0


class ModifiedCholesky(NamedTuple):
    """The dense factors in ``B + diag(E) == L @ diag(D) @ L.T``."""

    L: Matrix
    D: Vector
    E: Vector

    def solve(self, b: Vector) -> Vector:
        """Solve with B + E, for a vector or for each column of a matrix."""
        half = dtrtrs(self.L.T, b, trans=1, unitdiag=1)[0]
        solution: Vector = dtrtrs(self.L.T, (half.T / self.D).T, unitdiag=1)[0]
        return solution


class Unmodified(NamedTuple):
    """The case E = 0, as a lower triangular factor whose diagonal may be too small to square."""

    lower: Matrix

    def solve(self, b: Vector) -> Vector:
        solution: Vector = dpotrs(self.lower.T, b)[0]
        return solution


def factor_dense(matrix: Matrix) -> ModifiedCholesky:
    """Factor a symmetric array in C order."""
    upper, failed = dpotrf(matrix.T)
    roots = upper.diagonal()
    if not failed and safely_positive(roots**2, matrix.diagonal().copy()):
        return ModifiedCholesky(upper.T / roots, roots**2, np.zeros(len(matrix)))
    return ModifiedCholesky(*dense_columns(matrix))


def modified_inverse(hessian: Symmetric) -> LinearMap:
    """Factor B + E, and return the function that solves with it."""
    solve = hessian.gill_murray().solve
    if hessian.semidefinite or _growth(hessian, solve) <= MOST_GROWTH:
        return solve
    size = hessian.norm_bound()
    shift = FIRST_SHIFT * size
    while 0 < shift <= size and not hessian.factor(shift):
        shift *= RISE
    # The least shift that factors may leave B + E all but singular.
    return lambda vector: hessian.solve(vector, 2 * shift)


def _growth(hessian: Symmetric, solve: LinearMap) -> float:
    """Estimate the norm of the inverse, in the variables that give B a unit diagonal."""
    sizes = np.abs(hessian.diagonal())
    units = np.sqrt(np.where(sizes > 0, sizes, hessian.norm_bound()))
    probe = np.random.default_rng(0).standard_normal(hessian.size)
    return norm(units * solve(units * probe)) / norm(probe)
