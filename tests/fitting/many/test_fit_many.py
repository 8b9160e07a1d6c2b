"""Independent curves, against `fit`."""

import copy
import math
import pickle
import threading

import numpy as np
import pytest
from many_cases import PEAK_START, X, assert_like_fit, assert_same, fields, peak, peaks
from problems import many
from scipy.sparse import csr_array

import gnls
from gnls.fitting.many import independent

SIGMA = np.linspace(0.05, 0.2, len(X))


def peak_jacobian(x, height, centre, width, floor):
    z = (x - centre) / width
    shape = np.exp(-0.5 * z * z)
    slope = height * shape * z / width
    return np.stack([shape, slope, slope * z, np.ones_like(z)], axis=-1)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"ftol": None},
        {"sigma": SIGMA, "absolute_sigma": True},
        {"sigma": np.where(np.arange(len(X)) % 5, 0.1, np.inf)},
        {"sigma": 0.01 * 0.5 ** np.abs(np.subtract.outer(X, X))},
        {"bounds": {"height": (0, 3.5), "floor": (0.45, None)}},
        {"fixed": {"floor": 0.5}},
        {"fixed": list(PEAK_START)},
        {"loss": "cauchy", "f_scale": 0.1},
        {"loss": "huber", "sigma": SIGMA, "absolute_sigma": True},
        {"jac": peak_jacobian, "fixed": ["centre"]},
        {"jac": "3-point"},
        {"jac": "cs"},
        {"method": "dogleg"},
        {"options": gnls.Options(secant=False, grow_factors=(3, 3))},
    ],
    ids="-".join,
)
def test_each_curve_gets_what_fit_gives_it(keywords):
    y = peaks(5)
    y[1, ::4] = np.nan
    results = gnls.fit_many(peak, X, y, PEAK_START, **keywords)
    for i in range(len(y)):
        assert_like_fit(results, i, peak, X, y[i], PEAK_START, **keywords)
        own = results[i]
        assert own.params == {name: values[i] for name, values in results.params.items()}
        assert (own.success, own.status, own.cost) == (True, results.status[i], results.cost[i])
        assert own.stderr == pytest.approx({k: v[i] for k, v in results.stderr.items()}, rel=1e-4)


@pytest.mark.parametrize("shape", [(), (1,), (0,), (2, 3), (2, 0), (len(X),)])
def test_the_arrays_have_the_shape_of_the_curves(shape):
    results = gnls.fit_many(peak, X, peaks(*shape), PEAK_START)
    assert fields(results).shape == (*shape, 10)
    assert results.success.all()
    assert len(results.to_frame()) == len(results) == math.prod(shape)
    assert "converged" in repr(results)


def test_starts_sigma_and_masks_may_differ_from_curve_to_curve():
    rng, y = np.random.default_rng(0), peaks(2, 3)
    y = np.ma.array(y, mask=rng.random(y.shape) < 0.2)
    y.data[y.mask] = 1e9
    sigma, x = rng.uniform(0.05, 0.2, y.shape), np.where(np.arange(len(X)) == 9, np.nan, X)
    start = PEAK_START | {"height": y.max(axis=-1).data, "centre": np.array([[-0.1], [0.1]])}
    before = y.copy()
    results = gnls.fit_many(peak, x, y, start, sigma=sigma)
    for index in np.ndindex(2, 3):
        assert_like_fit(results, index, peak, x, y[index], PEAK_START, sigma=sigma[index])
    np.testing.assert_array_equal(y.data, before.data)
    np.testing.assert_array_equal(y.mask, before.mask)


@pytest.mark.parametrize("shared", [(), "width"])
def test_starts_that_are_read_off_the_data_may_have_its_gaps(shared):
    y = peaks(5)
    y[0], y[1, 22] = np.nan, np.nan
    expected = gnls.fit_many(peak, X, y, PEAK_START, shared=shared)
    for stack in (y, np.ma.masked_invalid(y)):
        results = gnls.fit_many(
            peak, X, stack, PEAK_START | {"height": stack[:, 22]}, shared=shared
        )
        assert results.success.tolist() == [False] + [True] * 4
        np.testing.assert_allclose(results.cost, expected.cost)


