"""Generated long curves, and the dense algebra that their fits are compared with."""

import numpy as np
from many_cases import peak

TRUTH, START = (3.0, 0.4, 0.9, 0.5), (2.0, 0.1, 1.2, 0.2)


def long_peak(points, seed=0):
    x = np.linspace(-5, 5, points)
    return x, peak(x, *TRUTH) + 0.1 * np.random.default_rng(seed).standard_normal(points)


def peak_jacobian(x, height, centre, width, floor):
    u = (x - centre) / width
    shape = np.exp(-0.5 * u * u)
    return np.stack([shape, height * shape * u / width, height * shape * u * u / width, x**0], -1)


def assert_same_fit(found, expected, within=1e-4):
    """Assert that two results agree, in their values to a share of a standard error."""
    assert found.success
    assert expected.success
    assert (found.n_points, found.dof) == (expected.n_points, expected.dof)
    for name, error in expected.stderr.items():
        assert abs(found.params[name] - expected.params[name]) <= within * error
    np.testing.assert_allclose([*found.stderr.values()], [*expected.stderr.values()], rtol=1e-4)
    np.testing.assert_allclose(found.correlation, expected.correlation, atol=1e-5)
    for field in ("cost", "chi_square", "r_squared", "aic"):
        np.testing.assert_allclose(getattr(found, field), getattr(expected, field), rtol=1e-7)
