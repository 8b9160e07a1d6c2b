"""Data in the forms in which people have it."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pitfall_cases import T, decay, errors, right_or_objects

import gnls

pytestmark = pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")


SPOILT = np.isin(np.arange(25), [3, 11])


def values(result):
    return list(result.params.values())


def test_integer_column():
    """A pandas column of integers must fit as the same numbers in an array do."""
    x = np.arange(1, 21) * 10_000
    y = 1e-19 * (1.0 * x) ** 4 + 5

    def call():
        return gnls.curve_fit(lambda x, a, b: a * x**4 + b, pd.Series(x), y, [2e-19, 1])[0]

    right_or_objects(call, [1e-19, 5], 1e-6)


def test_integer_table():
    """Integer columns of a table must not overflow inside the model unnoticed."""
    table = pd.DataFrame({"speed": np.arange(0, 400, 20), "load": np.arange(20) % 5}, dtype="int16")
    y = 0.01 * (1.0 * table["speed"]) ** 2 + 3 * table["load"]

    def call():
        return values(
            gnls.fit(lambda d, a, b: a * d["speed"] ** 2 + b * d["load"], table, y, [1, 1])
        )

    right_or_objects(call, [0.01, 3], 1e-6)


def test_gap_in_a_table():
    """A NaN in a table of x is a point to leave out, as in an array, and no fault of the start."""
    table = pd.DataFrame({"u": T, "v": np.arange(25.0) % 4})
    y = 2 * table["u"] + 3 * table["v"]
    table.loc[7, "u"] = np.nan
    result = gnls.fit(lambda d, a, b: a * d["u"] + b * d["v"], table, y, [1, 1])
    assert_allclose(values(result), [2, 3], rtol=1e-7)
    assert result.n_points == 24


def test_index_order():
    """pandas labels that disagree must be lined up or refused, as `fit` does for xarray's."""
    table = pd.DataFrame({"t": T, "y": decay(T, 4, 0.7)}).iloc[7 * np.arange(25) % 25]
    right_or_objects(
        lambda: values(gnls.fit(decay, table["t"].sort_values(), table["y"], [2, 0.3])),
        [4, 0.7],
        1e-6,
    )


def test_fine_timestamps():
    """Exact nanosecond stamps must not be rounded to 240 ns by counting seconds from 1970."""
    stamps = np.datetime64("2024-05-01T12:00", "ns") + np.arange(20) * np.timedelta64(100, "ns")
    y = decay(np.arange(20), 40, 0.25)
    right_or_objects(
        lambda: gnls.fit(gnls.models.Exponential(), stamps, y).params["rate"], 2.5e6, 1e-4
    )


def test_covariance_of_one_point():
    """A 1-by-1 matrix for one point holds a variance, as larger ones do."""
    fit = gnls.curve_fit(lambda x, a: a * x, [3.0], [6.0], sigma=[[4.0]], absolute_sigma=True)
    assert_allclose(errors(fit), 2 / 3, rtol=1e-6)


def test_numerals():
    """Columns straight from `csv.reader`. SciPy takes them."""
    x, y = zip(*csv.reader(io.StringIO("0,1.5\n1,3.5\n2,5.5\n3,7.5\n")), strict=True)
    assert_allclose(gnls.curve_fit(lambda x, a, b: a * x + b, x, y)[0], [2, 1.5], rtol=1e-7)


def test_column_for_a_model():
    """A ready-made model must take a one-column table, as a plain function does."""
    table = pd.DataFrame({"t": T, "y": decay(T, 4, 0.7)})
    assert_allclose(
        values(gnls.fit(gnls.models.Exponential(), table[["t"]], table[["y"]])), [4, 0.7], 1e-6
    )


def test_nullable_batch():
    """`fit_many` must leave out pandas' NA, as `fit` does."""
    table = pd.DataFrame(decay(T, np.array([[4], [2]]), 0.7), dtype="Float64")
    table.iloc[0, 3] = pd.NA
    assert_allclose(gnls.fit_many(decay, T, table, [1, 1]).params["amplitude"], [4, 2], rtol=1e-6)


def test_astropy_mask():
    """A table column with blanks is a NumPy masked array, whose masked points are left out."""
    from astropy.table import MaskedColumn

    y = MaskedColumn(np.where(SPOILT, -99, decay(T, 4, 0.7)), mask=SPOILT)
    assert_allclose(gnls.curve_fit(decay, T, y, [2, 0.3])[0], [4, 0.7], rtol=1e-6)


def test_mixed_units():
    """A model in millivolts against data in volts must be converted or refused. SciPy raises."""
    import astropy.units as u

    def call():
        return gnls.curve_fit(
            lambda t, a, k: decay(t, a, k) * u.mV, T, decay(T, 4, 0.7) * u.V, [3000, 1]
        )[0]

    right_or_objects(call, [4000, 0.7], 1e-6)


def test_pint_data():
    """Angles in pint's degrees, which SciPy hands to the model and fits."""
    import pint

    degrees = np.arange(0.0, 360, 18)
    x, y = pint.UnitRegistry().Quantity(degrees, "deg"), 3 * np.cos(np.radians(degrees)) + 1
    assert_allclose(gnls.curve_fit(lambda x, a, b: a * np.cos(x) + b, x, y)[0], [3, 1], rtol=1e-6)
