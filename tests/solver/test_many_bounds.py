"""Many active bounds, against `nnls` and the optimality conditions, in few steps at any size."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import nnls
from scipy.sparse.linalg import aslinearoperator

import gnls
from gnls.linalg._dense import DenseSymmetric
from gnls.linalg._operator import Work
from gnls.solver.interior import bounded_step


def blurred_lines(n, seed=0):
    rng, offsets = np.random.default_rng(seed), np.arange(-12, 13)
    blur = sp.diags_array(np.exp(-(offsets**2) / 18), offsets=offsets, shape=(n, n), format="csr")
    return blur, rng.normal(blur @ (rng.uniform(1, 10, n) * (rng.random(n) < 0.04)), 0.05)


@pytest.mark.parametrize(
    ("n", "stored"),
    [
        (120, sp.csr_array.toarray),
        (300, sp.csr_array.toarray),
        (120, aslinearoperator),
        (500, sp.csr_array),
    ],
)
@pytest.mark.parametrize("start", [0.0, 1.0])
def test_nonnegative_least_squares(n, stored, start):
    blur, y = blurred_lines(n)
    jac, want = stored(blur), nnls(blur.toarray(), y, maxiter=100 * n)[0]
    result = gnls.least_squares(
        lambda x: blur @ x - y, np.full(n, start), lambda x: jac, (0, np.inf)
    )
    assert result.success
    assert result.njev <= 10
    assert_allclose(result.x, want, atol=1e-6)
    assert ((result.x == 0) == (want == 0)).all()


def test_two_sides_fixed_variables_and_any_units(backend):
    (blur, y), units = blurred_lines(2000), 10 ** np.random.default_rng(1).uniform(-9, 9, 2000)
    lower, upper = np.where(np.arange(2000) % 7, 0, -np.inf), np.where(np.arange(2000) % 50, 2.0, 0)
    jac = sp.csr_array(blur * units)
    result = gnls.least_squares(
        lambda x: jac @ x - y, 0 * units, lambda x: jac, (lower / units, upper / units)
    )
    gradient, sides = blur.T @ result.fun, result.active_mask * (lower < upper)
    assert result.njev <= 12
    assert (sides * gradient <= 0).all()
    assert np.abs(gradient[result.active_mask == 0]).max() < 1e-6


@pytest.mark.parametrize("n", [200, 3000])
def test_bounds_that_let_go_one_at_a_time(n):
    steps = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n))
    jac = sp.vstack([n * steps, sp.eye_array(n)], format="csr")
    y = np.r_[np.zeros(n - 1), np.where(np.arange(n) < n // 10, 100, -1.0)]
    result = gnls.least_squares(lambda x: jac @ x - y, np.zeros(n), lambda x: jac, (0, np.inf))
    assert result.success
    assert result.njev <= 10
    hess = sp.csr_array(jac.T @ jac)
    general = gnls.minimize(
        lambda x: ((jac @ x - y) ** 2).sum() / 2, np.zeros(n),
        jac=lambda x: jac.T @ (jac @ x - y), hess=lambda x: hess, bounds=[(0, None)] * n,
    )  # fmt: skip
    assert general.nhev <= 25
    assert general.fun == pytest.approx(result.cost)


@pytest.mark.parametrize("radius", [0.1, 3.0, 1e9])
def test_the_step_is_optimal_in_the_box_and_the_ball(radius):
    rng = np.random.default_rng(0)
    root, gradient = rng.standard_normal((30, 60)), rng.standard_normal(60)
    matrix, low, high = root.T @ root / 30, -rng.random(60) * (np.arange(60) % 2), rng.random(60)
    step, value = bounded_step(
        lambda t: DenseSymmetric(matrix / t / t[:, None], True, Work()), gradient, low, high, radius
    )
    slope, inside = gradient + matrix @ step, (low < step) & (step < high)
    shift = -slope[inside] @ step[inside] / (step[inside] @ step[inside])
    assert value == pytest.approx(gradient @ step + step @ matrix @ step / 2)
    assert np.linalg.norm(step) == pytest.approx(radius, rel=1e-3) or abs(shift) < 1e-4
    assert_allclose(
        np.clip(step - (slope + shift * step) / (1 + shift), low, high),
        step,
        atol=2e-3 * min(radius, 1),
    )
