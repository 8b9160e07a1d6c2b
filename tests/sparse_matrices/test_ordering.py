"""The counts of fill, against elimination carried out on a dense pattern."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from sparse_cases import scattered

from gnls.sparse.csr import real_sparse
from gnls.sparse.ordering import eliminate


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
