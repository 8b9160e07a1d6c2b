"""Saved results: what comes back, and what a bad file gets."""

import json
import os
import pickle
from functools import cache

import astropy.units
import numpy as np
import pandas as pd
import pint
import pytest
from numpy.testing import assert_allclose
from saved_cases import CASES, FUNCTIONS, PEAKS, X, Y, own_function, polynomial, ready_made

import gnls
from gnls import models
from gnls.fitting.saved.text import array, as_array


@cache
def fitted(case):
    return case()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.json"


def bits(result):
    numbers = [result.solution.x, result.covariance, result.correlation, result.cost, result.aic]
    numbers += [*result.stderr.values(), result._problem.data.y, *result.intervals().values()]
    return [np.array(each).tobytes() for each in numbers]


@pytest.mark.parametrize("case", CASES)
def test_round_trip(case, path):
    result = fitted(case)
    result.save(path)
    json.loads(text := path.read_text(), parse_constant=pytest.fail)
    bare, whole = gnls.load(path), gnls.load(str(path), model=FUNCTIONS.get(case))
    for loaded in bare, whole, pickle.loads(pickle.dumps(bare)):
        assert bits(loaded) == bits(result)
        assert (str(loaded), loaded._repr_html_()) == (str(result), result._repr_html_())
        assert (loaded.message, loaded.solution.nfev) == (result.message, result.solution.nfev)
        assert repr(loaded.minima) == repr(result.minima)
        loaded.save(path)
        assert json.loads(path.read_text())["data"] == json.loads(text)["data"]
    x = X if case.__name__ == "chunked" else None
    assert whole.predict(x).tobytes() == result.predict(x).tobytes()
    assert_allclose(whole.band(x, kind="prediction"), result.band(x, kind="prediction"), rtol=1e-7)


@pytest.mark.parametrize("case", CASES[:3])
def test_profiles_and_the_solvers_own_errors(case, path):
    (result := fitted(case)).save(path)
    loaded, names = gnls.load(path, FUNCTIONS.get(case)), result.names[:1]
    assert loaded.intervals(method="profile", names=names) == result.intervals(
        method="profile", names=names
    )
    assert_allclose(loaded.solution.standard_errors()[0], result.solution.standard_errors()[0])


def test_every_float_keeps_its_bits():
    floats = np.array(
        [-0.0, 5e-324, 0.1, np.inf, -np.inf, np.nan, -np.nan, np.uint64(2**63 - 5).view(float)]
    )
    for values in floats, floats.view(complex).reshape(2, 2):
        stored = json.loads(json.dumps(array(values), allow_nan=False))
        assert as_array(stored, "fc").tobytes() == values.tobytes()


def test_a_function_is_stored_by_name(path):
    fitted(own_function).save(path)
    assert "polyval" not in path.read_text()
    loaded = gnls.load(path)
    assert loaded.derive(lambda c: c[0]).stderr == pytest.approx(loaded.stderr["c"][0])
    for call in loaded.predict, loaded.band, lambda: loaded.intervals(method="profile"):
        with pytest.raises(RuntimeError, match="polynomial"):
            call()
    with pytest.raises(ValueError, match="does not give the curve"):
        gnls.load(path, lambda x, c: polynomial(x, c[::-1]))
    with pytest.raises(ValueError, match="must be the one that was saved"):
        gnls.load(path, lambda x, a, b, c: x)


def test_a_function_among_ready_made_parts(path):
    def edge(x, size=1.0):
        return size * np.tanh(x - 1e9)

    model = models.Function(edge, "e_") + models.Linear()
    (result := gnls.fit(model, X + 1e9, Y)).save(path)
    for given in edge, model:
        assert_allclose(gnls.load(path, given).predict(), result.predict())


def test_a_tie_by_function_keeps_its_errors(path):
    (result := gnls.fit(PEAKS, X, Y, tied={"b_center": lambda a_center: a_center + 2.5})).save(path)
    loaded = gnls.load(path)
    assert_allclose(loaded.band(), result.band())
    assert str(loaded) == str(result)
    with pytest.raises(RuntimeError, match="without your function <lambda>"):
        loaded.intervals(method="profile")


