"""The secant term speeds up problems with large residuals, in few variables or many."""

import numpy as np
import pytest

from gnls import Options, least_squares


@pytest.mark.parametrize("n", [10, 250])
def test_it_saves_jacobians_where_gauss_newton_is_slow(n):
    def fun(x):
        return np.r_[x[0] + 1, 0.8 * x[0] ** 2 + x[0] - 1, x[1:] - 2]

    def jac(x):
        return np.r_[np.eye(1, n), np.diag(np.r_[1.6 * x[0] + 1, np.ones(n - 1)])]

    with_it, without = (
        least_squares(fun, np.ones(n), jac, options=Options(secant=on)) for on in (True, False)
    )
    np.testing.assert_allclose(with_it.x, np.r_[0, np.full(n - 1, 2)], atol=1e-6)
    assert with_it.njev < without.njev / 2
