"""`chunked=True`, against the same fit of arrays in memory."""

import os
import pickle
import tracemalloc

import numpy as np
import pytest
from long_cases import START, assert_same_fit, long_peak, peak_jacobian
from many_cases import peak
from numpy.testing import assert_allclose

import gnls
from gnls import models
from gnls.fitting.long import chunks, traced

da = pytest.importorskip("dask.array")
X, Y = long_peak(6001)


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(chunks, "SEGMENT", 1500)
    monkeypatch.setattr(traced, "TABLE_ENTRIES", 3000)
    monkeypatch.setattr(traced, "SHORTEST_BLOCK", 100)


def opaque(x, height, centre, width, floor):
    return peak(x, height, float(centre), width, floor)


def lazy(array):
    return da.from_array(array, 2300, asarray=False)


@pytest.mark.parametrize("held", [np.asarray, lazy])
@pytest.mark.parametrize(
    ("model", "keywords", "derivatives"),
    [
        (peak, {}, "traced"),
        (opaque, {"bounds": {"height": (0, 2.9)}, "fixed": {"floor": 0.2}}, "differences"),
        (opaque, {"jac": peak_jacobian, "sigma": 0.1, "absolute_sigma": True}, "given"),
        (opaque, {"loss": "huber", "f_scale": 0.1, "sigma": 1 + X * X / 9}, "differences"),
        (models.Gaussian() + models.Constant(), {"loss": "arctan", "f_scale": 0.3}, "traced"),
    ],
)
def test_it_is_the_same_fit(held, model, keywords, derivatives):
    found = gnls.fit(model, held(X), held(Y), START, chunked=True, **keywords)
    expected = gnls.fit(model, X, Y, START, **keywords)
    assert found.derivatives == derivatives
    assert_same_fit(found, expected)
    assert repr(found) == repr(expected)
    assert_allclose(found.solution.fun, expected.solution.fun, atol=1e-5)
    assert_allclose(found.predict(), expected.predict(), atol=1e-6)
    for kind, within in (("confidence", 1e-6), ("prediction", 3e-3)):
        assert_allclose(found.band(kind=kind), expected.band(kind=kind), atol=within)
        assert_allclose(found.band(1.0, kind=kind), expected.band(1.0, kind=kind), atol=within)


@pytest.mark.parametrize("held", [np.asanyarray, lazy])
def test_missing_points_are_left_out(held):
    x, y, sigma = X.copy(), np.ma.masked_greater(Y, 3.6), np.ones(len(X))
    x[7], y[2300:4600:][X[2300:4600] != 0], sigma[-9:] = np.nan, np.nan, np.inf
    y[:1700] = np.nan
    found = gnls.fit(peak, held(x), held(y), START, sigma=held(sigma), chunked=True)
    expected = gnls.fit(peak, x, y, START, sigma=sigma)
    assert_allclose(found.cost, expected.cost, rtol=1e-6)
    assert found.n_points == expected.n_points
    assert f"({len(X) - found.n_points} more left out)" in repr(found)
    assert_allclose(found.residuals, expected.residuals, atol=1e-3)
    assert found.predict().shape == X.shape


def test_a_memory_map_is_never_read_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "SEGMENT", 2**13)
    x, y = long_peak(400_000)
    for name, array in (("x", x), ("y", y.astype(np.float32))):
        np.save(tmp_path / name, array)
    mapped = [np.load(tmp_path / f"{name}.npy", mmap_mode="r") for name in "xy"]
    tracemalloc.start()
    result = gnls.fit(peak, *mapped, START, chunked=True, workers=1)
    held = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert held < y.nbytes / 2
    assert_same_fit(result, gnls.fit(peak, x, y.astype(np.float32), START))


def test_a_thin_peak_needs_no_start():
    x = np.linspace(1e6, 1e6 + 1, 60_000)
    y = peak(x, 2, 1e6 + 0.7123, 2e-4, 1) + 0.1 * np.random.default_rng(0).standard_normal(len(x))
    result = gnls.fit(models.Gaussian() + models.Linear(), x, y, chunked=True)
    assert abs(result.params["center"] - 1e6 - 0.7123) < 2e-5


@pytest.mark.parametrize("form", ["tuple", "rows", "columns", "axes", "lazy"])
def test_an_image(form):
    axes = np.meshgrid(np.linspace(-3, 3, 70), np.linspace(-2, 2, 50), indexing="ij", sparse=True)
    grid = np.broadcast_arrays(*axes)

    def spot(xy, height, row, column):
        u, v = (xy[..., 0], xy[..., 1]) if form == "columns" else xy
        return height * np.exp(-((u - row) ** 2) - (v - column) ** 2)

    x = np.stack(grid, -1 if form == "columns" else 0)
    y = spot(x, 2, 0.3, -0.2) + 0.1 * np.random.default_rng(0).standard_normal((70, 50))
    given = {"tuple": tuple(grid), "axes": axes, "lazy": da.from_array(x, 20)}.get(form, x)
    found, expected = (
        gnls.fit(spot, own, y, [1, 0, 0], chunked=chunked)
        for own, chunked in ((given, True), (x, False))
    )
    assert_same_fit(found, expected)
    assert_allclose(found.band(), expected.band(), atol=1e-7)


def test_complex_data():
    def resonance(x, gain, centre, width):
        return gain / (1 + 1j * (x - centre) / width)

    y = resonance(X, 2, 0.4, 0.7) + np.random.default_rng(0).normal(0, 0.1, (len(X), 2)) @ [1, 1j]
    fits = (gnls.fit(resonance, X, y, [1, 0, 1], chunked=chunked) for chunked in (True, False))
    assert_same_fit(*fits)


