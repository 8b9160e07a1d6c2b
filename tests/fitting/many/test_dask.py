"""Dask and xarray, against plain arrays."""

import os

import numpy as np
import pytest
from many_cases import PEAK_START, X, assert_same, peak, peaks

import gnls

da = pytest.importorskip("dask.array")
xr = pytest.importorskip("xarray")


@pytest.mark.parametrize("chunks", [(4, 6, -1), (1, 4, 20), (3, 1, -1)])
def test_any_chunks_give_the_same_bits(chunks):
    y, rng = peaks(4, 6), np.random.default_rng(0)
    y[1, 2], y[2, 3, 5] = np.nan, np.nan
    start, sigma = PEAK_START | {"height": rng.uniform(2, 4, 6)}, rng.uniform(1, 2, (4, 1, len(X)))
    expected = gnls.fit_many(peak, X, y, start, sigma=sigma)
    for given in (sigma, da.from_array(sigma, 2)):
        lazy = gnls.fit_many(peak, X, da.from_array(y, chunks), start, sigma=given)
        assert isinstance(lazy.params["width"], da.Array)
        assert_same(lazy.compute(), expected)
    assert lazy[3, 1].params == expected[3, 1].params
    np.testing.assert_array_equal(lazy.status.compute(), expected.status)


def test_nothing_is_read_until_it_is_needed():
    reads = []

    def read(block):
        reads.append(len(block))
        return block

    y = da.from_array(peaks(12), (4, -1)).map_blocks(read, meta=np.empty((0, 0)))
    results = gnls.fit_many(gnls.models.Gaussian() + gnls.models.Constant(), X, y)
    assert "not yet computed" in repr(results)
    assert not reads
    assert results.success[:4].compute().all()
    assert reads == [4]


def test_masks_and_faults_keep_their_places():
    y = np.ma.masked_greater(peaks(6), 4)
    lazy = da.from_array(y, (2, -1), asarray=False)
    assert_same(gnls.fit_many(peak, X, lazy, PEAK_START), gnls.fit_many(peak, X, y, PEAK_START))
    sigma = np.ones(y.shape)
    sigma[5, 1] = 0
    with pytest.raises(ValueError, match=r"sigma\[5, 1\]"):
        gnls.fit_many(peak, X, lazy, PEAK_START, sigma=sigma).compute()
    with pytest.raises(ValueError, match=r"y\.compute\(\)"):
        gnls.fit_many(peak, X, lazy, PEAK_START, shared=["width"])


def test_a_cluster_of_two_processes():
    distributed = pytest.importorskip("distributed")
    here = os.getpid()

    def away(x, height, centre, width, floor):
        assert np.size(height) < 10 or os.getpid() != here  # only the probe is made at home
        return height * np.exp(-0.5 * ((x - centre) / width) ** 2) + floor

    def plain(x, height, centre, width, floor):
        return height * np.exp(-0.5 * ((x - centre) / width) ** 2) + floor

    y = peaks(200)
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    settings |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False}}
    with distributed.LocalCluster(n_workers=2, **settings) as cluster, distributed.Client(cluster):
        results = gnls.fit_many(away, X, da.from_array(y, (30, -1)), PEAK_START).compute()
        traced = gnls.fit_many(plain, X, da.from_array(y, (30, -1)), PEAK_START).compute()
    assert_same(results, gnls.fit_many(peak, X, y, PEAK_START, jac="2-point"))
    assert_same(traced, gnls.fit_many(peak, X, y, PEAK_START))


@pytest.mark.parametrize("lazy", [False, True])
def test_labels_come_back(lazy):
    y, heights = peaks(2, 3), np.array([2.0, 3.0, 4.0])
    coords = {
        "row": ["a", "b"],
        "well": [1, 2, 3],
        "x": X,
        "dose": ("well", [0.1, 1, 10]),
        "day": 7,
    }
    data = xr.DataArray(y, coords, ("row", "well", "x")).transpose("x", ...)
    data = data.chunk({"well": 2}) if lazy else data
    start = PEAK_START | {"height": xr.DataArray(heights, {"well": [1, 2, 3]})}
    sigma = xr.DataArray([0.1, 0.2], dims="row")
    results = gnls.fit_many(peak, data["x"], data, start, sigma=sigma)
    width = results.params["width"]
    assert (width.dims, width.name) == (("row", "well"), "width")
    assert set(width.coords) == {"row", "well", "dose", "day"}
    assert isinstance(results.success.data, da.Array if lazy else np.ndarray)
    plain = PEAK_START | {"height": heights}
    assert_same(results.compute(), gnls.fit_many(peak, X, y, plain, sigma=[[[0.1]], [[0.2]]]))
    assert results.to_frame().loc[("b", 3), "width"] == float(width.sel(row="b", well=3))


def test_labels_that_do_not_line_up_are_refused():
    data = xr.DataArray(peaks(2), {"well": [1, 2]}, ("well", "x"))
    with pytest.raises(ValueError, match="different coordinates"):
        gnls.fit_many(peak, X, data, PEAK_START, sigma=xr.DataArray([1, 2], {"well": [2, 1]}))
    with pytest.raises(ValueError, match="not among"):
        gnls.fit_many(peak, X, data, PEAK_START, sigma=xr.DataArray([1, 2], dims="plate"))


def test_dask_computes_and_persists_results():
    dask, y = pytest.importorskip("dask"), peaks(6)
    lazy = gnls.fit_many(peak, X, xr.DataArray(y).chunk({"dim_0": 4}), PEAK_START)
    results, total = dask.compute(lazy, lazy.cost.sum())
    assert isinstance(results.cost.data, np.ndarray)
    assert total == results.cost.sum()
    for each in (results, *dask.persist(lazy), *dask.compute(results)):
        assert_same(each, gnls.fit_many(peak, X, y, PEAK_START))


def test_a_dataset_is_refused_with_its_variables():
    with pytest.raises(TypeError, match=r"`Dataset`.*'counts'"):
        gnls.fit_many(peak, X, xr.Dataset({"counts": xr.DataArray(peaks(2))}), PEAK_START)


def test_own_x_and_bounds_go_with_their_chunks_and_labels():
    y, x, highest = peaks(5), X + np.arange(5)[:, None] / 9, np.linspace(2, 3, 5)
    start = PEAK_START | {"height": 1.5}
    expected = gnls.fit_many(peak, x, y, start, x_per_curve=True, bounds={"height": (0, highest)})
    x, y = (xr.DataArray(each, dims=("well", "point")).chunk(2) for each in (x, y))
    bounds = {"height": (0, xr.DataArray(highest, dims="well"))}
    assert_same(gnls.fit_many(peak, x.T, y, start, x_per_curve=True, bounds=bounds), expected)
