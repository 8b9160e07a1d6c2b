"""Kinks, jumps, staircases, integrators, cancellation: the right answer or an honest failure."""

import numpy as np
import pytest
from decay import Recorded, T, model
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from gnls import least_squares, minimize


def noise(seed, size=T.size):
    return np.random.default_rng(seed).standard_normal(size)


@pytest.mark.parametrize("weight", [1e2, 1e4, 1e6])
@pytest.mark.parametrize("n", [2, 3, 4])
def test_a_steep_kink_is_followed_to_its_minimum(n, weight):
    basis, y = np.vander(T / 6, n), np.sin(T / 2) + 0.05 * noise(n)
    system = np.block([[basis.T @ basis, np.ones((n, 1))], [np.ones((1, n)), np.zeros((1, 1))]])
    best = np.linalg.solve(system, np.r_[basis.T @ y, 1])[:n]
    result = least_squares(lambda p: abs(basis @ p - y) + weight * abs(p.sum() - 1), np.zeros(n))
    assert result.success
    assert_allclose(2 * result.cost, np.sum((basis @ best - y) ** 2), rtol=max(1e-6, 3e-9 * weight))


@pytest.mark.parametrize("start", [1.1, 2.0, 5.3])
@pytest.mark.parametrize("rate", [0.0, 0.5])
def test_the_place_of_a_jump_is_found(start, rate):
    def onset(p):
        return np.where(p[0] > T, 0.0, p[1] * np.exp(-rate * (T - p[0])))

    y = onset([3.1, 4]) + 0.05 * noise(0)
    result = least_squares(lambda p: onset(p) - y, [start, 1])
    assert result.success
    assert 3 < result.x[0] <= 3.25


@pytest.mark.parametrize("tread", [0.1, 0.5, 1, 2])
@pytest.mark.parametrize("start", [[4, 0.3], [7, 0.9], [2, 0.5]])
def test_a_staircase_is_a_success_only_at_the_bottom(tread, start):
    y = np.round(model(T, 10, 0.5) / tread)
    result = least_squares(lambda p: np.round(model(T, *p) / tread) - y, start)
    assert result.success == (result.cost == 0)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(("first", "degree"), [(1990, 5), (1990, 7), (1990, 9), (1e5, 4), (1e4, 8)])
def test_a_polynomial_far_from_zero_is_right_or_fails(first, degree, exact):
    x, centred = first + np.arange(35.0), np.linspace(-1, 1, 35)
    y = np.sin(4 * centred) + 0.05 * noise(1, 35)
    jac = (lambda p: np.vander(x, degree + 1)) if exact else "2-point"
    result = least_squares(lambda p: np.polyval(p, x) - y, np.ones(degree + 1), jac)
    least = np.polyfit(centred, y, min(degree, 5), full=True)[1][0] / 2
    assert result.cost <= 1.5 * least or result.status < 0


@pytest.mark.parametrize("seed", range(20, 40))
def test_rounding_does_not_make_a_valley_level(seed):
    """With so few points, the residuals of a poor fit can pass for independent noise."""
    x, centred = 1e4 + np.arange(20.0), np.linspace(-1, 1, 20)
    y = np.sin(4 * centred) + centred + 0.05 * noise(seed, 20)
    result = least_squares(lambda p: np.polyval(p, x) - y, np.ones(6))
    assert result.cost <= 0.75 * np.polyfit(centred, y, 5, full=True)[1][0] or result.status < 0


@pytest.mark.parametrize("seed", range(4))
def test_an_integrator_gives_the_errors_of_the_smooth_function(seed):
    times = np.linspace(0, 15, 30)

    def populations(p, **tolerances):
        def rates(_, u):
            return [u[0] * (p[0] - p[1] * u[1]), u[1] * (p[3] * u[0] - p[2])]

        return solve_ivp(rates, (0, 15), [10, 5], t_eval=times, **tolerances).y.ravel()

    truth = np.array([1.1, 0.4, 0.4, 0.1])
    y = populations(truth, rtol=1e-9, atol=1e-9) + 0.3 * noise(seed + 4, 60)
    counted = Recorded(lambda p: populations(p) - y)
    result = least_squares(counted, [1, 0.35, 0.45, 0.11])
    assert result.success
    assert_allclose(result.standard_errors(), [0.04, 0.011, 0.015, 0.0036], rtol=0.6)
    assert_allclose(result.x, truth, rtol=0.15)


@pytest.mark.parametrize("phase", [0.0, 0.1])
@pytest.mark.parametrize("amplitude", [1e-2, 1e-5, 1e-7])
def test_a_faint_column_throws_no_variable_far(amplitude, phase):
    y = 2 * np.sin(T + 0.7) + 0.05 * noise(0)
    result = least_squares(
        lambda p: p[0] * np.sin(T + p[1]) - y,
        [amplitude, phase],
        lambda p: np.c_[np.sin(T + p[1]), p[0] * np.cos(T + p[1])],
    )
    assert result.cost < 0.05
    assert abs(result.x[1]) < 100


def test_a_hessian_that_is_undefined_at_the_minimizer_holds_nothing_up():
    def hessian(x):
        radius = np.linalg.norm(x)
        return (2 + 3 * radius) * np.eye(2) + 3 * np.outer(x, x) / radius

    result = minimize(
        lambda x: x @ x + (x @ x) ** 1.5,
        [1.0, 2.0],
        jac=lambda x: (2 + 3 * np.linalg.norm(x)) * x,
        hess=hessian,
    )
    assert result.success
    assert result.nit < 20


@pytest.mark.parametrize("tol", [1e-5, 1e-8])
def test_a_point_that_meets_tol_is_a_success(tol):
    def himmelblau(x):
        return (x[0] * x[1] * (1 - x[0]) * (1 - x[1] - x[0] * (1 - x[0]) ** 5)) ** 2

    result = minimize(himmelblau, [-1.2, 1], tol=tol)
    assert result.success
    assert np.abs(result.jac).max() <= tol
