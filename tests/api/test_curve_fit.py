import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import xarray as xr
from decay import ANSWER, COVARIANCE, EXACT, START, T, Y, model, model_jacobian
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import OptimizeWarning

from gnls import curve_fit

pytestmark = pytest.mark.usefixtures("either_size")
SIGMA = np.linspace(0.5, 2, 25)
CORRELATED = 0.6 ** abs(np.subtract.outer(range(25), range(25))) * np.outer(SIGMA, SIGMA)
KEPT = ~np.isin(np.arange(25), [3, 11])


def line(t, slope, offset):
    return slope * t + offset


def assert_same_fit(found, wanted, rtol=1e-6):
    assert_allclose(found[0], wanted[0], rtol=rtol)
    assert_allclose(found[1], wanted[1], rtol=10 * rtol)


@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("sigma", [None, 0.3, SIGMA, CORRELATED])
@pytest.mark.parametrize("jac", [None, lambda t, *_: np.c_[t, t**0]])
def test_a_line_agrees_with_generalized_least_squares(sigma, absolute, jac):
    noise = sigma if np.ndim(sigma) == 2 else np.eye(25) * (1 if sigma is None else sigma) ** 2
    design, weight = np.c_[T, T**0], np.linalg.inv(noise)
    inverse = np.linalg.inv(design.T @ weight @ design)
    values = inverse @ design.T @ weight @ Y
    misfit = design @ values - Y
    variance = 1 if absolute else misfit @ weight @ misfit / 23
    found = curve_fit(line, T, Y, sigma=sigma, absolute_sigma=absolute, jac=jac)
    assert_same_fit(found, (values, inverse * variance))


@pytest.mark.parametrize(
    "convert",
    [list, tuple, pd.Series, xr.DataArray, np.ma.masked_array, lambda a: a.astype(object)],
)
def test_data_as_people_have_it(convert):
    found = curve_fit(model, convert(T), convert(Y), convert(np.array(START)), convert(T * 0 + 2))
    assert_same_fit(found, (ANSWER, COVARIANCE))


def test_integers_and_single_precision():
    counts = np.array([200, 120, 75, 44, 27, 16], np.uint8)
    wanted = curve_fit(model, np.arange(6.0), counts.astype(float), [100.0, 1.0])
    assert_same_fit(curve_fit(model, np.arange(6, dtype=np.uint8), counts, [100, 1]), wanted)
    assert_allclose(curve_fit(model, T.astype("f4"), Y.astype("f4"), START)[0], ANSWER, rtol=1e-6)
    found = curve_fit(lambda t, a, k: model(t, a, k).astype("f4"), T, Y, START)
    assert_same_fit(found, (ANSWER, COVARIANCE), rtol=1e-4)


def test_several_independent_variables_and_an_image():
    def plane(xy, a, b, c):
        return a * xy[0] + b * xy[1] + c

    grid = np.meshgrid(np.arange(4.0), np.arange(5.0))
    assert_allclose(curve_fit(plane, grid, plane(grid, 2, 3, 5))[0], [2, 3, 5])
    table = pd.DataFrame({0: grid[0].ravel(), 1: grid[1].ravel()})
    assert_allclose(curve_fit(plane, table, plane(table, 2, 3, 5))[0], [2, 3, 5])


@pytest.mark.parametrize("sigma", [SIGMA, CORRELATED])
@pytest.mark.parametrize("jac", [None, model_jacobian])
@pytest.mark.parametrize("hidden_in", ["masked y", "masked x", "nan y", "nan x", "pandas"])
def test_missing_points_take_no_part(hidden_in, jac, sigma):
    kept_sigma = sigma[KEPT] if sigma.ndim == 1 else sigma[np.ix_(KEPT, KEPT)]
    wanted = curve_fit(model, T[KEPT], Y[KEPT], START, kept_sigma)
    x, y = {
        "masked y": (T, np.ma.masked_array(np.where(KEPT, Y, np.nan), ~KEPT)),
        "masked x": (np.ma.masked_array(np.where(KEPT, T, -50), ~KEPT), Y),
        "nan y": (T, np.where(KEPT, Y, np.nan)),
        "nan x": (np.where(KEPT, T, np.nan), Y),
        "pandas": (T, pd.Series(Y, dtype="Float64").where(KEPT)),
    }[hidden_in]
    policy = None if hidden_in.startswith("masked") else "omit"
    assert_same_fit(curve_fit(model, x, y, START, sigma, jac=jac, nan_policy=policy), wanted)


def test_a_point_with_an_infinite_sigma_is_no_degree_of_freedom():
    wanted = curve_fit(model, T[KEPT], Y[KEPT], START)
    assert_same_fit(curve_fit(model, T, Y, START, np.where(KEPT, 1, np.inf)), wanted)
    masked = np.ma.masked_array(Y, ~KEPT)
    assert_same_fit(curve_fit(model, T, masked, START, jac_sparsity=np.ones((25, 2))), wanted)