@pytest.mark.parametrize(("length", "size"), [(1e-9, 1e12), (1e9, 1e-12), (1.0, 1e-100)])
def test_units_do_not_matter(length, size):
    y, units = peaks(8), np.array([size, length, length, size])
    start = dict(zip(PEAK_START, units * [3, 0.1, 1, 0.5], strict=True))
    scaled = fields(gnls.fit_many(peak, X * length, y * size, start))[:, :8] / np.tile(units, 2)
    np.testing.assert_allclose(scaled, fields(gnls.fit_many(peak, X, y, PEAK_START))[:, :8], 1e-4)


def test_exact_data_are_fitted_to_rounding():
    results = gnls.fit_many(peak, X, peaks(20, noise=0), PEAK_START)
    assert results.success.all()
    assert results.cost.max() < 1e-24


def test_complex_curves():
    def impedance(w, r=1.0, tau=1.0):
        return r / (1 + 1j * w * tau)

    rng, w = np.random.default_rng(0), np.geomspace(0.01, 100, 21)
    y = impedance(w, *rng.uniform(0.5, 2, (2, 4, 1))) + 0.01 * rng.normal(size=(4, 21, 2)) @ [1, 1j]
    y[2, 3] = np.nan
    results = gnls.fit_many(impedance, w, y, sigma=0.01)
    for i in range(len(y)):
        assert_like_fit(results, i, impedance, w, y[i], sigma=0.01)


def test_several_variables_and_integer_data():
    def plane(xy, a=1.0, b=1.0):
        return a * xy[0] + b * xy[1]

    xy = np.random.default_rng(0).integers(0, 9, (2, 12))
    results = gnls.fit_many(plane, xy, np.array([[2, 3], [5, -1]]) @ xy)
    np.testing.assert_allclose(fields(results)[:, :2], [[2, 3], [5, -1]])


def test_bad_curves_have_their_own_status_and_leave_the_others_alone():
    def fussy(x, height, centre, width, floor):
        if np.any(floor > 100):
            raise OverflowError("too high")
        return peak(x, height, centre, width, floor)

    good = peaks(10)
    y, sigma, centres = good.copy(), np.ones(good.shape), np.zeros(10)
    y[0], y[1, 3], y[2, 2:], sigma[3], centres[4], y[5] = np.nan, np.inf, np.nan, 0, 1e3, 1e6
    results = gnls.fit_many(fussy, X, y, PEAK_START | {"centre": centres}, sigma=sigma)
    expected = gnls.fit_many(peak, X, good[6:], PEAK_START, sigma=1.0, jac="2-point")
    np.testing.assert_array_equal(fields(results)[6:], fields(expected))
    np.testing.assert_array_equal(results.status[[0, 1, 3, 5]], -4)
    assert not np.isfinite(results.stderr["width"][[0, 1, 2, 3, 5]]).any()
    assert results.params["centre"][4] == pytest.approx(
        gnls.fit(peak, X, good[4], PEAK_START).params["centre"]
    )
    assert [each.success for each in results] == results.success.tolist()
    for i, reason in [(0, "no points left"), (1, "is inf"), (5, "too high")]:
        assert reason in results[i].message
        assert "NOT CONVERGED" in repr(results[i])
        assert results[i].notes == [results[i].message]
        assert "degrees of freedom" not in repr(results[i])


def test_a_redundant_parameter_is_undetermined():
    results = gnls.fit_many(lambda x, a=1.0, b=2.0, c=1.0: a * b * x + c, X, peaks(3))
    assert np.isinf(results.stderr["a"]).all()
    assert np.isfinite(results.stderr["c"]).all()


def test_any_workers_and_any_blocks_give_the_same_bits(monkeypatch):
    y = peaks(400)
    y[::7, 5] = np.nan
    alone = gnls.fit_many(peak, X, y, PEAK_START, workers=1)
    monkeypatch.setattr(independent, "SMALLEST_BLOCK", 1)
    for workers, curves in [(3, 400), (-1, 37), (1, 3)]:
        monkeypatch.setattr(independent, "LARGEST_BLOCK", curves * len(X))
        assert_same(
            gnls.fit_many(peak, X, np.asfortranarray(y), PEAK_START, workers=workers), alone
        )


