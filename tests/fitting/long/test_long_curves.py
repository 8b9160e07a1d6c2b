"""Long curves of traced models, against dense algebra and against fits that store J."""

import copy
import pickle
import tracemalloc

import numpy as np
import pytest
from long_cases import START, TRUTH, assert_same_fit, long_peak, peak_jacobian
from many_cases import peak
from numpy.testing import assert_allclose, assert_array_equal

import gnls
from gnls import models
from gnls.fitting.long.solution import LongSolution
from gnls.fitting.long.traced import LONG
from gnls.linalg._dense import upper_triangle

X, Y = long_peak(LONG + 20_013)
BACKGROUND = np.cos(X) ** 2


@pytest.mark.parametrize("shape", [(1, 1), (3, 2), (5, 1001), (40, 3000)])
@pytest.mark.parametrize("unit", [1e-200, 1.0, 1e200])
def test_the_triangle_is_that_of_lapack(shape, unit):
    columns = np.random.default_rng(0).standard_normal(shape)
    columns[0, shape[1] // 2 + 1 :] = 0
    expected = np.abs(np.linalg.qr(columns.T, mode="r"))
    found = np.abs(upper_triangle(columns * unit)) / unit
    assert_allclose(found[: len(expected)], expected, atol=1e-12)
    assert_allclose(found[len(expected) :], 0, atol=1e-12)


def test_the_answer_is_a_minimum_with_the_covariance_of_dense_algebra():
    popt, pcov = gnls.curve_fit(peak, X, Y, START)
    jacobian, residuals = peak_jacobian(X, *popt), peak(X, *popt) - Y
    assert_allclose(np.linalg.lstsq(jacobian, residuals, rcond=None)[0], 0, atol=1e-9)
    expected = np.linalg.inv(jacobian.T @ jacobian) * (residuals @ residuals) / (len(X) - 4)
    assert_allclose(pcov, expected, rtol=1e-7, atol=1e-18)


def test_the_jacobian_is_stored_only_when_it_is_read():
    x, y = long_peak(10**6)
    tracemalloc.start()
    result = gnls.fit(peak, x, y, START, workers=2)
    assert "converged" in repr(result)
    held = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert held < 3 * y.nbytes  # of which the copies of x and y are two
    solution = result.solution
    assert "jac" in solution
    assert_allclose(solution.jac, peak_jacobian(x, *solution.x), atol=1e-13)
    assert_allclose(solution.get("fun"), peak(x, *solution.x) - y, atol=1e-13)
    assert not hasattr(solution, "hess")


def test_threads_change_no_bit():
    one, *others = (gnls.fit(peak, X, Y, START, workers=count) for count in (1, 2, 5))
    for other in others:
        assert (other.params, other.stderr, other.cost) == (one.params, one.stderr, one.cost)


def on_background(x, height, centre, width, floor):
    return peak(x - x.mean(), height, centre, width, 0) + floor * BACKGROUND


def in_two_pieces(x, height, centre, width, floor):
    values, outer = peak(x, height, centre, width, floor), abs(x) > 3.3
    values[outer] = floor + 0 * x[outer]
    return values


@pytest.mark.parametrize(
    ("model", "keywords"),
    [
        (peak, {"sigma": 0.1 + X * X / 50, "absolute_sigma": True}),
        (peak, {"sigma": np.where(X > 4, np.inf, 0.1)}),
        (peak, {"bounds": {"height": (0, 2.9)}, "fixed": {"floor": 0.45}}),
        (peak, {"loss": "soft_l1", "f_scale": 0.1}),
        (peak, {"loss": "cauchy", "f_scale": 0.05}),
        (peak, {"method": "dogleg", "xtol": 1e-12}),
        (peak, {"method": "cgtr", "normal_matrix": "implicit"}),
        (on_background, {}),
        (in_two_pieces, {}),
        (models.Lorentzian() + models.Constant(), {}),
    ],
)
def test_it_agrees_with_a_fit_that_stores_the_jacobian(model, keywords):
    start = (*START[:3], keywords.get("fixed", {}).get("floor", 0.2))
    found, expected = (
        gnls.fit(model, X, Y, start, jac=jac, **keywords) for jac in (None, "3-point")
    )
    assert isinstance(found.solution, LongSolution)
    assert_same_fit(found, expected, 1e-3)
    assert found.notes == expected.notes
    assert_allclose(found.solution.fun, expected.solution.fun, atol=1e-4)
    errors = (each.solution.standard_errors() for each in (found, expected))
    assert_allclose(*errors, rtol=1e-4)
    new = (each.band(kind="prediction") for each in (found, expected))
    assert_allclose(*new, atol=1e-3)


@pytest.mark.parametrize("unit", [1e-170, 1e-9, 1e150])
def test_units_do_not_matter(unit):
    scales = np.array([unit, 1e6, 1e6, unit])
    found = gnls.fit(peak, X * 1e6, Y * unit, START * scales)
    expected = gnls.fit(peak, X, Y, START)
    assert_allclose(found.solution.x / scales, expected.solution.x, rtol=1e-9)


def test_exact_data_and_a_start_that_is_searched_for():
    assert_allclose(gnls.curve_fit(peak, X, peak(X, *TRUTH), START)[0], TRUTH, rtol=1e-13)
    assert_allclose(np.abs(gnls.curve_fit(peak, X + 300, Y)[0]), [3, 300.4, 0.9, 0.5], atol=0.01)


def test_a_redundant_parameter_is_undetermined():
    result = gnls.fit(lambda x, a, b, floor: peak(x, a * b, 0.4, 0.9, floor), X, Y, [1, 2, 0])
    assert result.success
    assert result.stderr["a"] == result.stderr["b"] == np.inf > result.stderr["floor"]
    assert result.dof == len(X) - 2


def test_a_peak_that_starts_beyond_the_data_is_no_false_success():
    assert_allclose(np.abs(gnls.fit(peak, X, Y, (1, 300, 1, 0)).solution.x), TRUTH, atol=0.01)


def test_a_runaway_fails_or_is_restarted():
    def decay(t, amplitude, lifetime, floor):
        return amplitude * np.exp(-t / lifetime) + floor

    y = decay(X, 2, -3, 1) + Y - peak(X, *TRUTH)
    assert not gnls.fit(decay, X, y, [1, 1, 0], options=gnls.Options(restarts=False)).success
    result = gnls.fit(decay, X, y, [1, 1, 0])
    assert result.solution.restarts
    assert_allclose(result.solution.x, [2, -3, 1], atol=0.01)


def test_a_sum_over_the_points_and_an_undefined_start_go_the_usual_way():
    def normalized(x, area, centre, width, floor):
        shape = peak(x, 1, centre, width, 0)
        return area * shape / shape.sum() + floor

    assert_allclose(gnls.curve_fit(normalized, X, Y, [7e4, 0, 1, 0])[0][1:], TRUTH[1:], atol=0.01)
    with pytest.raises(ValueError, match="not finite at x = -5"):
        gnls.fit(lambda x, a, b: a * np.log(x + b), X, Y, [1, 1])


def test_a_callback_sees_the_true_residuals():
    seen = []

    def watch(intermediate_result):
        seen.append(intermediate_result)

    gnls.fit(peak, X, Y, START, callback=watch)
    assert_allclose(seen[0].fun, peak(X, *seen[0].x) - Y, atol=1e-13)
    assert_allclose(seen[0].cost, seen[0].fun @ seen[0].fun / 2)


@pytest.mark.parametrize("twin", [copy.deepcopy, lambda result: pickle.loads(pickle.dumps(result))])
def test_a_pickle_is_whole(twin):
    result = gnls.fit(peak, X, Y, START, loss="huber", f_scale=0.2)
    stored = twin(result)
    assert repr(stored) == repr(result)
    assert_array_equal(stored.solution.jac, result.solution.jac)
    assert_array_equal(stored.solution.covariance(), result.solution.covariance())


@pytest.mark.parametrize("chunked", [False, True])
def test_a_peak_that_shows_only_on_average_needs_no_start(chunked):
    y = peak(X, 1, 1.3, 0.02, 0) + np.random.default_rng(1).standard_normal(len(X))
    result = gnls.fit(models.Gaussian() + models.Constant(), X, y, chunked=chunked)
    assert_allclose(result.params["center"], 1.3, atol=0.01)
