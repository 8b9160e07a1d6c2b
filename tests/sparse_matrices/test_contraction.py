"""The quick test for hopeless fill must refuse random patterns, and none that order well."""

import numpy as np
import pytest
import scipy.sparse as sp
from sparse_cases import grid, line, scattered

from gnls.sparse.contraction import is_hopeless
from gnls.sparse.csr import real_sparse
from gnls.sparse.ordering import low_fill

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
    assert not is_hopeless(full, low_fill(full).flops())


def test_a_random_pattern_is_refused():
    full = shuffled_pattern(scattered(SIZE, SIZE, 4))
    assert is_hopeless(full, 1e7)
    assert low_fill(full).flops() > 1e7
