"""Sparse matrices that several test files use."""

import numpy as np
import scipy.sparse as sp


def line(n, shift=0.0):
    """The second difference, whose condition number is about n², plus `shift` on the diagonal."""
    return sp.diags_array([-1.0, 2.0 + shift, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")


def grid(side):
    """The five-point Laplacian."""
    return sp.csr_array(sp.kronsum(line(side), line(side)))


def scattered(m, n, per_row, seed=0):
    """Normal entries in random columns, which fill a factor in badly."""
    rng = np.random.default_rng(seed)
    where = np.arange(m).repeat(per_row), rng.integers(0, n, m * per_row)
    return sp.csr_array((rng.standard_normal(m * per_row), where), shape=(m, n))


def floating(n, seed=0):
    """Weighted differences of n variables, which can all move together without effect."""
    rng = np.random.default_rng(seed)
    first = np.tile(np.arange(n), 3)
    second = (first + np.r_[np.ones(n, int), rng.integers(1, n, 2 * n)]) % n
    weights, rows = rng.uniform(0.1, 1, 3 * n), np.arange(3 * n)
    return sp.csr_array((np.r_[weights, -weights], (np.r_[rows, rows], np.r_[first, second])))


def with_dense_row(matrix):
    """The matrix above a row of ones."""
    return sp.csr_array(sp.vstack([matrix, sp.csr_array(np.ones((1, matrix.shape[1])))]))
