"""Data as people have it, through each of the three calls that take data."""

import math
import pickle
from decimal import Decimal

import astropy.table
import astropy.time
import astropy.units as u
import numpy as np
import pandas as pd
import pint
import pytest
from astropy.utils.masked import Masked
from numpy.testing import assert_allclose

import gnls
from gnls import models

Q = pint.UnitRegistry().Quantity
T = np.arange(20.0)
SPOILT = np.isin(T, [3, 11])


def decay(t, a, k):
    return a * np.exp(-k * t)


Y = decay(T, 4, 0.3)


def by_curve_fit(model, x, y, p0, **keywords):
    popt, pcov = gnls.curve_fit(model, x, y, p0, nan_policy="omit", **keywords)
    return popt, np.sqrt(pcov.diagonal())


def by_name(function):
    def call(*arguments, **keywords):
        result = function(*arguments, **keywords)
        return [np.ravel([*each.values()]) for each in (result.params, result.stderr)]

    return call


@pytest.fixture(params=["curve_fit", "fit", "fit_many"])
def fitted(request):
    return by_curve_fit if request.param == "curve_fit" else by_name(getattr(gnls, request.param))


@pytest.mark.parametrize(
    "y",
    [
        [repr(v) for v in Y.tolist()],
        ["" if gap else repr(v) for gap, v in zip(SPOILT, Y.tolist(), strict=True)],
        [pd.NA if gap else Decimal(v) for gap, v in zip(SPOILT, Y, strict=True)],
        pd.Series(Y, dtype="Float64").mask(SPOILT),
        pd.Series(Y, dtype="category"),
        astropy.table.MaskedColumn(np.where(SPOILT, -99, Y), mask=SPOILT, unit="V"),
        Masked(np.where(SPOILT, -99, Y) * u.V, mask=SPOILT),
        Q(Y, "V"),
        [Y[0] * u.V, *(1e3 * v * u.mV for v in Y[1:])],
    ],
    ids=range(9),
)
def test_forms_of_y(fitted, y):
    assert_allclose(fitted(decay, T, y, [2, 0.2])[0], [4, 0.3], rtol=1e-6)


@pytest.mark.parametrize(
    "x",
    [
        pd.Series(T, dtype="category"),
        pd.Series(T.astype(str)),
        pd.Series(T, dtype="Int64").mask(SPOILT),
        Masked(np.where(SPOILT, -99, T), mask=SPOILT),
        astropy.table.MaskedColumn(np.where(SPOILT, -99, T), mask=SPOILT),
        Q(T, "s"),
        T * u.s,
    ],
    ids=range(7),
)
def test_forms_of_x(fitted, x):
    assert_allclose(fitted(decay, x, Y, [2, 0.2])[0], [4, 0.3], rtol=1e-6)
    assert_allclose(gnls.fit(models.Exponential(), x, Y).solution.x, [4, 0.3], rtol=1e-6)


TABLES = {
    "dict": dict,
    "frame": pd.DataFrame,
    "records": lambda columns: np.rec.fromarrays([*columns.values()], names=[*columns]),
    "astropy": astropy.table.Table,
}


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_integers_are_numbers_or_indices_as_the_model_needs(fitted, table):
    def model(d, a, b):
        return a * d["speed"] ** 2 + b * np.array([1.0, 5.0])[d["group"]]

    columns = {"speed": (20 * T).astype(np.int16), "group": T.astype(int) % 2}
    x = table(columns)
    y = 0.01 * (20 * T) ** 2 + 3 * (1 + 4 * (T % 2))
    assert_allclose(fitted(model, x, y, [1, 1])[0], [0.01, 3], rtol=1e-6)
    assert x["speed"].dtype == np.int16
    assert_allclose(gnls.fit(model, x, y, [1, 1]).predict(x), y)


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_only_gaps_that_the_model_reads_count(fitted, table):
    def model(d, a, k):
        return decay(d["t"], a, k)

    x = table({"t": np.where(SPOILT, np.nan, T), "remark": np.where(T > 5, np.nan, 1)})
    y = Y + 0.01 * np.cos(T**2)
    assert_allclose(
        fitted(model, x, y, [2, 0.2]), fitted(decay, T[~SPOILT], y[~SPOILT], [2, 0.2]), 1e-5
    )
    with pytest.raises(ValueError, match=r"xdata\['t'\]\[3\] is nan"):
        gnls.curve_fit(model, x, y)


