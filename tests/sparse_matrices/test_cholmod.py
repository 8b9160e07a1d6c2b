"""What is particular to scikit-sparse: its threads, its printing and its lax pivots."""

import ctypes

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sparse_cases import grid, line

from gnls.linalg._operator import Work
from gnls.sparse import cholmod
from gnls.sparse.indefinite import gill_murray
from gnls.sparse.storage import symmetric_operator


@pytest.fixture
def library():
    return pytest.importorskip("sksparse.cholmod", reason="CHOLMOD is not installed")


@pytest.mark.parametrize("matrix", [line(10), grid(60)], ids=["simplicial", "supernodal"])
@pytest.mark.parametrize("entry", [-1.0, np.nan])
def test_bad_pivot_is_a_failure(library, matrix, entry):
    upper = sp.csr_array(sp.triu(matrix))
    values, analysed = upper.data.copy(), cholmod.Cholmod(library, upper)
    values[-1] = entry
    assert analysed.cholesky(values) is None
    b = np.ones(matrix.shape[0])
    assert_allclose(matrix @ analysed.cholesky(upper.data).solve(b), b)


def test_settings_are_changed_and_then_restored(library):
    runtime = cholmod._library(library.__file__)
    if not hasattr(runtime, "omp_get_max_active_levels"):
        pytest.skip("this build has no OpenMP")
    before = runtime.omp_get_max_active_levels()
    with cholmod._held_back(library.__file__):
        assert runtime.omp_get_max_active_levels() == 0
    assert runtime.omp_get_max_active_levels() == before


def test_nothing_is_printed(library, capfd):
    assert gill_murray(grid(60) - 3 * sp.eye_array(3600)).E.any()
    ctypes.CDLL(None).fflush(None)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("least", [1.0, 1e-13])
def test_any_units_and_condition_without_a_copy_of_the_factor(library, monkeypatch, least):
    laplacian = grid(60) - sp.diags_array(grid(60).sum(axis=1) - least)
    units = 10 ** np.random.default_rng(0).uniform(-40, 40, 3600)
    matrix = sp.csr_array(laplacian * units * units[:, None])
    upper = sp.csr_array(sp.triu(matrix))
    factor = cholmod.Cholmod(library, upper).cholesky(upper.data)
    monkeypatch.setattr(cholmod.ModernFactor, "pivots", None)
    b = laplacian @ np.cos(np.arange(3600.0))
    assert_allclose(laplacian @ (units * factor.solve(units * b)), b, atol=1e-9)


def test_long_factorization_is_left_to_the_interruptible_kernel(library, monkeypatch):
    monkeypatch.setattr(cholmod, "MOST_CHOLMOD_FLOPS", 0)
    monkeypatch.delattr(cholmod.Cholmod, "cholesky")
    factor, operator = gill_murray(grid(9)), symmetric_operator(grid(9), "a", Work())
    assert factor.backend == "cholmod"
    assert_allclose(grid(9) @ factor.solve(np.ones(81)), 1)
    assert_allclose(grid(9) @ operator.solve(np.ones(81), 0.0), 1)
