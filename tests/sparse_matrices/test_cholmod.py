"""What is particular to scikit-sparse: its threads, its lax pivots, and its newer interface."""

import sys
from copy import copy
from types import SimpleNamespace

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


def test_openmp_is_held_back_and_then_restored(library):
    runtime = cholmod._openmp(library.__file__)
    if runtime is None:
        pytest.skip("this build has no OpenMP")
    before = runtime.omp_get_max_active_levels()
    with cholmod._one_thread(library.__file__):
        assert runtime.omp_get_max_active_levels() == 0
    assert runtime.omp_get_max_active_levels() == before


class DenseCholeskyFactor:
    """The calls of scikit-sparse 0.5 that gnls makes, answered by NumPy in the reverse order."""

    def __init__(self, matrix, *, lower):
        assert lower
        self.perm = np.arange(matrix.shape[0])[::-1]

    def copy(self):
        return copy(self)

    def factorize(self, matrix, ldl):
        assert ldl is False
        lower = np.tril(matrix.toarray())
        full = lower + np.tril(lower, -1).T
        self.L = sp.csc_array(np.linalg.cholesky(full[self.perm][:, self.perm]))


@pytest.mark.parametrize("shift", [1.0, -2.5])
def test_newer_interface(monkeypatch, shift):
    module = SimpleNamespace(
        CholeskyFactor=DenseCholeskyFactor,
        CholmodNotPositiveDefiniteError=np.linalg.LinAlgError,
        __file__="no such library",
    )
    monkeypatch.setitem(sys.modules, "sksparse", SimpleNamespace(cholmod=module))
    matrix = line(8) + shift * sp.diags_array(np.linspace(1, 2, 8))
    factor = gill_murray(matrix)
    dense = gill_murray(matrix.toarray()[::-1, ::-1])
    assert factor.backend == "cholmod"
    assert_allclose(factor.L.toarray(), dense.L, atol=1e-14)
    assert_allclose(factor.solve(np.ones(8))[::-1], dense.solve(np.ones(8)))


def test_long_factorization_is_left_to_the_interruptible_kernel(library, monkeypatch):
    monkeypatch.setattr(cholmod, "MOST_CHOLMOD_FLOPS", 0)
    monkeypatch.delattr(cholmod.Cholmod, "cholesky")
    factor, operator = gill_murray(grid(9)), symmetric_operator(grid(9), "a", Work())
    assert factor.backend == "cholmod"
    assert_allclose(grid(9) @ factor.solve(np.ones(81)), 1)
    assert_allclose(grid(9) @ operator.solve(np.ones(81), 0.0), 1)
