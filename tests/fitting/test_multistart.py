"""Fits from many starts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gnls
from gnls.models import Gaussian

T = np.linspace(0, 10, 150)
NOISE = 0.1 * np.random.default_rng(0).standard_normal(150)


def wave(t, a, w, phase):
    return a * np.sin(w * t + phase)


@pytest.mark.parametrize("unit", [1, 1e-9])
def test_a_frequency_from_far_away(unit):
    arguments = wave, T * unit, wave(T, 2, 6, 0.3) + NOISE, [1, 4 / unit, 0]
    assert gnls.fit(*arguments).cost > 50
    result = gnls.fit(*arguments, starts=60)
    assert result.params["w"] * unit == pytest.approx(6, abs=0.01)
    assert f"{result.minima[0].starts} of 60 starts" in str(result)
    assert str(gnls.fit(*arguments, starts=60)) == str(result)


def test_starts_keep_to_the_bounds_and_fill_them():
    seen = []

    def watched(t, a, w, phase):
        seen.append((a, w))
        return wave(t, a, w, phase)

    y = wave(T, 2, 9, 0.3) + NOISE
    result = gnls.fit(watched, T, y, [2, 1, 0], bounds={"w": (0.5, 10)}, fixed=["a"], starts=40)
    assert result.params["w"] == pytest.approx(9, abs=0.01)
    assert_allclose([np.min(seen, 0)[0], np.max(seen, 0)[0]], 2)
    assert 0.5 <= np.min(seen, 0)[1] < np.max(seen, 0)[1] <= 10


def test_rivals_are_listed_far_from_zero():
    y = Gaussian()(T, 2, 3, 0.4) + Gaussian()(T, 2, 7, 0.4)
    result = gnls.fit(Gaussian(), T + 1e6, y + 1e-3 * T, [1, 1e6 + 3, 0.5], starts=40)
    centers = [each.params["center"] - 1e6 for each in result.minima]
    assert centers[0] == pytest.approx(7, abs=0.01)
    assert np.isclose(centers, 3, atol=0.01).sum() == 1
    assert "Another minimum fits almost as well" in str(result)
    assert sum(each.starts for each in result.minima) <= 40


def test_one_curve_is_one_minimum():
    result = gnls.fit(
        lambda t, a, b: np.exp(-a * t) + np.exp(-b * t),
        T,
        np.exp(-T) + np.exp(-T / 5),
        [2, 1],
        starts=20,
    )
    assert [each.starts for each in result.minima] == [20]


@pytest.mark.parametrize("starts", [0, 2.5, True, [1, 2]])
def test_mistakes(starts):
    with pytest.raises(ValueError, match="`starts`"):
        gnls.fit(wave, T, T, starts=starts)