def test_a_failed_write_leaves_the_old_file(path, monkeypatch):
    path.write_text("old")
    with pytest.raises(TypeError, match="not a set"):
        gnls.fit(lambda x, a: a * X, {1}, Y).save(path)
    with pytest.raises(FileNotFoundError, match="nowhere"):
        fitted(ready_made).save(path.parent / "nowhere" / "fit.json")
    monkeypatch.setattr(os, "fsync", lambda _: os.close(-1))
    with pytest.raises(OSError, match="Bad file"):
        fitted(ready_made).save(path)
    assert ([*path.parent.iterdir()], path.read_text()) == ([path], "old")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:-30], "cut short"),
        (lambda text: "", "cut short"),
        (lambda text: "[" * 100_000, "cut short"),
        (lambda text: '{"version": 1}', "not a result"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "version 2.*Upgrade"),
        (
            lambda text: text.replace('"kind": "Linear"', '"kind": "os.system"'),
            "no model 'os.system'",
        ),
        (
            lambda text: text.replace('"prefix": "a_"', '"prefix": "c_"'),
            "does not have its parameters",
        ),
        (lambda text: text.replace('"shape": [39]', '"shape": [38]', 1), "damaged"),
    ],
)
def test_bad_files(change, message, path):
    fitted(ready_made).save(path)
    path.write_text(change(path.read_text()))
    with pytest.raises(ValueError, match=message):
        gnls.load(path)


def test_any_section_that_is_spoilt_gets_a_clear_error(path):
    fitted(ready_made).save(path)
    document = json.loads(path.read_text())
    for key in document.keys() - {"formula", "written_by"}:
        path.write_text(json.dumps({name: v for name, v in document.items() if name != key}))
        with pytest.raises(ValueError, match=r"fit\.json"):
            gnls.load(path)


@pytest.mark.parametrize("units", [astropy.units, pint.UnitRegistry()], ids=["astropy", "pint"])
def test_a_function_gets_its_units_back(units, path):
    def model(t, a, k):
        return a * units.mV * np.exp(-k * t / units.s)

    (result := gnls.fit(model, X * units.s, Y * units.V, [1e3, 0.1])).save(path)
    gnls.load(path).save(path)
    keywords = {"kind": "prediction", "sigma": 50 * units.mV}
    assert_allclose(
        gnls.load(path, model).band(1 * units.min, **keywords),
        result.band(60, kind="prediction", sigma=0.05),
    )


def test_a_wrong_function_does_not_hide_behind_a_baseline(path):
    gnls.fit(lambda t, k, b: np.exp(-k * t) + b, X, 1e7 + np.exp(-X / 3), [1, 1e7]).save(path)
    with pytest.raises(ValueError, match="does not give the curve"):
        gnls.load(path, lambda t, k, b: np.exp(-t / k) + b)


def test_columns_of_any_kind(path):
    def model(table, a):
        return a * table.u

    others = {
        "bin": pd.cut(X, 3),
        "flag": pd.array([True, None] * 20),
        "when": pd.Timestamp(0, tz="UTC"),
    }
    for table in pd.DataFrame({"u": X, **others}), np.rec.fromarrays([X], names="u"):
        (result := gnls.fit(model, table, Y)).save(path)
        assert_allclose(gnls.load(path, model).predict(), result.predict())


def test_counts_with_a_tie_by_function_plot_after_loading(tmp_path):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    x, model = np.linspace(0, 10, 50), gnls.models.Gaussian() + gnls.models.Constant()
    y = np.random.default_rng(0).poisson(model(x, 80, 5, 0.7, 8))
    result = gnls.fit(model, x, y, noise="poisson", tied={"offset": lambda height: height / 10})
    result.save(tmp_path / "tied.json")
    top, _ = gnls.load(tmp_path / "tied.json").plot()
    assert max(line.get_ydata().max() for line in top.lines) >= result.params["height"]
    pyplot.close(top.figure)
