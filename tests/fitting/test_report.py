"""The report: its rounding, its remarks and its HTML."""

import numpy as np
import pytest

from gnls import fit
from gnls.fitting.report import with_error
from gnls.models import Constant, Exponential, Gaussian, Linear


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.23456, 0.0564, "1.235 ± 0.056"),
        (1.23456, 0.0996, "1.23 ± 0.10"),
        (6181.3, 23.3, "6181 ± 23"),
        (-0.001, 2.0, "0.0 ± 2.0"),
        (123456, 7890, "(1.235 ± 0.079)e+05"),
        (-4.0131e-9, 2.6e-11, "(-4.013 ± 0.026)e-09"),
        (1700000000.1234, 0.011, "1700000000.123 ± 0.011"),
        (2.0, 1e-30, "2.0 ± 1.0e-30"),
        (2.0, 0.0, "2 ± 0"),
        (2.0, np.inf, "2 ± inf"),
    ],
)
def test_a_value_is_rounded_to_its_error(value, error, text):
    assert with_error(value, error) == text


def test_a_sound_fit_has_no_notes(data):
    result = fit(Exponential() + Constant(), *data, sigma=0.05, absolute_sigma=True)
    assert result.notes == []
    assert with_error(result.params["rate"], result.stderr["rate"]) in str(result)


@pytest.mark.parametrize(
    ("shift", "options", "words"),
    [
        (1000, {}, "correlated: slope and intercept (-1.0000)"),
        (0, {"sigma": 0.01, "absolute_sigma": True}, "improbably large"),
        (0, {"sigma": 10, "absolute_sigma": True}, "improbably small"),
        (0, {"loss": "huber", "f_scale": 50}, "Set it to about the size of the noise"),
    ],
)
def test_notes(data, shift, options, words):
    (note,) = fit(Linear(), data[0] + shift, data[1], **options).notes
    assert words in note


def test_html_escapes_names(data):
    html = fit(Linear("<b>") + Constant(), *data)._repr_html_()
    assert "<b>" not in html
    assert "&lt;b&gt;slope" in html
    assert "undetermined" in html


def test_a_peak_between_the_points_is_remarked_on():
    x, model = np.linspace(0, 8, 40), Gaussian() + Constant()
    noise = np.random.default_rng(1).normal(1, 0.1, 40)
    blank = fit(model, x, noise)
    assert abs(blank.params["height"]) > 1
    assert "too few points" in " ".join(blank.notes)
    assert f"{blank.params['height']:.3g} ±" in repr(blank)
    assert not fit(model, x, noise + model(x, 3, 4, 0.25, 0)).notes
