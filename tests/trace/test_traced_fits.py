"""Fits from a tape: what they report, how exact they are, and the search that needs no start."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import nist
from trace_cases import START, TRUTH, X, Y, by_differences, peak

import gnls
from gnls import models


def exact_jacobian(x, height, centre, width, floor):
    u = (x - centre) / width
    shape = np.exp(-0.5 * u * u)
    return np.stack(
        [shape, height * shape * u / width, height * shape * u * u / width, 0 * u + 1], -1
    )


def opaque(model):
    log = []
    return lambda x, *p: (log.append(p), model(x, *p))[1]


def result_of(*arguments, **keywords):
    return gnls.curve_fit(*arguments, full_output=True, **keywords)[2]["result"]


@pytest.mark.parametrize(
    ("keywords", "word"),
    [
        ({}, "traced"),
        ({"jac": "auto"}, "traced"),
        ({"jac": "trace", "diff_step": 1e-6}, "traced"),
        ({"method": "cgtr", "loss": "huber", "normal_matrix": "implicit"}, "traced"),
        ({"jac": exact_jacobian}, "given"),
        *(({"jac": word}, "differences") for word in ("2-point", "3-point", "cs")),
        ({"diff_step": 1e-6}, "differences"),
        ({"jac_sparsity": np.ones((len(X), 4))}, "differences"),
    ],
)
def test_each_result_says_what_was_used(keywords, word):
    result, fitted = (
        result_of(peak, X, Y, START, **keywords),
        gnls.fit(peak, X, Y, START, **keywords),
    )
    many = gnls.fit_many(peak, X, [Y, Y], START, **keywords)
    for each in result, fitted, many, pickle.loads(pickle.dumps(result)):
        assert each.derivatives == word
    assert "derivatives" not in result
    assert_allclose([result.x, fitted.solution.x, many[1].solution.x], [result.x] * 3, 1e-5)


def test_ready_made_models_are_traced_unless_a_function_brings_its_own_derivatives():
    ready = models.Gaussian() + models.Constant()
    given = models.Function(peak, jac=exact_jacobian)
    for model, word in (ready, "traced"), (given, "given"), (models.Function(peak), "traced"):
        assert gnls.fit(model, X, Y, START).derivatives == word
        assert gnls.fit_many(model, X, [Y, Y], START, shared=model.names[1:2]).derivatives == word
    assert gnls.fit(given, X, Y, START, jac="trace").derivatives == "traced"
    assert gnls.fit(ready * (lambda x, k: np.exp(k * x)), X, Y, [*START, 0]).derivatives == "traced"


def test_insisting_on_a_stack_names_the_obstacle():
    with pytest.raises(ValueError, match=r"cannot trace.*branches on `b`"):
        gnls.fit_many(lambda x, a, b: a * x if b > 0 else x, X, [Y, Y], [1, 1], jac="trace")


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("unit", [1.0, 1e-150, 1e150])
@pytest.mark.parametrize("errors", ["none", "each", "some infinite", "covariance"])
def test_the_answer_is_stationary_to_rounding(unit, errors):
    deviations = np.linspace(1, 2, len(X))
    covariance = 0.5 ** abs(np.subtract.outer(X, X))
    sigma, whiten = {
        "none": (None, np.eye(len(X))),
        "each": (deviations, np.diag(1 / deviations)),
        "some infinite": (np.where(X > 2, np.inf, 1), np.diag(X <= 2)[X <= 2]),
        "covariance": (covariance, np.linalg.inv(np.linalg.cholesky(covariance))),
    }[errors]
    units = np.array([unit, 1, 1, unit])
    result = result_of(peak, X, unit * Y, units * START, sigma)
    values = result.x / units
    jacobian = whiten @ exact_jacobian(X, *values)
    assert result.derivatives == "traced"
    assert_allclose(result.jac * units / unit, jacobian, 1e-11, 1e-14)
    assert_allclose(
        np.linalg.lstsq(jacobian, whiten @ (peak(X, *values) - Y), None)[0], 0, atol=1e-12
    )


def test_polishing_goes_on_where_residuals_are_large():
    t = np.arange(1.0, 21) / 5  # Brown and Dennis's problem, on which Gauss–Newton alone diverges

    def model(t, a, b, c, d):
        return (a + t * b - np.exp(t)) ** 2 + (c + d * np.sin(t) - np.cos(t)) ** 2

    found = [result_of(model, t, 0 * t, start).x for start in ([25, 5, -5, -1], [-9, 9, 1, 1])]
    assert_allclose(*found, 1e-10)


@pytest.mark.data("nist")
def test_nist_to_nine_digits():
    for data in nist.datasets():
        for start in data.starts:
            found = gnls.curve_fit(data.model, data.x, data.y, start)[0]
            assert nist.digits(found, data.certified) >= 9, data.name


def test_a_parameter_that_acts_through_a_step_is_still_found():
    def step(x, place, low, high):
        return np.where(x < place, low, high)

    y = step(X, 1.1, 0, 2) + 0.01 * np.cos(40 * X)
    for jac, word in ("auto", "differences"), ("trace", "traced"):
        result = gnls.fit(step, X, y, [0.2, 0, 1], jac=jac)
        assert (result.success, result.derivatives) == (True, word)
        assert 1.0 < result.params["place"] <= 1.25


def test_a_column_that_is_zero_but_for_rounding_moves_nothing():
    def spot(xy, height, a, b, angle):
        u, v = (
            xy[0] * np.cos(angle) + xy[1] * np.sin(angle),
            xy[1] * np.cos(angle) - xy[0] * np.sin(angle),
        )
        return height * np.exp(-((u / a) ** 2) - (v / b) ** 2)

    xy = np.indices((9, 9), float).reshape(2, -1) - 4
    result = gnls.fit(spot, xy, spot(xy, 3, 1.5, 2.5, 0.6), [2, 2, 2, 0.3])
    assert result.cost < 1e-25
    assert abs(result.params["angle"]) < np.pi


@pytest.mark.parametrize("kind", [np.int32, np.float32, list, "series", "masked", "complex"])
def test_data_of_any_type_give_the_fit_that_differences_do(kind):
    x, y = np.arange(len(X)), Y
    if kind == "series":
        x = pytest.importorskip("pandas").Series(x, index=x[::-1])
    elif kind == "masked":
        y = np.ma.masked_where(x == 3, y + 100 * (x == 3))
    else:
        x, y = (
            (x, y + 0j)
            if kind == "complex"
            else (np.asarray(x, kind) if kind is not list else list(x), y)
        )
    found, expected = (result_of(peak, x, y, [2, 9, 4, 0], jac=jac) for jac in ("auto", "2-point"))
    assert found.derivatives == ("differences" if kind == "complex" else "traced")
    assert_allclose(found.x, expected.x, 1e-7)


def test_columns_of_a_table_are_traced():
    table = pytest.importorskip("pandas").DataFrame({"x": X, "y": Y})
    result = gnls.least_squares(lambda p: peak(table.x.values, *p) - table["y"], START)
    assert result.derivatives == "traced"
    assert_allclose(result.jac, by_differences(peak, X, result.x), 1e-7, 1e-9)


@pytest.mark.parametrize("loss", ["linear", "soft_l1"])
def test_threads_change_no_bit_of_a_stack(loss):
    random = np.random.default_rng(1)
    y = Y + 0.05 * random.standard_normal((3300, len(X)))
    y[::50, 4], y[7] = np.nan, 0.05 * random.standard_normal(len(X))
    one, three = (
        gnls.fit_many(peak, X, y, START, workers=k, loss=loss, fixed={"floor": 0.5}) for k in (1, 3)
    )
    assert one.derivatives == "traced"
    assert_array_equal(one._array, three._array)
    alone = gnls.fit(peak, X, y[50], START, loss=loss, fixed={"floor": 0.5})
    for name in one.names:
        assert_allclose(
            [one.params[name][50], one.stderr[name][50]],
            [alone.params[name], alone.stderr[name]],
            1e-4,
        )


def test_fits_on_threads_share_a_program():
    def scaled(factor):
        return gnls.curve_fit(peak, X, factor * Y, START)[0]

    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(scaled, range(1, 40))), [*map(scaled, range(1, 40))])


def test_a_traced_model_need_not_broadcast():
    def normalized(x, area, centre, width):
        shape = peak(x, 1, centre, width, 0)
        return area * shape / shape.sum()

    truth = np.array([[2, 0.3, 0.5], [5, 1, 0.8]])
    results = gnls.fit_many(normalized, X, [normalized(X, *each) for each in truth], [1, 0.5, 1])
    assert_allclose(np.transpose(list(results.params.values())), truth, 1e-9)


FAR = np.linspace(400, 700, 120)
NOISE = np.random.default_rng(2).standard_normal(len(FAR))


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (peak, [5e4, 612, 9, 1e3]),
        (lambda x, a, m, g, c: c - a / (1 + ((x - m) / g) ** 2), [2e-6, 480, 12, 7e-6]),
        (lambda x, a, w, p: a * np.sin(w * x + p), [3, 0.083, 1]),
        (lambda x, a, b: a * np.log(b - x), [3, 760]),  # which is undefined at the default start
    ],
)
def test_no_start_is_needed(model, truth):
    clean = model(FAR, *truth)
    noise, order = 0.02 * np.ptp(clean) * NOISE, np.random.default_rng(0).permutation(len(FAR))
    result = result_of(model, FAR[order], (clean + noise)[order])
    assert 2 * result.cost <= noise @ noise


def test_a_given_jacobian_is_used_after_the_search():
    y = peak(FAR, 50, 612, 9, 1) + NOISE
    result = result_of(peak, FAR, y, jac=exact_jacobian, bounds=([0, -1e3, 0, -9], 1e3))
    assert result.derivatives == "given"
    assert 2 * result.cost <= NOISE @ NOISE


def test_a_fit_that_was_right_or_cannot_be_traced_is_left_alone():
    for y in (
        Y,
        peak(X, *TRUTH),
        Y + 0.3 * np.sin(5 * X),
    ):  # the last has structure, whatever the start
        found, expected = result_of(peak, X, y), result_of(peak, X, y, np.ones(4))
        for field in expected:
            assert_array_equal(found[field], expected[field])
    wrapped, y = opaque(peak), peak(X, 9, -1.6, 0.1, 0)
    for model, jac in (lambda x, a, b, c, d: wrapped(x, a, b, c, d), None), (peak, "2-point"):
        found, expected = (result_of(model, X, y, p0, jac=jac) for p0 in (None, np.ones(4)))
        assert_array_equal(found.x, expected.x)


def test_a_corner_on_a_bound_hides_no_way_down():
    def vee(x, slope, centre, floor):
        return slope * np.abs(x - centre) + floor

    x = np.linspace(0, 5, 61)
    y = vee(x, 2, 2, 1) + 0.01 * np.cos(40 * x)
    assert_allclose(gnls.curve_fit(vee, x, y, [1, 0, 1], bounds=(0, np.inf))[0], [2, 2, 1], 0.01)
    many = gnls.fit_many(vee, x, [y, y], [1, 0, 1], bounds={"centre": (0, 5), "slope": (0, 9)})
    assert_allclose(many.params["centre"], 2, 0.01)
    assert_allclose(gnls.least_squares(lambda p: np.abs(p) - 1, [0.0], bounds=(-5, 0)).x, -1)


def test_a_power_of_zero_has_no_slope_where_it_jumps():
    def stretched(x, a, t, b):
        return a * np.exp(-((x / t) ** b))

    x = np.linspace(0, 5, 61)
    assert_allclose(
        gnls.curve_fit(stretched, x, stretched(x, 2, 1.5, 0.7), [1, 1, 0])[0], [2, 1.5, 0.7]
    )


@pytest.mark.parametrize(
    ("fun", "n"),
    [
        (lambda p: p[0] * np.sin(p[1] * X)[np.arange(10_000) % len(X)] - 0.1, 2),
        (lambda p: p + p.sum() - 101 + 0.1 * np.sin(p).mean(), 100),
    ],
)
def test_what_is_slower_to_trace_goes_by_differences(fun, n):
    assert gnls.least_squares(fun, np.ones(n), max_nfev=3).derivatives == "differences"
