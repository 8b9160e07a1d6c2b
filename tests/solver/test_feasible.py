import numpy as np
import pytest
from decay import PAIRINGS, STORAGES, Recorded, T, Y, fun, jac, model
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, lsq_linear

from gnls import least_squares

SEED = st.integers(0, 2**32 - 1)


def random_box(rng, n):
    lower = np.where(rng.random(n) < 0.7, -rng.random(n), -np.inf)
    upper = np.where(rng.random(n) < 0.7, rng.random(n), np.inf)
    return lower, upper, np.clip(rng.standard_normal(n), lower, upper)


@settings(max_examples=200)
@given(SEED, st.sampled_from(PAIRINGS))
def test_linear_problems_agree_with_lsq_linear(seed, pairing):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 10)
    a = rng.standard_normal((n + rng.integers(1, 8), n)) * 10 ** rng.uniform(-1, 1, n)
    b, (lower, upper, x0) = 3 * rng.standard_normal(len(a)), random_box(rng, n)
    wanted = lsq_linear(a, b, (lower, upper), method="bvls", tol=1e-14)
    result = least_squares(
        lambda x: a @ x - b, x0, lambda x: STORAGES[pairing[1]](a), (lower, upper), pairing[0]
    )
    assert result.success
    assert_allclose(result.x, wanted.x, rtol=1e-5, atol=1e-6)
    assert_array_equal(result.active_mask, wanted.active_mask)


@settings(max_examples=100)
@given(SEED, st.sampled_from(["auto", "mdtr", "cgtr"]), st.sampled_from(["2-point", "3-point"]))
def test_a_success_meets_the_optimality_conditions_inside_the_bounds(seed, method, source):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 7)
    a, b = rng.standard_normal((2, n + 4, n))
    y, (lower, upper, x0) = rng.standard_normal(n + 4), random_box(rng, n)
    counted = Recorded(lambda x: np.sin(a @ x) + b @ x - y)
    result = least_squares(counted, x0, source, (lower, upper), method)
    assert result.success
    assert ((lower <= counted.points) & (counted.points <= upper)).all()
    x = result.x
    gradient = (np.cos(a @ x)[:, None] * a + b).T @ result.fun
    held = ((x == lower) & (gradient > 0)) | ((x == upper) & (gradient < 0))
    assert_allclose(gradient[~held], 0, atol=1e-5)


@pytest.mark.parametrize("source", [jac, "2-point", "cs"])
def test_an_answer_on_a_bound_is_exactly_on_it(source):
    result = least_squares(fun, [2, 0.1], source, Bounds([0, 0], [9, 0.3]))
    shape = model(T, 1, 0.3)
    assert result.x[1] == 0.3
    assert_allclose(result.x[0], shape @ Y / (shape @ shape), rtol=1e-8)
    assert_array_equal(result.active_mask, [0, 1])
    assert result.optimality < 1e-6 < -result.grad[1]


def test_a_start_on_the_bounds_is_a_start_like_any_other():
    result = least_squares(lambda p: p[0] * T + p[1] - 500 * T - 200, [0, 0], bounds=(0, np.inf))
    assert_allclose(result.x, [500, 200])


@pytest.mark.parametrize("width", [0, 1e-15, 1e-9])
def test_equal_and_nearly_equal_bounds_fix_a_variable(width):
    counted = Recorded(fun)
    result = least_squares(counted, [2, 0.5], bounds=([0, 0.5], [9, 0.5 + width]))
    shape = model(T, 1, 0.5)
    assert result.success
    assert_allclose(result.x, [shape @ Y / (shape @ shape), 0.5], rtol=1e-7)
    assert np.ptp(counted.points, axis=0)[1] <= width * 1.01
    assert least_squares(fun, [2, 0.5], bounds=([2, 0.5], [2, 0.5])).success


def test_bounds_that_are_not_met_change_nothing():
    assert_array_equal(
        least_squares(fun, [2, 0.3], bounds=(0, 99)).x, least_squares(fun, [2, 0.3]).x
    )
