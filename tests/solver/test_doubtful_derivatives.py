"""Derivatives that look sound at the answer, but hide a way down or spoil the errors."""

import numpy as np
import pytest
from decay import ANSWER, COVARIANCE, START, STORAGES, T, Y, fun, jac, model, model_jacobian
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeWarning

from gnls import curve_fit, fit, fit_many, least_squares

pytestmark = pytest.mark.usefixtures("either_size")
MISMATCH = "does not match the function"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("first", "last"), [(1950, 2020), (400, 420)])
def test_differences_resolve_a_sextic_far_from_zero(first, last, seed):
    rng = np.random.default_rng(seed)
    x, centred = np.linspace(first, last, 60), np.linspace(-1, 1, 60)
    y = np.polyval(rng.standard_normal(7), centred) + 0.05 * rng.standard_normal(60)
    least = np.polyfit(centred, y, 6, full=True)[1][0] / 2
    result = least_squares(lambda p: np.polyval(p, x) - y, np.ones(7))
    assert result.success
    assert result.cost < 1.05 * least  # the terms cancel to about 14 digits


@pytest.mark.parametrize("combine", [np.add, np.multiply])
def test_long_differences_do_not_separate_redundant_parameters(combine):
    result = least_squares(lambda p: fun([combine(p[0], p[1]), p[2]]), [1, 2, 0.3])
    assert_allclose([combine(*result.x[:2]), result.x[2]], ANSWER, rtol=1e-7)
    with pytest.warns(OptimizeWarning, match=r"do not determine x\[0\], x\[1\]\."):
        assert_allclose(result.standard_errors()[2], COVARIANCE[1, 1] ** 0.5, rtol=1e-5)


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("factors", [[1, 2], [1.2, 1], [0.8, 0.8]])
def test_a_column_off_by_a_factor_is_reported(factors, storage):
    result = least_squares(fun, START, lambda p: STORAGES[storage](jac(p) * factors))
    assert result.success
    assert_allclose(result.x, ANSWER, rtol=1e-5)
    assert MISMATCH in result.message
    with pytest.warns(OptimizeWarning, match=MISMATCH):
        result.standard_errors()


@pytest.mark.parametrize("factor", [1, 2])
def test_a_curve_fit_says_whether_its_jacobian_spoils_the_errors(factor, recwarn):
    def derivatives(t, amplitude, rate):
        return model_jacobian(t, amplitude, rate) * [1, factor]

    report = " ".join(str(fit(model, T, Y, START, jac=derivatives)).split())
    assert (MISMATCH in report) == (factor != 1)
    curve_fit(model, T, Y, START, jac=derivatives)
    assert [MISMATCH in str(each.message) for each in recwarn] == [True] * (factor != 1)


@pytest.mark.parametrize("seed", range(20))
def test_a_kink_is_not_blamed_on_the_jacobian(seed):
    y = 1 + np.maximum(T - 3, 0) + np.random.default_rng(seed).standard_normal(len(T))
    result = least_squares(
        lambda p: p[0] + p[1] * np.maximum(T - p[2], 0) - y,
        [1, 1, 2.6],
        lambda p: np.c_[np.ones_like(T), np.maximum(T - p[2], 0), -p[1] * (p[2] < T)],
    )
    assert MISMATCH not in result.message


def test_rounding_is_not_blamed_on_the_jacobian():
    result = least_squares(lambda p: fun(p.astype(np.float32)), START, jac)
    assert result.success
    assert MISMATCH not in result.message


@pytest.mark.parametrize("tolerance", [{"ftol": 1e-8}, {"xtol": 1e-4}, {"gtol": 1e-6}])
def test_a_tolerance_does_not_turn_the_check_off(tolerance):
    assert MISMATCH in least_squares(fun, START, lambda p: jac(p) * [1, 1.05], **tolerance).message


@pytest.mark.parametrize("factor", [1, 2])
def test_a_batch_checks_the_jacobian_too(factor, recwarn):
    def derivatives(t, amplitude, rate):
        shape = np.exp(-rate * t)
        return np.stack([shape, -factor * amplitude * t * shape], axis=-1)

    results = fit_many(model, T, [Y, 2 * Y], START, jac=derivatives)
    assert [MISMATCH in str(each.message) for each in recwarn] == [True] * (factor != 1)
    assert (MISMATCH in results[1].message) == (factor != 1)