def test_a_mask_that_depends_on_the_parameters_is_refused():
    with pytest.raises(ValueError, match=r"residual\[0\] was masked"):
        curve_fit(lambda t, a, b: a * np.ma.log(t + b), T, np.log(T + 2), [1, -0.1])


def test_columns_reach_the_model_as_they_are_and_times_as_numbers():
    groups = pd.Series(np.arange(25) % 2)
    means = curve_fit(lambda g, a, b: np.array([a, b])[g.values], groups, Y)[0]
    assert_allclose(means, [Y[::2].mean(), Y[1::2].mean()])
    days = np.datetime64("2020-01-01") + np.arange(25)
    assert_allclose(curve_fit(line, days, Y, [[1], [1]])[0][0], np.polyfit(4 * T, Y, 1)[0])


def test_complex_data_counts_with_both_parts():
    def response(w, gain, tau):
        return gain / (1 + 1j * w * tau)

    def parts(z):
        return np.r_[z.real, z.imag]

    z = response(T, 4, 0.7) + (Y - EXACT) + 1j * (Y - EXACT)[::-1]
    wanted = curve_fit(lambda w, *p: parts(response(w, *p)), T, parts(z), START, np.tile(SIGMA, 2))
    assert_same_fit(curve_fit(response, T, z, START, SIGMA), wanted)


def test_a_parameter_that_is_zero_has_its_true_error():
    u = np.linspace(-2, 2, 21)
    y = 7 + 0.03 * np.cos(5 * u)
    wanted = np.polyfit(u, y, 1, cov=True)[1]
    assert_allclose(curve_fit(line, u, y)[1].diagonal(), wanted.diagonal(), rtol=1e-6)


@pytest.mark.parametrize(
    "extra", [{}, {"jac_sparsity": np.ones((25, 3))}, {"bounds": (-50, 50)}, {"method": "cgtr"}]
)
def test_only_the_undetermined_parameters_get_infinite_errors(extra):
    with pytest.warns(OptimizeWarning, match=r"determine a \(popt\[0\]\), b \(popt\[1\]\)\."):
        _, pcov = curve_fit(lambda t, a, b, k: model(t, a * b, k), T, Y, [1, 2, 1], **extra)
    assert np.isinf(pcov.diagonal()[:2]).all()
    assert_allclose(pcov[2, 2], COVARIANCE[1, 1], rtol=1e-5)


def test_a_sparse_jacobian_gives_the_errors_of_an_ill_conditioned_fit():
    wanted = np.polyfit(T, Y, 1, cov=True)[1][0, 0] / 60**2
    pcov = curve_fit(line, 1.7e9 + 60 * T, Y, jac_sparsity=np.ones((25, 2)))[1]
    assert_allclose(pcov[0, 0], wanted, rtol=1e-3)


def test_no_degrees_of_freedom_leave_the_noise_unknown():
    with pytest.warns(OptimizeWarning, match="no more residuals than parameters"):
        assert np.isinf(curve_fit(line, [0, 1], [1, 3])[1]).all()
    pcov = curve_fit(line, [0, 1], [1, 3], absolute_sigma=True)[1]
    assert_allclose(pcov, [[2, -1], [-1, 1]], rtol=1e-8)


def test_a_fixed_parameter_has_no_error_and_costs_no_freedom():
    popt, pcov = curve_fit(model, T, Y, bounds=([0, 0.7], [9, 0.7]))
    alone = curve_fit(lambda t, a: model(t, a, 0.7), T, Y)
    assert_same_fit((popt, pcov), ([alone[0][0], 0.7], np.diag([alone[1].item(), 0])))


def test_a_failure_raises_and_keeps_its_best_point():
    with pytest.raises(RuntimeError, match="Optimal parameters not found") as caught:
        curve_fit(model, T, Y, START, maxfev=3)
    assert caught.value.result.cost < np.sum((model(T, *START) - Y) ** 2) / 2


def test_minpacks_keywords_and_output():
    popt, _, info, message, status = curve_fit(
        model,
        T,
        Y,
        START,
        jac=lambda *a: model_jacobian(*a).T,
        col_deriv=True,
        diag=[1, 2],
        factor=10,
        epsfcn=1e-12,
        full_output=True,
    )
    assert_allclose(popt, ANSWER, rtol=1e-6)
    assert_array_equal(info["fvec"], model(T, *popt) - Y)
    r, columns = np.triu(info["fjac"].T[:2]), model_jacobian(T, *popt)[:, info["ipvt"]]
    assert_allclose(r.T @ r, columns.T @ columns)
    assert (message, status) == (info["result"].message, info["result"].status)


def test_tolerances_mean_what_they_do_for_minpack():
    fit = (model, T, 1e-9 * Y, [2e-9, 0.3])
    wanted = scipy.optimize.curve_fit(*fit, gtol=1e-6, xtol=1e-6)[0]
    assert_allclose(curve_fit(*fit, gtol=1e-6, xtol=1e-6)[0], wanted, rtol=1e-5)


