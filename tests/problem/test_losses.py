import numpy as np
import pytest
import scipy.optimize
from decay import ANSWER, START, STORAGES, fun, jac
from numpy.testing import assert_allclose

from gnls import least_squares
from gnls.problem.losses import LOSSES

pytestmark = pytest.mark.usefixtures("either_size")
OUTLIERS = np.where(np.arange(25) % 8 == 5, 3.0, 0.0)


def spoiled(p):
    return fun(p) + OUTLIERS


@pytest.mark.parametrize("name", LOSSES)
def test_the_derivatives_belong_to_the_values(name):
    z, h = np.array([1e-3, 0.4, 1.7, 30.0]), 1e-6
    quotients = (np.array(LOSSES[name](z + h)) - LOSSES[name](z - h)) / (2 * h)
    assert_allclose(LOSSES[name](z)[1:], quotients[:2], rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, [3.9, 9])])
@pytest.mark.parametrize("name", LOSSES)
def test_the_answer_agrees_with_scipy(name, bounds, storage):
    common = {"bounds": bounds, "loss": name, "f_scale": 0.1}
    result = least_squares(spoiled, START, lambda p: STORAGES[storage](jac(p)), **common)
    wanted = scipy.optimize.least_squares(spoiled, [3.8, 0.7], jac, ftol=1e-14, **common)
    assert result.success
    assert_allclose(result.x, wanted.x, rtol=1e-5)
    assert_allclose(result.cost, wanted.cost, rtol=1e-7)
    assert_allclose(result.jac @ np.eye(2), wanted.jac, atol=1e-3)
    assert_allclose(result.x, ANSWER, rtol=0.05)


def test_a_callable_loss():
    def root(z):
        return [2 * (np.sqrt(1 + z) - 1), (1 + z) ** -0.5, -0.5 * (1 + z) ** -1.5]

    named = least_squares(spoiled, START, loss="soft_l1", f_scale=0.1)
    assert_allclose(least_squares(spoiled, START, loss=root, f_scale=0.1).x, named.x, rtol=1e-6)