def test_an_interrupt_in_one_thread_ends_them_all(monkeypatch):
    calls = []

    def interrupted(x, height, centre, width, floor):
        calls.append(None)
        if len(calls) == 30:
            raise KeyboardInterrupt
        return peak(x, height, centre, width, floor)

    monkeypatch.setattr(independent, "LARGEST_BLOCK", 10 * len(X))
    with pytest.raises(KeyboardInterrupt):
        gnls.fit_many(interrupted, X, peaks(20_000), PEAK_START, workers=2)
    assert len(calls) < 10_000
    assert not any(thread.name.startswith("gnls") for thread in threading.enumerate())


def with_if(x, height, centre, width, floor):
    return peak(x, height, centre, width if width > 0 else -width, floor)


def with_math(x, height, centre, width, floor):
    return peak(x, height, centre, math.fabs(width), floor)


def with_reduction(x, height, centre, width, floor):
    shape = peak(x, 1.0, centre, width, 0.0)
    return height * shape / shape.sum() * 10 + floor


def with_slight_mixing(x, height, centre, width, floor):
    return peak(x, height, centre, width, floor) + 1e-3 * np.mean(floor)


@pytest.mark.parametrize("model", [with_if, with_math, with_reduction, with_slight_mixing])
def test_a_model_that_does_not_broadcast_is_called_curve_by_curve(model):
    y = peaks(4)
    with pytest.warns(RuntimeWarning, match="`model` does not broadcast") as caught:
        results = gnls.fit_many(model, X, y, PEAK_START, jac="2-point")
    assert [warning.filename for warning in caught] == [__file__]
    for i in range(len(y)):
        assert_like_fit(results, i, model, X, y[i], PEAK_START)


def test_a_jacobian_that_does_not_broadcast():
    def jac(x, *values):
        return np.column_stack(list(peak_jacobian(x, *values).T))

    with pytest.warns(RuntimeWarning, match="`jac` does not broadcast"):
        results = gnls.fit_many(peak, X, peaks(3), PEAK_START, jac=jac)
    assert_like_fit(results, 2, peak, X, peaks(3)[2], PEAK_START)


def test_results_pickle_and_make_a_table():
    results = gnls.fit_many(peak, X, peaks(2, 3), PEAK_START)
    twin = pickle.loads(pickle.dumps(results))
    assert_same(twin, results)
    assert twin[1, -1].params == results[1, 2].params
    assert results.to_frame().loc[(1, 2), "width_stderr"] == results.stderr["width"][1, 2]
    line = gnls.fit_many(lambda x, a=1.0, b=1.0: a * x + b, X, peaks(3))
    twin = pickle.loads(pickle.dumps(line))
    assert_same(twin, line)
    with pytest.raises(RuntimeError, match="without its model"):
        twin[0]
    assert repr(twin) == repr(line)
    assert copy.deepcopy(line)[0].params == line[0].params


def test_the_summary_says_what_is_fixed_and_what_could_not_be_fitted():
    y = peaks(3)
    y[0] = np.nan
    results = gnls.fit_many(peak, X, y, PEAK_START, fixed=["floor"])
    median = np.median(results.params["width"][1:])
    for words in ["2 converged", "1 had no data", f"width   median {median:.4g}", "0.5, fixed"]:
        assert words in repr(results)


def test_the_model_holds_an_origin_that_was_moved():
    y = np.exp(-np.outer([0.3, 0.5], X))
    results = gnls.fit_many(gnls.models.Exponential(), X + 2000, y)
    columns = (values[:, None] for values in results.params.values())
    np.testing.assert_allclose(results.model(X + 2000, *columns), y)


