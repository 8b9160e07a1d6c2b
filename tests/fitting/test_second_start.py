"""A traced fit that fails from the caller's start gets another from the search."""

import numpy as np
import pytest

import gnls
from gnls.models import Exponential

YEARS = np.linspace(2010, 2024, 40)


def growth(year, size, rate):
    return size * np.exp(rate * year)


def sampled(rate):
    curve = 5 * np.exp(rate * (YEARS - 2010))
    return np.random.default_rng(0).normal(curve, 0.01 * curve.max())


@pytest.mark.parametrize("rate", [0.25, -0.16])
@pytest.mark.parametrize("start", [[1, 0.01], [1, 0]])
def test_growth_in_calendar_years(rate, start):
    y = sampled(rate)
    best = gnls.curve_fit(growth, YEARS - 2010, y, [5, rate])[0][1]
    assert gnls.curve_fit(growth, YEARS, y, start)[0][1] == pytest.approx(best, 1e-7)
    result = gnls.fit(growth, YEARS, y, start)
    assert result.success
    assert result.params["rate"] == pytest.approx(best, 1e-7)
    assert result.solution.restarts
    assert result.solution.nfev > 100


def test_with_ties_and_fixed_values():
    def model(year, size, rate, twice, floor):
        return growth(year, size, twice / 2) + floor

    keywords = {"tied": {"twice": lambda rate: 2 * rate}, "fixed": {"floor": 0.0}}
    result = gnls.fit(model, YEARS, sampled(0.25), {"size": 1, "rate": 0.01}, **keywords)
    assert result.success
    assert result.params["twice"] == pytest.approx(0.5, 0.02)
    assert result.params["floor"] == 0


@pytest.mark.parametrize(
    "keywords",
    [
        {"max_nfev": 200},
        {"options": gnls.Options(max_iterations=20)},
        {"options": gnls.Options(restarts=False)},
        {"jac": "2-point"},
    ],
)
def test_a_failure_stands_if_asked_and_names_the_distant_x(keywords):
    result = gnls.fit(growth, YEARS, sampled(0.25), [1, 0.01], **keywords)
    assert not result.success
    assert "far from zero" in " ".join(result.notes)
    with pytest.raises(RuntimeError, match="far from zero"):
        gnls.curve_fit(growth, YEARS, sampled(0.25), [1, 0.01], **keywords)


def test_a_ready_made_part_is_told_of_its_origin():
    result = gnls.fit(Exponential(), YEARS, sampled(0.25), [1, 0], max_nfev=5)
    assert "`origin`" in " ".join(result.notes)
    near = gnls.fit(Exponential(), YEARS - 2010, sampled(0.25), [1, 0], max_nfev=2)
    assert not near.success
    assert "far from zero" not in " ".join(near.notes)


def test_a_found_angle_is_the_usual_one():
    def resonance(f, f0, q, coupling, angle):
        return 1 - q / coupling * np.exp(1j * angle) / (1 + 2j * q * (f - f0) / f0)

    f, noise = np.linspace(4.998e9, 5.002e9, 201), np.random.default_rng(0).normal(0, 0.01, 402)
    found = gnls.fit(resonance, f, resonance(f, 5.0002e9, 2e4, 3e4, 0.2) + noise.view(complex))
    assert abs(found.params["angle"]) <= np.pi
    assert np.tan(found.params["angle"]) == pytest.approx(np.tan(0.2), abs=0.03)


@pytest.mark.parametrize("rate", [-0.3, -0.13, 0.2])
def test_errors_of_an_amplitude_that_has_no_square(rate):
    """At year zero it is about exp(−2017 rate), so its relative error is 2017 times the rate's."""
    y = sampled(rate)
    tied = gnls.fit(lambda t, a, k, b: growth(t, b / 2, k), YEARS, y, tied={"b": lambda a: 2 * a})
    found = gnls.fit(growth, YEARS, y)
    start = [*found.params.values()]
    plain = gnls.least_squares(lambda p: growth(YEARS, *p) - y, start).standard_errors()
    many = gnls.fit_many(growth, YEARS, [y, y], start).stderr
    assert found.stderr["size"] / start[0] == pytest.approx(2017 * found.stderr["rate"], 0.01)
    for other in plain[0], many["size"][0], tied.stderr["b"] / 2:
        assert other / found.stderr["size"] == pytest.approx(1, 1e-4)
