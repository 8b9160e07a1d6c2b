import numpy as np
import pytest
from numpy.testing import assert_allclose

from gnls.linalg._operator import Work
from gnls.linalg.dense import DenseJacobian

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


@pytest.mark.parametrize("shape", [(200, 60), (45, 60), (4, 6)])
@pytest.mark.parametrize("dependent", [False, True])
def test_steps_solve_the_normal_equations_at_any_size_and_rank(shape, dependent):
    rng = np.random.default_rng(0)
    a, f = rng.standard_normal(shape), rng.standard_normal(shape[0])
    a[:, 2] = 0
    a[:, 1] = a[:, 0] + (0 if dependent else 1e-7) * a[:, 1]
    jacobian = DenseJacobian(a, Work())
    assert jacobian.rank() == np.linalg.matrix_rank(a)
    best = a @ np.linalg.lstsq(a, -f, rcond=None)[0]
    assert_allclose(a @ jacobian.newton(a.T @ f), best, atol=1e-6)
    hessian = jacobian.normal(np.ones(shape[1]), True)
    assert_allclose(a @ hessian.solve(-a.T @ f, 0.0), best, atol=1e-6)


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_triangular_factor_is_shared_only_by_a_jacobian_that_it_vouches_for(order):
    rng = np.random.default_rng(0)
    a = np.array(rng.standard_normal((2000, 80)) * np.geomspace(1e-9, 1e9, 80), order=order)
    first = DenseJacobian(a, Work())
    assert first.rank() == 80
    near = np.array(a * (1 + 1e-4 * rng.standard_normal(a.shape)), order=order)
    shared, f = DenseJacobian(near, Work(), None, first.factor), rng.standard_normal(2000)
    assert shared.factor is first.factor
    exact = near @ DenseJacobian(near, Work()).newton(f @ near)
    assert np.linalg.norm(near @ shared.newton(f @ near) - exact) < 0.02 * np.linalg.norm(exact)
    for column in (0.0, np.nan, 1.1 * a[:, 0]):
        changed = a.copy(order)
        changed[:, 0] = column
        assert DenseJacobian(changed, Work(), None, first.factor).factor is not first.factor


@pytest.mark.parametrize("n", [1, 2, 3, 4, 8, 47, 48, 49])
@pytest.mark.parametrize("extra", [0, 1, 3, 2049])
def test_the_product_of_a_tall_jacobian_by_columns_is_exact_in_integers(n, extra):
    m = 2048 * (1 + 50 // n**2) + extra
    a = np.random.default_rng(0).integers(-9, 10, (n, m)).T
    normal = DenseJacobian(a.astype(float), Work()).normal(np.ones(n), False)
    assert_allclose(normal.to_matrix(), a.T @ a, rtol=1e-15)
