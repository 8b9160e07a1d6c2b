"""Curves that each have their own x, bounds or fixed values, against `fit` on each."""

import numpy as np
import pytest
import scipy.optimize
from many_cases import DECAY_START, PEAK_START, T, X, assert_like_fit, decay, decays, peak, peaks

import gnls
from gnls import models

RNG = np.random.default_rng(4)
TIMES = RNG.uniform(0, 8, (6, 30)) * RNG.uniform(0.7, 2, (6, 1))
Y = decay(TIMES, RNG.uniform(1, 5, (6, 1)), 1.7, 0.3) + 0.05 * RNG.standard_normal(TIMES.shape)


def untraced(t, amplitude, lifetime, floor):
    return decay(t, amplitude, np.fmax.accumulate(np.atleast_1d(lifetime), -1), floor)


def from_its_first(t, amplitude, lifetime, floor):
    return decay(t - t[0], amplitude, lifetime, floor)


@pytest.mark.filterwarnings("ignore:.*broadcast:RuntimeWarning")
@pytest.mark.parametrize(
    ("model", "p0", "keywords"),
    [
        (decay, DECAY_START, {}),
        (decay, DECAY_START, {"jac": "2-point", "loss": "soft_l1"}),
        (untraced, DECAY_START, {}),
        (from_its_first, DECAY_START, {}),
        (decay, None, {}),
        (models.Exponential() + models.Constant(), None, {}),
    ],
)
def test_each_curve_has_its_own_x(model, p0, keywords):
    results = gnls.fit_many(model, TIMES, Y, p0, x_per_curve=True, **keywords)
    for i in range(len(Y)):
        assert_like_fit(results, i, model, TIMES[i], Y[i], p0, **keywords)
    np.testing.assert_allclose(results[4].predict(), Y[4], atol=0.2)


def test_short_curves_are_padded_with_nan():
    x = TIMES.copy()
    x[1, 20:], x[2] = np.nan, np.nan
    results = gnls.fit_many(decay, x, Y, DECAY_START, x_per_curve=True)
    assert_like_fit(results, 1, decay, x[1, :20], Y[1, :20], DECAY_START)
    assert results.status[2] == -4


@pytest.mark.parametrize("model", [decay, untraced])
def test_shared_parameters_with_their_own_x(model):
    def residuals(p):
        return (decay(TIMES, p[1:7, None], p[0], p[7:, None]) - Y).ravel()

    dense = scipy.optimize.least_squares(residuals, np.ones(13), xtol=1e-14, ftol=1e-14)
    results = gnls.fit_many(model, TIMES, Y, DECAY_START, x_per_curve=True, shared="lifetime")
    np.testing.assert_allclose(results.params["lifetime"], dense.x[0], rtol=1e-6)
    np.testing.assert_allclose(results.params["floor"], dense.x[7:], rtol=1e-5)


@pytest.mark.parametrize("model", [decay, models.Exponential() + models.Constant(), untraced])
def test_the_error_for_an_x_like_y_names_the_keyword(model):
    with pytest.raises(ValueError, match="x_per_curve=True"):
        gnls.fit_many(model, TIMES, Y, [1, 1, 1])


def test_faults_in_own_x_are_named():
    with pytest.raises(ValueError, match=r"`x` must have the shape of `y`, \(6, 30\)"):
        gnls.fit_many(decay, TIMES[1:], Y, DECAY_START, x_per_curve=True)
    x = TIMES.copy()
    x[3, 2] = np.inf
    with pytest.raises(ValueError, match=r"x\[3, 2\] is inf"):
        gnls.fit_many(decay, x, Y, DECAY_START, x_per_curve=True)


@pytest.mark.parametrize("jac", [None, "2-point"])
@pytest.mark.parametrize("start", [{"height": 1.0, "centre": 0, "width": 1.0}, None])
def test_bounds_and_fixed_values_may_be_arrays(start, jac):
    y, highest, floor = peaks(2, 3), np.array([2.5, 9, np.inf]), np.array([[0.3], [0.6]])
    bounds = {"height": (0, highest), "width": (0.1, None)}
    results = gnls.fit_many(peak, X, y, start, bounds=bounds, fixed={"floor": floor}, jac=jac)
    for i, j in np.ndindex(2, 3):
        own = {"bounds": bounds | {"height": (0, highest[j])}, "fixed": {"floor": floor[i, 0]}}
        assert_like_fit(results, (i, j), peak, X, y[i, j], start, jac=jac, **own)
    assert results[1, 0].params["floor"] == 0.6


def test_arrays_of_fixed_values_with_a_search_and_with_shared_parameters():
    y, floor = decays(4), np.array([0.2, np.nan, 0.5, 0.1])
    model = models.Exponential() + models.Constant()
    results = gnls.fit_many(model, T, y, fixed={"offset": floor})
    assert results.status[1] == -4
    assert_like_fit(results, 2, model, T, y[2], fixed={"offset": 0.5})
    shared = gnls.fit_many(decay, T, y, [2, 1, floor], fixed=["floor"], shared="lifetime")
    np.testing.assert_array_equal(shared.params["floor"][[0, 2, 3]], floor[[0, 2, 3]])


def test_faults_in_arrays_of_bounds_are_named():
    with pytest.raises(ValueError, match=r"bounds\['width'\]"):
        gnls.fit_many(peak, X, peaks(3), PEAK_START, bounds={"width": (np.zeros(2), None)})
    with pytest.raises(ValueError, match=r"width.*\[1\]|\[1\].*width"):
        gnls.fit_many(peak, X, peaks(3), PEAK_START, bounds={"width": ([0, 2, 0], None)})


@pytest.mark.parametrize("masked", [False, True])
def test_a_model_never_sees_what_fills_the_gaps_in_x(masked):
    def centred(t, level, slope):
        return level + slope * (t - t.mean())

    gaps = np.arange(30) >= np.array([[30], [20], [9], [30], [30], [25]])
    x = np.ma.array(TIMES, mask=gaps) if masked else np.where(gaps, np.nan, TIMES)
    results = gnls.fit_many(centred, x, Y, [1, 0], x_per_curve=True)
    for i, count in enumerate((~gaps).sum(axis=1)):
        assert_like_fit(results, i, centred, TIMES[i, :count], Y[i, :count], [1, 0])
    with pytest.raises(ValueError, match="point by point"):
        gnls.fit_many(centred, x, Y, [1, 0], x_per_curve=True, shared="slope")


def test_curves_too_far_apart_for_one_origin():
    model = models.Exponential() + models.Constant()
    with pytest.raises(ValueError, match="too far apart"):
        gnls.fit_many(model, TIMES + 600 * np.arange(6)[:, None], Y, x_per_curve=True)
    results = gnls.fit_many(model, TIMES + 1e9, Y, x_per_curve=True)
    np.testing.assert_allclose(results.params["rate"], 1 / 1.7, rtol=0.2)
