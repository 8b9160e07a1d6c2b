"""Errors, intervals and bands, against closed forms and simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import nist
from scipy import stats
from scipy.optimize import OptimizeWarning

from gnls import fit
from gnls.models import Constant, Exponential, Linear


def line(x, slope=1.0, intercept=0.0):
    return slope * x + intercept


def rise(x, top=1.0, rate=1.0):
    return top * (1 - np.exp(-rate * x))


@pytest.mark.parametrize("model", [line, Linear()])
@pytest.mark.parametrize("absolute", [False, True])
def test_a_weighted_line_has_the_textbook_statistics(model, absolute, data):
    x, y = data
    sigma, new = 0.3 + 0.1 * x, np.array([0.1, 2.0, 4.9])
    design, ahead = np.c_[x, x**0] / sigma[:, None], np.c_[new, new**0]
    best, (chi_square,), *_ = np.linalg.lstsq(design, y / sigma, rcond=None)
    variance = 1 if absolute else chi_square / 28
    covariance = variance * np.linalg.inv(design.T @ design)
    quantile = stats.norm.ppf(0.95) if absolute else stats.t.ppf(0.95, 28)
    errors, curve = np.sqrt(covariance.diagonal()), np.diag(ahead @ covariance @ ahead.T)
    deviance = chi_square if absolute else 30 * np.log(chi_square / 30)
    total = (((y - np.average(y, weights=sigma**-2)) / sigma) ** 2).sum()

    result = fit(model, x, y, sigma=sigma, absolute_sigma=absolute)
    assert_allclose(result.covariance, covariance, rtol=1e-6)
    assert_allclose(result.correlation, covariance / np.outer(errors, errors), rtol=1e-6)
    assert_allclose(
        [result.reduced_chi_square, result.r_squared, result.aic, result.bic],
        [chi_square / 28, 1 - chi_square / total, deviance + 4, deviance + 2 * np.log(30)],
    )
    for method in ("linear", "profile"):
        ends = best[:, None] + quantile * np.outer(errors, [-1, 1])
        assert_allclose(list(result.intervals(0.9, method).values()), ends, rtol=1e-5)
    for options, noise in [
        ({}, 0),
        ({"kind": "prediction"}, 0.3 + 0.1 * new),
        ({"kind": "prediction", "sigma": 2}, 2),
    ]:
        half = quantile * np.sqrt(curve + variance * noise**2)
        band = ahead @ best + np.outer([-1, 1], half)
        assert_allclose(result.band(new, 0.9, **options), band, rtol=1e-6)


def test_complex_data_count_as_their_two_parts(data):
    x, y = data

    def wave(x, a=3.0, k=0.5):
        return a * np.exp((0.2j - 1) * k * x)

    def stacked(x, a=3.0, k=0.5):
        return np.r_[wave(x, a, k).real, wave(x, a, k).imag]

    joined, apart = fit(wave, x, y + 0.1j), fit(stacked, x, np.r_[y, 0 * y + 0.1])
    assert (joined.n_points, joined.dof) == (30, 58)
    assert joined.stderr == pytest.approx(apart.stderr)
    _, high = joined.band(kind="prediction")
    assert_allclose(np.r_[high.real, high.imag], apart.band(kind="prediction")[1], rtol=1e-6)


def test_a_redundant_parameter_spoils_nothing_else(data):
    redundant, plain = fit(Linear() + Constant(), *data), fit(Linear(), *data)
    assert redundant.stderr == pytest.approx(plain.stderr | {"intercept": np.inf, "offset": np.inf})
    assert (redundant.dof, redundant.aic) == (plain.dof, pytest.approx(plain.aic))
    assert redundant.intervals(method="profile")["offset"] == (-np.inf, np.inf)
    assert_allclose(redundant.band([1, 9]), plain.band([1, 9]))
    assert "intercept and offset are undetermined" in redundant.notes[0]


def test_a_band_is_infinite_where_it_rests_on_what_was_not_measured():
    low, high = fit(line, [2, 2, 2], [1, 2, 3]).band([2, 3])
    assert list(high - low < np.inf) == [True, False]


def test_a_band_survives_strong_correlation(data):
    x, y = data
    far = fit(Linear(origin=0), x + 1e8, y).band(x + 1e8)
    assert_allclose(far, fit(Linear(), x, y).band(x), atol=1e-5)


def test_without_spare_points_the_noise_is_unknown():
    result = fit(line, [0, 1], [1, 3])
    assert result.stderr["slope"] == np.inf
    assert "no more points than parameters" in result.notes[0]
    known = fit(line, [0, 1], [1, 3], sigma=1, absolute_sigma=True)
    assert known.stderr["slope"] == pytest.approx(2**0.5)


def test_a_profile_ends_where_the_f_test_says_or_is_open():
    x, y = np.arange(1.0, 8), np.array([0.9, 1.05, 0.93, 1.08, 0.97, 1.02, 0.95])
    result = fit(rise, x, y)
    low, high = result.intervals(method="profile", names="rate")["rate"]
    _, (held,), *_ = np.linalg.lstsq(rise(x, 1, low)[:, None], y, rcond=None)
    assert 5 * (held / result.chi_square - 1) == pytest.approx(stats.f.ppf(0.95, 1, 5), rel=1e-4)
    assert high == np.inf


def test_intervals_stop_at_a_bound(data):
    result = fit(Exponential() + Constant(), *data, bounds={"rate": (None, 0.8)})
    assert "rate is at its upper bound" in result.notes[0]
    for method in ("linear", "profile"):
        low, high = result.intervals(method=method)["rate"]
        assert low < high == 0.8


def test_a_profile_warns_of_a_better_minimum():
    def wells(x, p=1.0):
        return np.array([p * p, 0.2 * p])

    result = fit(wells, None, [1, -0.2], sigma=1, absolute_sigma=True)
    with pytest.warns(OptimizeWarning, match="local minimum") as caught:
        result.intervals(method="profile")
    assert caught[0].filename == __file__


def test_a_profile_ends_where_the_model_gives_up(data):
    free = fit(line, *data)
    edge = free.params["slope"] + free.stderr["slope"]

    def fragile(x, slope=-1.0, intercept=0.0):
        if slope > edge:
            raise RuntimeError("The integration failed.")
        return line(x, slope, intercept)

    found = fit(fragile, *data).intervals(method="profile", names="slope")["slope"]
    assert found == pytest.approx((free.intervals()["slope"][0], edge), rel=1e-4)


def test_a_loss_that_never_sets_in_changes_no_error(data):
    assert fit(line, *data, loss="huber", f_scale=99).stderr == pytest.approx(
        fit(line, *data).stderr
    )


def test_robust_errors_do_not_vanish_with_the_scale(data):
    assert fit(line, *data, loss="huber", f_scale=1e-6).stderr["slope"] == np.inf


@pytest.mark.parametrize("options", [{}, {"loss": "soft_l1", "f_scale": 0.1}])
def test_intervals_and_bands_cover_the_truth(options):
    rng, x, hits = np.random.default_rng(0), np.linspace(0.2, 5, 40), []
    curve = rise(x, 2, 1)
    for _ in range(500):
        wild = 20 ** (rng.random(40) < 0.05) if options else 1
        result = fit(rise, x, curve + 0.05 * wild * rng.standard_normal(40), [2, 1], **options)
        cases = [
            (np.transpose(list(result.intervals().values())), [2, 1]),
            (result.band(), curve),
            (result.band(kind="prediction"), curve + 0.05 * rng.standard_normal(40)),
        ]
        hits.append([np.mean((low <= true) & (true <= high)) for (low, high), true in cases])
    assert_allclose(np.mean(hits, axis=0), 0.95, atol=0.02)


@pytest.mark.data("nist")
def test_nist_deviations():
    for data in nist.datasets():
        if data.name != "Lanczos1":  # whose residuals are only rounding
            result = fit(data.model, data.x, data.y, data.starts[1])
            assert_allclose(list(result.stderr.values()), data.deviations, rtol=1e-3)


def test_mistakes(data):
    result = fit(line, *data)
    with pytest.raises(ValueError, match="`level`"):
        result.intervals(95)
    with pytest.raises(ValueError, match="`kind`"):
        result.band(kind="predict")
    with pytest.raises(ValueError, match="`names` names 'a'"):
        result.intervals(names=["a"])
    with pytest.raises(ValueError, match=r"sigma\[1\] is -1"):
        result.band([1, 2], kind="prediction", sigma=[1, -1])
    with pytest.raises(ValueError, match=r"shape \(2,\), not \(3,\)"):
        result.band([1, 2], kind="prediction", sigma=[1, 1, 1])
    x, y = data
    plane = fit(lambda x, a=1: a * x[0] * x[1], [x, x], y, sigma=1 + x)
    with pytest.raises(ValueError, match="needs `sigma`"):
        plane.band([[1], [2]], kind="prediction")
