"""Ready-made models in `fit_many`, with hints for some parts, or with each curve at its own x."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gnls
from gnls.models import Constant, Convolved, Gaussian, Lorentzian

T = np.linspace(0, 10, 100)
PAIR = Gaussian("a_") + Gaussian("b_") + Constant()
HINTS = [
    {"p0": {"b_center": 6.5}},
    {"bounds": {"b_center": (5, 10)}},
    {"bounds": {"b_center": (5, None)}},
]


def pairs(count):
    rng = np.random.default_rng(0)
    left, right = rng.uniform(2, 5, (2, count, 1))
    return rng.normal(PAIR(T, left, 3.5, 0.45, right, 6.5, 0.45, 0.5), 0.08)


@pytest.mark.parametrize("hint", HINTS)
def test_a_hint_names_its_peak_whichever_is_taller(hint):
    y = pairs(20)
    assert_allclose(gnls.fit_many(PAIR, T, y, **hint).params["b_center"], 6.5, atol=0.05)
    assert_allclose([gnls.fit(PAIR, T, c, **hint).params["b_center"] for c in y[:4]], 6.5, 0.01)


@pytest.mark.parametrize("hint", [HINTS[0], {"bounds": {"a_height": (0, None)}}])
def test_shared_centers_keep_their_roles(hint):
    found = gnls.fit_many(PAIR, T, pairs(20), shared=["a_center", "b_center"], **hint).params
    assert_allclose(sorted([found["a_center"][0], found["b_center"][0]]), [3.5, 6.5], atol=0.01)


@pytest.mark.parametrize("kernel", [np.exp(-np.arange(31) / 4), Gaussian("k_")])
@pytest.mark.parametrize("other", [T + 1, T + 1000, T[::-1], 3 * T - 10])
def test_a_convolution_is_laid_on_each_curves_own_x(kernel, other):
    model, x = Convolved(Lorentzian(), kernel), np.array([T, other])
    truth = {"height": 3, "center": x.mean(axis=1), "gamma": 0.4, "k_sigma": 0.3}
    table = np.transpose(np.broadcast_arrays(*(truth[name] for name in model.names)))
    y = np.array([model(own, *values) for own, values in zip(x, table, strict=True)])
    start = {name: truth[name] + 0.05 for name in model.names}
    found = gnls.fit_many(model, x, y, start, x_per_curve=True)
    assert_allclose(np.transpose([*found.params.values()]), table, 1e-4)
    assert_allclose(found[1].predict(), y[1], atol=1e-4)


def test_a_shared_convolution_needs_one_spacing():
    model, y = Convolved(Lorentzian(), [1, 2, 1]), np.ones((2, 100))
    with pytest.raises(ValueError, match="same spacing"):
        gnls.fit_many(model, [T, 2 * T], y, [1, 5, 1], x_per_curve=True, shared=["gamma"])


@pytest.mark.parametrize("keywords", [{}, {"noise": "poisson"}, {"loss": "soft_l1", "f_scale": 9}])
def test_dark_curves_do_not_hold_up_a_shared_fit(keywords):
    model, rng = Gaussian() + Constant(), np.random.default_rng(2)
    heights = rng.uniform(200, 500, (40, 1)) * (np.arange(40) >= 12)[:, None]
    y = rng.poisson(model(T, heights, rng.uniform(4.5, 5.5, (40, 1)), 0.7, 20)).astype(float)
    y[-1] = np.nan
    every, bright = (
        gnls.fit_many(model, T, some, [300, 5, 0.6, 20], shared=["sigma"], **keywords)
        for some in (y, y[12:])
    )
    assert every.success[12:-1].all()
    assert every.solution.nfev < 500
    assert every.params["sigma"][20] == pytest.approx(bright.params["sigma"][0], abs=1e-3)
    assert every.only_noise[:12].sum() >= 9
    assert not every.only_noise[12:].any()
    dark = every.only_noise.argmax()
    assert not np.isfinite([every.stderr["center"][dark], every[dark].stderr["center"]]).any()
    assert every[20].stderr["sigma"] == pytest.approx(every.stderr["sigma"][20])


def test_curves_that_are_all_faint_stay_in_a_shared_fit():
    model, rng = Gaussian() + Constant(), np.random.default_rng(0)
    y = rng.normal(model(T, 0.5, rng.uniform(4.5, 5.5, (30, 1)), 0.7, 1), 1.0)
    found = gnls.fit_many(model, T, y, [0.5, 5, 0.7, 1], shared=["sigma"], max_nfev=150)
    assert found.solution.nfev > 100
    assert len(found.solution.x) == 1 + 3 * 30
