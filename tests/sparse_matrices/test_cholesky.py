"""Sparse symmetric operators and their factors, against dense algebra."""

import pickle
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sparse_cases import grid, line, scattered

from gnls.linalg._operator import Work
from gnls.sparse import cholesky
from gnls.sparse.indefinite import gill_murray
from gnls.sparse.pattern import Patterns, upper_triangle
from gnls.sparse.storage import symmetric_operator

pytestmark = pytest.mark.usefixtures("backend")


def random_symmetric(n, per_row):
    half = scattered(n, n, per_row)
    return half + half.T


def arrow(n):
    matrix = sp.lil_array(line(n) + n * sp.eye_array(n))
    matrix[0, 1:], matrix[1:, 0] = 0.5, 0.5
    return sp.csr_array(matrix)


DEFINITE = {
    "one entry": sp.csr_array(np.array([[2.0]])),
    "diagonal": sp.diags_array(np.arange(1.0, 6)),
    "grid": grid(12),
    "arrow": arrow(150),
    "wider than a panel": random_symmetric(230, 20) + 40 * sp.eye_array(230),
}
OTHERS = {
    "zero": sp.csr_array((4, 4)),
    "no diagonal": line(9) - 2 * sp.eye_array(9),
    "zero column": sp.block_diag([grid(3), sp.csr_array((1, 1)), line(4)]),
    "negative": -grid(5),
    "indefinite": random_symmetric(60, 2),
    "indefinite and wide": random_symmetric(230, 20),
}
SINGULAR = {"singular": scattered(30, 50, 3).T @ scattered(30, 50, 3)}
ALL = DEFINITE | OTHERS | SINGULAR


@pytest.mark.parametrize("kind", ALL)
def test_gill_murray_identity(kind, backend):
    factor = gill_murray(ALL[kind])
    modified, lower = ALL[kind].toarray() + np.diag(factor.E), factor.L.toarray()
    assert_allclose(
        lower * factor.D @ lower.T,
        modified[factor.perm][:, factor.perm],
        atol=1e-13 * np.abs(modified).max(),
    )
    assert_array_equal(np.triu(lower), np.eye(len(lower)))
    assert (factor.D > 0).all()
    assert (factor.E >= 0).all()
    assert factor.E.any() == (kind not in DEFINITE)
    assert factor.backend == backend


@pytest.mark.parametrize("kind", DEFINITE | OTHERS)
def test_gill_murray_agrees_with_the_dense_one(kind):
    factor = gill_murray(ALL[kind])
    dense = gill_murray(ALL[kind].toarray()[factor.perm][:, factor.perm])
    assert_allclose(factor.D, dense.D, rtol=1e-9)
    assert_allclose(factor.E[factor.perm], dense.E, rtol=1e-9)
    assert_allclose(factor.L.toarray(), dense.L, atol=1e-9)


@pytest.mark.parametrize("columns", [(), (3,)])
@pytest.mark.parametrize("kind", ["grid", "negative"])
def test_gill_murray_solves_after_a_pickle(kind, columns):
    factor = pickle.loads(pickle.dumps(gill_murray(ALL[kind])))
    b = np.random.default_rng(0).standard_normal((len(factor.D), *columns))
    assert_allclose((ALL[kind] + sp.diags_array(factor.E)) @ factor.solve(b), b, atol=1e-10)


@pytest.mark.parametrize("kind", ALL)
def test_operator_factors_just_the_definite_shifts(kind):
    dense, operator = ALL[kind].toarray(), symmetric_operator(ALL[kind], "a", Work())
    values, v = np.linalg.eigvalsh(dense), np.random.default_rng(0).standard_normal(len(dense))
    assert_allclose(operator.matvec(v), dense @ v, atol=1e-12)
    assert_array_equal(operator.diagonal(), dense.diagonal())
    assert operator.norm_bound() >= np.abs(values).max() * (1 - 1e-12)
    assert operator.can_factor()
    assert not operator.factor(-values[0] - 0.01)
    with pytest.raises(np.linalg.LinAlgError):
        operator.solve(v, -values[0] - 0.01)
    shift = 0.01 - values[0]
    assert operator.factor(shift)
    solution = operator.solve(v, shift)
    assert_allclose(dense @ solution + shift * solution, v, atol=1e-9)
    assert operator.work.factorizations == 2


@pytest.mark.parametrize("kind", DEFINITE)
def test_selected_inversion(kind):
    triangle = upper_triangle(sp.csr_array(DEFINITE[kind]), Patterns(), Work())
    factor = triangle.panel_cholesky(0.0)
    assert_allclose(factor.inverse_diagonal(), np.linalg.inv(DEFINITE[kind].toarray()).diagonal())


def test_one_analysis_serves_a_pattern_and_its_parts():
    patterns, whole = Patterns(), grid(6)
    part = sp.csr_array(sp.kron(sp.eye_array(6), line(6)))
    first, second, third, fourth = (
        upper_triangle(matrix, patterns, Work()) for matrix in (part, whole, part, 2 * whole)
    )
    assert first.pattern is not second.pattern
    assert second.pattern is third.pattern is fourth.pattern
    assert_array_equal(third.matrix.toarray(), part.toarray())


def test_later_factorizations_leave_earlier_ones_alone():
    patterns, b = Patterns(), np.ones(400)
    first, second = (symmetric_operator(k * grid(20), "a", Work(), patterns) for k in (1, 5))
    factor = first.gill_murray()
    assert first.factor(0.0)
    assert second.factor(1.0)
    assert_allclose(grid(20) @ factor.solve(b), b)
    assert_allclose(grid(20) @ first.solve(b, 0.0), b)


@pytest.mark.parametrize(("matrix", "most"), [(arrow(20_000), 60_000), (grid(60), 70_000)])
def test_order_keeps_the_fill_low(matrix, most):
    assert gill_murray(matrix).L.nnz <= most


def test_heavy_fill_is_not_affordable():
    assert not symmetric_operator(random_symmetric(8000, 5), "a", Work()).can_factor()


def test_factor_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr(cholesky, "memory_limit", lambda: 10_000)
    operator = symmetric_operator(grid(20), "a", Work())
    assert not operator.can_factor()
    for attempt in (lambda: operator.factor(0.0), operator.gill_murray):
        with pytest.raises(MemoryError, match=r'"cgtr".*"bordered" or "auto"'):
            attempt()


def test_memory_is_assumed_where_the_system_does_not_say(monkeypatch):
    monkeypatch.setattr("sys.platform", "win32")
    monkeypatch.setitem(sys.modules, "resource", None)
    assert cholesky.memory_limit() == 16 * 2**30
