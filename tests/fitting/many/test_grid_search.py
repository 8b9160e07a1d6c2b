"""Starts that are found for many curves together."""

import numpy as np
import pytest
from many_cases import DECAY_START, T, X, assert_like_fit, decay, decays, fields, peaks

import gnls
from gnls import models
from gnls.fitting.many import independent

SHAPES = [
    (models.Gaussian(), [1, 0.03], [9, 1.5]),
    (models.Lorentzian(), [1, 0.1], [9, 1.5]),
    (models.Voigt(), [1, 0.2, 0.2], [9, 0.8, 0.8]),
    (models.Exponential(), [0.2], [2]),
    (models.PowerLaw(), [-1.5], [-0.3]),
    (models.Logistic(), [2, 1], [8, 6]),
    (models.Sine(), [0.1, -3], [3, 3]),
]


@pytest.mark.parametrize(("shape", "low", "high"), SHAPES, ids=lambda value: repr(value)[:8])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_each_shape_reaches_a_fit_as_good_as_the_truth(shape, low, high, unit):
    rng, model, count = np.random.default_rng(0), shape + models.Constant(), 60
    x = rng.permutation(np.linspace(0.2, 10, 120))
    own = rng.uniform(low, high, (count, len(low))).T[..., None]
    clean = model(x, rng.choice([-1, 1], (count, 1)), *own, rng.normal(size=(count, 1)))
    noise = 0.05 * np.ptp(clean, axis=1, keepdims=True) * rng.normal(size=clean.shape)
    noise[rng.random(noise.shape) < 0.05] = np.nan
    results = gnls.fit_many(model, x * unit, (clean + noise) / unit)
    good = results.success & (results.cost * unit**2 <= 0.5 * np.nansum(noise**2, axis=1))
    assert good.sum() >= count - 1


@pytest.mark.parametrize(
    ("model", "keywords"),
    [
        (models.Gaussian() + models.Linear(), {"sigma": np.linspace(1, 3, len(X))}),
        (models.Gaussian() + models.Constant(), {"fixed": {"offset": 0.5}, "p0": {"sigma": 2}}),
        (models.Gaussian() + models.Constant(), {"bounds": {"height": (0, 3), "center": (0, 1)}}),
        (models.Gaussian() + models.Constant(), {"loss": "soft_l1"}),
        (models.Polynomial(3), {}),
    ],
)
def test_starts_lead_where_those_of_fit_do(model, keywords):
    y = peaks(3)
    results = gnls.fit_many(model, X, y, **keywords)
    for i in range(len(y)):
        assert_like_fit(results, i, model, X, y[i], **keywords)


@pytest.mark.parametrize("p0", [None, {"frequency": 0.4}])
def test_a_sine_has_its_usual_sign_and_phase(p0):
    model, phases = models.Sine(), np.linspace(-3, 3, 9)
    results = gnls.fit_many(model, T, model(T, 2.0, 0.4, phases[:, None]), p0)
    np.testing.assert_allclose(results.params["amplitude"], 2)
    np.testing.assert_allclose(results.params["phase"], phases, atol=1e-9)


def test_a_plain_function_needs_no_start():
    results = gnls.fit_many(decay, T, decays(2))
    assert_like_fit(results, 1, decay, T, decays(2)[1], DECAY_START)


def test_a_start_depends_on_its_own_curve_alone():
    model, y = models.Gaussian() + models.Linear(), peaks(50)
    y[::3, 7], y[4], y[5] = np.nan, np.nan, 2.0
    pieces = [fields(gnls.fit_many(model, X, part)) for part in np.split(y, [1, 3, 20])]
    np.testing.assert_array_equal(np.concatenate(pieces), fields(gnls.fit_many(model, X, y)))


@pytest.mark.parametrize("loss", ["linear", "soft_l1"])
@pytest.mark.parametrize(
    ("model", "low", "high"),
    [
        (models.Exponential("a_") + models.Exponential("b_"), [1, 0.1, 2, 1.5], [2, 0.3, 4, 3]),
        (
            models.Gaussian("a_") + models.Lorentzian("b_") + models.Linear(),
            [1, 2, 0.3, 1, 6, 0.3, -0.1, 0],
            [3, 4, 0.6, 3, 8, 0.6, 0.1, 1],
        ),
        (models.Exponential("e_") * models.Sine(), [1, 0.1, 1, 0.4, -3], [2, 0.3, 1, 1.5, 3]),
    ],
    ids=["decays", "peaks", "product"],
)
def test_sums_and_products_are_searched_together(model, low, high, loss, monkeypatch):
    rng, x, count, alone = np.random.default_rng(0), np.linspace(0, 10, 150), 30, []
    noise = 0.02 * rng.normal(size=(count, len(x)))
    if loss != "linear":
        noise += 5 * (rng.random(noise.shape) < 0.03)
    y = model(x, *rng.uniform(low, high, (count, len(low))).T[..., None]) + noise
    fit_alone = independent.fit_alone
    monkeypatch.setattr(independent, "fit_alone", lambda *a: alone.append(a) or fit_alone(*a))
    results = gnls.fit_many(model, x, y, loss=loss, f_scale=0.05)
    costs = noise**2 / 2 if loss == "linear" else 0.05 * np.hypot(0.05, noise) - 0.05**2
    assert (results.success & (results.cost <= costs.sum(axis=1))).sum() >= count - 1
    assert len(alone) <= 2