def test_profile_intervals_are_of_all_the_data():
    found, expected = (
        gnls.fit(peak, X, Y, START, chunked=chunked).intervals(method="profile", names="width")
        for chunked in (True, False)
    )
    assert_allclose(found["width"], expected["width"], rtol=1e-7)


@pytest.mark.parametrize("model", [peak, lambda x, a, b, c, d: peak(x, a, b, c, d)])
def test_a_pickle_keeps_the_numbers_and_not_the_data(model):
    result = gnls.fit(model, *long_peak(40_000), START, chunked=True)
    stored = pickle.loads(pickled := pickle.dumps(result))
    assert len(pickled) < 100_000
    assert (repr(stored), stored.r_squared) == (repr(result), result.r_squared)
    assert stored.intervals() == result.intervals()
    for needs_data in (lambda: stored.residuals, stored.predict, stored.band):
        with pytest.raises(RuntimeError, match=r"not stored|pickled without"):
            needs_data()
    if model is peak:
        assert_allclose(stored.band([0, 1]), result.band([0, 1]))


def test_the_plot_is_of_a_sample():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    axes = gnls.fit(peak, lazy(X), lazy(Y), START, chunked=True).plot(figure.subplots())
    assert "random sample" in axes.get_legend_handles_labels()[1]


def test_progress_is_shown_only_on_request(capsys):
    gnls.fit(peak, X, Y, START, chunked=True)
    assert capsys.readouterr() == ("", "")
    gnls.fit(peak, X, Y, START, chunked=True, progress=True)
    assert "passes" in capsys.readouterr().err


def test_a_wrong_jacobian_is_remarked_on():
    def wrong(x, *values):
        return peak_jacobian(x, *values) * [1, 1.05, 1, 1]

    notes = gnls.fit(peak, X, Y, START, chunked=True, jac=wrong).notes
    assert notes == gnls.fit(peak, X, Y, START, jac=wrong).notes != []


def spoilt(array, value):
    return np.where(np.arange(len(array)) == 4321, value, array)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": lazy(spoilt(Y, np.inf))}, r"y\[4321\] is inf"),
        ({"x": spoilt(X, np.nan), "nan_policy": "raise"}, r"x\[4321\] is nan"),
        ({"sigma": spoilt(X**0, 0)}, r"sigma\[4321\] is 0"),
        ({"sigma": np.eye(3)}, "`sigma` must be a number or have the shape"),
        ({"x": X[1:]}, "`x` must have the shape of `y`"),
        ({"x": {"t": X}}, "`x` cannot be a table"),
        ({"x": X.astype(str)}, "`x` must be an array of numbers"),
        ({"model": lambda x, a, b, c, d: 1e9 + peak(x - x[0], a, b, c, d)}, "point by point"),
        ({"y": Y * np.nan}, "no points left"),
        ({"y": lazy(Y)[lazy(Y) > 0]}, "unknown size"),
        ({"model": lambda x, a, b, c, d: peak(x - x.mean(), a, b, c, d)}, "point by point"),
        ({"model": lambda x, a, b, c, d: np.cumsum(peak(x, a, b, c, d))}, "point by point"),
        ({"model": lambda x, a, b, c, d: peak(x, a, b, c, d) * Y}, "point by point"),
        ({"model": lambda x, a, b, c, d: a + b + c + d / (x - X[4321])}, "not finite at x = 2.20"),
        ({"model": opaque, "jac": "trace"}, "cannot trace"),
        ({"jac": "cs"}, "cs"),
        ({"workers": map}, "`workers`"),
    ],
)
def test_faults_are_named(changes, message):
    arguments = {"model": peak, "x": X, "y": Y, "p0": START, "chunked": True} | changes
    with pytest.raises(ValueError, match=message):
        gnls.fit(**arguments)


def test_a_cluster_of_two_processes_one_of_which_is_stopped():
    distributed, here = pytest.importorskip("distributed"), os.getpid()

    def read(block):
        assert os.getpid() != here
        return block

    def model(x, height, centre, width, floor):
        return height * np.exp(-0.5 * ((x - centre) / width) ** 2) + floor

    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    settings |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False}}
    with (
        distributed.LocalCluster(n_workers=2, silence_logs=50, **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        x, y = (da.from_array(a, 500).map_blocks(read, meta=a[:0]).persist() for a in (X, Y))
        first = gnls.fit(model, x, y, START, chunked=True)
        victim, process = next(iter(client.run(os.getpid).items()))
        assert client.has_what()[victim]
        stopped = []

        def stop_one(values):
            if not stopped:
                stopped.append(os.kill(process, 9))

        second = gnls.fit(model, x, y, START, chunked=True, callback=stop_one)
        assert victim not in client.run(os.getpid)
        assert isinstance(second.residuals, da.Array)
        assert_allclose((second.residuals**2).sum().compute(), second.chi_square)
    assert first.derivatives == "traced"
    assert second.params == first.params
    assert_same_fit(first, gnls.fit(model, X, Y, START))


@pytest.mark.parametrize("seed", [18, 32, 36])
def test_steps_that_are_lost_in_rounding_come_to_an_end(seed):
    def two(t, slow, long, fast, short):
        return slow * np.exp(-t / long) + fast * np.exp(-t / short)

    t = np.linspace(0, 20, 5000)
    misfit = np.random.default_rng(seed).standard_t(3, len(t)) + np.sin(0.35 * t)
    arguments = two, t, two(t, 7, 4.4, 6, 0.9) + 0.64 * misfit, [9, 3.7, 3.7, 0.4]
    found, expected = (
        gnls.fit(*arguments, chunked=chunked, loss="cauchy", f_scale=0.64)
        for chunked in (True, False)
    )
    assert_same_fit(found, expected, 1e-3)
    assert found.solution.nfev < 50
