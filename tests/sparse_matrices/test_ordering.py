"""Counts of the fill, and the quick test that refuses only patterns that do not order well."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from sparse_cases import grid, line, scattered

from gnls.sparse.csr import real_sparse
from gnls.sparse.ordering import eliminate, exceeds_flops, low_fill


def filled_in(pattern):
    lower = np.tril(pattern)
    for j in range(len(lower)):
        lower[j:, j:] |= np.tril(np.outer(lower[j:, j], lower[j:, j]))
    return lower


@pytest.mark.parametrize("seed", range(12))
def test_counts_match_elimination(seed):
    half = abs(scattered(10 + 4 * seed, 40, 2, seed))
    full = real_sparse(half.T @ half + sp.eye_array(40), "a")
    pattern, given = full.toarray() != 0, np.random.default_rng(seed).permutation(40)
    found = eliminate(full, given)
    assert_array_equal(found.counts, filled_in(pattern[found.order][:, found.order]).sum(axis=0))
    assert found.entries() == filled_in(pattern[given][:, given]).sum()
    assert_array_equal(eliminate(full, found.order).order, found.order)


SIZE = 4900


def shuffled_pattern(matrix):
    order = np.random.default_rng(0).permutation(SIZE)
    full = sp.csr_array(abs(matrix) + abs(matrix).T + sp.eye_array(SIZE))
    return real_sparse(full[order][:, order], "a")


def tree(children):
    node = np.arange(1, SIZE)
    return sp.csr_array((np.ones(SIZE - 1), (node, (node - 1) // children)), shape=(SIZE, SIZE))


@pytest.mark.parametrize(
    "matrix",
    [line(SIZE), grid(70), tree(2), tree(60), sp.block_diag([grid(60), sp.eye_array(1300)])],
    ids=["band", "grid", "binary tree", "bushy tree", "disconnected"],
)
def test_a_pattern_within_the_limit_is_never_refused(matrix):
    full = shuffled_pattern(matrix)
    assert not exceeds_flops(full, low_fill(full).flops())


def test_a_random_pattern_is_refused():
    full = shuffled_pattern(scattered(SIZE, SIZE, 4))
    assert exceeds_flops(full, 1e7)
    assert low_fill(full).flops() > 1e7
