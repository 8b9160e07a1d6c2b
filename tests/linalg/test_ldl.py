"""The indefinite factorization: its identity, its bound on L, and its fill."""

import numpy as np
import pytest
import scipy.linalg
from scipy.sparse import block_array, csr_array, diags_array, eye_array, kron
from subproblem_cases import block_diagonal

from gnls.linalg.ldl import dense_ldl, ldl_from_factor
from gnls.sparse import memory
from gnls.sparse.indefinite import sparse_ldl


def as_sparse(matrix):
    return sparse_ldl(csr_array(matrix))


EACH_STORAGE = pytest.mark.parametrize(("factor", "bound"), [(dense_ldl, 2), (as_sparse, 10)])


def check(matrix, found, bound):
    lower, ordered = csr_array(found.L).toarray(), matrix[found.perm][:, found.perm]
    assert sorted(found.perm) == list(range(len(matrix)))
    assert np.array_equal(np.triu(lower), np.eye(len(matrix)))
    assert np.abs(lower).max() <= bound * (1 + 1e-12)
    assert not (found.below[1:] != 0)[found.below[:-1] != 0].any()
    error = np.abs(lower @ block_diagonal(found) @ lower.T - ordered).max()
    assert error <= 1e-11 * np.abs(matrix).max()


def random_matrix(kind, size, rng):
    half = rng.standard_normal((size, size)) * (rng.random((size, size)) < rng.choice([0.03, 1]))
    if kind == "low rank":
        half = half[:, : size // 3]
        return half * rng.choice([-1, 1], size // 3) @ half.T
    if kind == "integer":
        half = half.round()
    if kind == "graded":
        half *= 10 ** rng.uniform(-12, 12, half.shape)
    if kind == "hollow":
        np.fill_diagonal(half, 0)
    return half + half.T


@EACH_STORAGE
@pytest.mark.parametrize("kind", ["plain", "low rank", "integer", "graded", "hollow"])
def test_identity_and_bound(factor, bound, kind):
    rng = np.random.default_rng(0)
    for size in (1, 2, 3, 4, 7, 33, 34, 70, 170):
        for scale in (1e-200, 1.0, 1e200):
            matrix = scale * random_matrix(kind, size, rng)
            check(matrix, factor(matrix), bound)


@EACH_STORAGE
def test_l_is_bounded_where_bunch_kaufman_is_not(factor, bound):
    small = 1e-8
    matrix = np.array([[0, small, 0], [small, 0, 1], [0, 1, 1]])
    assert np.abs(scipy.linalg.ldl(matrix)[0]).max() > 0.1 / small
    check(matrix, factor(matrix), bound)


@pytest.mark.parametrize("factor", [dense_ldl, as_sparse])
@pytest.mark.parametrize("transposed", [False, True])
def test_triangular_solves(factor, transposed):
    rng = np.random.default_rng(1)
    found, right = factor(random_matrix("hollow", 40, rng)), rng.standard_normal(40)
    lower = found.L.T if transposed else found.L
    assert lower @ found.solve_lower(right, transposed) == pytest.approx(right)


def test_a_triangular_factor_gives_pivots_that_its_square_has_lost():
    lower = np.array([[1, 0], [2, 1e-12]])
    found = ldl_from_factor(lower)
    check(lower @ lower.T, found, 1)
    assert found.diagonal.prod() == pytest.approx(1e-24, rel=1e-3, abs=0)


def test_a_saddle_point_matrix_waits_for_partners():
    rng = np.random.default_rng(2)
    constraints = diags_array(rng.standard_normal((2, 60)), offsets=[0, 1], shape=(60, 100))
    matrix = block_array([[None, constraints], [constraints.T, 1e-6 * eye_array(100)]]).toarray()
    found = as_sparse(matrix)
    check(matrix, found, 10)
    assert (np.linalg.eigvalsh(block_diagonal(found)) < 0).sum() == 60


def test_a_grid_is_reordered():
    side = 80
    line = diags_array([-1.0, 1.5, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    found = as_sparse(kron(line, eye_array(side)) + kron(eye_array(side), line))
    assert found.L.nnz < side**3 / 3  # the given order fills a band of side³ entries


def test_fill_from_delayed_pivots_is_refused_when_it_will_not_fit(monkeypatch):
    arrow = 1e-3 * np.eye(300)
    arrow[-1] = arrow[:, -1] = 1
    monkeypatch.setattr(memory, "memory_limit", lambda: 100_000)
    with pytest.raises(MemoryError, match="needs only products"):
        as_sparse(arrow)


def test_an_overflowing_solve_is_an_error():
    steep = diags_array([1.0, -8.0], offsets=[0, -1], shape=(400, 400))
    with pytest.raises(np.linalg.LinAlgError, match="nearly singular"):
        as_sparse(steep @ steep.T).solve_lower(np.ones(400))
