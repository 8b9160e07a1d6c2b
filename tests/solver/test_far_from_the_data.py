"""Runs from poor starts, whose ends could pass for a plateau's minimum, roughness or noise."""

import numpy as np
import pytest
import scipy.optimize
from scipy.special import erfc

import gnls

X = np.linspace(400, 700, 200)


def peak(x, height, center, width, floor):
    return height * np.exp(-((x - center) ** 2) / (2 * width * width)) + floor


def noisy(curve, share, seed):
    return np.random.default_rng(seed).normal(curve, share * np.ptp(curve))


def polished(model, x, y, values, **keywords):
    """Return the share of the cost that SciPy leaves from a point, with units taken out."""

    def residuals(u):
        return (model(x, *u * values) - y) / np.ptp(y)

    tight = {"ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14, "x_scale": "jac", **keywords}
    ones = np.ones(len(values))
    return 2 * scipy.optimize.least_squares(residuals, ones, **tight).cost / sum(residuals(1) ** 2)


@pytest.mark.parametrize("jac", ["auto", "2-point"])
def test_a_restart_does_not_pass_a_plateau(jac):
    result = gnls.fit(peak, X, noisy(peak(X, 50, 612, 9, 3), 0.05, 0), [1, 1, 1, 1], jac=jac)
    assert result.success or jac == "2-point"
    assert not result.success or result.params["center"] == pytest.approx(612, abs=1)


@pytest.mark.parametrize("jac", ["auto", "2-point"])
def test_a_smooth_function_is_not_excused_as_rough(jac):
    def resonance(f, depth, f0, q, floor):
        return depth / (1 + 4 * q * q * (f / f0 - 1) ** 2) + floor

    f = np.linspace(5.119e9, 5.121e9, 150)
    y = noisy(resonance(f, -3e-9, 5.1201e9, 3e4, 5e-9), 0.02, 2)
    result = gnls.fit(
        resonance, f, y, [-1.6747813e-9, 9.400381e9, 55516.061, 2.6649149e-9], jac=jac
    )
    assert "roughness" not in result.message
    assert not result.success or polished(resonance, f, y, result.solution.x) > 1 - 1e-6


def test_noise_that_was_measured_far_away_does_not_end_a_run():
    def edge(x, power, place, width, floor):
        return power / 2 * erfc(2**0.5 * (x - place) / width) + floor

    x, truth = np.linspace(0.011, 0.013, 40), [4e-3, 0.0121, 3e-4, 2e-5]
    y, keywords = noisy(edge(x, *truth), 0.01, 52), {"loss": "soft_l1", "jac": "2-point"}
    start = [0.007149968963135782, 0.02247626934240583, 0.0005273183821383051, 1.07749373804605e-05]
    far, near = (
        gnls.fit(edge, x, y, p0, f_scale=6.228119776116787e-05, **keywords) for p0 in (start, truth)
    )
    assert not far.success or far.cost / near.cost == pytest.approx(1)


def test_xtol_is_not_met_by_a_variable_that_is_merely_small():
    def diode(volts, current, ideality):
        return current * (np.exp(volts / (ideality * 0.02585)) - 1)

    volts = np.linspace(0.2, 0.7, 26)
    y = diode(volts, 2e-12, 1.6)
    result = gnls.fit(diode, volts, y, [6e-12, 0.44], sigma=0.02 * y, xtol=1e-8)
    assert result.params["ideality"] == pytest.approx(1.6)


def test_a_short_curve_that_ends_flat_gets_the_search():
    def langmuir(pressure, capacity, affinity):
        return capacity * affinity * pressure / (1 + affinity * pressure)

    x = np.linspace(1e3, 1e6, 16)
    y = noisy(langmuir(x, 4.2, 8e-6), 0.02, 50)
    found = gnls.curve_fit(langmuir, x, y, loss="soft_l1", f_scale=0.108)[0]
    assert found / [4.2, 8e-6] == pytest.approx(1, 0.1)


def test_a_generous_budget_does_not_rule_out_the_search():
    x, truth = np.linspace(6.5e-7, 6.62e-7, 120), [3e-17, 6.563e-7, 6e-10, 1e-17]
    found = gnls.curve_fit(peak, x, noisy(peak(x, *truth), 0.03, 0), maxfev=10_000)[0]
    assert found[1] / truth[1] == pytest.approx(1, 1e-4)