def test_labels_stay_text():
    x = pd.DataFrame({"t": T, "kind": np.where(T % 2, "1", "2")})
    result = gnls.fit(lambda d, a, b: a * d.t + b * (d.kind == "1"), x, 2 * T + 3 * (T % 2))
    assert_allclose(result.solution.x, [2, 3])


@pytest.mark.parametrize("model", [decay, models.Exponential()])
@pytest.mark.parametrize("columns", ["t", ["t"]])
def test_tables_of_one_column(model, columns):
    table = pd.DataFrame({"t": T, "y": Y, "s": 1.0})
    result = gnls.fit(model, table[columns], table[["y"]], [2, 0.2], sigma=table[["s"]])
    assert_allclose(np.ravel(result.predict(table[columns])), Y)


def test_indexes_in_other_orders(fitted):
    x, y = pd.Series(T), pd.Series(Y, index=np.arange(20)[::-1])
    with pytest.warns(UserWarning, match="paired by position"):
        assert_allclose(fitted(decay, x, y, [2, 0.2])[0], [4, 0.3], rtol=1e-6)
    fitted(decay, x, pd.Series(Y, index=range(1, 21)), [2, 0.2])  # a lag is no mistake


@pytest.mark.parametrize("make", [u.Quantity, Q], ids=["astropy", "pint"])
def test_units_are_those_of_y(fitted, make):
    def model(t, a, k):
        return make(a, "mV") * np.exp(-make(k, "1/s") * t)

    found = fitted(
        model,
        make(1e3 * T, "ms"),
        make(Y, "V"),
        [3e3, 1],
        sigma=make(100, "mV"),
        absolute_sigma=True,
    )
    want = fitted(decay, T, Y, [3, 1], sigma=0.1, absolute_sigma=True)
    assert_allclose(found, np.multiply(want, [1e3, 1]), rtol=1e-5)
    with pytest.raises(ValueError, match="`sigma` must be in a unit that converts"):
        fitted(decay, T, make(Y, "V"), [1, 1], sigma=make(1, "s"))
    with pytest.raises(ValueError, match="The model must be in a unit that converts"):
        fitted(lambda t, a, k: make(decay(t, a, k), "s"), T, make(Y, "V"), [1, 1])


@pytest.mark.parametrize(
    ("y", "sigma"),
    [(Q(Y, "degC"), Q(0.18, "delta_degF")), (Q(Y, "K"), Q(0.1, "degC")), (Y * u.deg_C, 0.1 * u.K),
     (Y * u.ABmag, 100 * u.mmag), (Y * u.V, 1e4 * np.eye(20) * u.mV**2)],
    ids=range(5),
)  # fmt: skip
def test_sigma_is_a_difference(y, sigma):
    found = gnls.fit(decay, T, y, [1, 1], sigma=sigma, absolute_sigma=True)
    assert_allclose(
        found.covariance, gnls.fit(decay, T, Y, [1, 1], sigma=0.1, absolute_sigma=True).covariance
    )


@pytest.mark.parametrize("make", [u.Quantity, Q], ids=["astropy", "pint"])
def test_a_prediction_converts_its_x(make):
    result = pickle.loads(pickle.dumps(gnls.fit(models.Exponential(), make(T, "s"), make(Y, "V"))))
    assert_allclose(result.predict(make(1e3 * T, "ms")), Y)


def test_angles():
    def model(x, a):
        return a * np.cos(x)

    y = 3 * np.cos(np.radians(18 * T))
    assert_allclose(gnls.curve_fit(model, Q(18 * T, "deg"), y)[0], 3)
    with pytest.warns(UserWarning, match="bare numbers"):
        gnls.curve_fit(model, 18 * T * u.deg, y)


def test_nanosecond_stamps():
    stamps = np.datetime64("2024-05-01T12:00", "ns") + T.astype(int) * np.timedelta64(100, "ns")
    for x in stamps, pd.Series(stamps).dt.tz_localize("UTC"):
        result = gnls.fit(models.Exponential(), x, Y)
        assert_allclose(result.solution.x, [4, 3e6])
        assert_allclose(result.predict(x[5:]), Y[5:])
        assert "seconds from 2024-05-01T12:00" in str(result)
    assert_allclose(gnls.fit_many(models.Exponential(), stamps, [Y])[0].predict(stamps), Y)
    for function, x in (
        (gnls.fit, stamps),
        (gnls.curve_fit, stamps),
        (gnls.curve_fit, stamps.astype(int)),
    ):
        with pytest.warns(UserWarning, match="floats round it"):
            function(lambda t, a: a + 0 * t, x, Y)


