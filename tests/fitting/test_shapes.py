"""The shapes of spectroscopy, kinetics and imaging, and convolution, against their definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import gnls
from gnls import models
from gnls.models import Constant, Convolved, Gaussian, Lorentzian, TailedGaussian

X = np.linspace(0, 10, 101)
PLANE = np.array(np.meshgrid(np.linspace(0, 10, 15), np.linspace(0, 8, 12)))
SKEWED = np.array([1.0, 5, 9, 6, 3, 1])


def both_tails(x):
    right, left = (
        stats.exponnorm.pdf(s * (x - 4), t / 0.3, 0, 0.3) for s, t in ((1, 0.9), (-1, 0.4))
    )
    return 3 * (0.9 * right + 0.4 * left) / 1.3


def tilted(x):
    turn = np.array([[np.cos(0.5), -np.sin(0.5)], [np.sin(0.5), np.cos(0.5)]])
    spot = stats.multivariate_normal([4, 3], turn @ np.diag([4, 1]) @ turn.T)
    return 3 * spot.pdf(np.moveaxis(x, 0, -1)) / spot.pdf([4, 3])


CASES = [
    (
        models.PseudoVoigt(),
        [3, 4, 2, 0.3],
        lambda x: 0.9 / (1 + (x - 4) ** 2) + 2.1 * 0.5 ** (x - 4) ** 2,
    ),
    (
        TailedGaussian(side="right"),
        [3, 4, 0.3, 0.9],
        lambda x: 3 * stats.exponnorm.pdf(x, 3, 4, 0.3),
    ),
    (
        TailedGaussian(side="left"),
        [3, 6, 0.3, 0.9],
        lambda x: 3 * stats.exponnorm.pdf(-x, 3, -6, 0.3),
    ),
    (TailedGaussian(), [3, 4, 0.3, 0.4, 0.9], both_tails),
    (models.Step(), [3, 4, -0.7], lambda x: 3 * stats.norm.sf(x, 4, 0.7)),
    (models.Hill(), [3, 2, 2.5], lambda x: 3 * x**2.5 / (2**2.5 + x**2.5)),
    (models.MichaelisMenten(), [3, 2], lambda x: 3 * x / (2 + x)),
    (
        models.StretchedExponential(),
        [3, 0.5, 0.6],
        lambda x: 3 * stats.weibull_min.sf(x, 0.6, 0, 2),
    ),
    (
        models.DampedSine(),
        [3, 1.2, 1, 0.4],
        lambda x: (3 * np.exp((2.4j * np.pi - 0.4) * x + 1j)).imag,
    ),
    (
        models.Gaussian2D(),
        [3, 4, 3, 2, 1],
        lambda x: 3 * np.exp(-((x[0] - 4) ** 2) / 8 - (x[1] - 3) ** 2 / 2),
    ),
    (models.Gaussian2D(rotated=True), [3, 4, 3, 2, 1, 0.5], tilted),
    (
        Convolved(Lorentzian(), Gaussian()),
        [3, 4, 0.3, 0.5],
        lambda x: 0.9 * np.pi * special.voigt_profile(x - 4, 0.5, 0.3),
    ),
    (
        Convolved(Gaussian(), SKEWED),
        [3, 4, 0.3],
        lambda x: np.convolve(Gaussian()(x, 3, 4, 0.3), SKEWED / 25, "same"),
    ),
]
each_case = pytest.mark.parametrize(
    ("model", "values", "truth"), CASES, ids=[repr(c[0]) for c in CASES]
)


def x_for(model):
    return PLANE if isinstance(model, models.Gaussian2D) else X


@each_case
def test_values_and_derivatives(model, values, truth):
    x = x_for(model)
    assert_allclose(model(x, *values), truth(x), rtol=1e-10, atol=1e-14)
    steps = 1e-5 * np.eye(len(values))
    differences = [(model(x, *values + step) - model(x, *values - step)) / 2e-5 for step in steps]
    assert_allclose(model.jacobian(x, *values), np.stack(differences, axis=-1), atol=1e-5)


@each_case
@pytest.mark.parametrize(("unit_x", "unit_y"), [(1e-9, 1e12), (1e7, -1e-15)])
def test_no_start_in_any_units(model, values, truth, unit_x, unit_y):
    x = x_for(model)
    noise = 0.03 * np.random.default_rng(0).standard_normal(truth(x).shape)
    want = gnls.fit(model + Constant(), x, truth(x) + 1 + noise, [*values, 1])
    result = gnls.fit(model + Constant(), x * unit_x, (truth(x) + 1 + noise) * unit_y)
    assert result.success
    assert result.cost / unit_y**2 == pytest.approx(want.cost, rel=1e-6)


@each_case
def test_many_curves(model, values, truth):
    x = x_for(model).reshape(2, -1) if x_for(model) is PLANE else X
    y = np.outer([1, 2], truth(x))
    for p0 in None, values:
        assert_allclose(gnls.fit_many(model, x, y, p0).params[model.names[0]], [3, 6], rtol=1e-6)


@pytest.mark.parametrize("tails", [(0, 0), (1e-7, 1e-300), (1e-3, 1e3)])
def test_tails_do_not_overflow(tails):
    x = np.r_[-1e9, np.linspace(-50, 50, 11), 1e9]
    assert np.isfinite(TailedGaussian().jacobian(x, 1, 0, 1, *tails)).all()
    if max(tails) < 1e-6:
        assert_allclose(TailedGaussian()(x, 1, 0, 1, *tails), stats.norm.pdf(x), rtol=1e-5)


@pytest.mark.parametrize(
    "x", [X, X[::-1], np.sort(np.random.default_rng(0).uniform(0, 10, 60)), 4.2]
)
def test_a_kernel_with_offsets_at_any_x(x):
    offsets, inner = np.linspace(0.5, 1.5, 6), Gaussian() + models.Linear()
    want = SKEWED @ inner(np.add.outer(-offsets, x), 3, 4, 0.5, 0.2, 1) / 25
    assert_allclose(Convolved(inner, (offsets, SKEWED))(x, 3, 4, 0.5, 0.2, 1), want, rtol=1e-6)


def test_a_fit_keeps_the_spacing_of_its_kernel():
    model = Convolved(Gaussian("a_") + Gaussian("b_"), SKEWED)
    result = gnls.fit(model, X, model(X, 3, 3, 0.3, 2, 7, 0.5))
    assert_allclose(result.solution.x, [3, 3, 0.3, 2, 7, 0.5])
    assert_allclose(result.predict(np.linspace(0, 10, 301))[::3], result.predict(), atol=1e-9)
    assert_allclose(sum(result.components().values()), result.predict())
    assert [*result.components()] == ["a", "b"]


def test_a_steep_model_is_not_lost_in_rounding():
    model = Convolved(models.Exponential(), Gaussian())
    assert_allclose(model(X, 1, 3, 1), np.exp(4.5 - 3 * X), rtol=1e-6)


def test_your_own_function_under_a_late_response():
    def onset(t, size, life):
        return size * np.exp(-np.maximum(t, 0) / life) * (t > -1e-9)

    response = np.exp(-(((X - 2) / 0.3) ** 2))
    y = np.convolve(onset(X, 50, 1.5), response / response.sum())[:101]
    assert_allclose(gnls.fit(Convolved(onset, (X, response)), X, y, [9, 1]).solution.x, [50, 1.5])


def test_a_decay_from_its_onset():
    response, inner = np.exp(-(((X - 2) / 0.3) ** 2)), models.StretchedExponential()
    y = np.convolve(inner(X, 50, 0.7, 0.8), response / response.sum())[:101]
    assert_allclose(
        gnls.fit(Convolved(inner, (X, response), onset=0), X, y).solution.x, [50, 0.7, 0.8]
    )
    with pytest.raises(ValueError, match="onset=0"):
        gnls.fit(Convolved(inner, (X, response)), X, y)


def test_a_line_that_the_kernel_cannot_resolve():
    y = models.Voigt()(X, 1, 5.01, 0.3, 0.008)
    assert "too narrow" in str(
        gnls.fit(Convolved(Lorentzian(), Gaussian()), X, y, [50, 5, 0.01, 0.3])
    )


@pytest.mark.parametrize("unit", [1e-15, 1e3])
def test_a_product_with_a_fixed_factor_in_any_units(unit):
    model = models.Step() * models.Exponential() + Constant()
    result = gnls.fit(model, X, unit * model(X, 1, 1.2, 0.2, 9, 0.4, 1), fixed={"height": 1})
    assert_allclose(result.solution.x, [1, 1.2, 0.2, 9 * unit, 0.4, unit], rtol=1e-6)


def test_a_small_spot_in_a_large_image():
    plane, model = np.meshgrid(np.arange(400.0), np.arange(300.0)), models.Gaussian2D() + Constant()
    image = np.random.default_rng(0).normal(model(plane, 3, 310, 40, 2, 3, 1), 0.3)
    assert_allclose(gnls.fit(model, plane, image).solution.x, [3, 310, 40, 2, 3, 1], rtol=0.1)


def test_the_search_avoids_peaks_that_cancel():
    x = np.linspace(0, 100, 300)
    band = 10 * np.maximum(1 - abs(x - 50) / 25, 0) + 0.003 * np.random.default_rng(
        0
    ).standard_normal(300)
    result = gnls.fit(sum(map(Gaussian, "abcde")) + Constant(), x, band)
    assert max(abs(result.params[name + "height"]) for name in "abcde") < 20


def test_a_real_dip_in_a_peak_is_still_found():
    model, truth = Gaussian("a_") + Gaussian("b_"), [10, 5, 1, -8, 5.1, 0.7]
    y = model(X, *truth) + 0.05 * np.random.default_rng(0).standard_normal(101)
    assert gnls.fit(model, X, y).cost == pytest.approx(gnls.fit(model, X, y, truth).cost)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TailedGaussian(side="up"), "`side`"),
        (lambda: Convolved(Gaussian(), [1, np.nan]), r"kernel\[1\] is nan"),
        (lambda: Convolved(Gaussian(), [0, 0]), "positive sum"),
        (lambda: Convolved(Gaussian(), np.ones((3, 3))), "shape"),
        (lambda: Convolved(Gaussian(), Gaussian()), "prefix"),
        (lambda: gnls.fit(Convolved(Gaussian(), SKEWED), X**2, X), "evenly spaced"),
        (lambda: gnls.fit(models.Hill(), X - 1, X), r"x\[0\] is -1"),
        (lambda: gnls.fit(models.Gaussian2D(), X, X), "pair of arrays"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("points", [100, 101])
def test_an_onset_under_a_modelled_kernel_is_the_integral(points):
    x, model = np.linspace(0, 10, points), models.Exponential(origin=2)
    exact = models.TailedGaussian(side="right")(x, 1 / 1.5, 2, 0.3, 1 / 1.5)
    assert_allclose(Convolved(model, models.Gaussian(), onset=2)(x, 1, 1.5, 0.3), exact, atol=5e-4)


def test_an_onset_under_a_measured_kernel_bears_a_rounded_axis():
    x = np.arange(256) * 12.5 / 256
    response = np.exp(-0.5 * ((x - 2) / 0.1) ** 2)
    y = np.convolve(np.exp(-0.8 * x), response / response.sum())[:256]
    model = Convolved(models.Exponential(), (x.round(3), response), onset=0)
    assert_allclose(gnls.fit(model, x.round(3), y).solution.x, [1, 0.8], 1e-3)
