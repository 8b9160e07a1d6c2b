"""A run that loses its way finds it again, within its means, or else says that it has not."""

import numpy as np
import pytest
from decay import ANSWER, START, Recorded, T, fun, jac
from numpy.testing import assert_allclose, assert_array_equal

from gnls import Options, fit, fit_many, least_squares

ONCE = Options(restarts=False)
NOISE = 0.02 * np.random.default_rng(0).standard_normal(len(T))


def saturation(t, a, b):
    return a * (1 - np.exp(-b * t))


def floored(t, a, k, c):
    return a * np.exp(-k * t) + c


def peak(t, height, centre, width, floor):
    return height * np.exp(-0.5 * ((t - centre) / width) ** 2) + floor


def two_decays(t, a, k, b, m):
    return a * np.exp(-k * t) + b * np.exp(-m * t)


# The model, the truth, and a start that leads astray.
LOST = {
    "through infinity": (saturation, [-3, -0.3], [1, 1]),
    "the wrong sign of rate": (floored, [2, -0.5, 1], [1, 1, 1]),
    "a peak far away": (peak, [5, 3, 0.6, 1], [1, 300, 1, 1]),
    "a plateau": (floored, [4, 0.7, 0.5], [1e20, 1e20, 1e20]),
}
RUNAWAYS = ["through infinity", "the wrong sign of rate"]


def misfit(case):
    model, truth, start = LOST[case]
    y = model(T, *truth) + NOISE
    return Recorded(lambda p: model(T, *p) - y), np.array(start, float)


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize(
    "keywords", [{}, {"jac": "cs"}, {"ftol": 1e-8, "xtol": 1e-8}, {"method": "mdtr"}]
)
@pytest.mark.parametrize("case", LOST)
def test_a_lost_run_finds_the_answer(case, keywords):
    function, start = misfit(case)
    costs = []
    result = least_squares(
        function, start, callback=lambda x: costs.append(np.sum(function(x) ** 2)), **keywords
    )
    assert result.success
    assert 2 * result.cost <= NOISE @ NOISE
    assert_array_equal(result.fun, function(result.x))
    assert len(costs) == result.nit
    assert (np.diff(costs) <= 1e-12 * costs[0]).all()


@pytest.mark.parametrize("case", LOST)
def test_restarts_show_and_repeat_themselves(case):
    function, start = misfit(case)
    first, second = (least_squares(function, start) for _ in range(2))
    assert first.restarts > 0
    assert "restarts" not in first
    assert f"{first.restarts} restart" in first.message
    assert_array_equal(first.x, second.x)
    assert 2 * first.ncalls == len(function.points)


@pytest.mark.parametrize("method", ["auto", "mdtr", "ostr"])
@pytest.mark.parametrize("tolerances", [{}, {"ftol": 1e-4}, {"xtol": 1e-8}, {"gtol": 1e-8}])
@pytest.mark.parametrize("case", RUNAWAYS)
def test_a_runaway_that_cannot_come_back_always_diverges(case, tolerances, method):
    function, start = misfit(case)
    for keywords in ({"options": ONCE}, {"bounds": ([-np.inf, 0, -np.inf][: len(start)], np.inf)}):
        result = least_squares(function, start, method=method, **tolerances, **keywords)
        assert result.status == -6
        assert abs(result.x[0]) > 100


def test_restarts_keep_to_their_allowance_and_to_the_bounds():
    function, start = misfit("through infinity")
    own = least_squares(function, start, bounds=(0, np.inf), options=ONCE)
    function.points.clear()
    result = least_squares(function, start, bounds=(0, np.inf))
    assert (own.restarts, result.restarts > 0) == (0, True)
    assert result.ncalls <= 11 * own.ncalls
    assert np.min(function.points) >= 0


@pytest.mark.parametrize("limit", range(5, 200, 13))
def test_restarts_keep_to_max_nfev(limit):
    function, start = misfit("a peak far away")
    result = least_squares(function, start, max_nfev=limit)
    assert result.nfev <= limit
    assert_allclose(2 * result.cost, np.sum(function(result.x) ** 2))


@pytest.mark.parametrize("source", ["2-point", jac])
def test_a_regular_fit_pays_nothing(source):
    plain, once = (least_squares(fun, START, source, options=each) for each in (None, ONCE))
    assert (plain.restarts, plain.ncalls) == (0, once.ncalls)
    assert_allclose(plain.x, ANSWER)


def test_equal_terms_part_at_a_saddle_without_a_restart():
    y = two_decays(T, 3, 2, 1, 0.2)
    assert least_squares(lambda p: two_decays(T, *p) - y, np.ones(4), options=ONCE).cost < 1e-25


def test_a_model_that_refuses_a_probe_loses_no_fit():
    def fussy(p):
        if not 0.5 < p[2] < 2:
            raise ValueError("out of range")
        return fun(p[:2])

    result = least_squares(fussy, [*START, 1.0])
    assert result.success
    assert_allclose(result.x, [*ANSWER, 1])


def test_no_probe_lies_on_a_bound():
    counted = Recorded(lambda p: fun(p[:2]))
    assert least_squares(counted, [*START, 1.0], bounds=([0, 0, 0.999], [9, 9, 1.02])).success
    spare = np.array(counted.points)[:, 2]
    assert 0.999 < spare.min() < spare.max() < 1.02


def test_a_batch_restarts_each_curve_in_its_lane():
    y = np.array([floored(T, 2, rate, 1) + NOISE for rate in (0.5, -0.5, 1.0, -0.3)])
    results = fit_many(floored, T, y, [1, 1, 1])
    assert results.success.all()
    assert (2 * results.cost <= NOISE @ NOISE).all()
    once = fit_many(floored, T, y, [1, 1, 1], options=ONCE)
    assert [status == -6 for status in once.status] == [False, True, False, True]
    assert "Diverged" in once[1].message


def test_other_values_fit_as_well_only_where_the_cost_is_level():
    y = floored(T, 4, 0.7, 0) + NOISE
    free = fit(lambda t, a, b, k: a * b * np.exp(-k * t), T, y, [1, 2, 1])
    assert "just as well" in free.notes[0]
    # Only the first point stands out, so the data bound the rate from below alone.
    y = 5.0 * (T == 0) + 0.02 * (-1.0) ** np.arange(len(T))
    bounded = fit(floored, T, y, [1, 1, 1])
    assert bounded.success
    assert "just as well" not in bounded.notes[0]
    assert "profile" in bounded.notes[0]
