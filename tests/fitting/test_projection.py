"""Variable projection, against plain linear least squares."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gnls.api.curve_data import curve_data
from gnls.fitting.problem import CurveProblem
from gnls.fitting.starts.projection import Projection, VariableProjection
from gnls.fitting.starts.recordings import Recordings
from gnls.models import Constant, Exponential, Linear
from gnls.problem.bounds import Box


def solved(model, guesses, x, y, sigma):
    data, box = curve_data(x, y, sigma, True, None), Box.everywhere(len(model.names))
    projection = VariableProjection(data, Recordings(CurveProblem(model, data, box, {})))
    projection.linear = {part.prefix + name for part in model.parts() for name in part.linear}
    return projection.solved(model, guesses, box, model.parts()[0])


@pytest.mark.parametrize("unit", [1e-100, 1.0, 1e100])
def test_each_guess_gets_its_best_linear_parameters(data, unit):
    (x, y), rates = data, np.array([0.3, 0.8, 2.0])
    sigma, guesses = 1 + x, np.ones((3, 4))
    guesses[:, 1] = rates / unit
    filled, residuals = solved(Exponential() + Linear(), guesses, x * unit, y, sigma)
    for rate, values, residual in zip(rates, filled, residuals, strict=True):
        matrix = np.column_stack([np.exp(-rate * x), x, np.ones(len(x))]) / sigma[:, None]
        expected = np.linalg.lstsq(matrix, y / sigma, rcond=None)[0]
        assert_allclose(values[[0, 2, 3]] * [1, unit, 1], expected, 1e-8)
        assert_allclose(residual, y / sigma - matrix @ expected, atol=1e-10)


def test_columns_that_coincide_or_overflow_spoil_no_other_guess(data):
    x, y = data
    guesses = np.array([[1, 0.0, 1], [1, -1e3, 1], [1, 0.8, 1]])
    with np.errstate(all="ignore"):
        filled, residuals = solved(Exponential() + Constant(), guesses, x, y, 1.0)
    assert_allclose(residuals[0], y - y.mean(), atol=1e-8)
    assert np.abs(filled[0]).max() < 2 * y.mean()
    assert np.isnan(residuals[1]).all()
    assert_allclose(filled[2], [3, 0.8, 0.5], 0.05)


def test_each_curve_picks_its_own_row_of_a_grid(data):
    x, _ = data
    grid, weights = np.exp(-np.outer([0, 0.5, 1, 2], x)), np.ones((2, len(x)))
    curves = np.array([3 * grid[3] + 1, 5 - 2 * grid[1]])
    with np.errstate(all="ignore"):  # the first row is the background itself
        best = Projection([weights]).best_addition(grid, weights, curves, -9, 9)
    assert best.tolist() == [3, 1]
