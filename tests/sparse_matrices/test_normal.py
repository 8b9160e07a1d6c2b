"""The compiled passes that form JᵀJ, against SciPy's products."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sparse_cases import scattered

from gnls.linalg._operator import Work
from gnls.linalg.arrays import EPSILON
from gnls.sparse.storage import JacobianStorage


@pytest.mark.parametrize("seed", range(5))
def test_runs_of_equal_columns(seed):
    rng = np.random.default_rng(seed)
    pattern = np.c_[scattered(25, 12, 2, seed).toarray() != 0, np.zeros(25)]
    dense = np.repeat(pattern[:, rng.permutation(13)], rng.integers(1, 8, 13), axis=1)
    dense *= rng.standard_normal(dense.shape)
    norms, lengths = np.linalg.norm(dense, axis=0), rng.uniform(1, 2, dense.shape[1])
    unit = dense / np.where(norms > 0, norms, 1)
    equations = JacobianStorage("auto", Work()).wrap(sp.csr_array(dense)).equations
    formed = equations.scaled(lengths * (norms > 0)).matrix.toarray()
    assert_allclose(formed, (unit * lengths).T @ (unit * lengths), atol=1e-14)
    assert_allclose(equations.rounding, EPSILON * (abs(unit).T @ abs(unit)).sum(axis=1))
