"""Generated curves for the tests of `fit_many`."""

import numpy as np

import gnls

X = np.linspace(-5, 5, 45)  # not a multiple of any vector's width
PEAK_START = {"height": 3.0, "centre": 0.0, "width": 1.0, "floor": 0.5}
T = np.linspace(0, 8, 30)
DECAY_START = {"amplitude": 2.0, "lifetime": 1.0, "floor": 0.2}


def peak(x, height, centre, width, floor):
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2) + floor


def decay(t, amplitude, lifetime, floor):
    return amplitude * np.exp(-t / lifetime) + floor


def peaks(*shape, noise=0.1):
    rng = np.random.default_rng(1)
    truth = rng.uniform([2, -1, 0.6, 0.1], [5, 1, 1.5, 1], (*shape, 4))
    y = peak(X, *np.moveaxis(truth, -1, 0)[..., None])
    return y + noise * rng.standard_normal(y.shape)


def decays(count):
    rng = np.random.default_rng(2)
    y = decay(T, rng.uniform(1, 5, (count, 1)), 1.7, rng.uniform(0, 1, (count, 1)))
    return y + 0.1 * rng.standard_normal(y.shape)


def fields(results):
    """Return every number of the results, with the fields along the last axis."""
    arrays = [*results.params.values(), *results.stderr.values(), results.cost, results.status]
    return np.stack([np.asarray(array) for array in arrays], axis=-1)


def assert_same(results, expected):
    np.testing.assert_array_equal(fields(results), fields(expected))


def assert_like_fit(results, index, *args, **kwargs):
    """Assert that a curve has the values and the errors that `fit` gives it."""
    alone = gnls.fit(*args, **kwargs)
    assert results.success[index] == alone.success
    np.testing.assert_allclose(results.cost[index], alone.cost, rtol=1e-9)
    for name in alone.names:
        error = alone.stderr[name]
        assert abs(results.params[name][index] - alone.params[name]) <= 1e-3 * error
        np.testing.assert_allclose(results.stderr[name][index], error, rtol=1e-3)
