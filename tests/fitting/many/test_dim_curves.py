"""Stacks in which some curves hold only noise, and others little more."""

import numpy as np
import pytest
import scipy.optimize
from many_cases import DECAY_START, PEAK_START, T, X, assert_same, decay, decays, peak, peaks

import gnls
from gnls import models
from gnls.fitting.many import independent

COUNT = 300
CASES = {
    "traced": (peak, X, peaks(COUNT), PEAK_START),
    "decays": (decay, T, decays(COUNT), DECAY_START),
    "no start": (models.Exponential() + models.Constant(), T, decays(COUNT), None),
}


def half_dark(y):
    y, dark = y.copy(), np.arange(len(y)) % 2 == 0
    y[dark] = 0.4 + 0.1 * np.random.default_rng(5).standard_normal(y[dark].shape)
    return y, dark


@pytest.mark.parametrize("case", CASES)
def test_dark_curves_are_marked_and_spend_no_search(case, monkeypatch):
    model, x, y, p0 = CASES[case]
    (y, dark), alone = half_dark(y), []
    fit_alone = independent.fit_alone
    monkeypatch.setattr(independent, "fit_alone", lambda *a: alone.append(a) or fit_alone(*a))
    results = gnls.fit_many(model, x, y, p0)
    assert len(alone) <= 2
    assert results.only_noise[dark].mean() > 0.9
    assert not results.only_noise[~dark].any()
    assert results.success[~dark].all()
    for errors in results.stderr.values():
        assert not np.isfinite(errors[results.only_noise]).any()
    assert "hold only noise" in repr(results)
    assert "only noise" in results[int(results.only_noise.argmax())].notes[0]
    assert_same(results, gnls.fit_many(model, x, y, p0, workers=3))


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_do_not_decide_what_is_noise(unit):
    y, _ = half_dark(peaks(COUNT))
    expected = gnls.fit_many(peak, X, y, PEAK_START).only_noise
    found = gnls.fit_many(peak, X, y * unit, [3 * unit, 0, 1, unit / 2]).only_noise
    assert (found != expected).sum() <= 3


@pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning", "ignore::RuntimeWarning")
def test_a_few_photons_reach_the_costs_of_scipy():
    def two(t, fast, short, slow, long):
        return fast * np.exp(-t / short) + slow * np.exp(-t / long)

    y = np.random.default_rng(3).poisson(two(T, 12, 0.5, 10, 3), (100, len(T))).astype(float)
    results, start = gnls.fit_many(two, T, y, [15, 0.4, 15, 2]), [15, 0.4, 15, 2]
    peer = [scipy.optimize.least_squares(lambda p, c=c: two(T, *p) - c, start).cost for c in y]
    assert (results.cost <= np.multiply(peer, 1 + 1e-6)).mean() >= 0.9


def test_a_signal_that_the_start_misses_is_not_called_noise():
    results = gnls.fit_many(peak, X, peaks(20), PEAK_START | {"centre": 40.0})
    assert not results.only_noise.any()
    best = gnls.fit_many(peak, X, peaks(20), PEAK_START).cost
    assert (~results.success | (results.cost < 1.001 * best) | (results.stderr["centre"] > 1)).all()


@pytest.mark.parametrize("shape", [models.Gaussian(), models.Exponential(), models.Sine()])
@pytest.mark.parametrize("level", [0, 65535])
def test_a_dead_or_saturated_pixel_has_no_signal(shape, level):
    results = gnls.fit_many(shape + models.Constant(), T, np.full((3, len(T)), level))
    assert results.only_noise.all()
