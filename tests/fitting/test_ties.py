"""Ties, derived values and array parameters, against models that are written out."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import gnls
from gnls import models
from gnls.models import Constant, Function, Gaussian, Linear

X = np.linspace(0, 10, 120)
NOISE = 0.05 * np.random.default_rng(0).standard_normal(120)
PAIR = Gaussian("a_") + Gaussian("b_") + Constant()
Y = PAIR(X, 3, 4, 0.6, 2, 6.5, 0.6, 1) + NOISE
TIES = {"b_sigma": "a_sigma", "b_center": lambda a_center: a_center + 2.5}


def doublet(x, a_height, a_center, a_sigma, b_height, offset):
    return PAIR(x, a_height, a_center, a_sigma, b_height, a_center + 2.5, a_sigma, offset)


@pytest.mark.parametrize(
    "keywords", [{}, {"jac": "2-point"}, {"jac": PAIR.jacobian}, {"chunked": True}]
)
def test_ties_are_the_model_written_out(keywords):
    result, want = (
        gnls.fit(PAIR, X, Y, tied=TIES, **keywords),
        gnls.fit(doublet, X, Y, [3, 4, 1, 2, 1]),
    )
    pick = [0, 1, 2, 3, 1, 2, 4]
    assert_allclose(
        [*result.params.values()], want.solution.x[pick] + 2.5 * np.eye(7)[4], rtol=1e-6
    )
    assert_allclose(result.covariance, want.covariance[np.ix_(pick, pick)], rtol=1e-4, atol=1e-10)
    assert_allclose(result.band(X), want.band(X), rtol=1e-6)
    assert (result.dof, result.notes) == (want.dof, [])
    assert "tied to a_sigma" in str(result)
    profiles, wanted = (each.intervals(method="profile") for each in (result, want))
    assert_allclose(profiles["b_center"], np.add(wanted["a_center"], 2.5), rtol=1e-6)
    assert_allclose(result.model(X, **result.params), result.predict())


@pytest.mark.parametrize("heights", [(3, 0.3), (0.3, 3)])
@pytest.mark.parametrize("split", [-2.5, 0.9])
def test_the_search_finds_each_role(heights, split):
    truth = [heights[0], 5, 0.6, heights[1], 5 + split, 0.6, 1]
    y, ties = PAIR(X, *truth) + 4 * NOISE, TIES | {"b_center": lambda a_center: a_center + split}
    assert (
        gnls.fit(PAIR, X, y, tied=ties).cost <= 1.0001 * gnls.fit(PAIR, X, y, truth, tied=ties).cost
    )


def test_chains_and_several_sources():
    ties = {
        "b_height": lambda a_height, b_sigma: a_height * math.sqrt(b_sigma * 0.75),
        "b_sigma": "a_sigma",
    }
    result = gnls.fit(PAIR, X, Y, tied=ties)
    value, error = result.derive(lambda a_height, a_sigma: a_height * np.sqrt(0.75 * a_sigma))
    assert_allclose([result.params["b_height"], result.stderr["b_height"]], [value, error], 1e-6)
    assert "b_height" not in result.intervals(method="profile")
    with pytest.raises(ValueError, match="b_height is tied to several"):
        result.intervals(method="profile", names=["b_height"])
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.stderr, copy.intervals(), str(copy)) == (
        result.stderr,
        result.intervals(),
        str(result),
    )


def test_tied_to_what_is_fixed():
    result = gnls.fit(PAIR, X, Y, tied=TIES, fixed={"a_sigma": 0.6})
    assert (result.params["b_sigma"], result.stderr["b_sigma"]) == (0.6, 0)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (
            {"tied": {"a_sigma": "b_sigma", "b_sigma": lambda a_sigma: 1}},
            "_sigma → ._sigma → ._sigma",
        ),
        ({"tied": {"a_sigma": "a_sigma"}}, "a_sigma → a_sigma"),
        ({"tied": {"b_sigma": "a_sigma * 2"}}, r"`lambda a_sigma: a_sigma \* 2`"),
        ({"tied": {"b_sigma": lambda a_sgma: 1}}, "Did you mean 'a_sigma'"),
        ({"tied": {"c_sigma": "a_sigma"}}, "names 'c_sigma'"),
        ({"tied": {"b_sigma": 2.0}}, "name of a parameter or a function"),
        ({"tied": {"b_sigma": lambda a_sigma: [1, 2]}}, "must return 1 value"),
        ({"tied": ["b_sigma"]}, "mapping"),
        ({"tied": TIES, "bounds": {"b_sigma": (0, 1)}}, "cannot also"),
    ],
)
def test_mistakes(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gnls.fit(PAIR, X, Y, **keywords)


def test_derive():
    result = gnls.fit(PAIR, X, Y)
    gradient = np.array([result.params["a_sigma"], 0, result.params["a_height"], 0, 0, 0, 0])
    value, stderr = result.derive(lambda a_height, a_sigma: a_height * a_sigma)
    assert_allclose(
        [value, stderr**2], [gradient[0] * gradient[2], gradient @ result.covariance @ gradient]
    )
    curve, errors = result.derive(lambda **params: PAIR(X, **params))
    assert_allclose(curve + errors * result._errors.quantile(0.95), result.band()[1], rtol=1e-7)


def test_derive_from_what_is_undetermined():
    result = gnls.fit(lambda x, a, b: a * b * x, X, 2 * X + NOISE, [1, 1])
    want = gnls.fit(lambda x, a: a * x, X, 2 * X + NOISE).stderr["a"]
    assert result.derive(lambda a, b: a * b).stderr == pytest.approx(want)
    assert result.derive(lambda a, b: a / b).stderr == np.inf


@pytest.mark.parametrize(
    ("peak", "widths"),
    [
        (Gaussian(), [0.5]),
        (models.Lorentzian(), [0.5]),
        (models.Voigt(), [0.3, 0.2]),
        (models.PseudoVoigt(), [1, 0.4]),
        (models.TailedGaussian(), [0.2, 0.3, 0.7]),
    ],
)
def test_peaks_report_their_width_and_area(peak, widths):
    result = gnls.fit(peak, X, peak(X, 3, 4, *widths) + NOISE / 5)
    fine = np.linspace(0, 10, 200_001)
    above = fine[(curve := result.predict(fine)) > curve.max() / 2]
    assert result.derived["fwhm"].value == pytest.approx(np.ptp(above), abs=2e-4)
    area = sum(quad(result.predict, *ends)[0] for ends in ((-np.inf, 4), (4, np.inf)))
    assert result.derived["area"].value == pytest.approx(area, rel=1e-6)
    assert all(0 < stderr < 0.02 * value for value, stderr in result.derived.values())
    assert "fwhm" in str(result)
    assert "area" in result._repr_html_()


@pytest.mark.parametrize(
    ("model", "p0"),
    [
        (lambda x, c: np.polyval(c, x), {"c": np.ones(3)}),
        (lambda x, c: np.polyval(c, x), [[1, 1, 1]]),
        (lambda x, *c: np.polyval(c, x), np.ones(3)),
        (lambda x, *c: np.polyval(c, x), {"c": [1, 1, 1]}),
    ],
)
def test_arrays_are_polyfit(model, p0):
    result, (want, covariance) = gnls.fit(model, X, Y, p0), np.polyfit(X, Y, 2, cov=True)
    assert (result.names, result.derivatives) == (("c[0]", "c[1]", "c[2]"), "traced")
    assert_allclose(result.params["c"], want)
    assert_allclose(result.stderr["c"] ** 2, covariance.diagonal())
    assert result.params["c[1]"] == result.params["c"][1]
    assert_allclose(result.intervals(method="profile")["c"], result.intervals()["c"], rtol=1e-4)
    assert result.derive(lambda c: c.sum()).stderr ** 2 == pytest.approx(covariance.sum())
    assert_allclose(result.model(X, **result.params), result.predict())
    assert [*result.to_frame().index] == [*result.names]


def test_arrays_with_everything_else():
    def series(x, size, *c, rate=1.0):
        return size * np.exp(-rate * x) + np.polyval(c, x)

    y = series(X, 2, 0.1, 0.2, 0.1, 1) + NOISE
    keywords = {
        "fixed": {"c[3]": 1},
        "tied": {"c[2]": lambda c: c[0]},
        "bounds": {"c[1]": (0.25, 1)},
    }
    result = gnls.fit(series, X, y, [1, 1, 1, 1, 1, 1], **keywords)
    assert result.params["c"][1:].tolist() == [0.25, result.params["c"][0], 1]
    want = gnls.fit(lambda x, a, b, k: series(x, a, b, 0.25, b, 1, rate=k), X, y, [1, 1, 1])
    assert result.cost == pytest.approx(want.cost)


def test_a_matrix_among_ready_made_parts():
    def waves(x, w):
        return w[0] @ np.sin(np.outer([1, 2], x)) + w[1] @ np.cos(np.outer([1, 2], x))

    truth = np.array([[1, 2], [0.5, -1]])
    model, y = Function(waves, "f_") + Linear(), waves(X, truth) + X
    result = gnls.fit(model, X, y, {"f_w": np.zeros((2, 2))}, bounds={"f_w": (-3, [3, 4])})
    assert_allclose(result.params["f_w"], truth)


def test_the_jacobian_takes_arrays_too():
    result = gnls.fit(
        lambda x, c: np.polyval(c, x), X, Y, {"c": [1, 1]}, jac=lambda x, c: np.vander(x, len(c))
    )
    assert result.derivatives == "given"
    assert_allclose(result.params["c"], np.polyfit(X, Y, 1))


@pytest.mark.parametrize(
    ("p0", "keywords", "message"),
    [
        (None, {}, "`p0` must say how many"),
        ({"c": []}, {}, "empty"),
        ([1, np.nan], {}, r"p0\['c\[1\]'\]"),
        ([1, 1], {"bounds": {"c": ([0, 0, 0], 9)}}, "broadcast"),
        ([1, 1], {"fixed": {"c[2]": 0}}, r"names 'c\[2\]'"),
    ],
)
def test_mistakes_with_arrays(p0, keywords, message):
    with pytest.raises(ValueError, match=message):
        gnls.fit(lambda x, *c: np.polyval(c, x), X, Y, p0, **keywords)
