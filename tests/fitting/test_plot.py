"""What `plot` draws, and on which axes."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gnls import fit
from gnls.models import Constant, Exponential

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("Agg")
pyplot = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def line_of(axes, label):
    (line,) = [line for line in axes.lines if line.get_label() == label]
    return line.get_data()


def test_data_fit_band_components_and_residuals(data):
    result = fit(Exponential("decay_") + Constant(), *data, sigma=0.05)
    top, bottom = result.plot(xlabel="time")
    labels = {text.get_text() for text in top.get_legend().get_texts()}
    assert labels == {"data", "fit", "95% confidence band", "decay", "Constant()"}
    x, y = line_of(top, "fit")
    assert_allclose(y, result.predict(x))
    assert_allclose(line_of(top, "decay")[1] + line_of(top, "Constant()")[1], y)
    assert top.containers[0].has_yerr
    assert_allclose(bottom.lines[0].get_ydata(), data[1] - result.predict())
    assert bottom.get_xlabel() == "time"


def test_given_axes_are_used_and_returned(data):
    result = fit(Exponential(), *data)
    figure, axes = pyplot.subplots(3)
    pair = axes[1:]
    assert result.plot(axes[0]) is axes[0]
    assert result.plot(pair) is pair
    assert all(each.lines for each in axes)
    assert pyplot.get_fignums() == [figure.number]
    with pytest.raises(TypeError, match="`ax`"):
        result.plot(figure)


def test_complex_data_show_both_parts(data):
    result = fit(lambda x, a=1: a * np.exp(1j * x), data[0], 2 * np.exp(1j * data[0]))
    x, y = line_of(result.plot()[0], "fit, imaginary")
    assert_allclose(y, 2 * np.sin(x), atol=1e-9)


def test_a_model_that_takes_no_other_x_is_drawn_at_its_points(data):
    x, y = data
    for result in [fit(lambda t, a=1: a * t * x, x, y), fit(lambda t, a=1: a * t[0], [x, x], y)]:
        assert_allclose(line_of(result.plot()[0], "fit")[1], result.predict())


def test_a_failed_fit_is_drawn_as_one(data):
    top, _ = fit(Exponential(), *data, [1, 5], max_nfev=2).plot()
    assert top.get_legend().get_title().get_text() == "not converged"
    assert not top.collections


def test_without_matplotlib_the_error_names_the_extra(data, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"gnls\[plot\]"):
        fit(Exponential(), *data).plot()


def test_a_model_that_is_not_pointwise_is_drawn_at_the_data():
    def decay(t, a=1.0, k=1.0):
        return a * np.exp(-k * (t - t[0]))

    t = np.linspace(0, 10, 41)
    y = np.ma.array(decay(t, 5, 0.5), mask=t < 2)
    assert_allclose(line_of(fit(decay, t, y).plot()[0], "fit")[1], y.compressed())
