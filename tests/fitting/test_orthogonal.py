"""Errors in x, against published values and the problem in all its unknowns."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import gnls
from gnls.models import Constant, Gaussian, Linear

# Pearson's data (1901), with York's weights (1966).
X = np.array([0, 0.9, 1.8, 2.6, 3.3, 4.4, 5.2, 6.1, 6.5, 7.4])
Y = np.array([5.9, 5.4, 4.4, 4.6, 3.5, 3.7, 2.8, 2.8, 2.4, 1.5])
SX = np.array([1000, 1000, 500, 800, 200, 80, 60, 20, 1.8, 1]) ** -0.5
SY = np.array([1, 1.8, 4, 8, 20, 20, 70, 70, 100, 500]) ** -0.5


def decay(t, a, k):
    return a * np.exp(-k * t)


def in_all_unknowns(model, x, y, sx, sy, p0):
    n = len(p0)

    def residuals(z):
        return np.r_[(model(x + sx * z[n:].reshape(x.shape), *z[:n]) - y) / sy, z[n:]]

    peer = least_squares(
        residuals, np.r_[p0, 0 * x.ravel()], "3-point", xtol=1e-14, ftol=1e-14, gtol=1e-14
    )
    covariance = np.linalg.inv(peer.jac.T @ peer.jac)[:n, :n] * 2 * peer.cost / (len(y) - n)
    return peer.x[:n], covariance, x + sx * peer.x[n:].reshape(x.shape)


@pytest.mark.parametrize(("unit_x", "unit_y"), [(1, 1), (1e-12, 1e9), (1e9, 1e-12)])
def test_pearson_and_york(unit_x, unit_y):
    result = gnls.fit(
        Linear(),
        X * unit_x,
        Y * unit_y,
        sigma=SY * unit_y,
        sigma_x=SX * unit_x,
        absolute_sigma=True,
    )
    found = np.array([[*result.params.values()], [*result.stderr.values()]]) / [
        unit_y / unit_x,
        unit_y,
    ]
    assert_allclose(found, [[-0.480533, 5.479910], [0.057985, 0.294971]], atol=1e-6)


@pytest.mark.parametrize(
    "jac", [None, "2-point", lambda t, a, k: np.c_[decay(t, 1, k), -t * decay(t, a, k)]]
)
def test_a_nonlinear_model(jac):
    sx = np.where(np.arange(10) == 2, 0, SX)
    result = gnls.fit(decay, X, Y, [5, 0.1], sigma=SY, sigma_x=sx, jac=jac)
    values, covariance, x = in_all_unknowns(decay, X, Y, sx, SY, [5, 0.1])
    assert_allclose(result.solution.x, values, rtol=1e-7)
    assert_allclose(result.covariance, covariance, rtol=1e-5)
    assert_allclose(result.adjusted_x, x, atol=1e-6)
    assert result.derivatives == {None: "traced", "2-point": "differences"}.get(jac, "given")


@pytest.mark.parametrize("in_rows", [True, False])
def test_two_variables(in_rows):
    def model(x, a, b):
        u, v = x if in_rows else x.T
        return a * u * np.exp(b * v)

    rng, order = np.random.default_rng(0), np.asarray if in_rows else np.transpose
    x = order(rng.uniform(1, 2, (2, 15)))
    x, y = rng.normal(x, 0.05), rng.normal(model(x, 2, 0.5), 0.05)
    result = gnls.fit(model, x, y, [1, 1], sigma=0.05, sigma_x=[0.03, 0.06])
    values, covariance, _ = in_all_unknowns(model, x, y, order([[0.03], [0.06]]), 0.05, [2, 0.5])
    assert_allclose(result.solution.x, values, rtol=1e-6)
    assert_allclose(result.covariance, covariance, rtol=1e-4)


@pytest.mark.parametrize("gap", ["x", "y"])
def test_gaps(gap):
    hole = np.where(np.arange(10) == 4, np.nan, 1)
    x, y, kept = X * (hole if gap == "x" else 1), Y * (hole if gap == "y" else 1), hole == 1
    result = gnls.fit(decay, x, y, [5, 0.1], sigma=SY, sigma_x=SX * hole)
    want = gnls.fit(decay, X[kept], Y[kept], [5, 0.1], sigma=SY[kept], sigma_x=SX[kept])
    assert_allclose(result.solution.x, want.solution.x)


def test_each_point_goes_to_its_nearest_branch():
    rng, t, model = np.random.default_rng(3), np.linspace(0, 10, 100), Gaussian() + Constant()
    x, y = rng.normal(t, 0.3), rng.normal(model(t, 5, 4, 0.8, 1), 0.02)
    result = gnls.fit(model, x, y, sigma=0.02, sigma_x=0.3)
    fine = np.linspace(-2, 12, 20_000)[:, None]
    least = (((fine - x) / 0.3) ** 2 + ((result.predict(fine) - y) / 0.02) ** 2).min(axis=0)
    assert result.success
    assert (result.solution.fun**2 <= least + 1e-6).all()


def test_with_bounds_ties_and_profiles():
    keywords = {"sigma": SY, "sigma_x": SX, "absolute_sigma": True}
    result = gnls.fit(Linear(), X, Y, **keywords)
    low, _ = result.intervals(method="profile")["slope"]
    held = gnls.fit(Linear(), X, Y, bounds={"slope": (None, low)}, **keywords)
    assert held.chi_square - result.chi_square == pytest.approx(3.841459, rel=1e-4)
    tied = gnls.fit(Linear(), X, Y, tied={"intercept": lambda slope: -11 * slope}, **keywords)
    assert tied.cost == pytest.approx(gnls.fit(lambda x, a: a * (x - 11), X, Y, **keywords).cost)


@pytest.mark.parametrize(
    ("model", "keywords", "message"),
    [
        (decay, {"sigma_x": -SX}, r"sigma_x\[0\] is -"),
        (decay, {"sigma_x": SX[1:]}, "shape of `x`"),
        (decay, {"sigma_x": SX, "sigma": np.eye(10)}, "matrix"),
        (decay, {"sigma_x": SX, "chunked": True}, "chunked"),
        (decay, {"sigma_x": SX, "noise": "poisson"}, "sigma_x"),
        (lambda x, a, b: a * (x - x.mean()) + b, {"sigma_x": SX}, "point by point"),
    ],
)
def test_mistakes(model, keywords, message):
    with pytest.raises(ValueError, match=message):
        gnls.fit(model, X, Y, [1, 1], **keywords)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_foot_at_the_edge_of_the_domain(seed):
    model, rng = gnls.models.StretchedExponential(), np.random.default_rng(seed)
    x = np.linspace(0, 10, 30)
    y, x = rng.normal(model(x, 3, 0.5, 0.6), 0.05), abs(rng.normal(x, 0.1))
    result = gnls.fit(model, x, y, [3, 0.5, 0.6], sigma=0.05, sigma_x=0.1)

    def whole(z):
        return np.r_[(model(z[3:] ** 2, *z[:3]) - y) / 0.05, (z[3:] ** 2 - x) / 0.1]

    start = np.r_[result.solution.x, result.adjusted_x**0.5 + 1e-3]
    assert result.success
    assert result.cost <= scipy.optimize.least_squares(whole, start, x_scale="jac").cost + 1e-4


def test_y_that_is_all_but_exact():
    y = np.linspace(0, 5, 30)
    x = np.random.default_rng(0).normal((y - 1) / 2, 0.1)
    result = gnls.fit(gnls.models.Linear(), x, y, sigma=1e-8, sigma_x=0.1)
    (inverse, _), covariance = np.polyfit(y, x, 1, cov=True)
    assert result.params["slope"] == pytest.approx(1 / inverse, 1e-6)
    assert result.stderr["slope"] == pytest.approx(covariance[0, 0] ** 0.5 / inverse**2, 1e-4)
