"""Success is claimed at minima of every kind, and nowhere else."""

import numpy as np
import pytest
from decay import ANSWER, START, STORAGES, Recorded, T, Y, fun, jac, model
from numpy.testing import assert_allclose

from gnls import Options, least_squares

pytestmark = pytest.mark.usefixtures("either_size")
SOME_METHODS = ["auto", "mdtr", "ostr", "cgtr", "gltr"]


def powell(x):
    a, b, c, d = x
    return np.array([a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2])


@pytest.mark.parametrize("method", SOME_METHODS)
@pytest.mark.parametrize("x0", [2.0, 2.3, -0.01, 300.0])
def test_a_minimum_where_the_jacobian_vanishes(method, x0):
    result = least_squares(lambda x: x**2 + 5, x0, method=method)
    assert result.success
    assert abs(result.x[0]) < 1e-6
    assert result.nfev < 60


@pytest.mark.parametrize("method", SOME_METHODS)
def test_a_zero_where_the_jacobian_is_singular(method):
    result = least_squares(powell, [3, -1, 0, 1], method=method)
    assert result.success
    assert result.cost < 1e-30
    assert result.nfev < 80


def test_a_variable_that_shrinks_a_long_way_is_not_taken_for_zero():
    assert_allclose(least_squares(lambda x: x**2 - 1, 1e20).x, 1)


@pytest.mark.parametrize("source", ["2-point", jac])
@pytest.mark.parametrize("x0", [[1e-30, 1e-30], [1e-11, 1e-11], [0, 0], [1, 1e3], [1e9, 1]])
def test_tiny_starts_and_plateaus_are_left_behind(source, x0):
    result = least_squares(fun, x0, source)
    assert result.success
    assert_allclose(result.x, ANSWER, rtol=1e-6)


def test_a_symmetric_start_is_no_minimum():
    y = model(T, 3, 2) + model(T, 1, 0.2)
    result = least_squares(lambda p: model(T, *p[:2]) + model(T, *p[2:]) - y, [1, 1, 1, 1])
    assert result.cost < 1e-25
    assert_allclose(abs(least_squares(lambda x: x**2 - 1, 0).x), 1)


@pytest.mark.parametrize("tolerances", [{}, {"xtol": 1e-3, "ftol": 1e-3}])
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, 10)])
@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("factors", [[-1, -1], [-1, 1], [1e5, 1e5]])
def test_a_wrong_jacobian_is_a_failure(factors, storage, bounds, tolerances):
    result = least_squares(
        fun, START, lambda p: STORAGES[storage](jac(p) * factors), bounds, **tolerances
    )
    assert not result.success
    assert "check_jacobian" in result.message
    assert result.cost <= fun(START) @ fun(START) / 2 * (1 + 1e-15)


@pytest.mark.parametrize("x0", [START, [1, 1], [5, 2]])
@pytest.mark.parametrize("column", [0, 1])
def test_the_stationary_point_of_a_wrong_jacobian_is_no_answer(x0, column):
    def wrong(p):
        return jac(p) * np.where(np.arange(2) == column, 1 + T[:, None] ** 2 / 9, 1)

    assert not least_squares(fun, x0, wrong).success


def test_a_wrong_jacobian_cannot_hold_a_start_on_its_bounds():
    assert not least_squares(lambda x: x - 5, [0, 0], lambda x: -np.eye(2), (0, np.inf)).success


def test_an_amplitude_on_its_bound_does_not_silence_its_rate_for_good():
    result = least_squares(
        lambda p: p[0] * np.exp(p[1] * T) + p[2] - model(T, 5, 0.8) - 2,
        [1, 1, 1],
        bounds=([0, -np.inf, 0], np.inf),
    )
    assert_allclose(result.x, [5, -0.8, 2])


def test_minima_on_a_kink_across_the_variables():
    rng, kinks = np.random.default_rng(0), 0
    for _ in range(30):
        y = np.minimum(3 * T + 1, 12) + 1.5 * rng.standard_normal(25)

        def misfit(p, y=y):
            return np.minimum(p[0] * T + p[1], p[2]) - y

        result = least_squares(misfit, [3, 1, 12])
        nearby = result.x + 1e-3 * rng.standard_normal((200, 3))
        assert result.success
        assert result.cost <= min(misfit(p) @ misfit(p) / 2 for p in nearby)
        kinks += "several variables" in result.message
    assert kinks


def test_krylov_steps_tighten_on_an_ill_conditioned_problem():
    a = np.r_[np.diff(np.eye(100), 2, axis=0).repeat(2, axis=0), np.eye(2, 100)]
    b = np.random.default_rng(0).standard_normal(len(a))
    result = least_squares(lambda x: a @ x - b, np.zeros(100), lambda x: STORAGES["operator"](a))
    assert_allclose(result.cost, np.linalg.lstsq(a, b, rcond=None)[1] / 2)
    assert result.nfev < 30


