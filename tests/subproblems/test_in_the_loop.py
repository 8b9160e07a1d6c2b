"""Every step method at work in `least_squares` and `minimize`."""

import numpy as np
import pytest
from decay import PAIRINGS, STORAGES
from scipy.optimize import rosen, rosen_der, rosen_hess

from gnls import least_squares, minimize
from gnls.linalg.preconditioners import PRECONDITIONERS
from gnls.subproblems import SteihaugToint

PRECONDITIONED = ("cgtr", "sst", "gltr", "ssm")
FORMS = [
    *((name, storage, None) for name, storage in PAIRINGS),
    *((name, "operator", "jacobi") for name in PRECONDITIONED),
    *((name, "sparse", each) for name in PRECONDITIONED for each in PRECONDITIONERS),
]
every_form = pytest.mark.parametrize(("name", "storage", "preconditioner"), FORMS)
START, UPPER = np.array([-1.2, 1, -1.2, 1]), np.array([0.5, np.inf, np.inf, np.inf])


def valleys(x):
    return np.r_[10 * (x[1::2] - x[::2] ** 2), 1 - x[::2]]


def valleys_jacobian(x):
    return np.array([valleys(x + 1e-30j * unit).imag / 1e-30 for unit in np.eye(4)]).T


@every_form
@pytest.mark.parametrize(("upper", "answer"), [(np.inf, 1.0), (UPPER, [0.5, 0.25, 1, 1])])
def test_least_squares(name, storage, preconditioner, upper, answer):
    def jac(x):
        return STORAGES[storage](valleys_jacobian(x))

    bounds = -np.inf, upper
    result = least_squares(valleys, START, jac, bounds, name, preconditioner=preconditioner)
    assert result.success
    np.testing.assert_allclose(result.x, answer, atol=1e-6)


@every_form
def test_minimize_from_where_the_hessian_is_indefinite(name, storage, preconditioner):
    def hess(x):
        return STORAGES[storage](rosen_hess(x))

    start = np.array([0.0, 1, 0.5])
    assert np.linalg.eigvalsh(rosen_hess(start))[0] < 0
    result = minimize(rosen, start, (), name, rosen_der, hess, preconditioner=preconditioner)
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-6)


@pytest.mark.parametrize(
    ("method", "preconditioner"),
    [
        ("absolute", None),
        ("spectral", None),
        ("gltr", "band"),
        ("cgtr", "modified-cholesky"),
        (SteihaugToint("preconditioner"), "ichol"),
    ],
)
def test_no_norm_stalls_where_the_jacobian_loses_rank(method, preconditioner):
    # Jennrich and Sampson's function has its minimum where the two columns are equal.
    k = np.arange(1, 11)
    result = least_squares(
        lambda x: 2 + 2 * k - np.exp(np.outer(k, x)).sum(axis=1),
        [0.3, 0.4],
        lambda x: -k[:, None] * np.exp(np.outer(k, x)),
        method=method,
        preconditioner=preconditioner,
    )
    assert 2 * result.cost == pytest.approx(124.362, rel=1e-5)