def test_the_progress_bar_shows_only_when_asked_or_watched(capsys):
    gnls.fit_many(peak, X, peaks(12), PEAK_START)
    assert capsys.readouterr() == ("", "")
    y = peaks(12)
    y[0], y[1] = np.nan, 1.0
    gnls.fit_many(peak, X, y, PEAK_START, progress=True)
    assert "12/12" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"y": 1.0}, ValueError, "points along its last axis"),
        ({"y": [[1.0, 2.0], [1.0]]}, ValueError, "padded by NaN"),
        ({"y": np.full((2, 45), "a")}, ValueError, "`y` must be numbers"),
        ({"y": peaks(3).T}, ValueError, r"shape \(45,\).* last axis of `y`"),
        ({"y": peaks(3) * [[1], [np.nan], [1]], "nan_policy": "raise"}, ValueError, r"y\[1, 0\]"),
        ({"sigma": np.ones(3)}, ValueError, "one value a curve"),
        ({"sigma": np.arange(135.0).reshape(3, 45) - 50}, ValueError, r"sigma\[1, 5\] is 0"),
        ({"p0": PEAK_START | {"width": np.ones(2)}}, ValueError, r"p0\['width'\]"),
        ({"p0": PEAK_START | {"width": [np.nan] * 3}}, ValueError, "finite for some curve"),
        ({"p0": {"width": [1, 9, 1]}, "bounds": {"width": (0, 2)}}, ValueError, r"\]\[1\] is 9"),
        ({"shared": ["widht"]}, ValueError, "width"),
        ({"shared": "width", "sigma": np.eye(45)}, ValueError, "not a matrix"),
        ({"shared": "width", "jac": "cs"}, ValueError, "With `shared`, `jac`"),
        ({"workers": 0}, ValueError, "`workers`"),
        ({"progress": "yes"}, ValueError, "`progress`"),
        ({"loss": "hubert"}, ValueError, "`loss`"),
        ({"jac_sparsity": "auto"}, ValueError, "`jac_sparsity`"),
        ({"jac_sparsity": np.ones((44, 4))}, ValueError, "`jac_sparsity`"),
        ({"chunks": 5}, TypeError, "chunks"),
        ({"model": lambda x, a, b: x[:3] * a, "p0": None}, ValueError, "shape"),
        ({"jac": lambda x, *values: np.ones((45, 2))}, TypeError, "`jac` must return 4"),
    ],
)
def test_bad_arguments_are_named(changes, error, words):
    with pytest.raises(error, match=words):
        gnls.fit_many(**{"model": peak, "x": X, "y": peaks(3), "p0": PEAK_START} | changes)


def test_a_sparse_jacobian_serves_too():
    def slopes(x, a, b):
        return csr_array(np.column_stack([x, x**0]))

    results = gnls.fit_many(lambda x, a, b: a * x + b, X, peaks(3), [1, 1], jac=slopes)
    np.testing.assert_allclose([*results.params.values()], np.polyfit(X, peaks(3).T, 1))


def test_a_covariance_is_known_among_as_many_curves_as_points():
    m = len(X)
    y, covariance = peaks(m), 0.01 * 0.8 ** abs(np.subtract.outer(range(m), range(m)))

    def error(curves, sigma):
        results = gnls.fit_many(peak, X, curves, PEAK_START, sigma=sigma, absolute_sigma=True)
        return results.stderr["width"][0]

    assert error(y, covariance) == error(y[:2], covariance)
    assert error(y, np.full((m, m), 0.1)) == error(y[:2], 0.1)


def test_bad_indices_are_named():
    results = gnls.fit_many(peak, X, peaks(2, 3), PEAK_START)
    with pytest.raises(IndexError, match="one index for each axis"):
        results[0]
    for index in ((2, 0), (0, -4)):
        with pytest.raises(IndexError, match="no curve"):
            results[index]
    with pytest.raises(TypeError, match="`params`"):
        results["width"]


def test_generated_peaks_agree_with_scipy():
    from scipy.optimize import curve_fit

    x, y, start = many.peaks(500)
    peer = np.array([curve_fit(peak, x, row, list(start.values()))[0] for row in y])
    peer[:, 2] = np.abs(peer[:, 2])
    np.testing.assert_allclose(fields(gnls.fit_many(peak, x, y, start))[:, :4], peer, atol=1e-4)
