"""Poisson noise, against the likelihood itself."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import kl_div

import gnls
from gnls.models import Constant, Exponential, Gaussian
from gnls.trace._tape import deviances

T = np.linspace(0, 10, 80)


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


def slopes(t, a, k, c):
    return np.stack(np.broadcast_arrays(np.exp(-k * t), -a * t * np.exp(-k * t), 1.0), axis=-1)


def counts(truth=(20, 0.8, 0.7), shape=T.shape, seed=0):
    return np.random.default_rng(seed).poisson(decay(T, *truth), shape)


def assert_likeliest(values, errors, y, t=T):
    means, jacobian = decay(t, *values), slopes(t, *values)
    covariance = np.linalg.inv(jacobian.T @ (jacobian / means[:, None]))
    assert_allclose(errors, np.sqrt(covariance.diagonal()), rtol=1e-5)
    assert np.abs(covariance @ jacobian.T @ (y / means - 1) / errors).max() < 1e-3


def test_residuals_do_not_cancel():
    rng = np.random.default_rng(0)
    y = np.floor(10 ** rng.uniform(-0.5, 12, 200))
    means = np.maximum(y, 1) * np.exp(rng.standard_normal(200) * 10 ** rng.uniform(-14, 0.7, 200))
    with mpmath.workdps(60):
        pairs = zip(map(mpmath.mpf, means), y, strict=True)
        want = [float(mpmath.sqrt(2 * (u - k - (k and k * mpmath.log(u / k))))) for u, k in pairs]
    assert_allclose(deviances(means, y, 0.0)[0], np.copysign(want, means - y), rtol=1e-14)
    assert_allclose(deviances([4.0], [4.0], 0.0), [[0], [0.5]])


@pytest.mark.parametrize("jac", [None, "2-point", slopes])
@pytest.mark.parametrize("p0", [None, [10, 1, 1], [1, 5, -3]], ids=str)
@pytest.mark.parametrize("truth", [(20, 0.8, 0.7), (1e9, 0.8, 1e4)], ids=str)
def test_maximum_and_fisher_information(jac, p0, truth):
    y = counts(truth)
    result = gnls.fit(decay, T, y, p0, noise="poisson", jac=jac)
    assert_likeliest(result.solution.x, [*result.stderr.values()], y)
    assert result.deviance == pytest.approx(2 * kl_div(y, result.predict()).sum(), rel=1e-6)
    assert "deviance" in str(result)
    assert result.r_squared == pytest.approx(1 - result.cost / kl_div(y, y.mean()).sum())


@pytest.mark.parametrize("jac", [None, "2-point", slopes])
def test_many_with_gaps(jac):
    y = counts(shape=(6, len(T))).astype(float)
    y[1, ::3] = np.nan
    results = gnls.fit_many(decay, T, y, [10, 1, 1], noise="poisson", jac=jac)
    for k, row in enumerate(y):
        values, errors = (
            [each[n][k] for n in results.names] for each in (results.params, results.stderr)
        )
        assert_likeliest(values, errors, row[row >= 0], T[row >= 0])
        assert_allclose([*results[k].stderr.values()], errors, rtol=1e-5)


def test_many_with_no_start_and_dark_curves():
    y = np.array([counts(), counts((0, 1, 3)), 0 * T])
    results = gnls.fit_many(Exponential() + Constant(), T, y, noise="poisson")
    assert_likeliest(
        *([each[n][0] for n in results.names] for each in (results.params, results.stderr)), y[0]
    )
    assert results.only_noise.tolist() == [False, True, True]


def test_shared():
    y = counts(shape=(3, len(T)))
    results = gnls.fit_many(decay, T, y, [10, 1, 1], noise="poisson", shared=["k"])
    whole = gnls.fit(
        lambda t, a, k, c: decay(t, a[:, None], k, c[:, None]),
        T, y, {"a": np.full(3, 10), "k": 1, "c": np.ones(3)}, noise="poisson",
    )  # fmt: skip
    for name in results.names:
        assert_allclose(results.params[name], whole.params[name], rtol=1e-6)
        assert_allclose(results.stderr[name], whole.stderr[name], rtol=1e-5)


def test_a_maximum_where_the_model_touches_zero():
    y = counts((20, 1, 0), (12, len(T)))
    results = gnls.fit_many(decay, T, y, [22, 1.1, 0], noise="poisson")
    assert results.success.all()
    for row, cost in zip(y[:4], results.cost, strict=False):
        result = gnls.fit(decay, T, row, [22, 1.1, 0], noise="poisson")
        peer = optimize.minimize(  # with the model's last value as a bounded parameter
            lambda p, row=row: kl_div(row, decay(T, *p) - decay(10, p[0], p[1], 0)).sum(),
            [20, 1, 0.01], bounds=[(1, 99), (0.1, 9), (1e-12, 1)], tol=1e-13,
        )  # fmt: skip
        assert [result.cost, cost] == pytest.approx([peer.fun] * 2, abs=1e-5)
        assert result.predict().min() > -1e-6
        assert ("touches zero" in str(result)) == (peer.x[2] < 1e-9)


def test_a_stray_count_is_not_ignored():
    y = np.rint(Gaussian()(T, 50, 3, 0.2))
    y[45] = 1
    result = gnls.fit(Gaussian(), T, y, [50, 3, 0.2], noise="poisson")
    mean = T @ y / y.sum()
    assert result.params["sigma"] == pytest.approx(np.sqrt((T - mean) ** 2 @ y / y.sum()), rel=1e-5)


def test_counts_where_the_model_cannot_be_positive():
    result = gnls.fit(lambda t, a: a * t, T, np.ones(len(T)), [1], noise="poisson")
    assert not result.success
    assert "not positive" in result.message
    assert not gnls.fit_many(
        lambda t, a: a * t, T, np.ones((2, 80)), [1], noise="poisson"
    ).success.any()


def test_profile_and_bands():
    y = np.array([0, 1, 0, 2, 0, 1.0])
    result = gnls.fit(Constant(), np.arange(6), y, noise="poisson")
    for end in result.intervals(method="profile")["offset"]:
        assert 2 * kl_div(y, end).sum() - result.deviance == pytest.approx(
            stats.chi2.ppf(0.95, 1), 1e-4
        )
    result = gnls.fit(decay, T, counts(), noise="poisson", fixed={"c": 0.7}, bounds={"k": (0, 9)})
    low, high = result.band(kind="prediction")
    new = counts(shape=(200, len(T)), seed=1)
    assert low.min() == 0
    assert 0.95 < ((low <= new) & (new <= high)).mean() < 0.995


def test_a_long_curve():
    t = np.linspace(0, 10, 140_000)
    y = np.random.default_rng(0).poisson(decay(t, 2, 0.8, 0.1))
    result = gnls.fit(decay, t, y, [1, 1, 1], noise="poisson")
    assert_likeliest(result.solution.x, [*result.stderr.values()], y, t)


def test_a_step_in_few_counts_with_no_start():
    model = gnls.models.Step() + Constant()
    y = np.random.default_rng(9).poisson(model(T, 5, 4, 0.4, 0))
    found, want = (gnls.fit(model, T, y, p0, noise="poisson") for p0 in (None, [5, 4, 0.4, 0]))
    assert found.cost == pytest.approx(want.cost)


def test_notes():
    assert gnls.fit(decay, T, counts(), noise="poisson").notes == []
    notes = " ".join(gnls.fit(decay, T, 3.5 * counts(), noise="poisson").notes)
    assert "whole numbers" in notes
    assert "times the variance" in notes


@pytest.mark.parametrize("function", [gnls.fit, gnls.fit_many])
@pytest.mark.parametrize(
    ("y", "keywords", "message"),
    [
        (T, {"sigma": 1.0}, "`sigma`"),
        (T, {"loss": "huber"}, "`loss`"),
        (T, {"noise": "Poisson"}, "`noise`"),
        (np.where(np.arange(80) == 7, -1, T), {}, r"y\[7\] is -1"),
        (T + 1j, {}, "`y`"),
    ],
)
def test_mistakes(function, y, keywords, message):
    with pytest.raises(ValueError, match=message):
        function(decay, T, y, [1, 1, 1], **{"noise": "poisson"} | keywords)
