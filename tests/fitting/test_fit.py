"""The arguments of `fit`, and what becomes of its result."""

import copy
import math
import pickle
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gnls import curve_fit, fit, fit_many
from gnls.models import Constant, Exponential, Function, Gaussian, PowerLaw


def decay(x, a=2.0, rate=1.0, floor=0.0):
    return a * np.exp(-rate * x) + floor


def scalar_decay(x, a=2.0, rate=1.0, floor=0.0):
    return a * math.exp(-rate * x) + floor


@pytest.mark.parametrize("model", [decay, np.vectorize(scalar_decay), Exponential() + Constant()])
def test_agrees_with_curve_fit(model, data):
    popt, pcov = curve_fit(decay, *data, [2, 1, 0])
    result = fit(model, *data)
    assert_allclose(list(result.params.values()), popt, rtol=1e-7)
    assert_allclose(result.covariance, pcov, rtol=1e-5)


def test_starts_come_from_p0_and_then_from_defaults(data):
    calls = []

    def watched(x, a=2.0, rate=1.0, floor=0.0):
        calls.append((a, rate, floor))
        return decay(x, a, rate, floor)

    fit(watched, *data, {"rate": 0.5}, bounds={"floor": (0.1, None)})
    assert calls[0] == (2, 0.5, 0.1)


def test_every_way_to_hold_a_parameter_gives_the_smaller_model(data):
    smaller = fit(partial(decay, rate=0.7), *data)
    assert smaller.names == ("a", "floor")
    for how in [
        {"fixed": {"rate": 0.7}},
        {"fixed": ["rate"], "p0": [1, 0.7, 1]},
        {"bounds": {"rate": (0.7, 0.7)}},
    ]:
        result = fit(decay, *data, **how)
        assert (result.params["rate"], result.stderr["rate"], result.dof) == (0.7, 0, 28)
        assert_allclose(result.covariance[::2, ::2], smaller.covariance, rtol=1e-6)
        assert result.aic == pytest.approx(smaller.aic)


def test_missing_points_are_no_degrees_of_freedom(data):
    x, y = data
    lost = np.arange(30) % 7 == 0
    expected = fit(decay, x[~lost], y[~lost]).stderr
    for result in [
        fit(decay, x, np.where(lost, np.nan, y)),
        fit(decay, np.where(lost, np.nan, x), y),
        fit(decay, x, np.ma.masked_array(y, lost)),
        fit(decay, x, np.ma.masked_array(y, lost), jac_sparsity=np.ones((30, 3))),
        fit(decay, x, y, sigma=np.where(lost, np.inf, 1)),
    ]:
        assert result.stderr == pytest.approx(expected)
        assert "25 (5 more left out)" in str(result)


def test_replicates_may_be_rows(data):
    x, y = data
    model = Exponential() + Constant()
    rows, flat = fit(model, x, [y, y + 0.1]), fit(model, np.r_[x, x], np.r_[y, y + 0.1])
    assert rows.stderr == pytest.approx(flat.stderr)


def test_times_count_in_seconds_whatever_their_unit(data):
    days, y = np.datetime64("2020-01-01") + np.arange(30).astype("m8[D]"), data[1]
    per_day = fit(Exponential(), range(30), y)
    for x in (days, days - days[0]):
        result = fit(Exponential(), x, y)
        assert result.params["rate"] * 86_400 == pytest.approx(per_day.params["rate"])
        finer = x + np.timedelta64(0, "ns")
        for new in (finer, list(finer)):
            assert_allclose(result.predict(new), per_day.predict(), rtol=1e-6)
        assert_allclose(result.band(finer[3]), per_day.band(3), rtol=1e-6)


def test_a_failure_is_a_result(data):
    result = fit(decay, *data, max_nfev=2)
    assert not result.success
    assert np.isnan([*result.stderr.values(), *result.intervals(method="profile")["a"]]).all()
    assert "NOT CONVERGED" in str(result)
    assert "max_nfev" in result.notes[0]