@pytest.mark.parametrize("storage", STORAGES)
def test_a_forgotten_column_is_a_failure(storage):
    result = least_squares(fun, START, lambda p: STORAGES[storage](jac(p) * [1, 0]))
    assert result.status == -3
    assert "x[1]" in result.message


@pytest.mark.parametrize("outside", [np.nan, np.inf, 1j])
def test_an_undefined_trial_is_a_rejected_step(outside):
    counted = Recorded(lambda x: np.log(x) + 3 if x[0] > 0 else [outside])
    result = least_squares(counted, 1.0, lambda x: 1 / x)
    assert np.min(counted.points) <= 0
    assert_allclose(result.x, np.exp(-3))


def test_an_undefined_jacobian_makes_a_step_invalid():
    patchy = Recorded(lambda p: jac(p) * (np.nan if len(patchy.points) == 2 else 1))
    accepted = []
    assert_allclose(least_squares(fun, START, patchy, callback=accepted.append).x, ANSWER, 1e-7)
    assert not np.isin(patchy.points[1], accepted).any()


def test_a_valley_that_falls_for_ever_is_no_minimum():
    result = least_squares(
        lambda x: [1.5, 2.25, 2.625] - x[0] * (1 - x[1] ** np.arange(1, 4)), [10, 10]
    )
    assert result.cost < 1e-20 or (result.status, result.x[0] < -1e5) == (-6, True)


def test_the_edge_of_the_domain_can_be_left_but_is_no_minimum():
    assert_allclose(least_squares(lambda p: (np.sqrt(1 - p) - 0.5) * T, 1.0).x, 0.75)
    result = least_squares(lambda x: [np.sqrt(x[0]) + 1, x[1] - 2], [3, 0])
    assert result.status == -4
    assert_allclose(result.x, [0, 2], atol=1e-6)


def test_a_plateau_with_no_way_down_is_a_failure():
    assert least_squares(lambda x: np.exp(-x) + 1, 1.0).status == -5


def test_a_penalty_wall_does_not_pass_for_a_zero():
    result = least_squares(lambda x: [x[0] - 5, x[1] - x[0]] if x[0] < 2 else [1e10] * 2, [1, 0])
    assert_allclose(result.x, [2, 2], rtol=1e-6)


def test_minima_on_a_kink_are_found():
    rng, kinks = np.random.default_rng(0), 0
    for _ in range(10):
        y = 1.5 * np.maximum(T - 3, 0) + 0.05 * rng.standard_normal(25) - (T == 3)
        result = least_squares(
            lambda p, y=y: p[0] + p[1] * np.maximum(T - p[2], 0) - y, [0, 1, 2.6]
        )
        assert result.success
        kinks += "corner" in result.message
        for corner in result.x[2] + np.array([-1e-4, 0, 1e-4]):
            best = np.linalg.lstsq(np.c_[T**0, np.maximum(T - corner, 0)], y, rcond=None)[1][0] / 2
            assert result.cost <= best * (1 + 1e-9)
    assert kinks


def test_a_point_on_a_sloping_ridge_is_no_minimum():
    for x0 in np.random.default_rng(0).uniform(1, 6, (15, 2)):
        ridge = least_squares(lambda x: 5 * abs(x[0] - x[1]) + 1 + (x.sum() - 3) ** 2 / 10, x0)
        assert not ridge.success or ridge.cost < 0.5 + 1e-6


def offset_decay(t, amplitude, lifetime, floor):
    return model(t, amplitude, 1 / lifetime) + floor


def test_terms_that_grow_and_cancel_are_no_minimum():
    y = offset_decay(T, 4, 1.5, 0.5)
    result = least_squares(lambda p: offset_decay(T, *p) - y, [1, -1, 1])
    assert result.status == -6 or result.cost < 1e-20


def test_a_variable_that_leaps_across_zero_onto_a_plateau_comes_back():
    y = offset_decay(T, 4, 1.5, 0.5)
    result = least_squares(lambda p: offset_decay(1e-9 * T, *p) - y, [1, 1, 1])
    assert_allclose(result.x, [4, 1.5e-9, 0.5])


def test_an_edge_at_zero_is_seen_from_a_tiny_start():
    def edged(x):
        return np.array([x[0] + 1 if x[0] > 0 else np.inf, x[1] - 2])

    assert least_squares(edged, [1e-17, 0], lambda x: np.eye(2)).status == -4


@pytest.mark.parametrize("source", ["2-point", jac])
@pytest.mark.parametrize("level", [1e-12, 1e-9, 1e-6])
def test_noise_limits_the_answer_but_does_not_prevent_it(source, level):
    rng = np.random.default_rng(0)
    result = least_squares(lambda p: fun(p) + level * rng.standard_normal(25), START, source)
    assert result.success
    assert_allclose(result.x, ANSWER, rtol=level**0.5)


