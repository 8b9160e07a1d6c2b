"""The Schur factorization: where it is chosen, and all that it serves, against dense algebra."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sparse_cases import grid, line

import gnls
from gnls.linalg._operator import Work
from gnls.sparse.pattern import Patterns, upper_triangle
from gnls.sparse.schur import SchurAnalysis
from gnls.sparse.storage import JacobianStorage

pytestmark = pytest.mark.usefixtures("backend")


def bordered(widths, shared, seen, shuffle=False):
    """A Jacobian whose blocks of rows have columns of their own, and `seen` of the shared ones."""
    rng = np.random.default_rng(0)
    own = sp.block_diag([sp.coo_array(rng.standard_normal((w + 6, w))) for w in widths])
    masks = [np.tile(rng.permutation(shared) < seen, (width + 6, 1)) for width in widths]
    border = np.vstack(masks) * rng.standard_normal((own.shape[0], shared))
    matrix = sp.csr_array(sp.hstack([sp.csr_array(border), own]))
    return matrix[:, rng.permutation(matrix.shape[1])] if shuffle else matrix


def triangle_of(matrix):
    return upper_triangle(sp.csr_array(matrix), Patterns(), Work())


JACOBIANS = {
    "arrow": bordered([2] * 30, 1, 1),
    "points": bordered([3] * 40, 12, 5),
    "odd border, seen in full": bordered([4] * 20, 7, 7),
    "single columns": bordered([1] * 60, 6, 2),
    "mixed and shuffled": bordered([1, 2, 3, 4, 5, 7, 16] * 4, 9, 4, shuffle=True),
    "with idle columns": sp.hstack([bordered([3] * 20, 4, 3), sp.csr_array((180, 2))]),
}


@pytest.mark.parametrize("kind", JACOBIANS)
class TestEveryStructure:
    def test_factors_just_the_definite_shifts(self, kind):
        triangle = triangle_of(JACOBIANS[kind].T @ JACOBIANS[kind])
        dense, analysis = triangle.matrix.toarray(), triangle.pattern.analysis
        least, b = np.linalg.eigvalsh(dense)[0], np.arange(float(len(dense)))
        assert isinstance(analysis, SchurAnalysis)
        assert triangle.cholesky(-least - 0.01) is None
        factor, shifted = triangle.cholesky(0.01 - least), dense + (0.01 - least) * np.eye(len(b))
        lower = np.linalg.cholesky(shifted[analysis.order][:, analysis.order])
        assert_allclose(factor.pivots, lower.diagonal() ** 2)
        assert_allclose(shifted @ factor.solve(b), b, atol=1e-7)
        assert_allclose(factor.inverse_diagonal(), np.linalg.inv(shifted).diagonal())

    def test_gill_murray_agrees_with_the_dense_one(self, kind):
        size = JACOBIANS[kind].shape[1]
        triangle = triangle_of(JACOBIANS[kind].T @ JACOBIANS[kind] - 4 * sp.eye_array(size))
        (factor, added), order = triangle.gill_murray(), triangle.pattern.analysis.order
        dense = gnls.gill_murray(triangle.matrix.toarray()[order][:, order])
        assert added.any()
        assert_allclose(added[order], dense.E, atol=1e-9)
        assert_allclose(factor.unit_lower().toarray(), dense.L, atol=1e-9)

    def test_newton_step_with_held_columns(self, kind):
        matrix, rng = JACOBIANS[kind], np.random.default_rng(1)
        free, residuals = rng.random(matrix.shape[1]) < 0.8, rng.standard_normal(matrix.shape[0])
        jacobian = JacobianStorage("auto", Work()).wrap(matrix).reweighted(None, free)
        held = matrix.toarray() * free
        assert isinstance(jacobian.equations.triangle.pattern.analysis, SchurAnalysis)
        expected = -np.linalg.pinv(held, 1e-10) @ residuals
        assert_allclose(jacobian.newton(held.T @ residuals), expected, atol=1e-9)


@pytest.mark.parametrize("column", [0, -1], ids=["border", "block"])
@pytest.mark.parametrize("entry", [-1.0, np.nan, np.inf])
def test_bad_pivot_is_a_failure(column, entry):
    triangle = triangle_of(JACOBIANS["points"].T @ JACOBIANS["points"])
    triangle.values[triangle.pattern.diagonal[column]] = entry
    assert triangle.cholesky(0.0) is None


@pytest.mark.parametrize(
    "matrix",
    [line(100), grid(10), sp.eye_array(9), bordered([20] * 5, 2, 2), bordered([1] * 1200, 290, 1)],
    ids=["band", "grid", "no border", "wide blocks", "sparse complement"],
)
def test_other_patterns_get_the_general_factorization(matrix, backend):
    analysis = triangle_of(matrix.T @ matrix).pattern.analysis
    assert not isinstance(analysis, SchurAnalysis)
    assert analysis.backend == backend


def test_singular_border_leaves_the_blocks_determined():
    matrix = JACOBIANS["points"]
    twice = sp.hstack([matrix[:, [0]], matrix])
    jacobian = JacobianStorage("auto", Work()).wrap(twice)
    variances, expected = jacobian.inverse_diagonal(), np.linalg.inv((matrix.T @ matrix).toarray())
    assert isinstance(jacobian.equations.triangle.pattern.analysis, SchurAnalysis)
    assert jacobian.rank() == matrix.shape[1]
    assert_array_equal(variances[:2], np.inf)
    assert_allclose(variances[2:], expected.diagonal()[1:])


def test_fit_and_its_errors_match_the_dense_ones():
    matrix = JACOBIANS["mixed and shuffled"]
    target = np.random.default_rng(2).uniform(-0.5, 0.5, matrix.shape[0])

    def solved(convert):
        return gnls.least_squares(
            lambda x: np.sinh(matrix @ x) - target,
            np.zeros(matrix.shape[1]),
            lambda x: convert(sp.diags_array(np.cosh(matrix @ x)) @ matrix),
            bounds=(-0.15, np.inf),
        )

    sparse, dense = solved(sp.csr_array), solved(sp.csr_array.toarray)
    assert sparse.success
    assert sparse.active_mask.any()
    assert_allclose(sparse.x, dense.x, atol=1e-6)
    assert_allclose(sparse.standard_errors(), dense.standard_errors(), rtol=1e-5)
    assert_allclose(sparse.covariance([0, 5]), dense.covariance([0, 5]), rtol=1e-5, atol=1e-9)