def test_a_callback_sees_only_the_fit(data):
    seen = []
    result = fit(decay, *data, callback=seen.append)
    result.intervals(method="profile")
    assert len(seen) == result.solution.nit


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"p0": {"rat": 1}}, ValueError, "`p0` names 'rat'.* a, rate, floor. Did you mean 'rate'"),
        ({"bounds": {"b": (0, 1)}}, ValueError, "`bounds` names 'b'"),
        ({"fixed": {"b": 1}}, ValueError, "`fixed` names 'b'"),
        ({"p0": [1, 2]}, ValueError, "one value for each"),
        ({"p0": {"a": np.nan}}, ValueError, r"p0\['a'\]` must be finite"),
        ({"p0": {"a": 5}, "bounds": {"a": (0, 1)}}, ValueError, "within its bounds"),
        ({"fixed": {"a": 5}, "bounds": {"a": (0, 1)}}, ValueError, "within its bounds"),
        ({"fixed": {"a": True}}, TypeError, "the value to hold"),
        ({"bounds": (0, 1)}, TypeError, "mapping by name"),
        ({"bounds": {"a": 1}}, ValueError, "a pair"),
        ({"bounds": {"a": (2, 1)}}, ValueError, "leave room"),
        ({"rate": 1}, TypeError, "keyword argument 'rate'"),
        ({"p0": {"rate": -1e4}}, ValueError, "not finite at x = 0.17.* rate = -10000"),
        ({"y": [1, 2]}, ValueError, "shape of the data"),
        ({"y": [np.nan] * 30, "nan_policy": "raise"}, ValueError, r" y\[0\] is nan"),
        ({"model": Function(decay, jac=lambda *_: np.ones((30, 2)))}, ValueError, "a column for"),
        ({"model": Function(decay, jac=lambda *_: np.ones((9, 3)))}, ValueError, r"`jac`.*\(9, 3"),
        ({"model": Gaussian}, TypeError, r"Gaussian\(\)"),
        ({"model": Gaussian(), "fixed": ["sigma"]}, ValueError, "gives a value"),
        ({"model": Gaussian(), "x": np.ones((2, 30))}, ValueError, "one real number"),
        ({"model": PowerLaw(), "x": np.arange(-1, 29)}, ValueError, r"x\[0\] is -1"),
    ],
)
def test_mistakes(data, arguments, error, message):
    with pytest.raises(error, match=message):
        fit(**{"model": decay, "x": data[0], "y": data[1], **arguments})


def test_a_wrong_name_in_a_result_lists_the_right_ones(data):
    with pytest.raises(KeyError, match="a, rate, floor"):
        fit(decay, *data).params["k"]


def test_a_result_pickles(data):
    result = fit(Exponential() + Constant(), *data, loss="huber", f_scale=0.1)
    twin = pickle.loads(pickle.dumps(result))
    assert str(twin) == str(result)
    assert_array_equal(twin.band([1, 2]), result.band([1, 2]))


def test_a_result_pickles_without_a_lambda(data):
    result = fit(lambda x, a=1: a * x, *data)
    twin = pickle.loads(pickle.dumps(result))
    assert (str(twin), twin.intervals(), twin.notes) == (str(result), result.intervals(), [])
    with pytest.raises(RuntimeError, match="without its model"):
        twin.predict(1)
    assert copy.deepcopy(result).predict(1) == copy.copy(result).predict(1) == result.params["a"]


def test_to_frame(data):
    pytest.importorskip("pandas")
    result = fit(decay, *data, fixed={"floor": 0.5})
    frame = result.to_frame(0.9)
    assert frame["value"].to_dict() == result.params
    assert frame["stderr"].to_dict() == result.stderr
    assert tuple(frame.loc["a", ["low", "high"]]) == result.intervals(0.9)["a"]
    assert list(frame["fixed"]) == [False, False, True]


def test_importing_loads_no_heavy_package():
    code = "import gnls, sys; print({'matplotlib', 'pandas', 'scipy.stats'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_function_that_changes_its_x_spoils_no_other_part():
    def peak(x, centre, height):
        x -= centre
        return height / (1 + x * x)

    x = np.linspace(0, 6, 40)
    y = 3 / (1 + (x - 2) ** 2) + 2 * np.exp(-x)
    result = fit(Function(peak) + Function(lambda x, a: a * np.exp(-x)), x, y, {"centre": 1.5})
    assert_allclose(list(result.params.values()), [2, 3, 2])


