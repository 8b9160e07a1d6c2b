"""Ordinary inputs on which least-squares software goes wrong, each with the right answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pitfall_cases import T, decay, errors
from scipy.optimize import OptimizeWarning

import gnls

pytestmark = pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")

NOISE = 0.02 * np.cos(37.0 * np.arange(25) ** 2)


def line(t, slope, offset):
    return slope * t + offset


Y = decay(T, 4, 0.7)


def test_single_precision_model():
    """The difference step must clear the rounding of the model's own arithmetic."""
    found = gnls.curve_fit(lambda t, a, k: decay(t, a, k).astype(np.float32), T, Y, [2, 0.3])[0]
    assert_allclose(found, [4, 0.7], rtol=1e-4)


def test_tiny_start():
    """A start near zero says nothing about the size of the answer."""
    result = gnls.least_squares(lambda p: line(T, *p) - line(T, 5, 2), [1e-11, 1e-11])
    assert_allclose(result.x, [5, 2], rtol=1e-7)


def test_small_data():
    """No default tolerance may depend on the units of the residuals."""
    result = gnls.least_squares(lambda p: decay(T, *p) - 1e-12 * Y, [2e-12, 0.3])
    assert_allclose(result.x, [4e-12, 0.7], rtol=1e-7)


def test_small_parameter():
    """No default step may depend on the units of a parameter."""
    result = gnls.least_squares(lambda p: decay(1e-9 * T, p[0], 1 / p[1]) - Y, [2, 3e-9])
    assert_allclose(result.x, [4, 1e-9 / 0.7], rtol=1e-7)


def test_start_on_bounds():
    """A start on a bound is a start like any other."""
    found = gnls.curve_fit(line, T, line(T, 500, 200), [0, 0], bounds=(0, np.inf))[0]
    assert_allclose(found, [500, 200], rtol=1e-7)


def test_equal_bounds():
    """Equal bounds hold a parameter fixed."""
    result = gnls.least_squares(lambda p: decay(T, *p) - Y, [2, 0.7], bounds=([0, 0.7], [9, 0.7]))
    assert_allclose(result.x, [4, 0.7], rtol=1e-7)


def test_edge_of_the_domain():
    """A NaN at a trial point or a difference probe is something to step around."""
    result = gnls.least_squares(lambda p: (np.sqrt(1 - p[0]) - 0.5) * T, [1.0])
    assert_allclose(result.x, [0.75], rtol=1e-7)


def test_bad_row_is_named():
    """Data that cannot be used raises an error that says where."""
    with pytest.raises(ValueError, match=r"\b7\b"):
        gnls.curve_fit(decay, T, Y, [2, 0.3], sigma=np.where(np.arange(25) == 7, 0.0, 1.0))


def test_reused_buffer():
    """A callback may return the same array every time."""
    out = np.empty(25)
    result = gnls.least_squares(lambda p: np.subtract(decay(T, *p), Y, out=out), [2, 0.3])
    assert_allclose(result.x, [4, 0.7], rtol=1e-7)


def test_complex_data():
    """Complex residuals of real parameters count with both parts."""

    def response(w, gain, tau):
        return gain / (1 + 1j * w * tau)

    assert_allclose(gnls.curve_fit(response, T, response(T, 4, 0.7), [2, 0.3])[0], [4, 0.7], 1e-7)


def test_masked_data():
    """Masked points take no part, in the fit or in the degrees of freedom."""
    keep = ~np.isin(np.arange(25), [3, 11])
    masked = np.ma.masked_array(np.where(keep, Y + NOISE, -50), ~keep)
    got = gnls.curve_fit(decay, T, masked, [2, 0.3])
    want = gnls.curve_fit(decay, T[keep], (Y + NOISE)[keep], [2, 0.3])
    assert_allclose(np.r_[got[0], errors(got)], np.r_[want[0], errors(want)], rtol=1e-5)


def test_error_of_a_zero():
    """A parameter that comes out as zero still gets its true standard error."""
    u = np.linspace(-2, 2, 21)
    y = 7 + 0.03 * np.cos(5 * u)
    want = np.sqrt(np.diag(np.polyfit(u, y, 1, cov=True)[1]))
    assert_allclose(errors(gnls.curve_fit(line, u, y)), want, rtol=1e-4)


def test_undetermined_parameters():
    """What the data cannot determine gets a warning and an infinite error; the rest keep theirs."""
    with pytest.warns(OptimizeWarning):
        got = errors(gnls.curve_fit(lambda t, a, b, c: (a + b) * t + c, T, 3 * T + 1 + NOISE))
    assert np.isinf(got[:2]).all()
    assert 1e-3 < got[2] < 1e-2


def test_sparse_covariance():
    """A sparse Jacobian gives the same errors as a dense one."""
    got = gnls.curve_fit(decay, T, Y + NOISE, [2, 0.3], method="trf", jac_sparsity=np.ones((25, 2)))
    assert_allclose(errors(got), errors(gnls.curve_fit(decay, T, Y + NOISE, [2, 0.3])), rtol=1e-5)


def test_wrong_jacobian():
    """A trust region that has collapsed away from a minimum is a failure."""

    def wrong(p):
        return np.c_[-np.exp(-p[1] * T), T * decay(T, *p)]

    assert not gnls.least_squares(lambda p: decay(T, *p) - Y, [2, 0.3], wrong).success
