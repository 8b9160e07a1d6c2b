"""Neither the answer nor the verdict depends on units or offsets."""

import numpy as np
import pytest
from decay import ANSWER, COVARIANCE, START, T, Y, fun, jac
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gnls import curve_fit, least_squares

UNIT = st.floats(-9, 9).map(lambda exponent: 10**exponent)
UNITS = st.tuples(UNIT, UNIT).map(np.array)
METHOD = st.sampled_from(["auto", "mdtr", "dogleg", "ostr", "cgtr", "lctr"])


@settings(max_examples=150)
@given(UNIT, UNITS, METHOD, st.sampled_from(["exact", "2-point", "3-point", "cs"]), st.booleans())
def test_the_answer_and_its_errors(size, units, method, source, bounded):
    result = least_squares(
        lambda p: size * fun(p / units),
        START * units,
        (lambda p: size * jac(p / units) / units) if source == "exact" else source,
        (0, 10 * units) if bounded else (-np.inf, np.inf),
        method,
    )
    assert result.success
    assert_allclose(result.x / units, ANSWER, rtol=1e-7)
    assert_allclose(result.covariance() / np.outer(units, units), COVARIANCE, rtol=1e-5)


@settings(max_examples=30)
@given(UNIT, UNITS, METHOD)
def test_a_failure(size, units, method):
    result = least_squares(
        lambda p: size * fun(p / units),
        START * units,
        lambda p: -size * jac(p / units) / units,
        method=method,
    )
    assert result.status == -3


@settings(max_examples=50)
@given(UNIT, UNITS)
def test_a_start_at_zero(size, units):
    result = least_squares(lambda p: size * fun(p / units), [0, 0])
    assert_allclose(result.x / units, ANSWER, rtol=1e-7)


@pytest.mark.parametrize("size", [1e-200, 1e-100, 1e100, 1e200])
def test_residuals_whose_squares_are_out_of_range(size):
    result = least_squares(lambda p: size * fun(p), START, lambda p: size * jac(p))
    assert_allclose(result.x, ANSWER, rtol=1e-7)
    assert_allclose(result.fun, size * fun(result.x))
    assert_allclose(result.jac, size * jac(result.x))
    assert_allclose(result.covariance(), COVARIANCE, rtol=1e-6)


@pytest.mark.parametrize("offset", [1e3, 1.7e9])
def test_a_peak_at_a_unix_time(offset):
    def peak(t, height, centre, width):
        return height * np.exp(-(((t - centre) / width) ** 2))

    y = peak(T, 3, 3, 1) + Y / 50
    wanted, covariance = curve_fit(peak, T, y, [1, 2, 2])
    found, moved = curve_fit(peak, T + offset, y, [1, 2 + offset, 2])
    assert_allclose(found - [0, offset, 0], wanted, rtol=1e-6)
    assert_allclose(moved.diagonal(), covariance.diagonal(), rtol=1e-4)