def test_a_function_that_is_all_noise_is_a_failure():
    rng = np.random.default_rng(0)
    for _ in range(5):
        assert "noisy" in least_squares(lambda p: fun(p) + rng.standard_normal(25), START).message


def test_a_large_constant_residual_hides_nothing():
    assert_allclose(least_squares(lambda p: np.r_[1e10, fun(p)], START).x, ANSWER, rtol=1e-6)


@pytest.mark.parametrize("limit", [1, 2, 3])
def test_a_run_that_gives_up_returns_its_best_point(limit):
    counted = Recorded(fun)
    result = least_squares(counted, START, jac, max_nfev=limit)
    assert (result.status, result.success, len(counted.points)) == (0, False, limit)
    assert_allclose(result.cost, min(fun(x) @ fun(x) / 2 for x in counted.points))
    assert "max_nfev" in result.message
    assert least_squares(fun, START, options=Options(max_iterations=limit)).nit == limit


@pytest.mark.parametrize(("name", "status"), [("gtol", 1), ("ftol", 2), ("xtol", 3)])
def test_a_given_tolerance_stops_early_by_scipys_formula(name, status):
    points = [np.array(START)]
    alone = dict.fromkeys(["ftol", "xtol", "gtol"]) | {name: 0.05}
    result = least_squares(fun, START, jac, callback=points.append, **alone)
    last, before = points[-1], points[-2]
    assert result.status == status
    assert result.nit < least_squares(fun, START, jac).nit
    assert {
        "gtol": result.optimality,
        "ftol": 1 - result.cost / (fun(before) @ fun(before) / 2),
        "xtol": np.linalg.norm(last - before) / (0.05 + np.linalg.norm(before)),
    }[name] < 0.05


def test_a_step_that_the_radius_forced_meets_no_tolerance():
    options = Options(initial_radius=1e-9)
    result = least_squares(fun, START, ftol=1e-4, xtol=1e-4, options=options)
    assert_allclose(result.x, ANSWER, rtol=1e-4)


def test_a_loose_krylov_step_proves_nothing():
    a = np.vander(np.linspace(0, 1, 25), 7)
    result = least_squares(lambda x: a @ x - Y, np.zeros(7), lambda x: a, method="cgtr")
    assert_allclose(result.x, np.linalg.lstsq(a, Y, rcond=None)[0], rtol=1e-5)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("n", [10, 30])
def test_rounding_leads_nowhere_along_a_null_direction(n, seed):
    rng = np.random.default_rng(seed)
    a = rng.standard_normal((2 * n, n)) / n**0.5
    a[:, 5] = a[:, 3] + a[:, 4]
    y = rng.standard_normal(2 * n)
    result = least_squares(
        lambda x: a @ x + 0.3 * np.sin(2 * a @ x) - y,
        np.zeros(n),
        lambda x: (1 + 0.6 * np.cos(2 * a @ x))[:, None] * a,
    )
    assert result.success
    assert np.abs(result.x).max() < 100


@pytest.mark.parametrize("unit", [1e18, -1e23, 2e29])
@pytest.mark.parametrize("start", [0.0, 1.0])
def test_a_start_too_small_to_have_any_effect(start, unit):
    t = np.linspace(0, 1, 20)
    y = 2 + 3 * t + 0.01 * np.sin(40 * t)
    result = least_squares(lambda p: p[0] * t / unit + p[1] - y, [start, start])
    assert result.success
    assert_allclose(result.x / [unit, 1], np.polyfit(t, y, 1), rtol=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_a_long_sum_ends_within_a_sliver_of_a_standard_error(seed):
    t = np.linspace(0, 6, 60_000)
    y = model(t, 3, 0.7) + np.random.default_rng(seed).standard_normal(len(t))
    result = least_squares(lambda x: model(t, *x) - y, START)
    amplitude, rate = result.x
    slopes = np.exp(-rate * t)[:, None] * np.column_stack([t**0, -amplitude * t])
    left = np.linalg.lstsq(slopes, result.fun, rcond=None)[0]
    assert result.success
    assert np.linalg.norm(slopes @ left) < 1e-4


@pytest.mark.parametrize("seed", [32, 67, 77, 92])
def test_a_broken_stick_whose_break_lies_on_a_point(seed):
    t = np.linspace(0, 10, 100)
    y = 1 + 0.5 * np.maximum(t - 4, 0) + 0.4 * np.random.default_rng(seed).standard_normal(100)
    result = least_squares(lambda x: x[0] + x[1] * np.maximum(t - x[2], 0) - y, [1, 0.5, 4])
    knot = t[np.abs(t - result.x[2]).argmin()]
    least = np.polyfit(np.maximum(t - knot, 0), y, 1, full=True)[1][0] / 2
    assert result.success
    assert_allclose(result.cost, least, rtol=1e-7)
