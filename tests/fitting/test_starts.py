"""With no start, a fit must be at least as good as the parameters that made the data."""

from pathlib import Path

import numpy as np
import pytest

from gnls import fit, models
from gnls.models import Constant, Exponential, Gaussian, Linear, Sine

PEAKS = Gaussian("a_") + Gaussian("b_") + Gaussian("c_")


def saturation(x, top, half):
    return top * x / (half + x)


def relaxation(x, size, rate):
    return size * np.exp(-rate * x)


CASES = [
    (models.Polynomial(3), [1, -2, 3, -1]),
    (Gaussian(), [-1, 0.97, 0.1]),
    (models.Lorentzian(), [1, 0.3, 0.02]),
    (models.Voigt(), [1, 0.6, 0.05, 0.03]),
    (Exponential(), [1, 7]),
    (Exponential(), [-1, -4]),
    (models.PowerLaw(), [1, -1.5]),
    (models.Logistic(), [1, 0.7, -30]),
    (Sine(), [1, 53.3, 2]),
    (PEAKS + Linear(), [1, 0.2, 0.03, 2, 0.5, 0.05, 0.7, 0.8, 0.04, 1, 0]),
    (Gaussian() + models.Lorentzian("l_"), [1, 0.2, 0.06, 1, 0.6, 0.1]),
    (Exponential("e_") * Sine(), [1, 3, 1, 9, 1]),
    (Gaussian() + relaxation, [1, 0.5, 0.04, 1, -2]),
    (models.Function(saturation), [1, 0.1]),
]


def simulated(model, truth, seed=0, points=150):
    """Return unsorted x in the unit interval, y, and the noise in it."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(0.02, 1, points)
    exact = model(x, *truth)
    noise = 0.05 * np.ptp(exact) * rng.standard_normal(points)
    return x, exact + noise, noise


@pytest.mark.parametrize(("x_unit", "y_unit"), [(1e-9, 1e9), (1e9, 1e-9)])
@pytest.mark.parametrize(("model", "truth"), CASES, ids=str)
def test_any_units(model, truth, x_unit, y_unit):
    x, y, noise = simulated(model, truth)
    result = fit(model + Constant(), x * x_unit, (y + 3) * y_unit)
    assert result.success
    assert result.chi_square <= noise @ noise * y_unit**2


@pytest.mark.parametrize(("model", "truth"), [CASES[k] for k in (0, 1, 4, 7, 8)], ids=str)
def test_unix_time(model, truth):
    x, y, noise = simulated(model, truth)
    result = fit(model + Constant(), 1.7e9 + 600 * x, y)
    assert result.chi_square <= noise @ noise
    assert np.allclose(y - result.predict(1.7e9 + 600 * x), result.residuals)


def test_the_origin_moves_only_when_it_must_and_says_so():
    x, y, _ = simulated(Exponential(), [2, 1])
    far = fit(Exponential(), x + 100, y, bounds={"amplitude": (0, None)})
    assert far.model.origin == (x + 100).min()
    assert "amplitude is taken at x = 100.0" in far.notes[-1]
    assert fit(Exponential(), x + 1, y).model.origin is None
    assert fit(Exponential(), x + 100, y, {"amplitude": 1e43}).model.origin is None
    assert fit(Exponential(), x + 1e9, y, {"amplitude": 2}).model.origin > 1e9


def test_like_terms_come_in_order_unless_the_caller_places_them():
    x, y, _ = simulated(PEAKS, [1, 0.8, 0.03, 3, 0.5, 0.05, 2, 0.2, 0.04])
    for p0, expected in [(None, [0.2, 0.5, 0.8]), ({"a_center": 0.77}, [0.8, 0.2, 0.5])]:
        params = fit(PEAKS, x, y, p0).params
        assert [params[f"{k}_center"] for k in "abc"] == pytest.approx(expected, abs=0.01)


def test_a_sine_has_a_positive_amplitude_and_a_phase_within_pi():
    x, y, _ = simulated(Sine(), [-2, 4, 7])
    assert list(fit(Sine(), x, y).params.values()) == pytest.approx([2, 4, 7 - 3 * np.pi], abs=0.1)


def test_bounds_choose_the_weaker_feature():
    x, y, _ = simulated(Gaussian("a_") + Gaussian("b_"), [-3, 0.3, 0.05, 1, 0.7, 0.05])
    peak = fit(Gaussian(), x, y, bounds={"height": (0, None)})
    assert peak.params["center"] == pytest.approx(0.7, abs=0.02)
    x, y, _ = simulated(Sine("a_") + Sine("b_"), [2, 3, 0, 1, 20, 0])
    wave = fit(Sine(), x, y, bounds={"frequency": (10, 40)})
    assert wave.params["frequency"] == pytest.approx(20, abs=0.2)


@pytest.mark.parametrize("name", Sine().names)
def test_any_parameter_may_be_fixed(name):
    truth = {"amplitude": -2.0, "frequency": 6.3, "phase": 1.0}
    x = np.linspace(3, 4, 60)
    result = fit(Sine(), x, Sine()(x, **truth), fixed={name: truth[name]})
    assert result.params[name] == truth[name]
    assert result.chi_square < 1e-15


def test_a_robust_fit_does_not_take_an_outlier_for_the_peak():
    x, y, _ = simulated(Gaussian(), [1, 0.4, 0.1])
    y[::15] += 20
    result = fit(Gaussian() + Constant(), x, y, loss="cauchy", f_scale=0.1)
    assert list(result.params.values()) == pytest.approx([1, 0.4, 0.1, 0], abs=0.05)


def test_a_thin_peak_in_a_long_curve():
    x, y, noise = simulated(Gaussian(), [1, 0.4, 2e-4], points=30_000)
    assert fit(Gaussian() + Constant(), x, y).chi_square <= noise @ noise


def test_a_function_is_never_called_outside_its_bounds():
    def guarded(x, top, half):
        assert top >= 0.5
        assert 0.01 <= half <= 2
        return saturation(x, top, half)

    x, y, noise = simulated(saturation, [1, 0.1])
    result = fit(guarded, x, y, bounds={"top": (0.5, None), "half": (0.01, 2)})
    assert result.chi_square <= noise @ noise


@pytest.mark.parametrize(
    ("name", "model", "least"),
    [
        ("osborne1", Constant() + Exponential("a_") + Exponential("b_"), 5.46489e-5),
        ("osborne2", Exponential() + PEAKS, 4.01377e-2),
    ],
)
def test_published_minima(name, model, least):
    table = Path(__file__).parents[2] / "datasets" / f"{name}.csv"
    x, y = np.loadtxt(table, delimiter=",", skiprows=1, unpack=True)
    assert fit(model, x, y).chi_square == pytest.approx(least, rel=1e-5)
