"""A solve by products that does not converge must never pass as evidence."""

import numpy as np
from numpy.testing import assert_array_equal
from scipy.sparse.linalg import aslinearoperator
from sparse_cases import line

import gnls
from gnls.linalg import implicit
from gnls.linalg._operator import Work
from gnls.sparse.storage import JacobianStorage


def test_unfinished_newton_step_is_infinite(monkeypatch):
    monkeypatch.setattr(implicit, "STEPS_PER_VARIABLE", 0)
    monkeypatch.setattr(implicit, "SPARE_STEPS", 3)
    jacobian = JacobianStorage("auto", Work()).wrap(aslinearoperator(line(30)))
    step = jacobian.newton(np.r_[1.0, -1.0, np.zeros(28)])
    assert_array_equal(step, np.r_[-np.inf, np.inf, np.zeros(28)])
    assert (jacobian.absolute_matvec(step) == np.inf).all()


def test_run_that_cg_cannot_finish_claims_no_success():
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.standard_normal((m, 60)))[0] for m in (120, 60))
    matrix = left * np.geomspace(1, 1e-8, 60) @ right.T
    target, start = matrix @ np.ones(60), 1 + right[:, -1]
    result = gnls.least_squares(
        lambda x: matrix @ x - target, start, lambda x: aslinearoperator(matrix), max_nfev=12
    )
    assert not result.success or np.allclose(result.x, 1, atol=1e-5)
