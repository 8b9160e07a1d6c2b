"""Whether the default method factors, which factor a dogleg takes, and Schnabel and Eskow's."""

from functools import reduce

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import spsolve
from sparse_cases import grid, line

import gnls
from gnls.linalg._operator import Work
from gnls.linalg.schnabel_eskow import factor_dense
from gnls.sparse.cholesky import SymbolicAnalysis
from gnls.sparse.pattern import Patterns, upper_triangle


def smoothing(side, axes, weight, dense_rows=0):
    step = sp.diags_array([-weight, weight], offsets=[0, 1], shape=(side - 1, side), dtype=float)
    factors = [[step if a == k else sp.eye_array(side) for a in range(axes)] for k in range(axes)]
    rng, n = np.random.default_rng(0), side**axes
    rows = [
        sp.eye_array(n),
        *(reduce(sp.kron, row) for row in factors),
        rng.random((dense_rows, n)),
    ]
    jac = sp.csr_array(sp.vstack(rows))
    y = rng.standard_normal(jac.shape[0])
    result = gnls.least_squares(lambda x: jac @ x - y, np.zeros(n), lambda x: jac)
    assert result.success
    assert np.abs(jac.T @ result.fun).max() < 1e-6 * weight
    return result


def test_products_where_they_converge_and_a_factor_is_dear(backend):
    assert smoothing(14, 3, 1).nfactor == 0


@pytest.mark.parametrize(("side", "axes"), [(40, 2), (3000, 1)])
def test_a_factor_where_products_are_slow(backend, side, axes):
    result = smoothing(side, axes, 100)
    assert result.nfactor > 0
    assert result.nmatvec < 150


@pytest.mark.parametrize("count", [1, 12])
def test_dense_rows_are_left_out_of_the_factor(count, monkeypatch):
    sizes, analyse = [], SymbolicAnalysis.__init__
    monkeypatch.setattr(
        SymbolicAnalysis, "__init__", lambda *a: (sizes.append(a[1].nnz), analyse(*a))[1]
    )
    result = smoothing(600, 1, 300, count)
    assert sizes == [1199]
    plain = np.linalg.inv((result.jac.T @ result.jac).toarray()).diagonal()
    assert_allclose(result.standard_errors(absolute_sigma=True) ** 2, plain, rtol=1e-6)


@pytest.mark.parametrize("method", ["dogleg", "mdtr"])
def test_a_singular_jacobian_reaches_gill_and_murray(backend, method, monkeypatch):
    added, factor = [], SymbolicAnalysis.gill_murray
    monkeypatch.setattr(
        SymbolicAnalysis, "gill_murray", lambda *a: (found := factor(*a), added.append(found[1]))[0]
    )
    jac = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(99, 100), format="csr")
    y = np.cos(np.arange(99.0))
    result = gnls.least_squares(lambda x: jac @ x - y, np.zeros(100), lambda x: jac, method=method)
    assert result.success
    assert result.cost < 1e-20
    assert any(map(np.any, added))


def by_schnabel_and_eskow(matrix, stored):
    if stored == "dense":
        return (factor := factor_dense(matrix.toarray())), factor.E
    return upper_triangle(sp.csr_array(matrix), Patterns(), Work()).schnabel_eskow(
        np.ones(matrix.shape[0]), 0.0
    )


@pytest.mark.parametrize("stored", ["dense", "sparse"])
@pytest.mark.parametrize("n", [1, 2, 3, 12])
@pytest.mark.parametrize("shift", [-9.0, 0.0, 2.0, 9.0])
def test_the_sum_is_definite_and_within_gershgorins_bound(backend, stored, n, shift):
    upper = np.random.default_rng(n).standard_normal((n, n))
    dense = (upper + upper.T) / 2 + shift * np.eye(n)
    factor, added = by_schnabel_and_eskow(sp.csr_array(dense), stored)
    total, b = dense + np.diag(added), np.ones(n)
    assert_allclose(total @ factor.solve(b), b, atol=1e-8)
    assert np.linalg.eigvalsh(total)[0] > 0
    assert 0 <= added.min() <= added.max() <= (n + 1) * np.abs(dense).sum(axis=1).max()
    assert added.any() == (np.linalg.eigvalsh(dense)[0] <= 0)


def test_the_example_of_the_paper():
    matrix = np.array([[1.0, 1, 2], [1, 1, 3], [2, 3, 1]])
    assert_allclose(factor_dense(matrix).E, [2, 2.2197, 2.2197], atol=1e-3)
    assert gnls.gill_murray(matrix).E.max() > 5


@pytest.mark.parametrize("stored", ["dense", "sparse"])
def test_a_nearly_definite_grid_gets_a_modest_addition(backend, stored):
    matrix = grid(20) - (np.linalg.eigvalsh(grid(20).toarray())[0] + 0.019) * sp.eye_array(400)
    factor, added = by_schnabel_and_eskow(matrix, stored)
    assert 0.019 < added.max() < 2 * matrix.diagonal().max()
    assert_allclose(
        factor.solve(np.ones(400)),
        spsolve(sp.csc_array(matrix + sp.diags_array(added)), np.ones(400)),
        rtol=1e-6,
    )
    assert not by_schnabel_and_eskow(line(50) + sp.eye_array(50), stored)[1].any()


@pytest.mark.parametrize("spread", [0, 8])
@pytest.mark.parametrize("upper", [np.inf, 0.5])
def test_an_earlier_factor_serves_later_points(backend, spread, upper):
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(50, 50))
    grid, load = sp.csr_array(sp.kronsum(line, line)), 6 / 51**2
    units = 10 ** np.random.default_rng(0).uniform(-spread, spread, 2500)
    found, plain = (
        gnls.least_squares(
            lambda x: grid @ (units * x) - load * np.exp(units * x),
            0.1 / units,
            lambda x: (grid - sp.diags_array(load * np.exp(units * x))) * units,
            (-np.inf, upper / units),
            method=method,
        )
        for method in ("auto", "ostr")
    )
    assert found.success
    assert_allclose(found.x * units, plain.x * units, atol=1e-7)
    assert upper < np.inf or found.nfactor <= found.njev - 3