@pytest.mark.parametrize("start", [None, [1, 1]])
def test_a_running_sum_is_fitted_across_a_gap_in_y(start):
    def total(x, a, k):
        return np.cumsum(a * np.exp(-k * x), axis=-1)

    x = np.linspace(0, 6, 40)
    whole, sigma = total(x, 5, 0.5), 1 + x
    y = np.where((x > 1) & (x < 2), np.nan, whole)
    result = fit(total, x, y, start, sigma=sigma, absolute_sigma=True)
    assert_allclose(result.predict(), whole)
    assert len(result.residuals) == result.n_points == np.isfinite(y).sum()
    noise = (result.band(kind="prediction")[1] - whole) ** 2 - (result.band()[1] - whole) ** 2
    assert_allclose(np.sqrt(noise), 1.96 * sigma, rtol=0.02)
    many = fit_many(total, x, [y, whole], start)
    assert_allclose(many.params["a"], 5)
    assert many[0].chi_square < 1e-12


@pytest.mark.parametrize("kind", ["numpy", "index", "series", "zoned", "xarray", "list", "dates"])
def test_every_kind_of_date_serves_a_ready_made_model(kind):
    pd, xr = pytest.importorskip("pandas"), pytest.importorskip("xarray")
    days, y = pd.date_range("2020-01-01", periods=20), 3 * np.exp(-np.arange(20) / 5)
    kinds = {"numpy": days.values, "index": days, "series": pd.Series(days)}
    kinds |= {"zoned": days.tz_localize("UTC"), "xarray": xr.DataArray(days.values)}
    kinds |= {"list": list(days.tz_localize("UTC").to_pydatetime()), "dates": days.date}
    result = fit(Exponential(), kinds[kind], y)
    assert_allclose(result.params["rate"], 1 / (5 * 86400))
    for new in kinds.values():
        assert_allclose(result.predict(new), y)
    assert_allclose(result.predict(days[3]), y[3])


@pytest.mark.parametrize("call", [fit, fit_many])
def test_labelled_x_must_be_in_the_order_of_y(call):
    xr, t = pytest.importorskip("xarray"), np.linspace(0, 5, 20)
    y = xr.DataArray(np.exp(-t), {"t": t})
    with pytest.raises(ValueError, match="`x` and `y` have different coordinates along 't'"):
        call(Exponential(), y.t, y[::-1])


def test_labelled_dimensions_must_be_in_the_order_of_y():
    xr, a = pytest.importorskip("xarray"), np.linspace(0, 1, 6)
    z = xr.DataArray(2 * a[:, None] + 3 * a**2, {"a": a, "b": a})

    def plane(x, p=1.0, q=1.0):
        return p * x[0] + q * x[1] ** 2

    grid = xr.broadcast(z.a, z.b)
    assert_allclose(list(fit(plane, grid, z, sigma=1 + z).params.values()), [2, 3])
    for x, y, sigma in [(grid, z.T, None), (z.a, z, None), (grid, z, 1 + z.T)]:
        with pytest.raises(ValueError, match="not the last ones of the data"):
            fit(plane, x, y, sigma=sigma)
    with pytest.raises(ValueError, match="different coordinates along 'a'"):
        fit(plane, (z.a, z.b), z[::-1])


@pytest.mark.parametrize("power", [np.power, np.emath.power])
def test_the_model_need_not_be_real_where_y_is_missing(power):
    def law(x, a=1.0, b=0.5):
        return a * power(x, b)

    x = np.arange(-2.5, 20)
    y = np.where(x < 0, np.nan, 2 * np.sqrt(abs(x)) + 0.02 * np.sin(7 * x))
    expected = fit(law, x[3:], y[3:]).stderr["a"]
    assert_allclose(fit(law, x, y).stderr["a"], expected, rtol=1e-6)
    assert_allclose(fit_many(law, x, [y, y]).stderr["a"], expected, rtol=1e-4)
