"""Global fits, against the same problem written out for the dense solver."""

import inspect
import math
import pickle

import numpy as np
import pytest
from many_cases import DECAY_START, T, assert_same, decay, decays, fields

import gnls
from gnls import models


def dense_fit(y, **keywords):
    count = len(y)

    def every(t, lifetime, *own):
        amplitude, floor = np.reshape(own, (2, count, 1))
        return decay(t[:, : len(T)], amplitude, lifetime, floor)

    names = ["t", "lifetime", *(f"{kind}{i}" for kind in "af" for i in range(count))]
    kind = inspect.Parameter.POSITIONAL_ONLY
    every.__signature__ = inspect.Signature([inspect.Parameter(name, kind) for name in names])
    start = [1.0] + [2.0] * count + [0.2] * count
    return gnls.fit(every, np.broadcast_to(T, y.shape), y, start, **keywords)


def flat(arrays):
    return np.concatenate([arrays["lifetime"][:1], arrays["amplitude"], arrays["floor"]])


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"sigma": np.random.default_rng(0).uniform(0.05, 0.2, (20, 30)), "absolute_sigma": True},
        {"loss": "soft_l1", "f_scale": 0.1},
    ],
    ids="-".join,
)
def test_values_and_errors_are_those_of_a_dense_fit(keywords, backend):
    y = decays(20)
    y[3, 5:12] = np.nan
    results = gnls.fit_many(decay, T, y, DECAY_START, shared=["lifetime"], **keywords)
    dense = dense_fit(y, **keywords)
    np.testing.assert_allclose(flat(results.params), list(dense.params.values()), atol=1e-7)
    np.testing.assert_allclose(flat(results.stderr), list(dense.stderr.values()), rtol=1e-6)
    assert results.cost.sum() == pytest.approx(dense.cost)
    own, places = results[3], [4, 0, 24]
    np.testing.assert_allclose(own.covariance, dense.covariance[np.ix_(places, places)], rtol=1e-5)
    assert own.intervals()["lifetime"] == pytest.approx(dense.intervals()["lifetime"])
    np.testing.assert_allclose(own.band()[1][:5], dense.band()[1][3, :5], rtol=1e-5)


def test_a_jacobian_takes_a_few_calls_however_many_curves_there_are():
    rows = []

    def counted(t, amplitude, lifetime, floor):
        rows.append(np.size(amplitude))
        return decay(t, amplitude, lifetime, floor)

    results = gnls.fit_many(counted, T, decays(1000), DECAY_START, shared="lifetime")
    assert results.success.all()
    assert abs(results.params["lifetime"][0] - 1.7) < 4 * results.stderr["lifetime"][0]
    assert len(rows) <= 10 * results.solution.njev
    assert "shared" in repr(results)


def test_a_ready_made_model_finds_its_starts():
    y = decays(12).reshape(3, 4, -1)
    plain = gnls.fit_many(decay, T, y, DECAY_START, shared=["lifetime"])
    ready = gnls.fit_many(models.Exponential() + models.Constant(), T, y, shared=["rate"])
    np.testing.assert_allclose(1 / ready.params["rate"], plain.params["lifetime"], rtol=1e-7)
    np.testing.assert_allclose(ready.stderr["offset"], plain.stderr["floor"], rtol=1e-6)


def test_bounds_fixed_values_and_nothing_local():
    y, keywords = decays(6), {"bounds": {"lifetime": (0.5, 1.5)}, "fixed": {"floor": 0.5}}
    results = gnls.fit_many(decay, T, y, DECAY_START, shared=list(DECAY_START), **keywords)
    pooled = gnls.fit(decay, np.tile(T, 6), y.ravel(), DECAY_START, **keywords)
    expected = [*pooled.params.values(), *pooled.stderr.values()]
    np.testing.assert_allclose(fields(results)[:, :6], [expected] * 6, rtol=1e-6)


def test_solver_options_may_have_an_entry_for_each_parameter():
    problem, keywords = (decay, T, decays(4), DECAY_START), {"shared": "lifetime", "fixed": "floor"}
    tuned = gnls.fit_many(*problem, x_scale=[3, 1, 1], diff_step=[1e-6] * 3, **keywords)
    np.testing.assert_allclose(tuned.cost, gnls.fit_many(*problem, **keywords).cost, rtol=1e-6)


def test_a_curve_without_usable_points_is_left_out():
    y = decays(6)
    y[0], y[1, 2] = np.nan, np.inf
    results = gnls.fit_many(decay, T, y, DECAY_START, shared=["lifetime"])
    rest = gnls.fit_many(decay, T, y[2:], DECAY_START, shared=["lifetime"])
    np.testing.assert_array_equal(fields(results)[2:], fields(rest))
    assert [each.status for each in results] == [-4, -4, *rest.status]
    with pytest.raises(ValueError, match="No curve"):
        gnls.fit_many(decay, T, y[:2], DECAY_START, shared=["lifetime"])


def test_a_curve_with_too_few_points_has_infinite_errors_alone():
    y = decays(6)
    y[0, 1:] = np.nan
    results = gnls.fit_many(decay, T, y, DECAY_START, shared=["lifetime"])
    errors = results.stderr
    assert (results[0].band([0, 1])[1] == np.inf).all()
    assert np.isinf(errors["floor"]).tolist() == [True] + [False] * 5
    assert np.isfinite(errors["lifetime"]).all()


def test_a_failure_is_reported_and_results_pickle():
    failed = gnls.fit_many(decay, T, decays(4), DECAY_START, shared=["lifetime"], max_nfev=2)
    assert not failed.success.any()
    assert "max_nfev" in repr(failed)
    results = gnls.fit_many(decay, T, decays(4), DECAY_START, shared=["lifetime"])
    twin = pickle.loads(pickle.dumps(results))
    assert_same(twin, results)
    assert twin[1].stderr == pytest.approx({name: e[1] for name, e in results.stderr.items()})
    with pytest.raises(ValueError, match="linear"):
        twin[1].intervals(method="profile")


def test_the_warning_of_a_model_that_does_not_broadcast_names_the_callers_line():
    def pointwise(t, amplitude, rate):
        return np.array([amplitude * math.exp(-rate * each) for each in t])

    y = np.array([pointwise(T, amplitude, 0.7) for amplitude in (1, 2, 3)])
    with pytest.warns(RuntimeWarning, match="does not broadcast") as caught:
        gnls.fit_many(pointwise, T, y, [1, 1], shared="rate")
    assert [each.filename for each in caught] == [__file__]