def at(index, value, array):
    return np.where(np.arange(25) == index, value, array)


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"ydata": at(7, np.nan, Y)}, ValueError, r"ydata\[7\] is nan.*omit"),
        ({"xdata": at(7, np.inf, T)}, ValueError, r"xdata\[7\] is inf"),
        ({"ydata": at(7, np.nan, Y), "nan_policy": "raise"}, ValueError, r"ydata\[7\]"),
        ({"ydata": Y * np.nan, "nan_policy": "omit"}, ValueError, "no points left"),
        ({"ydata": []}, ValueError, "`ydata` must not be empty"),
        ({"ydata": Y[:, None]}, ValueError, r"\(25, 1\).*\(25,\)"),
        ({"ydata": Y[1:]}, ValueError, r"\(24,\).*\(25,\)"),
        ({"sigma": at(7, 0, SIGMA)}, ValueError, r"sigma\[7\] is 0"),
        ({"sigma": np.inf}, ValueError, "no points left.*infinite `sigma`"),
        ({"sigma": SIGMA[1:]}, ValueError, r"`sigma`.*\(24,\)"),
        ({"sigma": np.diag(at(7, -1, SIGMA))}, ValueError, "positive definite.*row 7"),
        ({"sigma": np.triu(CORRELATED)}, ValueError, "symmetric"),
        ({"p0": [1, np.nan]}, ValueError, r"p0\[1\] is nan"),
        ({"f": lambda t, *p: t, "p0": None}, ValueError, "Give `p0`"),
        ({"f": lambda t, a, k: None}, ValueError, "model must return numbers"),
        ({"nan_policy": "skip"}, ValueError, "nan_policy"),
        ({"maxiter": 5}, TypeError, "maxiter"),
    ],
)
def test_bad_input_is_named(changes, error, words):
    with pytest.raises(error, match=words):
        curve_fit(**{"f": model, "xdata": T, "ydata": Y, "p0": START} | changes)


def test_a_model_cannot_change_the_callers_data():
    def shifting(t, a, b):
        t *= 1
        t[0] = 0.0
        return a * t + b

    x = T + 1
    curve_fit(shifting, x, Y)
    assert_array_equal(x, T + 1)


def shifting(x, centre, height):
    x -= centre
    return height / (1 + x * x)


def shifting_jacobian(x, centre, height):
    x -= centre
    return np.column_stack([2 * height * x / (1 + x * x) ** 2, 1 / (1 + x * x)])


@pytest.mark.parametrize("kind", [np.array, pd.Series])
@pytest.mark.parametrize("given", [{}, {"jac": shifting_jacobian}, {"workers": 2}])
def test_a_model_may_change_its_x(kind, given):
    x, y = kind(T.copy()), 3 / (1 + (T - 2) ** 2)
    assert_allclose(curve_fit(shifting, x, y, [0, 1], **given)[0], [2, 3])
    assert_array_equal(x, T)


def test_a_model_may_begin_to_change_its_x_late():
    def onset(x, height, start, width):
        x[x < start] = start
        return height * (1 - np.exp((start - x) / width))

    x = np.linspace(1, 10, 80)
    assert_allclose(curve_fit(onset, x, onset(x.copy(), 3, 3, 1.5), [2, 0.9, 8])[0], [3, 3, 1.5])


def test_a_model_may_change_a_wide_x():
    def shifted(x, centre, slope):
        x -= centre
        return slope * x.sum(axis=0)

    x = np.random.default_rng(0).random((6, 20))
    assert_allclose(curve_fit(shifted, x, shifted(x.copy(), 2, 3), [0, 1])[0], [2, 3])


def test_a_convolution_gets_all_of_x_when_points_are_left_out():
    def blurred(t, amplitude, rate):
        return np.convolve(model(t, amplitude, rate), [0.2, 0.5, 0.3])[: len(t)]

    y, early = blurred(T, 5, 0.5), T < 1
    assert_allclose(curve_fit(blurred, T, y, START, np.where(early, np.inf, 1))[0], [5, 0.5])
    assert_allclose(curve_fit(blurred, T, np.ma.array(y, mask=early), START)[0], [5, 0.5])


def test_labelled_axes_of_one_length_span_an_image():
    def spot(axes, height, across, down):
        return height * np.exp(-((axes[0] - across) ** 2) - (axes[1] - down) ** 2 / 2)

    axes = tuple(xr.DataArray(np.linspace(-3, 3, 15), dims=dim) for dim in "xy")
    image = spot(axes, 3, 0.5, -1)
    assert_allclose(curve_fit(spot, axes, image, [1, 0, 0])[0], [3, 0.5, -1])
    with pytest.raises(ValueError, match="model returned has dimensions"):
        curve_fit(spot, axes, image.T, [1, 0, 0])
    with pytest.raises(ValueError, match="meshgrid"):
        curve_fit(spot, [axis.values for axis in axes], image.values, [1, 0, 0])


def test_a_structured_x_reaches_the_model():
    x = np.rec.fromarrays([T], names="t")
    assert_allclose(curve_fit(lambda x, a, k: model(x["t"], a, k), x, Y, START)[0], ANSWER)