def test_a_variance_for_one_point():
    pcov = gnls.curve_fit(lambda x, a: a * x, [3.0], [6.0], sigma=[[4.0]], absolute_sigma=True)[1]
    assert_allclose(pcov, 4 / 9)


def test_text_that_is_no_number(fitted):
    with pytest.raises(ValueError, match=r"\[1\] is 'n/a'"):
        fitted(decay, [0, 1, 2], ["1", "n/a", "3"], [1, 1])


def test_hints(fitted):
    with pytest.raises(TypeError, match=r"`np.exp` in place of `math.exp`"):
        fitted(lambda t, a: math.exp(a * t), T, Y, None)
    with pytest.raises(ValueError, match=r"np.inf.* leaves a point out.*poisson"):
        fitted(decay, T, Y, [1, 1], sigma=np.sqrt(T))


def test_hints_of_scipys_calls():
    with pytest.raises(ValueError, match=r"holds None.*np.inf"):
        gnls.curve_fit(decay, T, Y, bounds=([0, None], [9, 9]))
    with pytest.raises(RuntimeError, match="Raise `maxfev`"):
        gnls.curve_fit(decay, T, Y, [1, 1], maxfev=2)


def test_integers_that_are_labels(fitted):
    x = {"g": 100 + T.astype(int) % 2}
    found = fitted(
        lambda d, a, b: a * (d["g"].astype(str) == "101") + b, x, 5 * (T % 2) + 1, [0, 0]
    )
    assert_allclose(found[0], [5, 1])


def test_times_and_quantities():
    minutes, model = pd.to_timedelta(T, "min"), models.Exponential()
    assert gnls.fit(model, minutes, Y).predict(1 * u.min) == pytest.approx(Y[1])
    with pytest.raises(ValueError, match="holds times"):
        gnls.fit(model, T * u.min, Y).predict(np.timedelta64(1, "m"))
    forms = 30.0, 0.5 * u.min, pd.Timedelta("30s"), pd.DataFrame({"s": 30 + 0 * T})
    costs = [
        gnls.fit(model, minutes, Y + 0.1 * np.cos(T), sigma=0.1, sigma_x=each).cost
        for each in forms
    ]
    assert_allclose(costs, costs[0])


@pytest.mark.parametrize(
    "x",
    [
        astropy.time.Time("2024-01-01") + T * u.day,
        astropy.time.TimeDelta(T * u.day),
        np.arange(20).astype("M8[M]"),
    ],
    ids=range(3),
)
def test_other_times(x):
    assert gnls.fit(models.Linear(), x, T * (30.44 if isinstance(x, np.ndarray) else 1)).params[
        "slope"
    ] == pytest.approx(1 / 86400, rel=0.01)


def test_a_parameter_in_another_unit():
    model = models.Exponential() + models.Constant()
    gnls.fit(model, T * u.s, Y * u.V, fixed={"offset": 0.5 * u.V})
    with pytest.warns(UserWarning, match=r"fixed\['offset'\]` is in mV"):
        gnls.fit(model, T * u.s, Y * u.V, fixed={"offset": 0.5 * u.mV})


@pytest.mark.parametrize("form", [lambda days: days, pd.Series, lambda days: days - days[0]])
def test_times_count_in_seconds_for_a_function_that_needs_numbers(form):
    times = form(pd.date_range("2020-01-01", periods=20))
    result = gnls.fit(lambda t, a, b: a + b * t, times, 3.0 * np.arange(20), [0, 0])
    assert result.params["b"] == pytest.approx(3 / 86400)
    assert result.predict(times[:2]) == pytest.approx([0, 3], abs=1e-6)


def test_times_stay_for_a_function_that_reads_them():
    times = pd.Series(pd.date_range("2020-01-01", periods=20))
    result = gnls.fit(lambda t, a, b: a + b * t.dt.day, times, 3.0 * np.arange(20), [0, 0])
    assert result.params == pytest.approx({"a": -3, "b": 3})


@pytest.mark.parametrize("bound", [np.timedelta64(20, "m"), pd.Timestamp("2024-01-01")])
def test_a_time_is_no_bound(bound):
    with pytest.raises(ValueError, match=r"bounds\['sigma'\].*seconds"):
        gnls.fit(models.Gaussian(), T, T, bounds={"sigma": (None, bound)})
