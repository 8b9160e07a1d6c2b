import numpy as np
import pytest
from numpy.testing import assert_allclose

from gnls.linalg._symmetric import Work
from gnls.linalg.dense_jacobian import DenseJacobian

UNITS = np.array([1e-9, 1, 1e9, 3, 1e-100, 1e100])


def with_condition(condition, order="C"):
    """Return a matrix, and the singular values and right vectors that it was built from."""
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.standard_normal((rows, 6)))[0] for rows in (30, 6))
    values = np.geomspace(1, 1 / condition, 6)
    return np.array(left * values @ right.T * UNITS, order=order), values, right


@pytest.mark.parametrize("order", ["C", "F"])
def test_products_and_norms(order):
    a, v, u = with_condition(10, order)[0], np.arange(-3.0, 3) / UNITS, np.arange(30.0)
    jacobian = DenseJacobian(a, Work())
    assert_allclose(jacobian.norms, np.linalg.norm(a, axis=0))
    assert_allclose(jacobian.matvec(v), a @ v)
    assert_allclose(jacobian.rmatvec(u), a.T @ u)
    assert_allclose(jacobian.absolute_matvec(v), abs(a) @ abs(v))
    assert_allclose(jacobian.normal(UNITS, True).to_matrix(), (a / UNITS).T @ (a / UNITS))


@pytest.mark.parametrize("condition", [10, 1e6, 1e11])
def test_the_condition_is_not_squared(condition):
    a, values, right = with_condition(condition)
    jacobian, inverse = DenseJacobian(a, Work()), right / values**2 @ right.T
    assert jacobian.rank() == 6
    assert_allclose(jacobian.inverse_diagonal() * UNITS**2, inverse.diagonal(), 1e-14 * condition)
    step = jacobian.newton(right[:, -1] * UNITS) * UNITS
    assert_allclose(step, -right[:, -1] * condition**2, rtol=1e-13 * condition)


def test_dependent_and_zero_columns_are_undetermined():
    a = np.random.default_rng(0).standard_normal((9, 5))
    a[:, 1], a[:, 4] = -1e6 * a[:, 0], 0
    jacobian, reduced = DenseJacobian(a, Work()), a[:, [0, 2, 3]]
    assert jacobian.rank() == 3
    variances = jacobian.inverse_diagonal()
    assert np.isinf(variances[[0, 1, 4]]).all()
    assert_allclose(variances[2:4], np.linalg.inv(reduced.T @ reduced).diagonal()[1:])
    null = np.array(list(jacobian.null_directions()))
    assert np.linalg.matrix_rank(null) == 2
    assert_allclose(a @ null.T, 0, atol=1e-14)
